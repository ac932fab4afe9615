//! Reads the log without changing it, for a verification or a backup.

use super::frame::Framing;
use super::recovery::{lost, read_frame};
use super::{segment_name, segments, stored_mark};
use crate::commit::Commit;
use crate::disk::{Disk, File};
use crate::gaps::Gaps;
use crate::manifest::Manifest;
use crate::{Error, Generation, Result};

/// The segments that no manifest covers, open, each with the size that it had then.
pub(crate) struct Segments {
    disk: Disk,
    framing: Framing,
    files: Vec<(Generation, File, u64)>,
    covered: Generation,
    gaps: Gaps,
    /// The log must reach this far.
    committed: Generation,
    /// Whether what follows `committed` is left out.
    ends_there: bool,
}

impl Segments {
    /// `last` is the generation of an open store. The log of a closed one must be whole to its end.
    pub fn open(disk: &Disk, manifest: &Manifest, last: Option<Generation>) -> Result<Self> {
        let (gaps, covered) = (manifest.covered.gaps.clone(), manifest.generation());
        let open = |first| {
            let file = disk.open(&segment_name(first))?;
            let size = file.size()?;
            Ok((first, file, size))
        };
        let firsts = segments(disk)?.into_iter().filter(|first| *first > covered);
        Ok(Self {
            disk: disk.clone(),
            framing: Framing::new(manifest.key),
            files: firsts.map(open).collect::<Result<_>>()?,
            covered,
            gaps,
            committed: last.map_or_else(|| stored_mark(disk), Ok)?,
            ends_there: last.is_some(),
        })
    }

    pub fn count(&self) -> usize {
        self.files.len()
    }

    /// Calls `take` with each commit, the name of its segment and its frame.
    pub fn read<E: From<Error>>(
        &self,
        mut take: impl FnMut(&str, &Commit, &[u8]) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut reached = self.covered;
        let is_done = |reached| self.ends_there && reached >= self.committed;
        for (number, (first, file, size)) in self.files.iter().enumerate() {
            if is_done(reached) {
                break;
            }
            if *first != self.gaps.after(reached) {
                return Err(lost(&self.disk, &self.gaps, reached).into());
            }
            let (name, mut at) = (segment_name(*first), 0);
            while at < *size && !is_done(reached) {
                let bad = || format!("bad commit at byte {at}, after generation {reached}");
                let found = read_frame(file, self.framing, at, *size, self.gaps.after(reached))?;
                let (commit, frame) = found.ok_or_else(|| file.damaged(bad()))?;
                take(&name, &commit, &frame)?;
                (reached, at) = (self.gaps.after(reached), at + frame.len() as u64);
            }
            if number + 1 == self.files.len() && reached < self.committed {
                let committed = self.committed;
                let what =
                    format!("it ends at generation {reached}, but {committed} was committed");
                return Err(file.damaged(what).into());
            }
        }
        match reached < self.committed {
            true => Err(lost(&self.disk, &self.gaps, reached).into()),
            false => Ok(()),
        }
    }
}
