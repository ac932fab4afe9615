//! What a store remembers of files: how far each was loaded, and where a graph came from.
//!
//! A file is known by its content, base, target graph and options. Where its own URL is the base,
//! that counts too, unless it turned out to hold no relative IRI: then a copy elsewhere is the same.

use std::collections::BTreeSet;

use parking_lot::{Condvar, Mutex};
use quadmill_storage::{self as storage, Generation, Snapshot, Store, Table, Write};
use quadmill_upi::Upi;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{ContentHash, Error, Input};
use crate::syntax::{self, Format};

type Key = [u8; 16];

/// How far a file has been loaded. The order of the fields is stored format.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Progress {
    /// What `done` counts depends on it.
    pub format: Format,
    /// A hash of the JSON-LD contexts. They are not in the key, since most files never use them.
    contexts: Key,
    pub done: u64,
    pub lines: u64,
    pub rejected: u64,
    pub finished: bool,
    /// Whether a term may have been resolved against the file's own URL.
    pub uses_location: bool,
    pub has_scoped_nodes: bool,
}

/// Where the content of a graph last came from.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Provenance {
    /// A file's URL, or the name of a pipe.
    pub source: String,
    pub content: Option<ContentHash>,
    /// In milliseconds since 1970.
    pub time: i64,
    /// The first that held all of it.
    pub generation: Generation,
}

/// What the last finished replay into this graph recorded.
pub fn provenance(snapshot: &Snapshot, graph: Upi) -> storage::Result<Option<Provenance>> {
    load(snapshot, Table::Graphs, &graph.to_bytes())
}

/// The records of one input.
pub(super) struct Ledger<'a> {
    store: &'a Store,
    input: &'a Input,
    /// A pipe has none.
    keys: Option<Keys>,
    contexts: Key,
}

struct Keys {
    anywhere: Key,
    /// For a file whose own URL is its base.
    here: Key,
    /// Holds the content that was last left unfinished, with blank nodes, at this URL.
    remains: Key,
}

impl<'a> Ledger<'a> {
    pub fn new(store: &'a Store, input: &'a Input) -> Result<Self, Error> {
        let (options, graph) = (&input.options, input.graph()?);
        let base = input.stated_base()?;
        let syntax::Options { strict, table, contexts, base: _ } = &options.syntax;
        let reading = encode(&(graph, options.format, options.blank_nodes, base, strict, table))?;
        let location = input.location.as_deref().unwrap_or_default().as_bytes();
        let key = |parts: &[&[u8]]| store.encoder().scope(parts).to_bytes();
        let keys = input.content.map(|ContentHash(content)| Keys {
            anywhere: key(&[b"progress", &content, &reading]),
            here: key(&[b"progress", &content, &reading, location]),
            remains: key(&[b"remains", location]),
        });
        let contexts = key(&[b"contexts", &encode(contexts)?]);
        Ok(Self { store, input, keys, contexts })
    }

    /// Waits until no other thread is loading the same file, which would reject its lines twice.
    pub fn claim(&self) -> Option<Claim> {
        self.keys.as_ref().map(|keys| Claim::wait(keys.anywhere))
    }

    /// The keys of the records that this replay is to heed.
    fn heeded(&self) -> Option<&Keys> {
        self.keys.as_ref().filter(|_| !self.input.options.force && !self.input.options.replace)
    }

    fn own_key<'k>(&self, keys: &'k Keys, format: Format) -> &'k Key {
        if self.input.implied_base(format).is_some() { &keys.here } else { &keys.anywhere }
    }

    pub fn is_finished(&self) -> storage::Result<bool> {
        let Some(keys) = self.heeded() else {
            return Ok(false);
        };
        let snapshot = self.store.snapshot();
        let progress = match load::<Progress>(&snapshot, Table::Files, &keys.here)? {
            None => load(&snapshot, Table::Files, &keys.anywhere)?,
            here => here,
        };
        Ok(progress.is_some_and(|progress| progress.finished && self.still_holds(&progress)))
    }

    fn still_holds(&self, progress: &Progress) -> bool {
        progress.format != Format::JsonLd || progress.contexts == self.contexts
    }

    /// Where this replay starts.
    pub fn start(&self, format: Format) -> storage::Result<Progress> {
        let stored = match self.heeded() {
            Some(keys) => {
                load::<Progress>(&self.store.snapshot(), Table::Files, self.own_key(keys, format))?
            }
            None => None,
        };
        Ok(stored
            .filter(|progress| progress.format == format && self.still_holds(progress))
            .unwrap_or(Progress {
                format,
                contexts: self.contexts,
                done: 0,
                lines: 0,
                rejected: 0,
                finished: false,
                uses_location: false,
                has_scoped_nodes: false,
            }))
    }

    pub fn record(&self, progress: &Progress, write: &mut Write) -> storage::Result<()> {
        let Some(keys) = &self.keys else {
            return Ok(());
        };
        let own = self.own_key(keys, progress.format);
        write.put(Table::Files, own, encode(progress)?);
        if progress.finished && !progress.uses_location && *own != keys.anywhere {
            write.put(Table::Files, &keys.anywhere, encode(progress)?);
        }
        Ok(())
    }

    /// Notes whether this replay leaves blank nodes that a mended file could not find again, and
    /// says whether an earlier one, of other content, did.
    pub fn swap_remains(&self, leaves_some: bool, write: &mut Write) -> storage::Result<bool> {
        let Some((keys, content)) = self.keys.as_ref().zip(self.input.content) else {
            return Ok(false);
        };
        let earlier = self.store.snapshot().record(Table::Files, &keys.remains)?;
        if leaves_some {
            write.put(Table::Files, &keys.remains, content.0.to_vec());
        } else if earlier.is_some() {
            write.remove(Table::Files, &keys.remains);
        }
        Ok(earlier.is_some_and(|earlier| earlier != content.0))
    }

    /// Has `commit` store `write` together with the record that `graph` came from this input.
    pub fn commit_with_provenance(
        &self,
        graph: Upi,
        mut write: Write,
        commit: impl FnOnce(Write) -> storage::Result<Generation>,
    ) -> storage::Result<()> {
        // The record commits with the data, so it must guess the generation; rarely is it wrong.
        let expected = Generation(self.store.snapshot().generation().0 + 1);
        self.record_provenance(graph, expected, &mut write)?;
        let generation = commit(write)?;
        if generation != expected {
            let mut correction = Write::default();
            self.record_provenance(graph, generation, &mut correction)?;
            self.store.commit(correction)?;
        }
        Ok(())
    }

    fn record_provenance(
        &self,
        graph: Upi,
        generation: Generation,
        write: &mut Write,
    ) -> storage::Result<()> {
        let provenance = Provenance {
            source: self.input.location.as_ref().unwrap_or(&self.input.name).clone(),
            content: self.input.content,
            time: jiff::Timestamp::now().as_millisecond(),
            generation,
        };
        write.put(Table::Graphs, &graph.to_bytes(), encode(&provenance)?);
        Ok(())
    }
}

fn encode(record: &impl Serialize) -> storage::Result<Vec<u8>> {
    postcard::to_stdvec(record)
        .map_err(|error| storage::Error::Internal(format!("cannot store a file's record: {error}")))
}

fn load<T: DeserializeOwned>(
    snapshot: &Snapshot,
    table: Table,
    key: &[u8],
) -> storage::Result<Option<T>> {
    let record = snapshot.record(table, key)?.map(|bytes| postcard::from_bytes(&bytes));
    record.transpose().map_err(|error| {
        storage::Error::Internal(format!("a file's record cannot be read: {error}"))
    })
}

static CLAIMED: Mutex<BTreeSet<Key>> = Mutex::new(BTreeSet::new());
static GIVEN_UP: Condvar = Condvar::new();

/// The right to load a file. Keys are hashed under their store's key, so stores never share one.
pub(super) struct Claim(Key);

impl Claim {
    fn wait(key: Key) -> Self {
        let mut claimed = CLAIMED.lock();
        while !claimed.insert(key) {
            GIVEN_UP.wait(&mut claimed);
        }
        Self(key)
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        CLAIMED.lock().remove(&self.0);
        GIVEN_UP.notify_all();
    }
}
