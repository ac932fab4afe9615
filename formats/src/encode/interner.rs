//! The batch that is being built, with the tables that find its terms again.
//!
//! A text is in the table only if it is canonical and valid, so a token that is found there needs
//! no further check.

use std::hash::{BuildHasher, Hasher};
use std::mem;

use foldhash::fast::RandomState;
use hashbrown::hash_table::Entry;
use hashbrown::{HashSet, HashTable};
use quadmill_upi::{Batch, Change, Encoder, Tag, Upi};

use super::Target;
use super::warnings::{TermWarning, WarningKind, Warnings};
use crate::syntax::excerpt;

/// Eight bytes, so that the tables of a batch stay in the processor's cache.
#[derive(Clone, Copy)]
struct Slot {
    hash: u32,
    term: u32,
}

/// The hash of a text that was not found, to save working it out again.
#[derive(Clone, Copy)]
pub(super) struct Vacancy(u32);

/// The table takes its bucket from the low bits and its fingerprint from the high ones.
#[inline]
fn widen(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

pub struct Interner {
    encoder: Encoder,
    pub(super) strict: bool,
    batch: Batch,
    hasher: RandomState,
    by_text: HashTable<Slot>,
    /// Terms whose UPI is as cheap to work out as their text is to look up.
    by_upi: HashTable<Slot>,
    term_warnings: Vec<(u32, TermWarning)>,
    /// Whether a rollback may have left terms that no row uses.
    has_unused_terms: bool,
    /// A buffer for the canonical text of a term.
    pub(super) scratch: String,
}

impl Interner {
    /// `expected_bytes` of N-Triples will fit without growing, if they are of the usual kind.
    pub fn new(encoder: Encoder, strict: bool, expected_bytes: usize) -> Self {
        let rows = expected_bytes / 96;
        Self {
            encoder,
            strict,
            batch: Batch::with_capacity(rows, rows / 2, expected_bytes / 4),
            hasher: RandomState::default(),
            by_text: HashTable::with_capacity(rows / 3),
            by_upi: HashTable::with_capacity(rows / 4),
            term_warnings: Vec::new(),
            has_unused_terms: false,
            scratch: String::new(),
        }
    }

    /// Switches to an encoder with newly registered prefixes. Call it only between two batches.
    pub fn set_encoder(&mut self, encoder: Encoder) {
        self.encoder = encoder;
    }

    pub fn rows(&self) -> usize {
        self.batch.len()
    }

    pub fn bytes(&self) -> usize {
        self.batch.bytes() + self.term_warnings.len() * TermWarning::BYTES
    }

    /// The distinct graphs other than `target` in the rows from `first` on, as N-Quads writes them.
    pub fn graphs_other_than(&self, target: &Target, first: usize) -> impl Iterator<Item = String> {
        let own = target.upi(self.encoder);
        let mut seen = HashSet::new();
        (first..self.batch.len())
            .map(|row| self.batch.row(row).1[3])
            .filter(move |graph| self.batch.upi(*graph) != own && seen.insert(*graph))
            .map(|graph| self.encoder.term_text(self.batch.upi(graph), self.batch.text(graph)))
            .map(Result::unwrap_or_default)
    }

    /// Keeps only the first `rows` rows. Call it after a fault too, even if no row was added.
    pub fn truncate(&mut self, rows: usize) {
        self.batch.truncate(rows);
        self.has_unused_terms = true;
    }

    /// Returns all rows but the first `skipped`, and starts another batch. Terms that only rejected
    /// statements used are left out.
    pub fn take(&mut self, skipped: usize) -> (Batch, Warnings) {
        let keep = |row| row >= skipped;
        let taken = if self.has_unused_terms || skipped > 0 {
            self.copy(keep)
        } else {
            let warnings = Warnings::count(&self.batch, &self.term_warnings, keep);
            (mem::take(&mut self.batch), warnings)
        };
        self.batch = Batch::default();
        self.by_text.clear();
        self.by_upi.clear();
        self.term_warnings.clear();
        self.has_unused_terms = false;
        self.scratch = String::new();
        taken
    }

    /// A batch of the rows that `keep` accepts. The interner stays as it is.
    pub fn copy(&self, keep: impl Fn(usize) -> bool) -> (Batch, Warnings) {
        (self.batch.filtered(&keep), Warnings::count(&self.batch, &self.term_warnings, &keep))
    }

    #[inline]
    pub(super) fn push(&mut self, change: Change, terms: [u32; 4]) {
        self.batch.push(change, terms);
    }

    /// Empty for a term whose UPI holds its text.
    #[inline]
    pub(super) fn text(&self, term: u32) -> &str {
        self.batch.text(term)
    }

    #[inline]
    pub(super) fn find(&self, text: &str) -> Result<u32, Vacancy> {
        let mut hasher = self.hasher.build_hasher();
        hasher.write(text.as_bytes());
        let hash = hasher.finish() as u32;
        let same = |slot: &Slot| slot.hash == hash && self.batch.text(slot.term) == text;
        self.by_text.find(widen(hash), same).map(|slot| slot.term).ok_or(Vacancy(hash))
    }

    /// Adds an IRI if it is an encoded id, which its prefix and template have checked already.
    #[inline]
    pub(super) fn encoded_id(&mut self, iri: &str) -> Option<u32> {
        self.encoder.encoded_id(iri).map(|upi| self.inline(upi))
    }

    /// Adds a canonical text that has passed its checks.
    #[inline]
    pub(super) fn insert(&mut self, Vacancy(hash): Vacancy, text: &str) -> u32 {
        let upi = self.encoder.encode_text(text);
        if !upi.has_text() {
            return self.inline(upi);
        }
        let term = self.batch.push_term(upi, text);
        self.by_text.insert_unique(widen(hash), Slot { hash, term }, |slot| widen(slot.hash));
        if upi.tag() == Tag::ILL_TYPED {
            self.add_warning(term, TermWarning::new(WarningKind::IllTyped, excerpt(text)));
        }
        term
    }

    #[cold]
    pub(super) fn add_warning(&mut self, term: u32, warning: TermWarning) {
        self.term_warnings.push((term, warning));
    }

    #[inline]
    pub(super) fn inline(&mut self, upi: Upi) -> u32 {
        self.known(upi, "")
    }

    #[inline]
    pub(super) fn target(&mut self, target: &Target) -> u32 {
        let upi = target.upi(self.encoder);
        self.known(upi, if upi.has_text() { &target.text } else { "" })
    }

    #[inline]
    fn known(&mut self, upi: Upi, text: &str) -> u32 {
        let hash = self.hasher.hash_one(upi) as u32;
        let same = |slot: &Slot| slot.hash == hash && self.batch.upi(slot.term) == upi;
        match self.by_upi.entry(widen(hash), same, |slot| widen(slot.hash)) {
            Entry::Occupied(entry) => entry.get().term,
            Entry::Vacant(entry) => {
                let term = self.batch.push_term(upi, text);
                entry.insert(Slot { hash, term });
                term
            }
        }
    }
}
