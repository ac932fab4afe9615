//! A source's writes, committed in order while it goes on parsing.

use std::collections::VecDeque;

use super::Write;
use super::queue::{Broken, Ticket};
use crate::{Error, Result, Store};

/// Once one write has failed, no later one commits, and every call returns that failure.
pub struct Pipeline {
    store: Store,
    source: String,
    broken: Broken,
    failure: Option<Error>,
    in_flight: VecDeque<(Ticket, usize)>,
    in_flight_bytes: usize,
}

impl Pipeline {
    pub(crate) fn new(store: Store, source: &str) -> Self {
        // A series that starts at zero lets `rate` see its first rise.
        let metrics = store.metrics();
        metrics.ingested_statements.with_label_values(&[source]);
        metrics.backpressure.with_label_values(&[source]);
        Self {
            store,
            source: source.into(),
            broken: Broken::default(),
            failure: None,
            in_flight: VecDeque::new(),
            in_flight_bytes: 0,
        }
    }

    /// Queues a write. Blocks while the tail is full, or too much of this source awaits its sync.
    pub fn submit(&mut self, write: Write) -> Result<()> {
        // Bounding each source keeps one from filling the queue that the others wait in.
        let shared = self.store.shared();
        // A node gathers the next chunk while it publishes one.
        self.settle(shared.commit_bytes() * if shared.link.is_some() { 2 } else { 1 })?;
        let queued = self.enqueue(write);
        self.note(queued)
    }

    /// Waits until every write so far is durable and visible.
    pub fn flush(&mut self) -> Result<()> {
        self.store.shared().queue.hurry();
        while self.settle_oldest()? {}
        Ok(())
    }

    /// Reports a failure among the writes answered so far, without waiting for any.
    pub fn check(&mut self) -> Result<()> {
        self.settle(usize::MAX)
    }

    fn enqueue(&mut self, mut write: Write) -> Result<()> {
        let metrics = self.store.metrics();
        self.store.wait_for_room(&self.source)?;
        let (rows, bytes) = (write.rows(), write.footprint());
        let ingested = metrics.ingested_statements.with_label_values(&[&self.source]);
        write.on_commit(move |_| ingested.inc_by(rows));
        let ticket = self.store.take_turn().enqueue(write, Some(self.broken.clone()))?;
        self.in_flight.push_back((ticket, bytes));
        self.in_flight_bytes += bytes;
        Ok(())
    }

    fn settle(&mut self, most_bytes: usize) -> Result<()> {
        self.first_failure()?;
        while self.in_flight_bytes > most_bytes
            || (self.in_flight.front()).is_some_and(|(ticket, _)| ticket.is_answered())
        {
            self.settle_oldest()?;
        }
        Ok(())
    }

    /// False if nothing is in flight.
    fn settle_oldest(&mut self) -> Result<bool> {
        let Some((ticket, bytes)) = self.in_flight.pop_front() else {
            return self.first_failure().map(|()| false);
        };
        self.in_flight_bytes -= bytes;
        match ticket.wait() {
            Ok(_) => Ok(true),
            Err(error) => self.note(Err(error)).map(|()| true),
        }
    }

    fn note(&mut self, result: Result<()>) -> Result<()> {
        self.failure = self.failure.take().or(result.err());
        self.first_failure()
    }

    fn first_failure(&self) -> Result<()> {
        self.failure.clone().map_or(Ok(()), Err)
    }
}

/// Waits for what is in flight, so that the positions read afterwards are final.
impl Drop for Pipeline {
    fn drop(&mut self) {
        self.store.shared().queue.hurry();
        for (ticket, _) in self.in_flight.drain(..) {
            drop(ticket.wait());
        }
    }
}
