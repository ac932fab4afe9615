//! `term`, `mapping` and `ids`.

mod explain;
mod ids;
mod mappings;

use quadmill_formats::namespaces::Namespaces;
use quadmill_formats::syntax;

pub use explain::ExplainTerm;
pub use ids::{ListPrefixes, NextIds, RegisterPrefix, RegisteredPrefix};
pub use mappings::{
    AddMapping, ApplyMappings, Converted, DropMapping, ListMappings, MappingAdded, value_types,
};
pub use quadmill_upi::{Selector, ValueType};

pub use super::statements::Added;
use crate::{Database, Error, Result};

operations! {
    "ids-list" => ListPrefixes: Read,
    "ids-next" => NextIds: Write,
    "ids-register" => RegisterPrefix: Admin,
    "mapping-add" => AddMapping: Admin,
    "mapping-apply" => ApplyMappings: Admin,
    "mapping-drop" => DropMapping: Admin,
    "mapping-list" => ListMappings: Read,
    "term" => ExplainTerm: Read,
}

/// An IRI as a user wrote it, perhaps with one of the store's namespaces.
fn read_iri(database: &Database, role: &str, text: &str) -> Result<String> {
    let namespaces = Namespaces::load(&database.snapshot())?;
    let iri = syntax::parse_iri(text, &namespaces);
    iri.map_err(|fault| Error::failed(format!("the {role} {}", fault.message)))
}
