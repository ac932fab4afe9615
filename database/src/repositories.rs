//! The stores of one daemon: `main`, and those in its folder `repositories`.
//!
//! They share the memory ceiling and the indexer's workers. The folder is the only list of them, so
//! one that `init` or `restore` makes beside a running daemon is opened when it is first asked for.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::{Mutex, RwLock};
use quadmill_storage::{self as storage, Flavour, Repository, maintenance};

use crate::address::random_token;

use crate::new_store::NewStore;
use crate::{Access, Database, Error, Result, Settings};

pub(crate) const ONE_STORE: &str = "a cluster has only the repository `main`; give each further store a prefix and nodes of its own";
/// Each repository takes a few threads and open files.
const MAX_REPOSITORIES: usize = 256;
/// The prefix of a folder that is being deleted. No repository's name starts like this.
const DROPPED: &str = ".dropped-";

pub struct Repositories {
    main: Arc<Database>,
    settings: Settings,
    others: RwLock<BTreeMap<Repository, Arc<Database>>>,
    /// Locked while a store is opened or dropped. The value says whether the daemon has stopped.
    changing: Mutex<bool>,
}

impl Repositories {
    /// Opens the stores that exist, and creates those that a source feeds.
    pub fn open(main: Arc<Database>, settings: &Settings) -> Result<Self> {
        let (others, changing) = Default::default();
        let all = Self { main, settings: settings.clone(), others, changing };
        let open = || {
            for name in all.names_on_disk()?.iter().filter(|name| name.starts_with(DROPPED)) {
                remove(&all.folder().join(name))?;
            }
            settings.repositories_in_use().try_for_each(|name| all.create(name).map(drop))?;
            all.list()
        };
        open().inspect_err(|_| drop(all.close()))?;
        Ok(all)
    }

    pub fn main(&self) -> &Arc<Database> {
        &self.main
    }

    /// Returns the store if it is open. This never blocks.
    pub fn get(&self, name: &Repository) -> Option<Arc<Database>> {
        if name.is_main() { Some(self.main.clone()) } else { self.others.read().get(name).cloned() }
    }

    /// The open stores, `main` first. This never blocks.
    pub fn all(&self) -> Vec<Arc<Database>> {
        [&self.main].into_iter().chain(self.others.read().values()).cloned().collect()
    }

    /// Like [`all`](Self::all), but first opens any store that has appeared in the folder.
    pub fn list(&self) -> Result<Vec<Arc<Database>>> {
        for name in self.names_on_disk()?.iter().filter_map(|name| name.parse().ok()) {
            self.find(&name)?;
        }
        Ok(self.all())
    }

    /// Like [`get`](Self::get), but opens the store if it has appeared in the folder.
    pub fn find(&self, name: &Repository) -> Result<Option<Arc<Database>>> {
        self.get(name).map_or_else(|| self.start(name, false), |open| Ok(Some(open)))
    }

    /// Makes an empty store, unless one has this name. Says whether it did.
    pub fn create(&self, name: &Repository) -> Result<bool> {
        let is_new = self.find(name)?.is_none();
        if is_new {
            self.start(name, true)?;
            tracing::info!("created the repository {name}");
        }
        Ok(is_new)
    }

    /// Like [`create`](Self::create). A new store keeps only these flavours, if any are given.
    pub fn create_with(&self, name: &Repository, flavours: Vec<Flavour>) -> Result<bool> {
        let is_new = self.create(name)?;
        if let Some(database) = self.get(name).filter(|_| is_new && !flavours.is_empty()) {
            let flavours = flavours.into_iter().chain([Flavour::Spogi]).collect();
            database.indexer.set_flavours(flavours)?;
        }
        Ok(is_new)
    }

    fn start(&self, name: &Repository, create: bool) -> Result<Option<Arc<Database>>> {
        let has_stopped = self.changing.lock();
        if *has_stopped {
            return Err(Error::Stopping);
        }
        if let Some(open) = self.get(name) {
            return Ok(Some(open));
        }
        if self.main.is_node() {
            return if create { Err(Error::usage(ONE_STORE)) } else { Ok(None) };
        }
        if create && self.others.read().len() + 1 >= MAX_REPOSITORIES {
            return Err(Error::usage(format!(
                "a daemon holds at most {MAX_REPOSITORIES} repositories; drop one first"
            )));
        }
        let settings = self.settings.for_repository(name.clone());
        let new_store = create.then(|| NewStore::at(&settings.store));
        let store = match self.main.open_beside(&settings, create) {
            Err(storage::Error::Missing { .. }) => return Ok(None),
            opened => opened?,
        };
        let indexer = self.main.indexer.sharing_workers(store.clone(), settings.thresholds);
        let database = Database::start(store, indexer, None, &settings, Access::Serve)?;
        let database = Arc::new(database.with_new_store(new_store));
        self.others.write().insert(name.clone(), database.clone());
        Ok(Some(database))
    }

    /// Removes a store that was created for a command which then failed, if it is still empty.
    /// Returns whether it was removed.
    pub fn discard_if_empty(&self, name: &Repository) -> Result<bool> {
        let _changing = self.changing.lock();
        let is_used = self.settings.repositories_in_use().any(|used| used == name);
        let database = self.get(name).filter(|_| !name.is_main() && !is_used);
        let is_gone = database.map_or(Ok(false), |database| database.discard_if_empty())?;
        if is_gone {
            self.others.write().remove(name);
        }
        Ok(is_gone)
    }

    /// Deletes a store with all its files. Says whether there was one.
    pub fn delete(&self, name: &Repository) -> Result<bool> {
        if name.is_main() {
            return Err(Error::usage(
                "`main` cannot be dropped; `quadmill delete --all` empties it",
            ));
        }
        if let Some(source) = self.settings.sources.iter().find(|each| each.repository == *name) {
            return Err(Error::usage(format!(
                "the source {:?} feeds {name}; take it out of the configuration and restart first",
                source.name
            )));
        }
        if let Some(sink) = self.settings.sinks.iter().find(|each| each.repository == *name) {
            return Err(Error::usage(format!(
                "the sink {:?} sends from {name}; take it out of the configuration and restart first",
                sink.name
            )));
        }
        let found = self.find(name)?;
        let changing = self.changing.lock();
        found.map_or(Ok(()), |database| maintenance::note_drop(database.path()))?;
        let Some(database) = self.others.write().remove(name) else {
            return Ok(false);
        };
        if let Err(error) = database.close() {
            tracing::debug!("closing {name} to drop it: {error}");
        }
        maintenance::retire(&database.store);
        // A single rename drops the store, so that a crash leaves the store whole or gone.
        let (folder, from) = (self.folder(), database.path());
        let aside = folder.join(format!("{DROPPED}{}", random_token()?));
        let moved = fs::rename(from, &aside).and_then(|()| File::open(&folder)?.sync_all());
        moved.map_err(|error| cannot("remove", from, error))?;
        drop(changing);
        tracing::info!("dropped the repository {name}");
        remove(&aside).map(|()| true)
    }

    /// Commits what is in flight in each, and reports the first failure.
    pub fn close(&self) -> Result<()> {
        *self.changing.lock() = true;
        let all = self.all();
        let closed = std::thread::scope(|scope| {
            let threads = Vec::from_iter(all.iter().map(|each| scope.spawn(|| each.close())));
            Vec::from_iter(threads.into_iter().map(|thread| thread.join()))
        });
        closed.into_iter().try_for_each(|each| each.map_err(|_| Error::crashed())?)
    }

    fn folder(&self) -> PathBuf {
        self.main.path().join(Repository::FOLDER)
    }

    fn names_on_disk(&self) -> Result<Vec<String>> {
        folders_in(&self.folder())
    }
}

pub(crate) fn folders_in(folder: &Path) -> Result<Vec<String>> {
    let names = fs::read_dir(folder).and_then(|entries| {
        let entries = entries.collect::<io::Result<Vec<_>>>()?.into_iter();
        let folders = entries.filter(|entry| entry.path().is_dir());
        Ok(folders.filter_map(|entry| entry.file_name().into_string().ok()).collect())
    });
    match names {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(Vec::new()),
        names => names.map_err(|error| cannot("list", folder, error)),
    }
}

fn remove(folder: &Path) -> Result<()> {
    fs::remove_dir_all(folder).map_err(|error| cannot("remove", folder, error))
}

fn cannot(action: &str, path: &Path, error: io::Error) -> Error {
    Error::failed(format!("cannot {action} {}: {error}", path.display()))
}
