//! Kafka sources, and the other things that quadmill does with Kafka.
//!
//! A source reads topics of one Kafka cluster into a store. Its positions (the next offset of each
//! partition) live in the store, and commit together with the statements and rejects that the
//! messages produced. So each message takes effect exactly once, whatever crashes.
//!
//! ```text
//! reader ─message batches─> parsers ─writes, in order─> store ─rejects─> dead letters
//!    ^                                                    │
//!    └── topics, end offsets ── monitor <─── positions ───┘ ──> consumer group
//! ```
//!
//! # From the fetch to the commit
//!
//! 1. `sources` starts the threads of each source. On the reader thread, `session` loads the stored
//!    positions and opens a `reader` at them.
//! 2. librdkafka fetches in the background. The reader takes each message from `native::fetcher`,
//!    has the partition's `cursor` check it, and copies it into a `message_batch`. `scheduler`,
//!    `fetch_size` and `fetch_wait` control which partitions are fetched, and how.
//! 3. `pipeline` hands the batch to one of its parser threads. There `parser` uses
//!    [`crate::message`] to turn each message into rows, or into a reject if it is bad.
//! 4. The writer thread of `pipeline` takes the results in the order of reading, adds the new
//!    positions, and submits all of it as one write to `crate::append_queue`. Under `replace-graph`
//!    it commits a transaction instead, which also deletes the old content of the graphs.
//! 5. The store commits the write, unless a stored position differs from the one at which the batch
//!    began. The statements are then durable and visible. After an error or a crash, a new session
//!    starts from the stored positions.
//!
//! Beside that path, `monitor` polls the metadata and reports the positions to a consumer group for
//! lag tools, `gaps` handles lost messages, `dead_letters` forwards rejects, and `expiry` deletes
//! what is due. A source reads all partitions of its topics, except on a node of a cluster, where `group` assigns them.
//!
//! `sink` goes the other way, and sends the changes of a store to a topic.

mod checkpoint;
mod client;
mod cluster;
mod config;
mod cursor;
mod dead_letters;
mod embedded;
mod error;
mod expiry;
mod fetch_size;
mod fetch_wait;
mod gaps;
mod group;
mod message_batch;
mod monitor;
mod native;
mod new_partitions;
mod offset_range;
mod offsets;
mod parser;
mod pipeline;
mod producer;
mod publish;
mod reader;
mod records;
mod replay_order;
mod scheduler;
mod seek;
mod session;
mod sink;
mod source;
mod sources;
mod stalls;
mod status;
mod tombstones;
mod worker_group;

pub use client::ClientSettings;
pub use config::{OnError, OnGap, SourceConfig, check};
pub use embedded::EmbeddedBroker;
pub use error::{ConfigError, Error, Result};
pub use offset_range::{OffsetRange, Replayed, replay};
pub use publish::{Published, Publisher};
pub use seek::Moved;
pub use sink::{IsSender, SinkConfig, SinkStart, SinkState, SinkStatus, Sinks, check_sinks};
pub use sources::{MessageOutcome, Sources};
pub use status::{PartitionStatus, SourceState, SourceStatus};
pub use worker_group::WorkerGroup;
