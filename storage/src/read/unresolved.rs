//! The runs that the indexer has not resolved yet, which a reader resolves in memory.
//!
//! Each is resolved once, by the first reader for whom that is cheaper than merging the runs row by
//! row. The outcome names rows by position, so it holds only while the chunks are the same. For a
//! while after such a reader, the indexer does the same after each commit, so the next need not.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::dead::DeadRows;
use super::resolve::{Resolution, Resolver};
use super::{Part, PartRef, Run, Snapshot};
use crate::table::Caching;
use crate::{Cancel, Flavour, Result};

/// A reader leaves more rows of chunks than this to the indexer, since it cannot be cancelled.
const MOST_CHUNK_ROWS: u64 = 1 << 21;

/// About what merging a row costs, and what resolving a row of new data does.
const NANOSECONDS_PER_MERGED: u64 = 100;

/// Merging this many rows costs too little to matter.
const FEW_ROWS: u64 = if cfg!(test) { 8 } else { 512 };

/// For this long after a reader has needed it, new rows are resolved ahead of readers.
const DEMAND_LASTS: Duration = Duration::from_secs(60);

/// If more rows than this wait, the store is taking a bulk load, which must not be slowed.
const MOST_ROWS_AHEAD: u64 = 1 << 17;

/// When a reader last wanted the runs resolved, for each flavour.
#[derive(Default)]
struct Demand(Mutex<[Option<Instant>; Flavour::ALL.len()]>);

/// The outcomes for the runs of a store, while it has one list of chunks.
#[derive(Default)]
pub(crate) struct Resolutions(Mutex<Vec<Resolved>>);

/// A run is named by its ids. Runs of the tail are joined as it grows, so several may start alike.
struct Resolved {
    /// How many runs come before it. That is the same for every snapshot which has the run.
    place: usize,
    ids: (u64, u64),
    resolution: Arc<Resolution>,
}

fn ids(part: PartRef<'_>) -> (u64, u64) {
    (part.first_id(), part.end())
}

impl Snapshot {
    /// Resolves the newest rows in memory, in the flavours that readers have lately needed so.
    pub fn resolve_ahead(&self) -> Result<()> {
        let demand = *self.derived::<Demand>().0.lock();
        let is_wanted =
            |it: &Flavour| demand[*it as usize].is_some_and(|at| at.elapsed() < DEMAND_LASTS);
        for flavour in Flavour::ALL.into_iter().filter(is_wanted) {
            let Some(runs) = self.resolved_runs(MOST_ROWS_AHEAD)? else { break };
            for run in runs.iter().filter(|run| run.serves(flavour)) {
                DeadRows::of(run, flavour, Caching::Keep)?;
                run.sort(flavour);
            }
        }
        Ok(())
    }

    /// As [`resolved_runs`](Self::resolved_runs), for a reader of this flavour.
    pub(super) fn resolved_for(&self, flavour: Flavour, rows: u64) -> Result<Option<Arc<[Run]>>> {
        let runs = self.resolved_runs(rows)?;
        if runs.is_some() && rows >= FEW_ROWS {
            self.derived::<Demand>().0.lock()[flavour as usize] = Some(Instant::now());
        }
        Ok(runs)
    }

    /// The runs with all of them resolved, if that is cheaper than merging `rows` rows.
    pub(super) fn resolved_runs(&self, rows: u64) -> Result<Option<Arc<[Run]>>> {
        let state = &self.state;
        if let Some(runs) = state.resolved_runs.get() {
            return Ok(Some(runs.clone()));
        }
        let unresolved = state.chunks.iter().filter(|chunk| !chunk.meta.resolved);
        let is_too_large = unresolved.map(|chunk| chunk.meta.rows).sum::<u64>() > MOST_CHUNK_ROWS;
        // A transaction's own rows are not the rows that other readers know under their ids.
        if rows < FEW_ROWS || is_too_large || self.committed_below() < self.next_id() {
            return Ok(None);
        }
        // Another reader may be resolving much more than this one has to merge.
        let patience = Duration::from_nanos(rows.saturating_mul(NANOSECONDS_PER_MERGED));
        let Some(mut known) = state.resolutions.0.try_lock_for(patience) else { return Ok(None) };
        let find = |known: &[Resolved], place, part| {
            let same = known.iter().find(|it| it.place == place && it.ids == ids(part));
            same.map(|it| it.resolution.clone())
        };
        let pending = || state.parts().enumerate().filter(|(_, part)| !part.is_resolved());
        let unknown = pending().filter(|(place, part)| find(&known, *place, *part).is_none());
        if unknown.map(|(_, part)| part.rows()).sum::<u64>() > rows {
            return Ok(None);
        }
        let mut runs = state.runs()?.to_vec();
        for (place, part) in pending() {
            let resolution = match find(&known, place, part) {
                Some(resolution) => resolution,
                None => {
                    let (files, cancel) = (&self.files, &Cancel::default());
                    let resolver =
                        Resolver { runs: &runs[..=place], files, caching: Caching::Keep, cancel };
                    let resolution = Arc::new(Resolution::of(resolver.dead_rows(|_| {})?));
                    let (start, end) = ids(part);
                    known.retain(|it| it.ids.0 < start || it.ids.1 > end || it.place < place);
                    known.push(Resolved {
                        place,
                        ids: (start, end),
                        resolution: resolution.clone(),
                    });
                    resolution
                }
            };
            resolution.apply(&mut runs[..=place]);
        }
        Ok(Some(state.resolved_runs.get_or_init(|| runs.into()).clone()))
    }
}

impl PartRef<'_> {
    fn is_resolved(self) -> bool {
        matches!(self, Part::Chunk(chunk) if chunk.meta.resolved)
    }

    pub(super) fn has_live_deletes(self) -> bool {
        match self {
            Part::Chunk(chunk) => !chunk.meta.resolved && chunk.meta.deletes > 0,
            Part::Tail(run) => run.deletes > 0,
        }
    }

    fn rows(self) -> u64 {
        match self {
            Part::Chunk(chunk) => chunk.meta.rows,
            Part::Tail(run) => run.rows,
        }
    }
}
