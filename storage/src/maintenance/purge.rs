//! Physically removes deleted data from the files.
//!
//! A delete only adds a marker. The bytes stay in the log until a build, in chunks and their origins
//! until a sweep, in old record files until these are folded, and in the history while that is kept.

use std::sync::Arc;
use std::time::Duration;

use crate::Generation;
use crate::period::Period;
use crate::records::RecordFile;
use crate::{Cancel, Result, Store, ValueSelection, compaction, folder, migration};

/// How long followers get to read the delete before the history is removed.
const FOLLOWER_TIMEOUT: Duration = Duration::from_secs(5);

/// Once this returns, no file of the store holds a statement, a term or a record that had been
/// deleted before the call. No other job may work on a chunk meanwhile. With `only`, the history
/// keeps the statements that this does not select.
pub fn purge(store: &Store, only: Option<&ValueSelection>, cancel: &Cancel) -> Result<()> {
    let core = store.core();
    compaction::build_chunk(store)?;
    compaction::resolve_all(store, cancel)?;
    let listed = core.state().manifest.clone();
    for chunk in listed.chunks.iter().filter(|chunk| chunk.dead > 0) {
        compaction::merge_chunks(store, std::slice::from_ref(&chunk.name), cancel)?;
    }
    let last = core.state().periods.last().map(|period| period.meta.generation);
    core.followers.wait_until_reached(last.unwrap_or(listed.generation()), FOLLOWER_TIMEOUT);
    // Rows from before a prefix was encoded name its IRIs by UPIs that no pattern has any more.
    let encoded_after = core.state().meta.settings.encoded_after;
    let dropped = |periods: &[Arc<Period>], from: Generation| {
        let starts = [from].into_iter().chain(periods.iter().map(|it| it.meta.generation));
        let starts = starts.take(periods.len());
        starts.take_while(|after| only.is_none() || Some(*after) < encoded_after).count()
    };
    if dropped(&core.state().periods, core.state().manifest.history.from) > 0 {
        core.publish(Vec::new(), |next| {
            next.drop_periods(dropped(&next.periods, next.history.from));
            Ok(())
        })?;
    }
    if let Some(purged) = only {
        compaction::purge_history(store, purged, cancel)?;
    }
    core.followers.release_all();
    core.revise_records(|records, drafts| RecordFile::compact(&core.files, records, drafts))?;
    let disk = &core.files.disk;
    migration::remove_old_history(disk)?;
    disk.remove_leftovers()?;
    folder::sync_folders(disk)
}

/// How many files that the store has removed are still open, for a reader that began before.
/// The disk keeps their bytes until then.
pub fn removed_files_in_use(store: &Store) -> usize {
    store.core().files.disk.removed_but_open()
}
