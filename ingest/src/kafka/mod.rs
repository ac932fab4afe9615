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

mod assembly;
mod checkpoint;
mod client;
mod cluster;
mod config;
mod dead_letters;
mod deadline;
mod embedded;
mod error;
mod gaps;
mod group;
mod message_batch;
mod monitor;
mod native;
mod offset_range;
mod offsets;
mod ordering;
mod parser;
mod place;
mod producer;
mod publish;
mod reader;
mod records;
mod rounds;
mod seek;
mod session;
mod source;
mod sources;
mod stalls;
mod starts;
mod status;
mod tombstones;
mod track;
mod window;
mod workers;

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
pub use workers::Workers;
