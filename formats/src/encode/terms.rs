//! Adds parsed statements to the interner, and validates their terms.

use std::mem;

use oxrdf::{GraphNameRef, QuadRef, TermRef};
use quadmill_upi::{BlankNodes, Change, Encoder, canonical, needs_language};

use super::warnings::{TermWarning, WarningKind};
use super::{Context, Interner};
use crate::syntax::{
    Fault, MAX_TERM_BYTES, Verdict, check_iri, check_language, check_size, check_untagged,
};

impl Interner {
    /// Adds a row. After a fault the caller must [`Interner::truncate`].
    pub(super) fn push_quad(
        &mut self,
        change: Change,
        quad: QuadRef<'_>,
        context: &Context<'_>,
    ) -> Result<(), Fault> {
        let subject = self.term(quad.subject.into(), context)?;
        let predicate = self.term(quad.predicate.into(), context)?;
        let object = self.term(quad.object, context)?;
        let graph = match quad.graph_name {
            GraphNameRef::DefaultGraph => self.target(context.target),
            GraphNameRef::NamedNode(iri) => self.term(iri.into(), context)?,
            GraphNameRef::BlankNode(node) => self.term(node.into(), context)?,
        };
        let terms = [subject, predicate, object, graph];
        check_size(terms.map(|term| self.text(term)))?;
        self.push(change, terms);
        Ok(())
    }

    fn term(&mut self, term: TermRef<'_>, context: &Context<'_>) -> Result<u32, Fault> {
        if let TermRef::BlankNode(node) = term
            && let Some(scope) = (context.scope_of)(node.as_str())
        {
            return Ok(self.inline(scope.node(node.as_str().as_bytes())));
        }
        let mut text = mem::take(&mut self.scratch);
        text.clear();
        canonical::push_term(&mut text, term, BlankNodes::Scoped(context.scope_of));
        let index = self.canonical_term(term, &text);
        self.scratch = text;
        index
    }

    fn canonical_term(&mut self, term: TermRef<'_>, text: &str) -> Result<u32, Fault> {
        if let TermRef::Literal(_) = term
            && let Some(upi) = Encoder::inline_literal(text)
        {
            return Ok(self.inline(upi));
        }
        let vacancy = match self.find(text) {
            Ok(index) if may_have_text_of_valid_term(term) => {
                return check_term(term, self.strict).map(|_| index);
            }
            Ok(index) => return Ok(index),
            Err(vacancy) => vacancy,
        };
        if is_too_large(term, text) {
            return Err(Fault::too_large("a term"));
        }
        let warnings = check_term(term, self.strict)?;
        let index = self.insert(vacancy, text);
        warnings.into_iter().for_each(|warning| self.add_warning(index, warning));
        Ok(index)
    }
}

/// Whether an invalid term could have the canonical text of a valid one. Such a term must be
/// checked even if its text is already in the batch.
fn may_have_text_of_valid_term(term: TermRef<'_>) -> bool {
    match term {
        TermRef::NamedNode(iri) => iri.as_str().starts_with('<'),
        TermRef::BlankNode(_) => false,
        TermRef::Literal(literal) => literal.language().is_some_and(|tag| tag.contains("--")),
        TermRef::Triple(_) => true,
    }
}

/// The limit counts what is stored, but for the quotes or brackets around it.
fn is_too_large(term: TermRef<'_>, text: &str) -> bool {
    let delimiters = if term.is_triple() { 0 } else { 2 };
    text.len() > MAX_TERM_BYTES + delimiters
}

/// Fails for an invalid term, and returns the warnings for any other.
pub(super) fn check_term(mut term: TermRef<'_>, strict: bool) -> Result<Vec<TermWarning>, Fault> {
    let mut warnings = Vec::new();
    let mut apply_verdict = |kind, verdict| match verdict {
        Verdict::Odd(fault) if !strict => {
            warnings.push(TermWarning::new(kind, fault.message));
            Ok(())
        }
        verdict => Verdict::enforce(verdict, strict),
    };
    while let TermRef::Triple(triple) = term {
        if let TermRef::NamedNode(iri) = triple.subject.as_ref().into() {
            apply_verdict(WarningKind::Iri, check_iri(iri.as_str()))?;
        }
        apply_verdict(WarningKind::Iri, check_iri(triple.predicate.as_str()))?;
        term = triple.object.as_ref();
    }
    match term {
        TermRef::NamedNode(iri) => apply_verdict(WarningKind::Iri, check_iri(iri.as_str()))?,
        TermRef::Literal(literal) => match literal.language() {
            Some(tag) => apply_verdict(WarningKind::Language, check_language(tag))?,
            None => match literal.datatype().as_str() {
                // Its UPI says that it is ill-typed, and the interner counts it by that.
                iri if needs_language(iri.as_bytes()) => check_untagged(iri).enforce(strict)?,
                iri => apply_verdict(WarningKind::Iri, check_iri(iri))?,
            },
        },
        TermRef::BlankNode(_) | TermRef::Triple(_) => {}
    }
    Ok(warnings)
}
