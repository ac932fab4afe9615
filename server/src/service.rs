//! An open store, with its indexer and its Kafka sources.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use quadmill_indexer::{Indexer, Thresholds};
use quadmill_ingest::kafka::{SourceConfig, Sources};
use quadmill_storage::{self as storage, Flavours, Memory, Store};

use crate::Result;
use crate::address::Address;

/// What the configuration says about a store.
#[derive(Clone, Default)]
pub struct Settings {
    pub store: PathBuf,
    pub memory: Memory,
    /// `None` keeps those that the store has.
    pub flavours: Option<Flavours>,
    pub thresholds: Thresholds,
    /// The text of each JSON-LD context, by its URL.
    pub contexts: BTreeMap<String, String>,
    pub sources: Vec<SourceConfig>,
}

/// What a store is opened for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// The store must exist, and nothing runs in the background.
    Read,
    /// The store is created if need be, and the indexer runs.
    Write,
    /// The Kafka sources run too.
    Serve,
}

/// Runs operations on one store.
pub struct Service {
    path: PathBuf,
    access: Access,
    pub(crate) store: Store,
    pub(crate) indexer: Indexer,
    pub(crate) sources: Sources,
    pub(crate) contexts: BTreeMap<String, String>,
}

impl Service {
    /// Gives `None` while another process holds the store.
    pub(crate) fn try_open(settings: &Settings, access: Access) -> Result<Option<Self>> {
        let store = match open_store(settings, access) {
            Err(storage::Error::Locked { .. }) => return Ok(None),
            opened => opened?,
        };
        Address::remove(&settings.store);
        let service = Self {
            path: std::path::absolute(&settings.store).unwrap_or_else(|_| settings.store.clone()),
            access,
            indexer: Indexer::new(store.clone(), settings.thresholds),
            sources: Sources::new(
                store.clone(),
                settings.sources.clone(),
                settings.contexts.clone(),
            )?,
            contexts: settings.contexts.clone(),
            store,
        };
        if access != Access::Read {
            service.indexer.start()?;
            if let Some(flavours) = settings.flavours {
                service.indexer.set_flavours(flavours)?;
            }
        }
        if access == Access::Serve {
            service.sources.start()?;
        }
        Ok(Some(service))
    }

    pub fn store(&self) -> &Store {
        &self.store
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn is_daemon(&self) -> bool {
        self.access == Access::Serve
    }

    /// The configured contexts, under those that a command brings.
    pub(crate) fn contexts_with(&self, own: BTreeMap<String, String>) -> BTreeMap<String, String> {
        self.contexts.clone().into_iter().chain(own).collect()
    }

    /// Runs the index jobs that are due, since a closed store has nobody to run them later.
    pub(crate) fn settle(&self) -> Result<()> {
        if self.access == Access::Write {
            self.indexer.settle()?;
        }
        Ok(())
    }

    /// Commits what is in flight and stops everything.
    pub(crate) fn close(&self) -> Result<()> {
        // Sources may be waiting for room, which only the indexer can make.
        self.sources.stop();
        self.indexer.stop();
        Ok(self.store.close()?)
    }
}

fn open_store(settings: &Settings, access: Access) -> storage::Result<Store> {
    let Settings { store: path, memory, flavours, .. } = settings;
    match Store::open(path, *memory) {
        Err(storage::Error::Missing { .. }) if access != Access::Read => {
            match Store::create(path, flavours.unwrap_or_default(), *memory) {
                Err(storage::Error::Exists { .. }) => Store::open(path, *memory),
                created => {
                    created.inspect(|_| tracing::info!("created a store at {}", path.display()))
                }
            }
        }
        opened => opened,
    }
}
