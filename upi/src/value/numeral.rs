//! Decimals, floats, doubles, latitudes and longitudes: up to 17 digits and a power of ten.
//!
//! Floats are held as the decimal number that was written, not as binary. Rounding is monotone,
//! so the order is still that of their values; and the spelling comes back with no float
//! formatting, which is slow and would make the stored format depend on a library's rounding.

use super::spelling::{Field, Sign, number_of, pack, split_digits, value_of, write_padded};
use super::{Decimal, Fit};
use crate::Family;

const PRECISION: usize = 17;
/// A mantissa lies in `MIN_MANTISSA..10 * MIN_MANTISSA`.
const MIN_MANTISSA: u64 = 10u64.pow(PRECISION as u32 - 1);
const MANTISSAS: u64 = 9 * MIN_MANTISSA;
/// A number is `0.mantissa` times ten to a power within these; as many as fit in 63 bits.
const MIN_POWER: i64 = -50;
const MAX_POWER: i64 = 51;

/// The code of zero. Negative values lie below it and positive ones above, by their magnitude.
const ZERO: u64 = 1 << 63;
const INFINITE: u64 = ZERO - 2;
const NAN: u64 = u64::MAX;

const SIGN: Field = Field::lowest(2);
const WHOLE_DIGITS: Field = SIGN.then(5);
/// 0 without a point, else one more than the digits after it.
const FRACTION_DIGITS: Field = WHOLE_DIGITS.then(5);
const LEADING_ZEROS: Field = FRACTION_DIGITS.then(5);
/// 0 without an exponent.
const EXPONENT_DIGITS: Field = LEADING_ZEROS.then(2);
const EXPONENT_SIGN: Field = EXPONENT_DIGITS.then(2);
const CAPITAL_E: Field = EXPONENT_SIGN.then(1);

/// A finite number as it was written.
struct Numeral<'a> {
    sign: Sign,
    whole: &'a [u8],
    fraction: Option<&'a [u8]>,
    exponent: Option<Exponent<'a>>,
}

#[derive(Clone, Copy)]
struct Exponent<'a> {
    capital: bool,
    sign: Sign,
    digits: &'a [u8],
}

/// The magnitude of a number that is not zero. The derived order is that of the values.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
struct Magnitude {
    power: i64,
    mantissa: u64,
    /// Digits other than zero follow the mantissa.
    inexact: bool,
}

const MAX_LATITUDE: Magnitude = Magnitude { power: 2, mantissa: 9 * MIN_MANTISSA, inexact: false };
const MAX_LONGITUDE: Magnitude =
    Magnitude { power: 3, mantissa: 18 * MIN_MANTISSA / 10, inexact: false };

pub(super) fn encode(lexical: &[u8], family: Family) -> Option<Fit> {
    let (sign, unsigned) = Sign::split(lexical);
    if matches!(family, Family::Float | Family::Double) {
        if unsigned == b"INF" {
            return Some(Fit::Inline(pack(signed(sign, INFINITE), SIGN.put(sign as usize)?)));
        }
        if lexical == b"NaN" {
            return Some(Fit::Inline(pack(NAN, 0)));
        }
    }
    let numeral = Numeral::read(sign, unsigned)?;
    let (leading_zeros, magnitude) = numeral.measure();
    let legal = match family {
        Family::Decimal => numeral.exponent.is_none(),
        Family::Latitude => magnitude <= Some(MAX_LATITUDE),
        Family::Longitude => magnitude <= Some(MAX_LONGITUDE),
        _ => true,
    };
    legal.then(|| numeral.payload(leading_zeros, magnitude).map_or(Fit::Spilled, Fit::Inline))
}

fn signed(sign: Sign, distance: u64) -> u64 {
    if sign == Sign::Minus { ZERO - distance } else { ZERO + distance }
}

impl<'a> Numeral<'a> {
    fn read(sign: Sign, unsigned: &'a [u8]) -> Option<Self> {
        let (whole, rest) = split_digits(unsigned);
        let (fraction, rest) = match rest.strip_prefix(b".").map(split_digits) {
            Some((fraction, rest)) => (Some(fraction), rest),
            None => (None, rest),
        };
        let exponent = match rest {
            [] => None,
            [marker @ (b'e' | b'E'), rest @ ..] => {
                let (sign, unsigned) = Sign::split(rest);
                let (digits @ [_, ..], []) = split_digits(unsigned) else {
                    return None;
                };
                Some(Exponent { capital: *marker == b'E', sign, digits })
            }
            _ => return None,
        };
        let has_digit = !whole.is_empty() || fraction.is_some_and(|digits| !digits.is_empty());
        has_digit.then_some(Self { sign, whole, fraction, exponent })
    }

    /// The exponent, which saturates far beyond the length of any term.
    fn exponent(&self) -> i64 {
        self.exponent.map_or(0, |Exponent { sign, digits, .. }| {
            let size = number_of(digits).unwrap_or(u64::MAX).min(1 << 40).cast_signed();
            if sign == Sign::Minus { -size } else { size }
        })
    }

    /// The zeros before the first other digit and the magnitude; 0 and `None` for zero.
    fn measure(&self) -> (usize, Option<Magnitude>) {
        let (mut leading_zeros, mut taken, mut mantissa, mut inexact) = (0, 0, 0, false);
        for &digit in self.whole.iter().chain(self.fraction.unwrap_or_default()) {
            if taken == 0 && digit == b'0' {
                leading_zeros += 1;
            } else if taken < PRECISION {
                mantissa = mantissa * 10 + u64::from(digit - b'0');
                taken += 1;
            } else {
                inexact |= digit != b'0';
            }
        }
        if taken == 0 {
            return (0, None);
        }
        let power = self.whole.len() as i64 - leading_zeros as i64 + self.exponent();
        let mantissa = mantissa * 10u64.pow((PRECISION - taken) as u32);
        (leading_zeros, Some(Magnitude { power, mantissa, inexact }))
    }

    /// `None` if the value or the spelling does not fit.
    fn payload(&self, leading_zeros: usize, magnitude: Option<Magnitude>) -> Option<u128> {
        let distance = match magnitude {
            // The exponent is not kept but worked out from the value, which zero does not allow.
            None if self.exponent() == 0 => 0,
            Some(Magnitude { power: power @ MIN_POWER..=MAX_POWER, mantissa, inexact: false }) => {
                1 + (power - MIN_POWER).cast_unsigned() * MANTISSAS + (mantissa - MIN_MANTISSA)
            }
            _ => return None,
        };
        let mut spelling = SIGN.put(self.sign as usize)?
            | WHOLE_DIGITS.put(self.whole.len())?
            | FRACTION_DIGITS.put(self.fraction.map_or(0, |digits| digits.len() + 1))?
            | LEADING_ZEROS.put(leading_zeros)?;
        if let Some(exponent) = self.exponent {
            spelling |= EXPONENT_DIGITS.put(exponent.digits.len())?
                | EXPONENT_SIGN.put(exponent.sign as usize)?
                | CAPITAL_E.put(usize::from(exponent.capital))?;
        }
        Some(pack(signed(self.sign, distance), spelling))
    }
}

/// The number in a payload; `Err` holds an infinity or NaN.
#[inline]
pub(super) fn value(payload: u128) -> Result<Decimal, f64> {
    let value = value_of(payload);
    let sign = if value < ZERO { -1 } else { 1 };
    match value.abs_diff(ZERO) {
        _ if value == NAN => Err(f64::NAN),
        INFINITE.. => Err(f64::INFINITY.copysign(sign as f64)),
        0 => Ok(Decimal { mantissa: 0, exponent: 0 }),
        distance => {
            let rank = distance - 1;
            let mut mantissa = (rank % MANTISSAS + MIN_MANTISSA).cast_signed();
            let mut exponent = (rank / MANTISSAS) as i32 + MIN_POWER as i32 - PRECISION as i32;
            for zeros in [16, 8, 4, 2, 1] {
                if mantissa % 10i64.pow(zeros) == 0 {
                    mantissa /= 10i64.pow(zeros);
                    exponent += zeros.cast_signed();
                }
            }
            Ok(Decimal { mantissa: sign * mantissa, exponent })
        }
    }
}

/// Whether the number was written with a minus, which tells the two zeros of a float apart.
#[inline]
pub(super) fn has_minus(payload: u128) -> bool {
    SIGN.get(payload) == Sign::Minus as usize
}

/// A numeral of any length as `0.digits` times ten to a power. No zero leads or ends the digits.
pub(crate) fn significant_digits(lexical: &[u8]) -> Option<(Vec<u8>, i64)> {
    let (sign, unsigned) = Sign::split(lexical);
    let numeral = Numeral::read(sign, unsigned)?;
    let (leading_zeros, Some(Magnitude { power, .. })) = numeral.measure() else {
        return Some((Vec::new(), 0));
    };
    let written = numeral.whole.iter().chain(numeral.fraction.unwrap_or_default());
    let mut digits: Vec<u8> = written.skip(leading_zeros).copied().collect();
    while digits.pop_if(|digit| *digit == b'0').is_some() {}
    Some((digits, power))
}

pub(super) fn write(payload: u128, out: &mut Vec<u8>) {
    let value = value_of(payload);
    if value == NAN {
        return out.extend_from_slice(b"NaN");
    }
    Sign::write(SIGN.get(payload), out);
    let distance = value.abs_diff(ZERO);
    if distance == INFINITE {
        return out.extend_from_slice(b"INF");
    }
    let (whole, leading_zeros) = (WHOLE_DIGITS.get(payload), LEADING_ZEROS.get(payload));
    let mut digits = [b'0'; 64];
    let mut exponent = 0;
    if let Some(rank) = distance.checked_sub(1) {
        let mut buffer = itoa::Buffer::new();
        let mantissa = buffer.format(rank % MANTISSAS + MIN_MANTISSA).as_bytes();
        digits[leading_zeros..leading_zeros + PRECISION].copy_from_slice(mantissa);
        let power = (rank / MANTISSAS).cast_signed() + MIN_POWER;
        exponent = power - whole as i64 + leading_zeros as i64;
    }
    out.extend_from_slice(&digits[..whole]);
    if let Some(fraction) = FRACTION_DIGITS.get(payload).checked_sub(1) {
        out.push(b'.');
        out.extend_from_slice(&digits[whole..whole + fraction]);
    }
    if let width @ 1.. = EXPONENT_DIGITS.get(payload) {
        out.push(if CAPITAL_E.get(payload) == 1 { b'E' } else { b'e' });
        Sign::write(EXPONENT_SIGN.get(payload), out);
        write_padded(exponent.unsigned_abs(), width, out);
    }
}
