//! Every operation on a store, implemented once.
//!
//! A [`Database`] is an open store with its indexer, its freetext index and its Kafka sources. The
//! store is private to it. HTTP, the command line and the library parse a request, call this crate
//! and print the result.
//!
//! - **Reads** start from [`Database::snapshot`], and so does a transaction's view.
//!   [`Database::subscribe`] gives the commits that follow, and [`Database::history`] the past.
//! - **Writes** are [`Database::append`], which reads nothing, or a [`Transaction`].
//! - **Commands** are [`operations`]: plain data, which can also be sent to a daemon as [`frames`].
//!
//! The features `kafka` and `cluster` add Kafka sources and stores in S3. Without them, each of
//! the two modules is replaced by a stub.

mod address;
mod database;
mod error;
pub mod frames;
#[cfg_attr(not(feature = "kafka"), path = "without/kafka.rs")]
pub mod kafka;
#[cfg_attr(not(feature = "cluster"), path = "without/membership.rs")]
mod membership;
mod new_store;
mod open;
pub mod operations;
mod read;
mod repositories;
mod role;
pub mod sessions;
mod status;
mod write;

pub use address::{Address, random_token};
pub use database::{Access, Database, Settings};
pub use error::{Error, HOW_TO_FINISH, Result};
pub use open::{Opened, create_store, damage_on_opening, destroy_store};
pub use read::Subscription;
pub use repositories::Repositories;
pub use role::Role;
pub use status::{HistoryStatus, Status};
pub use write::{Changes, Parser, Transaction};

// The values that callers pass in and get back. None of them leads to the store.
pub use quadmill_indexer::{IndexStatus, Thresholds};
pub use quadmill_ingest::message::{Content, LABEL_HEADER, Labels, Take};
pub use quadmill_storage::maintenance::{Copied, Damage};
pub use quadmill_storage::{
    Batch, Cancel, Change, Error as StorageError, FeedError, FeedEvent, FeedReach, Flavour,
    Flavours, Generation, Graphs, Memory, Outcome, Pattern, Place, Repository, SeekTarget,
    Snapshot, StatementId, Statements, UndoTarget, Undone, ValueSelection, When, Written, cores,
};

/// The values of [`Database::freetext`].
pub mod freetext {
    pub use quadmill_freetext::{Error, NamedIndex, Options, Request, Syntax, parse};
}

/// The values of [`Database::replay`].
pub mod replay {
    pub use quadmill_ingest::replay::{Input, Options, Report, Verdict};
}

pub const VERSION: &str = env!("CARGO_PKG_VERSION");
