//! A store's mappings and prefixes of encoded ids, and how they are applied to a batch.
//!
//! They are applied while the write lock is held, and they change only under that lock. So one
//! term never has two UPIs, whichever way it came in and whichever encoder its writer used.
//!
//! A change is logged as one record that holds all settings. The manifest has the newest ones too,
//! so opening a store reads no other file for them.

mod rules;

use quadmill_upi::{Mapping, Prefix};
use serde::{Deserialize, Serialize};

pub(crate) use rules::Rules;

use crate::commit::Commit;
use crate::{Error, Generation, Result, Table};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Settings {
    /// Rises with every change.
    pub version: u64,
    /// A prefix's number is its place here, so none is ever removed.
    pub prefixes: Vec<Prefix>,
    pub mappings: Vec<Mapping>,
    /// Up to this commit, statements may have held IRIs as text that are now encoded ids.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub encoded_after: Option<Generation>,
    /// Why the newest record could not be read. No write is taken while this is set.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub unreadable: Option<String>,
}

impl Settings {
    /// The new settings, if `commit` changes them.
    pub fn after(&self, commit: &Commit) -> Option<Self> {
        let record = commit.records.iter().rfind(|record| record.key == [Table::Mappings as u8])?;
        let read = serde_json::from_slice(record.value.as_deref()?);
        Some(read.unwrap_or_else(|error| Self {
            version: self.version + 1,
            unreadable: Some(error.to_string()),
            ..self.clone()
        }))
    }

    pub fn check(&self) -> Result<()> {
        self.unreadable.as_ref().map_or(Ok(()), |why| {
            Err(Error::Invalid(format!(
                "the store's mappings and encoded ids cannot be read ({why}); upgrade quadmill"
            )))
        })
    }
}
