//! Resolves a run against the runs before it, so that each statement is live in one of them.
//!
//! A repeated add is dead. A delete is dead, and so is the live row of its statement. The indexer
//! publishes the outcome for a chunk, and a reader keeps it in memory for what is not yet published.

mod candidates;
mod translator;

use std::sync::Arc;

use roaring::RoaringBitmap;

use candidates::Window;
pub(crate) use translator::Translator;

use super::Run;
use super::dead::{DeadRows, Marks};
use crate::chunk::Files;
use crate::row::Row;
use crate::table::Caching;
use crate::{Cancel, Flavour, Result};

/// The rows that resolving one run has found dead: for it and each run before it, if there are any.
pub(crate) struct Resolution(Vec<Option<Arc<Marks>>>);

impl Resolution {
    /// Takes what [`Resolver::dead_rows`] returns.
    pub fn of(dead: Vec<RoaringBitmap>) -> Self {
        let marks = |dead: RoaringBitmap| (!dead.is_empty()).then(|| Arc::new(Marks::new(dead)));
        Self(dead.into_iter().map(marks).collect())
    }

    /// Marks `runs`, whose last is the one that was resolved.
    pub fn apply(&self, runs: &mut [Run]) {
        for (run, marks) in runs.iter_mut().zip(&self.0) {
            run.marks.extend(marks.clone());
            run.is_resolved = true;
        }
    }
}

/// What became of a row that was never live.
#[derive(Clone, Copy)]
pub(crate) struct Spent {
    /// In `spogi`.
    pub position: u32,
    pub row: Row,
    /// The id of the add that was live: the one that a delete ended, or that an add repeated.
    pub met: Option<u64>,
}

pub(crate) struct Resolver<'a> {
    /// All but the last are resolved.
    pub runs: &'a [Run],
    pub files: &'a Files,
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
    /// Returns, for each run, the positions in `spogi` of the rows that the last one makes dead.
    pub fn dead_rows(&self, mut note: impl FnMut(Spent)) -> Result<Vec<RoaringBitmap>> {
        let mut dead = vec![RoaringBitmap::new(); self.runs.len()];
        let Some((run, older)) = self.runs.split_last() else { return Ok(dead) };
        let is_plain = run.is_distinct() && !run.has_deletes();
        if is_plain && older.is_empty() {
            return Ok(dead);
        }
        let (own, window_rows) = (older.len(), self.files.memory.resolved_at_once() as u64);
        let mut translator = Translator::new(run, self.caching);
        let (mut statement, mut live) = (None, None::<LiveRow>);
        let mut known_dead = DeadRows::of(run, Flavour::Spogi, self.caching)?;
        for start in (0..run.len()).step_by(window_rows as usize) {
            let window = Window::read(self, run, start, run.len().min(start + window_rows))?;
            let mut found = self.find_live(&window, older, &mut translator)?.into_iter().peekable();
            if is_plain && found.peek().is_none() {
                continue;
            }
            for (index, row) in (0..).zip(&window.rows) {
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
                let met = live.map(|it| self.runs[it.run as usize].first_id + u64::from(it.id));
                if let Some(ended) = live.take_if(|_| row.is_delete()) {
                    dead[ended.run as usize].insert(ended.position);
                }
                if dead[own].try_push(position).is_err() {
                    dead[own].insert(position);
                }
                note(Spent { position, row: *row, met });
            }
        }
        Ok(dead)
    }

    /// The live rows that the older runs have of the window's statements, by the index of each
    /// statement's first row.
    fn find_live(
        &self,
        window: &Window<'_>,
        older: &[Run],
        translator: &mut Translator<'_>,
    ) -> Result<Vec<(u32, LiveRow)>> {
        let (mut found, mut is_found) = (Vec::new(), vec![false; window.rows.len()]);
        for (number, other) in older.iter().enumerate().rev() {
            self.cancel.check()?;
            let mut indexes = window.candidates(other, translator)?;
            indexes.retain(|at| !is_found[*at]);
            if indexes.is_empty() {
                continue;
            }
            let mut dead = DeadRows::of(other, Flavour::Spogi, self.caching)?;
            translator.find(&window.rows, &indexes, other, |index, position, row| {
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
}
