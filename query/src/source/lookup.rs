//! Which statements an operator asks for.

use std::ops::RangeInclusive;

use quadmill_storage::{Pattern, Place};
use quadmill_upi::Upi;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) enum Allowed {
    #[default]
    Any,
    One(Upi),
    /// In ascending order.
    Among(Vec<Upi>),
    Within(Vec<RangeInclusive<Upi>>),
}

impl Allowed {
    pub fn among(mut terms: Vec<Upi>) -> Self {
        terms.dedup();
        terms.sort_unstable();
        terms.dedup();
        match terms[..] {
            [term] => Self::One(term),
            _ => Self::Among(terms),
        }
    }

    /// The terms, if they are listed.
    pub fn terms(&self) -> Option<&[Upi]> {
        match self {
            Self::One(term) => Some(std::slice::from_ref(term)),
            Self::Among(terms) => Some(terms),
            Self::Any | Self::Within(_) => None,
        }
    }

    #[inline]
    pub fn contains(&self, term: Upi) -> bool {
        match self {
            Self::Any => true,
            Self::One(only) => *only == term,
            Self::Among(terms) => terms.binary_search(&term).is_ok(),
            Self::Within(ranges) => ranges.iter().any(|range| range.contains(&term)),
        }
    }
}

/// The terms allowed at each place of a statement. A new restriction on a place replaces the old.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Lookup {
    places: [Allowed; 4],
    /// Whether the listed graphs are reasoned over as one.
    is_merged: bool,
    is_stored_only: bool,
}

impl From<Pattern> for Lookup {
    fn from(Pattern { subject, predicate, object, graph }: Pattern) -> Self {
        let places = [subject, predicate, object, graph];
        Self {
            places: places.map(|term| term.map_or(Allowed::Any, Allowed::One)),
            ..Self::default()
        }
    }
}

impl Lookup {
    pub fn with(self, place: Place, term: Upi) -> Self {
        self.allowing(place, Allowed::One(term))
    }

    pub fn among(self, place: Place, terms: Vec<Upi>) -> Self {
        self.allowing(place, Allowed::among(terms))
    }

    pub fn within(self, place: Place, ranges: Vec<RangeInclusive<Upi>>) -> Self {
        self.allowing(place, Allowed::Within(ranges))
    }

    pub(crate) fn allowing(mut self, place: Place, allowed: Allowed) -> Self {
        self.places[place as usize] = allowed;
        self
    }

    pub(crate) fn allowed(&self, place: Place) -> &Allowed {
        &self.places[place as usize]
    }

    /// Of the terms that a place allows, only those after `term`.
    pub(crate) fn above(self, place: Place, term: Upi) -> Self {
        let least = Upi::from_u128(term.to_u128() + 1);
        let rest = |range: &RangeInclusive<Upi>| least.max(*range.start())..=*range.end();
        match self.places[place as usize].clone() {
            Allowed::Any => self.within(place, vec![least..=Upi::from_u128(u128::MAX)]),
            Allowed::One(only) => self.within(place, vec![rest(&(only..=only))]),
            Allowed::Within(ranges) => self.within(place, ranges.iter().map(rest).collect()),
            Allowed::Among(mut terms) => {
                terms.retain(|each| *each > term);
                self.among(place, terms)
            }
        }
    }

    pub(crate) fn merged(self) -> Self {
        Self { is_merged: true, ..self }
    }

    /// With `true`, nothing is inferred for this lookup.
    pub(crate) fn stored_only(self, is_stored_only: bool) -> Self {
        Self { is_stored_only, ..self }
    }

    pub(crate) fn is_stored_only(&self) -> bool {
        self.is_stored_only
    }

    /// Every statement of the same graphs.
    pub(crate) fn graphs(&self) -> Self {
        let all = Self { is_merged: self.is_merged, ..Self::default() };
        all.allowing(Place::Graph, self.allowed(Place::Graph).clone())
    }

    /// Whether an inference may combine statements of different graphs.
    pub(crate) fn merges_graphs(&self) -> bool {
        self.is_merged || *self.allowed(Place::Graph) == Allowed::Any
    }

    /// The graph of all inferred statements, or `None` if several graphs are reasoned over
    /// separately.
    pub(crate) fn one_graph(&self) -> Option<Upi> {
        match self.allowed(Place::Graph) {
            _ if self.merges_graphs() => Some(Upi::DEFAULT_GRAPH),
            Allowed::One(graph) => Some(*graph),
            _ => None,
        }
    }
}
