//! Encoded ids: IRIs that are held as the number of a registered prefix and a number of their own.
//!
//! The layout is 3 bytes for the first and 8 for the second. No IRI matches two prefixes of a store.

mod prefix;
mod syntax;
mod template;

use std::sync::{Mutex, PoisonError};

pub use prefix::{Prefix, PrefixError};
pub use syntax::TemplateError;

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
    #[inline]
    pub fn to_upi(self) -> Option<Upi> {
        let payload = u128::from(self.prefix) << u64::BITS | u128::from(self.number);
        (self.prefix >> PREFIX_BITS == 0).then_some(Upi::new(Tag::ENCODED_ID, payload))
    }

    #[inline]
    pub fn from_upi(upi: Upi) -> Option<Self> {
        (upi.tag() == Tag::ENCODED_ID).then_some(Self {
            prefix: (upi.payload() >> u64::BITS) as u32,
            number: upi.payload() as u64,
        })
    }
}

/// The prefixes of a store, arranged to find the one that an IRI matches.
#[derive(Debug)]
pub(crate) struct Prefixes {
    by_number: Vec<Prefix>,
    /// Sorted by head.
    entries: Vec<PrefixEntry>,
}

#[derive(Debug)]
struct PrefixEntry {
    number: u32,
    /// The nearest earlier entry whose head starts this one's.
    enclosing: Option<usize>,
}

impl Prefixes {
    /// Each distinct list is built once and lives as long as the process. Prefixes are permanent and
    /// few, and so an encoder stays a plain value that threads copy without counting references.
    pub fn shared(prefixes: &[Prefix]) -> &'static Self {
        static BUILT: Mutex<Vec<&'static Prefixes>> = Mutex::new(Vec::new());
        let mut built = BUILT.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) = built.iter().copied().find(|known| known.by_number == prefixes) {
            return known;
        }
        let new = &*Box::leak(Box::new(Self::new(prefixes.to_vec())));
        built.push(new);
        new
    }

    fn new(by_number: Vec<Prefix>) -> Self {
        let head = |number: u32| by_number[number as usize].head();
        let mut numbers: Vec<u32> = (0..by_number.len() as u32).collect();
        numbers.sort_by_key(|number| head(*number));
        let entries = numbers.iter().enumerate().map(|(at, &number)| {
            let encloses = |earlier: &u32| head(number).starts_with(head(*earlier));
            PrefixEntry { number, enclosing: numbers[..at].iter().rposition(encloses) }
        });
        Self { entries: entries.collect(), by_number }
    }

    pub fn by_number(&self) -> &[Prefix] {
        &self.by_number
    }

    /// Every head that is a prefix of the IRI is also a prefix of the last head that sorts before
    /// it.
    #[inline]
    pub fn encode(&self, iri: &[u8]) -> Option<Upi> {
        let prefix = |entry: &PrefixEntry| &self.by_number[entry.number as usize];
        let after = self.entries.partition_point(|entry| prefix(entry).head() <= iri);
        let mut entry = &self.entries[after.checked_sub(1)?];
        loop {
            if let Some(number) = prefix(entry).number_of(iri) {
                return EncodedId { prefix: entry.number, number }.to_upi();
            }
            entry = &self.entries[entry.enclosing?];
        }
    }
}
