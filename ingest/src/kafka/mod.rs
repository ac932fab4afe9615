//! Kafka sources, and the other things that quadmill does with Kafka.
//!
//! A source assigns itself every partition of its topics and joins no group. Its positions live
//! in the store and commit together with the statements and rejects that they produced, so each
//! message takes effect exactly once. On a node of a cluster, a group deals the partitions.
//!
//! ```text
//! reader ─lots─> parsers ─writes, in order─> store ─rejects─> dead letters
//!    ^                                         │
//!    └── topics, ends ── monitor <─ positions ─┘ ──> consumer group
//! ```

mod checkpoint;
mod client;
mod cluster;
mod config;
mod cursor;
mod dead_letters;
mod embedded;
mod error;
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
mod place;
mod producer;
mod publish;
mod reader;
mod records;
mod replay_order;
mod scheduler;
mod seek;
mod session;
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
pub use place::{Place, PlaceError};
pub use publish::{Published, Publisher};
pub use seek::Moved;
pub use sources::{Fate, Sources};
pub use status::{PartitionStatus, SourceState, SourceStatus};
pub use worker_group::Workers;
