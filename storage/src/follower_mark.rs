//! A marker file which says that a store has had followers. It is next to the store's folder, so it
//! survives a manual removal, and tells the next store there not to reuse old generations.

use std::fs;
use std::path::{Path, PathBuf};

use quadmill_upi::{Encoder, Key};

use crate::Repository;

/// `.data.followed` for the store `data`, and `.data.shop.followed` for its repository `shop`.
fn mark_path(store: &Path) -> Option<PathBuf> {
    let store = std::path::absolute(store).ok()?;
    let own = store.file_name()?.to_string_lossy();
    Some(match store.parent().filter(|parent| parent.ends_with(Repository::FOLDER)) {
        Some(all) => {
            let main = all.parent()?;
            main.with_file_name(format!(".{}.{own}.followed", main.file_name()?.display()))
        }
        None => store.with_file_name(format!(".{own}.followed")),
    })
}

/// Identifies a store without revealing its key.
pub(crate) fn mark_of(key: [u8; 16]) -> Vec<u8> {
    Encoder::new(Key::from_bytes(key)).scope(&[b"followed"]).to_bytes().into()
}

/// The mark of the store that was last followed in this place.
pub(crate) fn mark_at(store: &Path) -> Option<Vec<u8>> {
    fs::read(mark_path(store)?).ok()
}

/// Following works without the mark, so a failure is only logged.
pub(crate) fn leave_mark(store: &Path, key: [u8; 16]) {
    let mark = mark_of(key);
    if let Some(path) = mark_path(store).filter(|_| mark_at(store).as_ref() != Some(&mark))
        && let Err(error) = fs::write(&path, mark)
    {
        tracing::debug!("cannot write {}: {error}", path.display());
    }
}
