//! A term's place in the order of its family, exact for values of any length.

use std::cmp::Ordering;

use crate::decode::parse_literal;
use crate::value::{self, Decimal, Value};
use crate::{Family, Tag, Upi, short_string};

/// Only points of one variant compare.
#[derive(Clone, Debug)]
pub(super) enum Point {
    Number(Number),
    /// Seconds, then the digits of their fraction with no zero at the end.
    Instant(i128, Vec<u8>),
    Text(Vec<u8>),
    /// A boolean, an encoded id or a statement id.
    Rank(u128),
}

#[derive(Clone, Debug)]
pub(super) enum Number {
    Exact(Exact),
    Float(f32),
    Double(f64),
}

/// `0.digits` times ten to `power`, and the binary numbers nearest to that.
#[derive(Clone, Debug)]
pub(super) struct Exact {
    sign: Ordering,
    power: i64,
    digits: Vec<u8>,
    float: f32,
    double: f64,
}

impl Point {
    /// `text` is the stored one. `None` for a term that has no order.
    pub fn of(upi: Upi, text: &str) -> Option<Self> {
        match upi.tag() {
            Tag::ENCODED_ID | Tag::STATEMENT_ID => Some(Self::Rank(upi.payload())),
            Tag::SHORT_STRING => {
                Some(Self::Text(upi.short_string(&mut [0; short_string::MAX_LENGTH])?.into()))
            }
            Tag::LONG_STRING => {
                Some(Self::Text(parse_literal(text.strip_prefix('"')?)?.value().into()))
            }
            tag if tag.has_text() => {
                Self::spilled(tag.family()?, text.strip_prefix('"')?.rsplit_once('"')?.0)
            }
            tag if tag.family()? == Family::TelephoneNumber => {
                Some(Self::Text(value::telephone_number(upi.payload())))
            }
            _ => upi.value().map(Self::inline),
        }
    }

    fn inline(value: Value) -> Self {
        match value {
            Value::Integer(number) => Self::integer(number.into()),
            Value::TripleId(number) => Self::integer(number.into()),
            Value::Decimal(number) | Value::Latitude(number) | Value::Longitude(number) => {
                let Decimal { mantissa, exponent } = number;
                Self::exact(mantissa.into(), exponent, number.to_f32(), number.to_f64())
            }
            Value::Float(number) => Self::Number(Number::Float(number)),
            Value::Double(number) => Self::Number(Number::Double(number)),
            Value::Boolean(truth) => Self::Rank(truth.into()),
            Value::DateTime(at) | Value::Date(at) | Value::Time(at) | Value::GYear(at) => {
                let fraction = format!("{:09}", at.nanoseconds.min(999_999_999));
                Self::Instant(at.seconds.into(), without_last_zeros(fraction.as_bytes()))
            }
        }
    }

    fn integer(number: i128) -> Self {
        Self::exact(number, 0, number as f32, number as f64)
    }

    fn exact(mantissa: i128, exponent: i32, float: f32, double: f64) -> Self {
        let mut buffer = itoa::Buffer::new();
        let digits = buffer.format(mantissa.unsigned_abs()).as_bytes();
        let power = digits.len() as i64 + i64::from(exponent);
        let (sign, digits) = (mantissa.cmp(&0), without_last_zeros(digits));
        Self::Number(Number::Exact(Exact { sign, power, digits, float, double }))
    }

    fn spilled(family: Family, lexical: &str) -> Option<Self> {
        Some(match family {
            Family::Float => Self::Number(Number::Float(lexical.parse().ok()?)),
            Family::Double => Self::Number(Number::Double(lexical.parse().ok()?)),
            Family::DateTime | Family::Date | Family::Time | Family::GYear => {
                let (seconds, fraction) = value::instant(lexical.as_bytes(), family)?;
                Self::Instant(seconds, without_last_zeros(fraction))
            }
            Family::TelephoneNumber => Self::Text(lexical.into()),
            _ => {
                let (digits, power) = value::significant_digits(lexical.as_bytes())?;
                let sign = match lexical.starts_with('-') {
                    _ if digits.is_empty() => Ordering::Equal,
                    true => Ordering::Less,
                    false => Ordering::Greater,
                };
                let (float, double) = (lexical.parse().ok()?, lexical.parse().ok()?);
                Self::Number(Number::Exact(Exact { sign, power, digits, float, double }))
            }
        })
    }

    /// `None` if either is NaN, or they are of different variants.
    pub fn compare(&self, other: &Self) -> Option<Ordering> {
        match (self, other) {
            (Self::Number(a), Self::Number(b)) => a.compare(b),
            (Self::Instant(a, a_fraction), Self::Instant(b, b_fraction)) => {
                Some((a, a_fraction).cmp(&(b, b_fraction)))
            }
            (Self::Text(a), Self::Text(b)) => Some(a.cmp(b)),
            (Self::Rank(a), Self::Rank(b)) => Some(a.cmp(b)),
            _ => None,
        }
    }

    pub fn is_nan(&self) -> bool {
        matches!(self, Self::Number(number) if number.double().is_nan())
    }
}

impl Number {
    /// As SPARQL compares: in the wider of the two types.
    fn compare(&self, other: &Self) -> Option<Ordering> {
        match (self, other) {
            (Self::Exact(a), Self::Exact(b)) => Some(a.compare(b)),
            (Self::Exact(a), Self::Float(b)) => a.float.partial_cmp(b),
            (Self::Float(a), Self::Exact(b)) => a.partial_cmp(&b.float),
            _ => self.double().partial_cmp(&other.double()),
        }
    }

    fn double(&self) -> f64 {
        match self {
            Self::Exact(number) => number.double,
            Self::Float(number) => (*number).into(),
            Self::Double(number) => *number,
        }
    }
}

impl Exact {
    fn compare(&self, other: &Self) -> Ordering {
        let by_size = (self.power, &self.digits).cmp(&(other.power, &other.digits));
        self.sign.cmp(&other.sign).then(match self.sign {
            Ordering::Less => by_size.reverse(),
            Ordering::Equal => Ordering::Equal,
            Ordering::Greater => by_size,
        })
    }
}

fn without_last_zeros(digits: &[u8]) -> Vec<u8> {
    digits[..digits.iter().rposition(|digit| *digit != b'0').map_or(0, |last| last + 1)].to_vec()
}
