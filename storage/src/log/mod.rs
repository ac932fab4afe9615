//! The log of commits that no chunk holds yet.
//!
//! A commit is one checksummed frame, and the next is written only once it is synced. So only the
//! last frame can be torn, and a bad frame with a good one after it is damage. A segment is named
//! by its first generation and ends where the tail was sealed, so a manifest covers whole segments.

mod frame;
mod recovery;

use std::io::ErrorKind;

use quadmill_upi::Key;

pub(crate) use frame::Commit;
use frame::Framing;

use crate::disk::{Disk, File};
use crate::{Error, Generation, Result};

pub(crate) const FOLDER: &str = "log";

/// Holds a generation known to be durable, which tells a lost commit from one never finished.
/// It is written after each sync and synced on closing, so it may lag but never leads.
/// It lies outside the log's folder, so that clearing that folder does not go unnoticed.
const DURABLE_MARK: &str = "durable";

/// The frame buffer is kept between commits up to this size.
const KEPT_BUFFER: usize = 8 << 20;

pub(crate) struct Log {
    disk: Disk,
    framing: Framing,
    segment: Option<Segment>,
    mark: File,
    mark_unsynced: bool,
    buffer: Vec<u8>,
}

struct Segment {
    file: File,
    size: u64,
}

impl Log {
    /// Makes the empty log of a new store.
    pub fn create(disk: &Disk) -> Result<()> {
        disk.create(DURABLE_MARK)?.sync()?;
        disk.sync_folder("")
    }

    /// Hands `replay` every commit after `covered`, cuts off a torn tail and opens for appending.
    pub fn recover(
        disk: &Disk,
        key: Key,
        covered: Generation,
        replay: impl FnMut(Commit),
    ) -> Result<Self> {
        let framing = Framing::new(key);
        if disk.open(DURABLE_MARK).is_err_and(|error| error.is_io(ErrorKind::NotFound)) {
            let what = "it is missing, so lost commits would not show; \
                        if the log is whole, put an empty file in its place";
            return Err(Error::damaged(disk.path(DURABLE_MARK), what));
        }
        let mark = disk.edit(DURABLE_MARK)?;
        let durable = read_mark(&mark)?;
        let segment = recovery::read_log(disk, framing, covered, durable, replay)?;
        discard_covered(disk, covered)?;
        Ok(Self {
            disk: disk.clone(),
            framing,
            segment,
            mark,
            mark_unsynced: false,
            buffer: Vec::new(),
        })
    }

    /// Makes a commit durable. After [`Error::Stopped`] the log's state is unknown; after any other
    /// error it is as before the call.
    pub fn append(&mut self, generation: Generation, commit: &Commit) -> Result<()> {
        let _timer = self.disk.metrics().commit_duration.start_timer();
        self.framing.encode(generation, commit, &mut self.buffer)?;
        let segment = match &mut self.segment {
            Some(segment) => segment,
            absent => {
                let file = self.disk.create(&segment_name(generation))?;
                self.disk.sync_folder(FOLDER).map_err(stopped)?;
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
        segment.size += self.buffer.len() as u64;
        self.buffer.clear();
        self.buffer.shrink_to(KEPT_BUFFER);
        self.write_mark(generation);
        Ok(())
    }

    fn write_mark(&mut self, generation: Generation) {
        let mut mark = generation.0.to_le_bytes().to_vec();
        mark.extend(crc32fast::hash(&mark).to_le_bytes());
        self.mark_unsynced = true;
        // The commit is durable whatever happens here.
        if let Err(error) = self.mark.write_at(0, &mark) {
            tracing::warn!("{error}");
        }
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

/// A mark that is empty or torn says nothing, which is always true.
fn read_mark(file: &File) -> Result<Generation> {
    let bytes = file.read_all()?;
    let intact = (bytes.split_first_chunk::<8>())
        .filter(|(number, crc)| *crc == crc32fast::hash(*number).to_le_bytes());
    Ok(Generation(intact.map_or(0, |(n, _)| u64::from_le_bytes(*n))))
}

fn segment_name(first: Generation) -> String {
    format!("{FOLDER}/{:020}.log", first.0)
}

/// The first generation of each segment, in order.
fn segments(disk: &Disk) -> Result<Vec<Generation>> {
    let first = |name: String| name.strip_suffix(".log")?.parse().ok().map(Generation);
    Ok(disk.list(FOLDER)?.into_iter().filter_map(first).collect())
}

/// Removes the segments whose commits a manifest holds.
pub(crate) fn discard_covered(disk: &Disk, covered: Generation) -> Result<()> {
    for first in segments(disk)?.into_iter().filter(|first| *first <= covered) {
        disk.discard(&segment_name(first));
    }
    Ok(())
}
