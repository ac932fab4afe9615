//! A node's lease: an object that it keeps writing, with the oldest manifest that it needs.
//!
//! Ages are differences between the times that the object store gives its objects, so the clocks of
//! nodes need not agree. One listing shows all nodes, since a lease's name says whose it is.

use std::fmt;
use std::time::Duration;

use bytes::Bytes;
use quadmill_storage::{Error, Result};
use serde::{Deserialize, Serialize};

use crate::remote::Chain;

const FOLDER: &str = "nodes";
/// A wrong address should show at once, and one lost packet should not.
const FIRST_PATIENCE: Duration = Duration::from_secs(3);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    /// Merges, and nothing else.
    Worker,
    /// A daemon with Kafka sources.
    Ingest,
    /// A daemon without.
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
    /// How much longer ago than this node it renewed its lease.
    pub silent_seconds: f64,
}

impl Peer {
    pub(crate) fn object(&self) -> String {
        object(self.role, &self.name)
    }

    pub(crate) fn silence(&self) -> Duration {
        Duration::from_secs_f64(self.silent_seconds)
    }
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Claim {
    /// No file of this manifest or a later one may go.
    pub needed: u64,
    /// How long that holds without a renewal.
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
    /// Protects every manifest, so it must be taken before the first is read. It is also the test
    /// of the one thing that commits rest on.
    pub fn take(chain: &Chain, role: Role, name: &str, time: Duration) -> Result<Self> {
        let lease = Self { object: object(role, name), time };
        let create = || {
            chain.retry_for(FIRST_PATIENCE, "write to", || {
                chain.bucket.create(&lease.object, lease.claim(0))
            })
        };
        create()?;
        if create()? {
            lease.give_up(chain);
            return Err(Error::Remote(format!(
                "the object store of {} ignores create-if-absent (If-None-Match: *), so nodes would \
                 overwrite each other's commits; upgrade it, or use another",
                chain.url
            )));
        }
        Ok(lease)
    }

    fn claim(&self, needed: u64) -> Bytes {
        let claim = Claim { needed, seconds: self.time.as_secs() };
        serde_json::to_vec(&claim).unwrap_or_default().into()
    }

    /// Gives every node that has a lease, run out or not. It tries once, since it is called often.
    pub fn renew(&self, chain: &Chain, needed: u64) -> Result<Vec<Peer>> {
        let failed = |cause: &dyn fmt::Display| chain.failed("renew this node's lease at", cause);
        chain.bucket.put(&self.object, self.claim(needed)).map_err(|fault| failed(&fault))?;
        let listed = chain.bucket.list(FOLDER, None).map_err(|fault| failed(&fault))?;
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

    /// A lease that stays behind runs out by itself.
    pub fn give_up(&self, chain: &Chain) {
        if let Err(fault) = chain.bucket.remove(std::slice::from_ref(&self.object)) {
            tracing::debug!("giving up the lease: {fault}");
        }
    }
}

/// `None` if the node has left. A claim that cannot be read protects everything.
pub(crate) fn claim_of(chain: &Chain, peer: &Peer) -> Result<Option<Claim>> {
    let bytes = chain.retry("read", || chain.bucket.get(&peer.object(), None))?;
    Ok(bytes.map(|bytes| serde_json::from_slice(&bytes).unwrap_or_default()))
}
