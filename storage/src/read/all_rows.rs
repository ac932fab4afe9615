//! Every row that a store still has: live, waiting to be resolved, or in the history.
//!
//! The change feed, `history`, undo and expiry all read through this. Each id is found once: a dead
//! row is read from its period and not from its chunk, and an ended add from the row of its delete.

use std::sync::Arc;

use quadmill_upi::Upi;
use rangemap::RangeSet;
use roaring::RoaringBitmap;

use super::dead::DeadRows;
use super::{Cursor, Detail, Filter, Finder, Located, Run, Scan, Snapshot, State, Window};
use crate::chunk::numbers::{NumberFile, NumberReader};
use crate::chunk::{Files, Probes};
use crate::row::{Row, S};
use crate::table::Caching;
use crate::{Batch, Change, Flavour, Flavours, Result};

/// One add or delete.
#[derive(Clone, Copy)]
pub(crate) struct Event {
    pub id: u64,
    pub change: Change,
    /// A row of the same statement. For an add, its run has all the texts.
    pub at: Located,
    /// Whether resolving has found that it changed nothing.
    pub is_idle: bool,
}

pub(crate) struct AllRows {
    files: Files,
    flavours: Flavours,
    runs: Arc<[Run]>,
    /// The runs of the periods come first. Each has an item here.
    ends: Vec<Option<NumberFile<2>>>,
}

impl Snapshot {
    /// Has at least the rows from this id on, and every add that was live just before it.
    pub(crate) fn all_rows(&self, from: u64) -> Result<AllRows> {
        Ok(self.rows_in_files(from).with_runs(self.tail_from(0)?))
    }

    /// Has at least the rows from this id on.
    pub(crate) fn rows_from(&self, from: u64) -> Result<AllRows> {
        Ok(self.rows_in_files(from).with_runs(self.tail_from(from)?))
    }

    fn tail_from(&self, id: u64) -> Result<Vec<Run>> {
        let runs =
            self.state.tail.runs().iter().filter(|it| it.rows > 0 && it.first_id + it.rows > id);
        runs.map(|run| Ok(Run::in_memory(run.first_id, run.with_every_row()?.clone()))).collect()
    }

    /// The same without the tail.
    pub(crate) fn rows_in_files(&self, from: u64) -> AllRows {
        AllRows::of_periods(self, from, false)
            .with_runs(self.state.chunks.iter().cloned().map(Run::from))
    }

    pub(super) fn quad_ever_with_id(&self, id: u64) -> Result<Option<[Upi; 4]>> {
        let (all, mut found) = (self.rows_from(id)?, Vec::new());
        all.visit_ids(&RangeSet::from_iter(id.checked_add(1).map(|end| id..end)), |event| {
            found.push(event.at);
            Ok(())
        })?;
        Ok(all.quads(&found)?.pop())
    }
}

impl AllRows {
    /// The periods that have rows from this id on, and are `whole` or are not.
    pub fn of_periods(snapshot: &Snapshot, from: u64, whole: bool) -> Self {
        let State { periods, manifest, .. } = &*snapshot.state;
        let periods = periods.iter().filter(|period| period.meta.whole == whole);
        let periods = periods.filter_map(|period| {
            let chunk = period.chunk.clone().filter(|chunk| chunk.meta.end() > from)?;
            Some((Run::from(chunk), period.ends.clone()))
        });
        let (runs, ends): (Vec<_>, _) = periods.unzip();
        Self { files: snapshot.files.clone(), flavours: manifest.flavours, runs: runs.into(), ends }
    }

    pub fn of_runs(snapshot: &Snapshot, runs: Vec<Run>) -> Self {
        let (files, flavours) = (snapshot.files.clone(), snapshot.manifest().flavours);
        Self { files, flavours, runs: runs.into(), ends: Vec::new() }
    }

    fn with_runs(self, more: impl IntoIterator<Item = Run>) -> Self {
        Self { runs: self.runs.iter().cloned().chain(more).collect(), ..self }
    }

    fn reader(&self, number: usize) -> Result<EventReader<'_>> {
        let (run, ends) = (&self.runs[number], self.ends.get(number));
        Ok(EventReader {
            run,
            number: number as u32,
            is_period: ends.is_some(),
            ends: ends.and_then(|ends| Some(ends.as_ref()?.reader(Caching::Keep))),
            dead: DeadRows::of(run, Flavour::Spogi, Caching::Keep)?,
            spogi: Finder::new(run, Flavour::Spogi, Caching::Keep),
        })
    }

    /// Visits the events that have these ids, in no set order.
    pub fn visit_ids(
        &self,
        ids: &RangeSet<u64>,
        mut visit: impl FnMut(Event) -> Result<()>,
    ) -> Result<()> {
        let Some(bounds) = ids.first().zip(ids.last()).map(|(a, z)| a.start..z.end) else {
            return Ok(());
        };
        let has = |id: u64| bounds.contains(&id) && (ids.len() == 1 || ids.contains(&id));
        for (number, run) in self.runs.iter().enumerate() {
            let end = run.chunk().map_or(run.first_id + run.len(), |chunk| chunk.meta.end());
            // The deletes that ended such an add, counted from the run's first id.
            let mut ending = RoaringBitmap::new();
            let ends = self.ends.get(number).into_iter().flatten().filter(|_| end > bounds.start);
            for pair in ends.flat_map(|ends| ends.rows()) {
                let [delete, add] = pair?;
                ending.extend(has(add).then_some((delete - run.first_id) as u32));
            }
            if ending.is_empty() && (run.first_id == end || !ids.overlaps(&(run.first_id..end))) {
                continue;
            }
            let is_wanted = |id: u32| {
                has(run.first_id + u64::from(id)) || !ending.is_empty() && ending.contains(id)
            };
            let mut reader = self.reader(number)?;
            let mut visit_rows = |first: u64, rows: &[Row]| {
                for (position, row) in (first..).zip(rows).filter(|(_, row)| is_wanted(row.id())) {
                    reader.visit(
                        position,
                        *row,
                        |it| if has(it.id) { visit(it) } else { Ok(()) },
                    )?;
                }
                Ok(())
            };
            match run.chunk() {
                None => visit_rows(0, &run.rows_at(0..run.len(), Caching::Keep)?)?,
                Some(chunk) => (chunk.rows(Flavour::Spogi)?.pages_with_ids(is_wanted))
                    .try_for_each(|page| {
                        page.and_then(|it| visit_rows(it.rows.start, &it.values))
                    })?,
            }
        }
        Ok(())
    }

    /// Visits the events of the statements that `filter` allows, in no set order.
    pub fn visit_matching(
        &self,
        filter: &Filter,
        mut visit: impl FnMut(Event) -> Result<()>,
    ) -> Result<()> {
        for (number, run) in self.runs.iter().enumerate() {
            let mut cursor = Cursor::new(Arc::from([run.clone()]), self.flavours, filter.clone())?;
            let mut reader = self.reader(number)?;
            while let Some(&[Located { row, .. }, ..]) = cursor.next_history()? {
                reader.visit_statement(&row, &mut visit)?;
            }
        }
        Ok(())
    }

    /// Passes each statement that `filter` allows and that may ever have been visible to `take`
    /// once, at most `most` at a time.
    pub fn visit_statements(
        &self,
        filter: Filter,
        most: usize,
        mut take: impl FnMut(Vec<[Upi; 4]>) -> Result<()>,
    ) -> Result<()> {
        let has_adds = |number: &usize| self.ends.get(*number).is_none_or(Option::is_some);
        let runs = (0..self.runs.len()).filter(has_adds).map(|number| self.runs[number].clone());
        let runs: Arc<[Run]> = runs.collect();
        let mut cursor = Cursor::new(runs.clone(), self.flavours, filter)?;
        loop {
            let mut rows = Vec::new();
            while rows.len() < most
                && let Some(&[first, ..]) = cursor.next_history()?
            {
                rows.push(first);
            }
            if rows.is_empty() {
                return Ok(());
            }
            take(Window::new(&runs, &rows).without_texts(&runs)?.batch.quads())?;
        }
    }

    /// The events of these statements, which are sorted and distinct. Each comes with the index of
    /// its statement, in the order of that and of its id.
    pub fn events_of(&self, quads: &[[Upi; 4]]) -> Result<Vec<(u32, Event)>> {
        let (probes, mut events) = (Probes::of(quads.iter().map(|quad| quad[S])), Vec::new());
        for (number, run) in self.runs.iter().enumerate() {
            let filter = run.chunk().and_then(|chunk| chunk.filter());
            let candidates = filter.map(|it| it.candidates(&probes, Caching::Keep)).transpose()?;
            let mut indexes = candidates.unwrap_or_else(|| (0..quads.len() as u32).collect());
            indexes.sort_unstable();
            let mut reader = self.reader(number)?;
            for (index, ordinals) in ordinals_in(run, quads, indexes)? {
                reader.visit_statement(&Row::new(ordinals, 0, Change::Add), |event| {
                    events.push((index, event));
                    Ok(())
                })?;
            }
        }
        events.sort_unstable_by_key(|(index, event)| (*index, event.id));
        Ok(events)
    }

    pub fn quads(&self, rows: &[Located]) -> Result<Vec<[Upi; 4]>> {
        Ok(self.without_texts(rows)?.quads())
    }

    /// The statements of these rows as adds, in this order.
    pub fn without_texts(&self, rows: &[Located]) -> Result<Batch> {
        Ok(Window::new(&self.runs, rows).without_texts(&self.runs)?.batch)
    }

    /// The same with the texts that their runs have.
    pub fn batches(
        &self,
        rows: Vec<Located>,
    ) -> impl Iterator<Item = Result<Batch>> + Send + use<> {
        let scan =
            Scan::of_rows(&self.files, self.runs.clone(), rows, Detail { texts: true, ids: false });
        scan.map(|found| Ok(found?.batch))
    }
}

/// The ordinals of those of the indexed statements whose terms the run has, in the same order.
fn ordinals_in(run: &Run, quads: &[[Upi; 4]], indexes: Vec<u32>) -> Result<Vec<(u32, [u32; 4])>> {
    let mut found = Vec::from_iter(indexes.into_iter().map(|index| (index, [0; 4])));
    // A place at a time and its terms in order, so that each page of terms is read once.
    for place in 0..4 {
        let term = |(index, _): &(u32, _)| quads[*index as usize][place];
        let mut sought = Vec::from_iter(found.iter().map(term).zip(0..found.len()));
        sought.sort_unstable();
        let mut terms = run.terms(Caching::Keep);
        for same in sought.chunk_by(|a, b| a.0 == b.0) {
            let ordinal = terms.find(same[0].0)?.next().unwrap_or(u32::MAX);
            same.iter().for_each(|(_, at)| found[*at].1[place] = ordinal);
        }
        found.retain(|(_, ordinals)| ordinals[place] != u32::MAX);
    }
    Ok(found)
}

/// Turns the rows of one run into events.
struct EventReader<'a> {
    run: &'a Run,
    number: u32,
    is_period: bool,
    ends: Option<NumberReader<2>>,
    dead: DeadRows,
    spogi: Finder<'a>,
}

impl EventReader<'_> {
    fn visit_statement(
        &mut self,
        statement: &Row,
        mut visit: impl FnMut(Event) -> Result<()>,
    ) -> Result<()> {
        for position in self.spogi.positions_of(statement)? {
            let row = self.spogi.row(position)?;
            self.visit(position, row, &mut visit)?;
        }
        Ok(())
    }

    #[inline]
    fn visit(
        &mut self,
        position: u64,
        row: Row,
        mut visit: impl FnMut(Event) -> Result<()>,
    ) -> Result<()> {
        if !self.dead.is_empty() && self.dead.contains(position)? {
            return Ok(());
        }
        let (id, at) = (self.run.id_of(row).0, Located { run: self.number, row });
        let ends = self.ends.as_mut().filter(|_| row.is_delete());
        let ended = ends.map(|ends| ends.find(id)).transpose()?.flatten();
        if let Some([_, add]) = ended {
            visit(Event { id: add, change: Change::Add, at, is_idle: false })?;
        }
        visit(Event { id, change: row.change(), at, is_idle: self.is_period && ended.is_none() })
    }
}
