//! Which classes or properties imply which.
//!
//! Only direct edges are kept and each walk is a loop, so a deep hierarchy costs neither quadratic
//! memory nor stack.

use std::hash::Hash;

use hashbrown::{HashMap, HashSet};

/// Pairs in ascending order, for looking up by their first part.
pub(super) struct Pairs<A, B>(Vec<(A, B)>);

impl<A: Copy + Ord, B: Copy + Ord> Pairs<A, B> {
    pub fn of(&self, first: A) -> impl Iterator<Item = B> + '_ {
        let start = self.0.partition_point(|pair| pair.0 < first);
        self.0[start..].iter().take_while(move |pair| pair.0 == first).map(|pair| pair.1)
    }

    pub fn all(&self) -> &[(A, B)] {
        &self.0
    }

    pub fn reversed(&self) -> Pairs<B, A> {
        self.0.iter().map(|(first, second)| (*second, *first)).collect()
    }
}

impl<A: Ord, B: Ord> FromIterator<(A, B)> for Pairs<A, B> {
    fn from_iter<I: IntoIterator<Item = (A, B)>>(pairs: I) -> Self {
        let mut pairs = Vec::from_iter(pairs);
        pairs.sort_unstable();
        pairs.dedup();
        Self(pairs)
    }
}

impl<T: Copy + Ord + Hash> Pairs<T, T> {
    /// The starts and all that they lead to, nearest first.
    pub fn reach(&self, starts: impl IntoIterator<Item = T>) -> Vec<T> {
        let mut seen = HashSet::new();
        let mut found = Vec::from_iter(starts.into_iter().filter(|start| seen.insert(*start)));
        let mut next = 0;
        while let Some(&node) = found.get(next) {
            found.extend(self.of(node).filter(|other| seen.insert(*other)));
            next += 1;
        }
        found
    }

    /// The edges of a shortest way, if there is one.
    pub fn shortest_path(&self, start: T, goal: T) -> Option<Vec<(T, T)>> {
        let (mut before, mut open) = (HashMap::<_, _>::from([(start, start)]), vec![start]);
        let mut next = 0;
        while !before.contains_key(&goal) {
            let node = *open.get(next)?;
            open.extend(self.of(node).filter(|other| before.try_insert(*other, node).is_ok()));
            next += 1;
        }
        let (mut shortest_path, mut node) = (Vec::new(), goal);
        while node != start {
            shortest_path.push((before[&node], node));
            node = before[&node];
        }
        shortest_path.reverse();
        Some(shortest_path)
    }
}

pub(super) struct Hierarchy<T> {
    /// From each to those that it implies.
    pub up: Pairs<T, T>,
    pub down: Pairs<T, T>,
}

impl<T: Copy + Ord> FromIterator<(T, T)> for Hierarchy<T> {
    fn from_iter<I: IntoIterator<Item = (T, T)>>(edges: I) -> Self {
        let up = Pairs::from_iter(edges);
        Self { down: up.reversed(), up }
    }
}
