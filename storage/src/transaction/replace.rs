//! Replacing a graph, or whatever else matches a pattern, by the rows of a transaction.

use std::sync::Arc;

use roaring::RoaringBitmap;

use super::{CachedView, Transaction};
use crate::read::changes::ids_in;
use crate::read::{Cursor, Filter, Located, Run, Scan, Window};
use crate::row::Visibility;
use crate::sorted::SortedRun;
use crate::{Batch, Error, Pattern, Result, Snapshot, Write};

/// How many statements match the patterns.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Sizes {
    pub before: u64,
    pub after: u64,
}

impl Transaction {
    /// Adds `last`, and makes the transaction's rows take the place of the statements that match any
    /// of the patterns, which must not overlap. Only the difference is written, so statements that
    /// stay keep their ids.
    ///
    /// Encode the patterns with the snapshot that [`lock`](Self::lock) gives, so that no prefix is
    /// registered in between. After a failure the transaction can only be dropped.
    pub fn replace(&mut self, patterns: &[Pattern], last: Batch) -> Result<Sizes> {
        let current = self.lock()?;
        let last = Write::from(last);
        last.check()?;
        // Rows that have spilled can no longer be left out, so these stay in memory.
        last.batches.into_iter().for_each(|batch| self.rows.push(batch));
        self.reads.iter_mut().for_each(|reads| reads.cached = CachedView::default());
        let stored_runs = current.state.runs()?;
        let runs: Arc<[Run]> = stored_runs.iter().cloned().chain(self.runs(&current)?).collect();
        let (own, pending_run) = (stored_runs.len() as u32, runs.len() as u32 - 1);
        let pending = self.rows.take_pending();

        let (mut stale, mut unchanged, mut sizes) =
            (Vec::new(), RoaringBitmap::new(), Sizes::default());
        for pattern in patterns {
            let mut cursor = Cursor::new(runs.clone(), current.manifest().flavours, *pattern)?;
            while let Some(history) = cursor.next_history()? {
                let (stored, pushed) = history.split_at(history.partition_point(|it| it.run < own));
                sizes.after += u64::from(pushed.last().is_some_and(|last| !last.row.is_delete()));
                let Some(visible) = Visibility::of(stored, |located| &located.row).add else {
                    continue;
                };
                sizes.before += 1;
                match pushed {
                    [] => stale.push(stored[visible]),
                    [only] if only.run == pending_run && !only.row.is_delete() => {
                        unchanged.insert(only.row.id());
                    }
                    _ => {}
                }
                if stale.len() == Window::MOST_ROWS {
                    self.delete_rows(&runs, &std::mem::take(&mut stale))?;
                }
            }
        }
        self.delete_rows(&runs, &stale)?;
        self.rows.add_pending(without(pending, &unchanged));
        self.rows.added -= unchanged.len();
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
        let runs: Arc<[Run]> = self.runs(current)?.into();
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
        for found in Scan::new(&current.files, own(Pattern::default())?, None, true) {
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

    /// Its rows as `store` would keep them. The last run holds those that have not spilled.
    fn runs(&mut self, store: &Snapshot) -> Result<Vec<Run>> {
        let (spilled, pending) = self.rows.mapped(store)?;
        let spilled = spilled.iter().map(|spill| Run::Chunk(Arc::new(spill.0.clone())));
        let run = Arc::new(SortedRun::new(pending.to_vec())?);
        Ok(spilled.chain([Run::Memory { first_id: 0, run }]).collect())
    }

    fn delete_rows(&mut self, runs: &[Run], statements: &[Located]) -> Result<()> {
        let found = Window::new(runs, statements).without_texts(runs)?;
        self.push(found.batch.into_deletes())
    }
}

/// Removes `rows` from the batches. The rows are numbered through all batches.
fn without(mut batches: Vec<Arc<Batch>>, rows: &RoaringBitmap) -> Vec<Arc<Batch>> {
    let mut first = 0;
    for batch in &mut batches {
        let own = first..first + batch.len() as u32;
        if rows.range_cardinality(own.clone()) > 0 {
            let mut rest = batch.filtered(|row| !rows.contains(first + row as u32));
            rest.shrink_to_fit();
            *batch = Arc::new(rest);
        }
        first = own.end;
    }
    batches
}
