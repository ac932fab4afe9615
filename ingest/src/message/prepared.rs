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

/// The versions of a batch that were rejected for their age.
#[cfg(feature = "kafka")]
pub(crate) struct Stale {
    pub count: u64,
    /// Its offset and its fault.
    pub first: String,
}

impl Prepared {
    /// Commits after the earlier writes of the queue. Only a batch that replaces graphs waits for
    /// them, and only such a batch can have stale versions.
    #[cfg(feature = "kafka")]
    pub(crate) fn submit(
        mut self,
        appends: &mut crate::append_queue::AppendQueue,
    ) -> Result<Option<Stale>> {
        if self.versions.is_empty() {
            let (batch, mut write) = self.into_rows()?;
            write.push(batch);
            return appends.submit(write).map(|()| None);
        }
        appends.wait_for_all()?;
        let store = self.store.clone();
        let mut transaction = Transaction::begin(&store);
        transaction.wait_for_room(&self.source)?;
        let current = transaction.lock_reading_graphs(&|it| self.versions.graphs(it.encoder()))?;
        let mut stale = None;
        for (original, fault) in
            self.versions.take_stale(&mut self.origins, &current, &self.source)?
        {
            let super::stale::Original { origin, parse_settings, value } = original;
            let first = || {
                format!("{}:{} offset {}: {fault}", origin.topic, origin.partition, origin.offset)
            };
            stale.get_or_insert_with(|| Stale { count: 0, first: first() }).count += 1;
            let origin = super::reject_record::Origin::Message(origin);
            self.rejects.push(&self.source, fault, origin, parse_settings, &value);
        }
        drop(current);
        if self.versions.is_empty() {
            self.batch = Batch::default();
        }
        let write = self.add_to(&mut transaction)?;
        transaction.commit(write).map(|_| stale)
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
