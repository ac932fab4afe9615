//! Why a query or an update failed. A SPARQL type error is none of these: it leaves a value unbound.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use bytesize::ByteSize;
use humantime::format_duration;
use quadmill_upi::DecodeError;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    /// The text is not valid SPARQL.
    #[error("{0}")]
    Syntax(String),
    /// The text is SPARQL, but asks for what cannot be done.
    #[error("{0}")]
    Invalid(String),
    /// The configuration does not allow it.
    #[error("{0}")]
    Forbidden(String),
    /// Another server failed.
    #[error("{0}")]
    Remote(String),
    /// An operation of an update cannot apply.
    #[error("{0}")]
    Update(String),
    /// The store changed under an update.
    #[error("{0}")]
    Conflict(String),
    /// The format that was asked for cannot hold the results.
    #[error("{0}")]
    Inexpressible(String),
    /// The text is too long or too deep.
    #[error("{0}")]
    Limit(String),
    #[error(
        "the query passed its time limit of {}; narrow it, or raise `query.timeout`",
        format_duration(*.limit)
    )]
    Time { limit: Duration },
    #[error(
        "the query passed the memory limit of {} that running queries share; narrow it, try again later, or raise `memory`",
        ByteSize(*.limit as u64)
    )]
    Memory { limit: usize },
    #[error("the query was cancelled")]
    Cancelled,
    #[error(transparent)]
    Storage(#[from] quadmill_storage::Error),
    #[error(transparent)]
    Decode(#[from] DecodeError),
    #[error("cannot write the results: {0}")]
    Io(Arc<io::Error>),
    #[error("internal error: {0}")]
    Internal(String),
}

impl From<io::Error> for Error {
    fn from(cause: io::Error) -> Self {
        Self::Io(Arc::new(cause))
    }
}
