//! Divides the rows of a [`Write`](super::Write) among the writes that they came from.

use std::sync::{Arc, OnceLock};

use crate::commit::Commit;
use crate::origin::{Effects, Share, to_json};
use crate::{Origin, Replaced};

#[derive(Default)]
pub(crate) struct Attribution {
    /// In the order of their rows, each with the number of those. A queued write has at least one.
    pub origins: Vec<(Origin, u64)>,
    /// If the rows are not in that order: each run of rows, as its origin's index and its length.
    pub runs: Vec<(usize, u64)>,
    /// What the first origin did besides its rows. It is recorded only while history is kept.
    pub effects: Effects,
}

/// What a write holds.
pub(super) struct Content {
    pub rows: u64,
    pub prefixes: Option<Arc<str>>,
    /// A write without rows is recorded only for the history.
    pub keeps_history: bool,
}

/// The writes in parts that begin in one commit, each with its place among the new writes.
#[derive(Default)]
pub(super) struct Begun(Vec<(Arc<OnceLock<u64>>, i64)>);

impl Begun {
    /// Tells them their numbers, once the commit is durable.
    pub fn number_from(&self, first_write: u64) {
        for (number, place) in &self.0 {
            number.get_or_init(|| first_write + *place as u64);
        }
    }

    /// The write that `origin` stands for, as a [`Share`] names it.
    fn write_of(&mut self, origin: &Origin, commit: &mut Commit) -> i64 {
        let new = commit.new_writes as i64;
        if let Some(number) = &origin.number {
            let in_commit = || self.0.iter().find(|it| Arc::ptr_eq(&it.0, number)).map(|it| it.1);
            if let Some(known) = number.get().map(|earlier| -(*earlier as i64)).or_else(in_commit) {
                return known;
            }
            self.0.push((number.clone(), new));
        }
        commit.new_writes += 1;
        new
    }
}

impl Attribution {
    pub fn is_by_graph(&self) -> bool {
        !self.origins.is_empty() && self.origins.iter().all(|(origin, _)| origin.graph.is_some())
    }

    /// Counts one more row for each of these, given by their rising numbers.
    pub fn double(&mut self, mut rows: &[u64]) {
        let mut end = 0;
        for (_, count) in &mut self.origins {
            end += *count;
            let own = rows.partition_point(|row| *row < end);
            (*count, rows) = (*count + own as u64, &rows[own..]);
        }
    }

    pub(super) fn add_to(&self, commit: &mut Commit, begun: &mut Begun, content: Content) {
        let Content { rows, mut prefixes, keeps_history } = content;
        if rows == 0 && prefixes.is_none() && !keeps_history {
            return;
        }
        let origins = &self.origins;
        let mut writes = vec![None; origins.len()];
        for (index, rows) in self.portions(rows) {
            let origin = &origins[index].0;
            let is_first = writes[index].is_none();
            let effects = (origin.graph.is_some() || origin.asserted.is_some()).then(|| {
                let replaced = Replaced::of(Some(Vec::from_iter(origin.graph)));
                to_json(&Effects { replaced, asserted: origin.asserted, ..Effects::default() })
            });
            let is_recorded = rows > 0 || keeps_history && is_first && origin.graph.is_some();
            // All other effects have entries without rows. Those leave with the history, so that
            // live rows do not keep what was purged.
            let has_others =
                keeps_history && is_first && index == 0 && self.effects != Effects::default();
            let others = has_others.then(|| to_json(&self.effects));
            let rowless = prefixes.take().into_iter().chain(others).map(|it| (0, Some(it)));
            for (rows, effects) in rowless.chain(is_recorded.then_some((rows, effects))) {
                let write = *writes[index].get_or_insert_with(|| begun.write_of(origin, commit));
                let (sender, message) = (origin.sender.clone(), origin.message);
                match commit.shares.last_mut() {
                    Some(last)
                        if last.write == write
                            && last.rows > 0
                            && last.effects == effects
                            && origin.asserted.is_none()
                            && (rows > 0 || effects.is_none()) =>
                    {
                        last.rows += rows
                    }
                    _ => commit.shares.push(Share { write, rows, sender, message, effects }),
                }
            }
        }
    }

    /// Each run of rows with one origin, as the origin's index and the run's length. Every origin
    /// has at least one, if only an empty one, and their first ones are in order.
    fn portions(&self, mut left: u64) -> Vec<(usize, u64)> {
        let (origins, mut portions) = (&self.origins, Vec::with_capacity(self.origins.len()));
        let last = origins.len().saturating_sub(1);
        if self.runs.is_empty() {
            for (index, (_, rows)) in origins.iter().enumerate() {
                let rows = if index == last { left } else { left.min(*rows) };
                portions.push((index, rows));
                left -= rows;
            }
            return portions;
        }
        let mut unseen = 0;
        for &(index, rows) in &self.runs {
            portions.extend((unseen..index).map(|index| (index, 0)).chain([(index, rows)]));
            unseen = unseen.max(index + 1);
        }
        portions.extend((unseen..=last).map(|index| (index, 0)));
        portions
    }
}
