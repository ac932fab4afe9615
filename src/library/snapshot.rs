//! Reading a store as it stood at one moment.

use std::time::{Duration, Instant};

use oxrdf::{GraphName, NamedNode, NamedOrBlankNode, Quad, Term};
use quadmill_database::freetext::{self, Request, Syntax};
use quadmill_database::operations::QueryOptions;
use quadmill_database::{self as database, Database, Role, Statements, ValueSelection};
use quadmill_query::limits::Budget;
use quadmill_query::walk::{self, LiteralFilter};
use quadmill_upi::Upi;

use crate::error::{Result, failed, invalid};
use crate::{
    Answer, GraphSummary, Match, PredicateSummary, Query, Reach, Store, Transaction, rows,
};

/// Which statements to match. A place that is not given matches anything.
#[derive(Clone, Debug, Default)]
pub struct Pattern {
    subject: Option<NamedOrBlankNode>,
    predicate: Option<NamedNode>,
    object: Option<Term>,
    graph: Option<GraphName>,
    text: Option<(Match, String)>,
    language: Option<String>,
    infer: bool,
}

impl Pattern {
    /// Every statement of every graph.
    pub fn any() -> Self {
        Self::default()
    }

    /// Only this subject.
    pub fn subject(self, subject: impl Into<NamedOrBlankNode>) -> Self {
        Self { subject: Some(subject.into()), ..self }
    }

    /// Only this predicate.
    pub fn predicate(self, predicate: impl Into<NamedNode>) -> Self {
        Self { predicate: Some(predicate.into()), ..self }
    }

    /// Only this object.
    pub fn object(self, object: impl Into<Term>) -> Self {
        Self { object: Some(object.into()), ..self }
    }

    /// Only this graph.
    pub fn graph(self, graph: impl Into<GraphName>) -> Self {
        Self { graph: Some(graph.into()), ..self }
    }

    /// Only literals whose text matches in this way. It needs no freetext index.
    pub fn text(self, kind: Match, text: impl Into<String>) -> Self {
        Self { text: Some((kind, text.into())), ..self }
    }

    /// Only literals of this language: `en` takes `en-GB` too, `*` any, and `none` those without.
    pub fn language(self, tag: impl Into<String>) -> Self {
        Self { language: Some(tag.into()), ..self }
    }

    /// Also the statements that follow by RDFS++, after the stored ones.
    pub fn infer(self) -> Self {
        Self { infer: true, ..self }
    }

    fn is_plain(&self) -> bool {
        !self.infer && self.text.is_none() && self.language.is_none()
    }

    pub(crate) fn stored_in(&self, snapshot: &database::Snapshot) -> Result<ValueSelection> {
        let why = "a pattern that infers or matches text cannot delete; remove what it matches";
        self.is_plain().then(|| self.select(snapshot)).ok_or_else(|| invalid(why))
    }

    pub(crate) fn plain_in(&self, snapshot: &database::Snapshot) -> Result<ValueSelection> {
        let why = "a pattern that infers or matches text has no history; give its terms";
        self.is_plain().then(|| self.select(snapshot)).ok_or_else(|| invalid(why))
    }

    fn select(&self, snapshot: &database::Snapshot) -> ValueSelection {
        let encoder = snapshot.encoder();
        let selection = snapshot.select_values(database::Pattern {
            subject: self.subject.as_ref().map(|subject| encoder.encode(subject)),
            predicate: self.predicate.as_ref().map(|predicate| encoder.encode(predicate)),
            object: None,
            graph: self.graph.as_ref().map(|graph| match graph {
                GraphName::NamedNode(name) => encoder.encode(name),
                GraphName::BlankNode(name) => encoder.encode(name),
                GraphName::DefaultGraph => Upi::DEFAULT_GRAPH,
            }),
        });
        match self.object.as_ref().map(|object| encoder.encode_with_text(object)) {
            Some((upi, text)) => selection.with_object(upi, &text),
            None => selection,
        }
    }
}

/// A statement that a search has found.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Hit {
    /// Its object holds the words.
    pub quad: Quad,
    /// By BM25. It is 0 for what a transaction has not committed.
    pub score: f32,
}

/// A store as it stood after one commit. It is cheap to take and to clone.
#[derive(Clone)]
pub struct Snapshot {
    pub(crate) inner: database::Snapshot,
    pub(crate) store: Store,
}

impl Snapshot {
    pub(crate) fn new(store: Store, inner: database::Snapshot) -> Self {
        Self { inner, store }
    }

    fn budget(&self) -> Budget {
        self.store.database().untimed_budget()
    }

    /// The number of the last commit in it.
    pub fn generation(&self) -> u64 {
        self.inner.generation().0
    }

    /// Begins a transaction on it, to commit or to try something out and throw it away.
    pub fn begin(&self) -> Transaction<'static> {
        Transaction::new(self.store.clone(), self.inner.clone())
    }

    /// The statements that match.
    pub fn matching(
        &self,
        pattern: &Pattern,
    ) -> Result<impl Iterator<Item = Result<Quad>> + Send + use<>> {
        let text = pattern.text.as_ref().map(|(kind, text)| (*kind, text.as_str()));
        let filter = text.is_some() || pattern.language.is_some();
        let filter =
            filter.then(|| LiteralFilter::new(text, pattern.language.as_deref())).transpose()?;
        let (selection, snapshot) = (pattern.select(&self.inner), self.clone());
        let budget = pattern.infer.then(|| self.budget());
        let batches = Database::matching(&selection, filter, None, budget.as_ref())?;
        Ok(rows::flatten(batches, move |batch| snapshot.quads(&batch)))
    }

    fn quads(&self, Statements { batch, .. }: &Statements) -> Result<Vec<Quad>> {
        let encoder = self.inner.encoder();
        batch.rows().map(|(_, terms)| rows::quad((batch, terms), &encoder)).collect()
    }

    /// How many statements match.
    pub fn count(&self, pattern: &Pattern) -> Result<u64> {
        match pattern.is_plain() {
            true => Ok(pattern.select(&self.inner).count()?),
            false => self.matching(pattern)?.map(|quad| quad.map(|_| 1)).sum(),
        }
    }

    /// The hits of a freetext search among the [indexed](Store::index_text) literals, best first.
    pub fn search(
        &self,
        expression: &str,
    ) -> Result<impl Iterator<Item = Result<Hit>> + Send + use<>> {
        let request = Request::new(freetext::parse(expression, Syntax::Match).map_err(invalid)?);
        let request = Request { wait: Duration::MAX, ..request };
        let hits = self.store.database().freetext().search(&self.inner, request).map_err(failed)?;
        let snapshot = self.clone();
        Ok(rows::flatten(hits.with_texts().map(|found| found.map_err(failed)), move |found| {
            let quads = snapshot.quads(&found.statements)?.into_iter();
            Ok(quads.zip(found.hits).map(|(quad, hit)| Hit { quad, score: hit.score }).collect())
        }))
    }

    /// Runs a query, on the caller's thread.
    pub fn query(&self, query: impl Into<Query>) -> Result<Answer> {
        let (Query(sparql), database) = (query.into(), self.store.database());
        let budget = database.budget(sparql.timeout, Role::Admin, Instant::now());
        let prepared =
            sparql.prepare(database, self.inner.clone(), budget, &QueryOptions::default())?;
        Answer::of(&prepared, &self.store)
    }

    /// The nodes that a predicate leads to, nearest first, each with its distance.
    pub fn reach(
        &self,
        request: &Reach,
    ) -> Result<impl Iterator<Item = Result<(Term, u64)>> + use<>> {
        Ok(walk::reach(&self.inner, request, &self.budget())?.map(|found| Ok(found?)))
    }

    /// The members of an RDF list or container, in order. A broken or cyclic list is an error.
    pub fn members(&self, node: impl Into<Term>) -> Result<Vec<Term>> {
        walk::members(&self.inner, &node.into(), &self.budget())?
            .map(|member| Ok(member?))
            .collect()
    }

    /// Each graph with its size, content hash and origin. This reads every statement.
    pub fn graphs(&self) -> Result<Vec<GraphSummary>> {
        let mut all = Vec::new();
        walk::graphs(&self.inner, &self.budget(), |graph| {
            all.push(graph);
            Ok(())
        })?;
        Ok(all)
    }

    /// Each predicate with its counts, the most used first.
    pub fn predicates(&self) -> Result<Vec<PredicateSummary>> {
        Ok(walk::predicates(&self.inner, &self.budget())?)
    }
}
