//! Blank nodes. One of a message or file is the hash of its scope and label, and stores no text:
//! it prints as a label that holds the hash, and that label, read store-wide, names it again.

use siphasher::sip128::SipHasher13;

use crate::{Tag, Upi};

const PRINTED_MARK: u8 = b'q';
const PRINTED_DIGITS: usize = 22;
const HEX: &[u8; 16] = b"0123456789abcdef";

/// The document within which blank node labels hold. See [`crate::Encoder::scope`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Scope([u8; 16]);

impl Scope {
    /// A scope from random bytes, for input that is never read twice.
    pub const fn from_bytes(bytes: [u8; 16]) -> Self {
        Self(bytes)
    }

    pub const fn to_bytes(self) -> [u8; 16] {
        self.0
    }

    /// The node that `label`, without `_:`, names in this scope.
    #[inline]
    pub fn node(&self, label: &[u8]) -> Upi {
        let hash = SipHasher13::new_with_key(&self.0).hash(label);
        Upi::new(Tag::SCOPED_BLANK_NODE, hash.as_u128())
    }
}

/// What the blank node labels of a term name.
#[derive(Clone, Copy)]
pub enum BlankNodes<'a> {
    /// A label names one node in the whole store.
    StoreWide,
    /// The function gives the scope of each label, or `None` for a store-wide one.
    Scoped(&'a dyn Fn(&str) -> Option<Scope>),
}

/// The label of a scoped node, without `_:`.
#[inline]
pub(crate) fn printed(upi: Upi) -> [u8; 1 + PRINTED_DIGITS] {
    let mut label = [PRINTED_MARK; 1 + PRINTED_DIGITS];
    for (pair, byte) in label[1..].chunks_exact_mut(2).zip(&upi.to_bytes()[1..]) {
        pair[0] = HEX[usize::from(byte >> 4)];
        pair[1] = HEX[usize::from(byte & 15)];
    }
    label
}

/// The inverse of [`printed`]; `None` for any other label.
#[inline]
pub(crate) fn from_printed(label: &[u8]) -> Option<Upi> {
    let digits = label.strip_prefix(&[PRINTED_MARK])?;
    if digits.len() != PRINTED_DIGITS {
        return None;
    }
    let hash = digits.iter().try_fold(0, |hash, digit| {
        let nibble = match digit {
            b'0'..=b'9' => digit - b'0',
            b'a'..=b'f' => digit - b'a' + 10,
            _ => return None,
        };
        Some(hash << 4 | u128::from(nibble))
    })?;
    Some(Upi::new(Tag::SCOPED_BLANK_NODE, hash))
}
