//! A batch of messages on its way to the store.

use std::mem;

use quadmill_formats::encode::Oddities;
use quadmill_storage::{Batch, Pipeline, Receipt, Result, Snapshot, Store, Transaction, Write};

use super::replace::Versions;
use crate::rejects::Keeper;

/// Messages that commit together, with whatever the caller adds to [`Prepared::write`].
pub struct Prepared {
    pub write: Write,
    /// The statements that the good messages hold.
    pub statements: u64,
    pub rejected: u64,
    pub oddities: Oddities,
    store: Store,
    source: String,
    batch: Batch,
    /// If there are any, the rows are documents, and only their difference is written.
    versions: Versions,
    rejects: Keeper,
}

impl Prepared {
    pub(super) fn new(
        store: &Store,
        source: &str,
        write: Write,
        (batch, oddities): (Batch, Oddities),
        versions: Versions,
        rejects: Keeper,
    ) -> Self {
        Self {
            write,
            statements: batch.len() as u64,
            rejected: rejects.len() as u64,
            oddities,
            store: store.clone(),
            source: source.to_owned(),
            batch,
            versions,
            rejects,
        }
    }

    pub fn batch(&self) -> &Batch {
        &self.batch
    }

    /// Commits after all that the pipeline was given before. Plain rows do not wait for that.
    pub fn submit(mut self, pipeline: &mut Pipeline) -> Result<()> {
        if self.versions.is_empty() {
            self.write.push(mem::take(&mut self.batch));
            // The pipeline counts the statements.
            return pipeline.submit(self.into_write()?);
        }
        pipeline.flush()?;
        self.commit().map(drop)
    }

    /// Returns once the messages are durable and visible.
    pub fn commit(mut self) -> Result<Receipt> {
        let store = self.store.clone();
        store.wait_for_room(&self.source)?;
        if self.versions.is_empty() {
            self.write.push(mem::take(&mut self.batch));
            self.count_on_commit(self.statements);
            return store.commit(self.into_write()?);
        }
        let turn = store.turn_over_graphs(|snapshot| self.versions.graphs(snapshot.encoder()))?;
        let (rows, write) = self.resolve(&turn.snapshot())?;
        Ok(Receipt { generation: rows.commit_in(turn, write)?.generation })
    }

    /// The rows and all else, for a caller that holds the turn which `snapshot` came from.
    pub(crate) fn resolve(mut self, snapshot: &Snapshot) -> Result<(Transaction, Write)> {
        let (mut rows, batch) = (self.store.transaction(), mem::take(&mut self.batch));
        if self.versions.is_empty() {
            rows.push(batch)?;
        } else {
            let batch = snapshot.settle(batch);
            self.versions.difference(&batch, snapshot, &mut rows, &mut self.write)?;
        }
        self.count_on_commit(rows.rows());
        Ok((rows, self.into_write()?))
    }

    /// The rows, and all else that would commit with them, for a caller that commits by itself.
    pub fn into_rows(mut self) -> Result<(Batch, Write)> {
        let batch = mem::take(&mut self.batch);
        self.count_on_commit(self.statements);
        Ok((batch, self.into_write()?))
    }

    fn count_on_commit(&mut self, statements: u64) {
        let counter = self.store.metrics().ingested_statements.with_label_values(&[&self.source]);
        self.write.on_commit(move |_| counter.inc_by(statements));
    }

    /// Adds the rejects and the oddities.
    fn into_write(self) -> Result<Write> {
        let Self { mut write, store, source, oddities, .. } = self;
        self.rejects.write(&store, &source, &mut write)?;
        oddities.record(store.metrics(), &source, &mut write);
        Ok(write)
    }
}
