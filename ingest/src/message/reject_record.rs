//! A reject as it is stored. The order of fields and variants here is stored format.

use std::collections::BTreeMap;

use quadmill_formats::syntax::{Fault, Format, Reason, TableMapping};
use quadmill_storage::{
    Error, MessagePlace, Partition, Result, Sender, Snapshot, StatementId, Store, Table, Write,
};
use quadmill_upi::Encoder;
use serde::{Deserialize, Serialize};

use super::{DocumentKey, Mode, VersionId};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Reject {
    pub source: String,
    pub fault: Fault,
    /// When it was refused, in milliseconds since 1970.
    pub time: i64,
    /// The number of bytes that are kept.
    pub size: u64,
    pub origin: Origin,
    pub(crate) parse_settings: ParseSettings,
    /// Every row that was written after it has this id or a later one. It follows the other
    /// fields in the record, and is 0 where it is missing.
    #[serde(skip)]
    pub(crate) next_id: u64,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Origin {
    Message(MessageOrigin),
    File {
        path: String,
    },
    /// The body of an HTTP request.
    Request,
}

/// All of a Kafka message but its value.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct MessageOrigin {
    pub topic: String,
    pub partition: i32,
    pub offset: i64,
    pub epoch: u32,
    pub timestamp: Option<i64>,
    pub key: Option<Vec<u8>>,
    pub headers: Vec<(Vec<u8>, Option<Vec<u8>>)>,
    pub null_value: bool,
}

/// How the bytes were read, so that a retry can read them again.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum ParseSettings {
    Message {
        mode: Mode,
        graph: Option<String>,
        format: Format,
        base: Option<String>,
        content_type: Option<Vec<u8>>,
        /// Only a version of a document has one.
        version_id: Option<VersionId>,
    },
    Excerpt(Excerpt),
}

/// Text that a replay skipped.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Excerpt {
    pub format: Format,
    pub base: Option<String>,
    pub table: Option<TableMapping>,
    pub graph: Option<String>,
    pub scope: [u8; 16],
    pub store_wide_labels: bool,
    /// The prefixes or the header row that the text needs before it.
    pub prelude: String,
}

impl Reject {
    /// The origin that its statements have once a retry has stored them.
    pub(crate) fn write_origin(&self, store: &Store) -> quadmill_storage::Origin {
        let sender = Sender::of_source(&self.source);
        match &self.origin {
            Origin::Request => store.origin(sender),
            Origin::File { path } => store.origin(Sender { file: Some(path.clone()), ..sender }),
            &Origin::Message(MessageOrigin {
                ref topic,
                partition,
                offset,
                epoch,
                timestamp,
                ..
            }) => {
                let origin = store.origin(Sender { topic: Some(topic.clone()), ..sender });
                origin.of_message(MessagePlace { partition, epoch, offset, timestamp })
            }
        }
    }

    pub(crate) fn encode(&self) -> Result<Vec<u8>> {
        postcard::to_stdvec(&(self, self.next_id))
            .map_err(|error| Error::Internal(format!("cannot store a reject: {error}")))
    }

    pub(crate) fn decode(number: u64, details: &[u8]) -> Result<Self> {
        let read = postcard::take_from_bytes(details).and_then(|(reject, rest)| {
            let next_id = if rest.is_empty() { 0 } else { postcard::from_bytes(rest)? };
            Ok(Self { next_id, ..reject })
        });
        read.map_err(|error| Error::Internal(format!("reject {number} cannot be read: {error}")))
    }

    /// The document that this is a version of, under `replace-graph`.
    pub(crate) fn document(&self, encoder: Encoder) -> Option<(DocumentKey, VersionId)> {
        let ParseSettings::Message { version_id: Some(version_id), .. } = self.parse_settings
        else {
            return None;
        };
        let key = self.message().and_then(|message| message.key.as_deref());
        Some((DocumentKey::new(encoder, &self.source, key), version_id))
    }

    pub(crate) fn message(&self) -> Option<&MessageOrigin> {
        match &self.origin {
            Origin::Message(message) => Some(message),
            Origin::File { .. } | Origin::Request => None,
        }
    }

    /// The key in [`Table::RejectedOffsets`], which only a Kafka message has.
    pub(crate) fn offset_key(&self) -> Option<Vec<u8>> {
        let MessageOrigin { topic, partition, epoch, offset, .. } = self.message()?;
        Some(offset_key(&self.source, topic, *partition, *epoch, *offset))
    }

    /// About the memory that it takes, without its bytes.
    pub(crate) fn footprint(&self) -> usize {
        let origin = match &self.origin {
            Origin::Request => 0,
            Origin::File { path } => path.len(),
            Origin::Message(MessageOrigin { key, headers, .. }) => {
                let size = |bytes: &Option<Vec<u8>>| bytes.as_ref().map_or(0, Vec::len);
                let headers = headers.iter().map(|(name, value)| 64 + name.len() + size(value));
                size(key) + headers.sum::<usize>()
            }
        };
        let prelude = match &self.parse_settings {
            ParseSettings::Excerpt(excerpt) => excerpt.prelude.len(),
            ParseSettings::Message { .. } => 0,
        };
        2 * size_of::<Self>() + self.fault.message.len() + origin + prelude
    }
}

/// The rejects of one source that wait for their commit.
#[derive(Default)]
pub(crate) struct RejectBuffer {
    rejects: Vec<(Reject, Vec<u8>)>,
    bytes: usize,
}

impl RejectBuffer {
    pub fn push(
        &mut self,
        source: &str,
        fault: Fault,
        origin: Origin,
        parse_settings: ParseSettings,
        bytes: &[u8],
    ) {
        let (time, size) = (jiff::Timestamp::now().as_millisecond(), bytes.len() as u64);
        let reject =
            Reject { source: source.into(), fault, time, size, origin, parse_settings, next_id: 0 };
        self.bytes += reject.footprint() + bytes.len();
        self.rejects.push((reject, bytes.to_vec()));
    }

    pub fn append(&mut self, other: Self) {
        self.bytes += other.bytes;
        self.rejects.extend(other.rejects);
    }

    pub fn len(&self) -> usize {
        self.rejects.len()
    }

    pub fn is_empty(&self) -> bool {
        self.rejects.is_empty()
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn faults_mut(&mut self) -> impl Iterator<Item = &mut Fault> {
        self.rejects.iter_mut().map(|(reject, _)| &mut reject.fault)
    }

    /// Adds the rejects to a write, which counts them once it has committed.
    pub fn write(self, store: &Store, source: &str, write: &mut Write) -> Result<()> {
        if self.is_empty() {
            return Ok(());
        }
        let mut counts = BTreeMap::<Reason, u64>::new();
        let StatementId(next_id) = store.snapshot().next_id();
        for (mut reject, bytes) in self.rejects {
            reject.next_id = next_id;
            *counts.entry(reject.fault.reason).or_default() += 1;
            if let Some(key) = reject.offset_key() {
                write.put(Table::RejectedOffsets, &key, Vec::new());
            }
            write.reject(reject.encode()?, bytes);
        }
        for (reason, count) in counts {
            let counter = store.metrics().rejected.with_label_values(&[source, reason.label()]);
            write.on_commit(move |_| counter.inc_by(count));
        }
        Ok(())
    }
}

/// No topic name holds a zero byte, so no two messages share a key.
fn offset_key(source: &str, topic: &str, partition: i32, epoch: u32, offset: i64) -> Vec<u8> {
    let numbers =
        [&partition.to_be_bytes()[..], &epoch.to_be_bytes(), &offset.to_be_bytes()].concat();
    [source.as_bytes(), topic.as_bytes(), &numbers].join(&0)
}

/// Whether a message was refused and has not been stored since. Clearing does not change that.
pub fn was_rejected(
    snapshot: &Snapshot,
    partition: &Partition,
    epoch: u32,
    offset: i64,
) -> Result<bool> {
    let key = offset_key(&partition.source, &partition.topic, partition.number, epoch, offset);
    Ok(snapshot.record(Table::RejectedOffsets, &key)?.is_some())
}

pub(crate) fn remove(number: u64, write: &mut Write) {
    write.remove(Table::Rejects, &number.to_be_bytes());
    write.remove(Table::RejectBytes, &number.to_be_bytes());
}

/// The rejects with their numbers, in order, from the number `from` on.
pub fn scan(snapshot: &Snapshot, from: u64) -> Result<impl Iterator<Item = Result<(u64, Reject)>>> {
    let records = snapshot.records(Table::Rejects, &from.to_be_bytes())?;
    Ok(records.map(|record| {
        let (key, details) = record?;
        let key =
            key.try_into().map_err(|_| Error::Internal("a reject has no number".to_owned()))?;
        let number = u64::from_be_bytes(key);
        Ok((number, Reject::decode(number, &details)?))
    }))
}

pub(crate) fn get(snapshot: &Snapshot, number: u64) -> Result<Option<Reject>> {
    let details = snapshot.record(Table::Rejects, &number.to_be_bytes())?;
    details.map(|details| Reject::decode(number, &details)).transpose()
}

/// The bytes that were refused: a message's value, or the text that a replay skipped.
pub fn bytes(snapshot: &Snapshot, number: u64) -> Result<Option<Vec<u8>>> {
    snapshot.record(Table::RejectBytes, &number.to_be_bytes())
}
