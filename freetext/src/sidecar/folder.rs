//! The sidecar's files: listing them, checking them, and the tantivy `Directory` over them.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;
use std::{fs, io};

use quadmill_storage::Store;
use tantivy::directory::error::{DeleteError, LockError, OpenReadError, OpenWriteError};
use tantivy::directory::{
    DirectoryLock, FileHandle, Lock, META_LOCK, MmapDirectory, WatchCallback, WatchHandle, WritePtr,
};
use tantivy::index::{SegmentComponent, SegmentId};
use tantivy::{Directory, Index, IndexSettings, SegmentMeta};

use super::Progress;
use super::document::{SCHEMA, tokenizers};
use crate::{Error, Result};

/// The sidecar's folder within a store's.
pub const FOLDER: &str = "freetext";
const META: &str = "meta.json";
/// tantivy's list of its files, which it would write and sync again for each new one.
const MANAGED: &str = ".managed.json";
const META_TEMP: &str = "meta.draft";
const CHECKSUM_DIGITS: usize = 8;
/// Each hit decompresses a block of literals.
const TEXT_BLOCK_BYTES: usize = 2 << 10;

/// Deletes the sidecar of the store at `store`, and no file that is somebody else's.
pub fn remove(store: &Path) -> Result<()> {
    Folder(store.join(FOLDER)).clear()
}

#[derive(Clone, Debug)]
pub(crate) struct Folder(PathBuf);

/// A file's size, and when it was last written.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct FileStamp {
    pub bytes: u64,
    written: Option<SystemTime>,
}

/// The names of the files that a segment is read from.
pub(super) fn files_of(segment: &SegmentMeta) -> impl Iterator<Item = PathBuf> {
    use SegmentComponent::{Delete, FastFields, FieldNorms, Positions, Postings, Store, Terms};
    let components = [Terms, Postings, Positions, FieldNorms, FastFields, Store];
    let components = components.into_iter().chain(segment.has_deletes().then_some(Delete));
    components.map(|component| segment.relative_path(component))
}

/// The id of the segment that a file belongs to.
fn segment_of(name: &str) -> Option<&str> {
    let (id, _) = name.split_once('.')?;
    (id.len() == 32 && id.bytes().all(|byte| byte.is_ascii_hexdigit())).then_some(id)
}

fn is_own(name: &str) -> bool {
    name == META || segment_of(name).is_some() || name.starts_with(".tantivy-") || name == META_TEMP
}

impl Folder {
    pub fn of(store: &Store) -> Self {
        Self(store.path().join(FOLDER))
    }

    fn failed(&self, action: &str, cause: impl std::fmt::Display) -> Error {
        Error::Sidecar(format!("cannot {action} {}: {cause}", self.0.display()))
    }

    /// A message if the index's list of segments is missing.
    pub fn missing(&self) -> Option<String> {
        let meta = self.0.join(META);
        matches!(meta.try_exists(), Ok(false)).then(|| format!("{} is missing", meta.display()))
    }

    pub(super) fn stamp(&self, name: &Path) -> io::Result<FileStamp> {
        let file = self.0.join(name).metadata()?;
        Ok(FileStamp { bytes: file.len(), written: file.modified().ok() })
    }

    /// A message if a file has changed. A removed file does not count, because it stays readable.
    pub(super) fn change(&self, name: &Path, earlier: FileStamp) -> Option<String> {
        let now = self.stamp(name).ok().filter(|now| *now != earlier)?;
        let what = if now.bytes < earlier.bytes { "cut short" } else { "written to" };
        Some(format!("{} has been {what}", self.0.join(name).display()))
    }

    /// The names and sizes of the sidecar's files.
    pub fn files(&self) -> io::Result<Vec<(String, u64)>> {
        let entries = match fs::read_dir(&self.0) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
            entries => entries?,
        };
        let mut files = Vec::new();
        for entry in entries {
            let entry = entry?;
            // A merge may remove a file at any moment.
            if let (Ok(name), Ok(metadata)) = (entry.file_name().into_string(), entry.metadata())
                && is_own(&name)
            {
                files.push((name, metadata.len()));
            }
        }
        Ok(files)
    }

    pub fn clear(&self) -> Result<()> {
        let mut files = self.files().map_err(|cause| self.failed("list", cause))?;
        // `meta.json` goes first, so that what an interruption leaves is not mistaken for an index.
        files.sort_by_key(|(name, _)| name != META);
        for (name, _) in &files {
            match fs::remove_file(self.0.join(name)) {
                Err(cause) if cause.kind() != io::ErrorKind::NotFound => {
                    return Err(self.failed(&format!("remove {name} from"), cause));
                }
                _ => {}
            }
        }
        // This fails if somebody keeps other files here, and then the folder should stay.
        let _ = fs::remove_dir(&self.0);
        Ok(())
    }

    fn directory(&self) -> Result<ChecksummedDirectory> {
        let mapped = MmapDirectory::open(&self.0).map_err(|cause| self.failed("open", cause))?;
        Ok(ChecksummedDirectory { mapped, folder: self.clone() })
    }

    pub(super) fn create(&self) -> Result<Index> {
        self.clear()?;
        fs::create_dir_all(&self.0).map_err(|cause| self.failed("create", cause))?;
        let settings = IndexSettings {
            docstore_compress_dedicated_thread: false,
            docstore_blocksize: TEXT_BLOCK_BYTES,
            ..IndexSettings::default()
        };
        let mut index = Index::create(self.directory()?, SCHEMA.clone(), settings)?;
        index.set_tokenizers(tokenizers());
        Ok(index)
    }

    /// Each call creates new mappings of the files.
    pub(super) fn open(&self) -> Result<Index> {
        let mut index = Index::open(self.directory()?)?;
        index.set_tokenizers(tokenizers());
        Ok(index)
    }

    /// The progress and the number of documents at the last commit; `None` if there has been none.
    pub fn committed(&self, store: &Store) -> Result<Option<(Progress, u64)>> {
        let meta = self.0.join(META);
        if !meta.exists() {
            return Ok(None);
        }
        let unfit = |why: &str| Error::Sidecar(format!("{}: {why}", meta.display()));
        let metas = self.open()?.load_metas()?;
        let Some(payload) = metas.payload else {
            return Ok(None);
        };
        let progress: Progress = serde_json::from_str(&payload)
            .map_err(|_| unfit("another version of quadmill wrote it"))?;
        if let Some(why) = progress.mismatch(store) {
            return Err(unfit(why));
        }
        let documents = metas.segments.iter().map(|segment| u64::from(segment.num_docs())).sum();
        Ok(Some((progress, documents)))
    }

    /// Reads every file, and names each one that is missing or fails its checksum.
    pub fn damage(&self, store: &Store) -> Vec<String> {
        let found = Error::catch_panic(|| match self.committed(store)? {
            Some(_) => self.damaged_segment_files(|_| true),
            None => Ok(Vec::new()),
        });
        match found {
            Ok(found) => found,
            Err(Error::Sidecar(why)) => vec![why],
            Err(other) => vec![other.to_string()],
        }
    }

    pub(super) fn damaged_segment_files(
        &self,
        is_wanted: impl Fn(SegmentId) -> bool,
    ) -> Result<Vec<String>> {
        let index = self.open()?;
        let _files_lock = lock_files(&index)?;
        let mut found = Vec::new();
        for segment in index.searchable_segment_metas()? {
            for name in files_of(&segment).filter(|_| is_wanted(segment.id())) {
                let is_sound = || Ok(index.directory().validate_checksum(&name).unwrap_or(false));
                if !Error::catch_panic(is_sound).unwrap_or(false) {
                    let path = self.0.join(name);
                    let what = if path.exists() { "fails its checksum" } else { "is missing" };
                    found.push(format!("{} {what}", path.display()));
                }
            }
        }
        Ok(found)
    }
}

/// Keeps tantivy from removing the files that a merge has replaced.
pub(super) fn lock_files(index: &Index) -> Result<DirectoryLock> {
    index.directory().acquire_lock(&META_LOCK).map_err(|cause| Error::Sidecar(cause.to_string()))
}

/// tantivy's `MmapDirectory`, with two changes: `meta.json` has a checksum, and the list of managed
/// files comes from listing the folder.
#[derive(Clone, Debug)]
struct ChecksummedDirectory {
    mapped: MmapDirectory,
    folder: Folder,
}

fn checksum(content: &[u8]) -> String {
    format!("{:08x}", crc32fast::hash(content))
}

impl Directory for ChecksummedDirectory {
    fn atomic_read(&self, path: &Path) -> Result<Vec<u8>, OpenReadError> {
        let failed = |cause| OpenReadError::wrap_io_error(cause, self.folder.0.join(path));
        if path == Path::new(MANAGED) {
            let names = self.folder.files().map_err(failed)?.into_iter().map(|(name, _)| name);
            let names = Vec::from_iter(names.filter(|name| segment_of(name).is_some()));
            return serde_json::to_vec(&names).map_err(|cause| failed(cause.into()));
        }
        let mut content = self.mapped.atomic_read(path)?;
        let stated = content.split_off(content.len().saturating_sub(CHECKSUM_DIGITS));
        if stated != checksum(&content).as_bytes() {
            return Err(failed(io::Error::other("it fails its checksum")));
        }
        Ok(content)
    }

    fn atomic_write(&self, path: &Path, content: &[u8]) -> io::Result<()> {
        if path == Path::new(MANAGED) {
            return Ok(());
        }
        // tantivy's own temporary file is readable only by its owner, unlike a store's other files.
        let temp = self.folder.0.join(META_TEMP);
        let mut file = fs::File::create(&temp)?;
        file.write_all(&[content, checksum(content).as_bytes()].concat())?;
        file.sync_data()?;
        fs::rename(temp, self.folder.0.join(path))
    }

    fn get_file_handle(&self, path: &Path) -> Result<Arc<dyn FileHandle>, OpenReadError> {
        self.mapped.get_file_handle(path)
    }

    fn delete(&self, path: &Path) -> Result<(), DeleteError> {
        self.mapped.delete(path)
    }

    fn exists(&self, path: &Path) -> Result<bool, OpenReadError> {
        self.mapped.exists(path)
    }

    fn open_write(&self, path: &Path) -> Result<WritePtr, OpenWriteError> {
        self.mapped.open_write(path)
    }

    fn sync_directory(&self) -> io::Result<()> {
        self.mapped.sync_directory()
    }

    fn acquire_lock(&self, lock: &Lock) -> Result<DirectoryLock, LockError> {
        self.mapped.acquire_lock(lock)
    }

    fn watch(&self, callback: WatchCallback) -> tantivy::Result<WatchHandle> {
        self.mapped.watch(callback)
    }
}
