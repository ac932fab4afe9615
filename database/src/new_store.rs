//! Removes a store that a failed command created, so that a mistyped command leaves none behind.

use std::fs;
use std::path::{Path, PathBuf};

use quadmill_storage::{Store, maintenance};

use crate::Result;

/// Records which folders are new. It must be constructed before the store is created.
pub(crate) struct NewStore {
    /// The store's folder and its ancestors, those of them that did not exist.
    folders: Vec<PathBuf>,
}

impl NewStore {
    pub fn at(path: &Path) -> Self {
        let is_new = |folder: &&Path| folder.try_exists().is_ok_and(|exists| !exists);
        Self { folders: path.ancestors().take_while(is_new).map(Path::to_owned).collect() }
    }

    /// The store must be closed.
    pub fn remove(self, store: &Store) -> Result<()> {
        quadmill_freetext::remove(&store.path())?;
        maintenance::erase(store)?;
        self.remove_folders();
        tracing::info!("removed the empty store at {} again", store.path().display());
        Ok(())
    }

    /// A folder stays if anything but a lock has been put in it.
    pub fn remove_folders(self) {
        self.folders.first().inspect(|store| drop(fs::remove_file(store.join("lock"))));
        self.folders.iter().for_each(|folder| drop(fs::remove_dir(folder)));
    }
}
