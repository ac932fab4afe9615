//! The one write path and the one read path of a store.
//!
//! A [`Write`] goes to the checksummed log, and once that is synced it joins the tail in memory.
//! The indexer has the tail written out as Parquet chunks, and chunks merged; a numbered manifest
//! lists them. A [`Snapshot`] reads chunks and tail as one list of immutable runs.
//!
//! On a node of a cluster the files lie in a [`Remote`], and each commit is a chunk and a manifest.

mod background;
mod batch;
mod chunk;
mod disk;
mod error;
mod flavour;
mod folder;
mod followed;
#[doc(hidden)]
pub mod fuzzing;
mod gaps;
mod ledger;
mod log;
mod manifest;
mod memory;
pub mod provenance;
mod read;
mod records;
mod remote;
mod repository;
mod row;
mod safekeeping;
pub mod schema_org;
mod sorted;
#[doc(hidden)]
pub mod stages;
mod store;
mod subjects;
mod table;
mod tail;
#[cfg(test)]
mod tests;
mod values;
mod write;

pub use background::{cores, run_in_background, side_by_side};
pub use batch::{Batch, Change};
pub use error::{Error, Result};
pub use flavour::{Flavour, Flavours};
pub use ledger::{Fingerprint, Generation, Partition, Position, StatementId};
pub use manifest::FORMAT_VERSION;
pub use memory::Memory;
pub use read::{
    ChunkLayout, ColumnScan, Columns, Layout, Pattern, Place, Selection, Snapshot, Statements,
};
pub use records::Table;
pub use remote::{Inventory, Joining, Remote, Standing};
pub use repository::Repository;
pub use store::{Cancel, Store};
pub use write::{Branch, Nested, Outcome, Pipeline, Receipt, Sizes, Transaction, Turn, Write};
pub use {read::changes::*, safekeeping::*, values::*};
