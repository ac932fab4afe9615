//! A change of any size that becomes visible whole or not at all.
//!
//! What outgrows memory is written as chunks that no manifest lists. Committing then indexes the
//! tail and attaches them behind it with one manifest, which is the commit.
//!
//! Rows are settled as late as can be: when they spill, are read or commit. Chunks that spilled under
//! older settings are written again.

use std::collections::HashMap;
use std::sync::Arc;

use roaring::RoaringBitmap;

use super::{Receipt, Turn, Write};
use crate::chunk::{self, Chunk};
use crate::disk::Draft;
use crate::log::Commit;
use crate::store::State;
use crate::{Batch, Change, Error, Generation, Result, Snapshot, Store};

/// Up to this many statements, [`Transaction::reduce`] looks each one up.
const MOST_LOOKUPS: usize = 2048;

/// What a transaction wrote.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Outcome {
    pub generation: Generation,
    pub added: u64,
    pub deleted: u64,
}

/// Its ids count from 0 until it is attached. Nested transactions share it.
type Spill = Arc<(Chunk, Draft)>;

/// Rows that are written without reading; a [`Branch`](super::Branch) also reads. Dropping it rolls
/// it back and leaves nothing behind.
pub struct Transaction {
    store: Store,
    pub(super) spilled: Vec<Spill>,
    /// The version of the settings under which they were written.
    spilled_under: u64,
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
            spilled_under: 0,
            pending: Vec::new(),
            pending_bytes: 0,
            added: 0,
            deleted: 0,
        }
    }

    pub fn push(&mut self, batch: Batch) -> Result<()> {
        self.take_batches(&mut Write::from(batch))
    }

    /// A copy to go back to. It must be gone before the commit.
    pub(super) fn share(&self) -> Self {
        let (spilled, pending) = (self.spilled.clone(), self.pending.clone());
        Self { store: self.store.clone(), spilled, pending, ..*self }
    }

    /// How many rows have been pushed.
    pub fn rows(&self) -> u64 {
        self.added + self.deleted
    }

    /// The memory that its rows hold, which falls when they spill.
    pub fn bytes(&self) -> usize {
        self.pending_bytes
    }

    pub(super) fn take_batches(&mut self, write: &mut Write) -> Result<()> {
        write.check()?;
        for batch in write.batches.drain(..) {
            if self.fills(batch) {
                self.spill()?;
            }
        }
        Ok(())
    }

    /// Like [`push`](Self::push), but what spills can be read with the settings of `state`.
    pub(super) fn push_under(&mut self, batch: Batch, state: &State) -> Result<()> {
        let mut write = Write::from(batch);
        write.check()?;
        match write.batches.pop().is_some_and(|batch| self.fills(batch)) {
            true => self.spill_under(state),
            false => Ok(()),
        }
    }

    /// Takes a batch, and says whether it is time to spill.
    fn fills(&mut self, batch: Batch) -> bool {
        let adds = batch.rows().filter(|row| row.0 == Change::Add).count();
        self.added += adds as u64;
        self.deleted += (batch.len() - adds) as u64;
        self.pending_bytes += batch.footprint();
        self.pending.push(Arc::new(batch));
        self.pending_bytes >= self.store.memory().transaction()
    }

    fn spill(&mut self) -> Result<()> {
        self.spill_under(&self.store.shared().state())
    }

    pub(super) fn spill_under(&mut self, state: &State) -> Result<()> {
        if !self.pending.is_empty() {
            self.settle(state)?;
            self.spilled.push(self.build(self.pending.clone(), state)?);
            (self.pending, self.pending_bytes) = (Vec::new(), 0);
        }
        Ok(())
    }

    fn build(&self, batches: Vec<Arc<Batch>>, state: &State) -> Result<Spill> {
        chunk::build(&self.store.shared().files, batches, 0, state.manifest.flavours).map(Arc::new)
    }

    /// Brings all rows, spilled ones too, into the form in which `state` would store them.
    fn settle(&mut self, state: &State) -> Result<()> {
        state.ledger.settings.check()?;
        let rules = &state.rules;
        if self.spilled_under != rules.version {
            for at in 0..self.spilled.len() {
                let rows = rules.settle(chunk::read_back(&self.spilled[at].0)?);
                self.spilled[at] = self.build(vec![Arc::new(rows)], state)?;
            }
            self.spilled_under = rules.version;
        }
        for batch in self.pending.iter_mut().filter(|batch| !rules.leaves(batch)) {
            *batch = Arc::new(rules.settle(Arc::unwrap_or_clone(std::mem::take(batch))));
        }
        Ok(())
    }

    /// All rows in their order, as `state` would store them.
    pub(super) fn settled(&mut self, state: &State) -> Result<(&[Spill], &[Arc<Batch>])> {
        self.settle(state)?;
        Ok((&self.spilled, &self.pending))
    }

    /// Keeps only each statement's last row and, if those are few, only the ones that change
    /// `current`, which must come from the turn that commits. Once rows have spilled, all stay.
    pub(super) fn reduce(&mut self, current: &Snapshot) -> Result<()> {
        if !self.spilled.is_empty() {
            return Ok(());
        }
        self.settle(&current.state)?;
        let mut last = HashMap::new();
        for (at, batch) in self.pending.iter().enumerate() {
            for (row, (change, terms)) in batch.rows().enumerate() {
                last.insert(terms.map(|term| batch.upi(term)), (at, row, change));
            }
        }
        let mut kept: Vec<_> = self.pending.iter().map(|batch| vec![false; batch.len()]).collect();
        let looks = last.len() <= MOST_LOOKUPS;
        (self.added, self.deleted) = (0, 0);
        for (quad, (at, row, change)) in last {
            let adds = change == Change::Add;
            if !looks || current.id_of(quad)?.is_some() != adds {
                kept[at][row] = true;
                *(if adds { &mut self.added } else { &mut self.deleted }) += 1;
            }
        }
        for (batch, kept) in self.pending.iter_mut().zip(kept) {
            *batch = Arc::new(batch.filtered(|row| kept[row]));
        }
        Ok(())
    }

    /// If rows have spilled, the rest must too. Done before the turn is taken, it holds up nobody.
    pub(super) fn finish_spilling(&mut self) -> Result<()> {
        if self.spilled.is_empty() { Ok(()) } else { self.spill() }
    }

    /// Commits all that was pushed, together with `write`.
    pub fn commit(mut self, mut write: Write) -> Result<Outcome> {
        self.take_batches(&mut write)?;
        self.finish_spilling()?;
        let store = self.store.clone();
        self.finish(store.turn()?, write)
    }

    /// Like [`commit`](Self::commit), for a caller that has read under `turn`.
    pub fn commit_in(mut self, turn: Turn<'_>, mut write: Write) -> Result<Outcome> {
        self.take_batches(&mut write)?;
        self.finish(turn, write)
    }

    /// Drops adds from `pending`, counted across its batches.
    pub(super) fn leave_out(&mut self, adds: &RoaringBitmap) {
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
        self.settle(&turn.snapshot().state)?;
        let receipt = if self.spilled.is_empty() {
            for batch in std::mem::take(&mut self.pending) {
                write.push(Arc::unwrap_or_clone(batch));
            }
            turn.commit(write)?
        } else {
            self.spill()?;
            let (mut commit, current) = (Commit::new(), turn.snapshot());
            write.check_premises(&commit, &current)?;
            let callbacks = write.join(&mut commit, &current.state.ledger)?;
            drop(current);
            let spilled = self.spilled.into_iter().map(Arc::into_inner).collect::<Option<_>>();
            let spilled = spilled.ok_or_else(|| Error::internal("a nested transaction is open"))?;
            let generation = (self.store.shared()).attach(spilled, commit)?;
            let receipt = Receipt { generation };
            callbacks.into_iter().for_each(|callback| callback(&receipt));
            receipt
        };
        Ok(Outcome { generation: receipt.generation, added: self.added, deleted: self.deleted })
    }
}
