//! Statements to batches of UPIs.
//!
//! Every parser feeds one [`Interner`], which validates and encodes a term only the first time that
//! it occurs in a batch. N-Triples and N-Quads reach it as raw tokens, and the other formats as
//! parsed terms. Both paths give a statement the same UPIs, and accept the same statements.

mod builder;
pub mod document;
mod interner;
mod lines;
mod terms;
#[cfg(test)]
mod tests;
mod warnings;

use quadmill_upi::{Encoder, Scope, Upi};

pub use builder::{BatchBuilder, PrefixEdit};
pub use interner::Interner;
pub use lines::{LineReader, Lines};
pub use warnings::Warnings;

use crate::syntax::{Fault, check_iri};

/// What the statements of one document need besides their own text.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    /// Takes the statements that name no graph.
    pub target: &'a Target,
    /// The scope of a blank node label; `None` makes it store-wide.
    pub scope_of: &'a dyn Fn(&str) -> Option<Scope>,
}

/// A graph that statements are sent to. The default is the default graph.
#[derive(Clone, Debug, Default)]
pub struct Target {
    /// The UPI without encoded ids, because a prefix may be registered while the target is in use.
    name: Upi,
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

    /// Points the target at another graph, without allocating.
    pub fn set(&mut self, encoder: Encoder, iri: &str) -> Result<(), Fault> {
        check_iri(iri).enforce(false)?;
        self.text.clear();
        self.text.extend(["<", iri, ">"]);
        self.name = encoder.with_prefixes(&[]).encode_text(&self.text);
        if !self.name.has_text() {
            self.text.clear();
        }
        Ok(())
    }

    /// The graph as N-Quads names it, for a message to the user.
    pub fn shown(&self, encoder: Encoder) -> String {
        encoder.term_text(self.name, &self.text).unwrap_or_default()
    }

    /// The id of the graph in blank node scopes and stored records. It never changes.
    pub fn name(&self) -> Upi {
        self.name
    }

    /// The graph as the statements of the encoder's snapshot hold it.
    pub fn upi(&self, encoder: Encoder) -> Upi {
        encoder.encoded_id(&self.text).unwrap_or(self.name)
    }
}

/// The scope of input that is never read twice.
pub fn random_scope() -> Scope {
    use std::hash::{BuildHasher, RandomState};
    // The standard library seeds these from the system and, unlike a direct call, cannot fail.
    let half = |part: u8| u128::from(RandomState::new().hash_one(part));
    Scope::from_bytes((half(0) << 64 | half(1)).to_le_bytes())
}
