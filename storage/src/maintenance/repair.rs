//! Rebuilds damaged files from intact ones.
//!
//! Every flavour of a chunk holds the same rows, so any one with ids gives all the others, and the
//! filter. The repaired chunk has a new name, with links to the sound files, and one manifest puts
//! it in place. Damaged origins and history are dropped, since no statement depends on them.

use std::sync::Arc;

use super::damage::{findings, is_repairable};
use crate::chunk::{Chunk, ChunkMeta};
use crate::origin::now;
use crate::period::PeriodMeta;
use crate::renewals::Renewals;
use crate::store::Findings;
use crate::{Cancel, Error, Result, Store, compaction, folder};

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
    for chunk in listed.chunks.iter().filter(|it| it.loose_files().any(|it| any_under(&it.file))) {
        repair_loose_files(store, chunk, &findings, cancel)?;
    }
    if any_under(folder::HISTORY) {
        let is_damaged =
            |period: &PeriodMeta| period.names().any(|name| findings.contains_key(&name));
        core.publish(Vec::new(), |next| {
            let newest = next.periods.iter().rposition(|period| is_damaged(&period.meta));
            next.drop_periods(newest.map_or(0, |newest| newest + 1));
            Ok(())
        })?;
    }
    let is_of_renewals = |name: &str| listed.renewals.files.iter().any(|it| it.file == name);
    if findings.keys().any(|name| is_of_renewals(name)) {
        core.publish(Vec::new(), |next| {
            next.renewals = Renewals::lost_below(next.covered.next_id);
            Ok(())
        })?;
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
    let outcome = |(name, fault): (&String, &Error)| match folder::top(name) {
        _ if is_of_renewals(name) => format!("{fault}; the statements so far no longer expire"),
        folder::ORIGINS => format!("{fault}; its statements now have an unknown origin"),
        folder::HISTORY => format!("{fault}; the history up to that file was dropped"),
        _ => fault.to_string(),
    };
    Ok(findings.iter().map(outcome).collect())
}

fn repair_chunk(
    store: &Store,
    old: &ChunkMeta,
    findings: &Findings,
    cancel: &Cancel,
) -> Result<()> {
    let mut sound = old.clone();
    sound.retain_flavours(|each| !findings.contains_key(&old.flavour_name(each)));
    compaction::renew_chunk(store, sound, old.flavours.keys().copied().collect(), cancel)
}

fn repair_loose_files(
    store: &Store,
    old: &ChunkMeta,
    findings: &Findings,
    cancel: &Cancel,
) -> Result<()> {
    let (core, _marking) = (store.core(), store.core().marking.lock());
    // The chunk has another name if its folder has just been repaired.
    let is_it = |chunk: &Arc<Chunk>| {
        (chunk.meta.first_id, chunk.meta.generation) == (old.first_id, old.generation)
    };
    let Some(known) = core.state().chunks.iter().find(|it| is_it(it)).cloned() else {
        return Ok(());
    };
    let (mut repaired, mut drafts) = (Chunk::clone(&known), Vec::new());
    if known.meta.filter.as_ref().is_some_and(|it| findings.contains_key(&it.file)) {
        repaired.add_filter(&core.files, &mut drafts, cancel)?;
    }
    let has_lost_origins =
        known.meta.origins.as_ref().is_some_and(|it| findings.contains_key(&it.loose.file));
    if has_lost_origins {
        repaired.set_origins(None);
    }
    core.publish(drafts, |next| {
        let chunk = next.chunks.iter_mut().find(|chunk| chunk.meta == known.meta);
        let changed = || Error::LostRace(format!("the chunk {} has changed", known.meta.name));
        *chunk.ok_or_else(changed)? = Arc::new(repaired.clone());
        if has_lost_origins {
            next.lose_history(known.meta.generation, now(), 0);
        }
        Ok(())
    })
}
