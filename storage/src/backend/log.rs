//! The backend of a store in a folder. A commit goes to the log and joins the tail, and a build
//! later moves the tail into chunks.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::{Batching, CommitBackend, Core, Draft, Revise, Revision, WriteGroup};
use crate::chunk::OriginFile;
use crate::disk::Disk;
use crate::log::{self, Log};
use crate::read::State;
use crate::{Error, Generation, Memory, Result, Snapshot, folder, records};

pub(crate) struct LogBackend {
    log: Mutex<Log>,
}

impl LogBackend {
    /// Adds the commits in the log to `state`, and removes what a crash has left behind.
    pub fn recover(disk: &Disk, state: &mut State) -> Result<Self> {
        // A killed process may not have synced its last manifest, and older files are about to go.
        disk.sync_folder(folder::MANIFESTS)?;
        let (key, covered) = (state.manifest.key, state.meta.clone());
        let log = Log::recover(disk, key, &covered, |commit| state.apply(commit))?;
        state.manifest.discard_unlisted(disk)?;
        Ok(Self { log: Mutex::new(log) })
    }

    fn append(&self, core: &Core, writes: &mut WriteGroup) -> Result<Generation> {
        // Held until the commit is visible, so that a build sees the log and the tail agree.
        let mut log = self.log.lock();
        let commit = writes.gather(&core.snapshot());
        let meta = core.state().meta.clone();
        core.queue.check_not_stopped()?;
        if commit.is_empty() {
            return Ok(meta.generation);
        }
        let generation = meta.next_generation();
        core.stop_if_fatal(log.append(generation, &commit))?;
        core.change_state(|state| state.apply(commit));
        Ok(generation)
    }

    /// A spilled transaction bypasses the log. Its chunks follow the indexed tail, and the manifest
    /// that lists them is the commit.
    fn attach(&self, core: &Core, writes: &mut WriteGroup) -> Result<Generation> {
        self.build_chunk(core)?;
        let _building = core.building.lock();
        let before = core.snapshot();
        let Some(commit) = writes.prepare(&before)? else { return Ok(before.generation()) };
        core.publish(writes.take_drafts(), |next| {
            commit.add_to(next);
            Ok(())
        })?;
        Ok(commit.meta.generation)
    }

    fn build_from_tail(&self, core: &Core) -> Result<()> {
        let sealed = {
            let mut log = self.log.lock();
            log.seal();
            core.change_state(|state| state.tail.seal(state.meta.generation));
            core.snapshot()
        };
        let Snapshot { files, state } = &sealed;
        let runs = state.tail.runs();
        if runs.is_empty() {
            return Ok(());
        }
        let changes = runs.iter().flat_map(|run| &run.records).cloned().collect();
        let mut drafts = Vec::new();
        let records = records::fold(files, &state.records, changes, &mut drafts)?;
        let mut built = Vec::new();
        for input in state.tail.chunk_inputs() {
            let (mut chunk, draft) = input.build(files, state.manifest.flavours)?;
            drafts.push(draft);
            let entries = input.entries().map(Ok);
            chunk.set_origins(OriginFile::write(files, folder::ORIGINS, entries, &mut drafts)?);
            built.push(Arc::new(chunk));
        }
        let covered = state.meta.clone();
        // Publishing lets writers fill the tail again, so by then its memory must be free.
        drop(sealed);
        core.publish(drafts, |next| {
            next.chunks.extend(built.clone());
            (next.records, next.covered) = (records.clone(), covered.clone());
            Ok(())
        })?;
        log::discard_covered(&core.files.disk, covered.generation)
    }
}

impl CommitBackend for LogBackend {
    fn commit(&self, core: &Core, writes: &mut WriteGroup) -> Result<Generation> {
        if writes.is_spilled() { self.attach(core, writes) } else { self.append(core, writes) }
    }

    fn publish(&self, core: &Core, drafts: Vec<Draft>, revise: Revise<'_>) -> Result<()> {
        let publishing = core.publishing.lock();
        core.queue.check_not_stopped()?;
        let (previous, mut next) = (core.state().manifest.clone(), Revision::of(&core.snapshot()));
        revise(&mut next)?;
        let written: Vec<_> = next.chunks.iter().flat_map(|chunk| chunk.meta.names()).collect();
        let manifest = Arc::new(next.manifest_after(&previous));
        let disk = &core.files.disk;
        core.stop_if_fatal(manifest.install(disk, drafts))?;
        core.change_state(|state| {
            state.set_chunks(next.chunks);
            state.tail.discard_covered(manifest.generation());
            if manifest.generation() > state.meta.generation {
                state.meta = manifest.covered.clone();
            }
            (state.records, state.periods) = (next.records.into(), next.periods.into());
            (state.renewals, state.manifest) = (next.renewals, manifest.clone());
        });
        manifest.discard_replaced(disk, &previous, written);
        drop(publishing);
        core.notify();
        Ok(())
    }

    fn batching(&self, memory: Memory) -> Batching {
        let bytes = memory.commit();
        Batching { commit_bytes: bytes, queued_bytes: bytes, interval: Duration::ZERO }
    }

    fn build_chunk(&self, core: &Core) -> Result<()> {
        let _building = core.building.lock();
        let result = Error::catch_panic(|| self.build_from_tail(core));
        core.queue.set_build_failure(result.clone().err());
        result
    }

    fn freeze(&self, core: &Core, look: &mut dyn FnMut()) {
        let _locks = (self.log.lock(), core.publishing.lock());
        look();
    }

    fn verify(&self, core: &Core) -> Vec<Error> {
        let (disk, state) = (&core.files.disk, core.state());
        [state.manifest.check_stored(disk), log::check_mark(disk, state.meta.generation)]
            .into_iter()
            .filter_map(Result::err)
            .collect()
    }

    fn repair(&self, core: &Core) -> Result<()> {
        self.log.lock().renew_mark(core.state().meta.generation)
    }

    fn close(&self) -> Result<()> {
        self.log.lock().close()
    }
}
