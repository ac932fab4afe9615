//! Writing after reading, with nobody else in between.

use std::time::Instant;

use parking_lot::MutexGuard;
use quadmill_upi::Upi;

use super::queue::{Broken, Ticket};
use super::{Receipt, Write};
use crate::remote::{Link, Reading};
use crate::{Result, Snapshot, Store};

/// Keeps every other writer waiting until it is dropped.
pub struct Turn<'a> {
    store: &'a Store,
    /// Among the nodes of a cluster. It ends before the guard does.
    reading: Option<Reading<'a>>,
    guard: MutexGuard<'a, ()>,
}

impl Turn<'_> {
    /// Holds every write that came before the turn.
    pub fn snapshot(&self) -> Snapshot {
        self.store.snapshot()
    }

    /// Ends the turn once the write is queued, and returns once it is durable and visible.
    pub fn commit(self, write: Write) -> Result<Receipt> {
        if self.reading.is_some() {
            return self.commit_before_ending(write);
        }
        let ticket = self.enqueue(write, None)?;
        drop(self);
        ticket.wait()
    }

    /// Like [`commit`](Self::commit), but no other write is queued before this one is visible.
    pub(crate) fn commit_before_ending(self, write: Write) -> Result<Receipt> {
        self.enqueue(write, None)?.wait()
    }

    /// Every write for the log passes here.
    pub(super) fn enqueue(&self, mut write: Write, broken: Option<Broken>) -> Result<Ticket> {
        let shared = self.store.shared();
        self.store.check_writable()?;
        write.settle(&shared.state())?;
        shared.queue.push(&self.guard, write, broken)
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
        if self.shared().queue.wait_for_room(|| self.shared().announce())? {
            waited.inc_by(since.elapsed().as_secs_f64());
        }
        Ok(())
    }

    pub fn turn(&self) -> Result<Turn<'_>> {
        self.reading_turn(|link| link.take_turn(self.shared()))
    }

    /// For a writer that reads only these graphs, and can start again after [`Error::Overtaken`].
    /// It holds up no other node of a cluster.
    ///
    /// [`Error::Overtaken`]: crate::Error::Overtaken
    pub fn turn_over_graphs(&self, graphs: impl FnOnce(&Snapshot) -> Vec<Upi>) -> Result<Turn<'_>> {
        self.reading_turn(|link| link.read_graphs(self, graphs))
    }

    fn reading_turn<'a>(
        &'a self,
        among_nodes: impl FnOnce(&'a Link) -> Result<Reading<'a>>,
    ) -> Result<Turn<'a>> {
        self.check_writable()?;
        let mut turn = self.join_queue()?;
        self.shared().queue.wait_until_empty();
        turn.reading = self.shared().link.as_ref().map(among_nodes).transpose()?;
        Ok(turn)
    }

    fn join_queue(&self) -> Result<Turn<'_>> {
        self.shared().queue.wait_for_room(|| self.shared().announce())?;
        Ok(self.take_turn())
    }

    /// Earlier writes may still be in the queue, so this turn is not for reading.
    pub(super) fn take_turn(&self) -> Turn<'_> {
        Turn { store: self, reading: None, guard: self.shared().queue.take_turn() }
    }
}
