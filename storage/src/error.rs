//! What can go wrong in a store. An error about a file names that file.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::sync::Arc;

use crate::{FORMAT_VERSION, Partition};

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// `Clone`, because one failed commit answers every writer that shared it.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error(
        "there is no store at {path}; `quadmill init` or a command that adds to it makes one, given the same --store and --repository"
    )]
    Missing { path: PathBuf },
    #[error("there is already a store at {path}")]
    Exists { path: PathBuf },
    #[error(
        "another process holds the store at {path}; wait for it, or share it through `quadmill serve`"
    )]
    Locked { path: PathBuf },
    #[error(
        "{path} has format version {found}, but this quadmill reads up to version {FORMAT_VERSION}; upgrade quadmill"
    )]
    NewerFormat { path: PathBuf, found: u32 },
    #[error("{path} is damaged: {what}")]
    Damaged { path: PathBuf, what: String },
    #[error("cannot {action} {path}: {cause}")]
    Io { action: &'static str, path: PathBuf, cause: Arc<io::Error> },
    #[error("the stored position of {partition} is not the one that this write continues from")]
    Overlap { partition: Partition },
    #[error("the terms {first:?} and {second:?} have the same UPI; load the data into a new store")]
    Collision { first: String, second: String },
    #[error("writing has stopped until the store is opened again: {0}")]
    Stopped(Box<Error>),
    #[error("the unindexed tail is full and cannot be indexed: {0}")]
    Stalled(Box<Error>),
    #[error(
        "the disk of {path} is full: {} KiB are needed and {} KiB can be used; make room on it",
        needed.div_ceil(1024), usable / 1024
    )]
    DiskFull { path: PathBuf, needed: u64, usable: u64 },
    #[error(
        "the transaction conflicts with a later commit, which changed statements that it had read; \
         none of it was committed, so run it again"
    )]
    Conflict,
    /// Another job, or another node of a cluster, was first.
    #[error("{0}; nothing was changed, so try again")]
    LostRace(String),
    /// A record that the write depends on has another value.
    #[error("{why}; nothing was changed, so try again")]
    PreconditionFailed { why: &'static str },
    /// The history no longer has, or never had, what was asked for.
    #[error("{0}")]
    Gone(String),
    #[error("{0}")]
    ReadOnly(String),
    /// The object store of a cluster has failed.
    #[error("{0}")]
    Remote(String),
    /// The object store has failed in the middle of a commit.
    #[error("the commit may or may not have been made ({0}); look before you repeat it")]
    InDoubt(String),
    #[error("the store is closing")]
    Closed,
    #[error("the job was cancelled")]
    Cancelled,
    #[error("{0}")]
    Invalid(String),
    #[error("internal error: {0}")]
    Internal(String),
    #[error("a thread panicked, which is a bug in quadmill: {0}")]
    Panicked(String),
}

impl Error {
    pub(crate) fn damaged(path: impl Into<PathBuf>, what: impl ToString) -> Self {
        Self::Damaged { path: path.into(), what: what.to_string() }
    }

    pub fn io(action: &'static str, path: impl Into<PathBuf>, cause: io::Error) -> Self {
        // An object store that is down says nothing of the file.
        match cause.get_ref().and_then(|inner| inner.downcast_ref()) {
            Some(remote @ Self::Remote(_)) => remote.clone(),
            _ => Self::Io { action, path: path.into(), cause: Arc::new(cause) },
        }
    }

    pub fn internal(cause: impl ToString) -> Self {
        Self::Internal(cause.to_string())
    }

    /// Turns a panic in `work` into an error, so that nobody waits for work that has died.
    pub fn catch_panic<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
        catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
            let text = panic.downcast_ref::<String>().map(String::as_str);
            let text = text.or(panic.downcast_ref::<&str>().copied());
            Err(Self::Panicked(text.unwrap_or("it gave no reason").into()))
        })
    }

    /// Whether the same call can succeed once the disk has room.
    pub fn is_disk_full(&self) -> bool {
        match self {
            Self::DiskFull { .. } => true,
            Self::Stalled(cause) => cause.is_disk_full(),
            _ => self.is_io(io::ErrorKind::StorageFull) || self.is_io(io::ErrorKind::QuotaExceeded),
        }
    }

    pub(crate) fn is_io(&self, kind: io::ErrorKind) -> bool {
        matches!(self, Self::Io { cause, .. } if cause.kind() == kind)
    }
}
