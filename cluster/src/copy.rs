//! Writes the stream of a [`Backup`](super::Backup) to an object store, as a store for a cluster.
//!
//! The files of chunks pass through a local folder one at a time. The log becomes one more chunk.

use std::collections::BTreeSet;
use std::sync::Arc;

use bytes::Bytes;
use tempfile::TempDir;

use super::Replica;
use crate::disk::Disk;
use crate::manifest::Manifest;
use crate::remote::Stamp;
use crate::{Error, Inventory, Memory, Remote, Result, Store, chunk};

pub struct Shipment {
    replica: Replica,
    remote: Arc<dyn Remote>,
    sent: BTreeSet<String>,
    folder: TempDir,
}

impl Shipment {
    /// Stands in the place of the first manifest, so that no node makes a store there meanwhile.
    pub const PLACEHOLDER: &[u8] = b"a copy is under way\n";

    /// Refuses a place that holds a store, or part of one.
    pub fn create(remote: Arc<dyn Remote>) -> Result<Self> {
        let folder = TempDir::with_prefix("quadmill-")
            .map_err(|cause| Error::io("make a folder in", std::env::temp_dir(), cause))?;
        // The mark is unique, or two copies could both take it for their own.
        let mark = [Self::PLACEHOLDER, crate::disk::unique_name()?.as_bytes()].concat();
        if remote.newest(0)?.is_some() || !remote.propose(1, Bytes::from(mark))? {
            return Err(Error::Exists { path: remote.url().into() });
        }
        Ok(Self { replica: Replica::create(folder.path())?, remote, sent: BTreeSet::new(), folder })
    }

    /// Takes the next bytes of the stream, cut anywhere.
    pub fn receive(&mut self, bytes: &[u8]) -> Result<()> {
        self.replica.receive(bytes)?;
        for name in
            self.replica.take_finished().into_iter().filter(|it| it.starts_with(chunk::FOLDER))
        {
            self.remote.upload(self.folder.path(), std::slice::from_ref(&name))?;
            Disk::local(self.folder.path())?.remove(&name)?;
            self.sent.insert(name);
        }
        Ok(())
    }

    /// Once this returns, nodes can open the store.
    pub fn finish(self, memory: Memory) -> Result<()> {
        self.replica.finish()?;
        // A build reads no chunk, so it does not miss those that have left.
        let store = Store::open(self.folder.path(), memory)?;
        store.build_chunk()?;
        let listed = store.shared().state().manifest.clone();
        let rest = Vec::from_iter(Inventory::of(&listed).files.difference(&self.sent).cloned());
        self.remote.upload(self.folder.path(), &rest)?;
        let manifest = Manifest {
            number: listed.number + 1,
            cluster: Some(Stamp::default()),
            ..Manifest::clone(&listed)
        };
        match self.remote.propose(manifest.number, manifest.encode()?.into())? {
            true => Ok(()),
            false => Err(Error::Exists { path: self.remote.url().into() }),
        }
    }
}
