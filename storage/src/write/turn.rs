//! Writing after reading, with nobody else in between.

use std::time::Instant;

use parking_lot::MutexGuard;

use super::{Receipt, Write};
use crate::{Result, Snapshot, Store};

/// Keeps every other writer waiting until it is dropped.
pub struct Turn<'a> {
    store: &'a Store,
    guard: MutexGuard<'a, ()>,
}

impl Turn<'_> {
    /// Holds every write that came before the turn.
    pub fn snapshot(&self) -> Snapshot {
        self.store.snapshot()
    }

    /// Ends the turn once the write is queued, and returns once it is durable and visible.
    pub fn commit(self, write: Write) -> Result<Receipt> {
        let ticket = self.store.shared().queue.push(&self.guard, write, None)?;
        drop(self);
        ticket.wait()
    }
}

impl Store {
    /// Returns once the write is durable and visible. Blocks while the tail is full.
    pub fn commit(&self, write: Write) -> Result<Receipt> {
        self.join_queue()?.commit(write)
    }

    /// Blocks while the tail is full, and counts that time against `source`.
    pub fn wait_for_room(&self, source: &str) -> Result<()> {
        let (since, waited) =
            (Instant::now(), self.metrics().backpressure.with_label_values(&[source]));
        if self.shared().queue.wait_for_room()? {
            waited.inc_by(since.elapsed().as_secs_f64());
        }
        Ok(())
    }

    pub fn turn(&self) -> Result<Turn<'_>> {
        let turn = self.join_queue()?;
        self.shared().queue.wait_until_empty();
        Ok(turn)
    }

    fn join_queue(&self) -> Result<Turn<'_>> {
        let queue = &self.shared().queue;
        queue.wait_for_room()?;
        Ok(Turn { store: self, guard: queue.take_turn() })
    }
}
