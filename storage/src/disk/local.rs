//! A store's folder on a POSIX file system.

use std::any::Any;
use std::fs::{self, File, TryLockError};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use super::{Device, DeviceFile, Space};

pub struct LocalDevice(pub PathBuf);

fn edit(path: &Path) -> io::Result<File> {
    let mut options = File::options();
    options.read(true).write(true).create(true).truncate(false);
    options.open(path)
}

/// Makes a folder and its missing parents, so that all of them outlive a power cut.
fn create_durably(folder: &Path) -> io::Result<()> {
    if folder.is_dir() {
        return Ok(());
    }
    let parent = folder.parent().unwrap_or(folder);
    create_durably(parent)?;
    fs::create_dir_all(folder)?;
    File::open(parent)?.sync_all()
}

impl Device for LocalDevice {
    fn lock(&self) -> io::Result<Option<Box<dyn Any + Send>>> {
        // The file can be removed under its holder, and NFS locks a folder on one machine only.
        let folder = File::open(self.0.join("."))?;
        if matches!(folder.try_lock(), Err(TryLockError::WouldBlock)) {
            return Ok(None);
        }
        let file = edit(&self.0.join("lock"))?;
        match file.try_lock() {
            Ok(()) => Ok(Some(Box::new((file, folder)))),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Err(error),
        }
    }

    fn open(&self, name: &str) -> io::Result<Box<dyn DeviceFile>> {
        Ok(Box::new(File::open(self.0.join(name))?))
    }

    fn edit(&self, name: &str) -> io::Result<Box<dyn DeviceFile>> {
        Ok(Box::new(edit(&self.0.join(name))?))
    }

    fn scratch(&self) -> io::Result<Box<dyn DeviceFile>> {
        Ok(Box::new(tempfile::tempfile_in(&self.0)?))
    }

    fn link(&self, from: &str, to: &str) -> io::Result<()> {
        fs::hard_link(self.0.join(from), self.0.join(to))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        let path = self.0.join(name);
        if path.is_dir() { fs::remove_dir_all(path) } else { fs::remove_file(path) }
    }

    fn list(&self, folder: &str) -> io::Result<Vec<String>> {
        fs::read_dir(self.0.join(folder))?
            .map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned()))
            .collect()
    }

    fn create_folder(&self, folder: &str) -> io::Result<()> {
        create_durably(&std::path::absolute(self.0.join(folder))?)
    }

    fn sync_folder(&self, folder: &str) -> io::Result<()> {
        File::open(self.0.join(folder))?.sync_all()
    }

    fn space(&self) -> io::Result<Space> {
        let system = rustix::fs::statvfs(&self.0)?;
        let bytes = |blocks: u64| blocks.saturating_mul(system.f_frsize);
        match system.f_blocks {
            // A file system without a fixed size reports nothing free.
            0 => Err(io::ErrorKind::Unsupported.into()),
            blocks => Ok(Space { free: bytes(system.f_bavail), total: bytes(blocks) }),
        }
    }
}

impl DeviceFile for File {
    fn size(&self) -> io::Result<u64> {
        Ok(self.metadata()?.len())
    }

    fn read_at(&self, offset: u64, into: &mut [u8]) -> io::Result<()> {
        self.read_exact_at(into, offset)
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.write_all_at(bytes, offset)
    }

    fn truncate(&self, size: u64) -> io::Result<()> {
        self.set_len(size)
    }

    fn sync(&self) -> io::Result<()> {
        self.sync_data()
    }

    #[cfg(target_os = "linux")]
    fn forget(&self, bytes: std::ops::Range<u64>) {
        // To the system, a length of zero means all the rest.
        if let Some(length) = std::num::NonZeroU64::new(bytes.end - bytes.start) {
            let _ =
                rustix::fs::fadvise(self, bytes.start, Some(length), rustix::fs::Advice::DontNeed);
        }
    }
}
