//! Where writes came from: what a writer says of its rows, and what the store keeps of that.
//!
//! A write is one Kafka message, request, transaction or file. Writes are numbered from 1. Most
//! have one run of neighbouring ids, and a file that takes many commits has one in each.

use std::ops::Range;
use std::sync::{Arc, OnceLock};
use std::time::SystemTime;

use quadmill_upi::Upi;
use rangemap::RangeSet;
use serde::{Deserialize, Serialize};

use crate::{Batch, Change, Error, Generation, Result};

/// Who sent a write. Every field is absent if that is unknown.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Sender {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub source: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub topic: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub topic_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub file: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub user: Option<String>,
    /// The keys in [`Table::Files`](crate::Table::Files) that say how far its files were loaded. An
    /// undo removes those records, so that the files can be loaded again.
    #[serde(default, skip_serializing_if = "Vec::is_empty", with = "in_hex")]
    pub progress: Vec<[u8; 16]>,
}

impl Sender {
    pub fn of_source(source: &str) -> Self {
        Self { source: Some(source.into()), ..Self::default() }
    }
}

/// The place of a Kafka message in its sender's topic.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct MessagePlace {
    pub partition: i32,
    /// That of the partition's [`Position`](crate::Position).
    pub epoch: u32,
    pub offset: i64,
    /// In milliseconds since 1970.
    pub timestamp: Option<i64>,
}

/// The graphs whose whole content a write decides, because it replaces or drops them.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Replaced {
    #[serde(skip_serializing_if = "Vec::is_empty", with = "in_hex")]
    pub graphs: Vec<Upi>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub all_named_graphs: bool,
}

impl Replaced {
    /// These graphs, or the whole dataset.
    pub fn of(graphs: Option<Vec<Upi>>) -> Self {
        let all_named_graphs = graphs.is_none();
        Self { graphs: graphs.unwrap_or_else(|| vec![Upi::DEFAULT_GRAPH]), all_named_graphs }
    }

    pub fn is_empty(&self) -> bool {
        self.graphs.is_empty() && !self.all_named_graphs
    }

    pub(crate) fn sort(&mut self) {
        self.graphs.sort_unstable();
        self.graphs.dedup();
    }

    /// The graphs must have been [sorted](Self::sort).
    pub(crate) fn contains(&self, graph: Upi) -> bool {
        self.all_named_graphs && graph != Upi::DEFAULT_GRAPH
            || self.graphs.binary_search(&graph).is_ok()
    }

    pub fn extend(&mut self, more: Self) {
        self.graphs.extend(more.graphs);
        self.all_named_graphs |= more.all_named_graphs;
    }
}

/// What a write did besides its rows.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Effects {
    #[serde(flatten)]
    pub replaced: Replaced,
    /// Stored prefixes, each with its new IRI unless it was dropped.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub prefixes: Vec<(String, Option<String>)>,
    /// The start of the SPARQL updates that it ran.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub text: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub undo: Option<Undoes>,
    /// For statements that an undo brought back: the source and time by which they expire.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub asserted: Option<Assertion>,
}

impl Effects {
    /// So that the history of a large update is not a second copy of it.
    const MOST_TEXT_BYTES: usize = 4096;

    pub fn add_text(&mut self, more: &str) {
        if self.text.len() < Self::MOST_TEXT_BYTES && !more.is_empty() {
            self.text += if self.text.is_empty() { "" } else { " ;\n" };
            let end =
                more.floor_char_boundary(Self::MOST_TEXT_BYTES.saturating_sub(self.text.len()));
            self.text += &more[..end];
            self.text += if end < more.len() { "…" } else { "" };
        }
    }
}

/// What an undo took back.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Undoes {
    #[serde(with = "crate::ranges")]
    pub writes: RangeSet<u64>,
    /// Neither it nor a later undo that it depends on concerns a write up to this commit.
    pub after: Generation,
}

/// The last time that a Kafka source, or any other writer, added a statement.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Assertion {
    /// From [`Assertion::number_of`], or 0 for a writer that is no Kafka source.
    pub source: u64,
    /// In milliseconds since 1970.
    pub time: u64,
}

impl Assertion {
    /// That of a writer whose statements never expire.
    pub const PERMANENT: Self = Self { source: 0, time: 0 };

    pub fn number_of(source: &str) -> u64 {
        u64::from(crc32fast::hash(source.as_bytes())) + 1
    }
}

/// Says where the rows of a [`Write`](crate::Write) came from. A [`Store`](crate::Store) makes it.
#[derive(Clone, Debug)]
pub struct Origin {
    /// As JSON, which is how it is stored.
    pub(crate) sender: Arc<str>,
    pub(crate) message: Option<MessagePlace>,
    pub(crate) graph: Option<Upi>,
    pub(crate) asserted: Option<Assertion>,
    /// Shared by the parts of one write, and set to its number once the first has committed.
    pub(crate) number: Option<Arc<OnceLock<u64>>>,
}

impl Origin {
    pub(crate) fn new(sender: &Sender) -> Self {
        Self { sender: to_json(sender), message: None, graph: None, asserted: None, number: None }
    }

    /// The origin of one message from this sender.
    pub fn of_message(&self, place: MessagePlace) -> Self {
        Self { message: Some(place), ..self.clone() }
    }

    /// Marks it as the whole new content of a graph.
    pub fn replacing(self, graph: Upi) -> Self {
        Self { graph: Some(graph), ..self }
    }

    /// Makes all rows that are given a clone of it count as one write, in however many commits.
    pub fn in_parts(self) -> Self {
        Self { number: Some(Arc::default()), ..self }
    }
}

/// Where a statement came from, and when.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Trace {
    pub write: u64,
    pub generation: Generation,
    /// That of the commit, in milliseconds since 1970.
    pub time: i64,
    pub sender: Sender,
    pub message: Option<MessagePlace>,
    pub replaced: Replaced,
}

/// Some neighbouring rows of a commit that belong to one write. There may be none.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Share {
    /// Counted from the commit's first new write. A write that began earlier has its own number,
    /// negated. A commit of a cluster learns its first number only when it wins its manifest.
    pub write: i64,
    pub rows: u64,
    pub sender: Arc<str>,
    pub message: Option<MessagePlace>,
    /// [`Effects`] as JSON.
    pub effects: Option<Arc<str>>,
}

/// The numbers from which a commit, or a file of origins, counts its own.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Base {
    pub write: u64,
    pub generation: u64,
    pub id: u64,
}

/// A share with its place in the store: one row of a table of origins.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Entry {
    pub generation: Generation,
    /// In milliseconds since 1970.
    pub time: i64,
    pub first_id: u64,
    /// How many of its rows are deletes.
    pub deletes: u64,
    pub share: Share,
}

impl Entry {
    pub fn end(&self) -> u64 {
        self.first_id + self.share.rows
    }

    pub fn ids(&self) -> Range<u64> {
        self.first_id..self.end()
    }

    /// The number of its write, once it is [placed](Self::placed).
    pub fn write(&self) -> u64 {
        self.share.write.unsigned_abs()
    }

    /// Whether its write began in its commit, and not in an earlier one.
    pub fn begins_write(&self) -> bool {
        self.share.write >= 0
    }

    /// Makes numbers that count from `base` count from zero.
    pub fn placed(mut self, base: Base) -> Self {
        if self.begins_write() {
            self.share.write += base.write as i64;
        }
        self.generation.0 += base.generation;
        self.first_id += base.id;
        self
    }

    pub fn effects(&self) -> Result<Effects> {
        self.share.effects.as_deref().map_or(Ok(Effects::default()), from_json)
    }

    pub fn trace(&self) -> Result<Trace> {
        Ok(Trace {
            write: self.write(),
            generation: self.generation,
            time: self.time,
            sender: from_json(&self.share.sender)?,
            message: self.share.message,
            replaced: self.effects()?.replaced,
        })
    }
}

/// Parses the senders of entries. Neighbours mostly have the same.
#[derive(Default)]
pub(crate) struct Senders(Option<(Arc<str>, Sender)>);

impl Senders {
    pub fn of(&mut self, entry: &Entry) -> Result<&Sender> {
        self.parse(&entry.share.sender)
    }

    pub fn parse(&mut self, json: &Arc<str>) -> Result<&Sender> {
        let known = match self.0.take_if(|(known, _)| known == json) {
            Some(known) => known,
            None => (json.clone(), from_json(json)?),
        };
        Ok(&self.0.insert(known).1)
    }

    /// By which source and time the adds of this entry expire.
    pub fn assertion(&mut self, entry: &Entry) -> Result<Assertion> {
        if entry.share.message.is_none() {
            return Ok(entry.effects()?.asserted.unwrap_or(Assertion::PERMANENT));
        }
        let source = self.of(entry)?.source.as_deref().map_or(0, Assertion::number_of);
        Ok(Assertion { source, time: entry.time as u64 })
    }
}

/// The entries of one commit, counted from zero. Deletes are counted in `batches`.
pub(crate) fn entries(shares: &[Share], time: SystemTime, batches: &[Arc<Batch>]) -> Vec<Entry> {
    let (time, mut next_id) = (milliseconds(time) as i64, 0);
    let mut entries = Vec::from_iter(shares.iter().cloned().map(|share| {
        next_id += share.rows;
        Entry { generation: Generation(0), time, first_id: next_id - share.rows, deletes: 0, share }
    }));
    let changes = batches.iter().flat_map(|batch| batch.rows().map(|row| row.0));
    for (_, id) in changes.zip(0..).filter(|(change, _)| *change == Change::Delete) {
        count_delete(&mut entries, id);
    }
    entries
}

pub(crate) fn count_delete(entries: &mut [Entry], id: u64) {
    let at = entries.partition_point(|entry| entry.end() <= id);
    entries.get_mut(at).into_iter().for_each(|entry| entry.deletes += 1);
}

/// In milliseconds since 1970.
pub(crate) fn now() -> u64 {
    milliseconds(SystemTime::now())
}

/// Since 1970.
pub(crate) fn milliseconds(time: SystemTime) -> u64 {
    time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_millis() as u64
}

pub(crate) fn to_json(value: &impl Serialize) -> Arc<str> {
    // Strings, numbers and lists of them always serialise.
    serde_json::to_string(value).unwrap_or_default().into()
}

fn from_json<'a, T: Deserialize<'a>>(json: &'a str) -> Result<T> {
    let unreadable = |cause| Error::internal(format!("an origin cannot be read: {cause}"));
    serde_json::from_str(json).map_err(unreadable)
}

mod in_hex {
    use quadmill_upi::Upi;
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serializer};

    pub trait Hex: Copy {
        const DIGITS: usize;
        fn to_number(self) -> u128;
        fn from_number(number: u128) -> Self;
    }

    impl Hex for Upi {
        const DIGITS: usize = 24;

        fn to_number(self) -> u128 {
            self.to_u128()
        }

        fn from_number(number: u128) -> Self {
            Self::from_u128(number)
        }
    }

    impl Hex for [u8; 16] {
        const DIGITS: usize = 32;

        fn to_number(self) -> u128 {
            u128::from_be_bytes(self)
        }

        fn from_number(number: u128) -> Self {
            number.to_be_bytes()
        }
    }

    pub fn serialize<T: Hex, S: Serializer>(all: &[T], out: S) -> Result<S::Ok, S::Error> {
        out.collect_seq(all.iter().map(|one| format!("{:01$X}", one.to_number(), T::DIGITS)))
    }

    pub fn deserialize<'de, T: Hex, D: Deserializer<'de>>(input: D) -> Result<Vec<T>, D::Error> {
        let one = |hex: String| u128::from_str_radix(&hex, 16).map(T::from_number);
        Vec::deserialize(input)?.into_iter().map(|hex| one(hex).map_err(D::Error::custom)).collect()
    }
}
