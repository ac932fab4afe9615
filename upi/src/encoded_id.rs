//! The layout of an encoded id: 3 bytes for the number of its prefix, then 8 for its own.

use crate::{Tag, Upi};

const PREFIX_BITS: u32 = 24;

/// An IRI that is held as two numbers, so that those of one prefix sort together and by number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct EncodedId {
    pub prefix: u32,
    pub number: u64,
}

impl EncodedId {
    /// `None` if the number of the prefix needs more than 24 bits.
    pub fn to_upi(self) -> Option<Upi> {
        let payload = u128::from(self.prefix) << u64::BITS | u128::from(self.number);
        (self.prefix >> PREFIX_BITS == 0).then_some(Upi::new(Tag::ENCODED_ID, payload))
    }

    pub fn from_upi(upi: Upi) -> Option<Self> {
        (upi.tag() == Tag::ENCODED_ID).then_some(Self {
            prefix: (upi.payload() >> u64::BITS) as u32,
            number: upi.payload() as u64,
        })
    }
}
