//! How far a sink has come. Kafka keeps it as the metadata of a consumer group's offset.

use quadmill_storage::Generation;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64_with_seed;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Position {
    /// The `id` of the sink's record, which no other store and no other start of the sink has.
    pub id: u64,
    /// All changes up to it have been sent, unless `is_in_snapshot`.
    pub generation: Generation,
    /// The snapshot of `generation` is still being sent.
    pub is_in_snapshot: bool,
    /// What has been sent of the snapshot, or of the next commit.
    pub sent: SentRows,
}

impl Position {
    pub fn has_sent(&self, generation: Generation) -> bool {
        !self.is_in_snapshot && self.generation >= generation
    }
}

/// The first rows of a snapshot or a commit. The hash proves that a second reading gave the same.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct SentRows {
    pub count: u64,
    hash: u64,
}

impl SentRows {
    pub fn push(&mut self, row: &[u8]) {
        *self = Self { count: self.count + 1, hash: xxh3_64_with_seed(row, self.hash) };
    }
}
