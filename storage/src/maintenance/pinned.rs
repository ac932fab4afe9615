//! The files of a store at one generation, held open so that no build or merge can take them away.

use std::io::ErrorKind;
use std::sync::Arc;

use quadmill_upi::Key;

use crate::backend::Core;
use crate::disk::{BLOCK, Disk, File};
use crate::log::Segments;
use crate::manifest::Manifest;
use crate::read::State;
use crate::table::TableMeta;
use crate::{Cancel, Error, Generation, Result};

pub(super) struct Pinned {
    pub manifest: Arc<Manifest>,
    pub tables: Vec<PinnedTable>,
    pub log: Segments,
}

/// A Parquet file, opened afresh by its name.
pub(super) struct PinnedTable {
    pub name: String,
    pub meta: TableMeta,
    file: Result<File>,
}

impl Pinned {
    /// The caller keeps the store [frozen](Core::frozen).
    pub fn of_state(core: &Core, state: &State) -> Result<Self> {
        Self::open(&core.files.disk, state.manifest.clone(), Some(state.ledger.generation))
    }

    /// Of a store that nobody has open. Nothing in its folder is written.
    pub fn of_folder(disk: &Disk) -> Result<Self> {
        Self::open(disk, Arc::new(Manifest::read_newest(disk)?), None)
    }

    fn open(disk: &Disk, manifest: Arc<Manifest>, last: Option<Generation>) -> Result<Self> {
        let pin = |(name, meta): (String, TableMeta)| {
            let file = match disk.open(&name) {
                Err(error) if error.is_io(ErrorKind::NotFound) => {
                    Err(Error::damaged(disk.path(&name), "it is missing"))
                }
                opened => Ok(opened?),
            };
            Ok(PinnedTable { name, meta, file })
        };
        let (key, covered) = (Key::from_bytes(manifest.key), &manifest.covered);
        Ok(Self {
            tables: manifest.tables().map(pin).collect::<Result<_>>()?,
            log: Segments::open(disk, key, covered, last)?,
            manifest,
        })
    }
}

impl PinnedTable {
    /// Hands `take` the whole file in blocks, and then fails if they were not the right ones.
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
