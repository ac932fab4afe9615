//! What the families share: bit fields, signs and runs of digits.

const SPELLING_BITS: u32 = 24;

/// The usual payload: 8 bytes of value, then 3 of spelling.
pub(super) const fn pack(value: u64, spelling: u128) -> u128 {
    (value as u128) << SPELLING_BITS | spelling
}

pub(super) const fn value_of(payload: u128) -> u64 {
    (payload >> SPELLING_BITS) as u64
}

/// A run of bits in a payload.
#[derive(Clone, Copy)]
pub(super) struct Field {
    shift: u32,
    bits: u32,
}

impl Field {
    pub const fn lowest(bits: u32) -> Self {
        Self { shift: 0, bits }
    }

    /// The field that lies just above this one.
    pub const fn then(self, bits: u32) -> Self {
        Self { shift: self.shift + self.bits, bits }
    }

    /// The number in its place, or `None` if it is too large for the field.
    #[inline]
    pub fn put(self, number: usize) -> Option<u128> {
        (number >> self.bits == 0).then_some((number as u128) << self.shift)
    }

    #[inline]
    pub const fn get(self, payload: u128) -> usize {
        (payload >> self.shift) as usize & ((1 << self.bits) - 1)
    }
}

/// A sign as it was written; it takes two bits.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Sign {
    Absent = 0,
    Plus = 1,
    Minus = 2,
}

impl Sign {
    #[inline]
    pub fn split(text: &[u8]) -> (Self, &[u8]) {
        match text {
            [b'+', rest @ ..] => (Self::Plus, rest),
            [b'-', rest @ ..] => (Self::Minus, rest),
            _ => (Self::Absent, text),
        }
    }

    #[inline]
    pub fn write(code: usize, out: &mut Vec<u8>) {
        if code == Self::Plus as usize {
            out.push(b'+');
        } else if code == Self::Minus as usize {
            out.push(b'-');
        }
    }
}

/// Splits off the leading digits, which may be none.
#[inline]
pub(super) fn split_digits(text: &[u8]) -> (&[u8], &[u8]) {
    text.split_at(text.iter().take_while(|byte| byte.is_ascii_digit()).count())
}

/// The number that the digits write, or `None` if it needs more than 64 bits.
#[inline]
pub(super) fn number_of(digits: &[u8]) -> Option<u64> {
    digits.iter().try_fold(0u64, |number, digit| {
        number.checked_mul(10)?.checked_add(u64::from(digit - b'0'))
    })
}

/// Writes a number, with zeros before it to fill `width`.
#[inline]
pub(super) fn write_padded(number: u64, width: usize, out: &mut Vec<u8>) {
    let mut buffer = itoa::Buffer::new();
    let digits = buffer.format(number).as_bytes();
    out.resize(out.len() + width.saturating_sub(digits.len()), b'0');
    out.extend_from_slice(digits);
}
