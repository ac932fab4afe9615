//! The ways that RDF enters a store: Kafka sources, messages, archive replay and rejects.
//!
//! `formats` turns the bytes into batches of UPIs. This crate has `storage` commit those batches
//! together with the rejects and the source positions that produced them.

pub mod export;
pub mod kafka;
pub mod message;
pub mod rejects;
pub mod replay;

// Temporary, until the callers import these from `quadmill_formats` and `quadmill_storage`.
pub use quadmill_formats::{input, syntax};
pub mod namespaces {
    pub use quadmill_formats::namespaces::*;
    pub use quadmill_storage::schema_org;
}
