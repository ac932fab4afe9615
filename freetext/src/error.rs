//! What can go wrong in a search or in the sidecar.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};

use quadmill_storage as storage;
use quadmill_upi::Upi;
use tantivy::TantivyError;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// It is `Clone` because one failure is reported to every thread that waits for the index.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    #[error(
        "no predicate is registered for search; register one, as in `quadmill text add rdfs:label`"
    )]
    NothingRegistered,
    #[error(
        "the search names a predicate that is not registered; `quadmill text add` registers it"
    )]
    NotRegistered(Upi),
    #[error(
        "freetext search cannot read the past, since its index has only the present; match the text \
         with FILTER, or with `get --match`"
    )]
    Past,
    #[error("the hits have more than {0} subjects; narrow the search, or raise `memory`")]
    TooManySubjects(usize),
    #[error("the search was cancelled")]
    Cancelled,
    #[error("the freetext index, in the store's folder `freetext`, cannot be used: {0}")]
    Sidecar(String),
    #[error(transparent)]
    Store(#[from] storage::Error),
}

impl From<TantivyError> for Error {
    fn from(error: TantivyError) -> Self {
        Self::Sidecar(error.to_string())
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        Self::Sidecar(error.to_string())
    }
}

impl Error {
    pub(crate) fn stopping() -> Self {
        storage::Error::Closed.into()
    }

    /// tantivy trusts its files, so it may panic where they are damaged.
    pub(crate) fn catch_panic<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
        let damaged = |_| {
            Err(Self::Sidecar("its files seem damaged; `quadmill verify` names them, and `quadmill verify --repair` builds them again".into()))
        };
        catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(damaged)
    }
}
