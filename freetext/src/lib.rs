//! The tantivy sidecar of a store, and its search language.
//!
//! The sidecar is a full-text index in a folder of the store. A background thread feeds it the
//! store's rows in id order, so it never delays a commit, and it can always be rebuilt. It may hold
//! a statement twice or miss a delete, so every hit is checked against the reader's snapshot before
//! any limit applies.

mod error;
mod follow;
mod highlight;
mod language;
mod literal;
mod matcher;
mod named;
mod registry;
mod search;
mod sidecar;
mod status;
mod words;

pub use error::{Error, Result};
pub use follow::{CommitPolicy, Freetext};
pub use highlight::Highlighter;
pub use language::{Expression, Syntax, SyntaxError, parse};
pub use named::NamedIndex;
pub use registry::Options;
pub use search::{Cancel, DEFAULT_WAIT, Found, Hit, Hits, Request};
pub use sidecar::{FOLDER, remove};
pub use status::{FreetextStatus, PredicateStatus};
