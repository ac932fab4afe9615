//! The value that a UPI holds, read without any text: for filters, sums and sorts.

use std::fmt;
use std::io::Write;
use std::str::FromStr;

use super::spelling::{pack, value_of};
use super::{integer, moment, numeral};
use crate::{Family, Tag, Upi};

/// An inline value, whatever its spelling.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Value {
    /// Of `xsd:integer` or any of its subtypes.
    Integer(i64),
    Decimal(Decimal),
    Float(f32),
    Double(f64),
    Boolean(bool),
    DateTime(Moment),
    Date(Moment),
    /// As if on 1970-01-01.
    Time(Moment),
    GYear(Moment),
    Latitude(Decimal),
    Longitude(Decimal),
    TripleId(u64),
}

/// `mantissa` times ten to the power of `exponent`. The mantissa ends in no zero, unless it is zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Decimal {
    pub mantissa: i64,
    pub exponent: i32,
}

/// The instant at which a date or time starts. One without a time zone counts as UTC.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Moment {
    /// Since 1970-01-01T00:00:00Z.
    pub seconds: i64,
    pub nanoseconds: u32,
    pub offset_minutes: Option<i16>,
}

/// The powers of ten that a double holds exactly.
const POWERS: [f64; 23] = [
    1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16,
    1e17, 1e18, 1e19, 1e20, 1e21, 1e22,
];
/// How many of them a float holds exactly.
const FLOAT_POWERS: usize = 11;

impl Decimal {
    /// The nearest double. One operation on exact operands rounds correctly; the rest is parsed.
    #[inline]
    pub fn to_f64(self) -> f64 {
        let is_exact = self.mantissa.unsigned_abs() >> f64::MANTISSA_DIGITS == 0;
        match POWERS.get(self.exponent.unsigned_abs() as usize).filter(|_| is_exact) {
            Some(power) if self.exponent < 0 => self.mantissa as f64 / power,
            Some(power) => self.mantissa as f64 * power,
            None => self.parse().unwrap_or(f64::NAN),
        }
    }

    /// The nearest float.
    #[inline]
    pub fn to_f32(self) -> f32 {
        let is_exact = self.mantissa.unsigned_abs() >> f32::MANTISSA_DIGITS == 0;
        let powers = &POWERS[..FLOAT_POWERS];
        match powers.get(self.exponent.unsigned_abs() as usize).filter(|_| is_exact) {
            Some(power) if self.exponent < 0 => self.mantissa as f32 / *power as f32,
            Some(power) => self.mantissa as f32 * *power as f32,
            None => self.parse().unwrap_or(f32::NAN),
        }
    }

    fn parse<T: FromStr>(self) -> Option<T> {
        let mut text = std::io::Cursor::new([0; 40]);
        write!(text, "{}e{}", self.mantissa, self.exponent).ok()?;
        str::from_utf8(&text.get_ref()[..text.position() as usize]).ok()?.parse().ok()
    }
}

/// In full, with no exponent.
impl fmt::Display for Decimal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let places = self.exponent.unsigned_abs() as usize;
        if self.exponent >= 0 {
            return write!(f, "{}{:0<places$}", self.mantissa, "");
        }
        let digits = format!("{:01$}", self.mantissa.unsigned_abs(), places + 1);
        let (whole, fraction) = digits.split_at(digits.len() - places);
        write!(f, "{}{whole}.{fraction}", if self.mantissa < 0 { "-" } else { "" })
    }
}

/// The seconds since 1970, with their fraction.
impl fmt::Display for Moment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SECOND: u128 = 1_000_000_000;
        let total = i128::from(self.seconds) * SECOND as i128 + i128::from(self.nanoseconds);
        let (sign, size) = (if total < 0 { "-" } else { "" }, total.unsigned_abs());
        let text = format!("{sign}{}.{:09}", size / SECOND, size % SECOND);
        f.write_str(text.trim_end_matches('0').trim_end_matches('.'))
    }
}

impl Upi {
    /// `None` for all but an inline number, moment or boolean.
    #[inline]
    pub fn value(self) -> Option<Value> {
        let payload = self.payload();
        let signed_zero = || if numeral::has_minus(payload) { -0.0 } else { 0.0 };
        Some(match self.tag().family().filter(|_| !self.has_text())? {
            Family::Integer => Value::Integer(integer::value(payload)),
            Family::Decimal => Value::Decimal(numeral::value(payload).ok()?),
            Family::Float => Value::Float(match numeral::value(payload) {
                Ok(Decimal { mantissa: 0, .. }) => signed_zero() as f32,
                Ok(number) => number.to_f32(),
                Err(special) => special as f32,
            }),
            Family::Double => Value::Double(match numeral::value(payload) {
                Ok(Decimal { mantissa: 0, .. }) => signed_zero(),
                Ok(number) => number.to_f64(),
                Err(special) => special,
            }),
            Family::DateTime => Value::DateTime(moment::value(payload)),
            Family::Date => Value::Date(moment::value(payload)),
            Family::Time => Value::Time(moment::value(payload)),
            Family::GYear => Value::GYear(moment::value(payload)),
            Family::Boolean => Value::Boolean(value_of(payload) != 0),
            Family::Latitude => Value::Latitude(numeral::value(payload).ok()?),
            Family::Longitude => Value::Longitude(numeral::value(payload).ok()?),
            Family::TripleId => Value::TripleId(value_of(payload)),
            Family::TelephoneNumber => return None,
        })
    }
}

/// The `xsd:integer` in its canonical spelling.
impl From<i64> for Upi {
    #[inline]
    fn from(value: i64) -> Self {
        Self::new(Tag::inline(Family::Integer), integer::canonical(value))
    }
}

/// `true` or `false`.
impl From<bool> for Upi {
    #[inline]
    fn from(value: bool) -> Self {
        Self::new(Tag::inline(Family::Boolean), pack(value.into(), 0))
    }
}
