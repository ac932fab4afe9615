//! Writes the index. Changes are neither visible nor durable until it commits.
//!
//! Documents are indexed on the caller's thread. tantivy's own threads read from a queue that is
//! bounded in documents and not in bytes, so long literals could take unlimited memory.

use std::pin::Pin;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use quadmill_storage::Store;
use tantivy::index::SegmentId;
use tantivy::indexer::{AddOperation, IndexWriterOptions, NoMergePolicy, SegmentWriter};
use tantivy::{FutureResult, IndexWriter, SegmentMeta, TantivyError};

use super::document::DocumentBuilder;
use super::merges::{self, Size};
use super::{DeleteSet, Folder, Key, Progress, Segments};
use crate::literal::Literal;
use crate::{Error, Options, Result};

/// Sets the initial size of a new segment's hash table. It can grow, and most segments stay small.
const FIRST_TABLE_BUDGET: usize = 2 << 20;
/// Measuring memory costs as much as indexing a word.
const MEASURE_EVERY_BYTES: usize = 16 << 10;

/// One sidecar's share of the freetext memory, which all stores of the process divide equally.
struct MemoryShare(usize);

static OPEN_WRITERS: AtomicUsize = AtomicUsize::new(0);

impl MemoryShare {
    fn of(store: &Store) -> Self {
        OPEN_WRITERS.fetch_add(1, Ordering::Relaxed);
        Self(store.memory().freetext())
    }

    fn bytes(&self) -> usize {
        self.0 / OPEN_WRITERS.load(Ordering::Relaxed).max(1)
    }
}

impl Drop for MemoryShare {
    fn drop(&mut self) {
        OPEN_WRITERS.fetch_sub(1, Ordering::Relaxed);
    }
}

pub(crate) struct Writer {
    folder: Folder,
    writer: IndexWriter,
    document_builder: DocumentBuilder,
    open_segment: Option<(tantivy::Segment, SegmentWriter)>,
    unmeasured_bytes: usize,
    /// The segments that have been finished since the last commit.
    uncommitted_segments: usize,
    memory: MemoryShare,
    merge: Option<FutureResult<Option<SegmentMeta>>>,
    /// As of the last commit or merge.
    pub segments: Segments,
    /// Whether documents have come or gone since the last commit.
    pub is_dirty: bool,
}

impl Writer {
    /// Opens the store's sidecar, or an empty one if it has none that is sound and its own.
    pub fn open(store: &Store) -> Result<(Self, Progress)> {
        let folder = Folder::of(store);
        let mut damage = folder.damage(store);
        if damage.is_empty() {
            match Error::catch_panic(|| Self::resume(&folder, store)) {
                Ok(Some(resumed)) => return Ok(resumed),
                Ok(None) => {}
                Err(error) => damage.push(error.to_string()),
            }
        }
        if let Some(why) = damage.first() {
            tracing::warn!("building the freetext index again: {why}");
        }
        Ok((Self::new(&folder, folder.create()?, store)?, Progress::new(store)))
    }

    fn resume(folder: &Folder, store: &Store) -> Result<Option<(Self, Progress)>> {
        let Some((mut progress, _)) = folder.committed(store)? else {
            return Ok(None);
        };
        let mut writer = Self::new(folder, folder.open()?, store)?;
        // A crash may have left files under the names that the next commit will use.
        writer.remove_unused_files()?;
        writer.segments = writer.segments.reopened(folder)?;
        for slot in &mut progress.slots {
            if std::mem::take(&mut slot.is_partial) {
                writer.delete(DeleteSet::of_slot(slot.number, slot.position))?;
            }
        }
        Ok(Some((writer, progress)))
    }

    fn new(folder: &Folder, index: tantivy::Index, store: &Store) -> Result<Self> {
        let options = IndexWriterOptions::builder().num_merge_threads(1).build();
        let writer = index.writer_with_options(options)?;
        writer.set_merge_policy(Box::new(NoMergePolicy));
        Ok(Self {
            folder: folder.clone(),
            writer,
            document_builder: DocumentBuilder::default(),
            open_segment: None,
            unmeasured_bytes: 0,
            uncommitted_segments: 0,
            memory: MemoryShare::of(store),
            merge: None,
            segments: Segments::default(),
            is_dirty: false,
        })
    }

    pub fn add(
        &mut self,
        id: u64,
        key: Key,
        literal: &Literal<'_>,
        options: Options,
    ) -> Result<()> {
        let (_, open_segment) = match &mut self.open_segment {
            Some(open_segment) => open_segment,
            none => {
                let segment = self.writer.new_segment();
                let writer = SegmentWriter::for_segment(FIRST_TABLE_BUDGET, segment.clone())?;
                none.insert((segment, writer))
            }
        };
        let document = self.document_builder.document(id, key, literal, options);
        open_segment.add_document(AddOperation { opstamp: 0, document })?;
        self.is_dirty = true;
        self.unmeasured_bytes += literal.lexical.len() + 64;
        if self.unmeasured_bytes >= MEASURE_EVERY_BYTES {
            self.unmeasured_bytes = 0;
            // An empty segment takes a few MiB already, which is half of the smallest share.
            if open_segment.mem_usage() >= (self.memory.bytes() / 2).max(6 << 20) {
                self.finish_segment()?;
            }
        }
        Ok(())
    }

    fn finish_segment(&mut self) -> Result<()> {
        if let Some((segment, open_segment)) = self.open_segment.take() {
            let documents = open_segment.max_doc();
            open_segment.finalize()?;
            let meta = segment.with_max_doc(documents).meta().clone();
            meta.untrack_temp_docstore();
            self.writer.add_segment(meta)?;
            self.uncommitted_segments += 1;
        }
        Ok(())
    }

    /// Applies to the documents that have been added so far.
    pub fn delete(&mut self, dead: DeleteSet) -> Result<()> {
        if dead.len() > 0 {
            self.finish_segment()?;
            self.writer.delete_query(dead.into_query())?;
            self.is_dirty = true;
        }
        Ok(())
    }

    pub fn commit(&mut self, progress: &Progress) -> Result<()> {
        self.finish_segment()?;
        let payload = serde_json::to_string(progress).map_err(std::io::Error::from)?;
        let mut commit = self.writer.prepare_commit()?;
        commit.set_payload(&payload);
        commit.commit()?;
        self.segments = self.segments.reopened(&self.folder)?;
        (self.is_dirty, self.uncommitted_segments) = (false, 0);
        Ok(())
    }

    /// Only committed segments can be merged, and a commit maps all that have waited for it.
    pub fn has_segments_to_merge(&self) -> bool {
        self.uncommitted_segments >= merges::WIDTH
    }

    /// Maps the files again. The pages of the old mappings are released when their searches end.
    pub fn remap(&mut self) -> Result<()> {
        self.segments = self.segments.remapped(&self.folder)?;
        Ok(())
    }

    pub fn is_merging(&self) -> bool {
        self.merge.is_some()
    }

    /// Starts the merge that is due, if one is and none is running.
    pub fn start_due_merge(&mut self) -> Result<()> {
        let segments = self.segments.clone();
        let sizes = Vec::from_iter(segments.0.iter().map(|segment| Size {
            bytes: segment.bytes,
            alive: segment.reader.num_docs(),
            deleted: segment.reader.num_deleted_docs(),
        }));
        if let Some(chosen) = merges::plan(&sizes, self.memory.bytes() as u64) {
            let ids = chosen.into_iter().map(|at| segments.0[at].reader.segment_id());
            self.start_merge(&Vec::from_iter(ids))?;
        }
        Ok(())
    }

    /// Checks the inputs first, because a merge would give damaged data valid checksums.
    pub fn start_merge(&mut self, segments: &[SegmentId]) -> Result<()> {
        if self.merge.is_none() {
            let damage = self.folder.damaged_segment_files(|id| segments.contains(&id))?;
            if let Some(first) = damage.into_iter().next() {
                return Err(Error::Sidecar(first));
            }
            self.merge = Some(self.writer.merge(segments));
        }
        Ok(())
    }

    /// If the running merge has finished, opens its result and returns true.
    pub fn poll_merge(&mut self) -> Result<bool> {
        let Some(outcome) = self.ended_merge() else {
            return Ok(false);
        };
        match outcome {
            // A commit has meanwhile dropped an input, because all its documents were deleted.
            Ok(_) | Err(TantivyError::InvalidArgument(_)) => {}
            Err(error) => return Err(error.into()),
        }
        self.segments = self.segments.reopened(&self.folder)?;
        self.remove_unused_files()?;
        Ok(true)
    }

    fn ended_merge(&mut self) -> Option<tantivy::Result<Option<SegmentMeta>>> {
        let mut context = Context::from_waker(Waker::noop());
        let Poll::Ready(outcome) = Pin::new(self.merge.as_mut()?).poll(&mut context) else {
            return None;
        };
        self.merge = None;
        Some(outcome)
    }

    pub fn remove_unused_files(&self) -> Result<()> {
        match self.writer.garbage_collect_files().wait()?.failed_to_delete_files.first() {
            Some(file) => Err(Error::Sidecar(format!("cannot remove {}", file.display()))),
            None => Ok(()),
        }
    }

    /// Ends the writer so that no thread of it touches the folder afterwards.
    pub fn abandon(mut self) {
        // A future that has been polled can no longer be waited for.
        while self.is_merging() && self.ended_merge().is_none() {
            std::thread::sleep(Duration::from_millis(5));
        }
    }
}
