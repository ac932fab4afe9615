//! Decides which history is kept, and expires and merges its periods.

mod plan;
mod writer;

use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use parking_lot::Mutex;

use plan::{Holds, Task};
pub(super) use writer::PeriodWriter;

use crate::chunk::Chunk;
use crate::manifest::Manifest;
use crate::origin::milliseconds;
use crate::{Cancel, Error, Generation, Result, Snapshot, Store, Table};

/// How long the answer of [`has_rejects`] is trusted, for expiring.
const REJECTS_CHECK: Duration = Duration::from_secs(10);

/// Sets how long history is kept. The store remembers it, so a command without the configuration
/// leaves no gap.
pub fn set_history(store: &Store, keep: Duration) -> Result<()> {
    let keep = u64::try_from(keep.as_millis()).unwrap_or(u64::MAX);
    if keep == store.core().state().manifest.history.keep {
        return Ok(());
    }
    store.core().backend.publish_history_setting(store.core(), &mut |next| {
        next.keep = keep;
        Ok(())
    })
}

/// The oldest generation from which a new follower may start.
pub(crate) fn earliest_generation(manifest: &Manifest) -> Generation {
    let history = &manifest.history;
    let expired = &history.periods[..history.aged(milliseconds(SystemTime::now()))];
    match history.keep {
        0 => manifest.generation(),
        _ => expired.last().map_or(history.from, |period| period.generation.max(history.from)),
    }
}

/// Whether resolving these chunks must write a period.
pub(super) fn is_wanted(store: &Store, chunks: &[Arc<Chunk>]) -> Result<bool> {
    let snapshot = store.snapshot();
    let is_unread = |it| chunks.iter().any(|chunk| chunk.meta.generation > it);
    Ok(snapshot.manifest().history.keep > 0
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
    let (manifest, now) = (snapshot.manifest(), milliseconds(SystemTime::now()));
    let history = &manifest.history;
    let has_deletes = history.periods[..history.aged(now)].iter().any(|it| it.deletes_below > 0);
    let holds = Holds {
        follower: slowest_follower(store),
        rejects: has_deletes && has_rejects(snapshot, REJECTS_CHECK).unwrap_or(true),
        live_rows: manifest.chunks.iter().map(|chunk| chunk.rows - chunk.dead).sum(),
    };
    plan::next_task(history, now, holds, snapshot.files.memory.merge_terms())
}

/// How long until [`tidy_history`] may have something to do; `None` while there is no history.
pub fn history_due_in(store: &Store) -> Option<Duration> {
    let snapshot = store.snapshot();
    (!snapshot.state.periods.is_empty()).then(|| match next_task(store, &snapshot) {
        Task::Wait(milliseconds) => Duration::from_millis(milliseconds),
        Task::Drop(_) | Task::Merge(_) => Duration::ZERO,
    })
}

/// Drops the periods that have expired, or else merges some.
pub fn tidy_history(store: &Store, cancel: &Cancel) -> Result<()> {
    let snapshot = store.snapshot();
    let (task, periods) = (next_task(store, &snapshot), snapshot.state.periods.clone());
    drop(snapshot);
    let mut drafts = Vec::new();
    let (range, merged) = match task {
        Task::Wait(_) => return Ok(()),
        Task::Drop(count) => (0..count, None),
        Task::Merge(range) => {
            let merged =
                writer::merge(&store.core().files, &periods[range.clone()], &mut drafts, cancel)?;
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
