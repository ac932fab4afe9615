//! Finds the least of several sorted sources' heads, in a tree of losers.
//!
//! Merged terms are hashes, so a heap would mispredict a branch on every level. This has none.

use std::hint::select_unpredictable;

/// Heads are in the order of their key, then of their id, and then of their source.
#[derive(Clone, Copy)]
pub(super) struct Head {
    pub key: u128,
    id_and_source: u64,
}

impl Head {
    const ENDED: Self = Self { key: u128::MAX, id_and_source: u64::MAX };

    #[inline]
    pub fn new(key: u128, id: u32, source: usize) -> Self {
        Self { key, id_and_source: u64::from(id) << 32 | source as u64 }
    }

    #[inline]
    pub fn source(self) -> usize {
        self.id_and_source as u32 as usize
    }

    #[inline]
    fn precedes(self, other: Self) -> bool {
        (self.key < other.key)
            | (self.key == other.key) & (self.id_and_source < other.id_and_source)
    }

    /// The winner and the loser.
    #[inline]
    fn against(self, other: Self) -> (Self, Self) {
        let wins = self.precedes(other);
        let pick = |ours: Self, theirs: Self| Self {
            key: select_unpredictable(wins, ours.key, theirs.key),
            id_and_source: select_unpredictable(wins, ours.id_and_source, theirs.id_and_source),
        };
        (pick(self, other), pick(other, self))
    }
}

/// The winner, and then the loser of each match. Source `n` enters below place `(len + n) / 2`.
pub(super) struct LoserTree(Vec<Head>);

impl LoserTree {
    /// `heads` has the first of each source, in the order of their numbers.
    pub fn new(heads: Vec<Option<Head>>) -> Self {
        let sources = heads.len().max(1);
        let (mut winners, mut losers) =
            (vec![Head::ENDED; 2 * sources], vec![Head::ENDED; sources]);
        for head in heads.into_iter().flatten() {
            winners[sources + head.source()] = head;
        }
        for place in (1..sources).rev() {
            (winners[place], losers[place]) = winners[2 * place].against(winners[2 * place + 1]);
        }
        losers[0] = winners[1];
        Self(losers)
    }

    #[inline]
    pub fn least(&self) -> Option<Head> {
        Some(self.0[0]).filter(|head| head.id_and_source != Head::ENDED.id_and_source)
    }

    /// Replaces the least by the next of its source.
    #[inline]
    pub fn advance(&mut self, next: Option<Head>) {
        let mut place = (self.0.len() + self.0[0].source()) / 2;
        let mut winner = next.unwrap_or(Head::ENDED);
        while place > 0 {
            (winner, self.0[place]) = winner.against(self.0[place]);
            place /= 2;
        }
        self.0[0] = winner;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_number_of_sources_come_out_in_order() {
        let mut random = fastrand::Rng::with_seed(1);
        for count in 0..50 {
            let mut sources = vec![Vec::new(); count];
            let mut expected = Vec::new();
            for _ in 0..count * 3 {
                expected.push((
                    u128::MAX - random.u128(..9),
                    random.u32(..3),
                    random.usize(..count),
                ));
            }
            expected.sort();
            for (key, id, source) in expected.iter().rev() {
                sources[*source].push(Head::new(*key, *id, *source));
            }
            let mut tree = LoserTree::new(sources.iter_mut().map(Vec::pop).collect());
            let mut merged = Vec::new();
            while let Some(head) = tree.least() {
                merged.push((head.key, (head.id_and_source >> 32) as u32, head.source()));
                tree.advance(sources[head.source()].pop());
            }
            assert_eq!(merged, expected);
        }
    }
}
