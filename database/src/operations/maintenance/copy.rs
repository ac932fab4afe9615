//! The two ends of a copy, each a folder or a prefix in an object store. `restore` needs no daemon.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use quadmill_cluster::{self as cluster, BucketReplica, Node, Role};
use quadmill_storage::maintenance::{self, Backup, Copied, Predecessor, Replica};
use quadmill_storage::{self as storage, Cancel, Memory};

use crate::new_store::NewStore;
use crate::{Error, Result};
use StoreLocation::{Bucket, Folder};

#[derive(Clone)]
pub enum StoreLocation {
    Folder(PathBuf),
    Bucket(Box<cluster::Settings>),
}

impl std::fmt::Display for StoreLocation {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Folder(path) => path.display().fmt(out),
            Self::Bucket(settings) => settings.url.fmt(out),
        }
    }
}

/// Writes the stream of a backup as a new store.
pub enum Destination {
    Folder(Box<Replica>),
    Bucket(Box<BucketReplica>),
}

impl Destination {
    /// Fails if there is already a store at the location.
    pub fn create(site: &StoreLocation) -> storage::Result<Self> {
        Ok(match site {
            Folder(path) => Self::Folder(Replica::create(path)?.into()),
            Bucket(settings) => Self::Bucket(BucketReplica::create(settings)?.into()),
        })
    }

    fn receive(&mut self, bytes: &[u8]) -> storage::Result<()> {
        match self {
            Self::Folder(replica) => replica.receive(bytes),
            Self::Bucket(replica) => replica.receive(bytes),
        }
    }

    pub fn finish(self, memory: Memory) -> storage::Result<()> {
        match self {
            Self::Folder(replica) => replica.finish(),
            Self::Bucket(replica) => replica.finish(memory),
        }
    }
}

impl Write for Destination {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.receive(bytes).map(|()| bytes.len()).map_err(io::Error::other)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Which store a restore may delete.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ReplacePolicy {
    Nothing,
    /// The one that the backup was taken of.
    SameStore,
    AnyStore,
}

/// Makes a store at `to` from the backup at `from`, which stays as it is.
pub fn restore(
    from: &StoreLocation,
    to: &StoreLocation,
    replace: ReplacePolicy,
    memory: Memory,
) -> Result<Copied> {
    match from {
        Folder(path) => {
            if matches!(to, Folder(to) if is_same(path, to)) {
                return Err(Error::usage("the backup and the store are the same folder"));
            }
            copy(Backup::open(path)?, to, replace, memory)
        }
        Bucket(settings) => {
            // A folder of its own, since a node of that store may run on this machine.
            let cache = tempfile::TempDir::with_prefix("quadmill-").map_err(|cause| {
                Error::failed(format!("cannot make a temporary folder: {cause}"))
            })?;
            let settings = cluster::Settings { cache: cache.path().into(), ..(**settings).clone() };
            let node = Node::start(&settings, Role::Command, memory, None)?;
            copy(Backup::of(node.store())?, to, replace, memory)
        }
    }
}

fn is_same(one: &Path, other: &Path) -> bool {
    one.canonicalize().is_ok_and(|one| other.canonicalize().is_ok_and(|other| one == other))
}

fn copy(
    mut backup: Backup,
    to: &StoreLocation,
    replace: ReplacePolicy,
    memory: Memory,
) -> Result<Copied> {
    let refused = |error| match (error, to) {
        (storage::Error::Exists { .. }, Bucket(_)) => Error::failed(format!(
            "there is already a store at {to}, which other nodes may be using; choose another prefix"
        )),
        (storage::Error::Exists { .. }, _) => Error::failed(format!(
            "there is already a store at {to}; choose another --store, or add --replace to delete it"
        )),
        (storage::Error::Locked { .. }, _) => {
            Error::failed(format!("another process holds the store at {to}; stop it first"))
        }
        (other, _) => other.into(),
    };
    let predecessor = match to {
        Folder(folder) if replace != ReplacePolicy::Nothing => {
            let predecessor = Predecessor::read(folder, memory).map_err(refused)?;
            if predecessor.differs_from(&backup) && replace != ReplacePolicy::AnyStore {
                return Err(Error::failed(format!(
                    "the backup is of another store than the one at {to}; check --store and \
                     --repository, or add --accept-loss to delete that store all the same"
                )));
            }
            // Verify the whole backup before the old store is deleted.
            backup.send(&Cancel::default(), |_| Ok::<_, Error>(()))?;
            maintenance::destroy(folder).map_err(refused)?;
            predecessor
        }
        Folder(folder) => Predecessor::gone_from(folder),
        Bucket(_) => Predecessor::default(),
    };
    predecessor.renumber(&mut backup)?;
    let folder = match to {
        Folder(folder) => folder.clone(),
        Bucket(settings) => settings.folder(),
    };
    let new_store = NewStore::at(&folder);
    let write = || -> Result<Copied> {
        let mut destination = Destination::create(to).map_err(refused)?;
        // An existing freetext index may hold statements that the backup lacks.
        quadmill_freetext::remove(&folder)?;
        let copied = backup.send(&Cancel::default(), |bytes| destination.receive(bytes))?;
        destination.finish(memory)?;
        Ok(copied)
    };
    let copied = write().inspect_err(|_| new_store.remove_folders())?;
    predecessor.restore_id_counters(&folder, memory)?;
    Ok(copied)
}
