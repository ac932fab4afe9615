//! Streams the rows of one run whose keys are allowed, and skips the pages between them.

use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use super::Run;
use super::keys::KeyRanges;
use crate::Result;
use crate::chunk::PAGE_ROWS;
use crate::row::Row;
use crate::table::{Caching, Page};

/// A scan that has read this many pages of a file stops putting them in the cache.
const CACHED_PAGES: u32 = 1024;

/// The fewest rows that are copied out of the tail at once, so that a short skip needs no search.
const LEAST_COPIED: usize = 8;

pub(crate) struct RowReader {
    run: Run,
    keys: KeyRanges,
    /// No key below this is left to read; `None` once no key at all is.
    from: Option<u128>,
    page: Option<Arc<Page<Vec<Row>>>>,
    /// The allowed rows of the page that have been found and not yet taken.
    unread: Range<usize>,
    pages_read: u32,
}

impl RowReader {
    pub fn new(run: Run, keys: KeyRanges) -> Self {
        Self { run, keys, from: Some(0), page: None, unread: 0..0, pages_read: 0 }
    }

    #[inline]
    pub fn next(&mut self) -> Result<Option<Row>> {
        loop {
            if let (Some(at), Some(page)) = (self.unread.next(), &self.page) {
                return Ok(Some(page.values[at]));
            }
            if !self.find_more()? {
                return Ok(None);
            }
        }
    }

    /// The next rows that lie together, or none at the end.
    pub fn next_slice(&mut self) -> Result<&[Row]> {
        if self.unread.is_empty() && !self.find_more()? {
            return Ok(&[]);
        }
        let taken = self.unread.clone();
        self.unread.start = taken.end;
        Ok(self.page.as_ref().map_or(&[], |page| &page.values[taken]))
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
            // The add that follows a delete has its key, and may open the next page.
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
        match &self.run {
            Run::Chunk(chunk) => {
                let file = chunk.rows(flavour)?;
                let next = file.seek(*wanted.start())?.max(passed);
                self.pages_read = self.pages_read.saturating_add(1);
                let long = self.pages_read > CACHED_PAGES;
                if next < file.len() {
                    let caching = if long { Caching::Bypass } else { Caching::Keep };
                    self.page = Some(file.page(next, caching)?);
                }
            }
            Run::Memory { run, .. } => {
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

/// As `partition_point`, but quicker the nearer the point is to the start.
#[inline]
fn gallop(rows: &[Row], before: impl Fn(&Row) -> bool) -> usize {
    let (mut passed, mut step) = (0, 1);
    while rows.get(passed + step - 1).is_some_and(&before) {
        passed += step;
        step *= 4;
    }
    passed + rows[passed..rows.len().min(passed + step - 1)].partition_point(before)
}
