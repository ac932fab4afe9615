//! A node's files: drafts in its own folder, and committed files in the bucket.
//!
//! It also tracks the oldest manifest that any of them depends on, which the node's lease protects.

use std::any::Any;
use std::collections::HashMap;
use std::io;
use std::path::Path;
use std::sync::{Arc, Weak};

use bytes::Bytes;
use parking_lot::Mutex;
use quadmill_storage::Space;
use quadmill_storage::backend::{Device, DeviceFile, LocalDevice, Manifest};

use super::block_cache::{BLOCK, BlockCache};
use crate::inventory::{new_file_name, stem};
use crate::remote::RemoteStore;

const CACHE: &str = "blocks";

pub(super) struct BucketDevice {
    local: LocalDevice,
    remote: Arc<RemoteStore>,
    blocks: Arc<BlockCache>,
    files: Mutex<OpenFiles>,
}

#[derive(Default)]
struct OpenFiles {
    manifest: u64,
    /// Each with the last manifest that listed it.
    objects: HashMap<String, (Weak<Object>, u64)>,
    objects_made: u64,
    /// Each with the manifest that was current when it was created.
    drafts: HashMap<String, u64>,
}

/// A file in the bucket that the manifest lists, or that a reader still has open.
pub(super) struct Object {
    name: String,
    size: u64,
    number: u64,
    remote: Arc<RemoteStore>,
    blocks: Arc<BlockCache>,
}

impl BucketDevice {
    pub fn new(folder: &Path, remote: Arc<RemoteStore>, cache_bytes: u64) -> io::Result<Self> {
        let local = LocalDevice(folder.into());
        let cache = local.edit(CACHE)?;
        cache.truncate(0)?;
        let blocks = Arc::new(BlockCache::new(cache, cache_bytes));
        Ok(Self { local, remote, blocks, files: Mutex::default() })
    }

    /// Makes a manifest's files available to `open` for as long as the result is kept.
    pub fn list_objects(&self, manifest: &Manifest) -> Vec<Arc<Object>> {
        let OpenFiles { manifest: newest, objects, objects_made, .. } = &mut *self.files.lock();
        *newest = manifest.number;
        objects.retain(|_, (object, _)| object.strong_count() > 0);
        let mut listed = Vec::new();
        for (name, size) in manifest.files() {
            let known = objects.get(&name).and_then(|(object, _)| object.upgrade());
            let object = known.unwrap_or_else(|| {
                *objects_made += 1;
                Arc::new(Object {
                    name: name.clone(),
                    size,
                    number: *objects_made,
                    remote: self.remote.clone(),
                    blocks: self.blocks.clone(),
                })
            });
            objects.insert(name, (Arc::downgrade(&object), manifest.number));
            listed.push(object);
        }
        listed
    }

    pub fn oldest_needed(&self) -> u64 {
        let files = self.files.lock();
        let read = files.objects.values().filter(|(object, _)| object.strong_count() > 0);
        read.map(|(_, listed)| *listed)
            .chain(files.drafts.values().copied())
            .fold(files.manifest, u64::min)
    }

    fn object(&self, name: &str) -> Option<Arc<Object>> {
        self.files.lock().objects.get(name)?.0.upgrade()
    }
}

impl Device for BucketDevice {
    fn lock(&self) -> io::Result<Option<Box<dyn Any + Send>>> {
        self.local.lock()
    }

    fn open(&self, name: &str) -> io::Result<Box<dyn DeviceFile>> {
        self.object(name)
            .map_or_else(|| self.local.open(name), |object| Ok(Box::new(OpenObject(object))))
    }

    fn edit(&self, name: &str) -> io::Result<Box<dyn DeviceFile>> {
        Ok(Box::new(Unsynced(self.local.edit(name)?)))
    }

    fn scratch(&self) -> io::Result<Box<dyn DeviceFile>> {
        self.local.scratch()
    }

    /// An object store has no hard links, so this copies the file.
    fn link(&self, from: &str, to: &str) -> io::Result<()> {
        let (from, to) = (self.open(from)?, self.edit(to)?);
        let size = from.size()?;
        (0..size).step_by(BLOCK as usize).try_for_each(|at| {
            let mut block = vec![0; BLOCK.min(size - at) as usize];
            from.read_at(at, &mut block)?;
            to.write_at(at, &block)
        })
    }

    /// Only garbage collection removes objects.
    fn remove(&self, name: &str) -> io::Result<()> {
        self.local.remove(name)
    }

    fn list(&self, folder: &str) -> io::Result<Vec<String>> {
        self.local.list(folder)
    }

    fn create_folder(&self, folder: &str) -> io::Result<()> {
        std::fs::create_dir_all(self.local.0.join(folder))
    }

    fn sync_folder(&self, _: &str) -> io::Result<()> {
        Ok(())
    }

    fn space(&self) -> io::Result<Space> {
        self.local.space()
    }

    fn new_file_name(&self, unique: String) -> String {
        let mut files = self.files.lock();
        let (name, manifest) = (new_file_name(files.manifest, &unique), files.manifest);
        files.drafts.insert(name.clone(), manifest);
        name
    }

    fn draft_dropped(&self, name: &str) {
        if let Some(stem) = stem(name).filter(|_| name.matches('/').count() == 1) {
            self.files.lock().drafts.remove(stem);
        }
    }
}

impl Object {
    fn fetch(&self, block: u64) -> io::Result<Bytes> {
        let range = block * BLOCK..self.size.min((block + 1) * BLOCK);
        let bytes = self.remote.read(&self.name, range.clone()).map_err(io::Error::other)?;
        match bytes.len() as u64 == range.end - range.start {
            true => Ok(bytes),
            false => Err(io::ErrorKind::UnexpectedEof.into()),
        }
    }
}

impl Drop for Object {
    fn drop(&mut self) {
        (0..self.size.div_ceil(BLOCK)).for_each(|block| self.blocks.forget((self.number, block)));
    }
}

struct OpenObject(Arc<Object>);

impl DeviceFile for OpenObject {
    fn size(&self) -> io::Result<u64> {
        Ok(self.0.size)
    }

    fn read_at(&self, mut offset: u64, mut into: &mut [u8]) -> io::Result<()> {
        if offset.saturating_add(into.len() as u64) > self.0.size {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        while !into.is_empty() {
            let (block, within) = (offset / BLOCK, offset % BLOCK);
            let length = into.len().min((BLOCK - within) as usize);
            let (piece, rest) = into.split_at_mut(length);
            // A verification or backup reads whole blocks, and must see the object itself.
            if length as u64 == BLOCK.min(self.0.size - block * BLOCK) {
                piece.copy_from_slice(&self.0.fetch(block)?);
            } else {
                self.0
                    .blocks
                    .read((self.0.number, block), within, piece, || self.0.fetch(block))?;
            }
            (offset, into) = (offset + length as u64, rest);
        }
        Ok(())
    }

    fn write_at(&self, _: u64, _: &[u8]) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    fn truncate(&self, _: u64) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }
}

/// A local file that skips fsync, because a draft becomes durable when it is uploaded.
struct Unsynced(Box<dyn DeviceFile>);

impl DeviceFile for Unsynced {
    fn size(&self) -> io::Result<u64> {
        self.0.size()
    }

    fn read_at(&self, offset: u64, into: &mut [u8]) -> io::Result<()> {
        self.0.read_at(offset, into)
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.0.write_at(offset, bytes)
    }

    fn truncate(&self, size: u64) -> io::Result<()> {
        self.0.truncate(size)
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }
}
