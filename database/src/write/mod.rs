//! Writes of statements that an adapter has parsed. Sources, replays and SPARQL updates make their
//! own rows, and use the same append and transaction of `storage`.
//!
//! [`Database::append`] reads nothing. A write that reads first is a [`Transaction`], which either
//! checks for conflicts at its commit or runs under the write lock. No other module of this crate
//! takes that lock.

mod parser;
mod transaction;

use std::mem;

use quadmill_formats::encode::Warnings;
use quadmill_formats::namespaces;
use quadmill_formats::syntax::Fault;
use quadmill_storage::{self as storage, Batch, Error, Generation, Result, Snapshot, Table, Write};

pub use parser::Parser;
pub use transaction::Transaction;

use crate::Database;

/// Rows, and the records that commit together with them.
#[derive(Default)]
pub struct Changes {
    pub batch: Batch,
    /// The records, the label in the metrics, and the callbacks that count warnings.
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
    pub fn changes(&self, source: &'static str, batch: Batch, warnings: &Warnings) -> Changes {
        let mut write = Write::default();
        write.set_source(source);
        warnings.record(self.metrics(), source, &mut write);
        Changes { batch, write }
    }

    /// Commits without reading, so it shares a sync with other writers.
    pub fn append(&self, changes: Changes) -> Result<Generation> {
        Ok(self.store.append(changes.into_write())?.generation)
    }

    /// Like [`append`](Self::append), but first takes the write lock and calls `prepare`.
    /// That gets a snapshot, and may add further changes or refuse the write.
    pub fn append_locked<E: From<Error>>(
        &self,
        mut changes: Changes,
        prepare: impl FnOnce(&Snapshot, &mut Changes) -> Result<(), E>,
    ) -> Result<Generation, E> {
        let transaction = self.lock(changes.write.source(), mem::take(&mut changes.batch))?;
        prepare(&self.snapshot(), &mut changes)?;
        Ok(transaction.commit(changes.into_write())?.generation)
    }

    /// Removes every stored prefix.
    pub fn clear_namespaces(&self) -> Result<()> {
        self.store.refresh_to_write()?;
        let (known, mut changes) = (self.namespaces()?, Changes::default());
        for (prefix, _) in known.iter().filter(|(prefix, _)| known.is_stored(prefix)) {
            changes.remove_namespace(prefix);
        }
        self.append(changes).map(drop)
    }

    /// Until the transaction ends, a snapshot holds every earlier write and no other write commits.
    /// The `rows` are pushed first, so that spilling them to disk holds up no other writer.
    fn lock(&self, source: Option<&str>, rows: Batch) -> Result<storage::Transaction> {
        let mut transaction = storage::Transaction::begin(&self.store);
        source.map_or(Ok(()), |source| transaction.wait_for_room(source))?;
        transaction.push(rows)?;
        transaction.lock()?;
        Ok(transaction)
    }
}
