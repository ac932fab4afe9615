//! One node's part in the protocol, as calls. It starts no thread and reads no clock of its own.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use quadmill_storage::{Error, Joining, Remote, Result, Store};

use crate::bucket::SystemClock;
use crate::chain::{Chain, manifest_name};
use crate::lease::Lease;
use crate::s3::S3;
use crate::{Bucket, Clock, Peer, Role, Settings};

/// Who a member is, and what it may do.
#[derive(Clone)]
pub struct Terms {
    /// Names the store in messages.
    pub url: String,
    /// No other node has had it.
    pub name: String,
    pub role: Role,
    pub lease: Duration,
    pub joining: Joining,
}

pub struct Member {
    pub store: Store,
    pub(crate) terms: Terms,
    pub(crate) chain: Arc<Chain>,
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
        terms: Terms,
        clock: Arc<dyn Clock>,
        connect: impl FnOnce() -> Result<Arc<dyn Bucket>>,
    ) -> Result<Self> {
        let mut joined = None;
        let opened = Store::open_remote(folder, terms.joining.clone(), || {
            let (url, patience) = (terms.url.clone(), terms.lease);
            let chain = Arc::new(Chain {
                bucket: connect()?,
                clock,
                url,
                patience,
                is_stopping: false.into(),
            });
            joined =
                Some((Lease::take(&chain, terms.role, &terms.name, terms.lease)?, chain.clone()));
            Ok(chain)
        });
        let store = opened
            .inspect_err(|_| joined.iter().for_each(|(lease, chain)| lease.give_up(chain)))?;
        let (lease, chain) =
            joined.ok_or_else(|| Error::Internal("a store has no lease".into()))?;
        let now = chain.clock.now();
        let seen = Mutex::new(Seen { peers: Vec::new(), renewed: now, steady_since: now });
        Ok(Self { store, terms, chain, lease, seen })
    }

    /// Follows the store if there is a new manifest. While there is none, that is one cheap request.
    pub fn poll(&self) -> Result<()> {
        let next = manifest_name(self.store.standing().manifest + 1);
        match self.chain.bucket.exists(&next).map_err(|fault| self.chain.failed("read", fault))? {
            true => self.store.catch_up(),
            false => Ok(()),
        }
    }

    /// Renews the lease, and gives every node that has one, run out or not.
    pub fn renew(&self) -> Result<Vec<Peer>> {
        let peers = self.lease.renew(&self.chain, self.store.standing().needed)?;
        let (now, mut seen) = (self.chain.clock.now(), self.seen.lock());
        if now.saturating_sub(seen.renewed) > self.terms.lease / 2 {
            seen.steady_since = now;
        }
        (seen.peers, seen.renewed) = (peers.clone(), now);
        drop(seen);
        // After a stall the next manifest may be gone, and no poll would ever find it.
        self.store.catch_up()?;
        Ok(peers)
    }

    /// The nodes whose leases held at the last renewal: workers first, then by role and name.
    pub fn peers(&self) -> Vec<Peer> {
        let seen = self.seen.lock();
        seen.peers.iter().filter(|peer| peer.silence() < self.terms.lease).cloned().collect()
    }

    pub(crate) fn is_first(&self) -> bool {
        self.peers().first().is_some_and(|first| first.name == self.terms.name)
    }

    /// Whether the object store has been within reach for so long that a silent node is to blame.
    pub(crate) fn is_steady(&self) -> bool {
        let seen = self.seen.lock();
        seen.renewed.saturating_sub(seen.steady_since) >= self.terms.lease
    }

    pub fn leave(&self) {
        self.lease.give_up(&self.chain);
    }
}

/// The place that `settings` name, for a copy to go to.
pub fn destination(settings: &Settings) -> Result<Arc<dyn Remote>> {
    let chain = Chain {
        bucket: Arc::new(S3::connect(settings)?),
        clock: Arc::new(SystemClock),
        url: settings.url.to_string(),
        patience: settings.lease,
        is_stopping: false.into(),
    };
    Lease::take(&chain, Role::Command, &crate::node::own_name(), settings.lease)?.give_up(&chain);
    Ok(Arc::new(chain))
}
