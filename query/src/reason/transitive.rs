//! The chains of a transitive property: a breadth-first search from many starts at once.

use std::sync::Arc;

use quadmill_upi::Upi;

use super::distinct::OrderedSet;
use super::links::{self, Ends, Link, Links};
use super::relations::Relations;
use super::schema::DirectedProperty;
use super::stepper::Stepper;
use crate::Result;
use crate::source::Allowed;

/// Starts are searched together until they are expected to find this many links.
const LINKS_AT_ONCE: usize = 1 << 14;
const FIRST_STARTS: usize = 4;
/// How many chains one lookup extends.
const LEVEL: usize = 8192;

impl Relations {
    /// The ends of all chains of steps along a property. Their `via` means nothing.
    pub(super) fn chained(&self, property: DirectedProperty, ends: &Ends) -> Links {
        let width = |end: &Allowed| end.terms().map_or(usize::MAX, <[Upi]>::len);
        if width(&ends.to) < width(&ends.from) {
            let backward = self.chained(property.reversed(), &ends.reversed());
            return links::map(backward, Link::reversed);
        }
        let (this, ends) = (self.clone(), ends.clone());
        links::lazy(move || {
            let budget = &this.stored.budget;
            let mut starts = OrderedSet::new(budget);
            match ends.from.terms() {
                Some(terms) => terms.iter().try_for_each(|term| starts.insert(*term).map(drop))?,
                None => {
                    let below = this.schema().below(property);
                    for link in this.steps(&below, &ends.towards(Allowed::Any)) {
                        starts.insert(link?.from)?;
                    }
                }
            }
            let is_one_graph = this.stored.graphs.one_graph().is_some();
            Ok(Box::new(ChainSearch {
                stepper: this.stepper(property.property, property.is_reversed),
                starts,
                begun: 0,
                latest_starts: 0,
                found: OrderedSet::new(budget),
                given: 0,
                followed: 0,
                goals: ends.to.terms().filter(|_| is_one_graph).map(<[Upi]>::len),
                missing: 0,
                to: ends.to,
            }))
        })
    }
}

struct ChainSearch {
    stepper: Stepper,
    to: Arc<Allowed>,
    starts: OrderedSet<Upi>,
    /// The starts before this one have been searched from.
    begun: usize,
    latest_starts: usize,
    /// What the latest starts have reached.
    found: OrderedSet<Link>,
    given: usize,
    followed: usize,
    /// How many links a start can give at most, if that is known.
    goals: Option<usize>,
    /// How many of those the latest starts have yet to give.
    missing: usize,
}

impl ChainSearch {
    fn begin(&mut self) -> Result<()> {
        let fitting = LINKS_AT_ONCE * self.latest_starts / self.found.items().len().max(1);
        let count = fitting.min(8 * self.latest_starts).clamp(1, LEVEL);
        let count = if self.begun == 0 { FIRST_STARTS } else { count };
        let mut starts =
            Vec::from_iter(self.starts.items()[self.begun..].iter().copied().take(count));
        starts.sort_unstable();
        (self.begun, self.latest_starts) = (self.begun + starts.len(), starts.len());
        self.missing = self.goals.map_or(usize::MAX, |goals| goals * starts.len());
        (self.given, self.followed) = (0, 0);
        self.found.clear();
        self.stepper.step(starts.clone(), |link| {
            if starts.binary_search(&link.from).is_ok() {
                self.found.insert(Link { via: Upi::DEFAULT_GRAPH, ..link })?;
            }
            Ok(())
        })
    }

    fn follow(&mut self) -> Result<()> {
        let mut level =
            Vec::from_iter(self.found.items()[self.followed..].iter().copied().take(LEVEL));
        self.followed += level.len();
        let place = |link: &Link| (link.to, link.graph);
        level.sort_unstable_by_key(|link| (place(link), link.from));
        let mut nodes = Vec::from_iter(level.iter().map(|link| link.to));
        nodes.dedup();
        self.stepper.step(nodes, |step| {
            let start = (step.from, step.graph);
            let chains = &level[level.partition_point(|link| place(link) < start)..];
            let mut chains = chains.iter().take_while(|link| place(link) == start);
            chains.try_for_each(|link| self.found.insert(Link { to: step.to, ..*link }).map(drop))
        })
    }
}

impl Iterator for ChainSearch {
    type Item = Result<Link>;

    fn next(&mut self) -> Option<Result<Link>> {
        loop {
            while let Some(link) = self.found.items().get(self.given) {
                self.given += 1;
                if self.to.contains(link.to) {
                    self.missing -= 1;
                    return Some(Ok(*link));
                }
            }
            let outcome = if self.followed < self.given && self.missing > 0 {
                self.follow()
            } else if self.begun < self.starts.items().len() {
                self.begin()
            } else {
                return None;
            };
            if let Err(error) = outcome {
                return Some(Err(error));
            }
        }
    }
}
