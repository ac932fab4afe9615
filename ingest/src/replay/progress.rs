//! How far each file has been loaded.
//!
//! A file is known by its content, base, target graph and options. Where its own URL is the base,
//! that counts too, unless it turned out to hold no relative IRI: then a copy elsewhere is the
//! same.

use std::mem;

use parking_lot::Mutex;
use quadmill_formats::syntax::{self, Format};
use quadmill_storage::{self as storage, Snapshot, Store, Table, Write};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::job::Job;
use super::lock::LoadLock;
use super::order::{LAST_PATCH, Order, Sequences};
use super::prefix_hash::{PrefixHasher, Start};
use super::versions::{self, Digest};
use super::{ContentHash, Error, Input, LoadState, Report};

pub(super) type Key = [u8; 16];

const LOADED_ELSEWHERE: &str = "another machine is loading this file";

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
    has_scoped_nodes: bool,
}

/// What goes with a [`Progress`], under the same key in [`Table::Loads`]. It is stored format.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct ContentLoad {
    sequence: u64,
    nodes: Digest,
}

/// The records of one input.
pub(super) struct FileProgress<'a> {
    pub store: &'a Store,
    pub input: &'a Input,
    /// A pipe has none.
    keys: Option<Keys>,
    /// Only a pipe has one.
    pub prefix_hasher: Option<PrefixHasher>,
    order: Order,
    /// For a file that is unfinished, and for one that is finished.
    contexts: [Key; 2],
    /// The progress as this replay last read or wrote it.
    known: Mutex<Option<Vec<u8>>>,
}

struct Keys {
    anywhere: Key,
    /// For a file whose own URL is its base.
    here: Key,
}

/// The state of a load that is running.
pub(super) struct Load {
    pub progress: Progress,
    pub nodes: Digest,
    /// The sequence number under which it last stored something, and the one for what it stores
    /// next.
    sequence: u64,
    next_sequence: u64,
}

impl Load {
    pub fn sequences(&self) -> Sequences {
        Sequences::of(self.sequence, self.progress.format == Format::Patch)
    }
}

impl<'a> FileProgress<'a> {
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
        });
        let order = Order::new(&store.snapshot(), input, keys.as_ref().map(|it| &it.anywhere))?;
        // Progress through JSON-LD that counts anything but statements cannot be resumed.
        let contexts = encode(contexts)?;
        let contexts = [key(&[b"statements", &contexts]), key(&[b"contexts", &contexts])];
        let prefix_hasher = keys.is_none().then(PrefixHasher::default);
        Ok(Self { store, input, keys, prefix_hasher, order, contexts, known: Mutex::default() })
    }

    /// Waits until no other thread is loading the same file, which would reject its lines twice.
    pub fn lock(&self) -> Option<LoadLock> {
        self.keys.as_ref().map(|keys| LoadLock::wait(keys.anywhere))
    }

    /// The keys under which its progress may be recorded.
    pub fn record_keys(&self) -> Vec<Key> {
        self.keys.iter().flat_map(|keys| [keys.here, keys.anywhere]).collect()
    }

    /// The keys of the progress to resume from. `--force` and `--replace` ignore earlier progress.
    fn resume_keys(&self) -> Option<&Keys> {
        self.keys.as_ref().filter(|_| !self.input.options.force && !self.input.options.replace)
    }

    fn own_key<'k>(&self, keys: &'k Keys, format: Format) -> &'k Key {
        if self.input.implied_base(format).is_some() { &keys.here } else { &keys.anywhere }
    }

    /// How far these bytes were last loaded, and the key that says so.
    fn last_progress(&self, snapshot: &Snapshot) -> storage::Result<Option<(&Key, Progress)>> {
        for key in self.keys.iter().flat_map(|keys| [&keys.here, &keys.anywhere]) {
            if let Some(progress) = load(snapshot, Table::Files, key)? {
                return Ok(Some((key, progress)));
            }
        }
        Ok(None)
    }

    /// How far these bytes were loaded in this format, if that still counts.
    pub fn done(&self, format: Format) -> storage::Result<Option<u64>> {
        let last = self.last_progress(&self.store.snapshot())?.map(|(_, progress)| progress);
        Ok(last.filter(|it| it.format == format && self.still_holds(it)).map(|it| it.done))
    }

    pub fn load_state(&self, is_only_writer: bool) -> storage::Result<LoadState> {
        if let Some(report) = self.skip()? {
            return Ok(LoadState::Skipped(report.into()));
        }
        let (snapshot, options) = (self.store.snapshot(), &self.input.options);
        let earlier = versions::earlier(&snapshot, self.input)?;
        let may_be_correction = match self.keys {
            Some(_) => {
                (earlier.is_some() || versions::cut_off_hash(&snapshot, self.input)?.is_some())
                    && self.last_progress(&snapshot)?.is_none()
            }
            // On a cluster, the earlier pipe may still be open on another machine.
            None => earlier.is_some() && !options.force && !options.replace && is_only_writer,
        };
        Ok(if may_be_correction { LoadState::NewVersion(earlier) } else { LoadState::Due })
    }

    fn bytes_so_far(&self) -> Start {
        let file = self.input.stamp.as_ref().zip(self.input.content);
        let file = file.map(|(stamp, content)| Start::of_file(stamp.length, content));
        file.or_else(|| self.prefix_hasher.as_ref().map(PrefixHasher::start)).unwrap_or_default()
    }

    /// Returns a report if the file need not be loaded. A copy of a loaded file is recorded as
    /// loaded itself, so that it stays skipped whatever patches follow.
    pub fn skip(&self) -> storage::Result<Option<Report>> {
        let snapshot = self.store.snapshot();
        let last = if self.resume_keys().is_some() { self.last_progress(&snapshot)? } else { None };
        let Some((key, progress)) = last.filter(|(_, progress)| self.still_holds(progress)) else {
            return Ok(None);
        };
        let is_patch = progress.format == Format::Patch;
        let skipped =
            |sequence| Ok(Some(Report::already_loaded(Sequences::of(sequence, is_patch))));
        if let Some(sequence) = self.order.finished(&snapshot, is_patch)? {
            return skipped(sequence);
        }
        let content = load::<ContentLoad>(&snapshot, Table::Loads, key)?;
        let sequence = content.map(|content| content.sequence);
        if !progress.finished || !self.order.can_continue(&snapshot, sequence, is_patch)? {
            return Ok(None);
        }
        let mut write = Write::default();
        if content.is_none() {
            if !is_patch {
                return skipped(0);
            }
            // The first file that has these bytes is taken for the patch that was applied.
            write.put(Table::Loads, key, encode(&ContentLoad::default())?);
        }
        self.order.record(sequence.unwrap_or(0), true, &mut write)?;
        self.store.append(write)?;
        skipped(sequence.unwrap_or(0))
    }

    fn still_holds(&self, progress: &Progress) -> bool {
        progress.format != Format::JsonLd
            || progress.contexts == self.contexts[usize::from(progress.finished)]
    }

    /// Where this replay starts.
    pub fn start(&self, format: Format) -> storage::Result<Load> {
        let snapshot = self.store.snapshot();
        let next_sequence = snapshot.generation().0 + 1;
        if let Some(key) = self.resume_keys().map(|keys| self.own_key(keys, format)) {
            let record = snapshot.record(Table::Files, key)?;
            let stored = record.as_deref().map(decode::<Progress>).transpose()?;
            *self.known.lock() = record;
            let content = load::<ContentLoad>(&snapshot, Table::Loads, key)?;
            let sequence = content.map(|content| content.sequence);
            if let Some(progress) = stored.filter(|it| it.format == format && self.still_holds(it))
                && self.order.can_continue(&snapshot, sequence, format == Format::Patch)?
            {
                let ContentLoad { sequence, nodes } = content.unwrap_or_default();
                return Ok(Load { progress, nodes, sequence, next_sequence });
            }
        }
        let progress = Progress {
            format,
            contexts: Key::default(),
            done: 0,
            lines: 0,
            rejected: 0,
            finished: false,
            uses_location: false,
            has_scoped_nodes: false,
        };
        Ok(Load { progress, nodes: Digest::default(), sequence: 0, next_sequence })
    }

    pub fn record(&self, load: &mut Load, job: &Job, write: &mut Write) -> storage::Result<()> {
        let Load { progress, nodes, sequence, next_sequence } = load;
        if mem::replace(sequence, *next_sequence) != *sequence && progress.format == Format::Patch {
            write.put(Table::Loads, LAST_PATCH, encode(sequence)?);
        }
        let loading = (&self.store.snapshot(), self.input, job);
        versions::record(loading, (progress, *nodes), || self.bytes_so_far(), write)?;
        let Some(keys) = &self.keys else {
            return Ok(());
        };
        progress.contexts = self.contexts[usize::from(progress.finished)];
        progress.has_scoped_nodes |= !nodes.is_empty();
        let (own, record) = (self.own_key(keys, progress.format), encode(progress)?);
        if self.resume_keys().is_some() {
            let known = self.known.lock().replace(record.clone());
            write.provided((Table::Files, own), known, LOADED_ELSEWHERE);
        }
        let holds_anywhere = progress.finished && !progress.uses_location && *own != keys.anywhere;
        let content = encode(&ContentLoad { sequence: *sequence, nodes: *nodes })?;
        for key in [own].into_iter().chain(holds_anywhere.then_some(&keys.anywhere)) {
            write.put(Table::Files, key, record.clone());
            write.put(Table::Loads, key, content.clone());
        }
        self.order.record(*sequence, progress.finished, write)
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
