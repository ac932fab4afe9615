//! Numbers as people write them: `1.300,75 €`, `(12)`, `1 234`, `1.25E+01`.

use crate::syntax::table::notation::DecimalMark;

/// The separators of digit groups, besides the point or comma that is not the decimal mark.
const GROUP_SEPARATORS: [char; 6] = [' ', '\u{A0}', '\u{202F}', '\u{2009}', '\'', '’'];
const MINUS_SIGNS: [char; 4] = ['-', '−', '–', '‑'];
const CURRENCY_SIGNS: &str = "$€£¥₹₽₩₺₪₴₫₦₱฿￥￡円元";
const CURRENCY_CODES: [&str; 28] = [
    "USD", "EUR", "GBP", "JPY", "CHF", "CNY", "CAD", "AUD", "NZD", "INR", "BRL", "MXN", "SEK",
    "NOK", "DKK", "PLN", "CZK", "HUF", "ZAR", "US$", "R$", "C$", "A$", "kr", "kr.", "zł", "Kč",
    "Ft",
];
/// No sign or currency before or after a number is longer, with the spaces that align it.
const LONGEST_AFFIX: usize = 24;
/// An exponent is written out as zeros up to here, which is beyond the range of a double.
const GREATEST_EXPONENT: u32 = 400;

/// A number whose decimal mark is not yet known.
pub(in crate::syntax::table) struct Numeral<'a> {
    is_negative: bool,
    /// The digits, with their marks.
    digits: &'a str,
    /// With its `e` or `E`; empty if there is none.
    exponent: &'a str,
    power: i32,
    /// A currency or `%`; empty if there is none.
    pub unit: &'a str,
}

impl<'a> Numeral<'a> {
    pub fn parse(cell: &'a str) -> Option<Self> {
        let is_digit = |byte: u8| byte.is_ascii_digit();
        let mut start = cell.bytes().take(LONGEST_AFFIX).position(is_digit)?;
        let end = cell.len() - cell.bytes().rev().take(LONGEST_AFFIX).position(is_digit)?;
        // The point of `.5` belongs to the number, and that of `kr.5` does not.
        if let Some(before) = cell[..start].strip_suffix(['.', ','])
            && !before.ends_with(char::is_alphabetic)
        {
            start -= 1;
        }
        let (is_negative, unit) = sign_and_unit(&cell[..start], &cell[end..])?;
        let number = &cell[start..end];
        let marker = number.bytes().position(|byte| matches!(byte, b'e' | b'E'));
        let (digits, exponent) = number.split_at(marker.unwrap_or(number.len()));
        let power = exponent.get(1..).map_or(Some(0), |power| power.parse::<i32>().ok())?;
        (power.unsigned_abs() <= GREATEST_EXPONENT).then_some(Self {
            is_negative,
            digits,
            exponent,
            power,
            unit,
        })
    }

    /// What stands before and after the decimal mark, if the number can have that mark.
    fn split(&self, mark: DecimalMark) -> Option<(&'a str, &'a str)> {
        let (mark, other) = if mark == DecimalMark::Point { (b'.', ',') } else { (b',', '.') };
        let (whole, fraction) = match self.digits.bytes().position(|byte| byte == mark) {
            Some(at) => (&self.digits[..at], &self.digits[at + 1..]),
            None => (self.digits, ""),
        };
        let is_sound = match whole.chars().find(|digit| !digit.is_ascii_digit()) {
            None => true,
            Some(separator) if separator == other || GROUP_SEPARATORS.contains(&separator) => {
                self.exponent.is_empty() && is_grouped(whole, separator)
            }
            Some(_) => false,
        };
        (is_sound && fraction.bytes().all(|byte| byte.is_ascii_digit()))
            .then_some((whole, fraction))
    }

    /// Its value, and the value of one unit in its last place.
    pub fn approximately(&self, mark: DecimalMark) -> Option<(f64, f64)> {
        let (whole, fraction) = self.split(mark)?;
        let digits = whole.bytes().filter(u8::is_ascii_digit).chain(fraction.bytes());
        let units = digits.fold(0.0, |sum, digit| sum * 10.0 + f64::from(digit - b'0'));
        let last_place = 10f64.powi(self.power.saturating_sub(fraction.len() as i32));
        let value = if self.is_negative { -units } else { units } * last_place;
        value.is_finite().then_some((value, last_place))
    }

    /// Spreadsheets save a long number such as 123456789012 as `1.23457E+11`.
    pub fn has_lost_digits(&self) -> bool {
        let fraction = self.digits.rsplit_once(['.', ',']).map_or(0, |(_, digits)| digits.len());
        self.power >= 11 && (1..self.power as usize).contains(&fraction)
    }

    /// As XML Schema writes it, times ten to the power of `scale`.
    pub fn lexical_form(&self, mark: DecimalMark, kind: Number, scale: i32) -> Option<String> {
        let (whole, fraction) = self.split(mark)?;
        let mut digits: String = whole.chars().filter(char::is_ascii_digit).collect();
        let (shift, exponent) = match kind {
            Number::Float => (scale, self.exponent),
            Number::Integer | Number::Decimal => (scale + self.power, ""),
        };
        let point = digits.len() as i64 + i64::from(shift);
        digits.push_str(fraction);
        let zeros = |count: i64| "0".repeat(count.max(0) as usize);
        let digits = [zeros(-point), digits.clone(), zeros(point - digits.len() as i64)].concat();
        let (whole, mut fraction) = digits.split_at(point.max(0) as usize);
        let whole = if shift == 0 { whole } else { whole.trim_start_matches('0') };
        if kind == Number::Integer {
            fraction = fraction.trim_end_matches('0');
        }
        let sign = if self.is_negative { "-" } else { "" };
        let whole = if whole.is_empty() { "0" } else { whole };
        let point = if fraction.is_empty() { "" } else { "." };
        Some([sign, whole, point, fraction, exponent].concat())
    }
}

/// The kinds of numeric datatype.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::syntax::table) enum Number {
    Integer,
    Decimal,
    Float,
}

/// Groups have three digits. In India, all but the last have two.
fn is_grouped(whole: &str, separator: char) -> bool {
    let Some((front, last)) = whole.rsplit_once(separator) else {
        return false;
    };
    let is_group =
        |group: &str, size| group.len() == size && group.bytes().all(|byte| byte.is_ascii_digit());
    let has_groups_of = |size| {
        let mut groups = front.split(separator);
        let first = groups.next().unwrap_or_default();
        (1..=size).contains(&first.len()) && groups.all(|group| is_group(group, size))
    };
    is_group(last, 3)
        && !front.starts_with('0')
        && (has_groups_of(3) || separator == ',' && has_groups_of(2))
}

/// Whether the text around a number makes it negative, and the unit in that text.
fn sign_and_unit<'a>(before: &'a str, after: &'a str) -> Option<(bool, &'a str)> {
    if before.is_empty() && after.is_empty() {
        return Some((false, ""));
    }
    let is_sign = |character| MINUS_SIGNS.contains(&character) || character == '+';
    let front = before.trim_matches(|it: char| is_sign(it) || it == '(' || it.is_whitespace());
    let back = after.trim_matches(|it: char| is_sign(it) || it == ')' || it.is_whitespace());
    let unit = if front.is_empty() { back } else { front };
    let is_currency = CURRENCY_CODES.contains(&unit)
        || unit.chars().count() == 1 && CURRENCY_SIGNS.contains(unit);
    if !matches!(unit, "" | "%") && !is_currency {
        return None;
    }
    let brackets = before.matches('(').count();
    let minuses = before.matches(MINUS_SIGNS).count() + after.matches(MINUS_SIGNS).count();
    // `50+` is an open range.
    let is_sound = (front.is_empty() || back.is_empty())
        && brackets == after.matches(')').count()
        && brackets + minuses + before.matches('+').count() <= 1
        && !after.contains('+');
    is_sound.then_some((brackets + minuses == 1, unit))
}
