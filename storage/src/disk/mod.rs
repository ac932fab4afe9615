//! The file-system interface.
//!
//! [`Device`] is all that the store asks of a file system, so a test can put one in its place that
//! forgets unsynced writes. [`Disk`] wraps it, and gives every failure its path.

mod local;
mod removed_files;
mod space;

use std::any::Any;
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use parking_lot::{Mutex, RwLock};
use quadmill_metrics::Metrics;
use serde::{Deserialize, Serialize};

pub use local::LocalDevice;
use removed_files::RemovedFiles;
pub use space::Space;

use crate::{Error, Result};

/// How many bytes are read at once when a whole file is copied or checked.
pub const BLOCK: usize = 1 << 20;

/// Names are relative to the store and use `/`. An open file stays readable after its removal.
pub trait Device: Send + Sync {
    /// Locks the store against other processes until the value is dropped. `None` if it is locked.
    fn lock(&self) -> io::Result<Option<Box<dyn Any + Send>>>;
    fn open(&self, name: &str) -> io::Result<Box<dyn DeviceFile>>;
    /// Opens a file for writing, and makes it if it is absent.
    fn edit(&self, name: &str) -> io::Result<Box<dyn DeviceFile>>;
    /// A file without a name, gone once it is dropped.
    fn scratch(&self) -> io::Result<Box<dyn DeviceFile>>;
    /// Gives a file a second name, unless that name is taken.
    fn link(&self, from: &str, to: &str) -> io::Result<()>;
    /// Removes a file, or a folder with all that it holds.
    fn remove(&self, name: &str) -> io::Result<()>;
    fn list(&self, folder: &str) -> io::Result<Vec<String>>;
    /// Makes a folder, if it is absent, so that it outlives a power cut.
    fn create_folder(&self, folder: &str) -> io::Result<()>;
    fn sync_folder(&self, folder: &str) -> io::Result<()>;
    fn space(&self) -> io::Result<Space>;
    /// Derives the name of a new chunk or record file from a unique string.
    fn new_file_name(&self, unique: String) -> String {
        unique
    }
    /// Called after a [`Draft`] has been removed.
    fn draft_dropped(&self, _name: &str) {}
}

pub trait DeviceFile: Send + Sync {
    fn size(&self) -> io::Result<u64>;
    fn read_at(&self, offset: u64, into: &mut [u8]) -> io::Result<()>;
    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()>;
    fn truncate(&self, size: u64) -> io::Result<()>;
    fn sync(&self) -> io::Result<()>;
    /// A hint that these synced bytes will not be read soon.
    fn forget(&self, _bytes: Range<u64>) {}
}

#[derive(Clone)]
pub(crate) struct Disk {
    device: Arc<dyn Device>,
    root: Arc<PathBuf>,
    metrics: Arc<Metrics>,
    removed: Arc<Mutex<RemovedFiles>>,
    /// The size of the last commit, if there was no room for it.
    refused: Arc<AtomicU64>,
    is_retired: Arc<RwLock<bool>>,
}

impl Disk {
    pub fn local(root: &Path) -> Result<Self> {
        Self::new(Arc::new(LocalDevice(root.into())), root.into())
    }

    pub fn new(device: Arc<dyn Device>, root: PathBuf) -> Result<Self> {
        Ok(Self {
            device,
            root: Arc::new(root),
            metrics: Arc::new(Metrics::new().map_err(Error::internal)?),
            removed: Arc::default(),
            refused: Arc::default(),
            is_retired: Arc::default(),
        })
    }

    pub fn metrics(&self) -> &Arc<Metrics> {
        &self.metrics
    }

    pub fn root(&self) -> PathBuf {
        self.root.to_path_buf()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.root.join(name)
    }

    fn check<T>(&self, action: &'static str, name: &str, result: io::Result<T>) -> Result<T> {
        result.map_err(|cause| Error::io(action, self.path(name), cause))
    }

    /// Waits for changes that are under way, and refuses all later ones.
    pub fn retire(&self) {
        *self.is_retired.write() = true;
    }

    fn change<T>(
        &self,
        action: &'static str,
        name: &str,
        change: impl FnOnce() -> io::Result<T>,
    ) -> Result<T> {
        let is_retired = self.is_retired.read();
        if *is_retired { Err(Error::Closed) } else { self.check(action, name, change()) }
    }

    fn file(&self, name: &str, inner: Box<dyn DeviceFile>) -> File {
        File { inner, path: self.path(name), metrics: self.metrics.clone(), _reading: None }
    }

    pub fn lock(&self) -> Result<Box<dyn Any + Send>> {
        let lock = self.check("lock", "", self.device.lock())?;
        lock.ok_or_else(|| Error::Locked { path: self.root() })
    }

    pub fn open(&self, name: &str) -> Result<File> {
        let file = self.file(name, self.check("open", name, self.device.open(name))?);
        Ok(File { _reading: Some(self.removed.lock().opened(name)), ..file })
    }

    /// Opens a file that a manifest lists. The inner error says that the file is missing.
    pub fn open_listed(&self, name: &str) -> Result<Result<File>> {
        match self.open(name) {
            Err(error) if error.is_io(io::ErrorKind::NotFound) => {
                Ok(Err(Error::damaged(self.path(name), "it is missing")))
            }
            opened => opened.map(Ok),
        }
    }

    pub fn edit(&self, name: &str) -> Result<File> {
        Ok(self.file(name, self.change("write", name, || self.device.edit(name))?))
    }

    /// An empty file. One that a failed attempt left under this name is replaced.
    pub fn create(&self, name: &str) -> Result<File> {
        self.remove(name)?;
        self.edit(name)
    }

    /// Returns a name for a new chunk or record file.
    pub fn fresh_name(&self) -> Result<String> {
        Ok(self.device.new_file_name(unique_name()?))
    }

    pub fn scratch(&self) -> Result<File> {
        let file = self.check("make a scratch file in", "", self.device.scratch())?;
        Ok(self.file("(scratch)", file))
    }

    pub fn link(&self, from: &str, to: &str) -> Result<()> {
        self.change("create", to, || self.device.link(from, to))
    }

    pub fn remove(&self, name: &str) -> Result<()> {
        self.change("remove", name, || or_absent(self.device.remove(name)))?;
        self.removed.lock().removed(name);
        Ok(())
    }

    /// Removes an obsolete file. A failure is only logged, since opening the store removes it too.
    pub fn discard(&self, name: &str) {
        if let Err(error @ Error::Io { .. }) = self.remove(name) {
            tracing::warn!("{error}");
            self.removed.lock().leftovers.push(name.into());
        }
    }

    /// Tries again what [`discard`](Self::discard) could not remove.
    pub fn remove_leftovers(&self) -> Result<()> {
        let leftovers = self.removed.lock().leftovers.clone();
        leftovers.iter().try_for_each(|name| self.remove(name))
    }

    pub fn removed_but_open(&self) -> usize {
        self.removed.lock().removed_but_open()
    }

    /// The names in a folder, in order; none if there is no such folder.
    pub fn list(&self, folder: &str) -> Result<Vec<String>> {
        let mut names = self.check("list", folder, or_absent(self.device.list(folder)))?;
        names.sort_unstable();
        Ok(names)
    }

    pub fn lacks_folder(&self, folder: &str) -> bool {
        self.device.list(folder).is_err_and(|error| error.kind() == io::ErrorKind::NotFound)
    }

    pub fn create_folder(&self, folder: &str) -> Result<()> {
        self.change("create", folder, || self.device.create_folder(folder))
    }

    pub fn sync_folder(&self, folder: &str) -> Result<()> {
        self.check("sync", folder, self.device.sync_folder(folder))
    }
}

fn or_absent<T: Default>(result: io::Result<T>) -> io::Result<T> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(T::default()),
        other => other,
    }
}

/// A byte range of a file, with the checksum that its bytes must have.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Extent {
    pub offset: u64,
    pub length: u32,
    pub crc32: u32,
}

impl Extent {
    pub fn of(offset: u64, bytes: &[u8]) -> Self {
        Self { offset, length: bytes.len() as u32, crc32: crc32fast::hash(bytes) }
    }
}

pub(crate) struct File {
    inner: Box<dyn DeviceFile>,
    path: PathBuf,
    metrics: Arc<Metrics>,
    _reading: Option<Arc<()>>,
}

impl File {
    fn check<T>(&self, action: &'static str, result: io::Result<T>) -> Result<T> {
        result.map_err(|cause| Error::io(action, &self.path, cause))
    }

    pub fn damaged(&self, what: impl ToString) -> Error {
        Error::damaged(&self.path, what)
    }

    pub fn size(&self) -> Result<u64> {
        self.check("measure", self.inner.size())
    }

    pub fn read_at(&self, offset: u64, length: usize) -> Result<Vec<u8>> {
        let mut bytes = vec![0; length];
        match self.inner.read_at(offset, &mut bytes) {
            Err(cause) if cause.kind() == io::ErrorKind::UnexpectedEof => {
                let end = offset + length as u64;
                Err(self.damaged(format!("it is cut off before byte {end}")))
            }
            result => self.check("read", result).map(|()| bytes),
        }
    }

    pub fn read_all(&self) -> Result<Vec<u8>> {
        self.read_at(0, self.size()? as usize)
    }

    pub fn read_checked(&self, extent: Extent) -> Result<Vec<u8>> {
        let bytes = self.read_at(extent.offset, extent.length as usize)?;
        if crc32fast::hash(&bytes) != extent.crc32 {
            return Err(self.damaged(format!("bad checksum at byte {}", extent.offset)));
        }
        Ok(bytes)
    }

    pub fn write_at(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        self.metrics.written_bytes.inc_by(bytes.len() as u64);
        self.check("write", self.inner.write_at(offset, bytes))
    }

    pub fn truncate(&self, size: u64) -> Result<()> {
        self.check("truncate", self.inner.truncate(size))
    }

    pub fn sync(&self) -> Result<()> {
        self.check("sync", self.inner.sync())
    }

    pub fn forget(&self, bytes: Range<u64>) {
        self.inner.forget(bytes);
    }
}

/// A file or folder that no manifest lists yet. Dropping it removes it.
pub struct Draft {
    disk: Disk,
    name: Option<String>,
}

impl Draft {
    pub(crate) fn new(disk: &Disk, name: String) -> Self {
        Self { disk: disk.clone(), name: Some(name) }
    }

    pub(crate) fn keep(mut self) {
        self.name = None;
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        if let Some(name) = &self.name {
            self.disk.discard(name);
            self.disk.device.draft_dropped(name);
        }
    }
}

/// A name that no other file has had.
pub(crate) fn unique_name() -> Result<String> {
    let number = getrandom::u64().map_err(Error::internal)?;
    Ok(format!("{number:016x}"))
}
