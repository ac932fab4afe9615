//! Messages that go to a parser together, in buffers that are used again.

use std::ops::Range;

use quadmill_storage::Fingerprint;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::checkpoint::Checkpoint;

/// What a message costs beside its bytes, here and in librdkafka's queue.
pub(super) const MESSAGE_OVERHEAD: usize = 256;

pub(super) type Header<'a> = (&'a [u8], Option<&'a [u8]>);

/// Messages in the order of their arrival. A partition index is the index of the reader's cursor.
#[derive(Default)]
pub(super) struct MessageBatch {
    bytes: Vec<u8>,
    entries: Vec<Entry>,
    headers: Vec<(Range<usize>, Option<Range<usize>>)>,
    /// Partitions that were read past their last message, over Kafka's transaction markers or gaps:
    /// the index and the offset.
    pub ends: Vec<(usize, i64)>,
    pub checkpoints: Vec<PendingCheckpoint>,
}

/// A checkpoint that is to be stored once the partition's position has reached `from`.
#[derive(Clone, Copy)]
pub(super) struct PendingCheckpoint {
    pub partition_index: usize,
    pub from: i64,
    pub checkpoint: Checkpoint,
}

struct Entry {
    partition_index: usize,
    offset: i64,
    timestamp: i64,
    key: Option<Range<usize>>,
    value: Option<Range<usize>>,
    headers: Range<usize>,
}

/// One message, without its headers.
#[derive(Clone, Copy)]
pub(super) struct RawMessage<'a> {
    pub partition_index: usize,
    pub offset: i64,
    /// Milliseconds since 1970, or -1.
    pub timestamp: i64,
    pub key: Option<&'a [u8]>,
    pub value: Option<&'a [u8]>,
}

impl RawMessage<'_> {
    pub fn fingerprint(&self) -> Fingerprint {
        let key = xxh3_64_with_seed(self.key.unwrap_or_default(), self.timestamp.cast_unsigned());
        Fingerprint {
            offset: self.offset,
            hash: xxh3_64_with_seed(self.value.unwrap_or_default(), key),
        }
    }
}

impl MessageBatch {
    pub fn push<'a>(&mut self, record: RawMessage<'_>, headers: impl Iterator<Item = Header<'a>>) {
        let first_header = self.headers.len();
        for (name, value) in headers {
            let header = (self.keep(name), value.map(|value| self.keep(value)));
            self.headers.push(header);
        }
        let entry = Entry {
            partition_index: record.partition_index,
            offset: record.offset,
            timestamp: record.timestamp,
            key: record.key.map(|key| self.keep(key)),
            value: record.value.map(|value| self.keep(value)),
            headers: first_header..self.headers.len(),
        };
        self.entries.push(entry);
    }

    fn keep(&mut self, bytes: &[u8]) -> Range<usize> {
        let start = self.bytes.len();
        self.bytes.extend_from_slice(bytes);
        start..self.bytes.len()
    }

    fn slice(&self, range: &Option<Range<usize>>) -> Option<&[u8]> {
        range.clone().map(|range| &self.bytes[range])
    }

    /// The number of messages.
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// Whether it would store nothing.
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty() && self.ends.is_empty() && self.checkpoints.is_empty()
    }

    pub fn size(&self) -> usize {
        self.bytes.len() + self.entries.len() * MESSAGE_OVERHEAD + self.headers.len() * 64
    }

    pub fn record(&self, index: usize) -> RawMessage<'_> {
        let entry = &self.entries[index];
        RawMessage {
            partition_index: entry.partition_index,
            offset: entry.offset,
            timestamp: entry.timestamp,
            key: self.slice(&entry.key),
            value: self.slice(&entry.value),
        }
    }

    pub fn headers(&self, index: usize) -> impl DoubleEndedIterator<Item = Header<'_>> {
        (self.headers[self.entries[index].headers.clone()].iter())
            .map(|(name, value)| (&self.bytes[name.clone()], self.slice(value)))
    }

    /// The value of a message's last `Content-Type` header.
    pub fn content_type(&self, index: usize) -> Option<&[u8]> {
        self.headers(index).rfind(|(name, _)| name.eq_ignore_ascii_case(b"content-type"))?.1
    }

    /// Empties the batch, and frees what an outsize message took beyond `keep` bytes.
    pub fn clear(&mut self, keep: usize) {
        self.bytes.clear();
        self.bytes.shrink_to(keep);
        self.entries.clear();
        self.headers.clear();
        self.ends.clear();
        self.checkpoints.clear();
    }
}
