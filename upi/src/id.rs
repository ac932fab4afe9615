//! The id itself: a tag, then 11 bytes. Bytewise order is index order.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};

use crate::Tag;

/// The bits of a UPI that follow its tag.
pub(crate) const PAYLOAD_BITS: u32 = 88;
pub(crate) const PAYLOAD_MASK: u128 = (1 << PAYLOAD_BITS) - 1;

/// A unique part identifier: the 12 bytes that stand for one term, wherever it occurs.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Upi([u8; 12]);

impl Upi {
    /// Stands in the graph slot of a statement that has no graph.
    pub const DEFAULT_GRAPH: Self = Self([0; 12]);

    #[inline]
    pub const fn from_bytes(bytes: [u8; 12]) -> Self {
        Self(bytes)
    }

    #[inline]
    pub const fn to_bytes(self) -> [u8; 12] {
        self.0
    }

    /// The bytes as a big-endian number in the low 96 bits.
    #[inline]
    pub const fn to_u128(self) -> u128 {
        let [a, b, c, d, low @ ..] = self.0;
        (u32::from_be_bytes([a, b, c, d]) as u128) << 64 | u64::from_be_bytes(low) as u128
    }

    /// The inverse of [`Upi::to_u128`]; the high 32 bits are ignored.
    #[inline]
    pub const fn from_u128(number: u128) -> Self {
        let [_, _, _, _, bytes @ ..] = number.to_be_bytes();
        Self(bytes)
    }

    /// Whether the term's text must be stored, because the UPI holds only its hash.
    #[inline]
    pub const fn has_text(self) -> bool {
        self.tag().has_text()
    }

    #[inline]
    pub const fn tag(self) -> Tag {
        Tag::from_byte(self.0[0])
    }

    #[inline]
    pub(crate) const fn new(tag: Tag, payload: u128) -> Self {
        Self::from_u128((tag.to_byte() as u128) << PAYLOAD_BITS | payload & PAYLOAD_MASK)
    }

    #[inline]
    pub(crate) const fn payload(self) -> u128 {
        self.to_u128() & PAYLOAD_MASK
    }
}

impl Ord for Upi {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        self.to_u128().cmp(&other.to_u128())
    }
}

impl PartialOrd for Upi {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Hash for Upi {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u128(self.to_u128());
    }
}

impl fmt::Display for Upi {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:02x}:{:022x}", self.0[0], self.payload())
    }
}

impl fmt::Debug for Upi {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
