//! The transaction that every adapter uses, replacing a graph, and deleting by pattern.

use quadmill_formats::encode::Warnings;
use quadmill_storage::{
    self as storage, Batch, Error, Outcome, Result, Savepoint, Snapshot, ValueSelection,
};
use quadmill_upi::Upi;

use super::Changes;
use crate::Database;

/// A snapshot with private changes, of any size. Dropping it rolls it back.
pub struct Transaction<'a> {
    level: Level<'a>,
    /// The label of its statements in the metrics.
    pub(super) source: &'static str,
    warnings: Warnings,
}

enum Level<'a> {
    Outermost(Box<storage::Transaction>),
    Nested(Box<Nested<'a>>),
}

struct Nested<'a> {
    outer: &'a mut storage::Transaction,
    outer_warnings: &'a mut Warnings,
    /// `None` once it has committed.
    start: Option<Savepoint>,
}

impl Drop for Nested<'_> {
    fn drop(&mut self) {
        if let Some(start) = self.start.take() {
            self.outer.roll_back_to(start);
        }
    }
}

impl Database {
    /// Begins a transaction on `base`, which is a [snapshot](Self::snapshot) or a transaction's view.
    pub fn begin(&self, source: &'static str, base: Snapshot) -> Transaction<'static> {
        let mut inner = storage::Transaction::begin(&self.store);
        inner.set_base(base);
        Transaction { level: Level::Outermost(inner.into()), source, warnings: Warnings::default() }
    }

    /// Makes the changes durable and visible, or hands them to the transaction around this one.
    /// It fails with [`Error::Conflict`] if a later commit has changed what the transaction read.
    pub fn commit(&self, Transaction { level, source, warnings }: Transaction<'_>) -> Result<()> {
        match level {
            Level::Outermost(inner) => {
                inner.commit(self.changes(source, Batch::default(), &warnings).write)?;
            }
            Level::Nested(mut nested) => {
                nested.outer_warnings.merge(&warnings);
                nested.start = None;
            }
        }
        Ok(())
    }

    /// Runs `change` in a transaction and commits it. Other writers wait, so it cannot conflict.
    pub fn write_locked<E: From<Error>>(
        &self,
        source: &'static str,
        change: impl FnOnce(&mut Transaction<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut inner = self.lock(None, Batch::default())?;
        inner.set_base(self.snapshot());
        let level = Level::Outermost(inner.into());
        let mut transaction = Transaction { level, source, warnings: Warnings::default() };
        change(&mut transaction)?;
        Ok(self.commit(transaction)?)
    }

    /// Puts `changes` in the place of the statements of one graph, or of all, in one commit.
    /// `graph` runs under the write lock, and may refuse the write.
    pub fn replace<E: From<Error>>(
        &self,
        changes: Changes,
        graph: impl FnOnce(&Snapshot) -> Result<Option<Upi>, E>,
    ) -> Result<Outcome, E> {
        let mut transaction = self.lock(changes.write.source(), changes.batch)?;
        transaction.replace(graph(&self.snapshot())?.map(|graph| vec![graph]), Batch::default())?;
        Ok(transaction.commit(changes.write)?)
    }

    /// Deletes the statements that `select` picks under the write lock, in one commit.
    pub fn delete<E: From<Error>>(
        &self,
        source: &'static str,
        select: impl FnOnce(&Snapshot) -> Result<ValueSelection, E>,
    ) -> Result<Outcome, E> {
        let mut transaction = self.lock(Some(source), Batch::default())?;
        transaction.delete(&select(&self.snapshot())?)?;
        Ok(transaction
            .commit(self.changes(source, Batch::default(), &Warnings::default()).write)?)
    }
}

impl Transaction<'_> {
    /// The base snapshot with the changes so far. Reads from it are checked for conflicts.
    pub fn view(&mut self) -> Result<Snapshot> {
        self.inner().view()
    }

    /// Adds and deletes statements. This reads nothing.
    pub fn push(&mut self, batch: Batch) -> Result<()> {
        self.inner().push(batch)
    }

    /// Deletes what was selected from its [view](Self::view), or nothing, and counts it.
    pub fn delete(&mut self, selection: &ValueSelection) -> Result<u64> {
        self.inner().delete(selection)
    }

    /// Notes warnings about its statements, which are counted once it has committed.
    pub fn warn(&mut self, warnings: &Warnings) {
        self.warnings.merge(warnings);
    }

    /// Begins a transaction within this one.
    pub fn nest(&mut self) -> Transaction<'_> {
        let outer = self.level.inner();
        let nested =
            Nested { start: Some(outer.savepoint()), outer, outer_warnings: &mut self.warnings };
        let level = Level::Nested(nested.into());
        Transaction { level, source: self.source, warnings: Warnings::default() }
    }

    /// For SPARQL updates, and for the memory management of sessions.
    pub(crate) fn inner(&mut self) -> &mut storage::Transaction {
        self.level.inner()
    }
}

impl Level<'_> {
    fn inner(&mut self) -> &mut storage::Transaction {
        match self {
            Self::Outermost(inner) => inner,
            Self::Nested(nested) => nested.outer,
        }
    }
}
