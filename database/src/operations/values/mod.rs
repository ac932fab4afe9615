//! `term`, `mapping` and `ids`.

mod explain;
mod ids;
mod mappings;

use quadmill_formats::syntax;

use crate::{Database, Error, Result};
pub use {explain::*, ids::*, mappings::*};

/// An IRI as a user wrote it, perhaps with one of the store's namespaces.
fn read_iri(database: &Database, role: &str, text: &str) -> Result<String> {
    let iri = syntax::parse_iri(text, &database.namespaces()?);
    iri.map_err(|fault| Error::failed(format!("the {role} {}", fault.message)))
}
