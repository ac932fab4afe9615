//! Resolves a run against the runs before it, so that each statement is live in one of them.
//!
//! A repeated add is dead. A delete is dead, and so is the live row of its statement. The indexer
//! publishes the outcome for a chunk, and a reader keeps it in memory for what is not yet published.

use std::cell::OnceCell;
use std::sync::Arc;

use quadmill_upi::Upi;
use roaring::RoaringBitmap;

use super::dead::{DeadRows, Marks};
use super::{Finder, Run};
use crate::chunk::Probes;
use crate::row::{Row, S};
use crate::table::Caching;
use crate::{Cancel, Change, Flavour, Memory, Result};

/// The rows that resolving one run has found dead: for it and each run before it, if there are any.
pub(crate) struct Resolution(Vec<Option<Arc<Marks>>>);

impl Resolution {
    /// Marks `runs`, whose last is the one that was resolved.
    pub fn apply(&self, runs: &mut [Run]) {
        for (run, marks) in runs.iter_mut().zip(&self.0) {
            run.marks.extend(marks.clone());
            run.is_resolved = true;
        }
    }
}

/// What became of a row that was never live.
pub(crate) struct Spent {
    /// In `spogi`.
    pub position: u32,
    pub row: Row,
    /// For a delete, the id of the add that it ended.
    pub ended: Option<u64>,
}

pub(crate) struct Resolver<'a> {
    /// All but the last are resolved.
    pub runs: &'a [Run],
    pub memory: Memory,
    pub caching: Caching,
    pub cancel: &'a Cancel,
}

/// The row that makes a statement visible.
#[derive(Clone, Copy)]
struct LiveRow {
    run: u32,
    position: u32,
    id: u32,
}

impl Resolver<'_> {
    pub fn into_resolution(self) -> Result<Resolution> {
        Ok(Self::resolution(self.dead_rows(|_| {})?))
    }

    pub fn resolution(dead: Vec<RoaringBitmap>) -> Resolution {
        let marks = |dead: RoaringBitmap| (!dead.is_empty()).then(|| Arc::new(Marks::new(dead)));
        Resolution(dead.into_iter().map(marks).collect())
    }

    /// Returns, for each run, the positions in `spogi` of the rows that the last one makes dead.
    pub fn dead_rows(&self, mut note: impl FnMut(Spent)) -> Result<Vec<RoaringBitmap>> {
        let mut dead = vec![RoaringBitmap::new(); self.runs.len()];
        let Some((run, older)) = self.runs.split_last() else { return Ok(dead) };
        let is_plain = run.is_distinct() && !run.has_deletes();
        if is_plain && older.is_empty() {
            return Ok(dead);
        }
        let (own, window_rows) = (older.len(), self.memory.resolved_at_once() as u64);
        let mut translator = Translator::new(run, self.caching);
        let (mut statement, mut live) = (None, None::<LiveRow>);
        let mut known_dead = DeadRows::of(run, Flavour::Spogi, self.caching)?;
        for start in (0..run.len()).step_by(window_rows as usize) {
            let rows = run.rows_at(start..run.len().min(start + window_rows), self.caching)?;
            let mut found = self.find_live(&rows, &mut translator)?.into_iter().peekable();
            if is_plain && found.peek().is_none() {
                continue;
            }
            for (index, row) in (0..).zip(&rows) {
                let position = start as u32 + index;
                let in_older = found.next_if(|(at, _)| *at == index).map(|(_, live)| live);
                if statement.replace(row.terms) != Some(row.terms) {
                    live = in_older;
                }
                if !known_dead.is_empty() && known_dead.contains(position.into())? {
                    continue;
                }
                if !row.is_delete() && live.is_none() {
                    live = Some(LiveRow { run: own as u32, position, id: row.id() });
                    continue;
                }
                let ended =
                    live.take_if(|_| row.is_delete()).map(|LiveRow { run, position, id }| {
                        dead[run as usize].insert(position);
                        self.runs[run as usize].first_id + u64::from(id)
                    });
                if dead[own].try_push(position).is_err() {
                    dead[own].insert(position);
                }
                note(Spent { position, row: *row, ended });
            }
        }
        Ok(dead)
    }

    /// The live rows that the older runs have of these statements, by the index of the first row.
    fn find_live(
        &self,
        rows: &[Row],
        translator: &mut Translator<'_>,
    ) -> Result<Vec<(u32, LiveRow)>> {
        let Some((run, older)) = self.runs.split_last() else { return Ok(Vec::new()) };
        let (mut subjects, mut starts) = (Vec::new(), vec![0]);
        let mut terms = run.terms(self.caching);
        for of_subject in rows.chunk_by(|a, b| a.terms[S] == b.terms[S]) {
            subjects.push(terms.upi(of_subject[0].terms[S])?);
            starts.push(starts[starts.len() - 1] + of_subject.len());
        }
        let (probes, mut found, mut is_found) =
            (OnceCell::new(), Vec::new(), vec![false; rows.len()]);
        for (number, other) in older.iter().enumerate().rev() {
            self.cancel.check()?;
            let shared = self.shared_subjects(other, &subjects, &probes)?;
            let is_first = |at: &usize| *at == 0 || rows[at - 1].terms != rows[*at].terms;
            let indexes =
                shared.into_iter().flat_map(|at| starts[at as usize]..starts[at as usize + 1]);
            let indexes = Vec::from_iter(indexes.filter(|at| !is_found[*at] && is_first(at)));
            if indexes.is_empty() {
                continue;
            }
            let mut dead = DeadRows::of(other, Flavour::Spogi, self.caching)?;
            translator.find(rows, &indexes, other, |index, position, row| {
                if !dead.contains(position)? {
                    let (run, position) = (number as u32, position as u32);
                    found.push((index as u32, LiveRow { run, position, id: row.id() }));
                    is_found[index] = true;
                }
                Ok(())
            })?;
        }
        found.sort_by_key(|(index, _)| *index);
        Ok(found)
    }

    /// The indexes, rising, of those of the sorted `subjects` that are terms of `other`.
    fn shared_subjects(
        &self,
        other: &Run,
        subjects: &[Upi],
        probes: &OnceCell<Probes>,
    ) -> Result<Vec<u32>> {
        let mut candidates = match other.chunk().and_then(|chunk| chunk.filter()) {
            None => Vec::from_iter(0..subjects.len() as u32),
            Some(filter) => {
                filter.candidates(probes.get_or_init(|| Probes::of(subjects.iter().copied())))?
            }
        };
        candidates.sort_unstable();
        let (mut terms, mut shared) = (other.terms(self.caching), Vec::new());
        for at in candidates {
            if !terms.find(subjects[at as usize])?.is_empty() {
                shared.push(at);
            }
        }
        Ok(shared)
    }
}

/// Finds the statements of one run in others. It translates each term once, in their order.
pub(crate) struct Translator<'a> {
    from: &'a Run,
    caching: Caching,
    /// For each term of `from`, its ordinal in the run that is being searched.
    ordinals: Vec<u32>,
}

const UNASKED: u32 = u32::MAX;
const MISSING: u32 = u32::MAX - 1;

impl<'a> Translator<'a> {
    pub fn new(from: &'a Run, caching: Caching) -> Self {
        Self { from, caching, ordinals: Vec::new() }
    }

    /// Visits each row that `other` has of the statements at `indexes` of `rows`, with the index
    /// and its own position in `spogi`. The statements must be in that order.
    pub fn find(
        &mut self,
        rows: &[Row],
        indexes: &[usize],
        other: &Run,
        mut visit: impl FnMut(usize, u64, Row) -> Result<()>,
    ) -> Result<()> {
        self.ordinals.resize(self.from.term_count() as usize, UNASKED);
        let mut asked = Vec::new();
        for term in indexes.iter().flat_map(|index| rows[*index].terms) {
            if std::mem::replace(&mut self.ordinals[term as usize], MISSING) == UNASKED {
                asked.push(term);
            }
        }
        asked.sort_unstable();
        let (mut ours, mut theirs) = (self.from.terms(self.caching), other.terms(self.caching));
        for term in &asked {
            self.ordinals[*term as usize] =
                theirs.find(ours.upi(*term)?)?.next().unwrap_or(MISSING);
        }
        let mut finder = Finder::new(other, Flavour::Spogi, self.caching);
        for index in indexes {
            let terms = rows[*index].terms.map(|term| self.ordinals[term as usize]);
            if !terms.contains(&MISSING) {
                for position in finder.positions_of(&Row::new(terms, 0, Change::Add))? {
                    visit(*index, position, finder.row(position)?)?;
                }
            }
        }
        asked.into_iter().for_each(|term| self.ordinals[term as usize] = UNASKED);
        Ok(())
    }
}
