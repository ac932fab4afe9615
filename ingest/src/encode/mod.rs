//! Statements to batches of UPIs.
//!
//! Every reader ends in one [`Interner`], which checks and encodes a term only the first time that
//! a batch meets it. N-Triples and N-Quads reach it as raw tokens, the other formats as parsed
//! terms; both ways give a statement the same UPIs and the same verdict.

mod draft;
mod interner;
mod lines;
mod oddities;
mod terms;
#[cfg(test)]
mod tests;

use quadmill_upi::{Encoder, Scope, Upi};

pub(crate) use draft::{Draft, PrefixEdit};
pub(crate) use interner::Interner;
pub(crate) use lines::{LineReader, Lines};
pub use oddities::Oddities;

use crate::syntax::{Fault, check_iri};

/// What the statements of one document need besides their own text.
#[derive(Clone, Copy)]
pub(crate) struct Context<'a> {
    /// Takes the statements that name no graph.
    pub target: &'a Target,
    /// The target also takes those that name one.
    pub only_target: bool,
    /// The scope of a blank node label; `None` makes it store-wide.
    pub scope_of: &'a dyn Fn(&str) -> Option<Scope>,
}

/// A graph that statements are sent to. The default is the default graph.
#[derive(Clone, Debug, Default)]
pub(crate) struct Target {
    upi: Upi,
    text: String,
}

impl Target {
    pub fn new(encoder: Encoder, iri: Option<&str>) -> Result<Self, Fault> {
        let mut target = Self::default();
        if let Some(iri) = iri {
            target.set(encoder, iri)?;
        }
        Ok(target)
    }

    /// Becomes another graph, without allocating.
    pub fn set(&mut self, encoder: Encoder, iri: &str) -> Result<(), Fault> {
        check_iri(iri).enforce(false)?;
        self.text.clear();
        self.text.extend(["<", iri, ">"]);
        self.upi = encoder.encode_text(&self.text);
        if !self.upi.has_text() {
            self.text.clear();
        }
        Ok(())
    }

    pub fn upi(&self) -> Upi {
        self.upi
    }
}

/// The scope of input that is never read twice.
pub(crate) fn random_scope() -> Scope {
    use std::hash::{BuildHasher, RandomState};
    // The standard library seeds these from the system and, unlike a direct call, cannot fail.
    let half = |part: u8| u128::from(RandomState::new().hash_one(part));
    Scope::from_bytes((half(0) << 64 | half(1)).to_le_bytes())
}
