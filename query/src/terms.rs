//! The terms of one query, and their texts.
//!
//! A term that a query computes gets the UPI that the store would give it, so it joins with stored
//! terms. Its text is kept here and is never written to the store.

use std::cell::{Cell, OnceCell, RefCell};
use std::ops::Range;

use hashbrown::HashMap;
use oxrdf::{BlankNodeRef, Term, TermRef};
use quadmill_upi::{BlankNodes, DecodeError, Encoder, Scope, Upi, canonical};

use crate::limits::{Budget, Reservation};
use crate::rows::UNBOUND;
use crate::source::Source;
use crate::{Error, Result};

/// What a map entry and its allocation take beside the text.
const ENTRY_BYTES: usize = 64;

/// How many steps of a plan can each keep temporary terms for their current batch.
pub(crate) const TEMPORARY_LEVELS: usize = 3;

/// The algebra has no constant for a blank node, so a bound one is written as an IRI with this
/// prefix. A query's text cannot contain such an IRI.
pub(crate) const BLANK_NODE_PREFIX: &str = "_:";

/// Turns an IRI with [`BLANK_NODE_PREFIX`] back into its blank node.
pub(crate) fn restore_blank_node(term: TermRef<'_>) -> TermRef<'_> {
    let TermRef::NamedNode(iri) = term else { return term };
    iri.as_str()
        .strip_prefix(BLANK_NODE_PREFIX)
        .map_or(term, |label| BlankNodeRef::new_unchecked(label).into())
}

struct ComputedTerms {
    texts: HashMap<Upi, Box<str>>,
    memory: Reservation,
}

impl ComputedTerms {
    fn insert(&mut self, upi: Upi, text: &str) -> Result<()> {
        if !self.texts.contains_key(&upi) {
            self.memory.grow(text.len() + ENTRY_BYTES)?;
            self.texts.insert(upi, text.into());
        }
        Ok(())
    }
}

pub struct Terms {
    source: Source,
    encoder: Encoder,
    budget: Budget,
    /// Level 0 holds the terms that last as long as the query. Each further level holds the
    /// temporary terms of one output batch, so that a long answer needs little memory.
    computed: RefCell<[ComputedTerms; 1 + TEMPORARY_LEVELS]>,
    /// The level to which new terms are added.
    current_level: Cell<usize>,
    scope: OnceCell<Scope>,
    blank_nodes: Cell<u64>,
    solutions: Cell<u64>,
}

impl Terms {
    pub fn new(source: Source, budget: Budget) -> Self {
        let computed = |_| ComputedTerms { texts: HashMap::new(), memory: budget.reserve() };
        Self {
            encoder: source.snapshot().encoder(),
            source,
            computed: RefCell::new(std::array::from_fn(computed)),
            budget,
            current_level: Cell::new(0),
            scope: OnceCell::new(),
            blank_nodes: Cell::new(0),
            solutions: Cell::new(0),
        }
    }

    pub fn source(&self) -> &Source {
        &self.source
    }

    pub fn budget(&self) -> &Budget {
        &self.budget
    }

    pub fn encoder(&self) -> &Encoder {
        &self.encoder
    }

    pub fn intern<'a>(&self, term: impl Into<TermRef<'a>>) -> Result<Upi> {
        let mut text = String::new();
        let term = restore_blank_node(term.into());
        canonical::push_term(&mut text, term, BlankNodes::StoreWide);
        self.intern_text(&text)
    }

    /// `text` is a term in canonical N-Triples.
    pub fn intern_text(&self, text: &str) -> Result<Upi> {
        let upi = self.encoder.encode_text(text);
        if upi.has_text() {
            self.computed.borrow_mut()[self.current_level.get()].insert(upi, text)?;
        }
        Ok(upi)
    }

    /// The terms that `work` computes are kept only until `level` is cleared.
    pub(crate) fn with_temporary<T>(&self, level: usize, work: impl FnOnce() -> T) -> T {
        let before = self.current_level.replace(1 + level);
        let result = work();
        self.current_level.set(before);
        result
    }

    pub(crate) fn clear_temporary(&self, level: usize) -> Result<()> {
        let computed = &mut self.computed.borrow_mut()[1 + level];
        computed.texts.clear();
        computed.memory.resize(0)
    }

    /// Keeps these terms until the query ends, even if they were temporary.
    pub(crate) fn make_permanent(&self, upis: &[Upi]) -> Result<()> {
        let [permanent, temporary @ ..] = &mut *self.computed.borrow_mut();
        for level in temporary.iter().filter(|level| !level.texts.is_empty()) {
            let mut found = upis.iter().filter_map(|upi| level.texts.get_key_value(upi));
            found.try_for_each(|(upi, text)| permanent.insert(*upi, text))?;
        }
        Ok(())
    }

    pub fn boolean(&self, value: bool) -> Upi {
        Upi::from(value)
    }

    /// A blank node that no store and no other query has.
    pub fn fresh_blank_node(&self) -> Upi {
        let scope = self.scope.get_or_init(|| {
            let mut seed = [0; 16];
            if getrandom::fill(&mut seed).is_err() {
                fastrand::fill(&mut seed);
            }
            Scope::from_bytes(seed)
        });
        scope.node(&self.blank_nodes.replace(self.blank_nodes.get() + 1).to_le_bytes())
    }

    /// The first of `count` new numbers, by which `BNODE` tells solutions apart. Never 0.
    pub(crate) fn number_solutions(&self, count: usize) -> u64 {
        self.solutions.replace(self.solutions.get() + count as u64) + 1
    }

    /// The canonical N-Triples of any terms. The stored ones are fetched together.
    pub fn texts(&self, upis: &[Upi]) -> Result<Texts> {
        self.budget.check()?;
        self.texts_ignoring_deadline(upis)
    }

    /// For explaining a query that has passed its time limit.
    pub(crate) fn texts_ignoring_deadline(&self, upis: &[Upi]) -> Result<Texts> {
        let mut texts = Texts {
            spans: vec![0..0; upis.len()],
            text: String::new(),
            memory: self.budget.reserve(),
        };
        let computed = self.computed.borrow();
        let mut firsts: HashMap<Upi, usize> = HashMap::new();
        let (mut stored, mut stored_at, mut repeats) = (Vec::new(), Vec::new(), Vec::new());
        let mut inline = Vec::new();
        for (at, &upi) in upis.iter().enumerate().filter(|(_, upi)| **upi != UNBOUND) {
            let first = match at.checked_sub(1) {
                Some(last) if upis[last] == upi => last,
                _ if upi.has_text() => *firsts.entry(upi).or_insert(at),
                _ => at,
            };
            if first != at {
                repeats.push((at, first));
            } else if !upi.has_text() {
                inline.clear();
                self.encoder.write_term(upi, "", &mut inline)?;
                texts.put(at, str::from_utf8(&inline).map_err(|_| DecodeError::Malformed(upi))?)?;
            } else if let Some(text) = computed.iter().find_map(|computed| computed.texts.get(&upi))
            {
                texts.put(at, text)?;
            } else if let Some(text) = self.source.inferred_text(upi) {
                texts.put(at, text)?;
            } else {
                stored.push(upi);
                stored_at.push(at);
            }
        }
        self.fetch(&stored, &stored_at, &mut texts)?;
        for (at, first) in repeats {
            texts.spans[at] = texts.spans[first].clone();
        }
        Ok(texts)
    }

    fn fetch(&self, upis: &[Upi], indexes: &[usize], texts: &mut Texts) -> Result<()> {
        if upis.is_empty() {
            return Ok(());
        }
        let mut outcome = Ok(());
        self.source.snapshot().texts(upis, |index, text| {
            if outcome.is_ok() {
                outcome = texts.put(indexes[index], text);
            }
        })?;
        outcome?;
        match indexes.iter().position(|at| texts.spans[*at].is_empty()) {
            Some(index) => Err(Error::Decode(DecodeError::MissingText(upis[index]))),
            None => Ok(()),
        }
    }

    /// One term. For many, [`Terms::texts`] is far cheaper.
    pub fn term(&self, upi: Upi) -> Result<Term> {
        self.parse(self.texts(&[upi])?.get(0))
    }

    /// Parses a term in canonical N-Triples.
    pub fn parse(&self, text: &str) -> Result<Term> {
        quadmill_upi::parse_term(text)
            .ok_or_else(|| crate::Error::Internal("a term is malformed".into()))
    }
}

/// Texts in the order in which their UPIs were given.
pub struct Texts {
    spans: Vec<Range<usize>>,
    text: String,
    memory: Reservation,
}

impl Texts {
    /// Empty for an unbound value.
    #[inline]
    pub fn get(&self, index: usize) -> &str {
        &self.text[self.spans[index].clone()]
    }

    pub fn len(&self) -> usize {
        self.spans.len()
    }

    pub fn is_empty(&self) -> bool {
        self.spans.is_empty()
    }

    /// The length of all distinct texts together.
    pub fn bytes(&self) -> usize {
        self.text.len()
    }

    #[inline]
    fn put(&mut self, index: usize, text: &str) -> Result<()> {
        let span = self.text.len()..self.text.len() + text.len();
        if span.end > self.text.capacity() {
            let capacity = span.end.max(2 * span.start).max(1024);
            self.memory.resize(capacity)?;
            self.text.reserve_exact(capacity - span.start);
        }
        self.text.push_str(text);
        self.spans[index] = span;
        Ok(())
    }
}
