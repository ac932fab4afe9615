//! The rows of a transaction. What outgrows memory is spilled as chunks that no manifest lists.
//!
//! Mappings are applied as late as possible: when rows spill, are read or commit. Chunks that
//! spilled under older settings are rewritten.

use std::sync::Arc;

use foldhash::{HashMap, HashMapExt};
use quadmill_upi::{Form, Upi};

use crate::chunk::{self, Chunk};
use crate::disk::Draft;
use crate::origin::Effects;
use crate::read::read_back;
use crate::row::G;
use crate::write::apply_mappings;
use crate::{Batch, Change, Error, Result, Snapshot, Write, versions};

/// Up to this many statements, [`WriteSet::reduce`] looks each one up.
const MOST_LOOKUPS: usize = 2048;

/// Its ids count from 0 until it is committed. Savepoints share it.
type SpilledChunk = Arc<(Chunk, Draft)>;

#[derive(Clone, Default)]
pub(super) struct WriteSet {
    spilled: Vec<SpilledChunk>,
    /// The version of the settings under which they were written.
    spilled_under: u64,
    /// Their share of `added` and `deleted`.
    spilled_counts: (u64, u64),
    pending: Vec<Arc<Batch>>,
    pending_bytes: usize,
    pub added: u64,
    pub deleted: u64,
    pub effects: Effects,
    /// The graphs that it has replaced by writing only the difference. `None` is all.
    pub versions: Vec<Option<Upi>>,
    /// For several versions: each run of rows, as the index of its version and its length.
    pub runs: Vec<(usize, u64)>,
}

/// The rows that were in memory, and for each statement the last of them, which decides it.
pub(super) struct LastRows {
    batches: Vec<Arc<Batch>>,
    /// The change, and the row's number counted through all batches.
    pub of: HashMap<[Upi; 4], (Change, u32)>,
}

impl WriteSet {
    pub fn push(&mut self, batch: Arc<Batch>) {
        if !batch.is_empty() {
            let adds = batch.rows().filter(|row| row.0 == Change::Add).count();
            self.added += adds as u64;
            self.deleted += (batch.len() - adds) as u64;
            self.pending_bytes += batch.footprint();
            self.pending.push(batch);
        }
    }

    /// Takes out the rows that are in memory, in the form in which `store` would keep them.
    pub fn take_last_rows(&mut self, store: &Snapshot) -> Result<LastRows> {
        self.mapped(store)?;
        let batches = self.take_pending();
        (self.added, self.deleted) = self.spilled_counts;
        let mut of = HashMap::with_capacity(batches.iter().map(|batch| batch.len()).sum());
        let rows = batches.iter().flat_map(|batch| batch.rows().map(move |row| (batch, row)));
        for (number, (batch, (change, terms))) in rows.enumerate() {
            of.insert(terms.map(|term| batch.upi(term)), (change, number as u32));
        }
        Ok(LastRows { batches, of })
    }

    /// Pushes the rows that `last` still lists.
    pub fn put_back(&mut self, last: LastRows) {
        let mut is_kept = vec![false; last.batches.iter().map(|batch| batch.len()).sum()];
        last.of.into_values().for_each(|(_, number)| is_kept[number as usize] = true);
        let mut first = 0;
        for batch in last.batches {
            let mut rest = batch.filtered(|row| is_kept[first + row]);
            rest.shrink_to_fit();
            self.push(Arc::new(rest));
            first += batch.len();
        }
    }

    /// Puts the rows in the order of their versions, as far as they are in memory. `first` has the
    /// version of the rows so far by their graph, and `later` are the other versions' rows. The
    /// write lock has been held since `current` was taken.
    pub fn order_by_version(
        &mut self,
        first: &HashMap<Upi, usize>,
        (later, of_later): (Batch, Vec<usize>),
        current: &Snapshot,
    ) -> Result<()> {
        let versions = |batch: &Batch| {
            let graphs = batch.rows().map(|(_, terms)| batch.upi(terms[G]));
            Vec::from_iter(graphs.map(|graph| first.get(&graph).copied().unwrap_or(0)))
        };
        let (mut runs, mut ordered, mut rows) = (Vec::new(), Batch::default(), Vec::new());
        let mut count = |version: usize| match runs.last_mut() {
            Some((last, rows)) if *last == version => *rows += 1,
            _ => runs.push((version, 1)),
        };
        for spill in &self.spilled {
            versions(&read_back(&spill.0)?).into_iter().for_each(&mut count);
        }
        let pending = self.take_pending().into_iter().map(|batch| (versions(&batch), batch));
        for (versions, batch) in pending.chain([(of_later, Arc::new(later))]) {
            let shift = ordered.term_count() as u32;
            for term in 0..batch.term_count() as u32 {
                ordered.push_term(batch.upi(term), batch.text(term));
            }
            let shifted = batch.rows().map(|(change, terms)| (change, terms.map(|it| shift + it)));
            rows.extend(versions.into_iter().zip(shifted));
        }
        rows.sort_by_key(|(version, _)| *version);
        for (version, (change, terms)) in rows {
            count(version);
            ordered.push(change, terms);
        }
        // The rows have been mapped, and the deletes name what is stored.
        ordered.form = Form::Mapped(current.state.rules.version);
        ordered.shrink_to_fit();
        ((self.added, self.deleted), self.runs) = (self.spilled_counts, runs);
        self.push(Arc::new(ordered));
        Ok(())
    }

    fn take_pending(&mut self) -> Vec<Arc<Batch>> {
        self.pending_bytes = 0;
        std::mem::take(&mut self.pending)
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
            self.spilled_counts = (self.added, self.deleted);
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

    /// Keeps only each statement's last row, unless rows have spilled. If those are few, it counts
    /// only the ones that change `current`, which was taken under the write lock.
    pub fn reduce(&mut self, current: &Snapshot) -> Result<(u64, u64)> {
        if self.has_spilled() {
            return Ok((self.added, self.deleted));
        }
        let (mut last, mut idle) = (self.take_last_rows(current)?, (0, 0));
        // A row that changes nothing now still decides after an undo, and keeps from expiring.
        let keeps_idle = current.manifest().history.is_kept() || !current.positions().is_empty();
        if last.of.len() <= MOST_LOOKUPS {
            for (quad, (change, _)) in last.of.clone() {
                let is_add = change == Change::Add;
                if current.id_of(quad)?.is_some() != is_add {
                    continue;
                }
                if keeps_idle {
                    *(if is_add { &mut idle.0 } else { &mut idle.1 }) += 1;
                } else {
                    last.of.remove(&quad);
                }
            }
        }
        self.put_back(last);
        Ok((self.added - idle.0, self.deleted - idle.1))
    }

    /// Moves all rows into `write`. The caller has held the write lock since it took `current`.
    pub fn move_into(mut self, write: &mut Write, current: &Snapshot) -> Result<()> {
        self.mapped(current)?;
        if self.has_spilled() {
            self.spill(current)?;
        }
        if write.attribution.is_by_graph() {
            write.attribution.runs = self.runs;
        } else {
            write.attribution.effects.replaced = self.effects.replaced;
            write.attribution.effects.add_text(&self.effects.text);
        }
        versions::record(current, &self.versions, write)?;
        let spilled = self.spilled.into_iter().map(Arc::into_inner).collect::<Option<_>>();
        write.spilled = spilled.ok_or_else(|| Error::internal("a savepoint is still held"))?;
        (write.batches, write.rows) = (self.pending, self.added + self.deleted);
        Ok(())
    }
}

fn build(batches: Vec<Arc<Batch>>, store: &Snapshot) -> Result<SpilledChunk> {
    chunk::build(&store.files, batches, store.manifest().flavours, false).map(Arc::new)
}
