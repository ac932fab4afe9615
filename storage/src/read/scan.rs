//! Streams the matches of a cursor in batches of bounded size.
//!
//! Batches start small and grow, so the first results come at once and a long scan is efficient.

use std::sync::Arc;

use super::lookup::complete_ids;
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

/// What a scan gives besides the UPIs. Without `ids`, those of its statements mean nothing.
#[derive(Clone, Copy)]
pub(crate) struct Detail {
    pub texts: bool,
    pub ids: bool,
}

impl Detail {
    pub const ALL: Self = Self { texts: true, ids: true };
}

enum Matches {
    Visible(Cursor),
    Listed(std::vec::IntoIter<Located>),
}

pub(crate) struct Scan {
    files: Files,
    runs: Arc<[Run]>,
    matches: Matches,
    /// How many more matches the caller wants; 0 once the cursor has ended or failed.
    left: u64,
    detail: Detail,
    /// How many matches the next round takes.
    round: usize,
    spill: Option<TextSpill>,
    /// Matches whose texts were too large to fetch together, the next part last.
    parts: Vec<Vec<Located>>,
}

impl Scan {
    pub fn new(files: &Files, cursor: Cursor, limit: Option<u64>, detail: Detail) -> Self {
        Self::of(files, cursor.runs().clone(), Matches::Visible(cursor), limit, detail)
    }

    /// Gives these rows, in this order, as adds.
    pub fn of_rows(files: &Files, runs: Arc<[Run]>, rows: Vec<Located>, detail: Detail) -> Self {
        Self::of(files, runs, Matches::Listed(rows.into_iter()), None, detail)
    }

    fn of(
        files: &Files,
        runs: Arc<[Run]>,
        matches: Matches,
        limit: Option<u64>,
        detail: Detail,
    ) -> Self {
        Self {
            files: files.clone(),
            runs,
            matches,
            left: limit.unwrap_or(u64::MAX),
            detail,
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
                if !self.detail.texts {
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
        let chunks = self.runs.iter().filter_map(Run::chunk);
        let table_bytes: u64 = chunks.map(|chunk| chunk.meta.terms.bytes * EXPANSION).sum();
        let memory = self.files.memory;
        let room = (memory.scan() as u64 * SCRATCH_FACTOR).min(table_bytes * 8);
        self.detail.texts
            && table_bytes > memory.cache() as u64
            && self.files.disk.space().is_ok_and(|space| space.free > room)
    }

    fn take_matches(&mut self, most: usize) -> Result<Vec<Located>> {
        let mut matches = Vec::new();
        while self.left > 0 && matches.len() < most {
            let found = match &mut self.matches {
                Matches::Visible(cursor) => cursor.next_visible()?,
                Matches::Listed(rows) => rows.next(),
            };
            self.left = if found.is_some() { self.left - 1 } else { 0 };
            matches.extend(found);
        }
        if let (Matches::Visible(cursor), true) = (&self.matches, self.detail.ids) {
            complete_ids(&self.runs, cursor.flavour(), &mut matches)?;
        }
        Ok(matches)
    }
}

/// In a snapshot of the past, a statement that was deleted since is read from the row of its delete.
fn restore_ids(runs: &[Run], mut found: Statements) -> Result<Statements> {
    for run in runs {
        if let Some((chunk, cut)) = run.chunk().zip(run.cut().filter(|cut| cut.is_of_period())) {
            let (mut cut, own) = (cut.reader(), chunk.meta.first_id..chunk.meta.end());
            for id in found.ids.iter_mut().filter(|id| own.contains(&id.0)) {
                id.0 = cut.shown_id(id.0)?.unwrap_or(id.0);
            }
        }
    }
    Ok(found)
}

impl Iterator for Scan {
    type Item = Result<Statements>;

    fn next(&mut self) -> Option<Self::Item> {
        let next = self.next_batch().and_then(|found| match found {
            Some(found) if self.detail.ids => restore_ids(&self.runs, found).map(Some),
            found => Ok(found),
        });
        if next.is_err() {
            (self.left, self.spill, self.parts) = (0, None, Vec::new());
        }
        next.transpose()
    }
}
