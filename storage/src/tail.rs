//! The in-memory table of the commits that have not been written to chunks.
//!
//! A commit costs nothing here but a few pointers: a run is sorted only when somebody reads it.
//! A lookup of one subject needs only a directory of subjects, which is far quicker to make.
//! Neighbours of like size are joined, so many tiny commits still make few runs.

use std::ops::Range;
use std::sync::{Arc, OnceLock};
use std::time::SystemTime;

use quadmill_upi::Upi;

use crate::chunk::{self, Chunk, Files};
use crate::commit::Commit;
use crate::disk::Draft;
use crate::origin::{self, Base, Entry};
use crate::records::{self, Record};
use crate::sorted::SortedRun;
use crate::subjects::SubjectIndex;
use crate::{Batch, Change, Error, Flavour, Flavours, Generation, Result};

/// Runs stop growing here, which bounds the sort that one reader can be left with.
const LARGEST_RUN: u64 = 1 << 16;

/// A run is joined to newer ones, and so sorted again, only into one this many times its size.
const GROWTH: u64 = 4;

/// The memory of one share, with its sender shared among many.
pub(crate) const SHARE_BYTES: usize = 128;

/// The origins of one commit, which has at least one.
struct CommitOrigins {
    base: Base,
    entries: Vec<Entry>,
}

pub(crate) struct TailRun {
    pub first_id: u64,
    pub rows: u64,
    pub batches: Vec<Arc<Batch>>,
    pub records: Vec<Arc<Record>>,
    origins: Vec<Arc<CommitOrigins>>,
    pub deletes: u64,
    footprint: usize,
    oldest: SystemTime,
    newest: Generation,
    commits: u64,
    sorted: OnceLock<Result<Arc<SortedRun>>>,
    every_row: OnceLock<Result<Arc<SortedRun>>>,
    subjects: OnceLock<SubjectIndex>,
    /// The run whose first commits this one is, for a reader of the past.
    whole: Option<Arc<Self>>,
    latest_records: OnceLock<Vec<Arc<Record>>>,
}

impl TailRun {
    fn new(base: Base, commit: Commit) -> Self {
        let batches = commit.batches.iter().map(|batch| batch.footprint());
        let records = commit.records.iter().map(|record| record.footprint());
        let effects = commit.shares.iter().filter_map(|share| Some(share.effects.as_ref()?.len()));
        let shares = SHARE_BYTES * commit.shares.len() + effects.sum::<usize>();
        let changes = commit.batches.iter().flat_map(|batch| batch.rows().map(|row| row.0));
        let entries = origin::entries(&commit.shares, commit.time, &commit.batches);
        let entries = Vec::from_iter(entries.into_iter().map(|entry| entry.placed(base)));
        Self {
            first_id: base.id,
            rows: commit.rows(),
            deletes: changes.filter(|change| *change == Change::Delete).count() as u64,
            // Even a commit of positions alone must count, or its log would grow without end.
            footprint: batches.chain(records).sum::<usize>()
                + shares
                + 128 * commit.positions.len(),
            origins: Vec::from_iter(
                (!entries.is_empty()).then(|| Arc::new(CommitOrigins { base, entries })),
            ),
            batches: commit.batches,
            records: commit.records,
            oldest: commit.time,
            newest: Generation(base.generation),
            commits: 1,
            sorted: OnceLock::new(),
            every_row: OnceLock::new(),
            subjects: OnceLock::new(),
            whole: None,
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
            origins: parts().flat_map(|run| &run.origins).cloned().collect(),
            deletes: parts().map(|run| run.deletes).sum(),
            footprint: parts().map(|run| run.footprint).sum(),
            oldest: first.oldest,
            newest: self.newest,
            commits: parts().map(|run| run.commits).sum(),
            sorted: OnceLock::new(),
            every_row: OnceLock::new(),
            subjects: OnceLock::new(),
            whole: None,
            latest_records: OnceLock::new(),
        }
    }

    pub fn sorted(&self) -> Result<&Arc<SortedRun>> {
        let sort = || SortedRun::new(self.batches.clone()).map(Arc::new);
        self.sorted.get_or_init(sort).as_ref().map_err(Error::clone)
    }

    /// As [`sorted`](Self::sorted), with the rows that decide nothing.
    pub fn with_every_row(&self) -> Result<&Arc<SortedRun>> {
        let sorted = self.sorted()?;
        if sorted.rows(Flavour::Spogi).len() as u64 == self.rows {
            return Ok(sorted);
        }
        let sort = || SortedRun::with_every_row(self.batches.clone()).map(Arc::new);
        self.every_row.get_or_init(sort).as_ref().map_err(Error::clone)
    }

    /// Its rows before an id at which one of its commits starts.
    fn cut(self: &Arc<Self>, id: u64) -> Self {
        let mut left = id - self.first_id;
        let is_before = |batch: &&Arc<Batch>| {
            left.checked_sub(batch.len() as u64).inspect(|rest| left = *rest).is_some()
        };
        let batches = self.batches.iter().take_while(is_before).cloned().collect();
        let empty = Self::new(Base { id: self.first_id, ..Base::default() }, Commit::new());
        // Its count of deletes may be too high, which only costs a reader time.
        let (rows, deletes, whole) = (id - self.first_id, self.deletes, Some(self.clone()));
        Self { rows, batches, deletes, whole, ..empty }
    }

    /// The directory of its subjects, unless it has been sorted.
    pub fn unsorted_subjects(&self) -> Option<&SubjectIndex> {
        let index = || self.subjects.get_or_init(|| SubjectIndex::of(&self.batches));
        self.sorted.get().is_none().then(index)
    }

    /// A sorted run with all of this one's rows about `subject`, or `None` if there is none.
    pub fn sorted_about(&self, subject: Upi) -> Result<Option<Arc<SortedRun>>> {
        // Each read of the past may cut the run elsewhere, so they share the directory of the whole.
        let of_whole = self.whole.as_ref().filter(|_| self.sorted.get().is_none());
        let of_whole = of_whole.map(|it| it.subjects.get_or_init(|| SubjectIndex::of(&it.batches)));
        let index = of_whole.or_else(|| self.unsorted_subjects());
        match index.and_then(|index| index.rows_about(subject, &self.batches)) {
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

    pub fn push(&mut self, base: Base, commit: Commit) {
        let run = TailRun::new(base, commit);
        let (mut total, mut start) = (run.weight(), self.runs.len());
        let mut next_id = base.id;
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

    /// What goes into each chunk that it makes: one, unless a restore has skipped ids.
    pub fn chunk_inputs(&self) -> impl Iterator<Item = ChunkInput<'_>> {
        let unbroken = self.runs.chunk_by(|run, next| run.end() == next.first_id);
        unbroken.filter(|runs| runs.iter().any(|run| !run.origins.is_empty())).map(ChunkInput)
    }

    /// The entries of the commits after this generation.
    pub fn entries_after(
        &self,
        generation: Generation,
    ) -> impl Iterator<Item = Entry> + Send + use<> {
        let runs = self.runs.iter().filter(|run| run.newest > generation);
        let commits = runs.flat_map(|run| {
            &run.origins[run.origins.partition_point(|it| it.base.generation <= generation.0)..]
        });
        Vec::from_iter(commits.cloned()).into_iter().flat_map(|it| it.entries.clone())
    }

    /// All entries, the newest first.
    pub fn entries_backwards(&self) -> impl Iterator<Item = Entry> + Send + use<> {
        let commits =
            |run: Arc<TailRun>| (0..run.origins.len()).rev().map(move |at| run.origins[at].clone());
        let commits = self.runs.clone().into_iter().rev().flat_map(commits);
        commits.flat_map(|commit| commit.entries.clone().into_iter().rev())
    }

    /// The first entry of the first commit that `is_later`, which holds for all after it too.
    pub fn first_entry(&self, is_later: impl Fn(&Entry) -> bool) -> Option<Entry> {
        self.runs.iter().find_map(|run| {
            let at = run.origins.partition_point(|commit| !is_later(&commit.entries[0]));
            Some(run.origins.get(at)?.entries[0].clone())
        })
    }

    /// The rows before an id at which a commit starts, without records and origins to rely on.
    pub fn before(&self, id: u64) -> Self {
        let runs = self.runs.iter().filter(|run| run.first_id < id);
        let runs =
            runs.map(|run| if run.end() <= id { run.clone() } else { Arc::new(run.cut(id)) });
        Self { runs: runs.collect(), sealed: self.sealed }
    }

    /// The batches that start at one of these ids, each with that id.
    pub fn batches_in(&self, ids: Range<u64>) -> impl Iterator<Item = (u64, &Arc<Batch>)> {
        let runs =
            self.runs.iter().filter(move |run| run.end() > ids.start && run.first_id < ids.end);
        let batches = runs.flat_map(|run| {
            run.batches.iter().scan(run.first_id, |next, batch| {
                Some((std::mem::replace(next, *next + batch.len() as u64), batch))
            })
        });
        batches.filter(move |(first_id, _)| ids.contains(first_id))
    }

    /// The entry that has the row with this id.
    pub fn entry_of(&self, id: u64) -> Option<Entry> {
        let origins =
            &self.runs.iter().find(|run| (run.first_id..run.end()).contains(&id))?.origins;
        let commit = origins[..origins.partition_point(|it| it.base.id <= id)].last()?;
        commit.entries.get(commit.entries.partition_point(|entry| entry.end() <= id)).cloned()
    }

    /// Takes rows that a transaction has not committed.
    pub fn push_private(&mut self, first_id: u64, batches: Vec<Arc<Batch>>) {
        self.push(
            Base { id: first_id, generation: self.sealed.next().0, write: 0 },
            Commit { batches, ..Commit::new() },
        );
    }

    /// Returns a tail that has only the records of this one, and ends at this id and generation.
    pub fn without_rows(&self, next_id: u64, generation: Generation) -> Self {
        let records = self.runs.iter().flat_map(|run| &run.records).cloned().collect();
        let mut tail = Self::default();
        tail.push(
            Base { id: next_id, generation: generation.0, write: 0 },
            Commit { records, ..Commit::new() },
        );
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

    pub fn deletes(&self) -> u64 {
        self.runs.iter().map(|run| run.deletes).sum()
    }

    pub fn footprint(&self) -> usize {
        self.runs.iter().map(|run| run.footprint).sum()
    }

    pub fn oldest(&self) -> Option<SystemTime> {
        self.runs.first().map(|run| run.oldest)
    }
}

/// Runs of the tail with unbroken ids.
pub(crate) struct ChunkInput<'a>(&'a [Arc<TailRun>]);

impl ChunkInput<'_> {
    /// Writes the rows as a chunk that has its place, and no origins.
    pub fn build(&self, files: &Files, flavours: Flavours) -> Result<(Chunk, Draft)> {
        let batches = self.0.iter().flat_map(|run| &run.batches).cloned().collect();
        let (mut chunk, draft) = chunk::build(files, batches, flavours, false)?;
        let id = self.0.first().map_or(0, |run| run.first_id);
        let last = self.origins().last().map_or(0, |commit| commit.base.generation);
        chunk.place(Base { id, generation: last, write: 0 });
        Ok((chunk, draft))
    }

    pub fn entries(&self) -> impl Iterator<Item = Entry> {
        self.origins().flat_map(|commit| commit.entries.iter().cloned())
    }

    fn origins(&self) -> impl Iterator<Item = &Arc<CommitOrigins>> {
        self.0.iter().flat_map(|run| &run.origins)
    }
}
