//! Moves a store from one manifest to the next.

use std::sync::Arc;

use super::maintenance::locate;
use super::{Shared, State};
use crate::chunk::{self, Chunk};
use crate::disk::Draft;
use crate::ledger::Ledger;
use crate::log::{self, Commit};
use crate::manifest::Manifest;
use crate::records::{self, RecordFile};
use crate::remote::{Stamp, Step};
use crate::{Error, Flavours, Generation, Result, Snapshot};

/// The next manifest, while it can still be changed.
pub(crate) struct Revision {
    pub chunks: Vec<Arc<Chunk>>,
    pub records: Vec<RecordFile>,
    pub covered: Ledger,
    pub flavours: Flavours,
    pub merged_below: u64,
    pub deletes_kept_from: u64,
    pub stamp: Stamp,
}

impl Revision {
    pub fn of(state: &State) -> Self {
        let manifest = &state.manifest;
        Self {
            chunks: state.chunks.to_vec(),
            records: state.records.to_vec(),
            covered: manifest.covered.clone(),
            flavours: manifest.flavours,
            merged_below: manifest.merged_below,
            deletes_kept_from: manifest.deletes_kept_from(),
            stamp: manifest.cluster.unwrap_or_default(),
        }
    }

    /// First lets go of the flavours that were dropped, perhaps while a job was writing them.
    pub fn manifest_after(&mut self, previous: &Manifest) -> Manifest {
        self.chunks.iter_mut().for_each(|chunk| *chunk = chunk.limited_to(self.flavours));
        Manifest {
            number: previous.number + 1,
            key: previous.key,
            flavours: self.flavours,
            covered: self.covered.clone(),
            merged_below: self.merged_below,
            deletes_kept_from: Some(self.deletes_kept_from),
            chunks: self.chunks.iter().map(|chunk| chunk.meta.clone()).collect(),
            records: self.records.iter().map(|file| file.meta.clone()).collect(),
            cluster: previous.cluster.map(|_| self.stamp),
        }
    }

    /// Puts `chunk` in the place of the neighbours that have these names.
    pub fn replace(&mut self, names: &[String], chunk: Option<Arc<Chunk>>) -> Result<()> {
        let range = locate(&self.chunks, names)?;
        let ends = self.chunks[range.clone()].iter().map(|it| it.meta.first_id + it.meta.span);
        self.stamp.rewritten_below = ends.fold(self.stamp.rewritten_below, u64::max);
        self.chunks.splice(range, chunk);
        Ok(())
    }
}

impl Shared {
    /// Installs what `revise` makes of the current manifest. `drafts` are the new files in it.
    pub(crate) fn publish(
        &self,
        drafts: Vec<Draft>,
        mut revise: impl FnMut(&mut Revision) -> Result<()>,
    ) -> Result<()> {
        if let Some(link) = &self.link {
            link.check_rewrites()?;
            return link.amend(self, |_, next| revise(next).map(|()| Step::Propose)).map(drop);
        }
        let publishing = self.publishing.lock();
        self.queue.check_not_stopped()?;
        let state = self.state();
        let (previous, mut next) = (state.manifest.clone(), Revision::of(&state));
        drop(state);
        revise(&mut next)?;
        let written: Vec<_> = next.chunks.iter().flat_map(|chunk| chunk.meta.names()).collect();
        let manifest = Arc::new(next.manifest_after(&previous));
        let disk = &self.files.disk;
        self.stop_on_doubt(manifest.install(disk, drafts))?;
        self.change_state(|state| {
            state.tail.discard_covered(manifest.covered.generation);
            if manifest.covered.generation > state.ledger.generation {
                state.ledger = manifest.covered.clone();
            }
            (state.chunks, state.records) = (next.chunks.into(), next.records.into());
            state.manifest = manifest.clone();
        });
        manifest.discard_replaced(disk, &previous, written);
        drop(publishing);
        self.announce();
        Ok(())
    }

    /// Replaces the record files by what `revise` makes of them, with the new ones as drafts.
    pub(crate) fn revise_records(
        &self,
        revise: impl FnOnce(&[RecordFile], &mut Vec<Draft>) -> Result<Vec<RecordFile>>,
    ) -> Result<()> {
        let _building = self.building.lock();
        let (existing, mut drafts) = (self.state().records.clone(), Vec::new());
        let records = revise(&existing, &mut drafts)?;
        self.publish(drafts, |next| {
            let name = |file: &RecordFile| file.meta.file_name();
            if !next.records.iter().map(name).eq(existing.iter().map(name)) {
                return Err(Error::Overtaken("another node changed the records".into()));
            }
            next.records = records.clone();
            Ok(())
        })
    }

    /// Moves every commit so far out of the log and into files.
    pub(super) fn index_tail(&self) -> Result<()> {
        let _building = self.building.lock();
        let result = Error::catch_panic(|| self.index_sealed_tail());
        self.queue.set_build_failure(result.clone().err());
        result
    }

    fn index_sealed_tail(&self) -> Result<()> {
        let sealed = {
            let mut log = self.log.lock();
            log.seal();
            self.change_state(|state| state.tail.seal(state.ledger.generation));
            self.state()
        };
        let runs = sealed.tail.runs();
        if runs.is_empty() {
            return Ok(());
        }
        let changes = runs.iter().flat_map(|run| &run.records).cloned().collect();
        let mut drafts = Vec::new();
        let records = records::fold(&self.files, &sealed.records, changes, &mut drafts)?;
        let mut built = Vec::new();
        for (first_id, batches) in sealed.tail.chunk_inputs() {
            let flavours = sealed.manifest.flavours;
            let (chunk, draft) = chunk::build(&self.files, batches, first_id, flavours)?;
            built.push(Arc::new(chunk));
            drafts.push(draft);
        }
        let covered = sealed.ledger.clone();
        let generation = covered.generation;
        let sealed = Snapshot { files: self.files.clone(), state: sealed };
        let first = sealed.state.manifest.covered.generation.next();
        if let Some(promise) = self.history.hand_over(first, generation) {
            warn_of_gap(promise.keep_tail(&sealed));
        }
        // Publishing lets writers fill the tail again, so by then its memory must be free.
        drop(sealed);
        self.publish_commits(drafts, |next| {
            next.chunks.extend(built.clone());
            (next.records, next.covered) = (records.clone(), covered.clone());
        })?;
        log::discard_covered(&self.files.disk, generation)
    }

    /// Publishes a manifest that covers the commits which the history has just been handed.
    fn publish_commits(&self, drafts: Vec<Draft>, revise: impl Fn(&mut Revision)) -> Result<()> {
        let published = self.publish(drafts, |next| {
            revise(next);
            Ok(())
        });
        match published {
            Ok(()) => self.history.expire(),
            Err(_) => self.history.take_back(self.state().manifest.covered.generation),
        }
        published
    }

    /// Commits a spilled transaction. The caller has the turn, so the tail stays empty once indexed.
    pub(crate) fn attach(
        &self,
        spilled: Vec<(Chunk, Draft)>,
        commit: Commit,
    ) -> Result<Generation> {
        self.queue.refusal().map_or(Ok(()), Err::<(), Error>)?;
        if let Some(link) = &self.link {
            return link.attach(self, &spilled, &commit);
        }
        self.index_tail()?;
        let _building = self.building.lock();
        let state = self.state();
        let mut ledger = state.ledger.clone();
        ledger.apply(&commit);
        let (mut chunks, mut drafts) = (Vec::new(), Vec::new());
        for (mut chunk, draft) in spilled {
            chunk.meta.first_id = ledger.next_id;
            ledger.next_id += chunk.meta.span;
            chunks.push(Arc::new(chunk));
            drafts.push(draft);
        }
        let changes = commit.records;
        let records = records::fold(&self.files, &state.records, changes.clone(), &mut drafts)?;
        let generation = ledger.generation;
        let promise = self.history.hand_over(generation, generation);
        self.publish_commits(drafts, |next| {
            next.chunks.extend(chunks.iter().cloned());
            (next.records, next.covered) = (records.clone(), ledger.clone());
        })?;
        if let Some(promise) = promise {
            // No merge can have dropped a text from these chunks. Other writers need not wait.
            let mut after = state.successor();
            after.chunks = state.chunks.iter().chain(&chunks).cloned().collect();
            let after = Snapshot { files: self.files.clone(), state: Arc::new(after) };
            let keep = move || warn_of_gap(promise.keep_chunks(&chunks, &changes, &after));
            let thread = std::thread::Builder::new().name("history".into()).spawn(keep);
            warn_of_gap(thread.map(drop).map_err(Error::internal));
        }
        Ok(generation)
    }
}

pub(crate) fn warn_of_gap(kept: Result<()>) {
    if let Err(error) = kept {
        tracing::warn!("some commits are missing from the history of /changes: {error}");
    }
}
