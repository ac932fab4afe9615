//! The statements that follow and are not stored, with their texts, for `get` and the protocols.

use std::sync::Arc;

use hashbrown::{HashMap, HashSet};
use quadmill_storage::{
    Batch, Change, Pattern, Place, Snapshot, StatementId, Statements, ValueSelection,
};
use quadmill_upi::Upi;

use super::Reasoner;
use super::links::Link;
use super::why::Prover;
use crate::Result;
use crate::limits::Budget;
use crate::source::{Inference, Lookup, Source};
use crate::terms::Terms;

const FIRST_ROWS: usize = 64;
const MAX_ROWS: usize = 4096;

/// The statements that `selection` would hold as well if all inferences were stored. Their id is 0.
///
/// A selection that limits the graph is answered from each of its graphs alone. Any other is
/// answered from all graphs together, and what follows is in the default graph.
pub fn inferred(
    selection: &ValueSelection,
    budget: &Budget,
) -> Result<impl Iterator<Item = Result<Statements>> + Send + use<>> {
    let mut source = Source::new(selection.snapshot().clone());
    let (pattern, ranges) = selection.candidates();
    let lookup = ranges.into_iter().fold(Lookup::from(pattern), |lookup, (place, ranges)| {
        match ranges.iter().all(|range| range.start() == range.end()) {
            true => lookup.among(place, ranges.iter().map(|range| *range.start()).collect()),
            false => lookup.within(place, ranges),
        }
    });
    let mut links = None;
    if let Some(reasoner) = Reasoner::of(&source, budget)?.filter(|it| it.affects(&lookup)) {
        links = Some(reasoner.statements(&lookup, false));
        source = source.with_reasoner(Arc::new(reasoner));
    }
    let (selection, budget, mut size) = (selection.clone(), budget.clone(), FIRST_ROWS);
    let mut next = move || {
        while let Some(open) = &mut links {
            let mut found = open.take(size).collect::<Result<Vec<_>>>()?;
            if found.len() < size {
                links = None;
            }
            size = MAX_ROWS.min(4 * size);
            drop_stored(&mut found, &source.stored(), &lookup)?;
            let quads = Vec::from_iter(found.iter().map(|it| [it.from, it.via, it.to, it.graph]));
            let found = selection.keep_matches(with_texts(&quads, &source, &budget)?, usize::MAX);
            if !found.ids.is_empty() {
                return Ok(Some(found));
            }
        }
        Ok(None)
    };
    Ok(std::iter::from_fn(move || next().transpose()))
}

fn drop_stored(links: &mut Vec<Link>, stored: &Source, lookup: &Lookup) -> Result<()> {
    let column = |term: fn(&Link) -> Upi| links.iter().map(term).collect();
    let candidates = (lookup.graphs().among(Place::Subject, column(|link| link.from)))
        .among(Place::Predicate, column(|link| link.via))
        .among(Place::Object, column(|link| link.to));
    let mut new: HashSet<Link> = links.iter().copied().collect();
    for found in stored.read(&candidates, [true, true, true, !lookup.merges_graphs()])? {
        let found = found?;
        for row in 0..found.rows {
            let [from, via, to, graph] =
                found.terms.each_ref().map(|column| column.get(row).copied().unwrap_or_default());
            new.remove(&Link { from, via, to, graph });
        }
    }
    links.retain(|link| new.contains(link));
    Ok(())
}

fn with_texts(quads: &[[Upi; 4]], source: &Source, budget: &Budget) -> Result<Statements> {
    let (mut upis, mut numbers) = (Vec::new(), HashMap::new());
    let mut number = |upi| {
        *numbers.entry(upi).or_insert_with(|| {
            upis.push(upi);
            upis.len() as u32 - 1
        })
    };
    let rows = Vec::from_iter(quads.iter().map(|quad| quad.map(&mut number)));
    let texts = Terms::new(source.clone(), budget.clone()).texts(&upis)?;
    let mut batch = Batch::with_capacity(rows.len(), upis.len(), texts.bytes());
    for (at, upi) in upis.iter().enumerate() {
        batch.push_term(*upi, if upi.has_text() { texts.get(at) } else { "" });
    }
    rows.into_iter().for_each(|row| batch.push(Change::Add, row));
    Ok(Statements { batch, ids: vec![StatementId(0); quads.len()] })
}

/// Finds the stored statements that inferred ones rest on.
pub struct Explainer {
    source: Source,
    prover: Option<Prover>,
    budget: Budget,
}

impl Explainer {
    pub fn new(snapshot: Snapshot, budget: &Budget) -> Result<Self> {
        let source = Source::new(snapshot);
        let prover = Reasoner::of(&source, budget)?.map(Prover::new);
        Ok(Self { source, prover, budget: budget.clone() })
    }

    /// Those of one derivation in `graph`, or in all graphs together. None if it does not follow.
    pub fn of(&self, triple: [Upi; 3], graph: Option<Upi>) -> Result<Statements> {
        let graphs = Lookup::from(Pattern { graph, ..Pattern::default() });
        let quads = self.prover.as_ref().map(|prover| prover.prove(triple, &graphs)).transpose()?;
        let quads = quads.flatten().unwrap_or_default();
        let ids = self
            .source
            .snapshot()
            .ids_of(&quads)?
            .into_iter()
            .map(|id| id.unwrap_or(StatementId(0)));
        Ok(Statements { ids: ids.collect(), ..with_texts(&quads, &self.source, &self.budget)? })
    }
}
