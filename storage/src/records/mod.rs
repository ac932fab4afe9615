//! Keyed records that commit with the rows: rejects, the progress of replayed files and the like.
//!
//! They stay in the tail until a build merges them into a short list of sorted files, each at most
//! half the size of the one before. The newest record under a key wins.

mod file;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub(crate) use file::{RecordFile, RecordFileMeta, fold};

use crate::Result;

/// The key spaces. Their numbers are part of the stored format, and the log uses 14.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Table {
    /// What is known of each reject, under its number in big-endian.
    Rejects = 1,
    /// The refused bytes, under the same key.
    RejectBytes = 2,
    /// The Kafka offsets whose messages were rejected.
    RejectedOffsets = 3,
    /// The documents whose newest version was rejected.
    RejectedDocuments = 4,
    /// How far each file has been replayed.
    Files = 5,
    /// Where each replayed graph came from.
    Graphs = 6,
    Namespaces = 7,
    /// What sources keep beside their positions.
    Sources = 8,
    /// The predicates whose text is indexed.
    Freetext = 9,
    Mappings = 10,
    /// The registered prefixes, and the ids given out under each.
    EncodedIds = 11,
    /// Lists of freetext predicates, under the names that clients have given them.
    FreetextIndices = 12,
    /// In which order files were replayed, and which blank nodes they made.
    Loads = 13,
    /// The Kafka offsets that have been undone.
    UndoneOffsets = 15,
    /// Who last replaced each graph, and when.
    Versions = 16,
}

impl Table {
    pub(crate) fn key(self, key: &[u8]) -> Vec<u8> {
        [&[self as u8], key].concat()
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Record {
    /// The table's number, then the key within it.
    pub key: Vec<u8>,
    /// `None` removes the key.
    pub value: Option<Vec<u8>>,
}

impl Record {
    pub fn footprint(&self) -> usize {
        self.key.len() + self.value.as_ref().map_or(0, Vec::len) + 128
    }
}

/// The last record under each key, in key order.
pub(crate) fn latest(mut records: Vec<Arc<Record>>) -> Vec<Arc<Record>> {
    records.reverse();
    records.sort_by(|a, b| a.key.cmp(&b.key));
    records.dedup_by(|a, b| a.key == b.key);
    records
}

/// Records in key order.
pub(crate) type Stream = Box<dyn Iterator<Item = Result<Arc<Record>>> + Send>;

/// Joins streams, given oldest first, into one that has the newest record under each key.
pub(crate) fn newest_of(streams: Vec<Stream>) -> impl Iterator<Item = Result<Arc<Record>>> + Send {
    let mut streams: Vec<_> = streams.into_iter().map(Iterator::peekable).collect();
    std::iter::from_fn(move || {
        let mut least: Option<Arc<Record>> = None;
        for head in streams.iter_mut().filter_map(|stream| stream.peek()) {
            match head {
                Ok(head) if least.as_ref().is_some_and(|least| least.key < head.key) => {}
                Ok(head) => least = Some(head.clone()),
                Err(error) => {
                    let error = error.clone();
                    streams.clear();
                    return Some(Err(error));
                }
            }
        }
        let least = least?;
        for stream in &mut streams {
            stream.next_if(|head| head.as_ref().is_ok_and(|head| head.key == least.key));
        }
        Some(Ok(least))
    })
}
