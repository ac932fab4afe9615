//! A change of any size that becomes visible whole or not at all.
//!
//! What outgrows memory is written as chunks that no manifest lists. Committing then indexes the
//! tail and attaches them behind it with one manifest, which is the commit.

use std::sync::Arc;

use roaring::RoaringBitmap;

use super::{Receipt, Turn, Write};
use crate::chunk::{self, Chunk};
use crate::disk::Draft;
use crate::log::Commit;
use crate::read::{Cursor, Located, Run, Window};
use crate::row::Essence;
use crate::sorted::SortedRun;
use crate::{Batch, Change, Generation, Pattern, Result, Store};

/// What a transaction wrote.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Outcome {
    pub generation: Generation,
    pub added: u64,
    pub deleted: u64,
}

/// Dropping it rolls it back and leaves nothing behind.
pub struct Transaction {
    store: Store,
    /// Their ids count from 0 until they are attached.
    spilled: Vec<(Chunk, Draft)>,
    pending: Vec<Arc<Batch>>,
    pending_bytes: usize,
    added: u64,
    deleted: u64,
}

impl Transaction {
    pub(crate) fn new(store: Store) -> Self {
        Self {
            store,
            spilled: Vec::new(),
            pending: Vec::new(),
            pending_bytes: 0,
            added: 0,
            deleted: 0,
        }
    }

    pub fn push(&mut self, batch: Batch) -> Result<()> {
        self.take_batches(&mut Write::from(batch))
    }

    /// How many rows have been pushed.
    pub fn rows(&self) -> u64 {
        self.added + self.deleted
    }

    fn take_batches(&mut self, write: &mut Write) -> Result<()> {
        write.check()?;
        for batch in write.batches.drain(..) {
            let adds = batch.rows().filter(|row| row.0 == Change::Add).count();
            self.added += adds as u64;
            self.deleted += (batch.len() - adds) as u64;
            self.pending_bytes += batch.footprint();
            self.pending.push(Arc::new(batch));
            if self.pending_bytes >= self.store.memory().transaction() {
                self.spill()?;
            }
        }
        Ok(())
    }

    fn spill(&mut self) -> Result<()> {
        if !self.pending.is_empty() {
            let shared = self.store.shared();
            let flavours = shared.state().manifest.flavours;
            let chunk = chunk::build(&shared.files, self.pending.clone(), 0, flavours)?;
            self.spilled.push(chunk);
            (self.pending, self.pending_bytes) = (Vec::new(), 0);
        }
        Ok(())
    }

    /// Commits all that was pushed, together with `write`.
    pub fn commit(mut self, mut write: Write) -> Result<Outcome> {
        self.take_batches(&mut write)?;
        if !self.spilled.is_empty() {
            self.spill()?;
        }
        let store = self.store.clone();
        self.finish(store.turn()?, write)
    }

    /// Like [`commit`](Self::commit), for a caller that has read under `turn`.
    pub fn commit_in(mut self, turn: Turn<'_>, mut write: Write) -> Result<Outcome> {
        self.take_batches(&mut write)?;
        self.finish(turn, write)
    }

    /// Like [`commit`](Self::commit), but also deletes the statements that match `pattern` and
    /// were not pushed. Those that stay keep their ids.
    pub fn commit_replacing(mut self, pattern: Pattern, mut write: Write) -> Result<Outcome> {
        self.take_batches(&mut write)?;
        let store = self.store.clone();
        let turn = store.turn()?;
        let state = turn.snapshot().state;
        let mut runs = state.runs()?.to_vec();
        let own = runs.len() as u32;
        let spilled = self.spilled.iter();
        runs.extend(spilled.map(|(chunk, _)| Run::Chunk(Arc::new(chunk.clone()))));
        let (pending_run, spills) = (runs.len() as u32, self.spilled.len());
        let run = Arc::new(SortedRun::new(self.pending.clone())?);
        runs.push(Run::Memory { first_id: 0, run });

        let mut cursor = Cursor::new(runs.into(), state.manifest.flavours, pattern)?;
        let (mut stale, mut unchanged) = (Vec::new(), RoaringBitmap::new());
        while let Some(history) = cursor.next_history()? {
            let (stored, pushed) = history.split_at(history.partition_point(|at| at.run < own));
            let Some(visible) = Essence::of(stored, |located| &located.row).add else {
                continue;
            };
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
        self.finish(turn, write)
    }

    fn delete(&mut self, runs: &[Run], statements: &[Located]) -> Result<()> {
        let found = Window::new(runs, statements).without_texts(runs)?;
        self.push(found.batch.into_deletes())
    }

    /// Drops adds from `pending`, counted across its batches.
    fn leave_out(&mut self, adds: &RoaringBitmap) {
        let mut first = 0;
        for batch in &mut self.pending {
            let rows = first..first + batch.len() as u32;
            if adds.range_cardinality(rows.clone()) > 0 {
                *batch = Arc::new(batch.filtered(|row| !adds.contains(first + row as u32)));
            }
            first = rows.end;
        }
        self.added -= adds.len();
    }

    fn finish(mut self, turn: Turn<'_>, mut write: Write) -> Result<Outcome> {
        let receipt = if self.spilled.is_empty() {
            for batch in std::mem::take(&mut self.pending) {
                write.push(Arc::unwrap_or_clone(batch));
            }
            turn.commit(write)?
        } else {
            self.spill()?;
            let (mut commit, ledger) = (Commit::new(), turn.snapshot().state.ledger.clone());
            let callbacks = write.join(&mut commit, &ledger)?;
            let generation = (self.store.shared()).attach(self.spilled, commit)?;
            let receipt = Receipt { generation };
            callbacks.into_iter().for_each(|callback| callback(&receipt));
            receipt
        };
        Ok(Outcome { generation: receipt.generation, added: self.added, deleted: self.deleted })
    }
}
