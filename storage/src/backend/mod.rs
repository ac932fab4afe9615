//! The [`CommitBackend`] trait, which makes commits durable, and what it may use of its store.
//!
//! A store in a folder appends its commits to a log. The `cluster` crate has the other backend,
//! which writes each commit to a bucket as a chunk and a manifest.

mod adopt;
mod core;
mod lock;
mod log;

use std::time::Duration;

pub use self::core::Core;
pub(crate) use self::core::commit_until_closed;
pub(crate) use self::log::LogBackend;
pub(crate) use lock::WriteLock;
pub use lock::{GraphReads, ListGraphs};

pub use crate::disk::{BLOCK, Device, DeviceFile, Draft, LocalDevice};
pub use crate::folder::{FolderLock, RECORDS, TABLE_FOLDERS, is_data_file};
pub use crate::manifest::{ClusterState, Manifest, WriterLease};
pub use crate::revision::Revision;
pub use crate::write::{PreparedCommit, WriteGroup};
use crate::{Error, Generation, Memory, Result};

/// A change to the next manifest. If another node wins the race, it is applied to the newer one.
pub type Revise<'a> = &'a mut dyn FnMut(&mut Revision) -> Result<()>;

/// How waiting writes are gathered into commits.
#[derive(Clone, Copy)]
pub struct Batching {
    /// About the most that one commit takes.
    pub commit_bytes: usize,
    /// How much one source may have queued before it waits.
    pub queued_bytes: usize,
    /// The least time between two commits that nobody waits for.
    pub interval: Duration,
}

pub trait CommitBackend: Send + Sync {
    /// Makes the writes durable and visible as one commit. Only the store's commit thread calls it.
    fn commit(&self, core: &Core, writes: &mut WriteGroup) -> Result<Generation>;

    /// Installs the next manifest, as after a merge. `drafts` are the new files in it.
    fn publish(&self, core: &Core, drafts: Vec<Draft>, revise: Revise<'_>) -> Result<()>;

    /// Installs a manifest that changes how long history is kept. A node that only reads may do so
    /// too, since followers connect to it.
    fn publish_history_setting(&self, core: &Core, revise: Revise<'_>) -> Result<()> {
        self.publish(core, Vec::new(), revise)
    }

    fn batching(&self, memory: Memory) -> Batching;

    // For a backend that keeps commits outside chunks.

    /// Writes every commit so far into chunks and record files.
    fn build_chunk(&self, _: &Core) -> Result<()> {
        Ok(())
    }

    /// Runs `look` while none of the store's files is written or removed.
    fn freeze(&self, _: &Core, look: &mut dyn FnMut()) {
        look();
    }

    /// Checks the backend's own files. It is called from within [`freeze`](Self::freeze).
    fn verify(&self, _: &Core) -> Vec<Error> {
        Vec::new()
    }

    /// Rewrites those of its own files that neither a build nor a new manifest replaces.
    fn repair(&self, _: &Core) -> Result<()> {
        Ok(())
    }

    fn close(&self) -> Result<()> {
        Ok(())
    }

    // For a backend to which other processes commit too.

    /// The URL of the store, or `None` for a store in a local folder.
    fn url(&self) -> Option<&str> {
        None
    }

    /// Fails if this process may not commit.
    fn check_writable(&self) -> Result<()> {
        Ok(())
    }

    /// Fetches what the other processes have committed.
    fn refresh(&self, _: &Core) -> Result<()> {
        Ok(())
    }

    /// Extends the write lock to other processes. Until [`unlock`](Self::unlock), a commit fails if
    /// they have changed the listed graphs or, without a list, anything. Returns whether `unlock`
    /// must be called.
    fn lock(&self, _: &Core, _graphs: Option<ListGraphs<'_>>) -> Result<bool> {
        Ok(false)
    }

    fn unlock(&self, _: &Core) {}
}
