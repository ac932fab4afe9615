//! Writes the stream of a [`Backup`](super::Backup) into a folder, as a store of its own.
//!
//! The manifest is installed once all else is synced, so a copy that was cut short never opens.
//! The stream may come from another machine, so it can name only files that a store has.

use std::any::Any;
use std::collections::BTreeMap;
use std::path::Path;

use super::backup::BlockHeader;
use crate::disk::{BLOCK, Disk, File};
use crate::manifest::Manifest;
use crate::{Error, Result, folder};

const LONGEST_HEADER: usize = 256;

/// Dropping it before [`finish`](Self::finish) removes what it has written.
pub struct Replica {
    disk: Disk,
    /// The part of the stream that is not yet a whole block.
    pending: Vec<u8>,
    current: Option<(String, File)>,
    sizes: BTreeMap<String, u64>,
    finished: Vec<String>,
    manifest: Vec<u8>,
    is_finished: bool,
    _lock: Box<dyn Any + Send>,
}

impl Replica {
    /// Refuses a folder that holds a store, or lies among the files of one.
    pub fn create(path: &Path) -> Result<Self> {
        folder::check_outside_stores(path)?;
        Self::on(Disk::local(path)?)
    }

    pub(crate) fn on(disk: Disk) -> Result<Self> {
        disk.create_folder("")?;
        let lock = disk.lock()?;
        if folder::holds_store(&disk)? {
            return Err(Error::Exists { path: disk.root() });
        }
        folder::check_unused(&disk)?;
        folder::create_folders(&disk)?;
        Ok(Self {
            disk,
            pending: Vec::new(),
            current: None,
            sizes: BTreeMap::new(),
            finished: Vec::new(),
            manifest: Vec::new(),
            is_finished: false,
            _lock: lock,
        })
    }

    /// Takes the next bytes of the stream, cut anywhere.
    pub fn receive(&mut self, bytes: &[u8]) -> Result<()> {
        let mut pending = std::mem::take(&mut self.pending);
        pending.extend_from_slice(bytes);
        let mut rest = pending.as_slice();
        while let Some((name, content)) = next_block(&mut rest)? {
            self.append(name, content)?;
        }
        pending.drain(..pending.len() - rest.len());
        self.pending = pending;
        Ok(())
    }

    fn append(&mut self, name: &str, content: &[u8]) -> Result<()> {
        if name == folder::MANIFEST_DRAFT {
            self.manifest.extend_from_slice(content);
            return Ok(());
        }
        if self.current.as_ref().is_none_or(|(current, _)| current != name) {
            self.end_file()?;
            if !folder::is_data_file(name) || self.sizes.contains_key(name) {
                return Err(corrupt_stream(format!("it names the file {name:?}")));
            }
            self.disk.create_folder(folder::parent(name))?;
            self.current = Some((name.into(), self.disk.create(name)?));
        }
        let size = self.sizes.entry(name.into()).or_default();
        self.current.iter().try_for_each(|(_, file)| file.write_at(*size, content))?;
        *size += content.len() as u64;
        Ok(())
    }

    fn end_file(&mut self) -> Result<()> {
        let Some((name, file)) = self.current.take() else {
            return Ok(());
        };
        file.sync()?;
        self.disk.sync_folder(folder::parent(&name))?;
        self.finished.push(name);
        Ok(())
    }

    /// The names of the files that have become whole since the last call.
    pub fn take_finished(&mut self) -> Vec<String> {
        std::mem::take(&mut self.finished)
    }

    /// Once this returns, the folder holds a store that outlives a power cut.
    pub fn finish(mut self) -> Result<()> {
        self.end_file()?;
        let manifest = Manifest::decode(&self.manifest, Path::new("the manifest that was sent"))?;
        let arrived = |name: &str, size| self.sizes.get(name) == Some(&size);
        if !self.sizes.contains_key(folder::DURABLE_MARK)
            || !manifest.tables().all(|(name, meta)| arrived(&name, meta.bytes))
        {
            return Err(corrupt_stream("it lacks a file"));
        }
        Manifest { cluster: None, ..manifest }.install(&self.disk, Vec::new())?;
        self.is_finished = true;
        Ok(())
    }
}

impl Drop for Replica {
    fn drop(&mut self) {
        if !self.is_finished {
            let cleared = folder::clear(&self.disk);
            if let Err(error) = cleared.and_then(|()| self.disk.remove(folder::DURABLE_MARK)) {
                tracing::warn!("{error}");
            }
        }
    }
}

/// Takes a block off the front of `input`, if a whole one is there.
fn next_block<'a>(input: &mut &'a [u8]) -> Result<Option<(&'a str, &'a [u8])>> {
    let Some((length, rest)) = input.split_first_chunk() else {
        return Ok(None);
    };
    let length = u32::from_le_bytes(*length) as usize;
    if length > LONGEST_HEADER {
        return Err(corrupt_stream("a header is too long"));
    }
    let Some((header, rest)) = rest.split_at_checked(length) else {
        return Ok(None);
    };
    let header: BlockHeader = postcard::from_bytes(header).map_err(corrupt_stream)?;
    if header.length as usize > BLOCK {
        return Err(corrupt_stream("a block is too long"));
    }
    let Some((content, rest)) = rest.split_at_checked(header.length as usize) else {
        return Ok(None);
    };
    if crc32fast::hash(content) != header.crc32 {
        return Err(corrupt_stream(format!("a block of {:?} has a bad checksum", header.name)));
    }
    *input = rest;
    Ok(Some((header.name, content)))
}

fn corrupt_stream(what: impl ToString) -> Error {
    Error::Invalid(format!("the copy was garbled on its way ({}); try again", what.to_string()))
}
