//! The in-memory table of the commits that have not been written to chunks.
//!
//! A commit costs nothing here but a few pointers: a run is sorted only when somebody reads it.
//! A lookup of one subject needs only a directory of subjects, which is far quicker to make.
//! Neighbours of like size are joined, so many tiny commits still make few runs.

use std::sync::{Arc, OnceLock};
use std::time::SystemTime;

use quadmill_upi::Upi;

use crate::commit::Commit;
use crate::records::{self, Record};
use crate::sorted::SortedRun;
use crate::subjects::SubjectIndex;
use crate::{Batch, Error, Generation, Result};

/// Runs stop growing here, which bounds the sort that one reader can be left with.
const LARGEST_RUN: u64 = 1 << 16;

/// A run is joined to newer ones, and so sorted again, only into one this many times its size.
const GROWTH: u64 = 4;

pub(crate) struct TailRun {
    pub first_id: u64,
    pub rows: u64,
    pub batches: Vec<Arc<Batch>>,
    pub records: Vec<Arc<Record>>,
    footprint: usize,
    oldest: SystemTime,
    newest: Generation,
    commits: u64,
    sorted: OnceLock<Result<Arc<SortedRun>>>,
    subjects: OnceLock<SubjectIndex>,
    latest_records: OnceLock<Vec<Arc<Record>>>,
}

impl TailRun {
    fn new(first_id: u64, generation: Generation, commit: Commit) -> Self {
        let batches = commit.batches.iter().map(|batch| batch.footprint());
        let records = commit.records.iter().map(|record| record.footprint());
        Self {
            first_id,
            rows: commit.rows(),
            // Even a commit of positions alone must count, or its log would grow without end.
            footprint: batches.chain(records).sum::<usize>() + 128 * commit.positions.len(),
            batches: commit.batches,
            records: commit.records,
            oldest: commit.time,
            newest: generation,
            commits: 1,
            sorted: OnceLock::new(),
            subjects: OnceLock::new(),
            latest_records: OnceLock::new(),
        }
    }

    fn end(&self) -> u64 {
        self.first_id + self.rows
    }

    fn weight(&self) -> u64 {
        self.rows + self.records.len() as u64 + self.commits
    }

    /// `older` are the runs before this one.
    fn joined(self, older: &[Arc<Self>]) -> Self {
        let parts = || older.iter().map(Arc::as_ref).chain([&self]);
        let first = older.first().map_or(&self, Arc::as_ref);
        Self {
            first_id: first.first_id,
            rows: parts().map(|run| run.rows).sum(),
            batches: parts().flat_map(|run| &run.batches).cloned().collect(),
            records: parts().flat_map(|run| &run.records).cloned().collect(),
            footprint: parts().map(|run| run.footprint).sum(),
            oldest: first.oldest,
            newest: self.newest,
            commits: parts().map(|run| run.commits).sum(),
            sorted: OnceLock::new(),
            subjects: OnceLock::new(),
            latest_records: OnceLock::new(),
        }
    }

    pub fn sorted(&self) -> Result<&Arc<SortedRun>> {
        let sort = || SortedRun::new(self.batches.clone()).map(Arc::new);
        self.sorted.get_or_init(sort).as_ref().map_err(Error::clone)
    }

    /// A sorted run with all of this one's rows about `subject`, or `None` if there is none.
    pub fn sorted_about(&self, subject: Upi) -> Result<Option<Arc<SortedRun>>> {
        let subjects = || self.subjects.get_or_init(|| SubjectIndex::of(&self.batches));
        let few =
            self.sorted.get().is_none().then(|| subjects().rows_about(subject, &self.batches));
        match few.flatten() {
            None => self.sorted().cloned().map(Some),
            Some((_, ids)) if ids.is_empty() => Ok(None),
            Some((rows, ids)) => {
                Ok(Some(Arc::new(SortedRun::new(vec![Arc::new(rows)])?.with_ids(&ids))))
            }
        }
    }

    /// The last record under each key, in key order.
    pub fn latest_records(&self) -> &[Arc<Record>] {
        (self.latest_records).get_or_init(|| records::latest(self.records.clone()))
    }
}

#[derive(Clone, Default)]
pub(crate) struct Tail {
    runs: Vec<Arc<TailRun>>,
    /// A chunk is being built of the commits up to here, so no run may reach across.
    sealed: Generation,
}

impl Tail {
    pub fn runs(&self) -> &[Arc<TailRun>] {
        &self.runs
    }

    pub fn push(&mut self, first_id: u64, generation: Generation, commit: Commit) {
        let run = TailRun::new(first_id, generation, commit);
        let (mut total, mut start) = (run.weight(), self.runs.len());
        let mut next_id = first_id;
        for (at, older) in self.runs.iter().enumerate().rev() {
            total += older.weight();
            if older.newest <= self.sealed || total > LARGEST_RUN || older.end() != next_id {
                break;
            }
            next_id = older.first_id;
            if total >= GROWTH * older.weight() {
                start = at;
            }
        }
        let older = self.runs.split_off(start);
        self.runs.push(Arc::new(run.joined(&older)));
    }

    /// The first id and the rows of each chunk that it makes: one, unless a restore has skipped ids.
    pub fn chunk_inputs(&self) -> impl Iterator<Item = (u64, Vec<Arc<Batch>>)> {
        let unbroken = self.runs.chunk_by(|run, next| run.end() == next.first_id);
        unbroken.filter_map(|runs| {
            let first = runs.iter().find(|run| run.rows > 0)?;
            Some((first.first_id, runs.iter().flat_map(|run| &run.batches).cloned().collect()))
        })
    }

    /// Takes rows that a transaction has not committed.
    pub fn push_private(&mut self, first_id: u64, batches: Vec<Arc<Batch>>) {
        self.push(first_id, self.sealed.next(), Commit { batches, ..Commit::new() });
    }

    /// Returns a tail that has only the records of this one, and ends at this id and generation.
    pub fn without_rows(&self, next_id: u64, generation: Generation) -> Self {
        let records = self.runs.iter().flat_map(|run| &run.records).cloned().collect();
        let mut tail = Self::default();
        tail.push(next_id, generation, Commit { records, ..Commit::new() });
        tail
    }

    pub fn seal(&mut self, generation: Generation) {
        self.sealed = generation;
    }

    pub fn discard_covered(&mut self, covered: Generation) {
        self.runs.retain(|run| run.newest > covered);
    }

    pub fn rows(&self) -> u64 {
        self.runs.iter().map(|run| run.rows).sum()
    }

    pub fn footprint(&self) -> usize {
        self.runs.iter().map(|run| run.footprint).sum()
    }

    pub fn oldest(&self) -> Option<SystemTime> {
        self.runs.first().map(|run| run.oldest)
    }
}
