//! The operations of an update, each as the rows that it writes.

use std::cell::RefCell;

use oxrdf::{BlankNode, Term, TermRef};
use quadmill_storage::{Batch, Change, Pattern, Place, Replaced, Snapshot, Store};
use quadmill_upi::{BlankNodes, Upi, canonical};
use spargebra::algebra::{GraphPattern, GraphTarget, QueryDataset};
use spargebra::term::{GraphName, GroundQuad, GroundQuadPattern, Quad, QuadPattern};

use super::changes::{Changes, Sink};
use super::load::Loaded;
use super::spool::Spool;
use super::template::Template;
use super::transfer::Transfer;
use crate::limits::Budget;
use crate::{Environment, Graphs, Result};

pub(super) enum Step<'a> {
    InsertData(&'a [Quad]),
    DeleteData(&'a [GroundQuad]),
    Load(Loaded),
    Clear(&'a GraphTarget),
    Transfer(Transfer<'a>),
    Modify(Modify<'a>),
}

pub(super) struct Modify<'a> {
    pub delete: &'a [GroundQuadPattern],
    pub insert: &'a [QuadPattern],
    pub using: Option<&'a QueryDataset>,
    pub pattern: &'a GraphPattern,
    pub base: Option<&'a oxiri::Iri<String>>,
}

impl Step<'_> {
    /// Whether it writes the same rows whatever the store holds.
    pub fn is_blind(&self) -> bool {
        matches!(self, Self::InsertData(_) | Self::DeleteData(_) | Self::Load(_))
    }

    /// Whether it may delete statements for which it names no graph.
    pub fn has_written_deletes(&self) -> bool {
        matches!(self, Self::DeleteData(_) | Self::Modify(_))
    }

    /// Hands the rows to `sink`, and adds the graphs that it clears to `replaced`. The environment
    /// holds the store as the earlier steps left it.
    pub fn run(
        &self,
        store: &Store,
        environment: Environment,
        replaced: &mut Replaced,
        sink: Sink<'_>,
    ) -> Result<()> {
        let (snapshot, budget) = (environment.source.snapshot(), &environment.budget);
        match self {
            Self::InsertData(quads) => {
                let quads = quads.iter().cloned().map(|quad| {
                    ([quad.subject.into(), quad.predicate.into(), quad.object], quad.graph_name)
                });
                data(quads, snapshot, Changes::new(Change::Add, sink))
            }
            Self::DeleteData(quads) => {
                let quads = quads.iter().cloned().map(|quad| {
                    let triple = [quad.subject.into(), quad.predicate.into(), quad.object.into()];
                    (triple, quad.graph_name)
                });
                data(quads, snapshot, Changes::new(Change::Delete, sink))
            }
            Self::Load(loaded) => sink(loaded.batch.clone()),
            Self::Clear(target) => clear(target, snapshot, budget, replaced, sink),
            Self::Transfer(transfer) => transfer.run(&environment, replaced, sink),
            Self::Modify(modify) => modify.run(store, environment, sink),
        }
    }
}

fn data(
    quads: impl Iterator<Item = ([Term; 3], GraphName)>,
    snapshot: &Snapshot,
    mut changes: Changes<'_>,
) -> Result<()> {
    let encoder = snapshot.encoder();
    // The random label makes the blank nodes new each time that the request is sent.
    let scope = encoder.scope(&[b"update", BlankNode::default().as_str().as_bytes()]);
    let encode = |term: TermRef<'_>| {
        let mut text = String::new();
        canonical::push_term(&mut text, term, BlankNodes::Scoped(&|_| Some(scope)));
        (encoder.encode_text(&text), text)
    };
    for (triple, graph) in quads {
        let [s, p, o] = triple.each_ref().map(|term| encode(term.as_ref()));
        let graph = match &graph {
            GraphName::NamedNode(iri) => encode(iri.into()),
            GraphName::DefaultGraph => (Upi::DEFAULT_GRAPH, String::new()),
        };
        changes.push([&s, &p, &o, &graph].map(|(upi, text)| (*upi, text.as_str())))?;
    }
    changes.finish()
}

pub(super) fn clear(
    target: &GraphTarget,
    snapshot: &Snapshot,
    budget: &Budget,
    replaced: &mut Replaced,
    sink: Sink<'_>,
) -> Result<()> {
    let graph = match target {
        GraphTarget::NamedNode(iri) => Some(snapshot.encoder().encode(iri)),
        GraphTarget::DefaultGraph => Some(Upi::DEFAULT_GRAPH),
        GraphTarget::NamedGraphs | GraphTarget::AllGraphs => None,
    };
    let pattern = Pattern { graph, ..Pattern::default() };
    let mut selection = snapshot.select(pattern);
    let mut cleared = Replaced::of(graph.map(|graph| vec![graph]));
    if *target == GraphTarget::NamedGraphs {
        selection = selection.within(Place::Graph, vec![Graphs::NAMED]);
        cleared.graphs.clear();
    }
    replaced.extend(cleared);
    selection.deletes()?.try_for_each(|batch| {
        budget.check()?;
        sink(batch?)
    })
}

impl Modify<'_> {
    fn run(&self, store: &Store, environment: Environment, sink: Sink<'_>) -> Result<()> {
        let budget = environment.budget.clone();
        let mut solutions = crate::select(self.pattern, self.using, self.base, environment)?;
        let delete = Template::of_deletes(self.delete, solutions.variables(), solutions.terms());
        let insert = Template::of_inserts(self.insert, solutions.variables(), solutions.terms());
        if self.delete.is_empty() {
            let mut adds = Changes::new(Change::Add, sink);
            while let Some(page) = solutions.next() {
                insert.fill(&page?, solutions.terms(), |statement| adds.push(statement))?;
            }
            return adds.finish();
        }

        // A later solution must not delete what an earlier one inserts.
        let mut waiting = Spool::new(store.path(), &budget)?;
        // A bound object deletes exactly itself. Only a written one takes its mapped form along.
        let [bound, written] = delete.split_by_object();
        let shared = RefCell::new(&mut *sink);
        let mut as_stored = |batch: Batch| (shared.borrow_mut())(batch.into_deletes());
        let mut as_written = |batch: Batch| (shared.borrow_mut())(batch);
        let mut exact = Changes::new(Change::Delete, &mut as_stored);
        let mut deletes = Changes::new(Change::Delete, &mut as_written);
        while let Some(page) = solutions.next().transpose()? {
            bound.fill(&page, solutions.terms(), |statement| exact.push(statement))?;
            written.fill(&page, solutions.terms(), |statement| deletes.push(statement))?;
            insert.fill(&page, solutions.terms(), |statement| waiting.push(statement))?;
        }
        drop(solutions);
        exact.finish()?;
        deletes.finish()?;
        let mut adds = Changes::new(Change::Add, sink);
        waiting.drain(|statement| adds.push(statement))?;
        adds.finish()
    }
}
