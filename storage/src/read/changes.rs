//! Reads the rows from an id on, for the indexes and caches that follow a store.
//!
//! The tail is read as it was committed, so following it sorts nothing. A resolved chunk gives its
//! live rows: a follower that falls behind misses deletes, and the adds that they ended.

use std::sync::Arc;

use foldhash::{HashMap, HashMapExt};
use quadmill_upi::{Kind, Upi};

use super::lookup::ids_in_parts;
use super::pattern::{Allowed, Filter};
use super::statistics::RowRanges;
use super::{Cursor, Located, Part, PartRef, Pattern, Run, Snapshot, Window};
use crate::chunk::Chunk;
use crate::row::{O, P};
use crate::table::Caching;
use crate::tail::TailRun;
use crate::{Change, Error, Flavour, Result, StatementId};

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

/// The rows of one run, each once and in no set order.
pub struct Changes {
    from: u64,
    end: u64,
    source: ChangeSource,
    /// The parts before the run, if its repeated adds are left out.
    earlier: Option<Vec<Part<Arc<Chunk>, Arc<TailRun>>>>,
}

enum ChangeSource {
    /// With the predicates; `None` takes all rows.
    Tail(Arc<TailRun>, Option<Vec<Upi>>),
    /// With the filter, and the cursor once it is open.
    Chunk(Run, Filter, Option<Box<Cursor>>),
    Ended,
}

/// A row on its way to a follower.
struct Candidate<T> {
    place: T,
    change: Change,
    id: u64,
    quad: [Upi; 4],
    /// Whether it is the first row that its run has of the statement.
    is_first: bool,
}

impl Snapshot {
    /// The rows with these predicates, from id `from` to the end of the run that it lies in. Adds
    /// of statements that were there already are left out.
    pub fn changes(&self, from: StatementId, predicates: &[Upi]) -> Changes {
        let mut predicates = predicates.to_vec();
        predicates.sort_unstable();
        predicates.dedup();
        let mut changes = self.changes_of(from.0, Some(predicates));
        if !matches!(&changes.source, ChangeSource::Chunk(run, ..) if run.is_resolved) {
            let earlier = self.state.parts().take_while(|part| part.end() <= from.0);
            changes.earlier = Some(earlier.map(PartRef::to_owned).collect());
        }
        changes
    }

    /// The id after that of the last delete that has been resolved. [`changes`](Self::changes)
    /// leaves out such deletes, and the adds that they ended.
    pub fn deletes_resolved_below(&self) -> StatementId {
        let manifest = self.manifest();
        let kept = manifest.history.periods.iter().map(|period| period.deletes_below);
        StatementId(kept.fold(manifest.deletes_kept_from, u64::max))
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
                ChangeSource::Chunk(chunk.clone().into(), with_predicates(predicates), None)
            }
            Some(Part::Tail(run)) => ChangeSource::Tail(run.clone(), predicates),
            None => ChangeSource::Ended,
        };
        let end = part.map_or(self.next_id().0.max(from), Part::end);
        Changes { from, end, source, earlier: None }
    }

    /// No more statements than this have one of these predicates. The tail is not looked into.
    pub fn most_statements(&self, predicates: &[Upi]) -> Result<u64> {
        let mut most = self.state.tail.rows();
        for chunk in self.state.chunks.iter() {
            if !chunk.meta.serves(Flavour::Posgi) {
                most += chunk.meta.rows - chunk.meta.dead;
                continue;
            }
            for predicate in predicates {
                let filter = Pattern { predicate: Some(*predicate), ..Pattern::default() }.into();
                most += RowRanges::of(&[chunk.clone().into()], Flavour::Posgi, &filter)?.rows();
            }
        }
        Ok(most)
    }
}

fn with_predicates(predicates: Option<Vec<Upi>>) -> Filter {
    let mut filter = Filter::from(Pattern::default());
    filter.0[P] = predicates.map_or(Allowed::Any, Allowed::among);
    filter
}

impl Changes {
    /// The id to go on from once every step is done.
    pub fn end(&self) -> StatementId {
        StatementId(self.end)
    }

    /// Visits some more rows, and says whether there may be others.
    pub fn step<E: From<Error>>(
        &mut self,
        mut visit: impl FnMut(Changed<'_>) -> Result<(), E>,
    ) -> Result<bool, E> {
        let mut has_more = false;
        match std::mem::replace(&mut self.source, ChangeSource::Ended) {
            ChangeSource::Ended => {}
            ChangeSource::Tail(run, predicates) => {
                for Candidate { place, change, id, quad, .. } in
                    self.without_repeats(self.tail_rows(&run, predicates.as_deref()))?
                {
                    let text = if has_literal_text(change, quad) { place } else { "" };
                    visit(Changed { change, id: StatementId(id), quad, text })?;
                }
            }
            ChangeSource::Chunk(run, filter, open) => {
                let wants_texts = filter.0[P] != Allowed::Any;
                let by_predicate = wants_texts && run.has_ids(Flavour::Posgi);
                let flavour = if by_predicate { Flavour::Posgi } else { Flavour::Spogi };
                let start = || Cursor::filtered(Arc::from([run.clone()]), flavour, &filter);
                let mut cursor = open.map_or_else(|| start().map(Box::new), Ok)?;
                let rows;
                (rows, has_more) = self.chunk_rows(&mut cursor)?;
                let mut texts = run.terms(Caching::Bypass);
                for Candidate { place, change, id, quad, .. } in self.without_repeats(rows)? {
                    let has_text = wants_texts && has_literal_text(change, quad);
                    let text = if has_text { texts.term(place)?.1 } else { "" };
                    visit(Changed { change, id: StatementId(id), quad, text })?;
                }
                if has_more {
                    self.source = ChangeSource::Chunk(run, filter, Some(cursor));
                }
            }
        }
        Ok(has_more)
    }

    /// Whether a row is wanted, given the change of the run's previous row of its statement.
    fn wants(&self, id: u64, change: Change, previous: Option<Change>) -> bool {
        let is_repeat = (previous, change) == (Some(Change::Add), Change::Add);
        id >= self.from && !(is_repeat && self.earlier.is_some())
    }

    /// The wanted rows of the run, each with the text of its object.
    fn tail_rows<'a>(
        &self,
        run: &'a TailRun,
        predicates: Option<&[Upi]>,
    ) -> Vec<Candidate<&'a str>> {
        let (mut rows, mut last, mut id) = (Vec::new(), HashMap::new(), run.first_id);
        for batch in &run.batches {
            for ((change, terms), id) in batch.rows().zip(id..) {
                if predicates.is_none_or(|wanted| wanted.contains(&batch.upi(terms[P]))) {
                    let quad = terms.map(|term| batch.upi(term));
                    let previous = self.earlier.as_ref().and_then(|_| last.insert(quad, change));
                    if self.wants(id, change, previous) {
                        let (place, is_first) = (batch.text(terms[O]), previous.is_none());
                        rows.push(Candidate { place, change, id, quad, is_first });
                    }
                }
            }
            id += batch.len() as u64;
        }
        rows
    }

    /// Some wanted rows, each with the ordinal of its object, and whether there may be others.
    fn chunk_rows(&self, cursor: &mut Cursor) -> Result<(Vec<Candidate<u32>>, bool)> {
        let (runs, mut rows, mut passed) = (cursor.runs().clone(), Vec::new(), 0);
        while passed < STEP_ROWS {
            let Some(history) = cursor.next_history()? else { break };
            let mut previous = None;
            for found in history {
                if self.wants(runs[0].id_of(found.row).0, found.row.change(), previous) {
                    rows.push((*found, previous.is_none()));
                }
                previous = Some(found.row.change());
            }
            passed += history.len();
        }
        // Texts lie in the order of their ordinals, and each page of them is then read once.
        rows.sort_by_key(|(found, _)| found.row.terms[O]);
        let located = Vec::from_iter(rows.iter().map(|(found, _)| *found));
        let quads = Window::new(&runs, &located).without_texts(&runs)?.batch.quads();
        let candidate = |((Located { row, .. }, is_first), quad)| Candidate {
            place: row.terms[O],
            change: row.change(),
            id: runs[0].id_of(row).0,
            quad,
            is_first,
        };
        Ok((rows.into_iter().zip(quads).map(candidate).collect(), passed >= STEP_ROWS))
    }

    /// Leaves out the adds of statements that the earlier parts hold.
    fn without_repeats<T>(&self, mut rows: Vec<Candidate<T>>) -> Result<Vec<Candidate<T>>> {
        let Some(earlier) = &self.earlier else { return Ok(rows) };
        let is_open = |row: &Candidate<T>| row.is_first && row.change == Change::Add;
        let quads = Vec::from_iter(rows.iter().filter(|row| is_open(row)).map(|row| row.quad));
        if !quads.is_empty() {
            let mut ids = ids_in_parts(earlier.iter().map(Part::as_ref), &quads)?.into_iter();
            rows.retain(|row| !is_open(row) || ids.next().flatten().is_none());
        }
        Ok(rows)
    }
}

fn has_literal_text(change: Change, quad: [Upi; 4]) -> bool {
    change == Change::Add && quad[O].has_text() && quad[O].tag().kind() == Some(Kind::Literal)
}
