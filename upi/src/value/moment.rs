//! `dateTime`, `date`, `time` and `gYear`: the instant at which each starts, then its spelling.
//!
//! A value without a time zone sorts as if it were in UTC, and a time as if on 1970-01-01.
//! The instant takes 70 bits, not 64, so that timestamps with nanoseconds inline.

use super::spelling::{Field, number_of, split_digits, write_padded};
use super::{Fit, Moment};
use crate::Family;

const ZONE: Field = Field::lowest(11);
const FRACTION_DIGITS: Field = ZONE.then(4);
/// Set for `xsd:dateTimeStamp`.
const STAMP: Field = FRACTION_DIGITS.then(1);
const SPARE: Field = STAMP.then(2);
const NANOSECONDS: Field = SPARE.then(30);
const SECONDS_SHIFT: u32 = 48;
/// Added to the seconds since 1970, which then fill 40 bits without a sign.
const SECONDS_BIAS: i64 = 1 << 39;

const NANOSECOND_DIGITS: usize = 9;
const DAY: i64 = 86_400;
const MAX_OFFSET_MINUTES: i64 = 14 * 60;

/// The codes of a time zone. Those from `FIRST_OFFSET` count minutes, starting at `-14:00`.
const NO_ZONE: usize = 0;
const ZULU: usize = 1;
const MINUS_ZERO: usize = 2;
const FIRST_OFFSET: usize = 3;

/// Takes a lexical form apart from the left.
struct MomentParser<'a> {
    rest: &'a [u8],
    /// Whether all that was read can be written again from a payload.
    fits: bool,
}

/// A parsed date or time.
struct ParsedMoment<'a> {
    /// Since 1970, by the last four digits of the year.
    instant: i64,
    fraction: &'a [u8],
    zone: usize,
    fits: bool,
}

#[inline]
fn read(lexical: &[u8], family: Family) -> Option<ParsedMoment<'_>> {
    let mut reader = MomentParser { rest: lexical, fits: true };
    let days = match family {
        Family::Time => 0,
        Family::GYear => days_from_civil(reader.year()?, 1, 1),
        _ => reader.date()?,
    };
    if family == Family::DateTime {
        reader.expect(b'T')?;
    }
    let (seconds, fraction) = match family {
        Family::DateTime => reader.time()?,
        // Without a date, 24:00:00 is 00:00:00.
        Family::Time => reader.time().map(|(seconds, fraction)| (seconds % DAY, fraction))?,
        _ => (0, &[][..]),
    };
    let zone = reader.zone()?;
    let instant = days * DAY + seconds - offset_minutes(zone) * 60;
    reader.rest.is_empty().then_some(ParsedMoment { instant, fraction, zone, fits: reader.fits })
}

/// The seconds since 1970 of a value of any length, and the digits of their fraction. The seconds
/// saturate when the year has about 30 digits.
pub fn instant(lexical: &[u8], family: Family) -> Option<(i128, &[u8])> {
    const SECONDS_IN_TEN_THOUSAND_YEARS: i128 = (25 * DAYS_IN_ERA * DAY) as i128;
    let ParsedMoment { instant, fraction, .. } = read(lexical, family)?;
    let (sign, unsigned) =
        lexical.strip_prefix(b"-").map_or((1, lexical), |unsigned| (-1, unsigned));
    let high = split_digits(unsigned).0.split_last_chunk::<4>().map_or(&[][..], |(high, _)| high);
    let high = high.iter().fold(0i128, |number, digit| {
        number.saturating_mul(10).saturating_add(i128::from(digit - b'0'))
    });
    let far = high.saturating_mul(sign * SECONDS_IN_TEN_THOUSAND_YEARS);
    Some((far.saturating_add(instant.into()), fraction))
}

#[inline]
pub(super) fn value(payload: u128) -> Moment {
    let zone = ZONE.get(payload);
    Moment {
        seconds: (payload >> SECONDS_SHIFT) as i64 - SECONDS_BIAS,
        nanoseconds: NANOSECONDS.get(payload) as u32,
        offset_minutes: (zone != NO_ZONE).then(|| offset_minutes(zone) as i16),
    }
}

pub(super) fn encode(lexical: &[u8], family: Family, stamp: bool) -> Option<Fit> {
    let ParsedMoment { instant, fraction, zone, fits } = read(lexical, family)?;
    if stamp && zone == NO_ZONE {
        return None;
    }
    if !fits || fraction.len() > NANOSECOND_DIGITS {
        return Some(Fit::Spilled);
    }
    let nanoseconds = number_of(fraction)? * 10u64.pow((NANOSECOND_DIGITS - fraction.len()) as u32);
    Some(Fit::Inline(
        u128::from((instant + SECONDS_BIAS).cast_unsigned()) << SECONDS_SHIFT
            | NANOSECONDS.put(nanoseconds as usize)?
            | STAMP.put(usize::from(stamp))?
            | FRACTION_DIGITS.put(fraction.len())?
            | ZONE.put(zone)?,
    ))
}

impl<'a> MomentParser<'a> {
    fn expect(&mut self, byte: u8) -> Option<()> {
        self.rest = self.rest.strip_prefix(&[byte])?;
        Some(())
    }

    fn two_digits(&mut self, greatest: i64) -> Option<i64> {
        let [tens @ b'0'..=b'9', ones @ b'0'..=b'9', rest @ ..] = self.rest else {
            return None;
        };
        self.rest = rest;
        Some(i64::from((tens - b'0') * 10 + (ones - b'0'))).filter(|number| *number <= greatest)
    }

    /// Of a longer year only the last four digits count, which are enough to tell a leap year.
    fn year(&mut self) -> Option<i64> {
        let negative = self.expect(b'-').is_some();
        let (digits, rest) = split_digits(self.rest);
        let (high, low) = digits.split_last_chunk::<4>()?;
        if high.starts_with(b"0") {
            return None;
        }
        let year = number_of(low)?.cast_signed();
        self.rest = rest;
        self.fits &= high.is_empty() && !(negative && year == 0);
        Some(if negative { -year } else { year })
    }

    /// The days since 1970-01-01.
    fn date(&mut self) -> Option<i64> {
        let year = self.year()?;
        self.expect(b'-')?;
        let month = self.two_digits(12)?;
        self.expect(b'-')?;
        let day = self.two_digits(days_in_month(year, month))?;
        (month > 0 && day > 0).then(|| days_from_civil(year, month, day))
    }

    /// The seconds since midnight, and the digits of their fraction.
    fn time(&mut self) -> Option<(i64, &'a [u8])> {
        let hour = self.two_digits(24)?;
        self.expect(b':')?;
        let minute = self.two_digits(59)?;
        self.expect(b':')?;
        let seconds = (hour * 60 + minute) * 60 + self.two_digits(59)?;
        let mut fraction = &[][..];
        if self.expect(b'.').is_some() {
            (fraction, self.rest) = split_digits(self.rest);
            fraction.first()?;
        }
        self.fits &= hour < 24;
        let end_of_day = || seconds == DAY && fraction.iter().all(|digit| *digit == b'0');
        (hour < 24 || end_of_day()).then_some((seconds, fraction))
    }

    fn zone(&mut self) -> Option<usize> {
        let [mark, rest @ ..] = self.rest else {
            return Some(NO_ZONE);
        };
        self.rest = rest;
        if *mark == b'Z' {
            return Some(ZULU);
        }
        let hours = self.two_digits(14)?;
        self.expect(b':')?;
        let offset = match (mark, hours * 60 + self.two_digits(59)?) {
            (b'-', 0) => return Some(MINUS_ZERO),
            (b'-', minutes @ ..=MAX_OFFSET_MINUTES) => -minutes,
            (b'+', minutes @ ..=MAX_OFFSET_MINUTES) => minutes,
            _ => return None,
        };
        Some(FIRST_OFFSET + (offset + MAX_OFFSET_MINUTES) as usize)
    }
}

fn offset_minutes(zone: usize) -> i64 {
    zone.checked_sub(FIRST_OFFSET).map_or(0, |minutes| minutes as i64 - MAX_OFFSET_MINUTES)
}

pub(super) fn is_stamp(payload: u128) -> bool {
    STAMP.get(payload) == 1
}

pub(super) fn write(payload: u128, family: Family, out: &mut Vec<u8>) -> Option<()> {
    let zone = ZONE.get(payload);
    let offset = offset_minutes(zone);
    let local = (payload >> SECONDS_SHIFT) as i64 - SECONDS_BIAS + offset * 60;
    if family != Family::Time {
        let (year, month, day) = civil_from_days(local.div_euclid(DAY));
        if year < 0 {
            out.push(b'-');
        }
        write_padded(year.unsigned_abs(), 4, out);
        if family != Family::GYear {
            write_pair(b'-', month, out);
            write_pair(b'-', day, out);
        }
    }
    if family == Family::DateTime {
        out.push(b'T');
    }
    if matches!(family, Family::DateTime | Family::Time) {
        let seconds = local.rem_euclid(DAY);
        out.extend_from_slice(&pair(seconds / 3600));
        write_pair(b':', seconds / 60 % 60, out);
        write_pair(b':', seconds % 60, out);
        if let digits @ 1.. = FRACTION_DIGITS.get(payload) {
            let unit = 10u64.pow(NANOSECOND_DIGITS.checked_sub(digits)? as u32);
            out.push(b'.');
            write_padded(NANOSECONDS.get(payload) as u64 / unit, digits, out);
        }
    }
    match zone {
        NO_ZONE => {}
        ZULU => out.push(b'Z'),
        _ => {
            let sign = if offset < 0 || zone == MINUS_ZERO { b'-' } else { b'+' };
            write_pair(sign, offset.abs() / 60, out);
            write_pair(b':', offset.abs() % 60, out);
        }
    }
    Some(())
}

fn pair(number: i64) -> [u8; 2] {
    [b'0' + (number / 10) as u8, b'0' + (number % 10) as u8]
}

fn write_pair(separator: u8, number: i64, out: &mut Vec<u8>) {
    let [tens, ones] = pair(number);
    out.extend_from_slice(&[separator, tens, ones]);
}

fn days_in_month(year: i64, month: i64) -> i64 {
    match month {
        2 => 28 + i64::from(year % 4 == 0 && (year % 100 != 0 || year % 400 == 0)),
        4 | 6 | 9 | 11 => 30,
        _ => 31,
    }
}

// Both conversions count in eras of 400 years, with years that start in March, so that the leap
// day comes last. They are Howard Hinnant's public-domain date algorithms.
const DAYS_IN_ERA: i64 = 146_097;
const DAYS_BEFORE_1970: i64 = 719_468;

fn days_from_civil(year: i64, month: i64, day: i64) -> i64 {
    let year = year - i64::from(month <= 2);
    let year_of_era = year.rem_euclid(400);
    let day_of_year = (153 * ((month + 9) % 12) + 2) / 5 + day - 1;
    let day_of_era = year_of_era * 365 + year_of_era / 4 - year_of_era / 100 + day_of_year;
    year.div_euclid(400) * DAYS_IN_ERA + day_of_era - DAYS_BEFORE_1970
}

fn civil_from_days(days: i64) -> (i64, i64, i64) {
    let days = days + DAYS_BEFORE_1970;
    let day_of_era = days.rem_euclid(DAYS_IN_ERA);
    let year_of_era =
        (day_of_era - day_of_era / 1460 + day_of_era / 36_524 - day_of_era / 146_096) / 365;
    let day_of_year = day_of_era - (year_of_era * 365 + year_of_era / 4 - year_of_era / 100);
    let months_since_march = (5 * day_of_year + 2) / 153;
    let month = (months_since_march + 2) % 12 + 1;
    let year = days.div_euclid(DAYS_IN_ERA) * 400 + year_of_era + i64::from(month <= 2);
    (year, month, day_of_year - (153 * months_since_march + 2) / 5 + 1)
}
