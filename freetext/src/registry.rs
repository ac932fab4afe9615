//! The registered predicates. They are records of the store, so a backup carries them.

use std::collections::BTreeMap;

use quadmill_storage::{self as storage, Snapshot, Store, Table, Write};
use quadmill_upi::Upi;
use serde::{Deserialize, Serialize};

use crate::Result;

/// How the literals of one predicate are indexed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(default)]
pub struct Options {
    /// `cafe` and `café` are one word.
    pub fold_accents: bool,
    /// Words match by their stems, in the language of the literal's tag.
    pub stem: bool,
    /// `heat-pump` is found by `heat` and by `pump` too.
    pub parts: bool,
}

/// Options by the predicate's IRI.
#[derive(Clone, Default)]
pub(crate) struct Registry(pub BTreeMap<String, Options>);

impl Registry {
    pub fn load(snapshot: &Snapshot) -> Result<Self> {
        let entries = snapshot.records(Table::Freetext, &[])?.map(|record| {
            let (iri, options) = record?;
            let entry = String::from_utf8(iri).ok().zip(serde_json::from_slice(&options).ok());
            let unreadable = "a freetext predicate of the store cannot be read; upgrade quadmill";
            Ok(entry.ok_or_else(|| storage::Error::Invalid(unreadable.into()))?)
        });
        entries.collect::<Result<_>>().map(Self)
    }

    /// Adds to `write` the changes from `earlier` to this registry.
    pub fn since(&self, earlier: &Self, mut write: Write) -> Write {
        for iri in earlier.0.keys().filter(|iri| !self.0.contains_key(*iri)) {
            write.remove(Table::Freetext, iri.as_bytes());
        }
        for (iri, options) in self.0.iter().filter(|(iri, new)| earlier.0.get(*iri) != Some(new)) {
            let options = serde_json::to_vec(options).unwrap_or_default();
            write.put(Table::Freetext, iri.as_bytes(), options);
        }
        write
    }

    /// The predicates in the order of their IRIs. Registering an encoded id can change a UPI.
    pub fn encoded(&self, store: &Store) -> Vec<(Upi, Options)> {
        let encoder = store.snapshot().encoder();
        let upi = |iri: &str| encoder.encode(oxrdf::NamedNodeRef::new_unchecked(iri));
        self.0.iter().map(|(iri, options)| (upi(iri), *options)).collect()
    }
}
