//! Streams the matches of a cursor in batches of bounded size.
//!
//! Batches start small and grow, so the first results come at once and a long scan is efficient.

use std::sync::Arc;

use super::spill::{Fetched, TextSpill};
use super::{Cursor, Located, Run, Statements, Window};
use crate::Result;
use crate::chunk::Files;

const FIRST_ROWS: usize = 512;
const GROWTH: usize = 16;

/// About how much larger a term table is in the cache than on disk.
const EXPANSION: u64 = 3;

/// About how much scratch space a byte of held ordinals stands for.
const SCRATCH_FACTOR: u64 = 80;

pub(crate) struct Scan {
    files: Files,
    runs: Arc<[Run]>,
    cursor: Cursor,
    /// How many more matches the caller wants; 0 once the cursor has ended or failed.
    left: u64,
    with_texts: bool,
    /// How many matches the next round takes.
    round: usize,
    spill: Option<TextSpill>,
    /// Matches whose texts were too large to fetch together, the next part last.
    parts: Vec<Vec<Located>>,
}

impl Scan {
    pub fn new(files: &Files, cursor: Cursor, limit: Option<u64>, with_texts: bool) -> Self {
        Self {
            files: files.clone(),
            runs: cursor.runs().clone(),
            cursor,
            left: limit.unwrap_or(u64::MAX),
            with_texts,
            round: FIRST_ROWS,
            spill: None,
            parts: Vec::new(),
        }
    }

    fn next_batch(&mut self) -> Result<Option<Statements>> {
        let most_bytes = self.files.memory.results();
        loop {
            if let Some(mut matches) = self.parts.pop() {
                let window = Window::new(&self.runs, &matches);
                if !self.with_texts {
                    return window.without_texts(&self.runs).map(Some);
                }
                let most_bytes = if matches.len() == 1 { usize::MAX } else { most_bytes };
                if let Some(statements) = window.with_texts(&self.runs, most_bytes)? {
                    return Ok(Some(statements));
                }
                self.parts.push(matches.split_off(matches.len() / 2));
                self.parts.push(matches);
            } else if let Some(spill) = &mut self.spill {
                match spill.next(&self.runs, most_bytes)? {
                    Some(Fetched::Statements(statements)) => return Ok(Some(statements)),
                    Some(Fetched::Unresolved(matches)) => self.parts.push(matches),
                    None => self.spill = None,
                }
            } else if self.left == 0 {
                return Ok(None);
            } else {
                self.start_round()?;
            }
        }
    }

    fn start_round(&mut self) -> Result<()> {
        let window_rows = Window::MOST_ROWS.min(self.files.memory.results() / 256).max(1);
        let round = self.round;
        self.round = round.saturating_mul(GROWTH);
        let mut matches = self.take_matches(round.min(window_rows))?;
        if round <= window_rows || self.left == 0 || !self.should_spill() {
            self.parts.extend(Some(matches).filter(|found| !found.is_empty()));
            return Ok(());
        }
        // Only one scan at a time does this, since a pass may use all the memory meant for scans.
        let passes = self.files.scan_pass.clone();
        let _guard = passes.lock();
        let mut spill = TextSpill::new(self.files.disk.scratch()?);
        // Any spilled round costs a whole pass, so from the second on they are as large as can be.
        self.round = usize::MAX;
        let mut taken = 0;
        while !matches.is_empty() {
            spill.push(&self.runs, &matches)?;
            taken += matches.len();
            if taken >= round || spill.held_bytes >= self.files.memory.scan() {
                break;
            }
            matches = self.take_matches(window_rows)?;
        }
        spill.fetch(&self.runs, self.files.memory.results())?;
        self.spill = Some(spill);
        Ok(())
    }

    fn should_spill(&self) -> bool {
        let table_bytes = self.runs.iter().map(|run| match run {
            Run::Chunk(chunk) => chunk.meta.terms.bytes * EXPANSION,
            Run::Memory { .. } => 0,
        });
        let table_bytes: u64 = table_bytes.sum();
        let memory = self.files.memory;
        let room = (memory.scan() as u64 * SCRATCH_FACTOR).min(table_bytes * 8);
        self.with_texts
            && table_bytes > memory.cache() as u64
            && self.files.disk.space().is_ok_and(|space| space.free > room)
    }

    fn take_matches(&mut self, most: usize) -> Result<Vec<Located>> {
        let mut matches = Vec::new();
        while self.left > 0 && matches.len() < most {
            let found = self.cursor.next_visible()?;
            self.left = if found.is_some() { self.left - 1 } else { 0 };
            matches.extend(found);
        }
        Ok(matches)
    }
}

impl Iterator for Scan {
    type Item = Result<Statements>;

    fn next(&mut self) -> Option<Self::Item> {
        let next = self.next_batch();
        if next.is_err() {
            (self.left, self.spill, self.parts) = (0, None, Vec::new());
        }
        next.transpose()
    }
}
