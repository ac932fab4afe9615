//! Makes damaged files anew from sound ones.
//!
//! Every flavour of a chunk holds the same rows, so any one gives all the others. The repaired
//! chunk has a new name, with links to the sound files, and one manifest puts it in place.

use std::sync::Arc;

use super::damage::{Findings, is_repairable};
use super::pinned::tables_of;
use crate::chunk::{self, Chunk, ChunkMeta, flavour_name};
use crate::disk::Draft;
use crate::{Cancel, Flavours, Result, Store, folder, log, manifest};

impl Store {
    /// Repairs what it can of the [`damage`](Self::damage), and returns the faults that are gone.
    ///
    /// Call [`verify`](Self::verify) first, so that it builds on no file that is damaged unseen.
    /// No other job may have a chunk meanwhile.
    pub fn repair(&self, cancel: &Cancel) -> Result<Vec<String>> {
        let (shared, mut findings) = (self.shared(), self.findings());
        let (all, listed) = (findings.clone(), shared.state().manifest.clone());
        findings.retain(|name, _| is_repairable(name, &all, &listed));
        let any_under = |start: &str| findings.keys().any(|name| name.starts_with(start));
        for name in folder::FOLDERS.into_iter().filter(|name| findings.contains_key(*name)) {
            shared.files.disk.create_folder(name)?;
            shared.findings.lock().remove(name);
        }
        for chunk in listed.chunks.iter().filter(|chunk| any_under(&chunk.folder())) {
            self.repair_chunk(chunk, &findings, cancel)?;
        }
        if any_under(log::FOLDER) {
            self.build_chunk()?;
        }
        if any_under(manifest::FOLDER) {
            shared.publish(Vec::new(), |_| Ok(()))?;
        }
        if any_under(log::DURABLE_MARK) {
            shared.held_still(|state, log| log.renew_mark(state.ledger.generation))?;
            shared.findings.lock().remove(log::DURABLE_MARK);
        }
        Ok(findings.values().map(ToString::to_string).collect())
    }

    fn repair_chunk(&self, old: &ChunkMeta, findings: &Findings, cancel: &Cancel) -> Result<()> {
        let mut sound = old.clone();
        (sound.flavours).retain(|each, _| !findings.contains_key(&flavour_name(&old.name, *each)));
        self.renew_chunk(sound, old.flavours.keys().copied().collect(), cancel)
    }

    /// Replaces a chunk by one of a new name, with the files of `sound` and all `wanted` flavours.
    pub(crate) fn renew_chunk(
        &self,
        sound: ChunkMeta,
        wanted: Flavours,
        cancel: &Cancel,
    ) -> Result<()> {
        let shared = self.shared();
        let (files, disk) = (&shared.files, &shared.files.disk);
        let new = ChunkMeta { name: disk.fresh_name()?, ..sound.clone() };
        let draft = Draft::new(disk, new.folder());
        disk.create_folder(&new.folder())?;
        for ((from, _), (to, _)) in tables_of(&sound).zip(tables_of(&new)) {
            disk.link(&from, &to)?;
        }
        disk.sync_folder(&new.folder())?;
        let (repaired, added) =
            chunk::add_flavours(files, &Chunk::open(files, new)?, wanted, cancel)?;
        added.into_iter().for_each(Draft::keep);
        let repaired = Arc::new(repaired);
        shared.publish(vec![draft], |next| {
            next.replace(std::slice::from_ref(&sound.name), Some(repaired.clone()))
        })
    }
}
