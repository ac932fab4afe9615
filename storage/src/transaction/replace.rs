//! A transaction whose rows are to take the place of the statements that match a pattern.

use std::sync::Arc;

use roaring::RoaringBitmap;

use super::{Outcome, Transaction, Turn, Write};
use crate::read::changes::ids_in;
use crate::read::{Cursor, Located, Run, Scan, Window};
use crate::row::Essence;
use crate::sorted::SortedRun;
use crate::store::State;
use crate::{Batch, Error, Pattern, Result, Snapshot};

/// How many statements match the pattern.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Sizes {
    pub before: u64,
    pub after: u64,
}

impl Transaction {
    /// Like [`commit`](Self::commit), but also deletes the statements that match `pattern` and
    /// were not pushed. Those that stay keep their ids.
    /// The pattern must have been encoded under `turn`, so that no prefix was registered since.
    pub fn commit_replacing_in(
        mut self,
        turn: Turn<'_>,
        pattern: Pattern,
        mut write: Write,
    ) -> Result<Outcome> {
        self.take_batches(&mut write)?;
        self.replace(&turn, pattern)?;
        self.commit_in(turn, write)
    }

    /// The first half of that, for a caller that may yet roll back. It must commit in this `turn`.
    pub fn replace(&mut self, turn: &Turn<'_>, pattern: Pattern) -> Result<Sizes> {
        let state = turn.snapshot().state;
        let mut runs = state.runs()?.to_vec();
        let own = runs.len() as u32;
        runs.extend(self.runs(&state)?);
        let (pending_run, spills) = (runs.len() as u32 - 1, self.spilled.len());

        let mut cursor = Cursor::new(runs.into(), state.manifest.flavours, pattern)?;
        let (mut stale, mut unchanged, mut sizes) =
            (Vec::new(), RoaringBitmap::new(), Sizes::default());
        while let Some(history) = cursor.next_history()? {
            let (stored, pushed) = history.split_at(history.partition_point(|at| at.run < own));
            sizes.after += u64::from(pushed.last().is_some_and(|last| !last.row.is_delete()));
            let Some(visible) = Essence::of(stored, |located| &located.row).add else {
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
                self.delete(cursor.runs(), &std::mem::take(&mut stale))?;
            }
        }
        self.delete(cursor.runs(), &stale)?;
        // A spill has taken the rows that `unchanged` counts. Adding them again is harmless.
        if self.spilled.len() == spills {
            self.leave_out(&unchanged);
        }
        Ok(sizes)
    }

    /// Hands `show` what [`replace`](Self::replace) and a commit would change in `current`: each
    /// statement once, with its texts, and the deletes first. It holds up no writer.
    pub fn preview_replacing<E: From<Error>>(
        mut self,
        current: &Snapshot,
        pattern: Pattern,
        mut show: impl FnMut(Batch) -> Result<(), E>,
    ) -> Result<Sizes, E> {
        let runs: Arc<[Run]> = self.runs(&current.state)?.into();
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
            let Pattern { subject, predicate, object, graph } = pattern;
            let mut places = [subject, predicate, object, graph].into_iter().zip(quad);
            if places.any(|(wanted, term)| wanted.is_some_and(|wanted| wanted != term)) {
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

    /// Its rows as `state` would store them. The last run holds those that have not spilled.
    fn runs(&mut self, state: &State) -> Result<Vec<Run>> {
        let (spilled, pending) = self.settled(state)?;
        let spilled = spilled.iter().map(|spill| Run::Chunk(Arc::new(spill.0.clone())));
        let run = Arc::new(SortedRun::new(pending.to_vec())?);
        Ok(spilled.chain([Run::Memory { first_id: 0, run }]).collect())
    }

    fn delete(&mut self, runs: &[Run], statements: &[Located]) -> Result<()> {
        let found = Window::new(runs, statements).without_texts(runs)?;
        self.push(found.batch.into_deletes())
    }
}
