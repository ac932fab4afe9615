//! The layout of a store's folder. A store never removes or replaces a file that is not its own.

use std::any::Any;
use std::path::{Path, PathBuf};

use crate::disk::Disk;
use crate::{Error, Flavour, Repository, Result};

pub(crate) const CHUNKS: &str = "chunks";
pub const RECORDS: &str = "records";
pub(crate) const DELETIONS: &str = "deletions";
pub(crate) const FILTERS: &str = "filters";
pub(crate) const ORIGINS: &str = "origins";
pub(crate) const HISTORY: &str = "history";
pub(crate) const LOG: &str = "log";
pub(crate) const MANIFESTS: &str = "manifest";
pub(crate) const MANIFEST_DRAFT: &str = "manifest/draft";

/// Holds a generation that is known to be durable, to distinguish a lost commit from a torn one. It
/// is written after each sync and synced on closing, so it may be behind the log but never ahead.
/// It is outside the log's folder, so that clearing that folder is detected.
pub(crate) const DURABLE_MARK: &str = "durable";

/// The manifest comes first, so that what an interrupted [`clear`] leaves cannot pass for a store.
pub(crate) const FOLDERS: [&str; 4] = [MANIFESTS, LOG, CHUNKS, RECORDS];

/// These are made when their first file is.
const OPTIONAL_FOLDERS: [&str; 4] = [ORIGINS, FILTERS, DELETIONS, HISTORY];

/// The folders of the Parquet files that a manifest can list.
pub const TABLE_FOLDERS: [&str; 6] = [CHUNKS, RECORDS, ORIGINS, FILTERS, DELETIONS, HISTORY];

fn all_folders() -> impl Iterator<Item = &'static str> {
    FOLDERS.into_iter().chain(OPTIONAL_FOLDERS)
}

pub(crate) const LOCK: &str = "lock";
/// An empty file that marks a folder whose store has been replaced by another.
const SUPERSEDED: &str = "superseded";
/// A folder next to that of the repositories, with an empty file for each dropped one.
const DROPPED: &str = "dropped";

/// Keeps other processes out of a folder until it is dropped.
pub struct FolderLock {
    pub(crate) path: PathBuf,
    pub(crate) held: Box<dyn Any + Send>,
}

impl FolderLock {
    /// Makes the folder if it is absent.
    pub fn take(path: &Path) -> Result<Self> {
        let disk = Disk::local(path)?;
        disk.create_folder("")?;
        Ok(Self { path: path.into(), held: disk.lock()? })
    }
}

fn is_own(folder: &str, name: &str) -> bool {
    let (digits, radix, suffix) = match folder {
        MANIFESTS => (20, 10, ".json"),
        LOG => (20, 10, ".log"),
        CHUNKS => (16, 16, ""),
        HISTORY if !name.contains('.') => (16, 16, ""),
        _ => (16, 16, ".parquet"),
    };
    // A name from a cluster is twice as long.
    let has_length = |stem: &str| stem.len() == digits || radix == 16 && stem.len() == 2 * digits;
    let is_number = |stem: &str| has_length(stem) && stem.chars().all(|c| c.is_digit(radix));
    name.strip_suffix(suffix).is_some_and(is_number)
}

/// Whether `name` can be a store's file other than its manifest.
pub fn is_data_file(name: &str) -> bool {
    let is_table = |stem: &str| stem == "terms" || Flavour::ALL.map(Flavour::name).contains(&stem);
    match name.split('/').collect::<Vec<_>>()[..] {
        [DURABLE_MARK] => true,
        [folder @ (LOG | RECORDS | ORIGINS | FILTERS | DELETIONS | HISTORY), file] => {
            is_own(folder, file) && file.contains('.')
        }
        [CHUNKS | HISTORY, chunk, file] => {
            is_own(CHUNKS, chunk) && file.strip_suffix(".parquet").is_some_and(is_table)
        }
        _ => false,
    }
}

/// The folder of the store in which a file lies, directly or not.
pub(crate) fn top(name: &str) -> &str {
    name.split_once('/').map_or("", |(folder, _)| folder)
}

pub(crate) fn parent(name: &str) -> &str {
    name.rsplit_once('/').map_or("", |(folder, _)| folder)
}

/// The entries of the store's folders that are its own, or else those that are not.
fn entries(disk: &Disk, own: bool) -> Result<Vec<String>> {
    let mut entries = Vec::new();
    for folder in all_folders() {
        let names = disk.list(folder)?.into_iter().filter(|name| is_own(folder, name) == own);
        entries.extend(names.map(|name| format!("{folder}/{name}")));
    }
    Ok(entries)
}

pub(crate) fn own_entries(disk: &Disk) -> Result<Vec<String>> {
    entries(disk, true)
}

/// Whether the folder holds a store, or what is left of one.
pub(crate) fn holds_store(disk: &Disk) -> Result<bool> {
    Ok(!own_entries(disk)?.is_empty())
}

/// Whether it is a file of the history of format 1, which opening the store converts.
pub(crate) fn is_log_archive(name: &str) -> bool {
    name.strip_prefix("history/").is_some_and(|file| {
        file.starts_with("keep-")
            || file.starts_with("draft-")
            || file.strip_suffix(".log").is_some_and(|stem| stem.split('-').count() == 4)
    })
}

/// Refuses a folder in which a new store would mix with somebody's files.
pub(crate) fn check_unused(disk: &Disk) -> Result<()> {
    match entries(disk, false)?.iter().find(|name| *name != MANIFEST_DRAFT && !is_log_archive(name))
    {
        None => Ok(()),
        Some(name) => Err(Error::Invalid(format!(
            "cannot create a store at {}: {name:?} in it is not quadmill's; move that away, \
             or choose another folder",
            disk.root().display()
        ))),
    }
}

/// Refuses a place among the files of another store, which could then not be replaced.
pub(crate) fn check_outside_stores(path: &Path) -> Result<()> {
    let absolute = std::path::absolute(path).unwrap_or_default();
    let existing = absolute.ancestors().find_map(|folder| folder.canonicalize().ok());
    let is_of_store = |folder: &&Path| {
        all_folders().any(|name| folder.ends_with(name))
            && folder.with_file_name(DURABLE_MARK).is_file()
    };
    match existing.unwrap_or_default().ancestors().find(is_of_store) {
        None => Ok(()),
        Some(folder) => Err(Error::Invalid(format!(
            "{} belongs to a store; choose a folder outside it",
            folder.display()
        ))),
    }
}

pub(crate) fn create_folders(disk: &Disk) -> Result<()> {
    FOLDERS.iter().try_for_each(|folder| disk.create_folder(folder))
}

/// Makes the removals so far outlive a power cut.
pub(crate) fn sync_folders(disk: &Disk) -> Result<()> {
    let mut present = all_folders().filter(|folder| !disk.lacks_folder(folder));
    present.try_for_each(|folder| disk.sync_folder(folder))
}

/// Removes the store's files.
pub(crate) fn clear(disk: &Disk) -> Result<()> {
    // A new store could not be made here, so the old one stays.
    check_unused(disk)?;
    all_folders().try_for_each(|folder| {
        disk.remove(folder)?;
        disk.sync_folder("")
    })
}

/// Removes the store, if there is one, to make way for another.
pub(crate) fn supersede(disk: &Disk) -> Result<()> {
    if !holds_store(disk)? {
        return Ok(());
    }
    let _lock = disk.lock()?;
    check_unused(disk)?;
    disk.edit(SUPERSEDED)?;
    disk.sync_folder("")?;
    clear(disk)
}

/// The folder that marks the dropped repositories, and the name of this one.
fn drop_mark(repository: &Path) -> Option<(PathBuf, &str)> {
    let all = repository.parent().filter(|parent| parent.ends_with(Repository::FOLDER))?;
    Some((all.with_file_name(DROPPED), repository.file_name()?.to_str()?))
}

/// Records that the repository in this folder is about to be dropped, so that the next one with
/// its name reuses none of its generations.
pub fn note_drop(repository: &Path) -> Result<()> {
    drop_mark(repository).map_or(Ok(()), |(folder, name)| {
        let disk = Disk::local(&folder)?;
        disk.create_folder("")?;
        disk.edit(name)?;
        disk.sync_folder("")
    })
}

/// Whether a store in this folder was ever superseded or dropped.
pub(crate) fn held_store(path: &Path) -> bool {
    path.join(SUPERSEDED).exists()
        || drop_mark(path).is_some_and(|(folder, name)| folder.join(name).exists())
}
