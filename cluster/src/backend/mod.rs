//! A store whose files lie in an object store, shared with other nodes.
//!
//! Such a store has no tail. Each commit is a chunk and the next manifest, which one node alone can
//! create. A node that loses that race reads the winner's manifest, checks its work against it and
//! tries again. Nothing that is committed depends on a clock.

mod amend;
mod blocks;
mod commit;
mod device;
mod stamp;
mod turn;

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use parking_lot::Mutex;

pub(crate) use amend::Step;
use device::RemoteDevice;
pub use stamp::Inventory;
pub(crate) use stamp::Stamp;
pub(crate) use turn::Reading;

use crate::chunk::Files;
use crate::disk::Disk;
use crate::log::Log;
use crate::manifest::Manifest;
use crate::records::RecordFile;
use crate::{Error, Flavours, Memory, Result, Store, folder};

/// What a store asks of the place that it shares. Names are those of a store's folder.
pub trait Remote: Send + Sync {
    /// Names the store in messages.
    fn url(&self) -> &str;
    /// The newest manifest, if its number is above `known`.
    fn newest(&self, known: u64) -> Result<Option<Bytes>>;
    /// `None` if it has been collected.
    fn manifest(&self, number: u64) -> Result<Option<Bytes>>;
    /// Creates a manifest, and says whether this call did. After an error that is unknown.
    fn propose(&self, number: u64, manifest: Bytes) -> Result<bool>;
    /// Copies files from under `folder`.
    fn upload(&self, folder: &Path, names: &[String]) -> Result<()>;
    fn read(&self, name: &str, bytes: Range<u64>) -> Result<Bytes>;
    /// The time since some fixed moment.
    fn now(&self) -> Duration;
    /// Waits for at least half of `time`, and by chance up to all of it.
    fn pause(&self, time: Duration);
}

/// How one node takes part.
#[derive(Clone, Debug)]
pub struct Joining {
    pub memory: Memory,
    /// The flavours of a new store; `None` refuses a missing one.
    pub create: Option<Flavours>,
    /// Why this node takes no writes, if it takes none.
    pub refusal: Option<String>,
    /// Whether it may merge chunks even so.
    pub rewrites: bool,
    /// For blocks of remote files, in the node's folder.
    pub cache_bytes: u64,
    /// The least time between two commits that nobody waits for.
    pub commit_interval: Duration,
}

/// Where a node stands among the manifests.
#[derive(Clone, Copy, Debug)]
pub struct Standing {
    pub manifest: u64,
    /// No file that was begun under an earlier manifest can be committed.
    pub floor: u64,
    /// The oldest manifest whose files this node reads, or under which it began one.
    pub needed: u64,
}

/// What a node keeps beside the state of its store.
pub(crate) struct Link {
    remote: Arc<dyn Remote>,
    device: Arc<RemoteDevice>,
    pub joining: Joining,
    /// Tells this node's turn from another's.
    node: u64,
    adopting: Mutex<()>,
    turns: Mutex<turn::Turns>,
}

impl Store {
    /// Opens the store that `connect` reaches, once this process has the lock on `folder`.
    /// That folder holds the node's cache and drafts, and what it held before is of no use.
    pub fn open_remote(
        folder: &Path,
        joining: Joining,
        connect: impl FnOnce() -> Result<Arc<dyn Remote>>,
    ) -> Result<Self> {
        let local = Disk::local(folder)?;
        local.create_folder("")?;
        let lock = local.lock()?;
        let remote = connect()?;
        let manifest = first_manifest(remote.as_ref(), joining.create)?;

        folder::clear(&local)?;
        folder::create_folders(&local)?;
        Log::create(&local)?;
        let device = RemoteDevice::new(folder, remote.clone(), joining.cache_bytes);
        let device = Arc::new(device.map_err(|cause| Error::io("make a cache in", folder, cause))?);
        let _listed = device.list_objects(&manifest);
        let (disk, memory) = (Disk::new(device.clone(), folder.into())?, joining.memory);
        let link = Link {
            remote,
            device,
            joining,
            node: getrandom::u64().map_err(Error::internal)?,
            adopting: Mutex::default(),
            turns: Mutex::default(),
        };
        let store = Self::start(Files::new(disk, memory), manifest, lock, Some(link))?;
        store.shared().state().records.iter().try_for_each(RecordFile::keep_resident)?;
        Ok(store)
    }

    /// Whether other nodes share the store.
    pub fn is_remote(&self) -> bool {
        self.shared().link.is_some()
    }

    /// Where the nodes share it.
    pub fn url(&self) -> Option<&str> {
        self.shared().link.as_ref().map(|link| link.remote.url())
    }

    /// Fails on a node that takes no writes.
    pub fn check_writable(&self) -> Result<()> {
        self.shared().link.as_ref().map_or(Ok(()), Link::check_writable)
    }

    /// Takes in all that other nodes have committed. A store in a folder has nothing to do.
    pub fn catch_up(&self) -> Result<()> {
        let shared = self.shared();
        shared.link.as_ref().map_or(Ok(()), |link| link.follow(shared))
    }

    /// Like [`catch_up`](Self::catch_up), but only on a node that takes writes.
    pub fn catch_up_to_write(&self) -> Result<()> {
        self.check_writable().map_or(Ok(()), |()| self.catch_up())
    }

    pub fn standing(&self) -> Standing {
        let shared = self.shared();
        let manifest = shared.state().manifest.clone();
        let needed = shared.link.as_ref().map(|link| link.device.oldest_needed());
        Standing {
            manifest: manifest.number,
            floor: manifest.cluster.unwrap_or_default().floor,
            needed: needed.unwrap_or(manifest.number),
        }
    }

    /// The files that the store has now.
    pub fn inventory(&self) -> Inventory {
        Inventory::of(&self.shared().state().manifest)
    }

    /// From now on no node can commit a file that it began under a manifest below `floor`.
    pub fn raise_floor(&self, floor: u64) -> Result<()> {
        let shared = self.shared();
        let Some(link) = &shared.link else { return Ok(()) };
        let raise = link.amend(shared, |state, next| {
            let floor = floor.min(state.manifest.number);
            let is_higher = floor > std::mem::replace(&mut next.stamp.floor, floor);
            Ok(if is_higher { Step::Propose } else { Step::Skip })
        });
        raise.map(drop)
    }
}

impl Link {
    pub fn check_rewrites(&self) -> Result<()> {
        if self.joining.rewrites { Ok(()) } else { self.check_writable() }
    }

    pub fn check_writable(&self) -> Result<()> {
        self.joining.refusal.clone().map_or(Ok(()), |why| Err(Error::ReadOnly(why)))
    }
}

fn first_manifest(remote: &dyn Remote, create: Option<Flavours>) -> Result<Manifest> {
    let mut found = remote.newest(0)?;
    if let (None, Some(flavours)) = (&found, create) {
        let first = Manifest { cluster: Some(Stamp::default()), ..Manifest::first(flavours)? };
        // Whoever wins, the newest manifest is the store's.
        remote.propose(first.number, first.encode()?.into())?;
        found = remote.newest(0)?;
    }
    let url = Path::new(remote.url());
    Manifest::decode(&found.ok_or_else(|| Error::Missing { path: url.into() })?, url)
}
