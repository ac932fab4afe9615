//! Lists of predicates under a name, for clients that expect a store to have several indices.

use quadmill_storage::{self as storage, Snapshot, Table, Write};
use serde::{Deserialize, Serialize};

use crate::{Freetext, Options, Result};

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct NamedIndex {
    pub predicates: Vec<String>,
    pub options: Options,
    /// The predicates that are registered only because a named index lists them.
    #[serde(rename = "brought")]
    auto_registered: Vec<String>,
}

impl NamedIndex {
    fn all(snapshot: &Snapshot) -> Result<Vec<(String, Self)>> {
        let entries = snapshot.records(Table::FreetextIndices, &[])?.map(|record| {
            let (name, index) = record?;
            Ok((String::from_utf8_lossy(&name).into_owned(), Self::decode(&index)?))
        });
        entries.collect()
    }

    fn decode(record: &[u8]) -> Result<Self> {
        let unreadable = "a named freetext index of the store cannot be read; upgrade quadmill";
        Ok(serde_json::from_slice(record)
            .map_err(|_| storage::Error::Invalid(unreadable.into()))?)
    }
}

impl Freetext {
    pub fn named(&self, name: &str) -> Result<Option<NamedIndex>> {
        let record =
            self.shared().store.snapshot().record(Table::FreetextIndices, name.as_bytes())?;
        record.as_deref().map(NamedIndex::decode).transpose()
    }

    pub fn names(&self) -> Result<Vec<String>> {
        let all = NamedIndex::all(&self.shared().store.snapshot())?;
        Ok(all.into_iter().map(|(name, _)| name).collect())
    }

    /// Defines or drops a named index. A predicate stays registered while anything else needs it.
    pub fn set_named(&self, name: &str, mut index: Option<NamedIndex>) -> Result<()> {
        self.update_registry(|registry, snapshot| {
            let all = NamedIndex::all(snapshot)?;
            let was_auto_registered =
                |iri: &String| all.iter().any(|(_, it)| it.auto_registered.contains(iri));
            let mut write = Write::default();
            write.remove(Table::FreetextIndices, name.as_bytes());
            if let Some(index) = &mut index {
                index.auto_registered = index.predicates.clone();
                index
                    .auto_registered
                    .retain(|iri| !registry.0.contains_key(iri) || was_auto_registered(iri));
                let record = serde_json::to_vec(index).unwrap_or_default();
                write.put(Table::FreetextIndices, name.as_bytes(), record);
            }
            let others = all.iter().filter(|(other, _)| other != name).map(|(_, it)| it);
            registry.0.retain(|iri, _| !was_auto_registered(iri));
            // A predicate is indexed once, so it gets every option that anything asks for.
            for NamedIndex { predicates, options, .. } in others.chain(&index) {
                for iri in predicates {
                    let joint = registry.0.entry(iri.clone()).or_default();
                    joint.fold_accents |= options.fold_accents;
                    joint.stem |= options.stem;
                    joint.parts |= options.parts;
                }
            }
            Ok(write)
        })
    }
}
