//! The rows of a transaction. What outgrows memory is spilled as chunks that no manifest lists.
//!
//! Mappings are applied as late as possible: when rows spill, are read or commit. Chunks that
//! spilled under older settings are rewritten.

use std::collections::HashMap;
use std::sync::Arc;

use crate::chunk::{self, Chunk};
use crate::disk::Draft;
use crate::read::read_back;
use crate::write::apply_mappings;
use crate::{Batch, Change, Error, Result, Snapshot, Write};

/// Up to this many statements, [`WriteSet::reduce`] looks each one up.
const MOST_LOOKUPS: usize = 2048;

/// Its ids count from 0 until it is committed. Savepoints share it.
type SpilledChunk = Arc<(Chunk, Draft)>;

#[derive(Clone, Default)]
pub(super) struct WriteSet {
    spilled: Vec<SpilledChunk>,
    /// The version of the settings under which they were written.
    spilled_under: u64,
    pending: Vec<Arc<Batch>>,
    pending_bytes: usize,
    pub added: u64,
    pub deleted: u64,
}

impl WriteSet {
    pub fn push(&mut self, batch: Arc<Batch>) {
        let adds = batch.rows().filter(|row| row.0 == Change::Add).count();
        self.added += adds as u64;
        self.deleted += (batch.len() - adds) as u64;
        self.add_pending([batch]);
    }

    /// Takes out the rows that are in memory. They stay counted.
    pub fn take_pending(&mut self) -> Vec<Arc<Batch>> {
        self.pending_bytes = 0;
        std::mem::take(&mut self.pending)
    }

    pub fn add_pending(&mut self, batches: impl IntoIterator<Item = Arc<Batch>>) {
        for batch in batches.into_iter().filter(|batch| !batch.is_empty()) {
            self.pending_bytes += batch.footprint();
            self.pending.push(batch);
        }
    }

    pub fn bytes(&self) -> usize {
        self.pending_bytes
    }

    pub fn has_spilled(&self) -> bool {
        !self.spilled.is_empty()
    }

    pub fn spill(&mut self, store: &Snapshot) -> Result<()> {
        if !self.pending.is_empty() {
            self.mapped(store)?;
            self.spilled.push(build(self.pending.clone(), store)?);
            self.take_pending();
        }
        Ok(())
    }

    /// All rows in their order, in the form in which `store` would keep them.
    pub fn mapped(&mut self, store: &Snapshot) -> Result<(&[SpilledChunk], &[Arc<Batch>])> {
        apply_mappings(&mut self.pending, &store.state)?;
        let rules = &store.state.rules;
        if self.spilled_under != rules.version {
            for spill in &mut self.spilled {
                *spill = build(vec![Arc::new(rules.apply(read_back(&spill.0)?))], store)?;
            }
            self.spilled_under = rules.version;
        }
        Ok((&self.spilled, &self.pending))
    }

    /// Keeps only each statement's last row and, if those are few, only the ones that change
    /// `current`, which was taken under the write lock. Once rows have spilled, all stay.
    pub fn reduce(&mut self, current: &Snapshot) -> Result<()> {
        if self.has_spilled() {
            return Ok(());
        }
        self.mapped(current)?;
        let mut last = HashMap::new();
        for (at, batch) in self.pending.iter().enumerate() {
            for (row, (change, terms)) in batch.rows().enumerate() {
                last.insert(terms.map(|term| batch.upi(term)), (at, row, change));
            }
        }
        let mut kept: Vec<_> = self.pending.iter().map(|batch| vec![false; batch.len()]).collect();
        let looks_up = last.len() <= MOST_LOOKUPS;
        for (quad, (at, row, change)) in last {
            kept[at][row] = !looks_up || current.id_of(quad)?.is_some() != (change == Change::Add);
        }
        (self.added, self.deleted) = (0, 0);
        for (batch, kept) in self.take_pending().into_iter().zip(kept) {
            let mut batch = batch.filtered(|row| kept[row]);
            batch.shrink_to_fit();
            self.push(Arc::new(batch));
        }
        Ok(())
    }

    /// Moves all rows into `write`. The caller has held the write lock since it took `current`.
    pub fn move_into(mut self, write: &mut Write, current: &Snapshot) -> Result<()> {
        self.mapped(current)?;
        if self.has_spilled() {
            self.spill(current)?;
        }
        let spilled = self.spilled.into_iter().map(Arc::into_inner).collect::<Option<_>>();
        write.spilled = spilled.ok_or_else(|| Error::internal("a savepoint is still held"))?;
        (write.batches, write.rows) = (self.pending, self.added + self.deleted);
        Ok(())
    }
}

fn build(batches: Vec<Arc<Batch>>, store: &Snapshot) -> Result<SpilledChunk> {
    chunk::build(&store.files, batches, 0, store.manifest().flavours).map(Arc::new)
}
