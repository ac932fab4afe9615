//! An open store.

use std::io::Read;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use oxrdf::{GraphNameRef, NamedNodeRef, NamedOrBlankNode, Quad, Term};
use quadmill_database::replay::{self, Input, Verdict};
use quadmill_database::{Access, Address, Database, Generation, Memory, Opened, Role, Settings};

use tokio_stream::Stream;

use crate::error::{Result, failed, invalid};
use crate::{Change, Format, Query, Snapshot, Transaction, changes};

/// How a [`Store`] is opened. The default is that of the daemon.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// The bytes that the store may take, 1 GiB by default and at least 128 MiB.
    pub memory: Option<u64>,
    /// How long the past can be read, followed and undone. The store remembers it, and a new one
    /// has seven days.
    pub history: Option<Duration>,
    /// The bytes that the history may take, by default as many as the statements and at least 1 GiB.
    pub history_size: Option<u64>,
}

/// A store in a folder, with its indexer running in the background.
///
/// Clones share it, and any thread may use one. It is closed once they and all that they have
/// handed out are dropped. Until then no other process can open the folder.
#[derive(Clone)]
pub struct Store(Arc<Closing>);

/// Closes the database when it is dropped.
struct Closing(Box<Database>);

impl Drop for Closing {
    fn drop(&mut self) {
        // Every commit is durable by now.
        if let Err(error) = self.0.close() {
            tracing::warn!("closing the store: {error}");
        }
    }
}

impl Store {
    /// Opens the store in a folder, and creates it if there is none.
    pub fn open(folder: impl AsRef<Path>) -> Result<Self> {
        Self::open_with(folder, &Options::default())
    }

    /// Like [`open`](Self::open), with other options.
    pub fn open_with(folder: impl AsRef<Path>, options: &Options) -> Result<Self> {
        let settings = Settings {
            store: folder.as_ref().into(),
            memory: options.memory.map(Memory::new).transpose()?.unwrap_or_default(),
            history: options.history,
            history_size: options.history_size,
            ..Settings::default()
        };
        let find_daemon = || Ok(Address::read(&settings.store)?.filter(Address::is_listening));
        match Database::open(&settings, Access::Write, || false, find_daemon)? {
            Opened::Database(database) => Ok(Self(Arc::new(Closing(database)))),
            Opened::Daemon(daemon) => Err(failed(format!(
                "the daemon at {} holds this store; stop it, or talk to it over HTTP",
                daemon.url
            ))),
        }
    }

    pub(crate) fn database(&self) -> &Database {
        &self.0.0
    }

    /// The latest committed state. Later commits never show in it.
    pub fn snapshot(&self) -> Snapshot {
        Snapshot::new(self.clone(), self.database().snapshot())
    }

    /// Begins a transaction on the latest committed state.
    pub fn begin(&self) -> Transaction<'static> {
        self.snapshot().begin()
    }

    /// Adds statements in one durable commit. A blank node's label names it in the whole store.
    pub fn add(&self, quads: impl IntoIterator<Item = Quad>) -> Result<()> {
        let mut transaction = self.begin();
        transaction.add(quads)?;
        transaction.commit()
    }

    /// Deletes statements in one durable commit.
    pub fn remove(&self, quads: impl IntoIterator<Item = Quad>) -> Result<()> {
        let mut transaction = self.begin();
        transaction.remove(quads)?;
        transaction.commit()
    }

    /// Loads RDF of any size, compressed or not, as `quadmill replay -` does, and counts its
    /// statements. After [`Error::Invalid`](crate::Error::Invalid) the good ones are stored.
    pub fn load(&self, format: Format, bytes: impl Read) -> Result<u64> {
        let input = Input::pipe(&replay::Options { format: Some(format), ..Default::default() });
        let report = self.database().replay(input.clone(), bytes).map_err(failed)?;
        match report.verdict(&input) {
            Verdict::Clean => Ok(report.statements),
            _ => Err(invalid(report.messages(&input).join("; "))),
        }
    }

    /// Runs a SPARQL update, whole or not at all.
    pub fn update(&self, text: &str) -> Result<()> {
        let (database, Query(sparql)) = (self.database(), text.into());
        let budget = database.budget(None, Role::Admin, Instant::now());
        sparql.prepare_update(database, Default::default())?.commit(&budget)?;
        Ok(())
    }

    /// Stores an RDF list, and gives its head: `rdf:nil` if it has no members.
    pub fn add_list(&self, members: &[Term], graph: GraphNameRef<'_>) -> Result<NamedOrBlankNode> {
        Ok(self.database().add_list(members, graph)?)
    }

    /// From now on [`Snapshot::search`] finds the literals of this predicate, old and new.
    pub fn index_text<'a>(&self, predicate: impl Into<NamedNodeRef<'a>>) -> Result<()> {
        self.database()
            .register_text([(predicate.into().as_str().to_owned(), None)])
            .map_err(failed)
    }

    /// The changes after a [generation](Snapshot::generation), and then each as it commits.
    ///
    /// The stream works under any async runtime, holds up no writer, and ends when the store closes.
    /// It can start as far back as [`Options::history`] reaches.
    pub fn subscribe(
        &self,
        since: u64,
    ) -> Result<impl Stream<Item = Result<Change>> + Send + Unpin + use<>> {
        changes::stream(self.database().subscribe(Generation(since), false, None)?)
    }

    /// Like [`subscribe`](Self::subscribe), but with only what really changed.
    pub fn subscribe_exact(
        &self,
        since: u64,
    ) -> Result<impl Stream<Item = Result<Change>> + Send + Unpin + use<>> {
        changes::stream(self.database().subscribe(Generation(since), true, None)?)
    }
}
