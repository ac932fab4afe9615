//! Group commit: the writes that share one commit.
//!
//! The writes are not consumed, because a backend may retry the commit on a newer state, which can
//! have other positions and settings.

use std::sync::Arc;

use quadmill_metrics::Metrics;

use super::Receipt;
use super::attribution::Begun;
use super::queue::QueuedWrite;
use crate::chunk::{self, Chunk, OriginFile};
use crate::commit::Commit;
use crate::disk::Draft;
use crate::folder::ORIGINS;
use crate::origin::{self, Entry};
use crate::records::{self, RecordFile};
use crate::revision::Revision;
use crate::store_meta::StoreMeta;
use crate::{Error, Flavour, Generation, Result, Snapshot};

pub struct WriteGroup {
    writes: Vec<QueuedWrite>,
    /// These are dropped only after the backend has released its locks, because a callback may hold
    /// the last handle on the store, and dropping that closes the backend.
    refused: Vec<QueuedWrite>,
    /// The key is the version of the settings, the number of writes and that of their shares.
    chunks: Option<Cached<(u64, usize, usize), Vec<Chunk>>>,
    /// The writes in parts that began in the last attempt, and the number of its first write.
    begun: (Begun, u64),
    records: Option<Cached<RecordInputs, Vec<RecordFile>>>,
}

/// The names of the record files, the number of the last reject, and a number of records.
type RecordInputs = (Vec<String>, Option<u64>, usize);

/// Files from an earlier attempt to commit. They are reused while their `inputs` are the same.
struct Cached<I, T> {
    inputs: I,
    files: T,
    drafts: Vec<Draft>,
}

impl<I: PartialEq, T: Clone> Cached<I, T> {
    fn reuse_or_write(
        earlier: &mut Option<Self>,
        inputs: I,
        write: impl FnOnce(&mut Vec<Draft>) -> Result<T>,
    ) -> Result<T> {
        if let Some(same) = earlier.take().filter(|earlier| earlier.inputs == inputs) {
            return Ok(earlier.insert(same).files.clone());
        }
        let mut drafts = Vec::new();
        let files = write(&mut drafts)?;
        Ok(earlier.insert(Self { inputs, files, drafts }).files.clone())
    }
}

/// A commit that has been written as files, and that a manifest has yet to list.
pub struct PreparedCommit {
    pub(crate) meta: StoreMeta,
    chunks: Vec<Arc<Chunk>>,
    record_files: Vec<RecordFile>,
}

impl PreparedCommit {
    pub fn add_to(&self, next: &mut Revision) {
        next.chunks.extend_from_slice(&self.chunks);
        (next.records, next.covered) = (self.record_files.clone(), self.meta.clone());
    }
}

impl WriteGroup {
    pub(super) fn new(writes: Vec<QueuedWrite>) -> Self {
        Self { writes, refused: Vec::new(), chunks: None, begun: Default::default(), records: None }
    }

    /// Whether it is a spilled transaction, which always commits alone.
    pub(crate) fn is_spilled(&self) -> bool {
        self.writes.iter().any(|queued| !queued.write.spilled.is_empty())
    }

    /// Builds the commit that follows `snapshot`, and refuses the writes whose conditions fail
    /// there.
    pub(crate) fn gather(&mut self, snapshot: &Snapshot) -> Commit {
        let mut commit = Commit::new();
        self.begun = (Begun::default(), snapshot.state.meta.next_write);
        self.refused.extend(self.writes.extract_if(.., |queued| {
            let added = match queued.follows_failure() {
                true => Err(Error::Invalid("an earlier write of this source failed".into())),
                false => queued.write.add_to(&mut commit, snapshot, &mut self.begun.0),
            };
            let Err(error) = added else { return false };
            // The writer must not see the error while its files are still on disk.
            queued.write.spilled.clear();
            queued.reply(Err(error));
            true
        }));
        commit
    }

    /// Writes that commit as chunks and record files. `None` if it would change nothing. The tail
    /// of `snapshot` must be empty, and the files last as long as the group.
    pub fn prepare(&mut self, snapshot: &Snapshot) -> Result<Option<PreparedCommit>> {
        let state = &snapshot.state;
        // Another node may have changed the settings since the writes were queued.
        self.writes.iter_mut().try_for_each(|queued| queued.write.apply_mappings(state))?;
        let commit = self.gather(snapshot);
        if commit.is_empty() {
            return Ok(None);
        }
        let (mut meta, mut chunks) = (state.meta.clone(), Vec::new());
        meta.apply(&commit);
        for mut chunk in self.write_chunks(&commit, snapshot)? {
            chunk.place(state.meta.next_base());
            meta.next_id = meta.next_id.max(chunk.meta.end());
            chunks.push(Arc::new(chunk));
        }
        let inputs = (
            state.records.iter().map(|file| file.meta.file_name()).collect(),
            // The key of a reject is its number, which depends on the rejects before it.
            (commit.rejects > 0).then_some(state.meta.rejected),
            commit.records.len(),
        );
        let record_files = Cached::reuse_or_write(&mut self.records, inputs, |drafts| {
            records::fold(&snapshot.files, &state.records, commit.records.clone(), drafts)
        })?;
        Ok(Some(PreparedCommit { meta, chunks, record_files }))
    }

    /// The commit's chunks with their origins. All their numbers count from zero.
    fn write_chunks(
        &mut self,
        commit: &Commit,
        Snapshot { files, state }: &Snapshot,
    ) -> Result<Vec<Chunk>> {
        let inputs = (state.rules.version, self.writes.len(), commit.shares.len());
        let spilled = self.writes.iter().flat_map(|queued| &queued.write.spilled);
        let mut chunks = Vec::from_iter(spilled.map(|(chunk, _)| chunk.clone()));
        Cached::reuse_or_write(&mut self.chunks, inputs, |drafts| {
            if chunks.is_empty() && !commit.shares.is_empty() {
                let (batches, flavours) = (commit.batches.clone(), state.manifest.flavours);
                let (chunk, draft) = chunk::build(files, batches, flavours, false)?;
                drafts.push(draft);
                chunks.push(chunk);
            }
            let entries = origin::entries(&commit.shares, commit.time, &commit.batches);
            let is_spilled = commit.batches.is_empty();
            let (mut first_id, count) = (0, chunks.len());
            for (number, chunk) in (1..).zip(&mut chunks) {
                let end = if number == count { u64::MAX } else { first_id + chunk.meta.span };
                let mut own =
                    Vec::from_iter(entries.iter().filter_map(|it| cut_to(it, first_id, end)));
                if is_spilled && chunk.meta.deletes > 0 {
                    count_deletes(chunk, first_id, &mut own)?;
                }
                chunk.set_origins(OriginFile::write(
                    files,
                    ORIGINS,
                    own.into_iter().map(Ok),
                    drafts,
                )?);
                (chunk.meta.first_id, first_id) = (first_id, end);
            }
            Ok(chunks)
        })
    }

    /// Takes ownership of the files that have been written for the group.
    pub(crate) fn take_drafts(&mut self) -> Vec<Draft> {
        let spilled = self.writes.iter_mut().flat_map(|queued| queued.write.spilled.drain(..));
        (spilled.map(|(_, draft)| draft))
            .chain(self.chunks.take().into_iter().flat_map(|written| written.drafts))
            .chain(self.records.take().into_iter().flat_map(|written| written.drafts))
            .collect()
    }

    /// Tells each writer how the commit went. This is the one place where statements are counted.
    pub(crate) fn finish(mut self, result: &Result<Generation>, metrics: &Metrics) {
        drop(self.take_drafts());
        if result.is_ok() {
            self.begun.0.number_from(self.begun.1);
        }
        let receipt = result.clone().map(|generation| Receipt { generation });
        for mut queued in self.writes {
            let write = std::mem::take(&mut queued.write);
            if let Ok(receipt) = &receipt {
                if let Some(source) = write.source() {
                    metrics.ingested_statements.with_label_values(&[source]).inc_by(write.rows);
                }
                write.callbacks.into_iter().for_each(|callback| callback(receipt));
            }
            queued.reply(receipt.clone());
        }
    }
}

/// The part of an entry that lies in the ids from `start` to `end`.
fn cut_to(entry: &Entry, start: u64, end: u64) -> Option<Entry> {
    let (first_id, last) = (entry.first_id.max(start), entry.end().min(end));
    let is_inside =
        first_id < last || entry.share.rows == 0 && (start..end).contains(&entry.first_id);
    is_inside.then(|| {
        let mut part = Entry { first_id, ..entry.clone() };
        part.share.rows = last - first_id;
        part
    })
}

fn count_deletes(chunk: &Chunk, first_id: u64, entries: &mut [Entry]) -> Result<()> {
    if let [only] = entries {
        only.deletes = chunk.meta.deletes;
        return Ok(());
    }
    for page in chunk.rows(Flavour::Spogi)?.pages() {
        for row in page?.values.iter().filter(|row| row.is_delete()) {
            origin::count_delete(entries, first_id + u64::from(row.id()));
        }
    }
    Ok(())
}
