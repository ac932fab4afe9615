//! Removing a store from its folder.

use std::path::Path;

use crate::disk::Disk;
use crate::{Error, Pattern, Result, Store, Transaction, folder};

/// Removes the store in a folder, if there is one. Other files in the folder stay.
pub fn destroy(path: &Path) -> Result<()> {
    folder::supersede(&Disk::local(path)?)
}

/// Refuses all later writes if it holds no statement and never had a reject. Says whether it did.
pub fn refuse_writes_if_empty(store: &Store) -> Result<bool> {
    let mut transaction = Transaction::begin(store);
    // A store that cannot be locked takes no writes.
    drop(transaction.lock());
    let snapshot = store.snapshot();
    let is_empty = snapshot.rejected_total() == 0
        && snapshot.quads(Pattern::default())?.next().transpose()?.is_none();
    if is_empty {
        store.core().queue.refuse(Error::Closed);
    }
    Ok(is_empty)
}

/// Removes the files of a closed store that should not have been made.
pub fn erase(store: &Store) -> Result<()> {
    let disk = &store.core().files.disk;
    folder::clear(disk)?;
    [folder::DURABLE_MARK, folder::LOCK].iter().try_for_each(|name| disk.remove(name))?;
    disk.retire();
    Ok(())
}

/// Makes sure that no handle changes the folder again, so that it can be given to another store.
pub fn retire(store: &Store) {
    store.core().files.disk.retire();
}
