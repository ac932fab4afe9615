//! Snapshots of the past, and how far back those reach.
//!
//! The store as it stood before an id has the present rows below that id, and the adds that were
//! ended since. Nothing is copied: chunks and periods are [cut](crate::chunk::Cut) as they are read.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use quadmill_upi::Upi;
use serde::{Deserialize, Serialize};

use super::unresolved::Resolutions;
use super::{Snapshot, State};
use crate::chunk::Chunk;
use crate::origin::now;
use crate::table::Caching;
use crate::tail::Tail;
use crate::{Error, Generation, Result, Retention};

/// A moment in the life of a store: after a commit, or after the last one by some time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub enum When {
    Generation(Generation),
    Time(Timestamp),
}

impl FromStr for When {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let generation = text.parse().ok().map(Generation).map(Self::Generation);
        generation.or_else(|| text.parse().ok().map(Self::Time)).ok_or_else(|| {
            format!("{text:?} is neither a generation nor a time such as 2026-01-31T12:00:00Z")
        })
    }
}

impl TryFrom<String> for When {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<When> for String {
    fn from(when: When) -> Self {
        match when {
            When::Generation(generation) => generation.to_string(),
            When::Time(time) => time.to_string(),
        }
    }
}

/// The oldest state that can be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reach {
    pub generation: Generation,
    /// The store can be read as of any time from this one on.
    pub time: Timestamp,
    /// The limits that are in force.
    pub keep: Duration,
    pub most_bytes: u64,
}

impl fmt::Display for Reach {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "generation {} ({})", self.generation, self.time)
    }
}

#[derive(Clone)]
pub(crate) struct PastRows {
    below: u64,
    chunks: Arc<[Arc<Chunk>]>,
    tail: Tail,
    resolutions: Arc<Resolutions>,
}

impl Snapshot {
    pub fn retention(&self) -> Retention {
        self.manifest().history.retention
    }

    pub fn is_past(&self) -> bool {
        self.state.present.is_some()
    }

    /// For a snapshot of the past: the one that it was made from.
    pub(super) fn present(&self) -> Option<Self> {
        Some(Self { files: self.files.clone(), state: self.state.present.clone()? })
    }

    /// The last commit whose rows are no longer all kept, and a time by which it had been made. A
    /// period counts as gone once it is due, whether or not anybody has dropped it yet.
    pub(crate) fn expired_to(&self) -> (Generation, u64) {
        let history = &self.manifest().history;
        let aged = history.periods[..history.aged(now())].last();
        let aged = aged.map_or(Default::default(), |period| (period.generation, period.ended));
        (history.from.max(aged.0), history.from_time.max(aged.1))
    }

    /// How far back the store can be read.
    pub fn reach(&self) -> Reach {
        let (expired, time) = self.expired_to();
        let time = Timestamp::from_millisecond(time as i64).unwrap_or_default();
        let (manifest, history) = (self.manifest(), &self.manifest().history);
        Reach {
            generation: expired.max(history.past_from),
            time,
            keep: Duration::from_millis(history.keep()),
            most_bytes: history.most_bytes(manifest.chunk_bytes()),
        }
    }

    /// The store as it stood then, with the present prefixes and mappings.
    pub fn as_of(&self, when: When) -> Result<Self> {
        if let Some(present) = self.present() {
            return present.as_of(when);
        }
        if self.is_private() {
            return Err(Error::Invalid("a transaction cannot read the past".into()));
        }
        let (generation, reach) = (self.generation_at(when)?, self.reach());
        if generation < reach.generation {
            return Err(gone(format_args!("generation {generation}"), reach));
        }
        if let Some(after) = self.state.meta.settings.encoded_after.filter(|it| generation < *it) {
            return Err(Error::Gone(format!(
                "generation {generation} cannot be read, because IRIs that it may hold became \
                 encoded ids after generation {after}"
            )));
        }
        let below = self.state.first_id_after(generation)?;
        let known = self.state.last_past.lock().clone().filter(|rows| rows.below == below);
        let rows = known.unwrap_or_else(|| self.state.rows_before(below));
        *self.state.last_past.lock() = Some(rows.clone());
        Ok(self.with_rows(rows, generation))
    }

    /// The store before the row with this id, which starts a commit or lies in a chunk.
    pub(crate) fn before(&self, id: u64) -> Self {
        self.with_rows(self.state.rows_before(id), self.generation())
    }

    fn with_rows(&self, rows: PastRows, generation: Generation) -> Self {
        let mut state = self.state.successor();
        (state.chunks, state.tail, state.resolutions) = (rows.chunks, rows.tail, rows.resolutions);
        (state.meta.generation, state.meta.next_id) = (generation, rows.below);
        (state.meta.positions, state.present) = (Arc::default(), Some(self.state.clone()));
        Self { files: self.files.clone(), state: Arc::new(state) }
    }

    /// The last commit by then. It may lie before the [reach](Self::reach) if it was named.
    fn generation_at(&self, when: When) -> Result<Generation> {
        let (current, gaps) = (self.generation(), &self.state.meta.gaps);
        match when {
            When::Generation(generation) if generation > current => Err(Error::Gone(format!(
                "the store has not reached generation {generation}; it stands at {current}"
            ))),
            When::Generation(generation) if gaps.skips(generation) => Err(Error::Gone(format!(
                "the store was restored or made anew, and has no generation {generation}"
            ))),
            When::Generation(generation) => Ok(generation),
            When::Time(time) => self.last_commit_by(time),
        }
    }

    fn last_commit_by(&self, time: Timestamp) -> Result<Generation> {
        let (state, reach, millisecond) = (&self.state, self.reach(), time.as_millisecond());
        let is_within_keep =
            millisecond >= now().saturating_sub(reach.keep.as_millis() as u64) as i64;
        let is_known = time >= reach.time
            || reach.generation == Generation(0) && is_within_keep
            || (state.entries_after(reach.generation)?.next().transpose()?)
                .is_some_and(|first| first.time <= millisecond);
        if !is_known {
            return Err(gone(time, reach));
        }
        let mut later = state.tail.first_entry(|it| it.time > millisecond).map(|it| it.generation);
        for file in state.origin_files(reach.generation) {
            let in_file = file.first_after(millisecond)?.map(|entry| entry.generation);
            later = later.into_iter().chain(in_file).min();
        }
        let last = later.map_or(self.generation(), |later| state.meta.gaps.before(later));
        Ok(last.max(reach.generation))
    }

    /// Whether a row of the history has this term.
    pub fn is_in_history(&self, term: Upi) -> Result<bool> {
        for chunk in self.state.periods.iter().filter_map(|period| period.chunk.as_ref()) {
            if chunk.terms.reader(Caching::Bypass).search(term)?.is_ok() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The same with the chunks of the history first, only to find the texts of past statements.
    pub(crate) fn with_history(&self) -> Self {
        let (periods, mut state) = (self.state.periods.iter(), self.state.successor());
        let periods = periods.filter(|it| it.ends.is_some()).filter_map(|it| it.chunk.clone());
        state.chunks = periods.chain(self.state.chunks.iter().cloned()).collect();
        Self { files: self.files.clone(), state: Arc::new(state) }
    }
}

impl State {
    fn rows_before(&self, below: u64) -> PastRows {
        let chunks = self.chunks.iter().filter(|chunk| chunk.meta.first_id < below).map(|chunk| {
            if chunk.meta.end() <= below { chunk.clone() } else { Arc::new(chunk.before(below)) }
        });
        // Such a period has resolved rows from `below` on, so all chunks before those are resolved.
        let periods = self
            .periods
            .iter()
            .filter(|period| period.meta.adds_from < below && below < period.meta.deletes_below);
        let ended = periods.filter_map(|period| {
            Some(Arc::new(period.chunk.as_ref()?.ended_since(below, period.ends.clone()?)))
        });
        let (chunks, tail) = (chunks.chain(ended).collect(), self.tail.before(below));
        PastRows { below, chunks, tail, resolutions: Arc::default() }
    }
}

fn gone(what: impl fmt::Display, reach: Reach) -> Error {
    Error::Gone(format!(
        "the store as of {what} is no longer kept; its history reaches back to {reach}. It is \
         bounded by `history` and `history_size`, and cut by a purge"
    ))
}
