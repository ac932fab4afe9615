//! The rows and prefix changes that a [`Sink`](crate::syntax::Sink) has collected. The latest ones
//! are pending until the parser accepts or discards them.

use oxrdf::Quad;
use quadmill_upi::{Batch, Change, StoreWrite};

use super::{Context, Interner, Warnings};
use crate::namespaces;
use crate::syntax::{Fault, MAX_PREFIX_EDITS, Reason};

/// A patch sets a stored prefix or, with no IRI, drops it.
pub struct PrefixEdit {
    name: String,
    iri: Option<String>,
}

impl PrefixEdit {
    /// About the memory that one takes.
    const BYTES: usize = 256;

    /// Adds the edit to a write. [`BatchBuilder::accept`] has already checked it.
    pub fn apply_accepted(&self, write: &mut impl StoreWrite) {
        namespaces::set(write, &self.name, self.iri.as_deref());
    }
}

/// A state that a draft can be rolled back to.
#[derive(Clone, Copy, Default)]
pub struct Savepoint {
    pub rows: usize,
    prefixes: usize,
}

pub struct BatchBuilder {
    pub interner: Interner,
    prefixes: Vec<PrefixEdit>,
    accepted: Savepoint,
}

impl BatchBuilder {
    pub fn new(interner: Interner) -> Self {
        Self { interner, prefixes: Vec::new(), accepted: Savepoint::default() }
    }

    pub fn bytes(&self) -> usize {
        self.interner.bytes() + self.prefixes.len() * PrefixEdit::BYTES
    }

    pub fn has_prefixes(&self) -> bool {
        self.accepted.prefixes > 0
    }

    pub fn accepted(&self) -> Savepoint {
        self.accepted
    }

    #[inline]
    pub fn statement(
        &mut self,
        change: Change,
        quad: &Quad,
        context: &Context<'_>,
    ) -> Result<(), Fault> {
        self.interner.push_quad(change, quad.as_ref(), context)
    }

    pub fn prefix(&mut self, name: &str, iri: Option<&str>) {
        if self.pending_prefixes().len() <= MAX_PREFIX_EDITS {
            self.prefixes.push(PrefixEdit { name: name.to_owned(), iri: iri.map(str::to_owned) });
        }
    }

    fn pending_prefixes(&self) -> &[PrefixEdit] {
        &self.prefixes[self.accepted.prefixes..]
    }

    /// Accepts everything that is pending, unless one of the prefixes is invalid.
    #[inline]
    pub fn accept(&mut self) -> Result<(), Fault> {
        if self.pending_prefixes().len() > MAX_PREFIX_EDITS {
            let why =
                format!("a transaction changes more prefixes than the limit of {MAX_PREFIX_EDITS}");
            return Err(Fault::new(Reason::TooLarge, why));
        }
        for edit in self.pending_prefixes() {
            if let Some(iri) = &edit.iri {
                namespaces::check(&edit.name, iri)?;
            }
        }
        self.accepted = Savepoint { rows: self.interner.rows(), prefixes: self.prefixes.len() };
        Ok(())
    }

    pub fn discard(&mut self) {
        self.rewind(self.accepted);
    }

    /// Rolls back all that came after the savepoint, accepted or not.
    pub fn rewind(&mut self, savepoint: Savepoint) {
        self.interner.truncate(savepoint.rows);
        self.prefixes.truncate(savepoint.prefixes);
        self.accepted = savepoint;
    }

    /// Removes and returns the accepted prefix changes.
    pub fn take_prefixes(&mut self) -> Vec<PrefixEdit> {
        self.prefixes.drain(..std::mem::take(&mut self.accepted.prefixes)).collect()
    }

    /// Removes all rows, pending ones too, and returns all but the first `skipped`.
    pub fn take_rows(&mut self, skipped: usize) -> (Batch, Warnings) {
        self.accepted.rows = 0;
        self.interner.take(skipped)
    }
}
