//! A write, and the queue in which it waits for its commit.

mod attribution;
mod group;
mod queue;

use std::sync::Arc;

pub(crate) use attribution::Attribution;
pub use group::{PreparedCommit, WriteGroup};
pub use queue::PendingWrite;
pub(crate) use queue::{Queue, WriteLockGuard};

use attribution::{Begun, Content};

use crate::chunk::Chunk;
use crate::commit::{Commit, prefix_effects};
use crate::disk::Draft;
use crate::read::State;
use crate::records::Record;
use crate::tail::SHARE_BYTES;
use crate::{Batch, Error, Generation, Origin, Partition, Position, Result, Snapshot, Table};

/// Proof that a write is durable and visible.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Receipt {
    pub generation: Generation,
}

type Callback = Box<dyn FnOnce(&Receipt) + Send>;

/// Rows, source positions, rejects and records that commit together or not at all.
#[derive(Default)]
pub struct Write {
    source: Option<String>,
    /// The number of rows that were pushed, before any mapping was applied.
    pub(crate) rows: u64,
    pub(crate) batches: Vec<Arc<Batch>>,
    /// The rows of a transaction that outgrew memory. The ids of each chunk count from 0.
    pub(crate) spilled: Vec<(Chunk, Draft)>,
    pub(crate) attribution: Attribution,
    advances: Vec<Advance>,
    rejects: Vec<(Vec<u8>, Vec<u8>)>,
    records: Vec<Arc<Record>>,
    preconditions: Vec<Precondition>,
    callbacks: Vec<Callback>,
}

struct Advance {
    partition: Partition,
    from: Option<Position>,
    to: Position,
}

/// A record that a write depends on, and that another writer may change before it commits.
struct Precondition {
    table: Table,
    key: Vec<u8>,
    value: Option<Vec<u8>>,
    otherwise: &'static str,
}

impl Precondition {
    /// Checks the record as it will be after `snapshot` and the earlier writes in `commit`.
    fn check(&self, commit: &Commit, snapshot: &Snapshot) -> Result<()> {
        let full_key = self.table.key(&self.key);
        let stored = match commit.records.iter().rfind(|record| record.key == full_key) {
            Some(record) => record.value.clone(),
            None => snapshot.record(self.table, &self.key)?,
        };
        let failed = Error::PreconditionFailed { why: self.otherwise };
        if stored == self.value { Ok(()) } else { Err(failed) }
    }
}

impl From<Batch> for Write {
    fn from(batch: Batch) -> Self {
        let mut write = Self::default();
        write.push(batch);
        write
    }
}

impl Write {
    /// Names the source under which the metrics count its rows, and its wait for the indexer. It
    /// is also their origin, unless they are given another.
    pub fn set_source(&mut self, source: &str) {
        self.source = Some(source.to_owned());
    }

    pub fn source(&self) -> Option<&str> {
        self.source.as_deref()
    }

    /// Says where all its rows came from.
    pub fn set_origin(&mut self, origin: Origin) {
        self.attribution.origins = vec![(origin, 0)];
    }

    /// Says where the next `rows` rows came from. The last origin also takes any that are left.
    pub fn push_origin(&mut self, origin: Origin, rows: usize) {
        self.attribution.origins.push((origin, rows as u64));
    }

    /// Keeps the start of a SPARQL update with the history.
    pub fn note_text(&mut self, text: &str) {
        self.attribution.effects.add_text(text);
    }

    pub fn push(&mut self, mut batch: Batch) {
        if !batch.is_empty() {
            // The tail keeps the batch, and counts only what it uses.
            batch.shrink_to_fit();
            self.rows += batch.len() as u64;
            self.batches.push(Arc::new(batch));
        }
    }

    /// Moves a source's position. The whole write is refused unless `from` is the stored one.
    pub fn advance(&mut self, partition: Partition, from: Option<Position>, to: Position) {
        self.advances.push(Advance { partition, from, to });
    }

    /// Has the whole write refused unless this is the stored position.
    pub fn require_position(&mut self, partition: Partition, position: Position) {
        self.advance(partition, Some(position), position);
    }

    /// Keeps refused input under the next number, in [`Table::Rejects`] and [`Table::RejectBytes`].
    pub fn reject(&mut self, details: Vec<u8>, bytes: Vec<u8>) {
        self.rejects.push((details, bytes));
    }

    pub fn put(&mut self, table: Table, key: &[u8], value: Vec<u8>) {
        self.records.push(Arc::new(Record { key: table.key(key), value: Some(value) }));
    }

    pub fn remove(&mut self, table: Table, key: &[u8]) {
        self.records.push(Arc::new(Record { key: table.key(key), value: None }));
    }

    /// Refuses the write, with [`Error::PreconditionFailed`], unless a record has this value when it
    /// commits. `otherwise` says what has then happened.
    pub fn provided(
        &mut self,
        (table, key): (Table, &[u8]),
        value: Option<Vec<u8>>,
        otherwise: &'static str,
    ) {
        self.preconditions.push(Precondition { table, key: key.to_vec(), value, otherwise });
    }

    /// Runs `callback` once the write is durable and visible. It holds up later commits.
    pub fn on_commit(&mut self, callback: impl FnOnce(&Receipt) + Send + 'static) {
        self.callbacks.push(Box::new(callback));
    }

    pub fn is_empty(&self) -> bool {
        self.rows == 0
            && self.advances.is_empty()
            && self.rejects.is_empty()
            && self.records.is_empty()
    }

    pub fn rows(&self) -> u64 {
        self.rows
    }

    /// The memory that the write will take in the tail.
    pub fn footprint(&self) -> usize {
        let rejects =
            (self.rejects.iter()).map(|(details, bytes)| details.len() + bytes.len() + 256);
        let records = self.records.iter().map(|record| record.footprint());
        let batches = self.batches.iter().map(|batch| batch.footprint());
        batches.chain(records).chain(rejects).sum::<usize>()
            + SHARE_BYTES * self.attribution.origins.len()
    }

    /// Whether no other write may be queued until this one is visible. Later writes depend on new
    /// settings, and spilled chunks can only follow an empty tail.
    pub(crate) fn commits_alone(&self) -> bool {
        !self.spilled.is_empty() || self.records.iter().any(|it| it.key[0] == Table::Mappings as u8)
    }

    pub(crate) fn check(&self) -> Result<()> {
        if self.batches.iter().all(|batch| batch.is_sound()) {
            return Ok(());
        }
        Err(Error::Invalid("a row names a term that its batch lacks".into()))
    }

    /// Applies the mappings and prefixes of `state` to the rows, and keeps their origins in step.
    pub(crate) fn apply_mappings(&mut self, state: &State) -> Result<()> {
        let doubled = apply_mappings(&mut self.batches, state)?;
        self.attribution.double(&doubled);
        Ok(())
    }

    /// Adds the write to a commit that follows `snapshot`, or leaves the commit as it was.
    fn add_to(&self, commit: &mut Commit, snapshot: &Snapshot, begun: &mut Begun) -> Result<()> {
        let meta = &snapshot.state.meta;
        meta.settings.check()?;
        self.preconditions.iter().try_for_each(|it| it.check(commit, snapshot))?;
        for (at, advance) in self.advances.iter().enumerate() {
            let partition = &advance.partition;
            let own = self.advances[..at].iter().rfind(|other| other.partition == *partition);
            let stored = (own.map(|other| &other.to))
                .or_else(|| commit.positions.get(partition))
                .or_else(|| meta.positions.get(partition));
            if stored != advance.from.as_ref() {
                let partition = partition.clone();
                return Err(Error::Overlap { partition });
            }
        }
        commit.positions.extend(self.advances.iter().map(|it| (it.partition.clone(), it.to)));
        for (details, bytes) in &self.rejects {
            commit.rejects += 1;
            let number = (meta.rejected + commit.rejects).to_be_bytes();
            for (table, value) in [(Table::Rejects, details), (Table::RejectBytes, bytes)] {
                let (key, value) = (table.key(&number), Some(value.clone()));
                commit.records.push(Arc::new(Record { key, value }));
            }
        }
        commit.records.extend_from_slice(&self.records);
        commit.batches.extend_from_slice(&self.batches);
        let spilled = self.spilled.iter().map(|(chunk, _)| chunk.meta.span);
        let rows = self.batches.iter().map(|batch| batch.len() as u64).chain(spilled).sum();
        let keeps_history = snapshot.manifest().history.is_kept();
        let prefixes = prefix_effects(&self.records);
        self.attribution.add_to(commit, begun, Content { rows, prefixes, keeps_history });
        Ok(())
    }
}

/// Applies the mappings and prefixes of `state` to the rows. Returns the numbers, counted through
/// all batches as they were, of the rows that have become two.
pub(crate) fn apply_mappings(batches: &mut [Arc<Batch>], state: &State) -> Result<Vec<u64>> {
    state.meta.settings.check()?;
    let (mut doubled, mut first) = (Vec::new(), 0);
    for batch in batches {
        let rows = batch.len() as u64;
        if !state.rules.leaves_unchanged(batch) {
            let written = Arc::unwrap_or_clone(std::mem::take(batch));
            let mut mapped =
                state.rules.apply_noting(written, &mut |row| doubled.push(first + row as u64));
            mapped.shrink_to_fit();
            *batch = Arc::new(mapped);
        }
        first += rows;
    }
    Ok(doubled)
}
