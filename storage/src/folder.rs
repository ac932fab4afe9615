//! Which names in a store's folder are the store's own. It never removes or replaces another.

use crate::disk::Disk;
use crate::{Error, Result, chunk, log, manifest, records};

/// The manifest comes first, so that what an interrupted [`clear`] leaves cannot pass for a store.
const FOLDERS: [&str; 4] = [manifest::FOLDER, log::FOLDER, chunk::FOLDER, records::FOLDER];

fn is_own(folder: &str, name: &str) -> bool {
    let (digits, radix, suffix) = match folder {
        manifest::FOLDER => (20, 10, ".json"),
        log::FOLDER => (20, 10, ".log"),
        chunk::FOLDER => (16, 16, ""),
        _ => (16, 16, ".parquet"),
    };
    let is_number = |stem: &str| stem.len() == digits && stem.chars().all(|c| c.is_digit(radix));
    name.strip_suffix(suffix).is_some_and(is_number)
}

/// The entries of the store's folders that are its own, or else those that are not.
fn entries(disk: &Disk, own: bool) -> Result<Vec<String>> {
    let mut entries = Vec::new();
    for folder in FOLDERS {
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

/// Refuses a folder in which a new store would mix with somebody's files.
pub(crate) fn check_unused(disk: &Disk) -> Result<()> {
    match entries(disk, false)?.iter().find(|name| *name != manifest::DRAFT) {
        None => Ok(()),
        Some(name) => Err(Error::Invalid(format!(
            "cannot create a store at {}: {name:?} in it is not quadmill's; choose another folder",
            disk.root().display()
        ))),
    }
}

pub(crate) fn create_folders(disk: &Disk) -> Result<()> {
    FOLDERS.iter().try_for_each(|folder| disk.create_folder(folder))
}

/// Removes the store's files.
pub(crate) fn clear(disk: &Disk) -> Result<()> {
    // A new store could not be made here, so the old one stays.
    check_unused(disk)?;
    FOLDERS.iter().try_for_each(|folder| {
        disk.remove(folder)?;
        disk.sync_folder("")
    })
}
