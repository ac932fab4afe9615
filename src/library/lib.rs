//! A quadmill store inside your own program: open, add, match, search, query, subscribe and undo.
//!
//! This package is the public API. The `quadmill-*` packages are its parts, and may change in any
//! release.
//!
//! ```
//! use quadmill::oxrdf::{GraphName, Literal, NamedNode, Quad, vocab::rdfs};
//! use quadmill::{Pattern, Store};
//!
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let folder = tempfile::tempdir()?;
//! let store = Store::open(&folder)?;
//! let kettle = NamedNode::new("https://example.org/kettle")?;
//! let label = Literal::from("copper kettle");
//! store.add([Quad::new(kettle.clone(), rdfs::LABEL, label, GraphName::DefaultGraph)])?;
//! assert_eq!(store.snapshot().count(&Pattern::any().subject(kettle))?, 1);
//! # Ok(()) }
//! ```

#![warn(missing_docs)]

mod answer;
mod changes;
mod error;
mod history;
mod rows;
mod snapshot;
mod store;
mod transaction;

pub use oxrdf;
pub use quadmill_formats::syntax::Format;
pub use quadmill_query::walk::{GraphSummary, Match, Origin, PredicateSummary, Reach};

pub use answer::{Answer, Query};
pub use changes::Change;
pub use error::{Error, Result};
pub use history::{Undo, Undone, When, Write};
pub use snapshot::{Hit, Pattern, Snapshot};
pub use store::{Options, Store};
pub use transaction::Transaction;
