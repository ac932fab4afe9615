//! Dates as people write them: `31.01.2024`, `Jan 31, 2024 2:30 PM`, `20240131`, `45322`.

use jiff::SignedDuration;
use jiff::civil::{Date, date};

use super::clock::{self, Clock};
use super::{ParsedCell, words};
use crate::syntax::table::notation::{DateOrder, Epoch, Notation};

/// The datatypes of dates and times.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::syntax::table) enum Temporal {
    Date,
    DateTime,
    Time,
    YearMonth,
}

/// Reads text in lower case.
pub(super) fn read(text: &str, kind: Temporal, notation: &Notation) -> ParsedCell {
    let counted = count(text).filter(|_| kind != Temporal::YearMonth);
    let parsed = match (counted, notation.epoch) {
        (Some((whole, fraction)), Some(epoch)) => from_epoch(whole, fraction, epoch, kind)
            .map(|(date, clock)| finish(&[Some(date)], Some(clock), kind)),
        (Some((whole, _)), None) if matches!(whole.len(), 9..=13) => Some(ParsedCell::Needs(
            "is a bare number; if it counts from 1970, add --dates unix for seconds or --dates \
             unix-ms for milliseconds",
        )),
        (Some((whole, _)), None) if whole.len() == 5 || kind == Temporal::Time && whole == "0" => {
            Some(ParsedCell::Needs(
                "is a bare number; if it is a spreadsheet's serial number, add --dates \
                 spreadsheet, or --dates spreadsheet-1904 for a workbook that counts from 1904",
            ))
        }
        _ => written(&with_colons(text), kind, notation),
    };
    parsed.unwrap_or(ParsedCell::Unreadable(""))
}

fn is_digits(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}

/// The whole part and the fraction of a bare number.
fn count(text: &str) -> Option<(&str, &str)> {
    let (whole, fraction) = text.split_once(['.', ',']).unwrap_or((text, ""));
    (!whole.is_empty() && is_digits(whole) && is_digits(fraction)).then_some((whole, fraction))
}

fn from_epoch(whole: &str, fraction: &str, epoch: Epoch, kind: Temporal) -> Option<(Date, Clock)> {
    let units: i64 = whole.parse().ok()?;
    let (start, seconds, fraction, zone) = match epoch {
        Epoch::Unix => (date(1970, 1, 1), units, fraction.to_owned(), "Z"),
        Epoch::UnixMilliseconds => {
            (date(1970, 1, 1), units / 1000, format!("{:03}{fraction}", units % 1000), "Z")
        }
        // Excel takes 1900 for a leap year, so programs disagree about the days before its March.
        Epoch::Spreadsheet if units < 61 && kind != Temporal::Time => return None,
        Epoch::Spreadsheet | Epoch::Spreadsheet1904 => {
            let start =
                if epoch == Epoch::Spreadsheet { date(1899, 12, 30) } else { date(1904, 1, 1) };
            let of_day = format!("0.{fraction}0").parse::<f64>().ok()? * 86_400.0;
            // It takes nine decimals of a day to tell milliseconds apart.
            let rounded = if fraction.len() < 9 { of_day.round() } else { of_day };
            let milliseconds = (rounded * 1000.0).round() as i64;
            let seconds = units.checked_mul(86_400)?.checked_add(milliseconds / 1000)?;
            (start, seconds, format!("{:03}", milliseconds % 1000), "")
        }
    };
    let moment = start.at(0, 0, 0, 0).checked_add(SignedDuration::from_secs(seconds)).ok()?;
    let fraction = fraction.trim_end_matches('0');
    let time = format!("{}{}{fraction}", moment.time(), if fraction.is_empty() { "" } else { "." });
    (kind != Temporal::Time || seconds < 86_400)
        .then(|| (moment.date(), Clock { time, zone: zone.to_owned() }))
}

/// Inserts the colons into the time of `20240131t143000z` and `20240131143000`.
fn with_colons(text: &str) -> String {
    let parted = text.split_at_checked(8).and_then(|(day, rest)| {
        let (time, rest) = rest.trim_start_matches(['t', ' ']).split_at_checked(6)?;
        (is_digits(day) && is_digits(time))
            .then(|| format!("{day} {}:{}:{}{rest}", &time[..2], &time[2..4], &time[4..]))
    });
    parted.unwrap_or_else(|| text.to_owned())
}

fn written(text: &str, kind: Temporal, notation: &Notation) -> Option<ParsedCell> {
    let (day, clock) = clock::split(text)?;
    if kind == Temporal::Time {
        let Clock { time, zone } = clock.filter(|_| day.is_empty())?;
        return Some(ParsedCell::One(time + &zone));
    }
    let (numbers, month) = parts(&day)?;
    let month = month.map(|number| number.to_string());
    let values_by_mark = fields(&numbers, month.as_deref(), kind, notation.order)?;
    // Any century shows whether it can be a date at all.
    let first_year = notation.years_from.unwrap_or(2000);
    let dates = Vec::from_iter(values_by_mark.iter().map(|fields| to_date(*fields, first_year)));
    let has_short_year = values_by_mark.iter().all(|[year, ..]| year.len() != 4);
    if has_short_year && notation.years_from.is_none() && dates.iter().any(Option::is_some) {
        return Some(ParsedCell::Needs(if dates.len() == 1 || notation.order.is_some() {
            "has a year of two digits; add --years-from 1950 to read such years as 1950 to 2049"
        } else {
            "has a year of two digits; add --years-from 1950 to read such years as 1950 to 2049, \
             and --dates dmy, mdy or ymd for the order of day, month and year"
        }));
    }
    Some(finish(&dates, clock, kind))
}

/// The numbers of a date, and its month if that is a name.
fn parts(mut text: &str) -> Option<(Vec<&str>, Option<i8>)> {
    let (mut numbers, mut month) = (Vec::new(), None);
    loop {
        text = text.trim_start_matches([' ', '.', ',', '/', '-', '‐', '–', '\'']);
        if text.is_empty() {
            return Some((numbers, month));
        }
        let is_number = text.starts_with(|first: char| first.is_ascii_digit());
        let is_past = |it: char| if is_number { !it.is_ascii_digit() } else { !it.is_alphabetic() };
        let (part, rest) = text.split_at(text.find(is_past).unwrap_or(text.len()));
        if is_number && numbers.len() < 3 {
            numbers.push(part);
        } else if !words::is_filler(part) && month.replace(words::month(part)?).is_some() {
            return None;
        }
        text = rest;
    }
}

/// Year, month and day: once if their order is plain, or else for each [`DateOrder`].
fn fields<'a>(
    numbers: &[&'a str],
    month: Option<&'a str>,
    kind: Temporal,
    stated: Option<DateOrder>,
) -> Option<Vec<[&'a str; 3]>> {
    let by_order = |a, b, c| vec![[c, b, a], [c, a, b], [a, b, c]];
    let is_year_first = |first: &str, last: &str| {
        first.len() == 4 || last.len() != 4 && stated == Some(DateOrder::Ymd)
    };
    Some(match (kind == Temporal::YearMonth, numbers, month) {
        (true, &[year], Some(month)) => vec![[year, month, "1"]],
        (true, &[year, month], None) if year.len() == 4 => vec![[year, month, "1"]],
        (true, &[month, year], None) if year.len() == 4 => vec![[year, month, "1"]],
        (true, ..) => return None,
        (_, &[year, day], Some(month)) if is_year_first(year, day) => vec![[year, month, day]],
        (_, &[day, year], Some(month)) => vec![[year, month, day]],
        (_, &[year, month, day], None) if year.len() == 4 => vec![[year, month, day]],
        (_, &[a, b, c], None) => by_order(a, b, c),
        // No month is 19 or 20, so eight digits show at which end their year is.
        (_, &[all], None) if all.len() == 8 && matches!(&all[4..6], "19" | "20") => {
            by_order(&all[..2], &all[2..4], &all[4..])
        }
        (_, &[all], None) if all.len() == 8 && all.starts_with(['1', '2']) => {
            vec![[&all[..4], &all[4..6], &all[6..]]]
        }
        _ => return None,
    })
}

fn to_date([year, month, day]: [&str; 3], first_year: i16) -> Option<Date> {
    let number: i16 = year.parse().ok()?;
    let year = match year.len() {
        4 => number,
        2 => first_year + (number - first_year).rem_euclid(100),
        _ => return None,
    };
    let short = |text: &str| text.parse().ok().filter(|_| text.len() <= 2);
    Date::new(year, short(month)?, short(day)?).ok()
}

fn finish(dates: &[Option<Date>], clock: Option<Clock>, kind: Temporal) -> ParsedCell {
    // Spreadsheets and pandas leave out a time of midnight, and databases add one to a date.
    let clock = clock.unwrap_or_else(Clock::midnight);
    if matches!(kind, Temporal::Date | Temporal::YearMonth) && !clock.is_midnight() {
        return ParsedCell::Unreadable(
            ", since it has a time of day, which xsd:dateTime would keep",
        );
    }
    let Clock { time, zone } = clock;
    let lexical_form = |at: usize| {
        dates.get(at).copied().flatten().map(|date| match kind {
            Temporal::Date => format!("{date}{zone}"),
            Temporal::DateTime => format!("{date}T{time}{zone}"),
            Temporal::Time => format!("{time}{zone}"),
            Temporal::YearMonth => format!("{:04}-{:02}{zone}", date.year(), date.month()),
        })
    };
    match dates {
        [_] => lexical_form(0).map_or(ParsedCell::Unreadable(""), ParsedCell::One),
        _ => ParsedCell::ByConvention([0, 1, 2].map(lexical_form)),
    }
}
