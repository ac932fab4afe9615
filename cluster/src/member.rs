//! One node's side of the cluster protocol. It starts no threads, so a simulation can drive it.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use quadmill_storage::backend::FolderLock;
use quadmill_storage::{Result, Store};

use crate::backend::BucketBackend;
use crate::lease::Lease;
use crate::remote::{RemoteStore, manifest_name};
use crate::{BackendOptions, Bucket, Clock, Inventory, Peer, Role};

/// Who a member is, and what it may do.
#[derive(Clone)]
pub struct MemberOptions {
    /// Names the store in messages.
    pub url: String,
    /// Unique among all nodes, past and present.
    pub name: String,
    pub role: Role,
    pub lease: Duration,
    pub backend: BackendOptions,
}

pub struct Member {
    pub store: Store,
    pub(crate) options: MemberOptions,
    pub(crate) remote: Arc<RemoteStore>,
    pub(crate) backend: Arc<BucketBackend>,
    lease: Lease,
    renewals: Mutex<Renewals>,
}

#[derive(Default)]
struct Renewals {
    peers: Vec<Peer>,
    renewed: Duration,
    /// No renewal has been missed since this time.
    reachable_since: Duration,
}

impl Member {
    /// `connect` is called only once this process has locked `folder`.
    pub fn join(
        folder: &Path,
        options: MemberOptions,
        clock: Arc<dyn Clock>,
        connect: impl FnOnce() -> Result<Arc<dyn Bucket>>,
    ) -> Result<Self> {
        let locked = FolderLock::take(folder)?;
        let remote = Arc::new(RemoteStore::new(connect()?, clock, &options.url, options.lease));
        let lease = Lease::take(&remote, options.role, &options.name, options.lease)?;
        let opened = BucketBackend::open(remote.clone(), (folder, locked), options.backend.clone());
        let (store, backend) = opened.inspect_err(|_| lease.release(&remote))?;
        let now = remote.clock.now();
        let renewals =
            Mutex::new(Renewals { peers: Vec::new(), renewed: now, reachable_since: now });
        Ok(Self { store, options, remote, backend, lease, renewals })
    }

    pub fn manifest_number(&self) -> u64 {
        self.store.snapshot().manifest().number
    }

    /// The files that the store has now.
    pub fn inventory(&self) -> Inventory {
        Inventory::of(self.store.snapshot().manifest())
    }

    /// A file that was created before this manifest can no longer be committed.
    pub(crate) fn watermark(&self) -> u64 {
        self.store.snapshot().manifest().cluster.unwrap_or_default().gc_watermark
    }

    /// How many manifests are newer than the watermark.
    pub(crate) fn uncollected_manifests(&self) -> u64 {
        // Read first, so that it cannot be above the manifest number.
        let watermark = self.watermark();
        self.manifest_number() - watermark
    }

    /// Must be called every [`WRITER_LEASE_RENEWAL`](crate::WRITER_LEASE_RENEWAL).
    pub fn renew_writer_lease(&self) -> Result<()> {
        self.backend.renew_lease(self.store.core())
    }

    /// Loads the newest manifest if there is a new one. If not, this costs one HEAD request.
    pub fn poll(&self) -> Result<()> {
        let next = manifest_name(self.manifest_number() + 1);
        match self.remote.bucket.exists(&next).map_err(|fault| self.remote.failed("read", fault))? {
            true => self.store.refresh(),
            false => Ok(()),
        }
    }

    /// Renews the lease, and returns every node that has one, even an expired one.
    pub fn renew(&self) -> Result<Vec<Peer>> {
        let peers = self.lease.renew(&self.remote, self.backend.oldest_needed())?;
        let (now, mut renewals) = (self.remote.clock.now(), self.renewals.lock());
        if now.saturating_sub(renewals.renewed) > self.options.lease / 2 {
            renewals.reachable_since = now;
        }
        (renewals.peers, renewals.renewed) = (peers.clone(), now);
        drop(renewals);
        // After a stall the next manifest may be gone, and no poll would ever find it.
        self.store.refresh()?;
        Ok(peers)
    }

    /// The nodes whose leases were valid at the last renewal: workers first, then by role and name.
    pub fn peers(&self) -> Vec<Peer> {
        let renewals = self.renewals.lock();
        renewals
            .peers
            .iter()
            .filter(|peer| peer.lease_age() < self.options.lease)
            .cloned()
            .collect()
    }

    pub(crate) fn is_first(&self) -> bool {
        self.peers().first().is_some_and(|first| first.name == self.options.name)
    }

    /// Whether the bucket has been reachable for a whole lease, so no outage explains an expiry.
    pub(crate) fn is_bucket_stable(&self) -> bool {
        let renewals = self.renewals.lock();
        renewals.renewed.saturating_sub(renewals.reachable_since) >= self.options.lease
    }

    pub fn leave(&self) {
        self.lease.release(&self.remote);
    }
}
