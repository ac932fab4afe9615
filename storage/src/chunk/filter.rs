//! A chunk's filter: the sorted 32-bit hashes of its subjects.
//!
//! Most new statements have a subject that most chunks lack, and the filter says so in a fortieth
//! of the bytes of the term table. Unlike a Bloom filter, it can be read page by page in one pass.

use quadmill_upi::Upi;

use super::numbers::{NumberFile, column};
use super::{Files, Probes};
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
    pub fn candidates(&self, probes: &Probes, caching: Caching) -> Result<Vec<u32>> {
        let mut reader = self.0.reader(caching);
        let rows = self.0.meta.table.rows;
        let Some(mut sieve) = probes.sieve_for(rows) else {
            return probes.passing(|hash| Ok(reader.find(hash.into())?.is_some()));
        };
        let mut rank = 0;
        while rank < rows {
            let page = reader.rest_of_page(rank)?;
            sieve.sift(page.iter().map(|[hash]| *hash as u32));
            rank += page.len() as u64;
        }
        Ok(sieve.passed)
    }
}
