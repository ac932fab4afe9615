//! The four numeric types, and the promotion of one to another.

use std::cmp::Ordering;
use std::fmt::{Display, LowerExp, Write};

use super::exact::{Exact, Rounding};

#[derive(Clone, Debug)]
pub(super) enum Number {
    Integer(Exact),
    Decimal(Exact),
    Float(f32),
    Double(f64),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
}

/// Two numbers in the narrowest type that holds both.
enum Promoted<'a> {
    Exact(&'a Exact, &'a Exact),
    Float(f32, f32),
    Double(f64, f64),
}

impl Arithmetic {
    /// Floats go through doubles too, whose 53 bits make the second rounding harmless.
    #[inline]
    fn on_doubles(self, a: f64, b: f64) -> f64 {
        match self {
            Self::Add => a + b,
            Self::Subtract => a - b,
            Self::Multiply => a * b,
            Self::Divide => a / b,
        }
    }
}

impl Number {
    #[inline]
    pub fn integer(value: impl Into<i128>) -> Self {
        Self::Integer(value.into().into())
    }

    /// The local name of its XML Schema type.
    pub fn datatype(&self) -> &'static str {
        match self {
            Self::Integer(_) => "integer",
            Self::Decimal(_) => "decimal",
            Self::Float(_) => "float",
            Self::Double(_) => "double",
        }
    }

    #[inline]
    pub fn exact(&self) -> Option<&Exact> {
        match self {
            Self::Integer(exact) | Self::Decimal(exact) => Some(exact),
            _ => None,
        }
    }

    pub fn heap_bytes(&self) -> usize {
        self.exact().map_or(0, Exact::heap_bytes)
    }

    /// `None` for an infinity or NaN.
    pub fn to_exact(&self) -> Option<Exact> {
        match self {
            Self::Integer(exact) | Self::Decimal(exact) => Some(exact.clone()),
            Self::Float(float) => Exact::of_float(float),
            Self::Double(double) => Exact::of_float(double),
        }
    }

    #[inline]
    pub fn to_f64(&self) -> f64 {
        match self {
            Self::Integer(exact) | Self::Decimal(exact) => exact.to_f64(),
            Self::Float(float) => (*float).into(),
            Self::Double(double) => *double,
        }
    }

    pub fn to_f32(&self) -> f32 {
        self.exact().map_or_else(|| self.to_f64() as f32, Exact::to_f32)
    }

    pub fn is_true(&self) -> bool {
        self.exact().map_or_else(|| self.to_f64().abs() > 0.0, |exact| !exact.is_zero())
    }

    #[inline]
    fn promote<'a>(&'a self, other: &'a Self) -> Promoted<'a> {
        match (self, other) {
            (Self::Integer(a) | Self::Decimal(a), Self::Integer(b) | Self::Decimal(b)) => {
                Promoted::Exact(a, b)
            }
            (Self::Double(_), _) | (_, Self::Double(_)) => {
                Promoted::Double(self.to_f64(), other.to_f64())
            }
            _ => Promoted::Float(self.to_f32(), other.to_f32()),
        }
    }

    /// `None` if either is NaN.
    #[inline]
    pub fn compare(&self, other: &Self) -> Option<Ordering> {
        match self.promote(other) {
            Promoted::Exact(a, b) => Some(a.cmp(b)),
            Promoted::Float(a, b) => a.partial_cmp(&b),
            Promoted::Double(a, b) => a.partial_cmp(&b),
        }
    }

    /// `None` on overflow, or if an exact number is divided by zero.
    #[inline]
    pub fn calculate(&self, operator: Arithmetic, other: &Self) -> Option<Self> {
        let (a, b) = match self.promote(other) {
            Promoted::Exact(a, b) => (a, b),
            Promoted::Double(a, b) => return Some(Self::Double(operator.on_doubles(a, b))),
            Promoted::Float(a, b) => {
                return Some(Self::Float(operator.on_doubles(a.into(), b.into()) as f32));
            }
        };
        let result = match operator {
            Arithmetic::Add => a.add(b)?,
            Arithmetic::Subtract => a.add(&b.negate())?,
            Arithmetic::Multiply => a.multiply(b)?,
            Arithmetic::Divide => return a.divide(b).map(Self::Decimal),
        };
        let is_whole = matches!((self, other), (Self::Integer(_), Self::Integer(_)));
        Some(if is_whole { Self::Integer(result) } else { Self::Decimal(result) })
    }

    fn map(&self, exact: impl Fn(&Exact) -> Option<Exact>, float: fn(f64) -> f64) -> Option<Self> {
        Some(match self {
            Self::Integer(value) => Self::Integer(exact(value)?),
            Self::Decimal(value) => Self::Decimal(exact(value)?),
            Self::Float(value) => Self::Float(float((*value).into()) as f32),
            Self::Double(value) => Self::Double(float(*value)),
        })
    }

    pub fn negate(&self) -> Option<Self> {
        self.map(|exact| Some(exact.negate()), |float| -float)
    }

    pub fn absolute(&self) -> Option<Self> {
        self.map(|exact| Some(exact.negate().max(exact.clone())), f64::abs)
    }

    pub fn round(&self, rounding: Rounding) -> Option<Self> {
        let float = match rounding {
            Rounding::Down => f64::floor,
            Rounding::Up => f64::ceil,
            Rounding::Nearest => round_half_up,
            Rounding::TowardZero => f64::trunc,
        };
        self.map(|exact| exact.round(rounding), float)
    }

    /// Appends the canonical form of XML Schema 1.0: `3`, `3.0`, `3.0E0`.
    pub fn write(&self, out: &mut String) -> Option<()> {
        match self {
            Self::Integer(exact) => exact.write(out),
            Self::Decimal(exact) => {
                let start = out.len();
                exact.write(out)?;
                out.push_str(if out[start..].contains('.') { "" } else { ".0" });
                Some(())
            }
            Self::Float(float) => write_scientific(*float, out),
            Self::Double(double) => write_scientific(*double, out),
        }
    }

    /// Appends what a cast to a string gives, which is `3` for all four types.
    pub fn write_plainly(&self, out: &mut String) -> Option<()> {
        let size = self.to_f64().abs();
        match self {
            Self::Integer(exact) | Self::Decimal(exact) => exact.write(out),
            _ if size != 0.0 && !(1e-6..1e6).contains(&size) => self.write(out),
            Self::Float(float) => write!(out, "{float}").ok(),
            Self::Double(double) => write!(out, "{double}").ok(),
        }
    }
}

pub(super) fn round_half_up(value: f64) -> f64 {
    let floor = value.floor();
    (if value - floor >= 0.5 { floor + 1.0 } else { floor }).copysign(value)
}

fn write_scientific(float: impl LowerExp + Display, out: &mut String) -> Option<()> {
    let text = format!("{float:e}");
    match text.split_once('e') {
        Some((digits, exponent)) if digits.contains('.') => write!(out, "{digits}E{exponent}"),
        Some((digit, exponent)) => write!(out, "{digit}.0E{exponent}"),
        None => out.write_str(&text.replace("inf", "INF")),
    }
    .ok()
}
