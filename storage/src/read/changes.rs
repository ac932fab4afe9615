//! Reads the rows from an id on, for the indexes and caches that follow a store.
//!
//! The tail is read as it was committed, so following it sorts nothing. A chunk gives the rows
//! that it still has: a follower that falls behind misses adds and deletes that have cancelled.

use std::sync::Arc;

use quadmill_upi::{Kind, Upi};

use super::run::RunTerms;
use super::{Cursor, Located, Part, Pattern, Run, Snapshot, Window};
use crate::row::{G, O, P, Row, S};
use crate::table::Caching;
use crate::tail::TailRun;
use crate::{Change, Error, Flavour, Flavours, Result, StatementId};

/// How many rows of a chunk one step takes.
const STEP_ROWS: usize = 8 << 10;

/// One row.
pub struct Changed<'a> {
    pub change: Change,
    pub id: StatementId,
    pub quad: [Upi; 4],
    /// The stored text of the object, if the row adds a literal that has one.
    pub text: &'a str,
}

/// The rows of one run, each once and in no set order. It keeps no other run alive.
pub struct Changes {
    from: u64,
    end: u64,
    source: ChangeSource,
}

enum ChangeSource {
    /// With the predicates; `None` takes all rows.
    Tail(Arc<TailRun>, Option<Vec<Upi>>),
    /// With the patterns that are left, and the cursor on the last of them.
    Chunk(Run, Flavours, Vec<Pattern>, Option<Box<Cursor>>),
    Ended,
}

impl Snapshot {
    /// The rows with these predicates, from id `from` to the end of the run that it lies in.
    pub fn changes(&self, from: StatementId, predicates: &[Upi]) -> Changes {
        let mut predicates = predicates.to_vec();
        predicates.sort_unstable();
        predicates.dedup();
        self.changes_of(from.0, Some(predicates))
    }

    /// Visits every row from an id on that the store still has, added or deleted.
    pub fn rows_since(&self, mut from: StatementId, mut visit: impl FnMut([Upi; 4])) -> Result<()> {
        while from < self.next_id() {
            let mut changes = self.changes_of(from.0, None);
            while changes.step(|row| -> Result<()> {
                visit(row.quad);
                Ok(())
            })? {}
            from = changes.end();
        }
        Ok(())
    }

    /// Without `predicates` it gives all rows, and reads no text from a chunk.
    pub(super) fn changes_of(&self, from: u64, predicates: Option<Vec<Upi>>) -> Changes {
        let part = self.state.parts().find(|part| part.end() > from);
        let source = match part {
            Some(Part::Chunk(chunk)) => {
                let with = |predicate| Pattern { predicate: Some(predicate), ..Pattern::default() };
                let patterns = match predicates {
                    Some(predicates) => predicates.into_iter().map(with).collect(),
                    None => vec![Pattern::default()],
                };
                let flavours = self.state.manifest.flavours;
                ChangeSource::Chunk(Run::Chunk(chunk.clone()), flavours, patterns, None)
            }
            Some(Part::Tail(run)) => ChangeSource::Tail(run.clone(), predicates),
            None => ChangeSource::Ended,
        };
        Changes { from, end: part.map_or(self.next_id().0.max(from), Part::end), source }
    }

    /// No more statements than this have one of these predicates. The tail is not looked into.
    pub fn most_statements(&self, predicates: &[Upi]) -> Result<u64> {
        let mut most = self.state.tail.rows();
        for chunk in self.state.chunks.iter() {
            let run = Run::Chunk(chunk.clone());
            if !run.serves(Flavour::Posgi) {
                most += chunk.meta.rows;
                continue;
            }
            let mut terms = run.terms(Caching::Keep);
            for predicate in predicates {
                let ordinals = terms.find(*predicate)?;
                let below =
                    |ordinal: u32| run.rank(Flavour::Posgi, |key| key >> 96 < ordinal.into());
                most += below(ordinals.end)? - below(ordinals.start)?;
            }
        }
        Ok(most)
    }

    /// As [`id_of`](Self::id_of) for each statement, but quicker.
    pub fn ids_of(&self, quads: &[[Upi; 4]]) -> Result<Vec<Option<StatementId>>> {
        if self.is_private() {
            quads.iter().for_each(|quad| self.note_read(quad.map(Some).into()));
        }
        ids_in(&self.state.runs()?, quads)
    }
}

/// The id of each statement that the runs, given oldest first, hold.
pub(crate) fn ids_in(runs: &[Run], quads: &[[Upi; 4]]) -> Result<Vec<Option<StatementId>>> {
    let mut ids = vec![None; quads.len()];
    let mut order = Vec::from_iter(0..quads.len());
    order.sort_unstable_by_key(|at| (quads[*at][P], quads[*at][O]));
    for run in runs {
        let mut readers = [(); 4].map(|()| run.terms(Caching::Keep));
        // The statements of a few predicates share few pages of `posgi`, which so stay cached.
        let flavour = if run.serves(Flavour::Posgi) { Flavour::Posgi } else { Flavour::Spogi };
        for at in &order {
            let Some(key) = key_of(&mut readers, flavour, quads[*at])? else {
                continue;
            };
            let start = run.rank(flavour, |other| other < key)?;
            for rank in start..run.rank(flavour, |other| other <= key)? {
                let row = run.row(flavour, rank)?;
                ids[*at] = if row.is_delete() { None } else { ids[*at].or(Some(run.id_of(row))) };
            }
        }
    }
    Ok(ids)
}

/// `None` if the run lacks one of the terms.
fn key_of(readers: &mut [RunTerms; 4], flavour: Flavour, quad: [Upi; 4]) -> Result<Option<u128>> {
    let mut ordinals = [0; 4];
    // The rarest term comes first, so that most runs cost one lookup.
    for place in [O, S, P, G] {
        match readers[place].find(quad[place])?.next() {
            Some(ordinal) => ordinals[place] = ordinal,
            None => return Ok(None),
        }
    }
    Ok(Some(flavour.key(&Row::new(ordinals, 0, Change::Add))))
}

impl Changes {
    /// The id to go on from once every step is done.
    pub fn end(&self) -> StatementId {
        StatementId(self.end)
    }

    /// Whether adds and deletes that have cancelled may be left out. Ask before the first step.
    pub fn may_lack_rows(&self) -> bool {
        matches!(self.source, ChangeSource::Chunk(..))
    }

    /// Visits some more rows, and says whether there may be others.
    pub fn step<E: From<Error>>(
        &mut self,
        mut visit: impl FnMut(Changed<'_>) -> Result<(), E>,
    ) -> Result<bool, E> {
        let from = self.from;
        match &mut self.source {
            ChangeSource::Ended => {}
            ChangeSource::Tail(run, predicates) => {
                visit_tail(run, from, predicates.as_deref(), visit)?
            }
            ChangeSource::Chunk(run, flavours, patterns, open) => {
                let wants_texts = patterns.first() != Some(&Pattern::default());
                let cursor = match (open.as_mut(), patterns.last()) {
                    (Some(cursor), _) => cursor,
                    (None, Some(pattern)) => {
                        let runs = Arc::from([run.clone()]);
                        open.insert(Box::new(Cursor::new(runs, *flavours, *pattern)?))
                    }
                    (None, None) => return Ok(false),
                };
                let is_new = |found: &&Located| run.id_of(found.row).0 >= from;
                let (mut rows, mut passed) = (Vec::new(), 0);
                while passed < STEP_ROWS {
                    let Some(history) = cursor.next_history()? else { break };
                    rows.extend(history.iter().filter(is_new));
                    passed += history.len();
                }
                visit_chunk(run, rows, wants_texts, &mut visit)?;
                if passed < STEP_ROWS {
                    *open = None;
                    patterns.pop();
                }
                return Ok(!patterns.is_empty());
            }
        }
        self.source = ChangeSource::Ended;
        Ok(false)
    }
}

fn visit_tail<E>(
    run: &TailRun,
    from: u64,
    predicates: Option<&[Upi]>,
    mut visit: impl FnMut(Changed<'_>) -> Result<(), E>,
) -> Result<(), E> {
    let mut first_id = run.first_id;
    for batch in &run.batches {
        let known = from.saturating_sub(first_id).min(batch.len() as u64) as usize;
        for index in known..batch.len() {
            let (change, terms) = batch.row(index);
            let predicate = batch.upi(terms[P]);
            if predicates.is_none_or(|wanted| wanted.contains(&predicate)) {
                let quad = terms.map(|term| batch.upi(term));
                let text = if has_literal_text(change, quad) { batch.text(terms[O]) } else { "" };
                visit(Changed { change, id: StatementId(first_id + index as u64), quad, text })?;
            }
        }
        first_id += batch.len() as u64;
    }
    Ok(())
}

fn visit_chunk<E: From<Error>>(
    run: &Run,
    mut rows: Vec<Located>,
    wants_texts: bool,
    visit: &mut impl FnMut(Changed<'_>) -> Result<(), E>,
) -> Result<(), E> {
    // Texts lie in the order of their ordinals, and each page of them is then read once.
    rows.sort_by_key(|found| found.row.terms[O]);
    let runs = std::slice::from_ref(run);
    let found = Window::new(runs, &rows).without_texts(runs)?;
    let mut texts = run.terms(Caching::Bypass);
    for ((Located { row, .. }, (_, terms)), id) in
        rows.iter().zip(found.batch.rows()).zip(&found.ids)
    {
        let change = row.change();
        let quad = terms.map(|term| found.batch.upi(term));
        let has_text = wants_texts && has_literal_text(change, quad);
        let text = if has_text { texts.term(row.terms[O])?.1 } else { "" };
        visit(Changed { change, id: *id, quad, text })?;
    }
    Ok(())
}

fn has_literal_text(change: Change, quad: [Upi; 4]) -> bool {
    change == Change::Add && quad[O].has_text() && quad[O].tag().kind() == Some(Kind::Literal)
}
