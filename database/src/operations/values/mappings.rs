//! `mapping`.

use oxrdf::vocab::rdf;
use quadmill_formats::encode::Warnings;
use quadmill_storage::mappings::{self, Conversion};
use quadmill_upi::{Mapping, Selector, ValueType};
use serde::{Deserialize, Serialize};

use super::read_iri;
use crate::operations::{Operation, Streams};
use crate::{Database, Error, Result};

/// What the mappings make, or would make, of the stored statements.
#[derive(Serialize, Deserialize)]
pub struct Converted {
    pub statements: u64,
    /// Mentions those that do not fit.
    pub notes: Vec<String>,
    /// Names the references that new ids break.
    pub references: Option<String>,
}

impl From<Conversion> for Converted {
    fn from(Conversion { statements, misfits, references }: Conversion) -> Self {
        let references = references.map(|references| references.to_string());
        Self { statements, notes: Warnings::from(misfits).messages(), references }
    }
}

/// The selector's IRI is as the user wrote it.
#[derive(Serialize, Deserialize)]
pub struct AddMapping {
    pub selector: Selector,
    pub to: ValueType,
}

#[derive(Serialize, Deserialize)]
pub struct MappingAdded {
    pub selector: Selector,
    /// The type that the selector had before.
    pub replaced: Option<ValueType>,
    /// What `mapping apply` would do now.
    pub unconverted: Converted,
}

impl Operation for AddMapping {
    type Answer = MappingAdded;

    fn run(self, database: &Database, _: Streams<'_>) -> Result<MappingAdded> {
        let selector = resolve(database, &self.selector)?;
        let tagged = [rdf::LANG_STRING, rdf::DIR_LANG_STRING].map(|iri| iri.as_str());
        if matches!(&selector, Selector::Datatype(iri) if tagged.contains(&iri.as_str())) {
            return Err(Error::failed(
                "strings with a language tag cannot be mapped: they would lose it",
            ));
        }
        let mapping = Mapping { selector: selector.clone(), to: self.to };
        let replaced = mappings::add(&database.store, mapping.clone())?;
        let unconverted = database.snapshot().unconverted(&mapping)?.into();
        Ok(MappingAdded { selector, replaced, unconverted })
    }
}

#[derive(Serialize, Deserialize)]
pub struct DropMapping(pub Selector);

impl Operation for DropMapping {
    type Answer = ();

    fn run(self, database: &Database, _: Streams<'_>) -> Result<()> {
        Ok(mappings::remove(&database.store, &resolve(database, &self.0)?)?)
    }
}

#[derive(Serialize, Deserialize)]
pub struct ListMappings;

impl Operation for ListMappings {
    type Answer = Vec<Mapping>;

    fn run(self, database: &Database, _: Streams<'_>) -> Result<Vec<Mapping>> {
        Ok(database.snapshot().mapping_list().to_vec())
    }
}

#[derive(Serialize, Deserialize)]
pub struct ApplyMappings {
    pub break_references: bool,
}

impl Operation for ApplyMappings {
    type Answer = Converted;

    fn run(self, database: &Database, streams: Streams<'_>) -> Result<Converted> {
        let is_cancelled = || streams.cancel.is_cancelled();
        Ok(mappings::convert_stored(&database.store, self.break_references, is_cancelled)?.into())
    }
}

fn resolve(database: &Database, selector: &Selector) -> Result<Selector> {
    match selector {
        Selector::Predicate(text) => read_iri(database, "predicate", text).map(Selector::Predicate),
        Selector::Datatype(text) => read_iri(database, "datatype", text).map(Selector::Datatype),
    }
}
