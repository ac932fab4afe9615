//! Takes what has been deleted out of the files.
//!
//! A delete only adds a marker. The bytes stay in the log until a build, in chunks until a sweep,
//! in old record files until these are folded, and in the history for as long as that is kept.

use std::time::Duration;

use crate::records::RecordFile;
use crate::{Cancel, Result, Store, folder};

/// How long followers get to hear of the delete before the history goes.
const FOLLOWER_PATIENCE: Duration = Duration::from_secs(5);

impl Store {
    /// Once this returns, no file of the store holds a statement, a term or a record that had been
    /// deleted before the call. No other job may have a chunk meanwhile.
    pub fn purge(&self, cancel: &Cancel) -> Result<()> {
        let shared = self.shared();
        shared.history.wait_for_followers(self.snapshot().generation(), FOLLOWER_PATIENCE);
        self.build_chunk()?;
        shared.history.clear()?;
        let listed = shared.state().manifest.clone();
        if let Some(last) = listed.chunks.iter().rposition(|chunk| chunk.deletes > 0) {
            let names = listed.chunks[..=last].iter().map(|chunk| chunk.name.clone());
            self.sweep_chunks(&names.collect::<Vec<_>>(), cancel)?;
        }
        shared.revise_records(|records, drafts| {
            RecordFile::compact(&shared.files, records, drafts)
        })?;
        let disk = &shared.files.disk;
        disk.remove_leftovers()?;
        folder::sync_folders(disk)
    }

    /// How many files that the store has removed are still open, for a reader that began before.
    /// The disk keeps their bytes until then.
    pub fn removed_files_in_use(&self) -> usize {
        self.shared().files.disk.removed_but_open()
    }
}
