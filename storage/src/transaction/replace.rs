//! Replacing graphs, or the whole dataset, by the rows of a transaction.

use std::ops::Range;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use quadmill_upi::Upi;

use super::{CachedView, Transaction};
use crate::read::{Cursor, Detail, Filter, Run, Scan, Window, ids_in};
use crate::row::Visibility;
use crate::sorted::SortedRun;
use crate::{Batch, Change, Error, Pattern, Replaced, Result, Snapshot, Write};

/// How many statements the replaced graphs hold.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Sizes {
    pub before: u64,
    pub after: u64,
}

/// What the store and the spilled rows say of a statement.
struct Found {
    is_stored: bool,
    last_spilled: Option<Change>,
}

impl Transaction {
    /// Adds `last`, and makes the transaction's rows take the place of the statements of `graphs`,
    /// or of all graphs. Only the difference is written, so statements that stay keep their ids.
    ///
    /// Encode the graphs with the snapshot that [`lock`](Self::lock) gives, so that no prefix is
    /// registered in between. After a failure the transaction can only be dropped.
    pub fn replace(&mut self, graphs: Option<Vec<Upi>>, last: Batch) -> Result<Sizes> {
        let sizes = self.write_difference(graphs, last)?;
        self.spill_if_full().map(|()| sizes)
    }

    /// Replaces graphs one after another, each by some rows of `batch`, which has been mapped. If
    /// the commit has an origin with a [graph](crate::Origin::replacing) for each of these versions,
    /// then each is a write of its own.
    pub fn replace_in_turn(
        &mut self,
        versions: &[(Upi, Range<usize>)],
        batch: &Batch,
    ) -> Result<()> {
        let current = self.lock()?;
        let keeps_history = current.manifest().history.is_kept();
        let (mut first, mut last) = (HashMap::default(), HashMap::<Upi, usize>::default());
        let (mut later, mut of_later) = (Vec::new(), Vec::new());
        for (index, (graph, rows)) in versions.iter().enumerate() {
            // Without a history, nobody can ever see a version that its own commit supersedes.
            match last.insert(*graph, index).filter(|_| keeps_history) {
                None => drop(first.insert(*graph, index)),
                Some(previous) => {
                    later.extend(difference(batch, versions[previous].1.clone(), rows.clone()));
                    of_later.resize(later.len(), index);
                }
            }
        }
        let mut is_first = vec![false; batch.len()];
        first.values().for_each(|index| is_first[versions[*index].1.clone()].fill(true));
        let graphs = first.keys().copied().collect();
        self.write_difference(Some(graphs), batch.filtered(|row| is_first[row]))?;
        let mut rows = if later.is_empty() { Batch::default() } else { batch.clone() };
        drop(rows.take_rows());
        later.into_iter().for_each(|(change, row)| rows.push(change, batch.row(row).1));
        self.rows.order_by_version(&first, (rows.filtered(|_| true), of_later), &current)?;
        self.spill_if_full()
    }

    fn write_difference(&mut self, graphs: Option<Vec<Upi>>, last: Batch) -> Result<Sizes> {
        let current = self.lock()?;
        let last = Write::from(last);
        last.check()?;
        // Rows that have spilled can no longer be left out, so these stay in memory.
        last.batches.into_iter().for_each(|batch| self.rows.push(batch));
        self.reads.iter_mut().for_each(|reads| reads.cached = CachedView::default());
        let stored_runs = current.state.runs()?;
        let runs: Arc<[Run]> =
            stored_runs.iter().cloned().chain(self.spilled_runs(&current)?).collect();
        let (mut in_memory, mut sizes) = (self.rows.take_last_rows(&current)?, Sizes::default());
        self.note_replaced(Replaced::of(graphs.clone()));
        let versions =
            graphs.as_ref().map(|graphs| Vec::from_iter(graphs.iter().copied().map(Some)));
        self.rows.versions.extend(versions.unwrap_or_else(|| vec![None]));
        let filter = Filter::in_graphs(graphs);
        let adds = in_memory.of.iter().filter(|(_, (change, _))| *change == Change::Add);
        sizes.after += adds.filter(|(quad, _)| filter.matches(**quad)).count() as u64;
        let mut cursor = Cursor::new(runs.clone(), current.manifest().flavours, filter)?;
        while let Some((batch, found)) = next_window(&mut cursor, stored_runs.len() as u32)? {
            let quads = batch.quads();
            let stale = batch.filtered(|row| {
                sizes.before += u64::from(found[row].is_stored);
                match (found[row].last_spilled, in_memory.of.get(&quads[row])) {
                    (None, None) => return true,
                    (None, Some((Change::Add, _))) => drop(in_memory.of.remove(&quads[row])),
                    (Some(Change::Add), None) => sizes.after += 1,
                    _ => {}
                }
                false
            });
            self.push(stale.into_deletes())?;
        }
        self.rows.put_back(in_memory);
        Ok(sizes)
    }

    /// Calls `show` with what [`replace`](Self::replace) and a commit would change in `current`:
    /// each statement once, with its texts, and the deletes first. It blocks no writer.
    pub fn preview_replace<E: From<Error>>(
        mut self,
        current: &Snapshot,
        pattern: Pattern,
        mut show: impl FnMut(Batch) -> Result<(), E>,
    ) -> Result<Sizes, E> {
        let run = Arc::new(SortedRun::new(self.rows.mapped(current)?.1.to_vec())?);
        let in_memory = Run::in_memory(0, run);
        let runs: Arc<[Run]> = self.spilled_runs(current)?.into_iter().chain([in_memory]).collect();
        let own = |pattern| Cursor::new(runs.clone(), current.state.manifest.flavours, pattern);
        let mut sizes = Sizes::default();
        for found in current.statements(pattern, None)? {
            let stored = found?.batch;
            sizes.before += stored.len() as u64;
            let pushed = ids_in(&runs, &stored.quads())?;
            show(stored.filtered(|row| pushed[row].is_none()).into_deletes())?;
        }
        // A patch may also delete outside the pattern.
        let mut all = own(Pattern::default())?;
        while let Some(&[.., last]) = all.next_history()? {
            let rows = if last.row.is_delete() { &[last][..] } else { continue };
            let quad = Window::new(&runs, rows).without_texts(&runs)?.batch.quads()[0];
            if !Filter::from(pattern).matches(quad) {
                for found in current.statements(quad.map(Some).into(), None)? {
                    show(found?.batch.into_deletes())?;
                }
            }
        }
        for found in Scan::new(
            &current.files,
            own(Pattern::default())?,
            None,
            Detail { texts: true, ids: false },
        ) {
            let pushed = found?.batch;
            let stored = current.ids_of(&pushed.quads())?;
            show(pushed.filtered(|row| stored[row].is_none()))?;
        }
        let mut matching = own(pattern)?;
        while matching.next_visible()?.is_some() {
            sizes.after += 1;
        }
        Ok(sizes)
    }

    pub(crate) fn spilled_runs(&mut self, store: &Snapshot) -> Result<Vec<Run>> {
        let (spilled, _) = self.rows.mapped(store)?;
        Ok(spilled.iter().map(|spill| Arc::new(spill.0.clone()).into()).collect())
    }
}

/// The rows that turn the statements of some rows of `batch` into those of some others.
fn difference(batch: &Batch, old: Range<usize>, new: Range<usize>) -> Vec<(Change, usize)> {
    let quad = |row: usize| batch.row(row).1.map(|term| batch.upi(term));
    let only_in = |rows: Range<usize>, others: Range<usize>, change: Change| {
        let mut seen = HashSet::from_iter(others.map(quad));
        rows.filter(move |row| seen.insert(quad(*row))).map(move |row| (change, row))
    };
    only_in(old.clone(), new.clone(), Change::Delete)
        .chain(only_in(new, old, Change::Add))
        .collect()
}

/// The next statements, without texts, that are visible in the first `stored_runs` runs or have a
/// row in the others. Many are taken at once, so that they share the pages of their terms.
fn next_window(cursor: &mut Cursor, stored_runs: u32) -> Result<Option<(Batch, Vec<Found>)>> {
    let (mut rows, mut found) = (Vec::new(), Vec::new());
    while rows.len() < Window::MOST_ROWS
        && let Some(history) = cursor.next_history()?
    {
        let (stored, spilled) =
            history.split_at(history.partition_point(|it| it.run < stored_runs));
        let is_stored = Visibility::of(stored, |located| &located.row).add.is_some();
        if is_stored || !spilled.is_empty() {
            rows.push(history[0]);
            found.push(Found { is_stored, last_spilled: spilled.last().map(|it| it.row.change()) });
        }
    }
    if rows.is_empty() {
        return Ok(None);
    }
    let runs = cursor.runs();
    Ok(Some((Window::new(runs, &rows).without_texts(runs)?.batch, found)))
}
