//! What is known to be wrong with a store's files, and whether the rest can make up for it.

use std::collections::BTreeMap;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::pinned::tables_of;
use crate::folder::FOLDERS;
use crate::manifest::Manifest;
use crate::records::{self, RecordFile};
use crate::{Error, Store, log};

/// The first fault found in each file, by its name within the store.
pub(crate) type Findings = BTreeMap<String, Error>;

/// A file that is missing, or does not hold what it should.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Damage {
    /// Starts with the file's path.
    pub message: String,
    /// Whether [`Store::repair`] can make it anew.
    pub repairable: bool,
}

impl Store {
    /// What reads have met and what the last [`verify`](Self::verify) found, in files still in use.
    pub fn damage(&self) -> Vec<Damage> {
        describe(&self.findings(), &self.shared().state().manifest)
    }

    pub(super) fn findings(&self) -> Findings {
        let (state, root) = (self.shared().state(), self.path());
        let mut findings = self.shared().findings.lock().clone();
        if !findings.is_empty() {
            let (listed, covered) = (state.manifest.names(), state.manifest.covered.generation);
            findings.retain(|name, _| {
                listed.contains(name)
                    || log::is_in_use(name, covered)
                    || FOLDERS.contains(&name.as_str())
            });
        }
        let chunks = state.chunks.iter().flat_map(|chunk| chunk.damage());
        for error in chunks.chain(state.records.iter().filter_map(RecordFile::damage)) {
            if let Some(name) = file_of(error, &root) {
                findings.entry(name).or_insert_with(|| error.clone());
            }
        }
        findings
    }
}

/// The name within the store of the file that `error` finds fault with.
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
    let Some(chunk) = manifest.chunks.iter().find(|chunk| name.starts_with(&chunk.folder())) else {
        // An open store has its manifest and its log in memory too.
        return name == records::FOLDER || !name.starts_with(records::FOLDER);
    };
    let mut are_sound = tables_of(chunk).map(|(name, _)| !findings.contains_key(&name));
    let has_terms = are_sound.next() == Some(true);
    has_terms && are_sound.any(|is_sound| is_sound)
}
