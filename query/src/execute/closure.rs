//! A breadth-first search along a path, from many starts at once.
//!
//! A whole level is looked up together, and each start reaches each node once, so cycles end and
//! the length of a chain costs no stack.

use quadmill_storage::Place;
use quadmill_upi::Upi;

use super::keys::KeySet;
use crate::Result;
use crate::plan::{Automaton, State};
use crate::rows::{BATCH_ROWS, from_number, to_number};
use crate::source::Lookup;
use crate::terms::Terms;

pub(super) struct Closure {
    starts: Vec<Upi>,
    /// The visits in order of discovery. Each is a node and a number that packs a state and a
    /// start.
    visited: KeySet,
    /// The visits before this one have been followed.
    followed: usize,
    /// The pairs returned so far. Needed only if a walk can end in several states.
    given: Option<KeySet>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Visit {
    state: State,
    node: Upi,
    start: u32,
}

fn mark(state: State, start: u32) -> Upi {
    from_number((state as usize) << 32 | start as usize)
}

impl Closure {
    pub fn new(starts: Vec<Upi>, automaton: &Automaton, terms: &Terms) -> Result<Self> {
        let mut visited = KeySet::new(2, terms.budget());
        let marks: Vec<Upi> =
            (0..starts.len() as u32).map(|start| mark(Automaton::START, start)).collect();
        visited.number(&[&starts, &marks], starts.len())?;
        let given = (!automaton.has_one_last_state()).then(|| KeySet::new(2, terms.budget()));
        Ok(Self { starts, visited, followed: 0, given })
    }

    /// How many visits each start has made on average.
    pub fn reach(&self) -> usize {
        self.visited.len() / self.starts.len().max(1)
    }

    /// The next batch of pairs, as a column of starts and a column of ends. `None` after the last.
    pub fn next(
        &mut self,
        automaton: &Automaton,
        graph: &Lookup,
        terms: &Terms,
    ) -> Result<Option<[Vec<Upi>; 2]>> {
        let numbers = self.followed..self.visited.len().min(self.followed + BATCH_ROWS);
        if numbers.is_empty() {
            return Ok(None);
        }
        self.followed = numbers.end;
        let mut visits = Vec::from_iter(numbers.map(|number| {
            let (node, mark) =
                (self.visited.key(number)[0], to_number(self.visited.key(number)[1]));
            Visit { state: (mark >> 32) as State, node, start: mark as u32 }
        }));
        visits.sort_unstable();
        let (mut starts, mut ends) = (Vec::new(), Vec::new());
        for visits in visits.chunk_by(|a, b| a.state == b.state) {
            let (edges, may_end) = automaton.exits(visits[0].state);
            let nodes = || visits.iter().map(|visit| visit.node);
            if may_end {
                starts.extend(visits.iter().map(|visit| self.starts[visit.start as usize]));
                ends.extend(nodes());
            }
            for edge in edges {
                terms.budget().check()?;
                let lookup = edge.narrow(graph.clone()).among(edge.from, nodes().collect());
                let has_excluded = !edge.excluded.is_empty();
                for found in terms.source().read(&lookup, [true, has_excluded, true, false])? {
                    let found = found?;
                    let column = |place: Place| &found.terms[place as usize];
                    let is_allowed = |row: &usize| {
                        !has_excluded || !edge.excluded.contains(&column(Place::Predicate)[*row])
                    };
                    let steps = (0..found.rows).filter(is_allowed);
                    let steps = steps.map(|row| (column(edge.from)[row], column(edge.to)[row]));
                    self.follow(visits, steps, edge.target, terms)?;
                }
            }
        }
        if let Some(given) = &mut self.given {
            let is_new = given.mark_new(&[&starts, &ends], starts.len())?;
            for column in [&mut starts, &mut ends] {
                let mut is_new = is_new.iter();
                column.retain(|_| is_new.next() == Some(&true));
            }
        }
        Ok(Some([starts, ends]))
    }

    /// Applies each step to all `visits` that are at its start node. `visits` is sorted.
    fn follow(
        &mut self,
        visits: &[Visit],
        steps: impl Iterator<Item = (Upi, Upi)>,
        target: State,
        terms: &Terms,
    ) -> Result<()> {
        let (mut nodes, mut marks) = (Vec::new(), Vec::new());
        let mut steps = steps.peekable();
        while let Some((from, to)) = steps.next() {
            let first = visits.partition_point(|visit| visit.node < from);
            for visit in visits[first..].iter().take_while(|visit| visit.node == from) {
                nodes.push(to);
                marks.push(mark(target, visit.start));
            }
            if nodes.len() >= BATCH_ROWS || steps.peek().is_none() {
                terms.budget().check()?;
                self.visited.number(&[&nodes, &marks], nodes.len())?;
                nodes.clear();
                marks.clear();
            }
        }
        Ok(())
    }
}
