//! Which statements a reader wants, and the flavour that finds them fastest.

use std::cmp::Reverse;
use std::ops::RangeInclusive;
use std::sync::Arc;

use quadmill_upi::Upi;

use crate::{Flavour, Flavours, Replaced};

/// The four places of a statement. `as usize` indexes a quad.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Place {
    Subject,
    Predicate,
    Object,
    Graph,
}

impl Place {
    pub const ALL: [Self; 4] = [Self::Subject, Self::Predicate, Self::Object, Self::Graph];
}

/// `None` matches any term. The default matches every statement in every graph.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Pattern {
    pub subject: Option<Upi>,
    pub predicate: Option<Upi>,
    pub object: Option<Upi>,
    pub graph: Option<Upi>,
}

impl From<[Option<Upi>; 4]> for Pattern {
    fn from([subject, predicate, object, graph]: [Option<Upi>; 4]) -> Self {
        Self { subject, predicate, object, graph }
    }
}

/// The terms that one place may hold.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Allowed {
    Any,
    One(Upi),
    /// In rising order.
    Among(Arc<[Upi]>),
    /// In rising order, and apart.
    Within(Arc<[RangeInclusive<Upi>]>),
}

impl Allowed {
    pub fn among(mut terms: Vec<Upi>) -> Self {
        terms.sort_unstable();
        terms.dedup();
        match terms[..] {
            [only] => Self::One(only),
            _ => Self::Among(terms.into()),
        }
    }

    pub fn within(mut ranges: Vec<RangeInclusive<Upi>>) -> Self {
        ranges.retain(|range| !range.is_empty());
        ranges.sort_unstable_by_key(|range| *range.start());
        ranges.dedup_by(|next, kept| {
            let overlaps = next.start() <= kept.end();
            if overlaps {
                *kept = *kept.start()..=*kept.end().max(next.end());
            }
            overlaps
        });
        Self::Within(ranges.into())
    }

    fn contains(&self, term: Upi) -> bool {
        match self {
            Self::Any => true,
            Self::One(only) => *only == term,
            Self::Among(terms) => terms.binary_search(&term).is_ok(),
            Self::Within(ranges) => {
                let at = ranges.partition_point(|range| *range.end() < term);
                ranges.get(at).is_some_and(|range| range.contains(&term))
            }
        }
    }

    /// What both allow.
    pub fn and(self, other: Self) -> Self {
        match (self, other) {
            (Self::Any, other) | (other, Self::Any) => other,
            (Self::One(term), other) | (other, Self::One(term)) => {
                Self::among(Vec::from_iter(other.contains(term).then_some(term)))
            }
            (Self::Among(terms), other) | (other, Self::Among(terms)) => {
                Self::among(terms.iter().copied().filter(|term| other.contains(*term)).collect())
            }
            (Self::Within(ours), Self::Within(theirs)) => {
                let shared = ours.iter().flat_map(|our| {
                    let first = theirs.partition_point(|their| their.end() < our.start());
                    (theirs[first..].iter())
                        .take_while(|their| their.start() <= our.end())
                        .map(|their| *our.start().max(their.start())..=*our.end().min(their.end()))
                });
                Self::within(shared.collect())
            }
        }
    }
}

/// What each place may hold.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Filter(pub [Allowed; 4]);

impl From<Pattern> for Filter {
    fn from(Pattern { subject, predicate, object, graph }: Pattern) -> Self {
        Self(
            [subject, predicate, object, graph].map(|term| term.map_or(Allowed::Any, Allowed::One)),
        )
    }
}

impl Filter {
    /// The statements of these graphs, or of all.
    pub fn in_graphs(graphs: Option<Vec<Upi>>) -> Self {
        Self([
            Allowed::Any,
            Allowed::Any,
            Allowed::Any,
            graphs.map_or(Allowed::Any, Allowed::among),
        ])
    }

    /// The statements of these graphs, and perhaps of the default graph.
    pub fn of_replaced(replaced: &Replaced) -> Self {
        Self::in_graphs((!replaced.all_named_graphs).then(|| replaced.graphs.clone()))
    }

    pub fn matches(&self, quad: [Upi; 4]) -> bool {
        self.0.iter().zip(quad).all(|(allowed, term)| allowed.contains(term))
    }

    /// The memory of its lists and ranges.
    pub fn list_bytes(&self) -> usize {
        let bytes = self.0.iter().map(|allowed| match allowed {
            Allowed::Any | Allowed::One(_) => 0,
            Allowed::Among(terms) => size_of_val(&**terms),
            Allowed::Within(ranges) => size_of_val(&**ranges),
        });
        bytes.sum()
    }

    /// The flavour whose leading columns narrow the search most; `spogi` if none helps.
    pub fn best_flavour(&self, available: Flavours) -> Flavour {
        // When a flavour is missing, a subject or an object narrows more than the other two.
        const SELECTIVITY: [u32; 4] = [8, 1, 4, 2];
        let score = |flavour: &Flavour| {
            let places = flavour.places();
            let mut narrowing = 0;
            for place in places {
                match self.0[place] {
                    Allowed::Any => break,
                    Allowed::One(_) | Allowed::Among(_) => narrowing += 2 * SELECTIVITY[place],
                    Allowed::Within(_) => {
                        narrowing += SELECTIVITY[place];
                        break;
                    }
                }
            }
            // Behind single terms, the rows of many keys share few pages.
            let is_single = |place: &&usize| matches!(self.0[**place], Allowed::One(_));
            (narrowing, places.iter().take_while(is_single).count())
        };
        let candidates = available.without(Flavour::Ispog).iter();
        candidates.min_by_key(|flavour| Reverse(score(flavour))).unwrap_or(Flavour::Spogi)
    }
}
