//! Where writes came from: what a writer says of its rows, and what the store keeps of that.
//!
//! A write is one Kafka message, request, transaction or file. Writes are numbered from 1. Most
//! have one run of neighbouring ids, and a file that takes many commits has one in each.

use std::sync::{Arc, OnceLock};
use std::time::SystemTime;

use quadmill_upi::Upi;
use serde::{Deserialize, Serialize};

use crate::{Error, Generation, Result};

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
}

/// Says where the rows of a [`Write`](crate::Write) came from. A [`Store`](crate::Store) makes it.
#[derive(Clone, Debug)]
pub struct Origin {
    /// As JSON, which is how it is stored.
    pub(crate) sender: Arc<str>,
    pub(crate) message: Option<MessagePlace>,
    pub(crate) graph: Option<Upi>,
    /// Shared by the parts of one write, and set to its number once the first has committed.
    pub(crate) number: Option<Arc<OnceLock<u64>>>,
}

impl Origin {
    pub(crate) fn new(sender: &Sender) -> Self {
        Self { sender: to_json(sender), message: None, graph: None, number: None }
    }

    /// The origin of one message from this sender.
    pub fn of_message(&self, place: MessagePlace) -> Self {
        Self { message: Some(place), ..self.clone() }
    }

    /// Marks it as the whole new content of a graph. If every origin of a transaction's write has
    /// a graph, each row belongs to the last origin with the row's graph.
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
    pub share: Share,
}

impl Entry {
    pub fn end(&self) -> u64 {
        self.first_id + self.share.rows
    }

    /// Makes numbers that count from `base` count from zero.
    pub fn placed(mut self, base: Base) -> Self {
        let write = self.share.write;
        self.share.write = if write < 0 { -write } else { write + base.write as i64 };
        self.generation.0 += base.generation;
        self.first_id += base.id;
        self
    }

    pub fn effects(&self) -> Result<Effects> {
        self.share.effects.as_deref().map_or(Ok(Effects::default()), from_json)
    }

    pub fn trace(&self) -> Result<Trace> {
        Ok(Trace {
            write: self.share.write.unsigned_abs(),
            generation: self.generation,
            time: self.time,
            sender: from_json(&self.share.sender)?,
            message: self.share.message,
            replaced: self.effects()?.replaced,
        })
    }
}

/// The entries of one commit, counted from zero.
pub(crate) fn entries(shares: &[Share], time: SystemTime) -> impl Iterator<Item = Entry> {
    let (time, mut next_id) = (milliseconds(time) as i64, 0);
    shares.iter().cloned().map(move |share| {
        next_id += share.rows;
        Entry { generation: Generation(0), time, first_id: next_id - share.rows, share }
    })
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

    pub fn serialize<S: Serializer>(upis: &[Upi], out: S) -> Result<S::Ok, S::Error> {
        out.collect_seq(upis.iter().map(|upi| format!("{:024X}", upi.to_u128())))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<Upi>, D::Error> {
        let upi = |hex: String| u128::from_str_radix(&hex, 16).map(Upi::from_u128);
        Vec::deserialize(input)?.into_iter().map(|hex| upi(hex).map_err(D::Error::custom)).collect()
    }
}
