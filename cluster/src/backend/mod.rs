//! The commit backend of a store whose files lie in a bucket, shared with other nodes.
//!
//! Such a store has no log and no tail. Each commit is a chunk and the next manifest, which only one
//! node can create. A node that loses that race reads the winner's manifest, checks its work against
//! it and tries again. Nothing that is committed depends on a clock.

mod manifests;
mod block_cache;
mod device;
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

use manifests::Decision;
use device::BucketDevice;
pub use writer_lease::WRITER_LEASE_RENEWAL;

use crate::remote::Chain;

/// How one node uses the store.
#[derive(Clone, Debug)]
pub struct BackendOptions {
    pub memory: Memory,
    /// The flavours of a new store; `None` refuses a missing one.
    pub create: Option<Flavours>,
    /// Why this node takes no writes, if it takes none.
    pub refusal: Option<String>,
    /// Whether it may merge chunks even so.
    pub rewrites: bool,
    /// For blocks of the bucket's files, in the node's folder.
    pub cache_bytes: u64,
    /// The least time between two commits that nobody waits for.
    pub commit_interval: Duration,
}

pub(crate) struct BucketBackend {
    chain: Arc<Chain>,
    device: Arc<BucketDevice>,
    options: BackendOptions,
    /// Tells this node's writer lease from another's.
    node: u64,
    locking: Mutex<writer_lease::Locking>,
}

impl BucketBackend {
    /// `folder` holds the node's cache and drafts.
    pub fn open(
        chain: Arc<Chain>,
        (path, folder): (&Path, FolderLock),
        options: BackendOptions,
    ) -> Result<(Store, Arc<Self>)> {
        let manifest = newest_or_first(&chain, options.create)?;
        let device = BucketDevice::new(path, chain.clone(), options.cache_bytes);
        let device = Arc::new(device.map_err(|cause| Error::io("make a cache in", path, cause))?);
        let _listed = device.list_objects(&manifest);
        let (memory, node) = (options.memory, getrandom::u64().map_err(Error::internal)?);
        let backend = Arc::new(Self {
            chain,
            device: device.clone(),
            options,
            node,
            locking: Mutex::default(),
        });
        Ok((Store::open_with_backend(backend.clone(), device, manifest, folder, memory)?, backend))
    }

    /// The oldest manifest whose files this node reads, or under which it began one.
    pub fn oldest_needed(&self) -> u64 {
        self.device.oldest_needed()
    }

    /// From now on no node can commit a file that it began under a manifest below `floor`.
    pub fn raise_floor(&self, core: &Core, floor: u64) -> Result<()> {
        let raised = self.amend(core, |current, next| {
            let floor = floor.min(current.manifest().number);
            let is_higher = floor > std::mem::replace(&mut next.cluster.floor, floor);
            Ok(if is_higher { Decision::Propose } else { Decision::Skip })
        });
        raised.map(drop)
    }
}

impl CommitBackend for BucketBackend {
    fn commit(&self, core: &Core, writes: &mut WriteGroup) -> Result<Generation> {
        let _timer = core.metrics().commit_duration.start_timer();
        self.amend(core, |current, next| {
            self.check_reads(current)?;
            let Some(commit) = writes.prepare(current)? else { return Ok(Decision::Skip) };
            if !self.clear_lease(&mut next.cluster) {
                return Ok(Decision::Wait);
            }
            commit.add_to(next);
            Ok(Decision::Propose)
        })
    }

    fn publish(&self, core: &Core, _drafts: Vec<Draft>, revise: Revise<'_>) -> Result<()> {
        if !self.options.rewrites {
            self.check_writable()?;
        }
        self.amend(core, |_, next| revise(next).map(|()| Decision::Propose)).map(drop)
    }

    /// A commit is a chunk, and a source gathers the next while one is uploaded.
    fn batching(&self, memory: Memory) -> Batching {
        let (commit_bytes, interval) = (memory.build_at(), self.options.commit_interval);
        Batching { commit_bytes, queued_bytes: 2 * commit_bytes, interval }
    }

    fn url(&self) -> Option<&str> {
        Some(&self.chain.url)
    }

    fn check_writable(&self) -> Result<()> {
        self.options.refusal.clone().map_or(Ok(()), |why| Err(Error::ReadOnly(why)))
    }

    fn refresh(&self, core: &Core) -> Result<()> {
        self.follow(core)
    }

    fn lock(&self, core: &Core, graphs: Option<ListGraphs<'_>>) -> Result<bool> {
        self.begin_reads(core, graphs).inspect_err(|_| self.unlock(core)).map(|()| true)
    }

    fn unlock(&self, core: &Core) {
        self.end_reads(core);
    }
}

fn newest_or_first(chain: &Chain, create: Option<Flavours>) -> Result<Manifest> {
    let mut found = chain.newest(0)?;
    if let (None, Some(flavours)) = (&found, create) {
        let mut first = Manifest::first(flavours)?;
        first.cluster = Some(ClusterState::default());
        // Whoever wins, the newest manifest is the store's.
        chain.propose(first.number, first.encode()?.into())?;
        found = chain.newest(0)?;
    }
    chain.decode(&found.ok_or_else(|| Error::Missing { path: chain.url.clone().into() })?)
}
