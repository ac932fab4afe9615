//! Resolves each `xml:base` against the one around it, which oxrdfxml does not.

use oxiri::Iri;

use crate::syntax::check::has_scheme;
use crate::syntax::{Fault, MAX_TERM_BYTES};

/// The absolute bases in force, each with the depth of its element; the document's has 0.
pub(super) struct Bases(Vec<(usize, Iri<String>)>);

impl Bases {
    pub fn new(document: Option<&str>) -> Self {
        Self(Vec::from_iter(document.map(|base| (0, Iri::parse_unchecked(base.to_owned())))))
    }

    /// Makes `value` absolute, if there is a base for it.
    pub fn open(&mut self, depth: usize, value: &mut String) -> Result<(), Fault> {
        if !has_scheme(value) {
            let Some((_, outer)) = self.0.last() else { return Ok(()) };
            *value = outer.resolve_unchecked(value).into_inner();
        }
        if self.0.iter().map(|(_, base)| base.len()).sum::<usize>() + value.len() > MAX_TERM_BYTES {
            return Err(Fault::too_large("a chain of xml:base"));
        }
        self.0.push((depth, Iri::parse_unchecked(value.clone())));
        Ok(())
    }

    pub fn close(&mut self, depth: usize) {
        self.0.pop_if(|(opened, _)| *opened == depth);
    }
}
