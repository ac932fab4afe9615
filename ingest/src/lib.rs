//! The ways that RDF enters a store: Kafka sources, messages, archive replay and rejects.
//!
//! `formats` turns the bytes into batches of UPIs. This crate has `storage` commit those batches
//! together with the rejects and the source positions that produced them.

mod append_queue;
#[cfg(feature = "kafka")]
pub mod kafka;
pub mod message;
pub mod rejects;
pub mod replay;

/// Which partitions of their topics the sources of this process read.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Assignment {
    All,
    /// Those that Kafka assigns to it, in a consumer group with the other nodes of this store.
    Group {
        store_url: String,
    },
}
