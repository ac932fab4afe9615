//! Reads every byte of a store's files from the disk, and continues after any damage it finds.

use serde::{Deserialize, Serialize};

use super::damage::{Damage, describe, file_of};
use super::invariants;
use super::pinned::Pinned;
use crate::chunk::Files;
use crate::disk::Disk;
use crate::manifest::Manifest;
use crate::read::State;
use crate::store::Findings;
use crate::{Cancel, Error, Generation, Result, Store, folder};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Verification {
    pub generation: Generation,
    pub files: u64,
    pub bytes: u64,
    pub rows: u64,
    pub damage: Vec<Damage>,
}

/// Gathers the faults of files. Any other error ends the verification.
pub(super) struct Verifier<'a> {
    pub disk: &'a Disk,
    pub cancel: &'a Cancel,
    findings: Findings,
}

impl Verifier<'_> {
    pub fn note<T>(&mut self, result: Result<T>) -> Result<Option<T>> {
        let error = match result {
            Ok(value) => return Ok(Some(value)),
            // Too many open files, or no right to read, says nothing of the file.
            Err(error @ Error::Io { action: "open" | "list", .. }) => return Err(error),
            Err(error) => error,
        };
        let name = file_of(&error, &self.disk.root()).ok_or_else(|| error.clone())?;
        let error = match error {
            Error::Io { path, cause, .. } => {
                Error::damaged(path, format!("it cannot be read ({cause})"))
            }
            damaged => damaged,
        };
        self.findings.entry(name).or_insert(error);
        Ok(None)
    }

    pub fn is_sound(&self, name: &str) -> bool {
        !self.findings.contains_key(name)
    }

    pub fn fault(&self, name: &str, what: impl ToString) -> Error {
        Error::damaged(self.disk.path(name), what)
    }
}

/// Tests every checksum and invariant. What it finds stays in [`damage`](super::damage).
pub fn verify(store: &Store, cancel: &Cancel) -> Result<Verification> {
    let core = store.core();
    let disk = &core.files.disk;
    let mut verifier = Verifier { disk, cancel, findings: Findings::new() };
    for name in folder::FOLDERS.into_iter().filter(|name| disk.lacks_folder(name)) {
        let missing = verifier.fault(name, "the folder is missing");
        verifier.findings.insert(name.into(), missing);
    }
    let (state, pinned) = core.frozen(|state| {
        for fault in core.backend.verify(core) {
            verifier.note::<()>(Err(fault))?;
        }
        let pinned = Pinned::open(disk, state.manifest.clone(), Some(state.meta.generation))?;
        Ok((state.clone(), pinned))
    })?;
    let mut bytes = 0;
    for table in &pinned.tables {
        verifier.note(table.read(cancel, |_| Ok(())))?;
        bytes += table.meta.bytes;
    }
    verifier.note(pinned.log.read(|_, _, frame| {
        bytes += frame.len() as u64;
        cancel.check()
    }))?;
    check_contents(&state, &core.files, &mut verifier)?;
    let damage = describe(&verifier.findings, &state.manifest);
    *store.findings().lock() = verifier.findings;
    Ok(Verification {
        generation: state.meta.generation,
        // With the manifest and the durable mark.
        files: (pinned.tables.len() + pinned.log.count() + 2) as u64,
        bytes,
        rows: state.tail.rows() + state.chunks.iter().map(|chunk| chunk.meta.rows).sum::<u64>(),
        damage,
    })
}

fn check_contents(state: &State, files: &Files, verifier: &mut Verifier) -> Result<()> {
    let manifest: &Manifest = &state.manifest;
    verifier.note(invariants::check_manifest(manifest, verifier))?;
    for chunk in state.chunks.iter() {
        invariants::check_chunk(chunk, manifest, verifier)?;
    }
    for period in state.periods.iter() {
        invariants::check_period(period, manifest, verifier)?;
    }
    if verifier.findings.is_empty() {
        verifier.note(invariants::check_disjoint(state, files, verifier))?;
    }
    for file in state.records.iter() {
        verifier.note(invariants::check_records(file, verifier))?;
    }
    // Sorting the tail compares the texts that meet under one UPI.
    state.runs().map(drop)
}
