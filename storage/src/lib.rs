//! The one write path and the one read path of a store.
//!
//! There are two ways to write. [`Store::append`] commits a [`Write`] without reading anything. A
//! [`Transaction`] can also read, and can be larger than memory. Both go through one queue, and a
//! [`CommitBackend`](backend::CommitBackend) makes the queued writes durable. A local store appends
//! them to a checksummed log, and then adds them to the tail, which is its in-memory table.
//! [`compaction`] writes the tail to Parquet chunks, resolves those against the older ones and
//! merges them, and a numbered manifest lists them. A [`Snapshot`] reads the chunks and the tail as one list of immutable runs.
//!
//! The modules form layers, and each uses only those before it:
//!
//! 1. Plain values, such as `generation`, `position`, `flavour`, `row` and `origin`.
//! 2. Files: `disk`, `folder`, `table`, `chunk`, `records`, `period`, `renewals`, `manifest`, `log`.
//! 3. Reading: `tail`, `read`, `followers`.
//! 4. Committing: `revision`, `write`, `backend`, `migration`, `store`, `transaction`.
//! 5. Jobs on an open store: `compaction`, `maintenance`, `mappings`, `encoded_ids`, `feed`,
//!    `listing`, `expiry`, `undo`.

pub mod backend;
mod background;
mod batcher;
mod cancel;
mod chunk;
mod commit;
pub mod compaction;
mod disk;
pub mod encoded_ids;
mod epochs;
mod error;
mod expiry;
mod feed;
mod flavour;
mod folder;
mod follower_mark;
mod followers;
mod format1;
#[doc(hidden)]
pub mod fuzzing;
mod gaps;
mod generation;
mod interchange;
mod listing;
mod log;
pub mod maintenance;
mod manifest;
pub mod mappings;
mod memory;
mod migration;
mod origin;
mod period;
mod position;
pub mod provenance;
mod ranges;
mod read;
mod records;
mod renewals;
mod repository;
mod revision;
mod row;
pub mod schema_org;
mod seek_target;
mod settings;
mod sorted;
#[doc(hidden)]
pub mod stages;
mod store;
mod store_meta;
mod subjects;
mod supervisor;
mod table;
mod tail;
mod tail_budget;
#[cfg(test)]
mod tests;
mod transaction;
mod undo;
mod undone_offsets;
mod versions;
mod write;

pub use background::{cores, run_in_background, run_in_parallel};
pub use cancel::{Cancel, failpoint};
pub use disk::Space;
pub use error::{Error, Result};
pub use expiry::expire;
pub use feed::{Feed, FeedError, FeedEvent, FeedOptions, FeedReach, Graphs};
pub use flavour::{Flavour, Flavours};
pub use generation::{Generation, StatementId};
pub use listing::{PastChange, Written};
pub use memory::Memory;
pub use origin::{MessagePlace, Origin, Replaced, Sender, Trace};
pub use period::Retention;
pub use position::{Fingerprint, Partition, Position};
pub use quadmill_upi::{Batch, Change, Misfits};
pub use read::changes::*;
pub use read::{
    ChunkLayout, ColumnScan, Columns, Layout, Pattern, Place, Reach, Selection, Snapshot,
    Statements, ValueSelection, When,
};
pub use records::Table;
pub use repository::Repository;
pub use seek_target::{Offset, SeekTarget, SeekTargetError, is_topic_name};
pub use store::Store;
pub use supervisor::{Crash, Supervisor};
pub use transaction::{Outcome, Savepoint, Sizes, Transaction};
pub use undo::{UndoTarget, Undone, undo};
pub use undone_offsets::UndoneOffsets;
pub use write::{PendingWrite, Receipt, Write};

/// The version of the stored format that this build writes, and the newest that it reads.
pub const FORMAT_VERSION: u32 = 2;
