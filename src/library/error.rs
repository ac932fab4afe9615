//! Why a call failed.

use quadmill_database::{self as database, FeedError, StorageError};
use quadmill_query as query;

/// What the calls of this library give.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// There is a variant for each case that callers handle differently. A text says where and why.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A term, a query or some RDF is wrong. Nothing was changed.
    #[error("{0}")]
    Invalid(String),
    /// A later commit changed what a transaction had read. Run the transaction again.
    #[error("{0}")]
    Conflict(String),
    /// The history does not have the changes, the state or the writes that were asked for.
    #[error("{0}")]
    Gone(String),
    /// Anything else, such as a full disk, damage, or a limit on time or memory.
    #[error("{0}")]
    Failed(String),
}

impl From<database::Error> for Error {
    fn from(error: database::Error) -> Self {
        match error {
            database::Error::Usage(why) => Self::Invalid(why),
            database::Error::Conflict(why) => Self::Conflict(why),
            database::Error::Gone(why) => Self::Gone(why),
            database::Error::Stopping => Self::Failed("the store has been closed".into()),
            other => Self::Failed(other.to_string()),
        }
    }
}

impl From<StorageError> for Error {
    fn from(error: StorageError) -> Self {
        match error {
            StorageError::Invalid(why) => Self::Invalid(why),
            other => database::Error::from(other).into(),
        }
    }
}

impl From<query::Error> for Error {
    fn from(error: query::Error) -> Self {
        match error {
            query::Error::Storage(error) => error.into(),
            query::Error::Syntax(_) | query::Error::Invalid(_) => Self::Invalid(error.to_string()),
            query::Error::Conflict(why) => Self::Conflict(why),
            other => Self::Failed(other.to_string()),
        }
    }
}

impl From<FeedError> for Error {
    fn from(error: FeedError) -> Self {
        match error {
            FeedError::Store(error) => error.into(),
            other => Self::Gone(other.to_string()),
        }
    }
}

pub(crate) fn invalid(why: impl ToString) -> Error {
    Error::Invalid(why.to_string())
}

pub(crate) fn failed(why: impl ToString) -> Error {
    Error::Failed(why.to_string())
}
