//! A string of at most 10 bytes: those bytes, padded with zeros, then their number.

use crate::{Tag, Upi, canonical};

pub(crate) const MAX_LENGTH: usize = 10;
/// Every byte written as `\u00XX`.
const MAX_ESCAPED_BYTES: usize = MAX_LENGTH * 6;

impl Upi {
    /// The value of a string of at most 10 bytes, placed in `buffer`.
    #[inline]
    pub fn short_string(self, buffer: &mut [u8; MAX_LENGTH]) -> Option<&str> {
        let [_, padded @ .., length] = self.to_bytes();
        *buffer = padded;
        let value =
            buffer.get(..usize::from(length)).filter(|_| self.tag() == Tag::SHORT_STRING)?;
        str::from_utf8(value).ok()
    }
}

/// Encodes what stands between the quotes, if its value is short enough.
#[inline]
pub(crate) fn encode(body: &[u8]) -> Option<Upi> {
    if body.len() > MAX_ESCAPED_BYTES {
        return None;
    }
    let mut bytes = [0; 12];
    let value = &mut bytes[1..=MAX_LENGTH];
    let mut length = 0;
    let mut rest = body;
    while let [byte, after @ ..] = rest {
        rest = after;
        if *byte == b'\\' {
            let (character, taken) = canonical::unescape(after)?;
            let buffer = value.get_mut(length..length + character.len_utf8())?;
            length += character.encode_utf8(buffer).len();
            rest = &after[taken..];
        } else {
            *value.get_mut(length)? = *byte;
            length += 1;
        }
    }
    bytes[0] = Tag::SHORT_STRING.to_byte();
    bytes[11] = length as u8;
    Some(Upi::from_bytes(bytes))
}

/// Writes the literal with its quotes; `None` if the bytes are no string.
#[inline]
pub(crate) fn write(upi: Upi, out: &mut Vec<u8>) -> Option<()> {
    let [_, padded @ .., length] = upi.to_bytes();
    let value = str::from_utf8(padded.get(..usize::from(length))?).ok()?;
    out.push(b'"');
    canonical::escape(value, |piece| out.extend_from_slice(piece.as_bytes()));
    out.push(b'"');
    Some(())
}
