//! The next manifest, while it can still be changed.

use std::ops::Range;
use std::sync::Arc;

use crate::chunk::Chunk;
use crate::manifest::{ClusterState, Manifest};
use crate::period::{HistoryMeta, Period};
use crate::records::RecordFile;
use crate::renewals::Renewals;
use crate::store_meta::StoreMeta;
use crate::{Flavours, Generation, Result, Snapshot};

/// A mutable copy of a manifest, with its files open.
pub struct Revision {
    pub(crate) chunks: Vec<Arc<Chunk>>,
    pub(crate) records: Vec<RecordFile>,
    pub(crate) periods: Vec<Arc<Period>>,
    /// Its list of periods is not kept up to date.
    pub(crate) history: HistoryMeta,
    pub(crate) renewals: Renewals,
    pub(crate) covered: StoreMeta,
    pub(crate) flavours: Flavours,
    pub(crate) merged_below: u64,
    pub(crate) deletes_kept_from: u64,
    pub cluster: ClusterState,
}

impl Revision {
    pub fn of(snapshot: &Snapshot) -> Self {
        let (state, manifest) = (&snapshot.state, snapshot.manifest());
        Self {
            chunks: state.chunks.to_vec(),
            records: state.records.to_vec(),
            periods: state.periods.to_vec(),
            history: manifest.history.clone(),
            renewals: state.renewals.clone(),
            covered: manifest.covered.clone(),
            flavours: manifest.flavours,
            merged_below: manifest.merged_below,
            deletes_kept_from: manifest.deletes_kept_from,
            cluster: manifest.cluster.unwrap_or_default(),
        }
    }

    /// Builds the manifest. It omits dropped flavours, which a job may have been writing meanwhile.
    pub fn manifest_after(&mut self, previous: &Manifest) -> Manifest {
        self.chunks.iter_mut().for_each(|chunk| *chunk = chunk.limited_to(self.flavours));
        Manifest {
            number: previous.number + 1,
            key: previous.key,
            flavours: self.flavours,
            covered: self.covered.clone(),
            merged_below: self.merged_below,
            deletes_kept_from: self.deletes_kept_from,
            history: HistoryMeta {
                periods: self.periods.iter().map(|period| period.meta.clone()).collect(),
                ..self.history.clone()
            },
            renewals: self.renewals.meta(),
            chunks: self.chunks.iter().map(|chunk| chunk.meta.clone()).collect(),
            records: self.records.iter().map(|file| file.meta.clone()).collect(),
            cluster: previous.cluster.map(|_| self.cluster),
            is_upgraded: false,
        }
    }

    /// Reads the record files into memory, so that later reads of them need no object store.
    pub fn keep_records_resident(&self) -> Result<()> {
        self.records.iter().try_for_each(RecordFile::keep_resident)
    }

    /// Puts `chunk` in the place of the chunks at these indexes.
    pub(crate) fn replace(&mut self, range: Range<usize>, chunk: Option<Arc<Chunk>>) {
        let ends =
            self.chunks[range.clone()].iter().filter(|it| it.meta.span > 0).map(|it| it.meta.end());
        self.cluster.rewritten_below = ends.fold(self.cluster.rewritten_below, u64::max);
        self.chunks.splice(range, chunk);
    }

    /// Records that the rows of the commits up to `generation` are no longer all kept. It had
    /// been made by `time`, in milliseconds since 1970.
    pub(crate) fn lose_history(&mut self, generation: Generation, time: u64, deletes_below: u64) {
        if generation > self.history.from {
            self.history.from = generation;
            self.history.from_time = time.max(self.history.from_time);
        }
        self.deletes_kept_from = self.deletes_kept_from.max(deletes_below);
    }

    /// Drops this many of the oldest periods.
    pub(crate) fn drop_periods(&mut self, count: usize) {
        for period in Vec::from_iter(self.periods.drain(..count)) {
            self.lose_history(period.meta.generation, period.meta.ended, period.meta.deletes_below);
        }
    }
}
