//! A chunk's filter: the sorted 32-bit hashes of its subjects.
//!
//! Most new statements have a subject that most chunks lack, and the filter says so in a fortieth
//! of the bytes of the term table. Unlike a Bloom filter, it can be read page by page in one pass.

use quadmill_upi::Upi;

use super::Files;
use super::numbers::{NumberFile, column};
use crate::Result;
use crate::disk::Draft;
use crate::folder::FILTERS;
use crate::row::subject_hash;
use crate::table::{Caching, TableSchema};

/// A chunk with no more terms than this has no filter, since its term table is as quick to search.
pub(crate) const UNFILTERED_TERMS: u32 = if cfg!(test) { 8 } else { 2048 };

pub(super) static COLUMNS: TableSchema = &[column("hash")];

#[derive(Clone)]
pub(crate) struct SubjectFilter(pub NumberFile<1>);

impl SubjectFilter {
    pub fn write(files: &Files, mut hashes: Vec<u32>, drafts: &mut Vec<Draft>) -> Result<Self> {
        hashes.sort_unstable();
        hashes.dedup();
        let rows = hashes.into_iter().map(|hash| Ok([hash.into()]));
        NumberFile::write(files, (FILTERS, COLUMNS), rows, drafts).map(Self)
    }

    pub fn may_hold(&self, subject: Upi) -> Result<bool> {
        Ok(self.0.reader(Caching::Keep).find(subject_hash(subject).into())?.is_some())
    }

    /// The indexes of the subjects that the chunk may have, in no set order.
    pub fn candidates(&self, probes: &Probes) -> Result<Vec<u32>> {
        let mut reader = self.0.reader(Caching::Keep);
        probes.passing(|hash| Ok(reader.find(hash.into())?.is_some()))
    }
}

/// Many subjects in the order of their hashes, so that one pass tests them all.
pub(crate) struct Probes(Vec<u64>);

impl Probes {
    pub fn of(subjects: impl Iterator<Item = Upi>) -> Self {
        let probe = |(subject, index)| u64::from(subject_hash(subject)) << 32 | index;
        let mut probes = Vec::from_iter(subjects.zip(0_u64..).map(probe));
        probes.sort_unstable();
        Self(probes)
    }

    /// The indexes of the subjects whose hash `holds` accepts. It gets the hashes in rising order.
    #[inline]
    pub fn passing(&self, mut holds: impl FnMut(u32) -> Result<bool>) -> Result<Vec<u32>> {
        let mut passed = Vec::new();
        for probe in &self.0 {
            if holds((probe >> 32) as u32)? {
                passed.push(*probe as u32);
            }
        }
        Ok(passed)
    }
}
