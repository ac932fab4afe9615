//! A common interface to a chunk on disk and a sorted run of the tail.

use std::ops::Range;
use std::sync::Arc;

use quadmill_upi::Upi;

use super::dead::Marks;
use crate::chunk::{Chunk, Cut, TermReader};
use crate::row::{G, Row, gallop};
use crate::sorted::SortedRun;
use crate::table::Caching;
use crate::{Flavour, Result, StatementId};

#[derive(Clone)]
pub(crate) struct Run {
    pub first_id: u64,
    pub(super) data: RunData,
    /// Dead rows beyond those of the chunk's own bitmaps.
    pub(super) marks: Vec<Arc<Marks>>,
    /// Whether each row that is not dead is a statement which no other resolved run has.
    pub is_resolved: bool,
}

#[derive(Clone)]
pub(super) enum RunData {
    Chunk(Arc<Chunk>),
    Memory(Arc<SortedRun>),
}

impl From<Arc<Chunk>> for Run {
    fn from(chunk: Arc<Chunk>) -> Self {
        let (first_id, is_resolved) = (chunk.meta.first_id, chunk.meta.resolved);
        Self { first_id, data: RunData::Chunk(chunk), marks: Vec::new(), is_resolved }
    }
}

impl Run {
    pub fn in_memory(first_id: u64, run: Arc<SortedRun>) -> Self {
        Self { first_id, data: RunData::Memory(run), marks: Vec::new(), is_resolved: false }
    }

    /// All rows that the chunk's files hold, as if it had never been resolved.
    pub fn with_dead_rows(chunk: &Chunk) -> Self {
        let mut chunk = chunk.clone();
        chunk.set_deletions(None, 0);
        chunk.meta.resolved = false;
        Arc::new(chunk).into()
    }

    #[inline]
    pub fn chunk(&self) -> Option<&Arc<Chunk>> {
        match &self.data {
            RunData::Chunk(chunk) => Some(chunk),
            RunData::Memory(_) => None,
        }
    }

    pub fn cut(&self) -> Option<&Cut> {
        self.chunk()?.cut.as_ref()
    }

    /// The id of the statement that a visible row gives. In the past that may be another than its
    /// own, which is `id`.
    pub fn statement_id(&self, id: StatementId) -> Result<StatementId> {
        let shown = self.cut().map(|cut| cut.reader().shown_id(id.0)).transpose()?;
        Ok(shown.flatten().map_or(id, StatementId))
    }

    #[inline]
    pub fn id_of(&self, row: Row) -> StatementId {
        StatementId(self.first_id + u64::from(row.id()))
    }

    pub fn serves(&self, flavour: Flavour) -> bool {
        self.chunk().is_none_or(|chunk| chunk.meta.serves(flavour))
    }

    pub fn has_ids(&self, flavour: Flavour) -> bool {
        self.chunk().is_none_or(|chunk| chunk.meta.has_ids(flavour))
    }

    /// The number of rows, dead ones included.
    #[inline]
    pub fn len(&self) -> u64 {
        match &self.data {
            RunData::Chunk(chunk) => chunk.meta.rows,
            RunData::Memory(run) => run.rows(Flavour::Spogi).len() as u64,
        }
    }

    /// The number of rows that are not dead.
    pub fn live_rows(&self) -> u64 {
        let marked: u64 = self.marks.iter().map(|marks| marks.count()).sum();
        self.len() - marked - self.chunk().map_or(0, |chunk| chunk.meta.dead)
    }

    pub fn term_count(&self) -> u32 {
        match &self.data {
            RunData::Chunk(chunk) => chunk.terms.len(),
            RunData::Memory(run) => run.upis().len() as u32,
        }
    }

    pub fn is_single_graph(&self) -> bool {
        match &self.data {
            RunData::Chunk(chunk) => chunk.meta.single_graph,
            RunData::Memory(run) => run.is_single_graph(),
        }
    }

    pub fn has_deletes(&self) -> bool {
        match &self.data {
            RunData::Chunk(chunk) => chunk.meta.deletes > 0,
            RunData::Memory(run) => run.deletes() > 0,
        }
    }

    /// Whether no statement has more than one row.
    #[inline]
    pub fn is_distinct(&self) -> bool {
        match &self.data {
            RunData::Chunk(chunk) => chunk.meta.distinct,
            RunData::Memory(run) => run.is_distinct(),
        }
    }

    /// The ordinal of the first row's graph.
    pub fn first_graph(&self) -> Result<Option<u32>> {
        Ok(match &self.data {
            RunData::Chunk(chunk) => chunk.rows(Flavour::Spogi)?.first_key()?.map(|key| key as u32),
            RunData::Memory(run) => run.rows(Flavour::Spogi).get(0).map(|row| row.terms[G]),
        })
    }

    pub fn terms(&self, caching: Caching) -> RunTerms {
        match &self.data {
            RunData::Chunk(chunk) => RunTerms::Chunk(chunk.terms.reader(caching)),
            RunData::Memory(run) => RunTerms::Memory(run.clone(), usize::MAX),
        }
    }

    /// Sorts rows that are in memory into this flavour, as their first reader would.
    pub fn sort(&self, flavour: Flavour) {
        if let RunData::Memory(run) = &self.data {
            run.rows(flavour);
        }
    }

    /// How many rows of `flavour` have a key that is `before`.
    pub fn rank(&self, flavour: Flavour, before: impl Fn(u128) -> bool) -> Result<u64> {
        match &self.data {
            RunData::Chunk(chunk) => chunk.rows(flavour)?.rank(before),
            RunData::Memory(run) => {
                Ok(run.rows(flavour).partition_point(|row| before(flavour.key(row))) as u64)
            }
        }
    }

    /// The rows at these positions of `spogi`.
    pub fn rows_at(&self, positions: Range<u64>, caching: Caching) -> Result<Vec<Row>> {
        let (start, end) = (positions.start as usize, positions.end as usize);
        let chunk = match &self.data {
            RunData::Memory(run) => return Ok(run.rows(Flavour::Spogi).slice(start..end)),
            RunData::Chunk(chunk) => chunk,
        };
        let mut rows = Vec::with_capacity(end - start);
        while start + rows.len() < end {
            let next = start + rows.len();
            let page = chunk.rows(Flavour::Spogi)?.page(next as u64, caching)?;
            let rest = &page.values[next - page.rows.start as usize..];
            rows.extend_from_slice(&rest[..rest.len().min(end - next)]);
        }
        Ok(rows)
    }

    /// The row with this id, which may be dead.
    pub fn row_with_id(&self, id: u32) -> Result<Option<Row>> {
        let chunk = match &self.data {
            RunData::Chunk(chunk) => chunk,
            RunData::Memory(run) => {
                let rows = run.rows(Flavour::Ispog);
                let first = rows.get(rows.partition_point(|row| row.id() < id));
                return Ok(first.filter(|row| row.id() == id));
            }
        };
        let has_id = |rows: &[Row]| rows.iter().copied().find(|row| row.id() == id);
        if let Ok(file) = chunk.rows(Flavour::Ispog) {
            let Some(start) = file.last_page_before(u128::from(id) + 1)? else { return Ok(None) };
            return Ok(has_id(&file.page(start, Caching::Keep)?.values));
        }
        let mut pages = chunk.rows(Flavour::Spogi)?.pages();
        pages.find_map(|page| page.map(|page| has_id(&page.values)).transpose()).transpose()
    }
}

/// Reads the terms of a run by ordinal. Searches are quickest when their terms rise.
pub(crate) enum RunTerms {
    Chunk(TermReader),
    /// With the place where the last search ended.
    Memory(Arc<SortedRun>, usize),
}

impl RunTerms {
    /// The ordinal of a term as a range of one, or the empty range where it would stand.
    #[inline]
    pub fn find(&mut self, upi: Upi) -> Result<Range<u32>> {
        let found = match self {
            Self::Chunk(reader) => reader.search(upi)?,
            Self::Memory(run, last) => {
                let (upis, before) = (run.upis(), |other: &Upi| *other < upi);
                *last = match last.checked_sub(1).and_then(|at| upis.get(at)).is_some_and(before) {
                    true => *last + gallop(&upis[*last..], before),
                    false => upis.partition_point(before),
                };
                if upis.get(*last) == Some(&upi) { Ok(*last) } else { Err(*last) }
            }
        };
        let (Ok(at) | Err(at)) = found;
        Ok(at as u32..at as u32 + u32::from(found.is_ok()))
    }

    #[inline]
    pub fn upi(&mut self, ordinal: u32) -> Result<Upi> {
        match self {
            Self::Chunk(reader) => reader.upi(ordinal),
            Self::Memory(run, _) => Ok(run.upis()[ordinal as usize]),
        }
    }

    #[inline]
    pub fn term(&mut self, ordinal: u32) -> Result<(Upi, &str)> {
        let upi = self.upi(ordinal)?;
        let text = match self {
            _ if !upi.has_text() => "",
            Self::Chunk(reader) => reader.text(ordinal)?,
            Self::Memory(run, _) => run.text(ordinal as usize),
        };
        Ok((upi, text))
    }
}
