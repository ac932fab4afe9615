//! A common interface to a chunk on disk and a sorted run of the tail.

use std::ops::Range;
use std::sync::Arc;

use quadmill_upi::Upi;

use super::keys::KeyRanges;
use super::rows::RowReader;
use crate::chunk::{Chunk, TermReader};
use crate::row::{G, Row};
use crate::sorted::SortedRun;
use crate::table::Caching;
use crate::{Flavour, Result, StatementId};

#[derive(Clone)]
pub(crate) enum Run {
    Chunk(Arc<Chunk>),
    Memory { first_id: u64, run: Arc<SortedRun> },
}

impl Run {
    #[inline]
    pub fn first_id(&self) -> u64 {
        match self {
            Self::Chunk(chunk) => chunk.meta.first_id,
            Self::Memory { first_id, .. } => *first_id,
        }
    }

    #[inline]
    pub fn id_of(&self, row: Row) -> StatementId {
        StatementId(self.first_id() + u64::from(row.id()))
    }

    pub fn serves(&self, flavour: Flavour) -> bool {
        match self {
            Self::Chunk(chunk) => chunk.meta.serves(flavour),
            Self::Memory { .. } => true,
        }
    }

    pub fn term_count(&self) -> u32 {
        match self {
            Self::Chunk(chunk) => chunk.terms.len(),
            Self::Memory { run, .. } => run.upis().len() as u32,
        }
    }

    pub fn is_single_graph(&self) -> bool {
        match self {
            Self::Chunk(chunk) => chunk.meta.single_graph,
            Self::Memory { run, .. } => run.is_single_graph(),
        }
    }

    pub fn has_deletes(&self) -> bool {
        match self {
            Self::Chunk(chunk) => chunk.meta.deletes > 0,
            Self::Memory { run, .. } => run.deletes() > 0,
        }
    }

    /// The ordinal of the first row's graph.
    pub fn first_graph(&self) -> Result<Option<u32>> {
        Ok(match self {
            Self::Chunk(chunk) => chunk.rows(Flavour::Spogi)?.first_key()?.map(|key| key as u32),
            Self::Memory { run, .. } => run.rows(Flavour::Spogi).get(0).map(|row| row.terms[G]),
        })
    }

    pub fn terms(&self, caching: Caching) -> RunTerms {
        match self {
            Self::Chunk(chunk) => RunTerms::Chunk(chunk.terms.reader(caching)),
            Self::Memory { run, .. } => RunTerms::Memory(run.clone()),
        }
    }

    /// How many rows of `flavour` have a key that is `before`.
    pub fn rank(&self, flavour: Flavour, before: impl Fn(u128) -> bool) -> Result<u64> {
        match self {
            Self::Chunk(chunk) => chunk.rows(flavour)?.rank(before),
            Self::Memory { run, .. } => {
                Ok(run.rows(flavour).partition_point(|row| before(flavour.key(row))) as u64)
            }
        }
    }

    /// The row of `flavour` that has this rank.
    pub fn row(&self, flavour: Flavour, rank: u64) -> Result<Row> {
        match self {
            Self::Chunk(chunk) => {
                let page = chunk.rows(flavour)?.page(rank, Caching::Keep)?;
                Ok(page.values[(rank - page.rows.start) as usize])
            }
            Self::Memory { run, .. } => {
                Ok(run.rows(flavour).get(rank as usize).unwrap_or_default())
            }
        }
    }

    pub fn row_with_id(&self, id: u32) -> Result<Option<Row>> {
        if self.serves(Flavour::Ispog) {
            let last = self.rank(Flavour::Ispog, |key| key <= id.into())?.checked_sub(1);
            let row = last.map(|rank| self.row(Flavour::Ispog, rank)).transpose()?;
            return Ok(row.filter(|row| row.id() == id));
        }
        let mut rows = RowReader::new(self.clone(), KeyRanges::all(Flavour::Spogi));
        while let Some(row) = rows.next()? {
            if row.id() == id {
                return Ok(Some(row));
            }
        }
        Ok(None)
    }
}

/// Reads the terms of a run by ordinal.
pub(crate) enum RunTerms {
    Chunk(TermReader),
    Memory(Arc<SortedRun>),
}

impl RunTerms {
    /// The ordinal of a term as a range of one, or the empty range where it would stand.
    #[inline]
    pub fn find(&mut self, upi: Upi) -> Result<Range<u32>> {
        let found = match self {
            Self::Chunk(reader) => reader.search(upi)?,
            Self::Memory(run) => run.upis().binary_search(&upi),
        };
        let (Ok(at) | Err(at)) = found;
        Ok(at as u32..at as u32 + u32::from(found.is_ok()))
    }

    #[inline]
    pub fn upi(&mut self, ordinal: u32) -> Result<Upi> {
        match self {
            Self::Chunk(reader) => reader.upi(ordinal),
            Self::Memory(run) => Ok(run.upis()[ordinal as usize]),
        }
    }

    #[inline]
    pub fn term(&mut self, ordinal: u32) -> Result<(Upi, &str)> {
        let upi = self.upi(ordinal)?;
        let text = match self {
            _ if !upi.has_text() => "",
            Self::Chunk(reader) => reader.text(ordinal)?,
            Self::Memory(run) => run.text(ordinal as usize),
        };
        Ok((upi, text))
    }
}
