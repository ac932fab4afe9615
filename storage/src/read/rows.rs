//! Streams the rows of one run whose keys are allowed. It skips the pages between them, and the
//! rows that are dead.

use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use super::dead::DeadRows;
use super::keys::KeyRanges;
use super::run::{Run, RunData};
use crate::Result;
use crate::chunk::{PAGE_ROWS, RowPage};
use crate::row::{Row, gallop};
use crate::table::{Caching, Page};

/// A scan that has read this many pages of a file stops putting them in the cache.
const CACHED_PAGES: u32 = 1024;

/// The fewest rows that are copied out of the tail at once, so that a short skip needs no search.
const LEAST_COPIED: usize = 8;

pub(crate) struct RowReader {
    run: Run,
    keys: KeyRanges,
    dead: DeadRows,
    /// No key below this is left to read; `None` once no key at all is.
    from: Option<u128>,
    page: Option<RowPage>,
    /// The allowed rows of the page that have been found and not yet taken, up to a dead one.
    unread: Range<usize>,
    /// The dead rows after those, the nearest last, and where the allowed rows end.
    dead_ahead: Vec<usize>,
    allowed_end: usize,
    pages_read: u32,
}

impl RowReader {
    pub fn new(run: Run, keys: KeyRanges) -> Result<Self> {
        let dead = DeadRows::of(&run, keys.flavour, Caching::Keep)?;
        let (page, unread, dead_ahead, allowed_end, pages_read) = Default::default();
        Ok(Self {
            run,
            keys,
            dead,
            from: Some(0),
            page,
            unread,
            dead_ahead,
            allowed_end,
            pages_read,
        })
    }

    /// A reader of the same rows in `run`, which has more of them marked dead, from `next` on.
    pub fn continued_in(&self, run: Run, next: &Row) -> Result<Self> {
        let from = Some(self.keys.flavour.key(next));
        Ok(Self { from, pages_read: self.pages_read, ..Self::new(run, self.keys.clone())? })
    }

    #[inline]
    pub fn next(&mut self) -> Result<Option<Row>> {
        if self.unread.is_empty() && !self.find_live()? {
            return Ok(None);
        }
        Ok(self.unread.next().zip(self.page.as_ref()).map(|(at, page)| page.values[at]))
    }

    /// The next rows that lie together, or none at the end.
    #[inline]
    pub fn next_slice(&mut self) -> Result<&[Row]> {
        if self.unread.is_empty() && !self.find_live()? {
            return Ok(&[]);
        }
        let taken = self.unread.clone();
        self.unread.start = taken.end;
        Ok(self.page.as_ref().map_or(&[], |page| &page.values[taken]))
    }

    #[inline]
    fn find_live(&mut self) -> Result<bool> {
        while self.unread.is_empty() {
            let start = match self.dead_ahead.pop() {
                Some(dead) => dead + 1,
                None if self.find_more()? => self.note_dead()?,
                None => return Ok(false),
            };
            self.unread = start..self.dead_ahead.last().copied().unwrap_or(self.allowed_end);
        }
        Ok(true)
    }

    /// Finds the dead ones among the rows that were just found, and returns where those start.
    fn note_dead(&mut self) -> Result<usize> {
        let Range { start, end } = self.unread;
        self.allowed_end = end;
        if let Some(first) =
            self.page.as_ref().filter(|_| !self.dead.is_empty()).map(|it| it.rows.start)
        {
            let positions = first + start as u64..first + end as u64;
            self.dead.visit(positions, |dead| self.dead_ahead.push((dead - first) as usize))?;
            self.dead_ahead.sort_by(|a, b| b.cmp(a));
            self.dead_ahead.dedup();
        }
        Ok(start)
    }

    fn find_more(&mut self) -> Result<bool> {
        let flavour = self.keys.flavour;
        while let Some(wanted) = self.from.and_then(|from| self.keys.range_from(from)) {
            let (rows, at) =
                (self.page.as_ref().map_or(&[][..], |page| &page.values), self.unread.end);
            if rows[at..].last().is_none_or(|last| flavour.key(last) < *wanted.start()) {
                self.next_page(&wanted)?;
                continue;
            }
            let start = at + gallop(&rows[at..], |row| flavour.key(row) < *wanted.start());
            let end = start + gallop(&rows[start..], |row| flavour.key(row) <= *wanted.end());
            // The next page may have more rows of the last statement.
            self.from = rows.get(end).or(rows.last()).map(|row| flavour.key(row));
            self.unread = start..end;
            if start < end {
                return Ok(true);
            }
        }
        self.from = None;
        Ok(false)
    }

    /// Moves to the next page that can hold the start of `wanted`.
    fn next_page(&mut self, wanted: &RangeInclusive<u128>) -> Result<()> {
        let (flavour, passed) =
            (self.keys.flavour, self.page.take().map_or(0, |page| page.rows.end));
        match &self.run.data {
            RunData::Chunk(chunk) => {
                let file = chunk.rows(flavour)?;
                let next = file.seek(*wanted.start())?.max(passed);
                self.pages_read = self.pages_read.saturating_add(1);
                let long = self.pages_read > CACHED_PAGES;
                if next < file.len() {
                    let caching = if long { Caching::Bypass } else { Caching::Keep };
                    self.page = Some(file.page(next, caching)?);
                }
            }
            RunData::Memory(run) => {
                let rows = run.rows(flavour);
                let start = rows.partition_point(|row| flavour.key(row) < *wanted.start());
                let start = start.max(passed as usize);
                let end = rows.partition_point(|row| flavour.key(row) <= *wanted.end());
                let end = end.clamp(start + LEAST_COPIED, start + PAGE_ROWS).min(rows.len());
                if start < end {
                    let values = rows.slice(start..end);
                    self.page = Some(Arc::new(Page { rows: start as u64..end as u64, values }));
                }
            }
        }
        self.unread = 0..0;
        self.from = self.page.as_ref().map(|_| *wanted.start());
        Ok(())
    }
}
