//! The one write path and the one read path of a store.
//!
//! A [`Write`] goes to the checksummed log, and once that is synced it joins the tail in memory.
//! The indexer has the tail written out as Parquet chunks, and chunks merged; a numbered manifest
//! lists them. A [`Snapshot`] reads chunks and tail as one list of immutable runs.

mod background;
mod batch;
mod chunk;
mod disk;
mod error;
mod flavour;
mod folder;
mod ledger;
mod log;
mod manifest;
mod memory;
mod read;
mod records;
mod row;
mod sorted;
#[doc(hidden)]
pub mod stages;
mod store;
mod table;
mod tail;
#[cfg(test)]
mod tests;
mod write;

pub use background::run_in_background;
pub use batch::{Batch, Change};
pub use error::{Error, Result};
pub use flavour::{Flavour, Flavours};
pub use ledger::{Fingerprint, Generation, Partition, Position, StatementId};
pub use manifest::FORMAT_VERSION;
pub use memory::Memory;
pub use read::{ChunkLayout, Layout, Pattern, Snapshot, Statements};
pub use records::Table;
pub use store::{Cancel, Store};
pub use write::{Outcome, Pipeline, Receipt, Transaction, Turn, Write};
