//! A batch of parsed messages that is ready to commit.

use std::mem;

use quadmill_formats::encode::Warnings;
use quadmill_storage::{Batch, Origin, Result, Store, Transaction, Write};

use super::reject_record::RejectBuffer;
use super::replace::Versions;

/// Messages that commit together, with whatever the caller adds to [`Prepared::write`].
pub struct Prepared {
    pub write: Write,
    /// The statements that the good messages hold.
    pub statements: u64,
    pub rejected: u64,
    pub warnings: Warnings,
    pub(super) store: Store,
    pub(super) source: String,
    pub(super) batch: Batch,
    /// Each with the number of rows up to its end.
    pub(super) origins: Vec<(Origin, usize)>,
    /// If there are any, the rows are documents, and only their difference is written.
    pub(super) versions: Versions,
    pub(super) rejects: RejectBuffer,
}

impl Prepared {
    /// Commits after the earlier writes of the queue. Only a batch that replaces graphs waits for
    /// them.
    #[cfg(feature = "kafka")]
    pub(crate) fn submit(self, appends: &mut crate::append_queue::AppendQueue) -> Result<()> {
        if self.versions.is_empty() {
            let (batch, mut write) = self.into_rows()?;
            write.push(batch);
            return appends.submit(write);
        }
        appends.wait_for_all()?;
        let store = self.store.clone();
        let mut transaction = Transaction::begin(&store);
        transaction.wait_for_room(&self.source)?;
        transaction.lock_reading_graphs(&|snapshot| self.versions.graphs(snapshot.encoder()))?;
        let write = self.add_to(&mut transaction)?;
        transaction.commit(write).map(drop)
    }

    /// Returns the write with which `transaction` must commit. The rows of documents go to the
    /// transaction, and all others into the write.
    pub(crate) fn add_to(mut self, transaction: &mut Transaction) -> Result<Write> {
        if self.versions.is_empty() {
            let (batch, mut write) = self.into_rows()?;
            write.push(batch);
            return Ok(write);
        }
        let (batch, origins) = (mem::take(&mut self.batch), mem::take(&mut self.origins));
        let origins = origins.into_iter().map(|(origin, _)| origin);
        self.versions.replace_graphs(batch, origins, transaction, &mut self.write)?;
        self.into_write()
    }

    /// The rows, and all else that would commit with them, for a caller that commits by itself.
    pub fn into_rows(mut self) -> Result<(Batch, Write)> {
        let mut start = 0;
        for (origin, end) in self.origins.drain(..) {
            self.write.push_origin(origin, end - mem::replace(&mut start, end));
        }
        Ok((mem::take(&mut self.batch), self.into_write()?))
    }

    /// Adds the rejects and the warnings to the write.
    fn into_write(self) -> Result<Write> {
        let Self { mut write, store, source, warnings, .. } = self;
        write.set_source(&source);
        self.rejects.write(&store, &source, &mut write)?;
        warnings.record(store.metrics(), &source, &mut write);
        Ok(write)
    }
}
