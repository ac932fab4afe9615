//! The next manifest, while it can still be changed.

use std::ops::Range;
use std::sync::Arc;

use crate::chunk::Chunk;
use crate::manifest::{ClusterState, Manifest};
use crate::records::RecordFile;
use crate::store_meta::StoreMeta;
use crate::{Error, Flavours, Result, Snapshot};

/// A mutable copy of a manifest, with its files open.
pub struct Revision {
    pub(crate) chunks: Vec<Arc<Chunk>>,
    pub(crate) records: Vec<RecordFile>,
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
            covered: manifest.covered.clone(),
            flavours: manifest.flavours,
            merged_below: manifest.merged_below,
            deletes_kept_from: manifest.deletes_kept_from(),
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
            deletes_kept_from: Some(self.deletes_kept_from),
            chunks: self.chunks.iter().map(|chunk| chunk.meta.clone()).collect(),
            records: self.records.iter().map(|file| file.meta.clone()).collect(),
            cluster: previous.cluster.map(|_| self.cluster),
        }
    }

    /// Reads the record files into memory, so that later reads of them need no object store.
    pub fn keep_records_resident(&self) -> Result<()> {
        self.records.iter().try_for_each(RecordFile::keep_resident)
    }

    /// Puts `chunk` in the place of the neighbours that have these names.
    pub(crate) fn replace(&mut self, names: &[String], chunk: Option<Arc<Chunk>>) -> Result<()> {
        let range = locate(&self.chunks, names)?;
        let ends = self.chunks[range.clone()].iter().map(|it| it.meta.first_id + it.meta.span);
        self.cluster.rewritten_below = ends.fold(self.cluster.rewritten_below, u64::max);
        self.chunks.splice(range, chunk);
        Ok(())
    }
}

/// Finds the adjacent chunks that have these names.
pub(crate) fn locate(chunks: &[Arc<Chunk>], names: &[String]) -> Result<Range<usize>> {
    let are_named = |run: &[Arc<Chunk>]| run.iter().map(|chunk| &chunk.meta.name).eq(names);
    let start = chunks.windows(names.len().max(1)).position(are_named);
    let gone =
        || Error::LostRace(format!("the chunks {names:?} are no longer neighbours in the store"));
    start.map(|start| start..start + names.len()).ok_or_else(gone)
}
