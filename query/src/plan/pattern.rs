//! The patterns that read statements, with their constants as UPIs.

use std::ops::RangeInclusive;

use quadmill_storage::Place;
use quadmill_upi::Upi;

use super::Automaton;
use crate::slots::{Operand, Slot};
use crate::source::{Graphs, Lookup};

/// UPI ranges that hold every term that can pass a filter.
pub(crate) type Ranges = Vec<RangeInclusive<Upi>>;

/// Where a pattern is matched.
#[derive(Clone, Debug)]
pub(crate) struct ActiveGraph {
    pub graphs: Graphs,
    /// Inside `GRAPH ?g`: the slot that says which of them.
    pub slot: Option<Slot>,
}

#[derive(Clone, Debug)]
pub(crate) struct Triple {
    pub terms: [Operand; 3],
    pub graph: ActiveGraph,
    /// The predicates of a negated property set.
    pub excluded: Vec<Upi>,
    pub ranges: [Option<Ranges>; 3],
    /// Whether it matches no inferred statement, even in a query that infers.
    pub is_stored_only: bool,
}

impl Triple {
    pub fn new(terms: [Operand; 3], graph: ActiveGraph) -> Self {
        Self {
            terms,
            graph,
            excluded: Vec::new(),
            ranges: Default::default(),
            is_stored_only: false,
        }
    }

    /// The places that hold a variable. One variable may stand at several.
    pub fn variables(&self) -> impl Iterator<Item = (Place, Slot)> + use<> {
        let [subject, predicate, object] = self.terms.map(Operand::slot);
        let slots = [subject, predicate, object, self.graph.slot];
        Place::ALL.into_iter().zip(slots).filter_map(|(place, slot)| Some((place, slot?)))
    }

    pub fn slots(&self) -> impl Iterator<Item = Slot> + use<> {
        self.variables().map(|(_, slot)| slot)
    }

    /// The statements that match while no variable is bound, and perhaps some more.
    pub fn lookup(&self) -> Lookup {
        let places = Place::ALL.into_iter().zip(self.terms).zip(&self.ranges);
        let all = self.graph.graphs.lookup().stored_only(self.is_stored_only);
        places.fold(all, |lookup, ((place, term), ranges)| match (term, ranges) {
            (Operand::Constant(term), _) => lookup.with(place, term),
            (_, Some(ranges)) => lookup.within(place, ranges.clone()),
            _ => lookup,
        })
    }

    /// Whether each statement of [`Triple::lookup`] is one solution.
    pub fn is_plain(&self) -> bool {
        let is_repeated = |slot| self.slots().filter(|other| *other == slot).count() > 1;
        self.excluded.is_empty() && !self.graph.graphs.is_merged() && !self.slots().any(is_repeated)
    }

    /// Leaves out the statements that bind `slot` to a term outside the ranges.
    pub fn narrow(&mut self, slot: Slot, ranges: &Ranges) {
        for (term, known) in self.terms.iter().zip(&mut self.ranges) {
            if term.slot() == Some(slot) {
                *known = Some(
                    known.take().map_or_else(|| ranges.clone(), |known| shared(known, ranges)),
                );
            }
        }
    }
}

fn shared(ours: Ranges, theirs: &Ranges) -> Ranges {
    // Either list alone is correct, only wider, and intersecting two long ones costs too much.
    const MAX_PAIRS: usize = 1 << 16;
    if ours.len() * theirs.len() > MAX_PAIRS {
        return ours;
    }
    let pairs = ours.iter().flat_map(|our| theirs.iter().map(move |their| (our, their)));
    let overlaps =
        pairs.map(|(our, their)| *our.start().max(their.start())..=*our.end().min(their.end()));
    overlaps.filter(|range| !range.is_empty()).collect()
}

/// A path with `*`, `+` or `?` outermost, which gives each pair of ends once.
pub(crate) struct Path {
    /// The subject and the object.
    pub ends: [Operand; 2],
    /// For a walk from the subject, and for one from the object.
    pub automata: [Automaton; 2],
    pub graph: ActiveGraph,
    pub text: String,
}

impl Path {
    pub fn slots(&self) -> impl Iterator<Item = Slot> + use<> {
        self.ends.map(Operand::slot).into_iter().chain([self.graph.slot]).flatten()
    }
}

/// Ties a triple term to its subject, predicate and object.
#[derive(Clone, Copy)]
pub(crate) struct TripleTerm {
    pub whole: Slot,
    pub parts: [Operand; 3],
    /// Whether it is nested in another triple term, which then needs its text.
    pub is_inner: bool,
}

impl TripleTerm {
    pub fn part_slots(&self) -> impl Iterator<Item = Slot> + use<> {
        self.parts.into_iter().filter_map(Operand::slot)
    }

    pub fn slots(&self) -> impl Iterator<Item = Slot> + use<> {
        self.part_slots().chain([self.whole])
    }
}
