//! The tantivy index in a store's folder: one document for each row that adds a literal.
//!
//! Each commit carries a [`Progress`], so the documents and the position to resume from are saved
//! atomically. Files are checked when they are opened, and the index is rebuilt on any doubt.

mod dead;
mod document;
mod folder;
mod merges;
mod scratch;
mod segments;
mod writer;

use quadmill_storage::Store;
use quadmill_upi::Upi;
use serde::{Deserialize, Serialize};

pub(crate) use dead::{DeleteSet, Tombstone};
pub(crate) use document::{
    Key, LANGUAGE_PREFIX, SCHEMA, TAGS, WORDS, language_tag, long_word_tag, word_term,
};
pub(crate) use folder::Folder;
pub use folder::{FOLDER, remove};
pub(crate) use scratch::scores;
pub(crate) use segments::{Segment, Segments};
pub(crate) use writer::Writer;

use crate::Options;

/// Raise this whenever the same text would give other terms or columns.
const FORMAT: u32 = 3;
const FIRST_ID: u64 = 1;

/// The part of the index for one predicate with one set of options. Changing the options makes a
/// new slot, which starts empty.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Slot {
    pub number: u32,
    predicate: [u8; 12],
    pub options: Options,
    /// Every row below this id has been seen.
    pub position: u64,
    /// Whether the index may hold rows from `position` on, of a chunk that is half read.
    pub is_partial: bool,
    /// The rows seen so far, until the slot has caught up for the first time.
    pub filled: Option<u64>,
    /// An upper bound for `filled`, once the worker has computed it.
    #[serde(skip)]
    pub expected: Option<u64>,
}

impl Slot {
    pub fn predicate(&self) -> Upi {
        Upi::from_bytes(self.predicate)
    }

    pub fn serves(&self, (predicate, options): (Upi, Options)) -> bool {
        self.predicate() == predicate && self.options == options
    }
}

/// How many rows below `next_id` have not been seen for a predicate.
pub(crate) fn lag(slots: &[Slot], predicate: (Upi, Options), next_id: u64) -> u64 {
    let slot = slots.iter().find(|slot| slot.serves(predicate));
    next_id.saturating_sub(slot.map_or(FIRST_ID, |slot| slot.position))
}

/// The payload of a commit.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Progress {
    format: u32,
    /// Identifies the store: a fixed text, hashed with the store's key.
    store: [u8; 12],
    next_slot: u32,
    pub slots: Vec<Slot>,
}

impl Progress {
    pub fn new(store: &Store) -> Self {
        let store = store.encoder().encode_text("_:freetext").to_bytes();
        Self { format: FORMAT, store, next_slot: 0, slots: Vec::new() }
    }

    pub fn add_slot(&mut self, (predicate, options): (Upi, Options)) {
        self.slots.push(Slot {
            number: self.next_slot,
            predicate: predicate.to_bytes(),
            options,
            position: FIRST_ID,
            is_partial: false,
            filled: Some(0),
            expected: None,
        });
        self.next_slot += 1;
    }

    /// Why the index does not describe this store, if it does not.
    fn mismatch(&self, store: &Store) -> Option<&'static str> {
        let next_id = store.snapshot().next_id().0;
        if self.format != FORMAT {
            Some("another version of quadmill wrote it")
        } else if self.store != Self::new(store).store {
            Some("it belongs to another store")
        } else if self.slots.iter().any(|slot| slot.position > next_id) {
            Some("it is ahead of the store")
        } else {
            None
        }
    }
}
