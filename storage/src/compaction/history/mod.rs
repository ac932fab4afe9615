//! Decides which history is kept, and expires and merges its periods.

mod plan;
mod purge;
mod writer;

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use plan::{Holds, Limits, Task};
pub(crate) use purge::purge_history;
pub(super) use writer::PeriodWriter;

use crate::chunk::Chunk;
use crate::origin::now;
use crate::{Cancel, Error, Generation, Result, Retention, Snapshot, Store, Table};

/// How long the answer of [`has_rejects`] is trusted, for expiring.
const REJECTS_CHECK: Duration = Duration::from_secs(10);

/// Sets how much history is kept. The store remembers it, so a command without the configuration
/// leaves no gap.
pub fn set_history(store: &Store, retention: Retention) -> Result<()> {
    if retention == store.snapshot().retention() {
        return Ok(());
    }
    store.core().backend.publish_history_setting(store.core(), &mut |next| {
        if !next.history.is_kept() {
            next.history.undo_from = next.covered.generation.max(store.snapshot().generation());
        }
        next.history.retention = retention;
        Ok(())
    })
}

/// Whether resolving these chunks must write a period.
pub(super) fn is_wanted(store: &Store, chunks: &[Arc<Chunk>]) -> Result<bool> {
    let snapshot = store.snapshot();
    let is_unread = |it| chunks.iter().any(|chunk| chunk.meta.generation > it);
    Ok(snapshot.manifest().history.is_kept()
        || slowest_follower(store).is_some_and(is_unread)
        // Retrying a reject must not bring back what was deleted after it.
        || chunks.iter().any(|chunk| chunk.meta.deletes > 0) && has_rejects(&snapshot, Duration::ZERO)?)
}

/// The node of a cluster holds what its followers need by itself.
fn slowest_follower(store: &Store) -> Option<Generation> {
    store.core().followers.slowest().filter(|_| store.url().is_none())
}

/// The last answer of [`has_rejects`], with its time and the number of rejects ever made.
#[derive(Default)]
struct RejectsCheck(Mutex<Option<(Instant, u64, bool)>>);

fn has_rejects(snapshot: &Snapshot, oldest: Duration) -> Result<bool> {
    let (last, total) = (snapshot.derived::<RejectsCheck>(), snapshot.rejected_total());
    let is_recent = |(at, then, _): &(Instant, u64, bool)| at.elapsed() < oldest && *then == total;
    if let Some((.., found)) = last.0.lock().filter(is_recent) {
        return Ok(found);
    }
    let found = total > 0 && snapshot.records(Table::Rejects, &[])?.next().transpose()?.is_some();
    *last.0.lock() = Some((Instant::now(), total, found));
    Ok(found)
}

fn next_task(store: &Store, snapshot: &Snapshot) -> Task {
    let (manifest, now) = (snapshot.manifest(), now());
    let history = &manifest.history;
    let has_deletes = history.periods[..history.aged(now)].iter().any(|it| it.deletes_below > 0);
    let holds = Holds {
        follower: slowest_follower(store),
        rejects: has_deletes && has_rejects(snapshot, REJECTS_CHECK).unwrap_or(true),
        live_rows: manifest.chunks.iter().map(|chunk| chunk.rows - chunk.dead).sum(),
    };
    // The history of a cluster lies in its bucket.
    let space = store.url().is_none().then(|| store.space().ok()).flatten();
    let limits = Limits {
        most_bytes: history.most_bytes(manifest.chunk_bytes()),
        lacking_bytes: space.map_or(0, |space| space.lacking(store.memory())),
        most_terms: store.memory().merge_terms(),
    };
    plan::next_task(history, now, holds, limits)
}

/// How long until [`tidy_history`] may have something to do; `None` while there is no history.
/// Dropping periods takes no time and may be urgent, so only a merge waits for `may_merge`.
pub fn history_due_in(store: &Store, may_merge: bool) -> Option<Duration> {
    let snapshot = Some(store.snapshot()).filter(|it| !it.state.periods.is_empty())?;
    match next_task(store, &snapshot) {
        Task::Wait(milliseconds) => Some(Duration::from_millis(milliseconds)),
        Task::Drop(_) => Some(Duration::ZERO),
        Task::Merge(_) => may_merge.then_some(Duration::ZERO),
    }
}

/// Drops the periods that have expired, or else merges some.
pub fn tidy_history(store: &Store, cancel: &Cancel) -> Result<()> {
    let snapshot = store.snapshot();
    let (task, periods) = (next_task(store, &snapshot), snapshot.state.periods.clone());
    let (aged, flavours) = (snapshot.manifest().history.aged(now()), snapshot.manifest().flavours);
    drop(snapshot);
    let mut drafts = Vec::new();
    let (range, merged) = match task {
        Task::Wait(_) => return Ok(()),
        Task::Drop(count) => {
            if count > aged {
                let last = periods[count - 1].meta.generation;
                tracing::warn!(
                    "the history up to generation {last} is given up early, because it is larger \
                     than `history_size` or the disk is low"
                );
            }
            (0..count, None)
        }
        Task::Merge(range) => {
            let (files, inputs) = (&store.core().files, &periods[range.clone()]);
            let merged = writer::merge(files, inputs, flavours, &mut drafts, cancel)?;
            (range, Some(merged))
        }
    };
    store.core().publish(drafts, |next| {
        let known = periods[range.clone()].iter().map(|period| &period.meta);
        if !next
            .periods
            .get(range.clone())
            .is_some_and(|now| now.iter().map(|it| &it.meta).eq(known))
        {
            return Err(Error::LostRace("the history has changed".into()));
        }
        match &merged {
            Some(merged) => drop(next.periods.splice(range.clone(), [merged.clone()])),
            None => next.drop_periods(range.end),
        }
        Ok(())
    })
}
