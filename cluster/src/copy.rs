//! Writes the stream of a backup to a bucket, as a store for a cluster.
//!
//! The files of chunks pass through a local folder one at a time. The log becomes one more chunk.

use std::collections::BTreeSet;
use std::sync::Arc;

use bytes::Bytes;
use quadmill_storage::backend::{CHUNKS, ClusterState};
use quadmill_storage::maintenance::Replica;
use quadmill_storage::{Error, Memory, Result, Store, compaction};
use tempfile::TempDir;

use crate::bucket::SystemClock;
use crate::remote::{COPY_PLACEHOLDER, Chain};
use crate::lease::Lease;
use crate::node::own_name;
use crate::s3::S3;
use crate::{Inventory, Role, Settings};

pub struct BucketReplica {
    replica: Replica,
    chain: Chain,
    sent: BTreeSet<String>,
    folder: TempDir,
}

impl BucketReplica {
    /// Refuses a place that holds a store, or part of one.
    pub fn create(settings: &Settings) -> Result<Self> {
        let chain = Chain::new(
            Arc::new(S3::connect(settings)?),
            Arc::new(SystemClock),
            settings.url.to_string(),
            settings.lease,
        );
        // Taking a lease tests that the bucket supports conditional writes.
        Lease::take(&chain, Role::Command, &own_name(), settings.lease)?.give_up(&chain);
        let folder = TempDir::with_prefix("quadmill-")
            .map_err(|cause| Error::io("make a folder in", std::env::temp_dir(), cause))?;
        // The mark is unique, or two copies could both take it for their own.
        let mark = [COPY_PLACEHOLDER, own_name().as_bytes()].concat();
        if chain.newest(0)?.is_some() || !chain.propose(1, Bytes::from(mark))? {
            return Err(Error::Exists { path: chain.url.clone().into() });
        }
        Ok(Self { replica: Replica::create(folder.path())?, chain, sent: BTreeSet::new(), folder })
    }

    /// Takes the next bytes of the stream, cut anywhere.
    pub fn receive(&mut self, bytes: &[u8]) -> Result<()> {
        self.replica.receive(bytes)?;
        for name in self.replica.take_finished().into_iter().filter(|it| it.starts_with(CHUNKS)) {
            self.chain.upload(self.folder.path(), std::slice::from_ref(&name))?;
            let path = self.folder.path().join(&name);
            std::fs::remove_file(&path).map_err(|cause| Error::io("remove", path, cause))?;
            self.sent.insert(name);
        }
        Ok(())
    }

    /// Once this returns, nodes can open the store.
    pub fn finish(self, memory: Memory) -> Result<()> {
        self.replica.finish()?;
        // A build reads no chunk, so it does not miss those that have left.
        let store = Store::open(self.folder.path(), memory)?;
        compaction::build_chunk(&store)?;
        let mut manifest = store.snapshot().manifest().clone();
        let rest = Vec::from_iter(Inventory::of(&manifest).files.difference(&self.sent).cloned());
        self.chain.upload(self.folder.path(), &rest)?;
        manifest.number += 1;
        manifest.cluster = Some(ClusterState::default());
        match self.chain.propose(manifest.number, manifest.encode()?.into())? {
            true => Ok(()),
            false => Err(Error::Exists { path: self.chain.url.clone().into() }),
        }
    }
}
