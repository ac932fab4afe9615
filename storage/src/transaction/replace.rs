//! Replacing graphs, or the whole dataset, by the rows of a transaction.

use std::sync::Arc;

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
        let filter = Filter::in_graphs(graphs.clone());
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
        // Each graph may be a write of its own, whose rows should have neighbouring ids.
        if let Some(graphs) = graphs.filter(|graphs| graphs.len() > 1) {
            self.rows.group_by_graph(&graphs, current.state.rules.version);
        }
        self.spill_if_full()?;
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

    fn spilled_runs(&mut self, store: &Snapshot) -> Result<Vec<Run>> {
        let (spilled, _) = self.rows.mapped(store)?;
        Ok(spilled.iter().map(|spill| Arc::new(spill.0.clone()).into()).collect())
    }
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
