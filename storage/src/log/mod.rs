//! The write-ahead log, which holds the commits that have not been written to chunks.
//!
//! A commit is one checksummed frame, and the next is written only once it is synced. So only the
//! last frame can be torn, and a bad frame with a good one after it is damage. A segment is named
//! by its first generation and ends where the tail was sealed, so a manifest covers whole segments.

mod frame;
mod recovery;
mod segments;

use std::io::ErrorKind;

pub(crate) use frame::{Framing, HEADER_BYTES};
pub(crate) use recovery::read_frame;
pub(crate) use segments::Segments;

use crate::commit::Commit;
use crate::disk::{Disk, File};
use crate::folder::{DURABLE_MARK, LOG};
use crate::store_meta::StoreMeta;
use crate::{Error, Generation, Result, failpoint};

/// The frame buffer is kept between commits up to this size.
const KEPT_BUFFER: usize = 8 << 20;

/// The log is rarely read, so it is dropped from the page cache in blocks of this size.
const EVICTED_BLOCK: u64 = 1 << 20;

pub(crate) struct Log {
    disk: Disk,
    framing: Framing,
    segment: Option<Segment>,
    mark: File,
    mark_unsynced: bool,
    /// Set while the mark's file may be damaged, to the generation that it should hold.
    mark_to_rewrite: Option<Generation>,
    buffer: Vec<u8>,
}

struct Segment {
    file: File,
    size: u64,
}

impl Log {
    /// Makes the empty log of a new store.
    pub fn create(disk: &Disk) -> Result<()> {
        // The mark never changes its length, so a power cut leaves the old one or the new.
        let mark = disk.create(DURABLE_MARK)?;
        mark.write_at(0, &mark_of(Generation(0)))?;
        mark.sync()?;
        disk.sync_folder("")
    }

    /// Replays every commit after `covered`, cuts off a torn tail and opens for appending.
    pub fn recover(
        disk: &Disk,
        key: [u8; 16],
        covered: &StoreMeta,
        replay: impl FnMut(Commit),
    ) -> Result<Self> {
        let framing = Framing::new(key);
        let durable = read_mark(disk)?;
        let mark = disk.edit(DURABLE_MARK)?;
        let segment = recovery::read_log(disk, framing, covered, durable, replay)?;
        let covered = covered.generation;
        if durable.is_none() {
            tracing::warn!("{}", damaged_mark(disk));
        }
        discard_covered(disk, covered)?;
        Ok(Self {
            disk: disk.clone(),
            framing,
            segment,
            mark,
            mark_unsynced: false,
            mark_to_rewrite: durable.is_none().then_some(covered),
            buffer: Vec::new(),
        })
    }

    /// Makes a commit durable. After [`Error::Stopped`] the log's state is unknown; after any other
    /// error it is as before the call.
    pub fn append(&mut self, generation: Generation, commit: &Commit) -> Result<()> {
        let _timer = self.disk.metrics().commit_duration.start_timer();
        self.framing.encode(generation, commit, &mut self.buffer)?;
        failpoint("commit");
        if commit.grows_store() {
            self.disk.admit_commit(self.buffer.len() as u64)?;
        }
        // A torn frame together with a damaged mark would keep the store from opening.
        if let Some(generation) = self.mark_to_rewrite {
            self.renew_mark(generation)?;
        }
        let segment = match &mut self.segment {
            Some(segment) => segment,
            absent => {
                let file = self.disk.create(&segment_name(generation))?;
                self.disk.sync_folder(LOG).map_err(stopped)?;
                absent.insert(Segment { file, size: 0 })
            }
        };
        if let Err(error) = segment.file.write_at(segment.size, &self.buffer) {
            segment.file.truncate(segment.size).map_err(stopped)?;
            segment.file.sync().map_err(stopped)?;
            return Err(error);
        }
        // A retried sync can report success for pages that the kernel has dropped.
        segment.file.sync().map_err(stopped)?;
        let whole_blocks = |size: u64| size - size % EVICTED_BLOCK;
        let start = whole_blocks(segment.size);
        segment.size += self.buffer.len() as u64;
        segment.file.forget(start..whole_blocks(segment.size));
        self.buffer.clear();
        self.buffer.shrink_to(KEPT_BUFFER);
        self.write_mark(generation);
        Ok(())
    }

    fn write_mark(&mut self, generation: Generation) {
        self.mark_unsynced = true;
        // The commit is durable whatever happens here.
        if let Err(error) = self.mark.write_at(0, &mark_of(generation)) {
            tracing::warn!("{error}");
            self.mark_to_rewrite = Some(generation);
        }
    }

    /// Rewrites the mark, even if its file is missing or damaged.
    pub fn renew_mark(&mut self, generation: Generation) -> Result<()> {
        let bytes = mark_of(generation);
        self.mark_to_rewrite = Some(generation);
        self.mark = self.disk.edit(DURABLE_MARK)?;
        self.mark.write_at(0, &bytes)?;
        self.mark.truncate(bytes.len() as u64)?;
        self.mark.sync()?;
        self.disk.sync_folder("")?;
        self.mark_to_rewrite = None;
        Ok(())
    }

    /// Ends the segment; the next commit starts another.
    pub fn seal(&mut self) {
        self.segment = None;
    }

    pub fn close(&mut self) -> Result<()> {
        if std::mem::take(&mut self.mark_unsynced) {
            self.mark.sync()?;
        }
        Ok(())
    }
}

fn stopped(cause: Error) -> Error {
    Error::Stopped(Box::new(cause))
}

pub(crate) fn mark_of(generation: Generation) -> Vec<u8> {
    let number = generation.0.to_le_bytes();
    [number.as_slice(), &crc32fast::hash(&number).to_le_bytes()].concat()
}

/// `None` if the mark is not intact.
fn read_mark(disk: &Disk) -> Result<Option<Generation>> {
    let bytes = match disk.open(DURABLE_MARK) {
        Err(error) if error.is_io(ErrorKind::NotFound) => {
            let what = "it is missing, so lost commits would not show; \
                        if the log is whole, put an empty file in its place";
            return Err(Error::damaged(disk.path(DURABLE_MARK), what));
        }
        file => file?.read_all()?,
    };
    let generation = bytes.first_chunk().map(|number| Generation(u64::from_le_bytes(*number)));
    Ok(generation.filter(|generation| mark_of(*generation) == bytes))
}

fn stored_mark(disk: &Disk) -> Result<Generation> {
    read_mark(disk)?.ok_or_else(|| damaged_mark(disk))
}

fn damaged_mark(disk: &Disk) -> Error {
    let what = "bad checksum; if it was so when the store was opened, the last commits may be \
                lost unseen";
    Error::damaged(disk.path(DURABLE_MARK), what)
}

/// Fails if the mark is damaged, or ahead of `generation`.
pub(crate) fn check_mark(disk: &Disk, generation: Generation) -> Result<()> {
    if stored_mark(disk)? > generation {
        return Err(Error::damaged(disk.path(DURABLE_MARK), "it is ahead of the log"));
    }
    Ok(())
}

/// Whether `name` is the mark, or a segment with commits after `covered`.
pub(crate) fn is_in_use(name: &str, covered: Generation) -> bool {
    name == DURABLE_MARK || name.starts_with(LOG) && *name > *segment_name(covered)
}

pub(crate) fn segment_name(first: Generation) -> String {
    format!("{LOG}/{:020}.log", first.0)
}

/// The first generation of each segment, in order.
pub(crate) fn segments(disk: &Disk) -> Result<Vec<Generation>> {
    let first = |name: String| name.strip_suffix(".log")?.parse().ok().map(Generation);
    Ok(disk.list(LOG)?.into_iter().filter_map(first).collect())
}

/// An upper bound on the number of rows in the log, however damaged it is.
pub(crate) fn most_rows(disk: &Disk) -> Result<u64> {
    const ROW_BYTES: u64 = 17;
    let rows = |first| Ok(disk.open(&segment_name(first))?.size()? / ROW_BYTES);
    segments(disk)?.into_iter().map(rows).sum()
}

/// Removes the segments whose commits a manifest holds.
pub(crate) fn discard_covered(disk: &Disk, covered: Generation) -> Result<()> {
    for first in segments(disk)?.into_iter().filter(|first| *first <= covered) {
        disk.discard(&segment_name(first));
    }
    Ok(())
}
