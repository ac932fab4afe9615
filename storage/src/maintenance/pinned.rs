//! The files of a store at one generation, held open so that no build or merge can take them away.

use std::sync::Arc;

use crate::disk::{BLOCK, Disk, File};
use crate::log::Segments;
use crate::manifest::Manifest;
use crate::table::TableMeta;
use crate::{Cancel, Error, Generation, Result};

pub(super) struct Pinned {
    pub manifest: Arc<Manifest>,
    pub tables: Vec<PinnedTable>,
    pub log: Segments,
}

/// A Parquet file that has been opened again by its name.
pub(super) struct PinnedTable {
    pub name: String,
    pub meta: TableMeta,
    file: Result<File>,
}

impl Pinned {
    /// `last` is the generation of an open store, which the caller keeps frozen meanwhile. It is
    /// `None` for a store that nobody has open. Nothing in the folder is written.
    pub fn open(disk: &Disk, manifest: Arc<Manifest>, last: Option<Generation>) -> Result<Self> {
        let pin = |(name, meta): (String, TableMeta)| {
            Ok(PinnedTable { file: disk.open_listed(&name)?, name, meta })
        };
        Ok(Self {
            tables: manifest.tables().map(pin).collect::<Result<_>>()?,
            log: Segments::open(disk, &manifest, last)?,
            manifest,
        })
    }
}

impl PinnedTable {
    /// Passes the whole file to `take` in blocks, and fails at the end if the checksum is wrong.
    pub fn read<E: From<Error>>(
        &self,
        cancel: &Cancel,
        mut take: impl FnMut(&[u8]) -> Result<(), E>,
    ) -> Result<(), E> {
        let (file, size) = (self.file.as_ref().map_err(Error::clone)?, self.meta.bytes);
        if file.size()? != size {
            return Err(file.damaged(format!("it is not {size} bytes long")).into());
        }
        let mut whole = crc32fast::Hasher::new();
        for at in (0..size).step_by(BLOCK) {
            cancel.check()?;
            let block = file.read_at(at, (size - at).min(BLOCK as u64) as usize)?;
            whole.update(&block);
            take(&block)?;
        }
        match whole.finalize() == self.meta.crc32 {
            true => Ok(()),
            false => Err(file.damaged("bad checksum").into()),
        }
    }
}
