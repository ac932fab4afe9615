//! Writes the stream of a backup to a bucket, as a store for a cluster.
//!
//! The files of chunks pass through a local folder one at a time. The log becomes one more chunk.

use std::collections::BTreeSet;
use std::sync::Arc;

use quadmill_storage::backend::{ClusterState, RECORDS, TABLE_FOLDERS};
use quadmill_storage::maintenance::Replica;
use quadmill_storage::{Error, Memory, Result, Store, compaction};
use tempfile::TempDir;

use crate::bucket::SystemClock;
use crate::lease::Lease;
use crate::node::new_node_name;
use crate::remote::{COPY_PLACEHOLDER, RemoteStore};
use crate::s3::S3;
use crate::{Inventory, Role, Settings};

pub struct BucketReplica {
    replica: Replica,
    remote: RemoteStore,
    sent: BTreeSet<String>,
    folder: TempDir,
}

impl BucketReplica {
    /// Fails if the prefix holds a store, or part of one.
    pub fn create(settings: &Settings) -> Result<Self> {
        let (bucket, url) = (Arc::new(S3::connect(settings)?), settings.url.to_string());
        let remote = RemoteStore::new(bucket, Arc::new(SystemClock), &url, settings.lease);
        // Taking a lease tests that the bucket supports conditional writes.
        Lease::take(&remote, Role::Command, &new_node_name(), settings.lease)?.release(&remote);
        let folder = TempDir::with_prefix("quadmill-")
            .map_err(|cause| Error::io("make a folder in", std::env::temp_dir(), cause))?;
        // The placeholder is unique, so that two copies cannot both think that they wrote it.
        let placeholder = [COPY_PLACEHOLDER, new_node_name().as_bytes()].concat();
        if remote.newest(0)?.is_some() || !remote.create_manifest(1, placeholder)? {
            return Err(Error::Exists { path: url.into() });
        }
        Ok(Self { replica: Replica::create(folder.path())?, remote, sent: BTreeSet::new(), folder })
    }

    /// Takes the next bytes of the stream, which may be split at any point.
    pub fn receive(&mut self, bytes: &[u8]) -> Result<()> {
        self.replica.receive(bytes)?;
        // The log's records are folded into the record files, so those must stay for now.
        let is_final =
            |name: &String| TABLE_FOLDERS.iter().any(|it| *it != RECORDS && name.starts_with(it));
        for name in self.replica.take_finished().into_iter().filter(is_final) {
            self.remote.upload(self.folder.path(), std::slice::from_ref(&name))?;
            let path = self.folder.path().join(&name);
            std::fs::remove_file(&path).map_err(|cause| Error::io("remove", path, cause))?;
            self.sent.insert(name);
        }
        Ok(())
    }

    /// Once this returns, nodes can open the store.
    pub fn finish(self, memory: Memory) -> Result<()> {
        self.replica.finish()?;
        // Building a chunk reads no other chunk, so the uploaded ones need not be here.
        let store = Store::open(self.folder.path(), memory)?;
        compaction::build_chunk(&store)?;
        let mut manifest = store.snapshot().manifest().clone();
        let rest = Vec::from_iter(Inventory::of(&manifest).files.difference(&self.sent).cloned());
        self.remote.upload(self.folder.path(), &rest)?;
        manifest.number += 1;
        manifest.cluster = Some(ClusterState::default());
        match self.remote.create_manifest(manifest.number, manifest.encode()?)? {
            true => Ok(()),
            false => Err(Error::Exists { path: self.remote.url.clone().into() }),
        }
    }
}
