//! `namespace`.

use quadmill_formats::syntax::excerpt;

use serde::{Deserialize, Serialize};

use super::{Operation, Streams};
use crate::{Changes, Database, Error, Result};

#[derive(Serialize, Deserialize)]
pub struct AddNamespace {
    pub prefix: String,
    pub iri: String,
}

impl Operation for AddNamespace {
    type Answer = ();

    fn run(self, database: &Database, _: Streams<'_>) -> Result<()> {
        let mut changes = Changes::default();
        changes.set_namespace(&self.prefix, &self.iri).map_err(Error::failed)?;
        database.append(changes)?;
        Ok(())
    }
}

#[derive(Serialize, Deserialize)]
pub struct DropNamespace {
    pub prefix: String,
}

impl Operation for DropNamespace {
    type Answer = ();

    fn run(self, database: &Database, _: Streams<'_>) -> Result<()> {
        let name = self.prefix.strip_suffix(':').unwrap_or(&self.prefix);
        let known = database.namespaces()?;
        if !known.is_stored(name) {
            let why = match known.get(name) {
                Some(_) => "is built in; `namespace add` can give it another IRI",
                None => "is not known; `namespace list` shows the prefixes",
            };
            return Err(Error::failed(format!("the prefix `{}:` {why}", excerpt(name))));
        }
        let mut changes = Changes::default();
        changes.remove_namespace(name);
        database.append(changes)?;
        Ok(())
    }
}

/// Answers with each prefix and its IRI.
#[derive(Serialize, Deserialize)]
pub struct ListNamespaces;

impl Operation for ListNamespaces {
    type Answer = Vec<(String, String)>;

    fn run(self, database: &Database, _: Streams<'_>) -> Result<Self::Answer> {
        let known = database.namespaces()?;
        Ok(known.iter().map(|(name, iri)| (name.to_owned(), iri.to_owned())).collect())
    }
}
