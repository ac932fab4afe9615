//! A node's lease: an object that it rewrites regularly, with the oldest manifest that it uses.
//!
//! Ages are differences between the times that the object store gives its objects, so the clocks of
//! nodes need not agree. A lease's name holds the node's role and name, so one listing shows all.

use std::fmt;
use std::time::Duration;

use bytes::Bytes;
use quadmill_storage::{Error, Result};
use serde::{Deserialize, Serialize};

use crate::remote::RemoteStore;

const FOLDER: &str = "nodes";
/// Short, so that a wrong address is reported soon, but long enough to survive a lost packet.
const FIRST_REQUEST_TIMEOUT: Duration = Duration::from_secs(3);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    /// Merges, and nothing else.
    Worker,
    /// A daemon with Kafka sources.
    Ingest,
    /// A daemon without Kafka sources.
    Query,
    /// A command that has opened the store itself.
    Command,
}

impl Role {
    pub const ALL: [Self; 4] = [Self::Worker, Self::Ingest, Self::Query, Self::Command];

    pub fn name(self) -> &'static str {
        match self {
            Self::Worker => "worker",
            Self::Ingest => "ingest",
            Self::Query => "query",
            Self::Command => "command",
        }
    }
}

impl fmt::Display for Role {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(self.name())
    }
}

/// A node that has a lease.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Peer {
    pub name: String,
    pub role: Role,
    /// The time from its last renewal to this node's.
    pub silent_seconds: f64,
}

impl Peer {
    pub(crate) fn object(&self) -> String {
        object(self.role, &self.name)
    }

    pub(crate) fn lease_age(&self) -> Duration {
        Duration::from_secs_f64(self.silent_seconds)
    }
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct LeaseRecord {
    /// Garbage collection must keep the files of this manifest and of later ones.
    pub needed: u64,
    /// How long the lease lasts without a renewal.
    pub seconds: u64,
}

fn object(role: Role, name: &str) -> String {
    format!("{FOLDER}/{role}.{name}")
}

pub(crate) struct Lease {
    object: String,
    time: Duration,
}

impl Lease {
    /// A new lease protects every manifest, and must be taken before any is read. This also
    /// checks that the object store supports create-if-absent, which commits depend on.
    pub fn take(remote: &RemoteStore, role: Role, name: &str, time: Duration) -> Result<Self> {
        let lease = Self { object: object(role, name), time };
        let request = || remote.bucket.create(&lease.object, lease.record(0));
        let create = || {
            remote
                .retry_for(FIRST_REQUEST_TIMEOUT, request)
                .map_err(|fault| remote.failed("write to", fault))
        };
        create()?;
        if create()? {
            lease.release(remote);
            return Err(Error::Remote(format!(
                "the object store of {} ignores create-if-absent (If-None-Match: *), so nodes would \
                 overwrite each other's commits; upgrade it, or use another",
                remote.url
            )));
        }
        Ok(lease)
    }

    fn record(&self, needed: u64) -> Bytes {
        let record = LeaseRecord { needed, seconds: self.time.as_secs() };
        serde_json::to_vec(&record).unwrap_or_default().into()
    }

    /// Returns every node with a lease, expired or not. It is called often, so it never retries.
    pub fn renew(&self, remote: &RemoteStore, needed: u64) -> Result<Vec<Peer>> {
        let failed = |cause: &dyn fmt::Display| remote.failed("renew this node's lease at", cause);
        remote.bucket.put(&self.object, self.record(needed)).map_err(|fault| failed(&fault))?;
        let listed = remote.bucket.list(FOLDER, None).map_err(|fault| failed(&fault))?;
        let own = listed.iter().find(|each| each.name == self.object);
        let now = own.ok_or_else(|| failed(&"it is not listed"))?.written;
        let peers = listed.iter().filter_map(|each| {
            let (role, name) = each.name.strip_prefix(FOLDER)?.get(1..)?.split_once('.')?;
            Some(Peer {
                name: name.into(),
                role: Role::ALL.into_iter().find(|known| known.name() == role)?,
                silent_seconds: now.saturating_sub(each.written).as_secs_f64(),
            })
        });
        let mut peers = Vec::from_iter(peers);
        peers.sort_by(|a, b| (a.role, &a.name).cmp(&(b.role, &b.name)));
        Ok(peers)
    }

    /// If this fails, the lease expires by itself.
    pub fn release(&self, remote: &RemoteStore) {
        if let Err(fault) = remote.bucket.remove(std::slice::from_ref(&self.object)) {
            tracing::debug!("releasing the lease: {fault}");
        }
    }
}

/// `None` if the node has left. A lease that cannot be parsed protects every manifest.
pub(crate) fn read_lease(remote: &RemoteStore, peer: &Peer) -> Result<Option<LeaseRecord>> {
    let bytes = remote.retry("read", || remote.bucket.get(&peer.object(), None))?;
    Ok(bytes.map(|bytes| serde_json::from_slice(&bytes).unwrap_or_default()))
}
