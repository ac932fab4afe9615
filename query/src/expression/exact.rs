//! Integers and decimals of any size. Those of up to 38 digits never touch the heap.

use std::cmp::Ordering;
use std::fmt::{self, Write};
use std::str::FromStr;

use bigdecimal::num_bigint::BigInt;
use bigdecimal::{BigDecimal, RoundingMode, Signed, ToPrimitive, Zero};

/// Longer numbers overflow in arithmetic, and compare by this many digits.
const MAX_DIGITS: usize = 10_000;
/// A quotient is cut off this far after the point, or further if that would leave it few digits.
const QUOTIENT_PLACES: i64 = 18;
const QUOTIENT_DIGITS: i64 = 9;
const SMALL_DIGITS: usize = 38;

const POWERS: [i128; SMALL_DIGITS + 1] = {
    let (mut powers, mut at) = ([1; SMALL_DIGITS + 1], 1);
    while at <= SMALL_DIGITS {
        powers[at] = powers[at - 1] * 10;
        at += 1;
    }
    powers
};

#[derive(Clone, Debug)]
pub(super) enum Exact {
    /// `digits / 10^scale`, where `scale` is at most 38.
    Small {
        digits: i128,
        scale: u8,
    },
    Big(Box<BigDecimal>),
}

#[derive(Clone, Copy)]
pub(super) enum Rounding {
    Down,
    Up,
    /// A half goes toward positive infinity.
    Nearest,
    TowardZero,
}

impl From<i128> for Exact {
    #[inline]
    fn from(digits: i128) -> Self {
        Self::Small { digits, scale: 0 }
    }
}

impl From<BigDecimal> for Exact {
    fn from(big: BigDecimal) -> Self {
        let (digits, scale) = big.as_bigint_and_scale();
        let small = digits.to_i128().and_then(|digits| Self::small(digits, scale));
        small.unwrap_or_else(|| Self::Big(Box::new(big)))
    }
}

impl Exact {
    /// `digits * 10^exponent`.
    #[inline]
    pub fn new(digits: i64, exponent: i32) -> Self {
        let scale = -i64::from(exponent);
        Self::small(digits.into(), scale)
            .unwrap_or_else(|| Self::Big(Box::new(BigDecimal::new(digits.into(), scale))))
    }

    #[inline]
    fn small(digits: i128, scale: i64) -> Option<Self> {
        let power = *POWERS.get(usize::try_from(scale.unsigned_abs()).ok()?)?;
        Some(match u8::try_from(scale) {
            Ok(scale) => Self::Small { digits, scale },
            Err(_) => digits.checked_mul(power)?.into(),
        })
    }

    /// Reads a sign, digits with a point, and an exponent; all but the digits are optional.
    pub fn parse(text: &str) -> Option<Self> {
        let (text, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
        let unsigned = text.strip_prefix(['+', '-']).unwrap_or(text);
        let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
        let all = whole.bytes().chain(fraction.bytes());
        if whole.len() + fraction.len() == 0 || !all.clone().all(|byte| byte.is_ascii_digit()) {
            return None;
        }
        let mut significant = all.skip_while(|digit| *digit == b'0');
        let mut kept: Vec<u8> = significant.by_ref().take(MAX_DIGITS).collect();
        let (mut dropped, inexact) =
            significant.fold((0, false), |(count, any), digit| (count + 1, any || digit != b'0'));
        if inexact {
            kept.push(b'1');
            dropped -= 1;
        }
        let Some(digits) = BigInt::parse_bytes(&kept, 10) else {
            return Some(0.into());
        };
        let scale = fraction.len() as i64 - dropped - i64::from(exponent.parse::<i32>().ok()?);
        Some(BigDecimal::new(if text.starts_with('-') { -digits } else { digits }, scale).into())
    }

    /// The shortest decimal that reads back as this float; `None` if it is not finite.
    pub fn of_float(float: impl fmt::LowerExp) -> Option<Self> {
        Self::parse(&format!("{float:e}"))
    }

    fn big(&self) -> BigDecimal {
        match self {
            Self::Small { digits, scale } => BigDecimal::new((*digits).into(), (*scale).into()),
            Self::Big(big) => (**big).clone(),
        }
    }

    /// Itself, if arithmetic on it is quick.
    fn bounded(&self) -> Option<BigDecimal> {
        let big = self.big();
        let scale = big.fractional_digit_count();
        let length = (big.digits() as i64 - scale.min(0)).max(scale);
        (length <= MAX_DIGITS as i64).then_some(big)
    }

    /// The digits of both at one scale, if they are small.
    #[inline]
    fn aligned(&self, other: &Self) -> Option<(i128, i128, u8)> {
        let (&Self::Small { digits: a, scale: m }, &Self::Small { digits: b, scale: n }) =
            (self, other)
        else {
            return None;
        };
        Some(match m.cmp(&n) {
            Ordering::Equal => (a, b, m),
            Ordering::Less => (times(a, POWERS[usize::from(n - m)])?, b, n),
            Ordering::Greater => (a, times(b, POWERS[usize::from(m - n)])?, m),
        })
    }

    pub fn is_zero(&self) -> bool {
        match self {
            Self::Small { digits, .. } => *digits == 0,
            Self::Big(big) => big.is_zero(),
        }
    }

    pub fn heap_bytes(&self) -> usize {
        match self {
            Self::Small { .. } => 0,
            Self::Big(big) => 64 + big.as_bigint_and_scale().0.bits() as usize / 8,
        }
    }

    #[inline]
    pub fn add(&self, other: &Self) -> Option<Self> {
        let small = self.aligned(other).and_then(|(a, b, scale)| Some((a.checked_add(b)?, scale)));
        match small {
            Some((digits, scale)) => Some(Self::Small { digits, scale }),
            None => Some((self.bounded()? + other.bounded()?).into()),
        }
    }

    pub fn negate(&self) -> Self {
        match *self {
            Self::Small { digits, scale } if digits != i128::MIN => {
                Self::Small { digits: -digits, scale }
            }
            _ => (-self.big()).into(),
        }
    }

    #[inline]
    pub fn multiply(&self, other: &Self) -> Option<Self> {
        if let (&Self::Small { digits: a, scale: m }, &Self::Small { digits: b, scale: n }) =
            (self, other)
            && let Some(product) = times(a, b).and_then(|ab| Self::small(ab, (m + n).into()))
        {
            return Some(product);
        }
        Some((self.bounded()? * other.bounded()?).into())
    }

    pub fn divide(&self, other: &Self) -> Option<Self> {
        if other.is_zero() {
            return None;
        }
        if let Some((a, b, ..=18)) = self.aligned(other)
            && let Some(digits) = times(a, POWERS[QUOTIENT_PLACES as usize])
            && let Some(digits) = digits.checked_div(b)
            && (a == 0 || digits.unsigned_abs() >= 10_u128.pow(QUOTIENT_DIGITS as u32))
        {
            return Some(Self::Small { digits, scale: QUOTIENT_PLACES as u8 }.trimmed());
        }
        let (a, b) = (self.bounded()?, other.bounded()?);
        let magnitude = |big: &BigDecimal| big.digits() as i64 - big.fractional_digit_count();
        let places = match magnitude(&b) - magnitude(&a) {
            zeros if zeros >= QUOTIENT_PLACES - QUOTIENT_DIGITS => zeros + QUOTIENT_PLACES,
            _ => QUOTIENT_PLACES,
        };
        let places = places.max(a.fractional_digit_count());
        let scale = a.fractional_digit_count().max(b.fractional_digit_count());
        let digits = |big: BigDecimal, scale| big.with_scale(scale).into_bigint_and_scale().0;
        let quotient = digits(a, scale + places) / digits(b, scale);
        Some(BigDecimal::new(quotient, places).normalized().into())
    }

    fn trimmed(mut self) -> Self {
        if let Self::Small { digits, scale } = &mut self {
            for step in [16, 8, 4, 2, 1, 1] {
                while *scale >= step && *digits % POWERS[usize::from(step)] == 0 {
                    *digits /= POWERS[usize::from(step)];
                    *scale -= step;
                }
            }
        }
        self
    }

    pub fn round(&self, rounding: Rounding) -> Option<Self> {
        if let Self::Small { digits, scale } = *self {
            let one = POWERS[usize::from(scale)];
            let (floor, rest) = (digits.div_euclid(one), digits.rem_euclid(one));
            let goes_up = match rounding {
                Rounding::Down => false,
                Rounding::Up => rest > 0,
                Rounding::Nearest => rest >= one - rest,
                Rounding::TowardZero => rest > 0 && digits < 0,
            };
            return Some((floor + i128::from(goes_up)).into());
        }
        let big = self.bounded()?;
        let mode = match rounding {
            Rounding::Down => RoundingMode::Floor,
            Rounding::Up => RoundingMode::Ceiling,
            Rounding::Nearest if big.is_negative() => RoundingMode::HalfDown,
            Rounding::Nearest => RoundingMode::HalfUp,
            Rounding::TowardZero => RoundingMode::Down,
        };
        Some(big.with_scale_round(0, mode).into())
    }

    /// The value, if it is held as a whole number of 64 bits.
    #[inline]
    pub fn to_i64(&self) -> Option<i64> {
        match *self {
            Self::Small { digits, scale: 0 } => digits.try_into().ok(),
            _ => None,
        }
    }

    /// Correctly rounded, so that the order of numbers survives.
    #[inline]
    pub fn to_f64(&self) -> f64 {
        match *self {
            // Both are exact as doubles, so the quotient is rounded once.
            Self::Small { digits, scale: scale @ ..=18 } if digits.unsigned_abs() < 1 << 53 => {
                digits as i64 as f64 / POWERS[usize::from(scale)] as i64 as f64
            }
            _ => self.to_float().unwrap_or(f64::NAN),
        }
    }

    pub fn to_f32(&self) -> f32 {
        match *self {
            Self::Small { digits, scale: scale @ ..=10 } if digits.unsigned_abs() < 1 << 24 => {
                digits as i32 as f32 / POWERS[usize::from(scale)] as i64 as f32
            }
            _ => self.to_float().unwrap_or(f32::NAN),
        }
    }

    fn to_float<F: FromStr>(&self) -> Option<F> {
        let (digits, scale) = self.digits();
        format!("{digits}e{}", -scale).parse().ok()
    }

    fn digits(&self) -> (String, i64) {
        match self {
            Self::Small { digits, scale } => {
                (itoa::Buffer::new().format(*digits).to_owned(), (*scale).into())
            }
            Self::Big(big) => {
                let (digits, scale) = big.as_bigint_and_scale();
                (digits.to_string(), scale)
            }
        }
    }

    /// Appends the number without needless zeros; `None` if it overflows.
    pub fn write(&self, out: &mut String) -> Option<()> {
        if let Some(whole) = self.to_i64() {
            out.push_str(itoa::Buffer::new().format(whole));
            return Some(());
        }
        if matches!(self, Self::Big(_)) {
            self.bounded()?;
        }
        let (digits, scale) = self.digits();
        let (sign, digits) = digits.split_at(usize::from(digits.starts_with('-')));
        let places = scale.unsigned_abs() as usize;
        if self.is_zero() {
            return out.write_char('0').ok();
        } else if scale <= 0 {
            return write!(out, "{sign}{digits}{}", "0".repeat(places)).ok();
        }
        let padded = "0".repeat((places + 1).saturating_sub(digits.len())) + digits;
        let (whole, fraction) = padded.split_at(padded.len() - places);
        match fraction.trim_end_matches('0') {
            "" => write!(out, "{sign}{whole}").ok(),
            fraction => write!(out, "{sign}{whole}.{fraction}").ok(),
        }
    }
}

/// Checked multiplication of 128 bits is slow, and most factors need no check.
#[inline]
fn times(a: i128, b: i128) -> Option<i128> {
    match (i64::try_from(a), i64::try_from(b)) {
        (Ok(a), Ok(b)) => Some(i128::from(a) * i128::from(b)),
        _ => a.checked_mul(b),
    }
}

impl Ord for Exact {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        match self.aligned(other) {
            Some((a, b, _)) => a.cmp(&b),
            None => self.big().cmp(&other.big()),
        }
    }
}

impl PartialOrd for Exact {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Exact {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Exact {}
