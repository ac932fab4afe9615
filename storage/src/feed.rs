//! The change feed: committed changes in order, read from files without blocking writers.

use std::collections::VecDeque;
use std::io::ErrorKind;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use crate::commit::Commit;
use crate::disk::File;
use crate::gaps::Gaps;
use crate::history::{CommitLocation, lacks_texts, with_texts};
use crate::log::{Framing, HEADER_BYTES, Header, lost, read_frame, segment_name, segments};
use crate::store_meta::StoreMeta;
use crate::{Batch, Error, Generation, Snapshot, Store, Table};

/// A part of a commit. One that changes no statement and no prefix has no parts.
#[derive(Debug)]
pub enum FeedEvent {
    Begin(Generation),
    /// Every term has its text. An add may be of a statement that is there, and a delete of one
    /// that is not.
    Rows(Arc<Batch>),
    /// A stored prefix, with its new IRI unless it was dropped.
    Prefix(String, Option<String>),
    End(Generation),
}

#[derive(Clone, Debug, thiserror::Error)]
pub enum FeedError {
    #[error(
        "the changes after generation {since} are no longer kept; the oldest generation to follow \
         from is {earliest}. Start again from a new export, and raise `history` to keep more"
    )]
    Gone { since: Generation, earliest: Generation },
    #[error(
        "the store stands at generation {current}, before {since}; if it was restored or made \
         anew, start again from a new export"
    )]
    Ahead { since: Generation, current: Generation },
    #[error(
        "the store was restored or made anew, and does not continue generation {since}; start \
         again from a new export"
    )]
    Diverged { since: Generation },
    #[error(transparent)]
    Store(#[from] Error),
}

type Result<T, E = FeedError> = std::result::Result<T, E>;

/// While it lives, the store keeps what it has not read, up to a limit.
pub struct Feed {
    store: Store,
    gaps: Gaps,
    reached: Arc<AtomicU64>,
    reader: Option<FrameReader>,
    commit: Option<OpenCommit>,
}

struct FrameReader {
    file: File,
    framing: Framing,
    at: u64,
    /// The last generation of an archive file. `None` for a log segment, which may still grow.
    last: Option<Generation>,
}

/// The commit that is being handed out.
#[derive(Default)]
struct OpenCommit {
    ready: VecDeque<FeedEvent>,
    batches: VecDeque<Arc<Batch>>,
    /// How many rows of the first batch have been returned.
    rows_returned: usize,
    /// The snapshot in which the texts that its deletes lack are looked up.
    texts: Option<Snapshot>,
    has_begun: bool,
}

impl Feed {
    /// Follows the commits after `since`.
    pub fn open(store: &Store, since: Generation) -> Result<Self> {
        let StoreMeta { generation: current, gaps, .. } = store.core().state().meta.clone();
        if since < gaps.follow_from || gaps.skips(since) {
            return Err(FeedError::Diverged { since });
        }
        if since > current {
            return Err(FeedError::Ahead { since, current });
        }
        let registered = store.core().history.add_follower(since);
        let reached = registered.map_err(|earliest| FeedError::Gone { since, earliest })?;
        Ok(Self { store: store.clone(), gaps, reached, reader: None, commit: None })
    }

    /// The last generation that has been handed out whole.
    pub fn reached(&self) -> Generation {
        Generation(self.reached.load(Ordering::Relaxed))
    }

    /// Returns the next event, or `None` if there is none within `timeout`. It fails with
    /// [`Error::Closed`] once a closed store has no more.
    pub fn next(&mut self, timeout: Duration) -> Result<Option<FeedEvent>> {
        let (history, deadline) = (self.store.core().history.clone(), Instant::now() + timeout);
        loop {
            if let Some(event) = self.next_of_commit()? {
                return Ok(Some(event));
            }
            let (version, is_closed) = (history.version(), self.store.is_closed());
            if self.open_commit()? {
                continue;
            }
            if is_closed {
                return Err(Error::Closed.into());
            }
            if !history.wait_for_change(version, deadline) {
                return Ok(None);
            }
        }
    }

    fn next_of_commit(&mut self) -> Result<Option<FeedEvent>> {
        let generation = self.gaps.after(self.reached());
        while let Some(commit) = &mut self.commit {
            if !commit.ready.is_empty() {
                if !std::mem::replace(&mut commit.has_begun, true) {
                    return Ok(Some(FeedEvent::Begin(generation)));
                }
                return Ok(commit.ready.pop_front());
            }
            if commit.ready_rows()? {
                continue;
            }
            let archive = self.reader.as_mut().filter(|reader| reader.last.is_some());
            if let Some(more) = archive.map(|it| it.frame_of(generation)).transpose()?.flatten() {
                commit.take(more);
                continue;
            }
            let end = commit.has_begun.then_some(FeedEvent::End(generation));
            self.commit = None;
            self.reached.store(generation.0, Ordering::Relaxed);
            if self.reader.take_if(|reader| reader.last == Some(generation)).is_some() {
                self.store.history().expire();
            }
            return Ok(end);
        }
        Ok(None)
    }

    /// Returns false if the next commit is not available yet.
    fn open_commit(&mut self) -> Result<bool> {
        let (wanted, store) = (self.gaps.after(self.reached()), self.store.snapshot());
        // Once a chunk has the commit, its segment is gone and the texts of its deletes may be.
        if wanted <= store.state.manifest.covered.next_generation() {
            let is_covered = wanted <= store.state.manifest.covered.generation;
            self.reader.take_if(|it| it.last.is_none() && (is_covered || it.is_at_end()));
        }
        if wanted > store.generation() {
            return Ok(false);
        }
        let mut frame = self.reader.as_mut().map(|it| it.frame_of(wanted)).transpose()?.flatten();
        if frame.is_none() {
            self.reader = self.locate(wanted, &store)?;
            let Some(reader) = &mut self.reader else {
                return Ok(false);
            };
            frame = reader.frame_of(wanted)?;
            if frame.is_none() {
                return Err(reader.file.damaged(format!("it lacks generation {wanted}")).into());
            }
        }
        let commit = self.commit.insert(OpenCommit::default());
        frame.into_iter().for_each(|frame| commit.take(frame));
        commit.texts = commit.batches.iter().any(|batch| lacks_texts(batch)).then_some(store);
        Ok(true)
    }

    /// Returns `None` while the commit is being moved from the log to an archive file.
    fn locate(&self, wanted: Generation, store: &Snapshot) -> Result<Option<FrameReader>> {
        let (disk, manifest) = (&store.files.disk, &store.state.manifest);
        let (covered, history) = (manifest.covered.generation, &self.store.core().history);
        let (file, last) = if wanted > covered {
            let first = segments(disk)?.into_iter().rfind(|first| *first <= wanted);
            let first = first
                .filter(|first| *first > covered)
                .ok_or_else(|| lost(disk, &self.gaps, covered));
            match first.and_then(|first| disk.open(&segment_name(first))) {
                Err(_) if self.store.core().state().manifest.covered.generation > covered => {
                    return self.locate(wanted, &self.store.snapshot());
                }
                file => (file?, None),
            }
        } else {
            let archive = match history.find(wanted) {
                CommitLocation::In(archive) => archive,
                CommitLocation::Pending => return Ok(None),
                CommitLocation::Gone { earliest } => {
                    return Err(FeedError::Gone { since: self.reached(), earliest });
                }
            };
            let file = match disk.open(&archive.name()) {
                Err(error) if error.is_io(ErrorKind::NotFound) => {
                    return Err(FeedError::Gone { since: self.reached(), earliest: archive.last });
                }
                file => file?,
            };
            if file.size()? != archive.bytes {
                return Err(file.damaged(format!("it is not {} bytes long", archive.bytes)).into());
            }
            (file, Some(archive.last))
        };
        let mut reader = FrameReader { file, framing: Framing::new(manifest.key), at: 0, last };
        while let Some(header) = reader.header()?.filter(|header| header.generation < wanted) {
            reader.at += HEADER_BYTES as u64 + header.body_length;
        }
        Ok(Some(reader))
    }
}

impl FrameReader {
    fn is_at_end(&self) -> bool {
        self.file.size().is_ok_and(|size| self.at >= size)
    }

    fn bad_frame(&self) -> Error {
        self.file.damaged(format!("bad commit at byte {}", self.at))
    }

    fn header(&self) -> crate::Result<Option<Header>> {
        if self.at >= self.file.size()? {
            return Ok(None);
        }
        let header = self.framing.header(&self.file.read_at(self.at, HEADER_BYTES)?);
        header.map(Some).ok_or_else(|| self.bad_frame())
    }

    /// The next frame, if it is of this generation, which must be durable.
    fn frame_of(&mut self, generation: Generation) -> crate::Result<Option<Commit>> {
        if self.header()?.is_none_or(|header| header.generation != generation) {
            return Ok(None);
        }
        let found = read_frame(&self.file, self.framing, self.at, self.file.size()?, generation)?;
        let (commit, frame) = found.ok_or_else(|| self.bad_frame())?;
        self.at += frame.len() as u64;
        Ok(Some(commit))
    }
}

impl OpenCommit {
    fn take(&mut self, frame: Commit) {
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        self.ready.extend(frame.records.iter().filter_map(|record| {
            let name = record.key.strip_prefix(&[Table::Namespaces as u8])?;
            Some(FeedEvent::Prefix(text(name), record.value.as_deref().map(text)))
        }));
        self.batches.extend(frame.batches);
    }

    /// False once no batch is left.
    fn ready_rows(&mut self) -> crate::Result<bool> {
        let Some(batch) = self.batches.pop_front() else {
            return Ok(false);
        };
        let rows = match &self.texts {
            None => batch,
            Some(texts) => {
                let (slice, end) =
                    with_texts(&batch, std::mem::take(&mut self.rows_returned), texts)?;
                if end < batch.len() {
                    self.rows_returned = end;
                    self.batches.push_front(batch);
                }
                Arc::new(slice)
            }
        };
        self.ready.extend((!rows.is_empty()).then_some(FeedEvent::Rows(rows)));
        Ok(true)
    }
}
