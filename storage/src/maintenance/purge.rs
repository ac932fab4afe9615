//! Physically removes deleted data from the files.
//!
//! A delete only adds a marker. The bytes stay in the log until a build, in chunks until a sweep,
//! in old record files until these are folded, and in the history for as long as that is kept.

use std::time::Duration;

use crate::records::RecordFile;
use crate::{Cancel, Result, Store, compaction, folder};

/// How long followers get to read the delete before the history is removed.
const FOLLOWER_TIMEOUT: Duration = Duration::from_secs(5);

/// Once this returns, no file of the store holds a statement, a term or a record that had been
/// deleted before the call. No other job may work on a chunk meanwhile.
pub fn purge(store: &Store, cancel: &Cancel) -> Result<()> {
    let core = store.core();
    core.history.wait_for_followers(store.snapshot().generation(), FOLLOWER_TIMEOUT);
    compaction::build_chunk(store)?;
    core.history.clear()?;
    let listed = core.state().manifest.clone();
    if let Some(last) = listed.chunks.iter().rposition(|chunk| chunk.deletes > 0) {
        let names = listed.chunks[..=last].iter().map(|chunk| chunk.name.clone());
        compaction::sweep_chunks(store, &names.collect::<Vec<_>>(), cancel)?;
    }
    core.revise_records(|records, drafts| RecordFile::compact(&core.files, records, drafts))?;
    let disk = &core.files.disk;
    disk.remove_leftovers()?;
    folder::sync_folders(disk)
}

/// How many files that the store has removed are still open, for a reader that began before.
/// The disk keeps their bytes until then.
pub fn removed_files_in_use(store: &Store) -> usize {
    store.core().files.disk.removed_but_open()
}
