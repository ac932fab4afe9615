//! Why an operation failed, in a form that can travel from the daemon to a command.

use std::io;

use quadmill_formats::export;
use quadmill_ingest::replay;
use quadmill_storage as storage;
use serde::{Deserialize, Serialize};

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The advice for a command that was interrupted, for whatever reason.
pub const HOW_TO_FINISH: &str = "what was committed stays, so run the command again to finish. \
    In a `replay`, files resume but a pipe does not, and sending it again repeats its blank \
    nodes; --atomic takes a pipe whole or not at all";

/// There is a variant for each case that callers handle differently. A text says where and why.
#[derive(Clone, Debug, Serialize, Deserialize, thiserror::Error)]
pub enum Error {
    /// The request could never succeed as it is written.
    #[error("{0}")]
    Usage(String),
    #[error("{0}")]
    Failed(String),
    /// There is no store in the folder, or no such repository.
    #[error("{0}")]
    NoStore(String),
    /// The store's disk is full. A later attempt may succeed.
    #[error("{0}")]
    Full(String),
    /// Another writer was first, and the same request may now succeed.
    #[error("{0}")]
    Conflict(String),
    /// The history no longer has, or never had, what was asked for.
    #[error("{0}")]
    Gone(String),
    /// The caller may not see what it asked for.
    #[error("{0}")]
    Forbidden(String),
    /// The role of this cluster node does not allow the request.
    #[error("{0}")]
    ReadOnly(String),
    /// The object store is failing. A later attempt may succeed.
    #[error("{0}")]
    Unavailable(String),
    #[error("quadmill is stopping; {HOW_TO_FINISH}")]
    Stopping,
    #[error("the reader of the output has gone")]
    OutputClosed,
}

impl Error {
    pub fn usage(reason: impl ToString) -> Self {
        Self::Usage(reason.to_string())
    }

    pub fn failed(reason: impl ToString) -> Self {
        Self::Failed(reason.to_string())
    }

    /// A failure to write a file, which is [`Full`](Self::Full) if the disk had no room.
    pub fn of_disk(cause: &io::Error, reason: String) -> Self {
        match cause.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => Self::Full(reason),
            _ => Self::Failed(reason),
        }
    }

    pub fn crashed() -> Self {
        Self::failed("the request ran into a bug in quadmill; the daemon's log has the place")
    }
}

/// Operations meet a bare I/O error only when they write their output.
impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self::OutputClosed,
            _ => Self::Failed(format!("cannot write the output: {error}")),
        }
    }
}

impl From<storage::Error> for Error {
    fn from(error: storage::Error) -> Self {
        match error {
            storage::Error::Closed | storage::Error::Cancelled => Self::Stopping,
            storage::Error::Conflict
            | storage::Error::PreconditionFailed { .. }
            | storage::Error::LostRace(_) => Self::Conflict(error.to_string()),
            storage::Error::Missing { .. } => Self::NoStore(error.to_string()),
            storage::Error::Gone(why) => Self::Gone(why),
            storage::Error::ReadOnly(why) => Self::ReadOnly(why),
            storage::Error::Remote(_) | storage::Error::InDoubt(_) => {
                Self::Unavailable(error.to_string())
            }
            _ if error.is_disk_full() => Self::Full(error.to_string()),
            _ => Self::failed(error),
        }
    }
}

impl From<export::Error> for Error {
    fn from(error: export::Error) -> Self {
        match error {
            export::Error::Io(error) => error.into(),
            _ => Self::failed(error),
        }
    }
}

impl From<replay::Error> for Error {
    fn from(error: replay::Error) -> Self {
        match error {
            replay::Error::Store(error) => error.into(),
            _ => Self::failed(error),
        }
    }
}
