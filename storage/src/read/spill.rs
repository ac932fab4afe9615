//! Fetches the texts of many windows in one pass over the term tables.
//!
//! Terms are in hash order, so every large window touches nearly every page. When the tables do not
//! fit in the cache, fetching window by window would decompress them once for each. Instead, a
//! large scan reads the term tables once and spills each window's strings to a scratch file.

use std::collections::VecDeque;

use quadmill_upi::Upi;

use super::{Located, Run, Statements, Window};
use crate::disk::{Extent, File};
use crate::row::Row;
use crate::table::Caching;
use crate::{Batch, Change, Result};

/// The pass reads this many ordinals for all windows before it moves on.
const STRIDE: u32 = 256;
const BUFFER_BYTES: usize = 16 << 10;

/// A run number, four ordinals, an id, and four indexes into the window's terms.
type StoredRow = [[u8; 4]; 10];

pub(super) struct TextSpill {
    scratch: Scratch,
    windows: VecDeque<SpilledWindow>,
    /// The memory that the pass will take.
    pub held_bytes: usize,
}

struct Scratch {
    file: File,
    size: u64,
}

impl Scratch {
    fn append(&mut self, bytes: &[u8]) -> Result<Extent> {
        let extent = Extent::of(self.size, bytes);
        self.file.write_at(self.size, bytes)?;
        self.size += bytes.len() as u64;
        Ok(extent)
    }
}

struct SpilledWindow {
    rows: Extent,
    needs: VecDeque<(u32, Ordinals)>,
    term_count: usize,
    /// Each term is its UPI, the length of its text and the text.
    terms: Vec<Extent>,
    term_bytes: usize,
    buffer: Vec<u8>,
}

pub(super) enum Fetched {
    Statements(Statements),
    /// The texts are too large to hold at once, so the caller must take these in smaller parts.
    Unresolved(Vec<Located>),
}

impl TextSpill {
    pub fn new(file: File) -> Self {
        Self { scratch: Scratch { file, size: 0 }, windows: VecDeque::new(), held_bytes: 0 }
    }

    pub fn push(&mut self, runs: &[Run], matches: &[Located]) -> Result<()> {
        let window = Window::new(runs, matches);
        let stored = |(found, [a, b, c, d]): (&Located, &[u32; 4])| -> StoredRow {
            let [s, p, o, g] = found.row.terms;
            [found.run, s, p, o, g, found.row.id(), *a, *b, *c, *d].map(u32::to_le_bytes)
        };
        let rows: Vec<_> = matches.iter().zip(&window.rows).map(stored).collect();
        let term_count = window.term_count();
        self.held_bytes += term_count * 2 + BUFFER_BYTES;
        let needs = window.needs.into_iter();
        self.windows.push_back(SpilledWindow {
            rows: self.scratch.append(rows.as_flattened().as_flattened())?,
            needs: needs.map(|(run, needs)| (run, Ordinals::new(&needs))).collect(),
            term_count,
            terms: Vec::new(),
            term_bytes: 0,
            buffer: Vec::new(),
        });
        Ok(())
    }

    /// Reads the term tables once. A window is abandoned once its terms exceed `most_bytes`.
    pub fn fetch(&mut self, runs: &[Run], most_bytes: usize) -> Result<()> {
        for (number, run) in runs.iter().enumerate() {
            let mut terms = run.terms(Caching::Bypass);
            for end in
                (0..run.term_count()).step_by(STRIDE as usize).map(|at| at.saturating_add(STRIDE))
            {
                for window in &mut self.windows {
                    while let Some(ordinal) = window.next_need(number as u32, end) {
                        let (upi, text) = terms.term(ordinal)?;
                        window.term_bytes += 16 + text.len();
                        if window.term_bytes > most_bytes {
                            window.needs.clear();
                            break;
                        }
                        window.keep(upi, text, &mut self.scratch)?;
                    }
                }
            }
        }
        for window in &mut self.windows {
            window.flush(&mut self.scratch)?;
            window.buffer = Vec::new();
        }
        Ok(())
    }

    pub fn next(&mut self, runs: &[Run], most_bytes: usize) -> Result<Option<Fetched>> {
        let Some(window) = self.windows.pop_front() else {
            return Ok(None);
        };
        let file = &self.scratch.file;
        let stored = file.read_checked(window.rows)?;
        let rows = stored.as_chunks().0.as_chunks().0.iter().map(|row: &StoredRow| {
            let [run, s, p, o, g, id, terms @ ..] = row.map(u32::from_le_bytes);
            let row = Row::new([s, p, o, g], id, Change::Add);
            (Located { run, row }, terms)
        });
        if window.term_bytes > most_bytes {
            return Ok(Some(Fetched::Unresolved(rows.map(|row| row.0).collect())));
        }
        let mut batch = Batch::with_capacity(rows.len(), window.term_count, window.term_bytes);
        for extent in window.terms {
            let terms = file.read_checked(extent)?;
            push_terms(&terms, &mut batch).ok_or_else(|| file.damaged("a term is cut off"))?;
        }
        let mut ids = Vec::with_capacity(rows.len());
        for (found, terms) in rows {
            ids.push(runs[found.run as usize].id_of(found.row));
            batch.push(Change::Add, terms);
        }
        Ok(Some(Fetched::Statements(Statements { batch, ids })))
    }
}

impl SpilledWindow {
    /// Takes the next ordinal that the window needs from `run`, if it is below `end`.
    #[inline]
    fn next_need(&mut self, run: u32, end: u32) -> Option<u32> {
        let (from, ordinals) = self.needs.front_mut()?;
        let ordinal = ordinals.next;
        if *from != run || ordinal >= end {
            return None;
        }
        if !ordinals.advance() {
            self.needs.pop_front();
        }
        Some(ordinal)
    }

    #[inline]
    fn keep(&mut self, upi: Upi, text: &str, scratch: &mut Scratch) -> Result<()> {
        if self.buffer.len() + 16 + text.len() > self.buffer.capacity() {
            self.flush(scratch)?;
            self.buffer.reserve_exact(BUFFER_BYTES.max(16 + text.len()));
        }
        self.buffer.extend(upi.to_bytes());
        self.buffer.extend((text.len() as u32).to_le_bytes());
        self.buffer.extend(text.as_bytes());
        // Every window may need the same long text.
        if self.buffer.len() > BUFFER_BYTES {
            self.flush(scratch)?;
        }
        Ok(())
    }

    fn flush(&mut self, scratch: &mut Scratch) -> Result<()> {
        if !self.buffer.is_empty() {
            self.terms.push(scratch.append(&self.buffer)?);
            self.buffer.clear();
            self.buffer.shrink_to(BUFFER_BYTES);
        }
        Ok(())
    }
}

/// Rising ordinals at about two bytes each. The more that fit in memory, the fewer passes it takes.
struct Ordinals {
    next: u32,
    /// A gap of `u16::MAX` goes on in the next one.
    gaps: std::vec::IntoIter<u16>,
}

impl Ordinals {
    /// `rising` is not empty.
    fn new(rising: &[u32]) -> Self {
        let mut gaps = Vec::with_capacity(rising.len());
        for gap in rising.windows(2).map(|pair| pair[1] - pair[0]) {
            let longest = u32::from(u16::MAX);
            gaps.extend(std::iter::repeat_n(u16::MAX, (gap / longest) as usize));
            gaps.push((gap % longest) as u16);
        }
        gaps.shrink_to_fit();
        Self { next: rising[0], gaps: gaps.into_iter() }
    }

    /// False if there is no further one.
    #[inline]
    fn advance(&mut self) -> bool {
        self.gaps.any(|gap| {
            self.next += u32::from(gap);
            gap != u16::MAX
        })
    }
}

fn push_terms(mut stored: &[u8], batch: &mut Batch) -> Option<()> {
    while let Some((upi, rest)) = stored.split_first_chunk() {
        let (length, rest) = rest.split_first_chunk()?;
        let (text, rest) = rest.split_at_checked(u32::from_le_bytes(*length) as usize)?;
        batch.push_term(Upi::from_bytes(*upi), str::from_utf8(text).ok()?);
        stored = rest;
    }
    Some(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ordinals_come_back_across_gaps_of_any_length() {
        let rising = [7, 8, 65_542, 131_077, 196_613, 5_000_000, u32::MAX];
        let mut ordinals = Ordinals::new(&rising);
        let mut found = vec![ordinals.next];
        while ordinals.advance() {
            found.push(ordinals.next);
        }
        assert_eq!(found, rising);
    }
}
