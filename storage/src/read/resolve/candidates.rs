//! Finds which rows of a new run an older one may have, while reading little of either.

use std::cell::OnceCell;

use quadmill_upi::Upi;

use super::{Resolver, Translator};
use crate::Result;
use crate::chunk::{Probes, RowHashSet};
use crate::read::Run;
use crate::row::{Row, S};
use crate::table::Caching;

/// How many rows are tried, to choose between the ways of comparing two runs.
const SAMPLE: usize = if cfg!(test) { 1 } else { 16 };

/// Fewer statements than this are always looked up one by one.
const FEW_LOOKUPS: usize = if cfg!(test) { 4 } else { 4096 };

/// Looking up one statement costs about as much as hashing this many.
const HASHED_PER_LOOKUP: u64 = 512;

/// Some neighbouring rows of the new run, in `spogi`.
pub(super) struct Window<'a> {
    resolver: &'a Resolver<'a>,
    run: &'a Run,
    start: u64,
    pub rows: Vec<Row>,
    /// The distinct subjects, and the index of the first row of each, and that of the end.
    subjects: Vec<Upi>,
    starts: Vec<u32>,
    probes: OnceCell<Probes>,
    filter_caching: Caching,
    hashes: OnceCell<Result<Option<RowHashSet>>>,
}

impl<'a> Window<'a> {
    pub fn read(resolver: &'a Resolver<'a>, run: &'a Run, start: u64, end: u64) -> Result<Self> {
        let rows = run.rows_at(start..end, resolver.caching)?;
        let (mut terms, mut subjects, mut starts) =
            (run.terms(resolver.caching), Vec::new(), vec![0]);
        for of_subject in rows.chunk_by(|a, b| a.terms[S] == b.terms[S]) {
            subjects.push(terms.upi(of_subject[0].terms[S])?);
            starts.push(starts[starts.len() - 1] + of_subject.len() as u32);
        }
        let (probes, hashes) = Default::default();
        // Every job reads all filters, so once they are many they would only churn the cache.
        let filters = resolver.runs.iter().filter_map(|run| run.chunk()?.filter());
        let bytes = filters.map(|filter| 8 * filter.0.meta.table.rows).sum::<u64>();
        let are_few = bytes <= resolver.files.memory.cache() as u64 / 4;
        let filter_caching = if are_few { Caching::Keep } else { resolver.caching };
        Ok(Self { resolver, run, start, rows, subjects, starts, probes, filter_caching, hashes })
    }

    /// The rising indexes of the first rows of the statements that `other` may have.
    pub fn candidates(&self, other: &Run, translator: &mut Translator<'_>) -> Result<Vec<usize>> {
        let is_first = |at: &usize| *at == 0 || self.rows[at - 1].terms != self.rows[*at].terms;
        let rows_of =
            |subject: u32| self.starts[subject as usize]..self.starts[subject as usize + 1];
        let filtered = self.filtered_subjects(other)?;
        let lookups = filtered.iter().flatten().map(|subject| rows_of(*subject).len()).sum();
        if self.is_worth_hashing(lookups, other)
            && !self.are_mostly_in(other, translator)?
            && let Some(is_shared) = self.shared_by_hash(other)?
        {
            return Ok(Vec::from_iter(
                (0..is_shared.len()).filter(|at| is_shared[*at] && is_first(at)),
            ));
        }
        let rows = self.shared_subjects(filtered, other)?.into_iter().flat_map(rows_of);
        Ok(rows.map(|at| at as usize).filter(is_first).collect())
    }

    /// A reader leaves no scratch files behind.
    fn is_worth_hashing(&self, lookups: usize, other: &Run) -> bool {
        self.resolver.caching == Caching::Bypass
            && lookups >= FEW_LOOKUPS
            && lookups as u64 * HASHED_PER_LOOKUP >= other.len()
    }

    /// The indexes of the subjects that pass the filter of `other`, if it has one.
    fn filtered_subjects(&self, other: &Run) -> Result<Option<Vec<u32>>> {
        let probes = || self.probes.get_or_init(|| Probes::of(self.subjects.iter().copied()));
        let filter = other.chunk().and_then(|chunk| chunk.filter());
        filter.map(|filter| filter.candidates(probes(), self.filter_caching)).transpose()
    }

    /// Hashes rule nothing out of a repeated load, or of deletes.
    fn are_mostly_in(&self, other: &Run, translator: &mut Translator<'_>) -> Result<bool> {
        let sample = (0..self.rows.len()).step_by(self.rows.len().div_ceil(SAMPLE).max(1));
        let (sample, mut found) = (Vec::from_iter(sample), 0);
        translator.find(&self.rows, &sample, other, |_, _, _| {
            found += 1;
            Ok(())
        })?;
        Ok(2 * found > sample.len())
    }

    fn shared_by_hash(&self, other: &Run) -> Result<Option<Vec<bool>>> {
        let Resolver { files, cancel, .. } = self.resolver;
        let (Some(ours), Some(theirs)) = (self.run.chunk(), other.chunk()) else { return Ok(None) };
        let own_rows = self.start..self.start + self.rows.len() as u64;
        let own =
            || ours.row_hashes(files, cancel)?.map(|all| RowHashSet::of(all, own_rows)).transpose();
        let Some(own) = self.hashes.get_or_init(own).as_ref().map_err(Clone::clone)? else {
            return Ok(None);
        };
        theirs
            .row_hashes(files, cancel)?
            .map(|theirs| own.shared_with(theirs, other.len()))
            .transpose()
    }

    /// The indexes, rising, of the subjects that are terms of `other`.
    fn shared_subjects(&self, filtered: Option<Vec<u32>>, other: &Run) -> Result<Vec<u32>> {
        let mut candidates =
            filtered.unwrap_or_else(|| Vec::from_iter(0..self.subjects.len() as u32));
        candidates.sort_unstable();
        let (mut terms, mut shared) = (other.terms(self.resolver.caching), Vec::new());
        for at in candidates {
            if !terms.find(self.subjects[at as usize])?.is_empty() {
                shared.push(at);
            }
        }
        Ok(shared)
    }
}
