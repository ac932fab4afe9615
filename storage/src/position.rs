//! How far a source has read each of its partitions.

use std::fmt;

use serde::{Deserialize, Serialize};

/// One partition of a topic, as one source reads it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Partition {
    pub source: String,
    pub topic: String,
    pub number: i32,
}

impl fmt::Display for Partition {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}:{} in {}", self.topic, self.number, self.source)
    }
}

/// How far a partition has been read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Position {
    /// The offset of the next message to read.
    pub next: i64,
    /// Rises when offsets start to mean other messages, as in a recreated topic. It is our own
    /// count, and not Kafka's leader epoch.
    pub epoch: u32,
    /// The last message that was read.
    pub last: Option<Fingerprint>,
    pub topic_id: Option<[u8; 16]>,
}

impl Position {
    /// As origins name it.
    pub fn topic_id_in_hex(&self) -> Option<String> {
        self.topic_id.map(|id| format!("{:032x}", u128::from_be_bytes(id)))
    }
}

/// Identifies a message, so that another one under its offset shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Fingerprint {
    pub offset: i64,
    pub hash: u64,
}
