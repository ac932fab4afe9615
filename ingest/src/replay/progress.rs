//! How far each file has been loaded.
//!
//! A file is known by its content, base, target graph and options. Where its own URL is the base,
//! that counts too, unless it turned out to hold no relative IRI: then a copy elsewhere is the same.

use parking_lot::Mutex;
use quadmill_storage::{self as storage, Snapshot, Store, Table, Write};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::claim::Claim;
use super::{ContentHash, Error, Input};
use crate::syntax::{self, Format};

pub(super) type Key = [u8; 16];

pub(super) const LOADED_ELSEWHERE: &str = "another machine is loading this file";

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

/// The records of one input.
pub(super) struct Ledger<'a> {
    pub store: &'a Store,
    pub input: &'a Input,
    /// A pipe has none.
    keys: Option<Keys>,
    contexts: Key,
    /// The progress as this replay last read or wrote it.
    known: Mutex<Option<Vec<u8>>>,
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
        Ok(Self { store, input, keys, contexts, known: Mutex::default() })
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
        let snapshot = self.store.snapshot();
        let record =
            self.heeded().map(|keys| snapshot.record(Table::Files, self.own_key(keys, format)));
        let record = record.transpose()?.flatten();
        let stored = record.as_deref().map(decode::<Progress>).transpose()?;
        *self.known.lock() = record;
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
        let (own, record) = (self.own_key(keys, progress.format), encode(progress)?);
        if self.heeded().is_some() {
            let known = self.known.lock().replace(record.clone());
            write.provided((Table::Files, own), known, LOADED_ELSEWHERE);
        }
        write.put(Table::Files, own, record.clone());
        if progress.finished && !progress.uses_location && *own != keys.anywhere {
            write.put(Table::Files, &keys.anywhere, record);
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
}

pub(super) fn encode(record: &impl Serialize) -> storage::Result<Vec<u8>> {
    postcard::to_stdvec(record)
        .map_err(|error| storage::Error::Internal(format!("cannot store a file's record: {error}")))
}

pub(super) fn load<T: DeserializeOwned>(
    snapshot: &Snapshot,
    table: Table,
    key: &[u8],
) -> storage::Result<Option<T>> {
    snapshot.record(table, key)?.as_deref().map(decode).transpose()
}

fn decode<T: DeserializeOwned>(record: &[u8]) -> storage::Result<T> {
    postcard::from_bytes(record).map_err(|error| {
        storage::Error::Internal(format!("a file's record cannot be read: {error}"))
    })
}
