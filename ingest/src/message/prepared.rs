//! A batch of messages on its way to the store.

use quadmill_storage::{Batch, Pipeline, Receipt, Result, Snapshot, Store, Write};

use super::replace::Versions;
use crate::encode::Oddities;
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

    /// Commits after all that the pipeline was given before. Plain rows do not wait for that.
    pub fn submit(self, pipeline: &mut Pipeline) -> Result<()> {
        if self.versions.is_empty() {
            // The pipeline counts the statements.
            return pipeline.submit(self.into_write(None, false)?);
        }
        pipeline.flush()?;
        self.commit().map(drop)
    }

    /// Returns once the messages are durable and visible.
    pub fn commit(self) -> Result<Receipt> {
        let store = self.store.clone();
        if self.versions.is_empty() {
            return store.commit(self.into_write(None, true)?);
        }
        let turn = store.turn()?;
        let write = self.resolve(&turn.snapshot())?;
        turn.commit(write)
    }

    /// The write, for a caller that holds the turn which `snapshot` came from.
    pub(crate) fn resolve(self, snapshot: &Snapshot) -> Result<Write> {
        self.into_write(Some(snapshot), true)
    }

    fn into_write(self, snapshot: Option<&Snapshot>, count_rows: bool) -> Result<Write> {
        let Self { mut write, store, source, oddities, .. } = self;
        let batches = match snapshot {
            Some(snapshot) if !self.versions.is_empty() => {
                self.versions.difference(&self.batch, snapshot, &mut write)?
            }
            _ => [Batch::default(), self.batch],
        };
        batches.into_iter().for_each(|batch| write.push(batch));
        self.rejects.write(&store, &source, &mut write)?;
        oddities.record(store.metrics(), &source, &mut write);
        if count_rows {
            let counter = store.metrics().ingested_statements.with_label_values(&[&source]);
            let rows = write.rows();
            write.on_commit(move |_| counter.inc_by(rows));
        }
        Ok(write)
    }
}
