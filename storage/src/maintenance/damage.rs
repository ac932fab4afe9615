//! The known damage to a store's files, and whether it can be repaired from the other files.

use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::chunk::ChunkMeta;
use crate::folder::FOLDERS;
use crate::manifest::Manifest;
use crate::records::RecordFile;
use crate::store::Findings;
use crate::{Error, Store, folder, log};

/// A file that is missing, or does not hold what it should.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Damage {
    /// Starts with the file's path.
    pub message: String,
    /// Whether [`repair`](super::repair) can rebuild it.
    pub repairable: bool,
}

/// The damage that reads or the last [`verify`](super::verify) found in files still in use.
pub fn damage(store: &Store) -> Vec<Damage> {
    describe(&findings(store), &store.core().state().manifest)
}

pub(super) fn findings(store: &Store) -> Findings {
    let (state, root) = (store.core().state(), store.path());
    let mut findings = store.findings().lock().clone();
    if !findings.is_empty() {
        let (listed, covered) = (state.manifest.names(), state.manifest.covered.generation);
        findings.retain(|name, _| {
            listed.contains(name)
                || log::is_in_use(name, covered)
                || FOLDERS.contains(&name.as_str())
        });
    }
    let chunks = state.chunks.iter().flat_map(|chunk| chunk.damage());
    let history = state.periods.iter().flat_map(|period| period.damage());
    let records = state.records.iter().filter_map(RecordFile::damage);
    for error in chunks.chain(history).chain(records).chain(state.renewals.damage()) {
        if let Some(name) = file_of(error, &root) {
            findings.entry(name).or_insert_with(|| error.clone());
        }
    }
    findings
}

/// The name, relative to the store, of the file that `error` is about.
pub(super) fn file_of(error: &Error, root: &Path) -> Option<String> {
    match error {
        Error::Damaged { path, .. } | Error::Io { path, .. } => {
            Some(path.strip_prefix(root).ok()?.to_str()?.to_owned())
        }
        _ => None,
    }
}

pub(super) fn describe(findings: &Findings, manifest: &Manifest) -> Vec<Damage> {
    let damage = |(name, error): (&String, &Error)| Damage {
        message: error.to_string(),
        repairable: is_repairable(name, findings, manifest),
    };
    findings.iter().map(damage).collect()
}

pub(super) fn is_repairable(name: &str, findings: &Findings, manifest: &Manifest) -> bool {
    let has_file = |chunk: &&ChunkMeta| chunk.names().any(|own| own == name);
    let Some(chunk) = manifest.chunks.iter().find(has_file) else {
        // An open store has its manifest and its log in memory too, and history can be dropped.
        return name == folder::RECORDS || !name.starts_with(folder::RECORDS);
    };
    let is_sound = |name: String| !findings.contains_key(&name);
    is_sound(chunk.terms_name())
        && chunk.deletions.iter().all(|deletions| is_sound(deletions.file.clone()))
        && chunk.with_ids.iter().any(|flavour| is_sound(chunk.flavour_name(flavour)))
}
