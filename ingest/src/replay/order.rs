//! The order in which files were loaded, which matters because patches delete.
//!
//! Each load has a sequence number: the first generation that it could commit. A file is skipped
//! only if it was loaded after the files that must precede it, so a command always ends as if it
//! had applied its files in their order. Equal bytes make two files the same only while no patch
//! can have come between them.

use quadmill_storage::{self as storage, Snapshot, Table, Write};
use serde::{Deserialize, Serialize};

use super::progress::{Key, encode, load};
use super::{Input, Report};

/// The key of the sequence number of the newest patch.
pub(super) const LAST_PATCH: &[u8] = b"";

/// The highest sequence numbers among some loads.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Sequences {
    any: u64,
    patch: u64,
}

impl Sequences {
    pub(super) fn of(sequence: u64, is_patch: bool) -> Self {
        Self { any: sequence, patch: if is_patch { sequence } else { 0 } }
    }

    pub fn include(&mut self, report: &Report) {
        self.any = self.any.max(report.sequences.any);
        self.patch = self.patch.max(report.sequences.patch);
    }

    /// The lowest sequence number that a load which follows these may have.
    fn least_for(self, is_patch: bool) -> u64 {
        if is_patch { self.any } else { self.patch }
    }
}

/// The last load of one file, whatever became of others with its bytes. It is stored format.
#[derive(Serialize, Deserialize)]
struct FileLoad {
    sequence: u64,
    finished: bool,
}

/// The records that say when one file was last loaded.
pub(super) struct Order {
    /// One key is made from its path, and one from its inode, under which it is found after a move.
    keys: Vec<Key>,
    after: Sequences,
}

impl Order {
    /// `content` stands for its bytes and the way in which they are read.
    pub fn new(snapshot: &Snapshot, input: &Input, content: Option<&Key>) -> storage::Result<Self> {
        let mut keys = Vec::new();
        if let Some((content, stamp)) = content.zip(input.stamp.as_ref()) {
            let version = encode(&(stamp.modified, input.repeats))?;
            for identity in
                [encode(&(0, &input.location))?, encode(&(1, &stamp.name, stamp.inode))?]
            {
                keys.push(
                    snapshot.encoder().scope(&[b"load", content, &version, &identity]).to_bytes(),
                );
            }
        }
        Ok(Self { keys, after: input.after })
    }

    fn last_load(&self, snapshot: &Snapshot) -> storage::Result<Option<FileLoad>> {
        self.keys.iter().find_map(|key| load(snapshot, Table::Loads, key).transpose()).transpose()
    }

    /// The sequence number under which this very file was finished, if that was late enough.
    pub fn finished(&self, snapshot: &Snapshot, is_patch: bool) -> storage::Result<Option<u64>> {
        let least = self.after.least_for(is_patch);
        let last = self.last_load(snapshot)?;
        Ok(last.filter(|it| it.finished && it.sequence >= least).map(|it| it.sequence))
    }

    /// Whether the last load of these bytes counts for this file. One that has no sequence number
    /// is older than all that have.
    pub fn can_continue(
        &self,
        snapshot: &Snapshot,
        sequence: Option<u64>,
        is_patch: bool,
    ) -> storage::Result<bool> {
        let least = self.after.least_for(is_patch);
        let Some(sequence) = sequence else {
            return Ok(least == 0);
        };
        let was_own = self.last_load(snapshot)?.is_some_and(|last| last.sequence == sequence);
        let last_patch = load(snapshot, Table::Loads, LAST_PATCH)?.unwrap_or(0);
        Ok(sequence >= least && (was_own || !is_patch && sequence > last_patch))
    }

    pub fn record(&self, sequence: u64, finished: bool, write: &mut Write) -> storage::Result<()> {
        let record = encode(&FileLoad { sequence, finished })?;
        self.keys.iter().for_each(|key| write.put(Table::Loads, key, record.clone()));
        Ok(())
    }
}
