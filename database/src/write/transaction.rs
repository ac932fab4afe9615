//! The one transaction type, and with it replacing and deleting by pattern.

use quadmill_formats::encode::Oddities;
use quadmill_storage::{
    Batch, Branch, Error, Nested, Outcome, Result, Snapshot, ValueSelection, Write,
};

use super::Changes;
use crate::Database;

/// A snapshot with private changes, of any size. Dropping it rolls it back.
pub struct Transaction<'a> {
    level: Level<'a>,
    /// The label of its statements in the metrics.
    source: &'static str,
    warnings: Oddities,
}

enum Level<'a> {
    Outermost(Box<Branch>),
    /// With the warnings of the transaction around it.
    Nested(Box<Nested<'a>>, &'a mut Oddities),
}

impl Database {
    /// Begins a transaction on `base`, which is a [snapshot](Self::snapshot) or a transaction's view.
    pub fn begin(&self, source: &'static str, base: Snapshot) -> Transaction<'static> {
        let level = Level::Outermost(self.store.begin_at(base).into());
        Transaction { level, source, warnings: Oddities::default() }
    }

    /// Makes the changes durable and visible, or hands them to the transaction around this one.
    /// It fails with [`Error::Conflict`] if a later commit has changed what the transaction read.
    pub fn commit(&self, transaction: Transaction<'_>) -> Result<()> {
        self.finish(transaction, Branch::commit)
    }

    /// Runs `change` in a transaction and commits it. Other writers wait, so it cannot conflict.
    pub fn write_locked<E: From<Error>>(
        &self,
        source: &'static str,
        change: impl FnOnce(&mut Transaction<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        let lock = self.lock(&Changes::default())?;
        let mut transaction = self.begin(source, self.snapshot());
        change(&mut transaction)?;
        Ok(self.finish(transaction, |branch, write| branch.commit_in(lock, write))?)
    }

    /// Puts `changes` in the place of the statements that `select` picks, in one commit under the
    /// write lock. With no rows in `changes`, this deletes by pattern.
    pub fn replace<E: From<Error>>(
        &self,
        changes: Changes,
        select: impl FnOnce(&Snapshot) -> Result<Vec<ValueSelection>, E>,
    ) -> Result<Outcome, E> {
        let (lock, snapshot) = (self.lock(&changes)?, self.snapshot());
        let selections = select(&snapshot)?;
        // For one plain pattern, storage writes only the difference and reads no texts.
        if let [only] = &selections[..]
            && let Some(pattern) = only.as_pattern()
        {
            let rows = self.store.transaction();
            return Ok(rows.commit_replacing_in(lock, pattern, changes.into_write())?);
        }
        let mut branch = self.store.begin_at(snapshot);
        replace(&mut branch, &selections, changes.batch)?;
        Ok(branch.commit_in(lock, changes.write)?)
    }

    fn finish(
        &self,
        Transaction { level, source, warnings }: Transaction<'_>,
        commit: impl FnOnce(Branch, Write) -> Result<Outcome>,
    ) -> Result<()> {
        match level {
            Level::Outermost(branch) => {
                let mut write = Write::default();
                warnings.record(self.metrics(), source, &mut write);
                let added = commit(*branch, write)?.added;
                self.metrics().ingested_statements.with_label_values(&[source]).inc_by(added);
            }
            Level::Nested(nested, outer_warnings) => {
                outer_warnings.merge(&warnings);
                nested.commit();
            }
        }
        Ok(())
    }
}

impl Transaction<'_> {
    /// What it began on, with its changes so far. All that is read from this counts at the commit.
    pub fn view(&mut self) -> Result<Snapshot> {
        self.branch().view()
    }

    /// Adds and deletes statements. This reads nothing.
    pub fn push(&mut self, batch: Batch) -> Result<()> {
        self.branch().push(batch)
    }

    /// Deletes what was selected from its [view](Self::view), and pushes `batch`.
    pub fn replace(&mut self, selections: &[ValueSelection], batch: Batch) -> Result<()> {
        replace(self.branch(), selections, batch)
    }

    /// Deletes what was selected from its [view](Self::view), or nothing, and counts it.
    pub fn delete(&mut self, selection: &ValueSelection) -> Result<u64> {
        self.branch().delete(selection)
    }

    /// Notes warnings about its statements, which are counted once it has committed.
    pub fn warn(&mut self, warnings: &Oddities) {
        self.warnings.merge(warnings);
    }

    /// Begins a transaction within this one.
    pub fn nest(&mut self) -> Transaction<'_> {
        let level = Level::Nested(self.level.branch().nest().into(), &mut self.warnings);
        Transaction { level, source: self.source, warnings: Oddities::default() }
    }

    /// For SPARQL updates, and for the sessions' upkeep of memory.
    pub(crate) fn branch(&mut self) -> &mut Branch {
        self.level.branch()
    }
}

impl Level<'_> {
    fn branch(&mut self) -> &mut Branch {
        match self {
            Self::Outermost(branch) => branch,
            Self::Nested(nested, _) => nested,
        }
    }
}

fn replace(branch: &mut Branch, selections: &[ValueSelection], batch: Batch) -> Result<()> {
    selections.iter().try_for_each(|selection| branch.delete(selection).map(drop))?;
    branch.push(batch)
}
