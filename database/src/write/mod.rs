//! The way in for every write of statements that a caller has parsed.
//!
//! [`Database::append`] reads nothing. A write that reads first is a [`Transaction`], which either
//! checks for conflicts at its commit or runs under the write lock. No other module of this crate
//! takes that lock.

mod parser;
mod transaction;

use quadmill_formats::encode::Oddities;
use quadmill_formats::namespaces::{self, Namespaces};
use quadmill_formats::syntax::Fault;
use quadmill_storage::{Batch, Error, Generation, Result, Snapshot, Table, Turn, Write};

pub use parser::Parser;
pub use transaction::Transaction;

use crate::Database;

/// Rows, and the records that commit together with them.
#[derive(Default)]
pub struct Changes {
    pub batch: Batch,
    /// The label in the metrics for the time that they wait for room.
    source: Option<&'static str>,
    /// The records, and the callbacks that count the rows after the commit.
    write: Write,
}

impl Changes {
    pub fn set_namespace(&mut self, prefix: &str, iri: &str) -> Result<(), Fault> {
        namespaces::add(&mut self.write, prefix, iri)
    }

    pub fn remove_namespace(&mut self, prefix: &str) {
        namespaces::remove(&mut self.write, prefix);
    }

    pub(crate) fn remove_record(&mut self, table: Table, key: &[u8]) {
        self.write.remove(table, key);
    }

    fn into_write(mut self) -> Write {
        self.write.push(self.batch);
        self.write
    }
}

impl Database {
    /// Changes whose rows and warnings are counted under `source` once they have committed.
    pub fn changes(&self, source: &'static str, batch: Batch, warnings: &Oddities) -> Changes {
        let (mut write, rows) = (Write::default(), batch.len() as u64);
        warnings.record(self.metrics(), source, &mut write);
        let counter = self.metrics().ingested_statements.with_label_values(&[source]);
        write.on_commit(move |_| counter.inc_by(rows));
        Changes { batch, source: Some(source), write }
    }

    /// Commits without reading, so it shares a sync with other writers.
    pub fn append(&self, changes: Changes) -> Result<Generation> {
        self.wait_for_room(&changes)?;
        Ok(self.store.commit(changes.into_write())?.generation)
    }

    /// Like [`append`](Self::append), but first takes the write lock and shows `prepare` the store.
    /// That may complete the changes, or refuse them.
    pub fn append_locked<E: From<Error>>(
        &self,
        mut changes: Changes,
        prepare: impl FnOnce(&Snapshot, &mut Changes) -> Result<(), E>,
    ) -> Result<Generation, E> {
        let lock = self.lock(&changes)?;
        prepare(&self.snapshot(), &mut changes)?;
        Ok(self.store.transaction().commit_in(lock, changes.into_write())?.generation)
    }

    /// Removes every stored prefix.
    pub fn clear_namespaces(&self) -> Result<()> {
        self.store.catch_up_to_write()?;
        let (known, mut changes) = (Namespaces::load(&self.snapshot())?, Changes::default());
        for (prefix, _) in known.iter().filter(|(prefix, _)| known.is_stored(prefix)) {
            changes.remove_namespace(prefix);
        }
        self.append(changes).map(drop)
    }

    /// Until the lock is dropped, a snapshot holds every earlier write and no other write commits.
    fn lock(&self, changes: &Changes) -> Result<Turn<'_>> {
        self.wait_for_room(changes)?;
        self.store.turn()
    }

    fn wait_for_room(&self, changes: &Changes) -> Result<()> {
        changes.source.map_or(Ok(()), |source| self.store.wait_for_room(source))
    }
}
