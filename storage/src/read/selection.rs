//! Statements chosen by term, by several terms or by range, and the ways to read them.

use std::ops::RangeInclusive;
use std::sync::Arc;

use quadmill_upi::Upi;

use super::columns::{ColumnScan, Order};
use super::pattern::{Allowed, Filter};
use super::scan::{Detail, Scan};
use super::statistics::RowRanges;
use super::{Cursor, Part, PartRef, Place, Run, Snapshot, Statements};
use crate::{Batch, Flavour, Result};

/// Costs nothing until it is read.
#[derive(Clone)]
pub struct Selection {
    snapshot: Snapshot,
    filter: Filter,
}

impl Selection {
    pub(super) fn filtered(snapshot: Snapshot, filter: Filter) -> Self {
        Self { snapshot, filter }
    }

    /// Keeps the statements whose term at `place` lies in one of the ranges.
    pub fn within(self, place: Place, ranges: Vec<RangeInclusive<Upi>>) -> Self {
        self.narrowed(place, Allowed::within(ranges))
    }

    /// Keeps the statements that have one of the terms at `place`.
    pub fn among(self, place: Place, terms: &[Upi]) -> Self {
        self.narrowed(place, Allowed::among(terms.to_vec()))
    }

    fn narrowed(mut self, place: Place, allowed: Allowed) -> Self {
        let slot = &mut self.filter.0[place as usize];
        *slot = std::mem::replace(slot, Allowed::Any).and(allowed);
        self
    }

    fn flavour(&self) -> Flavour {
        let state = &self.snapshot.state;
        let served = |flavour: &Flavour| {
            state.parts().all(|part| match part {
                Part::Chunk(chunk) => chunk.meta.serves(*flavour),
                Part::Tail(_) => true,
            })
        };
        self.filter.best_flavour(state.manifest.flavours.iter().filter(served).collect())
    }

    /// Statements come sorted by the UPIs at these places, unless they are read unsorted.
    pub fn order(&self) -> [Place; 4] {
        self.flavour().places().map(|place| Place::ALL[place])
    }

    /// The runs, or as much of them as can hold a match.
    fn runs(&self) -> Result<Arc<[Run]>> {
        let state = &self.snapshot.state;
        let Allowed::One(subject) = self.filter.0[Place::Subject as usize] else {
            return state.runs();
        };
        let about = |part: PartRef<'_>| match part {
            Part::Chunk(chunk) => Ok(Some(chunk.clone().into())),
            Part::Tail(tail) => {
                let first_id = tail.first_id;
                Ok(tail.sorted_about(subject)?.map(|run| Run::in_memory(first_id, run)))
            }
        };
        state.parts().filter_map(|part| about(part).transpose()).collect()
    }

    /// For every read that an answer can depend on. Estimates and samples only steer a plan.
    fn note_read(&self) {
        self.snapshot.state.read_set().inspect(|read_set| read_set.add(&self.filter));
    }

    pub(crate) fn cursor(&self) -> Result<Cursor> {
        self.note_read();
        Cursor::filtered(self.runs()?, self.flavour(), &self.filter)
    }

    fn row_ranges(&self) -> Result<RowRanges> {
        RowRanges::of(&self.runs()?, self.flavour(), &self.filter)
    }

    /// About how many rows a scan gives. Unresolved rows, and places that the flavour does not
    /// lead with, make it more than the count. 0 is exact.
    pub fn estimate(&self) -> Result<u64> {
        Ok(self.row_ranges()?.rows())
    }

    /// At most `most` of those rows, evenly spread. They serve statistics: some may be deleted.
    pub fn sample(&self, most: usize) -> Result<Vec<[Upi; 4]>> {
        self.row_ranges()?.sample(most)
    }

    pub fn count(&self) -> Result<u64> {
        match self.known_count()? {
            Some(count) => Ok(count),
            None => self.unsorted_columns([false; 4])?.map(|batch| Ok(batch?.rows as u64)).sum(),
        }
    }

    /// The count, if page directories and deletion bitmaps give it without a scan.
    pub fn known_count(&self) -> Result<Option<u64>> {
        let mut ranges = self.row_ranges()?;
        if ranges.lacks_only_resolving()
            && let Some(snapshot) = self.resolvable()
            && let Some(runs) = snapshot.resolved_for(self.flavour(), ranges.rows())?
        {
            ranges = RowRanges::of(&runs, self.flavour(), &self.filter)?;
        }
        Ok(ranges.exact_count().inspect(|_| self.note_read()))
    }

    /// The snapshot, unless the selection reads only a part of its runs.
    fn resolvable(&self) -> Option<&Snapshot> {
        let has_subject = matches!(self.filter.0[Place::Subject as usize], Allowed::One(_));
        (!has_subject).then_some(&self.snapshot)
    }

    /// The statements with their texts and ids.
    pub fn statements(
        &self,
        limit: Option<u64>,
    ) -> Result<impl Iterator<Item = Result<Statements>> + Send + use<>> {
        Ok(Scan::new(&self.snapshot.files, self.cursor()?, limit, Detail::ALL))
    }

    /// Rows that delete the statements.
    pub fn deletes(&self) -> Result<impl Iterator<Item = Result<Batch>> + Send + use<>> {
        // A prefix that is registered before the commit encodes a transaction's own adds again, by
        // their texts. The deletes of those must follow. Other deletes need no text.
        let texts = self.snapshot.committed_below() < self.snapshot.next_id();
        let scan =
            Scan::new(&self.snapshot.files, self.cursor()?, None, Detail { texts, ids: false });
        Ok(scan.map(|found| Ok(found?.batch.into_deletes())))
    }

    /// The UPIs at the `wanted` places. No text is read.
    pub fn columns(&self, wanted: [bool; 4]) -> Result<ColumnScan> {
        Ok(ColumnScan::new(self.cursor()?, wanted, Order::Sorted, self.snapshot.files.memory))
    }

    /// The same in no set order, which is quicker once a store has several runs.
    pub fn unsorted_columns(&self, wanted: [bool; 4]) -> Result<ColumnScan> {
        let cursor = self.cursor()?;
        let snapshot = self.resolvable().filter(|_| !cursor.is_disjoint()).cloned();
        Ok(ColumnScan::new(
            cursor,
            wanted,
            Order::Any { snapshot, merged: 0 },
            self.snapshot.files.memory,
        ))
    }
}
