//! Moves a store from one manifest to the next.

use std::sync::Arc;

use super::Shared;
use crate::chunk::{self, Chunk};
use crate::disk::Draft;
use crate::ledger::Ledger;
use crate::log::{self, Commit};
use crate::manifest::Manifest;
use crate::records::{self, RecordFile};
use crate::{Error, Flavours, Generation, Result};

/// The next manifest, while it can still be changed.
pub(super) struct Revision {
    pub chunks: Vec<Arc<Chunk>>,
    pub records: Vec<RecordFile>,
    pub covered: Ledger,
    pub flavours: Flavours,
    pub merged_below: u64,
}

impl Shared {
    /// Installs what `revise` makes of the current manifest. `drafts` are the new files in it.
    pub(super) fn publish(
        &self,
        drafts: Vec<Draft>,
        revise: impl FnOnce(&mut Revision) -> Result<()>,
    ) -> Result<()> {
        let publishing = self.publishing.lock();
        self.queue.check_not_stopped()?;
        let state = self.state();
        let previous = state.manifest.clone();
        let mut next = Revision {
            chunks: state.chunks.to_vec(),
            records: state.records.to_vec(),
            covered: previous.covered.clone(),
            flavours: previous.flavours,
            merged_below: previous.merged_below,
        };
        drop(state);
        revise(&mut next)?;
        // A flavour may have been dropped while a job was writing it.
        let written: Vec<_> = next.chunks.iter().flat_map(|chunk| chunk.meta.names()).collect();
        let chunks = next.chunks.iter().map(|chunk| chunk.limited_to(next.flavours));
        let chunks: Arc<[_]> = chunks.collect();
        let manifest = Arc::new(Manifest {
            number: previous.number + 1,
            key: previous.key,
            flavours: next.flavours,
            covered: next.covered,
            merged_below: next.merged_below,
            chunks: chunks.iter().map(|chunk| chunk.meta.clone()).collect(),
            records: next.records.iter().map(|file| file.meta.clone()).collect(),
        });
        let disk = &self.files.disk;
        self.stop_on_doubt(manifest.install(disk, drafts))?;
        self.change_state(|state| {
            state.tail.discard_covered(manifest.covered.generation);
            if manifest.covered.generation > state.ledger.generation {
                state.ledger = manifest.covered.clone();
            }
            (state.chunks, state.records) = (chunks, next.records.into());
            state.manifest = manifest.clone();
        });
        manifest.discard_replaced(disk, &previous, written);
        drop(publishing);
        self.announce();
        Ok(())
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
        let Some(first_id) = runs.first().map(|run| run.first_id) else {
            return Ok(());
        };
        let batches: Vec<_> = runs.iter().flat_map(|run| &run.batches).cloned().collect();
        let changes = runs.iter().flat_map(|run| &run.records).cloned().collect();
        let mut drafts = Vec::new();
        let records = records::fold(&self.files, &sealed.records, changes, &mut drafts)?;
        let mut built = None;
        if !batches.is_empty() {
            let flavours = sealed.manifest.flavours;
            let (chunk, draft) = chunk::build(&self.files, batches, first_id, flavours)?;
            built = Some(Arc::new(chunk));
            drafts.push(draft);
        }
        let covered = sealed.ledger.clone();
        let generation = covered.generation;
        // Publishing lets writers fill the tail again, so by then its memory must be free.
        drop(sealed);
        self.publish(drafts, |next| {
            next.chunks.extend(built);
            (next.records, next.covered) = (records, covered);
            Ok(())
        })?;
        log::discard_covered(&self.files.disk, generation)
    }

    /// Commits a spilled transaction. The caller has the turn, so the tail stays empty once indexed.
    pub(crate) fn attach(
        &self,
        spilled: Vec<(Chunk, Draft)>,
        commit: Commit,
    ) -> Result<Generation> {
        self.queue.refusal().map_or(Ok(()), Err::<(), Error>)?;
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
        let records = records::fold(&self.files, &state.records, commit.records, &mut drafts)?;
        let generation = ledger.generation;
        self.publish(drafts, |next| {
            next.chunks.extend(chunks);
            (next.records, next.covered) = (records, ledger);
            Ok(())
        })?;
        Ok(generation)
    }
}
