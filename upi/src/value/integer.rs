//! `xsd:integer` with its twelve subtypes, which share a tag, and the unsigned `triple-id`.

use super::Fit;
use super::spelling::{Field, Sign, number_of, pack, split_digits, value_of, write_padded};

/// The digits written if zeros lead them, else 0.
const WIDTH: Field = Field::lowest(6);
const SIGN: Field = WIDTH.then(2);
const SUBTYPE: Field = SIGN.then(4);
/// Flipping it makes unsigned order the order of signed numbers.
const SIGN_BIT: u64 = 1 << 63;

/// Name, least and greatest value. The order is part of the stored format.
const SUBTYPES: [(&str, i128, i128); 13] = [
    ("integer", i128::MIN, i128::MAX),
    ("long", i64::MIN as i128, i64::MAX as i128),
    ("int", i32::MIN as i128, i32::MAX as i128),
    ("short", i16::MIN as i128, i16::MAX as i128),
    ("byte", i8::MIN as i128, i8::MAX as i128),
    ("unsignedLong", 0, u64::MAX as i128),
    ("unsignedInt", 0, u32::MAX as i128),
    ("unsignedShort", 0, u16::MAX as i128),
    ("unsignedByte", 0, u8::MAX as i128),
    ("nonNegativeInteger", 0, i128::MAX),
    ("positiveInteger", 1, i128::MAX),
    ("nonPositiveInteger", i128::MIN, 0),
    ("negativeInteger", i128::MIN, -1),
];

pub(super) fn subtype_named(name: &[u8]) -> Option<usize> {
    SUBTYPES.iter().position(|(known, ..)| known.as_bytes() == name)
}

pub(super) fn subtype_name(payload: u128) -> Option<&'static str> {
    SUBTYPES.get(SUBTYPE.get(payload)).map(|(name, ..)| *name)
}

pub(super) fn encode(lexical: &[u8], subtype: usize) -> Option<Fit> {
    let (value, spelling) = read(lexical)?;
    let (_, least, greatest) = SUBTYPES.get(subtype)?;
    if !(least..=greatest).contains(&&value) {
        return None;
    }
    Some(match (i64::try_from(value), spelling) {
        (Ok(value), Some(spelling)) => {
            Fit::Inline(pack(value.cast_unsigned() ^ SIGN_BIT, spelling | SUBTYPE.put(subtype)?))
        }
        _ => Fit::Spilled,
    })
}

pub(super) fn encode_id(lexical: &[u8]) -> Option<Fit> {
    let (value, spelling) = read(lexical)?;
    let value = u64::try_from(value).ok()?;
    Some(spelling.map_or(Fit::Spilled, |spelling| Fit::Inline(pack(value, spelling))))
}

/// The value, which saturates beyond 64 bits, and the spelling if it fits.
fn read(lexical: &[u8]) -> Option<(i128, Option<u128>)> {
    let (sign, unsigned) = Sign::split(lexical);
    let (digits @ [_, ..], []) = split_digits(unsigned) else {
        return None;
    };
    let magnitude = number_of(digits).map_or(i128::MAX, i128::from);
    let width = if matches!(digits, [b'0', _, ..]) { digits.len() } else { 0 };
    let spelling = WIDTH.put(width).zip(SIGN.put(sign as usize)).map(|(width, sign)| width | sign);
    Some((if sign == Sign::Minus { -magnitude } else { magnitude }, spelling))
}

#[inline]
pub(super) fn value(payload: u128) -> i64 {
    (value_of(payload) ^ SIGN_BIT).cast_signed()
}

/// The payload of an `xsd:integer` in its canonical spelling.
#[inline]
pub(super) fn canonical(value: i64) -> u128 {
    let sign = if value < 0 { Sign::Minus } else { Sign::Absent };
    pack(value.cast_unsigned() ^ SIGN_BIT, SIGN.put(sign as usize).unwrap_or_default())
}

pub(super) fn write(payload: u128, out: &mut Vec<u8>) {
    let value = value(payload);
    Sign::write(SIGN.get(payload), out);
    write_padded(value.unsigned_abs(), WIDTH.get(payload), out);
}

pub(super) fn write_id(payload: u128, out: &mut Vec<u8>) {
    Sign::write(SIGN.get(payload), out);
    write_padded(value_of(payload), WIDTH.get(payload), out);
}
