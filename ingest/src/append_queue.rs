//! Commits the writes of one source in order, while the source goes on parsing.

use std::collections::VecDeque;

use quadmill_storage::{Error, PendingWrite, Result, Store, Write};

/// Once one write has failed, no later one commits, and every call returns that failure.
pub(crate) struct AppendQueue {
    store: Store,
    source: String,
    failure: Option<Error>,
    pending: VecDeque<(PendingWrite, usize)>,
    pending_bytes: usize,
}

impl AppendQueue {
    /// `source` labels the statements and the waiting time in the metrics.
    pub fn new(store: &Store, source: &str) -> Self {
        // A series that starts at zero lets `rate` see its first rise.
        store.metrics().declare_source(source, &[]);
        let (store, source) = (store.clone(), source.into());
        Self { store, source, failure: None, pending: VecDeque::new(), pending_bytes: 0 }
    }

    /// Queues a write. Blocks while the tail is full, or too much of this source is pending.
    pub fn submit(&mut self, mut write: Write) -> Result<()> {
        // Bounding each source keeps one from filling the queue that the others wait in.
        self.drain_to(self.store.most_pending_bytes())?;
        write.set_source(&self.source);
        let (bytes, previous) = (write.footprint(), self.pending.back().map(|last| &last.0));
        let started = self.store.start_append(write, previous);
        let pending = started.inspect_err(|error| self.failure = Some(error.clone()))?;
        self.pending.push_back((pending, bytes));
        self.pending_bytes += bytes;
        Ok(())
    }

    /// Waits until every write so far is durable and visible.
    pub fn wait_for_all(&mut self) -> Result<()> {
        while !self.pending.is_empty() {
            self.wait_for_oldest();
        }
        self.check()
    }

    /// Reports a failure among the writes answered so far, without waiting for any.
    pub fn check(&mut self) -> Result<()> {
        self.drain_to(usize::MAX)
    }

    fn drain_to(&mut self, most_bytes: usize) -> Result<()> {
        while self.pending_bytes > most_bytes
            || self.pending.front().is_some_and(|(oldest, _)| oldest.is_done())
        {
            self.wait_for_oldest();
        }
        self.failure.clone().map_or(Ok(()), Err)
    }

    fn wait_for_oldest(&mut self) {
        if let Some((oldest, bytes)) = self.pending.pop_front() {
            self.pending_bytes -= bytes;
            self.failure = self.failure.take().or(oldest.wait().err());
        }
    }
}

/// Waits for what is pending, so that the positions read afterwards are final.
impl Drop for AppendQueue {
    fn drop(&mut self) {
        drop(self.wait_for_all());
    }
}
