//! An open store, with its indexer, its freetext index and its Kafka sources and sinks.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use quadmill_formats::syntax::Reason;
use quadmill_freetext::{CommitPolicy, Freetext};
use quadmill_indexer::{Indexer, Thresholds};
use quadmill_ingest::Assignment;
use quadmill_metrics::Metrics;
use quadmill_storage::{
    self as storage, FeedReach, Flavours, Memory, Repository, Retention, Store, compaction,
    maintenance,
};
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use crate::Result;
use crate::address::Address;
use crate::kafka::{SinkConfig, Sinks, SourceConfig, Sources};
use crate::membership::{ClusterSettings, Membership};
use crate::new_store::NewStore;
use crate::operations::{QuerySettings, TextSettings};

/// What the configuration says about a store.
#[derive(Clone, Default)]
pub struct Settings {
    /// The folder of `repository`.
    pub store: PathBuf,
    pub repository: Repository,
    pub memory: Memory,
    /// On a node of a cluster. `store` is then the node's own folder.
    pub cluster: Option<ClusterSettings>,
    /// How long history is kept. With `None` a daemon sets the default, and a command changes nothing.
    pub history: Option<Duration>,
    /// The same for how many bytes it may take.
    pub history_size: Option<u64>,
    /// `None` keeps the store's current flavours.
    pub flavours: Option<Flavours>,
    pub thresholds: Thresholds,
    /// The text of each JSON-LD context, by its URL.
    pub contexts: BTreeMap<String, String>,
    pub sources: Vec<SourceConfig>,
    pub sinks: Vec<SinkConfig>,
    pub freetext: TextSettings,
    pub query: QuerySettings,
}

impl Settings {
    /// The settings of another store in the same data folder. `[freetext]` is for `main` alone.
    pub fn for_repository(&self, repository: Repository) -> Self {
        let freetext =
            if repository.is_main() { self.freetext.clone() } else { Default::default() };
        let store = repository.folder_in(self.data_folder());
        Self { store, repository, freetext, ..self.clone() }
    }

    /// The repositories that a source feeds or a sink sends from.
    pub(crate) fn repositories_in_use(&self) -> impl Iterator<Item = &Repository> {
        let fed = self.sources.iter().map(|source| &source.repository);
        fed.chain(self.sinks.iter().map(|sink| &sink.repository))
    }

    /// The folder of `main`, which holds the other stores and a daemon's address.
    pub fn data_folder(&self) -> &Path {
        let depth = if self.repository.is_main() { 0 } else { 2 };
        self.store.ancestors().nth(depth).unwrap_or(&self.store)
    }
}

/// What a store is opened for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// The store must exist, and nothing runs in the background.
    Read,
    /// The store must exist, and the indexer runs.
    Change,
    /// The store is created if need be.
    Write,
    /// The Kafka sources and sinks run too.
    Serve,
    /// A worker of a cluster: only the indexer runs.
    Work,
}

impl Access {
    pub(crate) fn is_daemon(self) -> bool {
        matches!(self, Self::Serve | Self::Work)
    }
}

/// Runs operations on one store.
#[derive(Clone)]
pub struct Database {
    path: PathBuf,
    pub(crate) repository: Repository,
    /// Set once it has been closed, or dropped from its daemon.
    closed: CancellationToken,
    commits: watch::Receiver<()>,
    access: Access,
    /// Set if the store was created when this database was opened.
    new_store: Arc<Mutex<Option<NewStore>>>,
    pub(crate) store: Store,
    pub(crate) indexer: Indexer,
    pub(crate) freetext: Freetext,
    pub(crate) sources: Sources,
    pub(crate) sinks: Sinks,
    pub(crate) membership: Option<Arc<Membership>>,
    pub(crate) contexts: Arc<BTreeMap<String, String>>,
    pub(crate) query: QuerySettings,
    /// Anything less than the whole history also keeps the caller from reading the past.
    pub(crate) reach: FeedReach,
}

impl Database {
    /// Returns `None` while another process holds the store.
    pub(crate) fn try_open(settings: &Settings, access: Access) -> Result<Option<Self>> {
        let ((store, new_store), membership) = match &settings.cluster {
            Some(cluster) => match Membership::join(cluster, settings, access)? {
                Some(membership) => ((membership.store(), None), Some(Arc::new(membership))),
                None => return Ok(None),
            },
            None => match open_store(settings, access) {
                Err(storage::Error::Locked { .. }) => return Ok(None),
                opened => (opened?, None),
            },
        };
        Address::remove(&settings.store);
        let indexer = Indexer::new(store.clone(), settings.thresholds);
        match Self::start(store.clone(), indexer, membership, settings, access) {
            Ok(database) => Ok(Some(database.with_new_store(new_store))),
            Err(error) => {
                drop(new_store.map(|new_store| store.close().map(|()| new_store.remove(&store))));
                Err(error)
            }
        }
    }

    /// The same database, whose writes name this user in their origins.
    pub fn as_user(&self, user: &str) -> Self {
        Self { store: self.store.as_user(user), ..self.clone() }
    }

    /// The same database for a caller who may not see deleted statements, beyond following the
    /// changes as far as `reach`.
    pub fn without_history(&self, reach: FeedReach) -> Self {
        Self { reach, ..self.clone() }
    }

    /// Whether both are handles on one open store.
    pub(crate) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(self.store.core(), other.store.core())
    }

    pub(crate) fn with_new_store(self, new_store: Option<NewStore>) -> Self {
        Self { new_store: Arc::new(Mutex::new(new_store)), ..self }
    }

    /// Closes and removes the store if this database created it and it holds no statement and no
    /// reject. Returns whether it was removed.
    pub fn discard_if_empty(&self) -> Result<bool> {
        let mut new_store = self.new_store.lock();
        if new_store.is_none() || !maintenance::refuse_writes_if_empty(&self.store)? {
            return Ok(false);
        }
        self.close()?;
        new_store.take().map_or(Ok(()), |new_store| new_store.remove(&self.store)).map(|()| true)
    }

    /// Opens another store that shares this one's memory and workers.
    pub(crate) fn open_beside(&self, settings: &Settings, create: bool) -> storage::Result<Store> {
        let flavours = create.then(|| settings.flavours.unwrap_or_default());
        self.store.open_beside(&settings.store, flavours)
    }

    pub(crate) fn start(
        store: Store,
        mut indexer: Indexer,
        membership: Option<Arc<Membership>>,
        settings: &Settings,
        access: Access,
    ) -> Result<Self> {
        // A counter that starts at 0 lets an alert see its first reject.
        let own = settings.sources.iter().filter(|source| source.repository == settings.repository);
        for source in own.map(|source| &*source.name).chain(["http", "replay"]) {
            store.metrics().declare_source(source, &Reason::ALL.map(Reason::label));
        }
        let commit_policy =
            if access == Access::Serve { CommitPolicy::Live } else { CommitPolicy::OnDemand };
        let (sender, commits) = watch::channel(());
        store.watch(move || sender.send(()).is_ok());
        let configs = if access == Access::Work { Vec::new() } else { settings.sources.clone() };
        let assignment =
            store.url().map_or(Assignment::All, |url| Assignment::Group { store_url: url.into() });
        let sources = Sources::new(
            store.clone(),
            &settings.repository,
            configs,
            settings.contexts.clone(),
            assignment,
        )?;
        let node = membership.clone();
        let is_sender = Arc::new(move || node.as_ref().is_none_or(|node| node.runs_sinks()));
        let sinks = Sinks::new(store.clone(), &settings.repository, &settings.sinks, is_sender);
        if let Some(membership) = &membership {
            indexer = indexer.with_job_filter(membership.job_filter(sources.clone()));
        }
        let database = Self {
            path: std::path::absolute(&settings.store).unwrap_or_else(|_| settings.store.clone()),
            access,
            new_store: Arc::default(),
            repository: settings.repository.clone(),
            closed: CancellationToken::new(),
            commits,
            indexer,
            freetext: Freetext::new(store.clone(), commit_policy),
            sources,
            sinks,
            membership,
            contexts: Arc::new(settings.contexts.clone()),
            query: settings.query.clone(),
            reach: FeedReach::History,
            store,
        };
        // After a failure, the workers that did start must stop, or the store stays locked.
        database.start_workers(settings).inspect_err(|_| drop(database.close()))?;
        Ok(database)
    }

    fn start_workers(&self, settings: &Settings) -> Result<()> {
        if self.access != Access::Read {
            let takes_writes = self.membership.as_ref().is_none_or(|it| it.takes_writes());
            compaction::set_history(&self.store, self.retention(settings))?;
            self.indexer.start()?;
            if let Some(flavours) = settings.flavours.filter(|_| takes_writes) {
                self.indexer.set_flavours(flavours)?;
            }
            // In a cluster, only nodes that serve queries start the freetext index by themselves.
            if !self.is_node() || self.access == Access::Serve {
                let none = TextSettings::default();
                self.start_freetext(if takes_writes { &settings.freetext } else { &none })?;
            }
        }
        if self.access == Access::Serve {
            self.membership.iter().try_for_each(|it| it.watch_freetext(self.freetext.clone()))?;
            // Sinks start first, so that one that starts now misses nothing of the sources.
            self.sinks.start()?;
            self.sources.start()?;
        }
        Ok(())
    }

    fn retention(&self, settings: &Settings) -> Retention {
        // The nodes of a cluster share the settings, so one without them must not undo another's.
        let is_alone = self.is_daemon() && !self.is_node();
        let otherwise = if is_alone { Retention::default() } else { self.snapshot().retention() };
        let keep = settings.history.map(|keep| u64::try_from(keep.as_millis()).unwrap_or(u64::MAX));
        Retention {
            keep: keep.or(otherwise.keep),
            most_bytes: settings.history_size.or(otherwise.most_bytes),
        }
    }

    pub fn repository(&self) -> &Repository {
        &self.repository
    }

    pub fn memory(&self) -> Memory {
        self.store.memory()
    }

    pub fn metrics(&self) -> &Metrics {
        self.store.metrics()
    }

    pub fn query_settings(&self) -> &QuerySettings {
        &self.query
    }

    /// Changes after every commit.
    pub fn commits(&self) -> watch::Receiver<()> {
        self.commits.clone()
    }

    pub fn freetext(&self) -> &Freetext {
        &self.freetext
    }

    /// The store's folder, or the URL of a cluster's.
    pub fn place(&self) -> String {
        self.store.url().map_or_else(|| self.path.display().to_string(), str::to_owned)
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn is_daemon(&self) -> bool {
        self.access.is_daemon()
    }

    /// Whether it is a node of a cluster, whose store other processes read and write too.
    pub(crate) fn is_node(&self) -> bool {
        self.membership.is_some()
    }

    /// The configured JSON-LD contexts, overridden by a command's own.
    pub(crate) fn contexts_with(&self, own: BTreeMap<String, String>) -> BTreeMap<String, String> {
        BTreeMap::clone(&self.contexts).into_iter().chain(own).collect()
    }

    /// Leaves most merging to [`finish_indexing`](Self::finish_indexing), unless others may be
    /// reading the store.
    pub fn defer_merges(&self) {
        if !self.is_node() {
            self.indexer.defer_merges();
        }
    }

    /// Runs the index jobs that are due, since a closed store has nobody to run them later.
    pub fn finish_indexing(&self) -> Result<()> {
        if matches!(self.access, Access::Change | Access::Write) && !self.closed.is_cancelled() {
            self.indexer.wait_idle()?;
            self.membership.iter().for_each(|membership| membership.collect_if_due());
            // The command's own work is durable, and the next search catches up by itself.
            if let Err(error) = self.freetext.drain() {
                tracing::debug!("the freetext index stays behind: {error}");
            }
        }
        Ok(())
    }

    /// Commits what is in flight and stops everything.
    pub fn close(&self) -> Result<()> {
        self.closed.cancel();
        self.membership.iter().for_each(|membership| membership.prepare_to_stop());
        // Sources stop first: they may be blocked on a full tail, which only the indexer empties.
        self.sources.stop();
        self.sinks.stop();
        self.indexer.stop();
        self.freetext.stop();
        let closed = self.store.close();
        self.membership.iter().for_each(|membership| membership.leave());
        Ok(closed?)
    }
}

fn open_store(settings: &Settings, access: Access) -> storage::Result<(Store, Option<NewStore>)> {
    let Settings { store: path, memory, flavours, .. } = settings;
    let open = || Store::open(path, *memory).map(|store| (store, None));
    match open() {
        Err(storage::Error::Missing { .. }) if !matches!(access, Access::Read | Access::Change) => {
            let new_store = NewStore::at(path);
            match Store::create(path, flavours.unwrap_or_default(), *memory) {
                Err(storage::Error::Exists { .. }) => open(),
                created => {
                    let store = created?;
                    tracing::info!("created a store at {}", path.display());
                    Ok((store, Some(new_store)))
                }
            }
        }
        opened => opened,
    }
}
