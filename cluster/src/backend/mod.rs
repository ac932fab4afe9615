//! The commit backend of a store whose files are in a bucket, shared with other nodes.
//!
//! Such a store has no log and no tail. Each commit is a chunk and the next manifest, which only
//! one node can create. A node that loses that race reads the winner's manifest, checks its work
//! against it and tries again. Nothing that is committed depends on a clock.

mod block_cache;
mod device;
mod manifests;
mod writer_lease;

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use quadmill_storage::backend::{
    Batching, ClusterState, CommitBackend, Core, Draft, FolderLock, ListGraphs, Manifest, Revise,
    WriteGroup,
};
use quadmill_storage::{Error, Flavours, Generation, Memory, Result, Store};

use device::BucketDevice;
use manifests::Decision;
pub use writer_lease::WRITER_LEASE_RENEWAL;

use crate::remote::RemoteStore;

/// How one node uses the store.
#[derive(Clone, Debug)]
pub struct BackendOptions {
    pub memory: Memory,
    /// The flavours of a new store; `None` refuses a missing one.
    pub create: Option<Flavours>,
    /// If set, this node is read-only, and this is the error message for a write.
    pub refusal: Option<String>,
    /// Whether it may merge chunks even if it is read-only.
    pub rewrites: bool,
    /// The size of the block cache in the node's folder.
    pub cache_bytes: u64,
    /// The minimum time between two commits, unless a client is waiting for one.
    pub commit_interval: Duration,
}

pub(crate) struct BucketBackend {
    remote: Arc<RemoteStore>,
    device: Arc<BucketDevice>,
    options: BackendOptions,
    /// Identifies this node in a writer lease.
    node: u64,
    lock_state: Mutex<writer_lease::LockState>,
}

impl BucketBackend {
    /// `folder` holds the node's cache and drafts.
    pub fn open(
        remote: Arc<RemoteStore>,
        (path, folder): (&Path, FolderLock),
        options: BackendOptions,
    ) -> Result<(Store, Arc<Self>)> {
        let manifest = newest_or_first(&remote, options.create)?;
        let device = BucketDevice::new(path, remote.clone(), options.cache_bytes);
        let device = Arc::new(device.map_err(|cause| Error::io("make a cache in", path, cause))?);
        let _listed = device.list_objects(&manifest);
        let (memory, node) = (options.memory, getrandom::u64().map_err(Error::internal)?);
        let backend = Arc::new(Self {
            remote,
            device: device.clone(),
            options,
            node,
            lock_state: Mutex::default(),
        });
        Ok((Store::open_with_backend(backend.clone(), device, manifest, folder, memory)?, backend))
    }

    /// The oldest manifest whose files this node reads, or at which it created an uncommitted one.
    pub fn oldest_needed(&self) -> u64 {
        self.device.oldest_needed()
    }

    /// Afterwards no node can commit a file that it created before manifest `watermark`.
    pub fn advance_watermark(&self, core: &Core, watermark: u64) -> Result<()> {
        let raised = self.update_manifest(core, |current, next| {
            let watermark = watermark.min(current.manifest().number);
            let is_higher =
                watermark > std::mem::replace(&mut next.cluster.gc_watermark, watermark);
            Ok(if is_higher { Decision::Commit } else { Decision::Skip })
        });
        raised.map(drop)
    }
}

impl CommitBackend for BucketBackend {
    fn commit(&self, core: &Core, writes: &mut WriteGroup) -> Result<Generation> {
        let _timer = core.metrics().commit_duration.start_timer();
        self.update_manifest(core, |current, next| {
            self.check_reads(current)?;
            let Some(commit) = writes.prepare(current)? else { return Ok(Decision::Skip) };
            if !self.clear_lease(&mut next.cluster) {
                return Ok(Decision::Wait);
            }
            commit.add_to(next);
            Ok(Decision::Commit)
        })
    }

    fn publish(&self, core: &Core, _drafts: Vec<Draft>, revise: Revise<'_>) -> Result<()> {
        if !self.options.rewrites {
            self.check_writable()?;
        }
        self.update_manifest(core, |_, next| revise(next).map(|()| Decision::Commit)).map(drop)
    }

    fn publish_history_setting(&self, core: &Core, revise: Revise<'_>) -> Result<()> {
        self.update_manifest(core, |_, next| revise(next).map(|()| Decision::Commit)).map(drop)
    }

    /// Each commit is a chunk. A source buffers the next one during the upload.
    fn batching(&self, memory: Memory) -> Batching {
        let (commit_bytes, interval) = (memory.build_at(), self.options.commit_interval);
        Batching { commit_bytes, queued_bytes: 2 * commit_bytes, interval }
    }

    fn url(&self) -> Option<&str> {
        Some(&self.remote.url)
    }

    fn check_writable(&self) -> Result<()> {
        self.options.refusal.clone().map_or(Ok(()), |why| Err(Error::ReadOnly(why)))
    }

    fn refresh(&self, core: &Core) -> Result<()> {
        self.load_newest(core)
    }

    fn lock(&self, core: &Core, graphs: Option<ListGraphs<'_>>) -> Result<bool> {
        self.begin_reads(core, graphs).inspect_err(|_| self.unlock(core)).map(|()| true)
    }

    fn unlock(&self, core: &Core) {
        self.end_reads(core);
    }
}

fn newest_or_first(remote: &RemoteStore, create: Option<Flavours>) -> Result<Manifest> {
    let mut found = remote.newest(0)?;
    if let (None, Some(flavours)) = (&found, create) {
        let mut first = Manifest::first(flavours)?;
        first.cluster = Some(ClusterState::default());
        // Whoever wins, the newest manifest is the store's.
        remote.create_manifest(first.number, first.encode()?)?;
        found = remote.newest(0)?;
    }
    found.ok_or_else(|| Error::Missing { path: remote.url.clone().into() })
}
