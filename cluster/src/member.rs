//! One node's part in the protocol, as calls. It starts no thread and reads no clock of its own.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use quadmill_storage::backend::FolderLock;
use quadmill_storage::{Result, Store};

use crate::backend::BucketBackend;
use crate::remote::{Chain, manifest_name};
use crate::lease::Lease;
use crate::{BackendOptions, Bucket, Clock, Inventory, Peer, Role};

/// Who a member is, and what it may do.
#[derive(Clone)]
pub struct MemberOptions {
    /// Names the store in messages.
    pub url: String,
    /// No other node has had it.
    pub name: String,
    pub role: Role,
    pub lease: Duration,
    pub backend: BackendOptions,
}

pub struct Member {
    pub store: Store,
    pub(crate) options: MemberOptions,
    pub(crate) chain: Arc<Chain>,
    pub(crate) backend: Arc<BucketBackend>,
    lease: Lease,
    seen: Mutex<Seen>,
}

#[derive(Default)]
struct Seen {
    peers: Vec<Peer>,
    renewed: Duration,
    /// Since when no renewal has been missed.
    steady_since: Duration,
}

impl Member {
    /// `connect` is called only once this process has `folder` to itself.
    pub fn join(
        folder: &Path,
        options: MemberOptions,
        clock: Arc<dyn Clock>,
        connect: impl FnOnce() -> Result<Arc<dyn Bucket>>,
    ) -> Result<Self> {
        let locked = FolderLock::take(folder)?;
        let chain = Arc::new(Chain::new(connect()?, clock, options.url.clone(), options.lease));
        let lease = Lease::take(&chain, options.role, &options.name, options.lease)?;
        let opened = BucketBackend::open(chain.clone(), (folder, locked), options.backend.clone());
        let (store, backend) = opened.inspect_err(|_| lease.give_up(&chain))?;
        let now = chain.clock.now();
        let seen = Mutex::new(Seen { peers: Vec::new(), renewed: now, steady_since: now });
        Ok(Self { store, options, chain, backend, lease, seen })
    }

    pub fn manifest_number(&self) -> u64 {
        self.store.snapshot().manifest().number
    }

    /// The files that the store has now.
    pub fn inventory(&self) -> Inventory {
        Inventory::of(self.store.snapshot().manifest())
    }

    /// No file that was begun under an earlier manifest can be committed.
    pub(crate) fn floor(&self) -> u64 {
        self.store.snapshot().manifest().cluster.unwrap_or_default().floor
    }

    /// How many manifests lie above the floor.
    pub(crate) fn uncollected_manifests(&self) -> u64 {
        let floor = self.floor();
        self.manifest_number() - floor
    }

    /// Must be called every [`WRITER_LEASE_RENEWAL`](crate::WRITER_LEASE_RENEWAL).
    pub fn renew_writer_lease(&self) -> Result<()> {
        self.backend.renew_lease(self.store.core())
    }

    /// Follows the store if there is a new manifest. While there is none, that is one cheap request.
    pub fn poll(&self) -> Result<()> {
        let next = manifest_name(self.manifest_number() + 1);
        match self.chain.bucket.exists(&next).map_err(|fault| self.chain.failed("read", fault))? {
            true => self.store.refresh(),
            false => Ok(()),
        }
    }

    /// Renews the lease, and gives every node that has one, run out or not.
    pub fn renew(&self) -> Result<Vec<Peer>> {
        let peers = self.lease.renew(&self.chain, self.backend.oldest_needed())?;
        let (now, mut seen) = (self.chain.clock.now(), self.seen.lock());
        if now.saturating_sub(seen.renewed) > self.options.lease / 2 {
            seen.steady_since = now;
        }
        (seen.peers, seen.renewed) = (peers.clone(), now);
        drop(seen);
        // After a stall the next manifest may be gone, and no poll would ever find it.
        self.store.refresh()?;
        Ok(peers)
    }

    /// The nodes whose leases held at the last renewal: workers first, then by role and name.
    pub fn peers(&self) -> Vec<Peer> {
        let seen = self.seen.lock();
        seen.peers.iter().filter(|peer| peer.silence() < self.options.lease).cloned().collect()
    }

    pub(crate) fn is_first(&self) -> bool {
        self.peers().first().is_some_and(|first| first.name == self.options.name)
    }

    /// Whether the object store has been within reach for so long that a silent node is to blame.
    pub(crate) fn is_steady(&self) -> bool {
        let seen = self.seen.lock();
        seen.renewed.saturating_sub(seen.steady_since) >= self.options.lease
    }

    pub fn leave(&self) {
        self.lease.give_up(&self.chain);
    }
}
