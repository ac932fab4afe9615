//! Everything that the planner may ask of the store: terms, statistics, graphs and searches.

mod dataset;

use std::ops::RangeInclusive;
use std::rc::Rc;

use oxrdf::{NamedNodeRef, TermRef, Variable};
use quadmill_storage::Place;
use quadmill_upi::{Mapped, Upi};
use spargebra::algebra::Expression;

pub(crate) use dataset::Dataset;

use crate::Result;
use crate::expression::{self, Compiled, Evaluation};
use crate::extensions;
use crate::limits::Budget;
use crate::rows::Rows;
use crate::slots::Slot;
use crate::source::{Graphs, Lookup};
use crate::terms::Terms;
use crate::text::{Search, TextSearch};

pub(crate) struct Catalog {
    pub dataset: Dataset,
    terms: Rc<Terms>,
    evaluation: Rc<Evaluation>,
    search: Search,
}

impl Catalog {
    pub fn new(
        dataset: Dataset,
        terms: Rc<Terms>,
        evaluation: Rc<Evaluation>,
        search: Search,
    ) -> Self {
        Self { dataset, terms, evaluation, search }
    }

    pub fn budget(&self) -> &Budget {
        self.terms.budget()
    }

    pub fn intern<'a>(&self, term: impl Into<TermRef<'a>>) -> Result<Upi> {
        self.terms.intern(term)
    }

    pub fn text(&self, term: Upi) -> Result<String> {
        Ok(self.terms.texts(&[term])?.get(0).into())
    }

    pub fn mapped_predicates(&self) -> Vec<Upi> {
        self.terms.source().snapshot().mappings().predicates().collect()
    }

    /// What the mappings make of an object, if they change it.
    pub fn mapped(&self, predicate: Option<Upi>, object: Upi) -> Result<Option<Upi>> {
        let mappings = self.terms.source().snapshot().mappings();
        if mappings.is_empty() {
            return Ok(None);
        }
        let by_predicate = predicate.and_then(|predicate| mappings.of_predicate(predicate));
        match mappings.map(by_predicate, object, self.terms.texts(&[object])?.get(0)) {
            Mapped::To(upi, text) if text.is_empty() => Ok(Some(upi)),
            Mapped::To(_, text) => self.terms.intern_text(&text).map(Some),
            Mapped::Unchanged | Mapped::Misfit(_) => Ok(None),
        }
    }

    pub fn estimate(&self, lookup: &Lookup) -> Result<u64> {
        self.terms.source().estimate(lookup)
    }

    pub fn known_count(&self, lookup: &Lookup) -> Result<Option<u64>> {
        self.terms.source().known_count(lookup)
    }

    /// The terms at `place` in a sample of the matching statements.
    pub fn sample(&self, lookup: &Lookup, place: Place, size: usize) -> Result<Vec<Upi>> {
        let sample = self.terms.source().sample(lookup, size)?;
        Ok(sample.iter().map(|quad| quad[place as usize]).collect())
    }

    /// The terms at `place` in the first batch of matching statements.
    pub fn first_terms(&self, lookup: &Lookup, place: Place) -> Result<Vec<Upi>> {
        let mut batches = self.terms.source().read(lookup, Place::ALL.map(|each| each == place))?;
        let mut first = batches.next().transpose()?.unwrap_or_default();
        Ok(std::mem::take(&mut first.terms[place as usize]))
    }

    pub fn is_transitive(&self, property: Upi) -> bool {
        self.terms.source().is_transitive(property)
    }

    pub fn has_graph(&self, graph: Upi) -> Result<bool> {
        self.terms.source().stored().has_match(&Graphs::One(graph).lookup())
    }

    /// The graphs that `name` stands for, if it is a pseudo-graph.
    pub fn pseudo_graph(&self, name: NamedNodeRef<'_>) -> Result<Option<Graphs>> {
        let meaning = extensions::pseudo_graph(name, self.terms.source())?;
        Ok(meaning.map(|meaning| self.dataset.graphs_of(meaning)))
    }

    pub fn check_graph(&self, name: NamedNodeRef<'_>) -> Result<()> {
        extensions::check_graph(name, self.terms.source())
    }

    pub fn check_predicate(&self, name: NamedNodeRef<'_>) -> Result<()> {
        extensions::check_predicate(name, self.terms.source())
    }

    /// Compiles an expression, which encodes its constants and evaluates its constant parts.
    pub fn compile(
        &self,
        expression: &Expression,
        slot: &mut dyn FnMut(&Variable) -> Slot,
    ) -> Result<Compiled> {
        Compiled::new(expression, slot, &self.evaluation)
    }

    pub fn ranges(&self, condition: &Expression) -> Option<(Variable, Vec<RangeInclusive<Upi>>)> {
        expression::ranges(condition, &self.evaluation)
    }

    /// Runs a search whose arguments are constants. Returns its hits and a description of it.
    pub fn search(&self, search: &TextSearch) -> Result<(Rows, String)> {
        let pattern = search.pattern(&Rows::new(1), &self.terms)?;
        Ok((search.hits(&pattern, &self.search, &self.terms)?, format!("search {pattern}")))
    }
}
