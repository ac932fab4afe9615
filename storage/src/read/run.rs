//! One face for a chunk on disk and for a sorted run of the tail.

use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use quadmill_upi::Upi;

use crate::chunk::{Chunk, PAGE_ROWS, RowFile, TermReader};
use crate::row::Row;
use crate::sorted::SortedRun;
use crate::table::{Caching, Page};
use crate::{Flavour, Result};

/// A scan that has read this many pages of a file stops putting them in the cache.
const CACHED_PAGES: u32 = 256;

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

    pub fn ordinal(&self, upi: Upi) -> Result<Option<u32>> {
        match self {
            Self::Chunk(chunk) => chunk.terms.ordinal(upi),
            Self::Memory { run, .. } => Ok(run.upis().binary_search(&upi).ok().map(|at| at as u32)),
        }
    }

    pub fn terms(&self, caching: Caching) -> Terms {
        match self {
            Self::Chunk(chunk) => Terms::Chunk(chunk.terms.reader(caching)),
            Self::Memory { run, .. } => Terms::Memory(run.clone()),
        }
    }

    /// The rows that share the leading `bound` ordinals of `flavour`, and perhaps others.
    pub fn rows(&self, flavour: Flavour, bound: [Option<u32>; 4]) -> Result<Rows> {
        let stored = match self {
            Self::Chunk(chunk) => chunk.rows(flavour)?.flavour,
            Self::Memory { run, .. } => flavour.stored_as(run.is_single_graph()),
        };
        let leading = stored.places().into_iter().map_while(|place| bound[place]);
        let (mut least, mut free) = (0, u128::MAX);
        for (ordinal, shift) in leading.zip([96, 64, 32, 0]) {
            least |= u128::from(ordinal) << shift;
            free = (1 << shift) - 1;
        }
        self.rows_between(stored, least..=least | free)
    }

    pub fn row_with_id(&self, id: u32) -> Result<Option<Row>> {
        let mut rows = match self.serves(Flavour::Ispog) {
            true => self.rows_between(Flavour::Ispog, id.into()..=id.into())?,
            false => self.rows(Flavour::Spogi, [None; 4])?,
        };
        while let Some(row) = rows.next()? {
            if row.id() == id {
                return Ok(Some(row));
            }
        }
        Ok(None)
    }

    fn rows_between(&self, flavour: Flavour, keys: RangeInclusive<u128>) -> Result<Rows> {
        let source = match self {
            Self::Chunk(chunk) => {
                let file = chunk.rows(flavour)?.clone();
                Source::File { next: file.seek(*keys.start())?, file, keys, pages_read: 0 }
            }
            Self::Memory { run, .. } => {
                let rows = run.rows(flavour);
                let start = rows.partition_point(|row| flavour.key(row) < *keys.start());
                let end = rows.partition_point(|row| flavour.key(row) <= *keys.end());
                Source::Memory(run.clone(), flavour, start..end)
            }
        };
        Ok(Rows { source, page: None, unread: 0..0 })
    }
}

/// Reads the terms of a run by ordinal.
pub(crate) enum Terms {
    Chunk(TermReader),
    Memory(Arc<SortedRun>),
}

impl Terms {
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

/// Streams a range of rows of one run.
pub(crate) struct Rows {
    source: Source,
    page: Option<Arc<Page<Vec<Row>>>>,
    unread: Range<usize>,
}

enum Source {
    File { file: RowFile, keys: RangeInclusive<u128>, next: u64, pages_read: u32 },
    Memory(Arc<SortedRun>, Flavour, Range<usize>),
}

impl Rows {
    #[inline]
    pub fn next(&mut self) -> Result<Option<Row>> {
        loop {
            if let (Some(at), Some(page)) = (self.unread.next(), &self.page) {
                return Ok(Some(page.values[at]));
            }
            if !self.turn_page()? {
                return Ok(None);
            }
        }
    }

    fn turn_page(&mut self) -> Result<bool> {
        match &mut self.source {
            Source::File { file, next, .. } if *next >= file.len() => return Ok(false),
            Source::Memory(_, _, left) if left.start == left.end => return Ok(false),
            Source::File { file, keys, next, pages_read } => {
                *pages_read = pages_read.saturating_add(1);
                let long = *pages_read > CACHED_PAGES;
                let page = file.page(*next, if long { Caching::Bypass } else { Caching::Keep })?;
                let (rows, flavour) = (&page.values, file.flavour);
                let start = rows.partition_point(|row| flavour.key(row) < *keys.start());
                let end = rows.partition_point(|row| flavour.key(row) <= *keys.end());
                *next = if end < rows.len() { u64::MAX } else { page.rows.end };
                (self.unread, self.page) = (start..end, Some(page));
            }
            Source::Memory(run, flavour, left) => {
                let end = left.end.min(left.start + PAGE_ROWS);
                let values = run.rows(*flavour).slice(left.start..end);
                let rows = left.start as u64..end as u64;
                left.start = end;
                self.unread = 0..values.len();
                self.page = Some(Arc::new(Page { rows, values }));
            }
        }
        Ok(true)
    }
}
