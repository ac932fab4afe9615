//! Rebuilds damaged files from intact ones.
//!
//! Every flavour of a chunk holds the same rows, so any one gives all the others. The repaired
//! chunk has a new name, with links to the sound files, and one manifest puts it in place.

use super::damage::{findings, is_repairable};
use crate::chunk::{ChunkMeta, flavour_name};
use crate::store::Findings;
use crate::{Cancel, Result, Store, compaction, folder};

/// Repairs what it can of the [`damage`](super::damage), and returns the faults that are gone.
///
/// Call [`verify`](super::verify) first, so that no undetected damage is copied. No other job may
/// work on a chunk meanwhile.
pub fn repair(store: &Store, cancel: &Cancel) -> Result<Vec<String>> {
    let (core, mut findings) = (store.core(), findings(store));
    let (all, listed) = (findings.clone(), core.state().manifest.clone());
    findings.retain(|name, _| is_repairable(name, &all, &listed));
    let any_under = |start: &str| findings.keys().any(|name| name.starts_with(start));
    for name in folder::FOLDERS.into_iter().filter(|name| findings.contains_key(*name)) {
        core.files.disk.create_folder(name)?;
        store.findings().lock().remove(name);
    }
    for chunk in listed.chunks.iter().filter(|chunk| any_under(&chunk.folder())) {
        repair_chunk(store, chunk, &findings, cancel)?;
    }
    if any_under(folder::LOG) {
        compaction::build_chunk(store)?;
    }
    if any_under(folder::MANIFESTS) {
        core.publish(Vec::new(), |_| Ok(()))?;
    }
    if any_under(folder::DURABLE_MARK) {
        core.backend.repair(core)?;
        store.findings().lock().remove(folder::DURABLE_MARK);
    }
    Ok(findings.values().map(ToString::to_string).collect())
}

fn repair_chunk(
    store: &Store,
    old: &ChunkMeta,
    findings: &Findings,
    cancel: &Cancel,
) -> Result<()> {
    let mut sound = old.clone();
    (sound.flavours).retain(|each, _| !findings.contains_key(&flavour_name(&old.name, *each)));
    compaction::renew_chunk(store, sound, old.flavours.keys().copied().collect(), cancel)
}
