//! `ids`.

use quadmill_formats::syntax::{check_iri, excerpt};
use quadmill_storage::{self as storage, encoded_ids};
use quadmill_upi::{Prefix, Upi};
use serde::{Deserialize, Serialize};

use super::read_iri;
use crate::operations::{Operation, Streams};
use crate::{Database, Error, Result};

#[derive(Serialize, Deserialize)]
pub struct RegisteredPrefix {
    pub prefix: String,
    pub separator: String,
    pub template: String,
    /// The IRI with the lowest number.
    pub first: String,
    /// How many IRIs match, in decimal: JSON has no numbers so large.
    pub size: String,
    pub allocates: bool,
}

impl From<&Prefix> for RegisteredPrefix {
    fn from(prefix: &Prefix) -> Self {
        Self {
            prefix: prefix.text().into(),
            separator: prefix.separator().into(),
            template: prefix.template().into(),
            first: prefix.iri(0).unwrap_or_default(),
            size: prefix.size().to_string(),
            allocates: prefix.allocates(),
        }
    }
}

/// Answers with the prefix, and whether it is new.
#[derive(Serialize, Deserialize)]
pub struct RegisterPrefix {
    pub prefix: String,
    pub separator: String,
    pub template: String,
}

impl Operation for RegisterPrefix {
    type Answer = (RegisteredPrefix, bool);

    fn run(self, database: &Database, _: Streams<'_>) -> Result<Self::Answer> {
        let text = read_iri(database, "prefix", &self.prefix)?;
        let prefix = Prefix::new(&text, &self.separator, &self.template).map_err(Error::failed)?;
        // Encoded ids are not checked as they arrive. A template's characters are all valid in a
        // path, a query or a fragment, so it is enough that the id starts in one of those.
        let head = [prefix.text(), prefix.separator()].concat();
        for iri in [head.clone(), head + "@@x"] {
            check_iri(&iri).enforce(true).map_err(|fault| {
                Error::failed(format!(
                    "the prefix and its separator must lead into the path, query or fragment of an \
                     IRI, but '{}' does not: {}",
                    excerpt(&iri),
                    fault.message
                ))
            })?;
        }
        let registered = RegisteredPrefix::from(&prefix);
        Ok((registered, encoded_ids::register_prefix(&database.store, prefix)?))
    }
}

#[derive(Serialize, Deserialize)]
pub struct ListPrefixes;

impl Operation for ListPrefixes {
    type Answer = Vec<RegisteredPrefix>;

    fn run(self, database: &Database, _: Streams<'_>) -> Result<Self::Answer> {
        Ok(database.snapshot().encoder().prefixes().iter().map(Into::into).collect())
    }
}

impl Database {
    /// Ids under a registered prefix that were never handed out and are not in the store.
    pub fn next_ids(&self, prefix: &str, count: usize) -> storage::Result<Vec<Upi>> {
        encoded_ids::next_ids(&self.store, prefix, count)
    }
}

/// Writes new ids to the output, one IRI a line.
#[derive(Serialize, Deserialize)]
pub struct NextIds {
    pub prefix: String,
    pub count: usize,
}

impl Operation for NextIds {
    type Answer = ();

    fn run(self, database: &Database, streams: Streams<'_>) -> Result<()> {
        let ids = database.next_ids(&read_iri(database, "prefix", &self.prefix)?, self.count)?;
        let encoder = database.snapshot().encoder();
        for id in ids {
            writeln!(streams.output, "{}", encoder.term_text(id, "").map_err(Error::failed)?)?;
        }
        Ok(streams.output.flush()?)
    }
}
