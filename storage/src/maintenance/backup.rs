//! A store at one generation, as a stream of bytes that a [`Replica`](super::Replica) writes out.
//!
//! The stream is a sequence of blocks, each with the next bytes of a named file. Every checksum is
//! verified on the way, so damage is never copied unnoticed. The manifest comes last.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::pinned::Pinned;
use crate::disk::{BLOCK, Disk};
use crate::manifest::Manifest;
use crate::{Cancel, Error, Generation, Partition, Result, Store, folder, log};

/// Precedes the bytes of a block. Its own length comes before it, as four bytes.
#[derive(Serialize, Deserialize)]
pub(super) struct BlockHeader<'a> {
    pub name: &'a str,
    pub length: u32,
    pub crc32: u32,
}

/// Holds its files open, so the disk frees none of them until it is dropped.
pub struct Backup(pub(super) Pinned);

/// What was sent, and where the copy stands.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Copied {
    pub generation: Generation,
    pub bytes: u64,
    /// The next offset to read in each partition.
    pub positions: Vec<(Partition, i64)>,
}

impl Backup {
    /// Holds every commit that has been acknowledged. Writers wait only while files are opened.
    pub fn of(store: &Store) -> Result<Self> {
        let (core, disk) = (store.core(), &store.core().files.disk);
        core.frozen(|state| {
            Pinned::open(disk, state.manifest.clone(), Some(state.meta.generation)).map(Self)
        })
    }

    /// A backup that has been written to a folder, which may be read-only.
    pub fn open(path: &Path) -> Result<Self> {
        Self::on(&Disk::local(path)?)
    }

    pub(crate) fn on(disk: &Disk) -> Result<Self> {
        if !folder::holds_store(disk)? {
            return Err(Error::Invalid(format!(
                "there is no backup at {}; name a folder that `quadmill backup` has written",
                disk.root().display()
            )));
        }
        Pinned::open(disk, Manifest::read_newest(disk)?.into(), None).map(Self)
    }

    pub(super) fn last_generation(&self) -> Result<Generation> {
        let covered = &self.0.manifest.covered;
        let mut last = covered.generation;
        self.0.log.read(|_, _, _| -> Result<()> {
            last = covered.gaps.after(last);
            Ok(())
        })?;
        Ok(last)
    }

    pub fn send<E: From<Error>>(
        &self,
        cancel: &Cancel,
        mut out: impl FnMut(&[u8]) -> Result<(), E>,
    ) -> Result<Copied, E> {
        let Pinned { manifest, tables, log } = &self.0;
        let mut bytes = 0;
        let mut send = |name: &str, content: &[u8]| {
            bytes += content.len() as u64;
            content.chunks(BLOCK).try_for_each(|block| {
                let header =
                    BlockHeader { name, length: block.len() as u32, crc32: crc32fast::hash(block) };
                let header = postcard::to_stdvec(&header).map_err(Error::internal)?;
                out(&[&(header.len() as u32).to_le_bytes(), header.as_slice()].concat())?;
                out(block)
            })
        };
        for table in tables {
            table.read(cancel, |block| send(&table.name, block))?;
        }
        let mut meta = manifest.covered.clone();
        log.read(|name, commit, frame| {
            cancel.check()?;
            meta.apply(commit);
            send(name, frame)
        })?;
        send(folder::DURABLE_MARK, &log::mark_of(meta.generation))?;
        send(folder::MANIFEST_DRAFT, &manifest.encode()?)?;
        let positions = meta.positions.iter();
        Ok(Copied {
            generation: meta.generation,
            bytes,
            positions: positions.map(|(partition, at)| (partition.clone(), at.next)).collect(),
        })
    }
}
