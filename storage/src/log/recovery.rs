//! Reads the log back, and tells a torn tail from damage.

use super::frame::{Framing, HEADER_BYTES, MAGIC};
use super::{Segment, segment_name, segments};
use crate::commit::Commit;
use crate::disk::{Disk, File};
use crate::folder::{DURABLE_MARK, LOG};
use crate::gaps::Gaps;
use crate::store_meta::StoreMeta;
use crate::{Error, Generation, Result};

const SEARCH_BLOCK: u64 = 1 << 20;

/// Replays the commits after `covered` and returns the last segment, whole and synced.
///
/// Without a `mark`, a bad last commit may have been acknowledged, so it is never cut off.
pub(super) fn read_log(
    disk: &Disk,
    framing: Framing,
    covered: &StoreMeta,
    mark: Option<Generation>,
    mut replay: impl FnMut(Commit),
) -> Result<Option<Segment>> {
    let (gaps, covered) = (&covered.gaps, covered.generation);
    let durable = mark.unwrap_or_default();
    let mut firsts = segments(disk)?;
    firsts.retain(|first| *first > covered);
    let mut reached = covered;
    let mut last = None;
    for first in &firsts {
        if *first != gaps.after(reached) {
            return Err(lost(disk, gaps, reached));
        }
        let file = disk.edit(&segment_name(*first))?;
        let size = file.size()?;
        let mut at = 0;
        while let Some((commit, frame)) = read_frame(&file, framing, at, size, gaps.after(reached))?
        {
            replay(commit);
            (reached, at) = (gaps.after(reached), at + frame.len() as u64);
        }
        let is_last = Some(first) == firsts.last();
        if is_last && reached < durable && at == size {
            let what = format!("it ends at generation {reached}, but {durable} was committed");
            return Err(file.damaged(what));
        }
        if at < size {
            if !is_last || reached < durable || has_later_frame(&file, framing, at + 1, size)? {
                let what = format!("bad commit at byte {at}, after generation {reached}");
                return Err(file.damaged(what));
            }
            if mark.is_none() {
                return Err(file.damaged(format!(
                    "bad commit at byte {at}, after generation {reached}; `{DURABLE_MARK}` is \
                     damaged too, so it may have been acknowledged. Restore a backup, or give the \
                     commit up by cutting this file to {at} bytes"
                )));
            }
            tracing::warn!("dropped a commit that was never finished, after generation {reached}");
            file.truncate(at)?;
        }
        last = Some(Segment { file, size: at });
    }
    if reached < durable {
        return Err(lost(disk, gaps, reached));
    }
    // A killed process may have written its last commit without syncing it.
    if let Some(segment) = &last {
        segment.file.sync()?;
        disk.sync_folder(LOG)?;
    }
    Ok(last)
}

pub(super) fn lost(disk: &Disk, gaps: &Gaps, reached: Generation) -> Error {
    let what = format!("it is missing, with the commits after generation {reached}");
    Error::damaged(disk.path(&segment_name(gaps.after(reached))), what)
}

/// The commit at `at` and its bytes, or `None` if no whole frame stands there.
pub(crate) fn read_frame(
    file: &File,
    framing: Framing,
    at: u64,
    size: u64,
    expected: Generation,
) -> Result<Option<(Commit, Vec<u8>)>> {
    let body_at = at + HEADER_BYTES as u64;
    if body_at > size {
        return Ok(None);
    }
    let header = framing.header(&file.read_at(at, HEADER_BYTES)?);
    let Some(header) = header.filter(|header| header.body_length <= size - body_at) else {
        return Ok(None);
    };
    let frame = file.read_at(at, HEADER_BYTES + header.body_length as usize)?;
    let body = &frame[HEADER_BYTES..];
    if crc32fast::hash(body) != header.body_crc {
        return Ok(None);
    }
    let commit = Commit::decode(body).filter(|_| header.generation == expected);
    let commit = commit
        .ok_or_else(|| file.damaged(format!("byte {at} does not hold generation {expected}")))?;
    Ok(Some((commit, frame)))
}

/// Even a header alone shows that the frame before it had been synced.
fn has_later_frame(file: &File, framing: Framing, from: u64, size: u64) -> Result<bool> {
    for start in (from..size).step_by(SEARCH_BLOCK as usize) {
        let length = (size - start).min(SEARCH_BLOCK + HEADER_BYTES as u64);
        let block = file.read_at(start, length as usize)?;
        let is_header = |bytes: &[u8]| bytes.starts_with(MAGIC) && framing.header(bytes).is_some();
        if block.windows(HEADER_BYTES).any(is_header) {
            return Ok(true);
        }
    }
    Ok(false)
}
