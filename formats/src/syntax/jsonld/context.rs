//! An active context: what the keys and strings at one point of a document stand for.

use std::borrow::Cow;
use std::io;
use std::rc::Rc;

use foldhash::HashMap;
use oxrdf::BaseDirection;
use serde_json::Value;

use super::budget::{Budget, Reservation};
use super::invalid;
use super::iri::{has_keyword_form, is_keyword, is_resource, resolve, split_compact};

/// How many layers a lookup may pass before they are merged.
const MAX_LAYERS: usize = 32;

/// A copy is cheap, since it shares its terms with the original.
#[derive(Clone)]
pub(super) struct Context<'a> {
    /// Tells it from the other contexts of this read.
    pub number: u64,
    pub base: Option<Rc<str>>,
    pub vocabulary: Option<Rc<str>>,
    pub language: Option<Rc<str>>,
    pub direction: Option<BaseDirection>,
    /// What the next node goes back to, if this context does not propagate.
    pub previous: Option<Rc<Self>>,
    pub protected_terms: usize,
    pub has_scoped_terms: bool,
    terms: Rc<Layer<'a>>,
}

/// The definitions that differ from those of the layer below. `None` removes one.
#[derive(Clone)]
struct Layer<'a> {
    terms: HashMap<Rc<str>, Option<Rc<Definition>>>,
    below: Option<Rc<Self>>,
    depth: usize,
    held: Rc<Reservation<'a>>,
}

/// A term definition.
#[derive(Default, PartialEq)]
pub(super) struct Definition {
    /// An IRI, a blank node label or a keyword. `None` makes the term stand for nothing.
    pub iri: Option<String>,
    pub is_prefix: bool,
    pub is_protected: bool,
    pub is_reverse: bool,
    /// A datatype, `@id`, `@vocab`, `@json` or `@none`.
    pub coercion: Option<String>,
    pub container: Container,
    /// The property that takes the keys of an index map.
    pub index: Option<String>,
    pub nest: Option<String>,
    /// `Some(None)` overrides the context's default with none.
    pub language: Option<Option<Rc<str>>>,
    pub direction: Option<Option<BaseDirection>>,
    pub scoped: Option<Scoped>,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Container {
    pub list: bool,
    pub set: bool,
    pub graph: bool,
    pub map: Option<MapKind>,
}

/// What the keys of a map are.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum MapKind {
    Id,
    Index,
    Language,
    Type,
}

/// The context that a term brings with it.
pub(super) struct Scoped {
    pub number: u64,
    pub value: Value,
    /// The remote context that defines the term.
    pub url: Option<Rc<str>>,
}

impl PartialEq for Scoped {
    fn eq(&self, other: &Self) -> bool {
        self.value == other.value
    }
}

/// What a string that is not an absolute IRI is relative to.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Relative {
    Base,
    /// The terms and `@vocab`.
    Vocabulary,
    VocabularyOrBase,
}

impl<'a> Context<'a> {
    pub fn new(base: Option<Rc<str>>, budget: &'a Budget<'a>) -> Self {
        let held = Rc::new(budget.reserve());
        Self {
            number: 0,
            base,
            vocabulary: None,
            language: None,
            direction: None,
            previous: None,
            protected_terms: 0,
            has_scoped_terms: false,
            terms: Rc::new(Layer { terms: HashMap::default(), below: None, depth: 0, held }),
        }
    }

    /// Whether no `@context` has been applied.
    pub fn is_initial(&self) -> bool {
        self.number == 0
    }

    pub fn term(&self, term: &str) -> Option<&Rc<Definition>> {
        let mut layer = &*self.terms;
        loop {
            match layer.terms.get(term) {
                Some(definition) => return definition.as_ref(),
                None => layer = layer.below.as_deref()?,
            }
        }
    }

    /// The keyword that a key is, or is an alias of.
    pub fn keyword<'s>(&'s self, key: &'s str) -> Option<&'s str> {
        if is_keyword(key) {
            return Some(key);
        }
        self.term(key)?.iri.as_deref().filter(|iri| iri.starts_with('@'))
    }

    /// IRI expansion. `None` is a term that stands for nothing; what cannot be expanded, and what
    /// has the form of a keyword, comes back as it is.
    pub fn expand<'s>(
        &'s self,
        text: &'s str,
        relative: Relative,
    ) -> io::Result<Option<Cow<'s, str>>> {
        let budget = self.terms.held.budget;
        let has_terms = relative != Relative::Base;
        let iri: Cow<'_, str> = if has_keyword_form(text) {
            return Ok(Some(text.into()));
        } else if has_terms && let Some(definition) = self.term(text) {
            let Some(iri) = &definition.iri else { return Ok(None) };
            iri.into()
        } else if let Some((prefix, suffix)) = split_compact(text)
            && let Some(Definition { iri: Some(iri), is_prefix: true, .. }) =
                self.term(prefix).map(Rc::as_ref)
        {
            [iri, suffix].concat().into()
        } else if is_resource(text) {
            return Ok(Some(text.into()));
        } else if has_terms && let Some(vocabulary) = &self.vocabulary {
            [vocabulary, text].concat().into()
        } else if relative != Relative::Vocabulary
            && let Some(base) = &self.base
        {
            budget.repeat(base)?;
            return Ok(Some(resolve(base, text).into()));
        } else {
            return Ok(Some(text.into()));
        };
        budget.repeat(&iri).map(|()| Some(iri))
    }

    /// Sets or removes a definition.
    pub fn define(&mut self, term: &str, definition: Option<Rc<Definition>>) -> io::Result<()> {
        let is_protected = |it: Option<&Rc<Definition>>| it.is_some_and(|it| it.is_protected);
        self.protected_terms += usize::from(is_protected(definition.as_ref()));
        self.protected_terms -= usize::from(is_protected(self.term(term)));
        self.has_scoped_terms |= definition.as_ref().is_some_and(|it| it.scoped.is_some());
        self.own_layer()?.terms.insert(term.into(), definition);
        Ok(())
    }

    /// Counts memory as held for as long as this context, or one made from it, is in use.
    pub fn hold(&mut self, bytes: usize) -> io::Result<()> {
        self.own_layer()?.held.grow(bytes)
    }

    /// Holds a default, which may have been made from a long IRI.
    pub fn hold_text(&mut self, text: Option<Rc<str>>) -> io::Result<()> {
        let text = text.unwrap_or_default();
        self.terms.held.budget.repeat(&text)?;
        self.hold(text.len())
    }

    /// The top layer, which no other context shares.
    fn own_layer(&mut self) -> io::Result<&mut Layer<'a>> {
        if Rc::strong_count(&self.terms) > 1 {
            self.terms = Rc::new(Layer::over(&self.terms)?);
        }
        Ok(Rc::make_mut(&mut self.terms))
    }
}

impl Layer<'_> {
    fn over(below: &Rc<Self>) -> io::Result<Self> {
        let budget = below.held.budget;
        let (mut terms, held) = (HashMap::default(), Rc::new(budget.hold(size_of::<Self>())?));
        if below.depth < MAX_LAYERS {
            return Ok(Self { terms, below: Some(below.clone()), depth: below.depth + 1, held });
        }
        for layer in std::iter::successors(Some(&**below), |layer| layer.below.as_deref()) {
            budget.spend(layer.terms.len())?;
            held.grow(layer.held.bytes())?;
            for (term, definition) in &layer.terms {
                terms.entry(Rc::clone(term)).or_insert_with(|| definition.clone());
            }
        }
        Ok(Self { terms, below: None, depth: 0, held })
    }
}

pub(super) fn parse_direction(text: Option<&str>) -> io::Result<BaseDirection> {
    match text {
        Some("ltr") => Ok(BaseDirection::Ltr),
        Some("rtl") => Ok(BaseDirection::Rtl),
        _ => Err(invalid("invalid base direction", "@direction is \"ltr\" or \"rtl\"")),
    }
}
