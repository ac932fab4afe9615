//! Turns message batches into commits. The reader thread fills the batches, several threads parse
//! them, and one writer thread submits the results to the store in the order in which they were
//! read.
//!
//! Statements and rejects go into the same write as the new positions of their messages. A batch is
//! one write, or several if it is large once parsed. The number of batches is fixed, so a slow store
//! slows the reader down. Messages then collect in librdkafka's queue and the next batch is larger.
//! No thread waits for a batch to fill up.

use std::thread;
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded, unbounded};
use parking_lot::Mutex;
use quadmill_storage::{Partition, Position, UndoneOffsets};

use super::error::{Error, Result};
use super::message_batch::{MessageBatch, PendingCheckpoint};
use super::offset_range::Replayed;
use super::parser::{Advance, Parsed, Parser};
use super::records::{self, StopReason};
use super::source::Source;
use crate::append_queue::AppendQueue;

/// After this long without a batch, the last commits are checked for failure.
const IDLE_CHECK: Duration = Duration::from_millis(200);

/// A partition that stops at a message which can be neither stored nor rejected.
pub(super) struct StoppedPartition {
    pub partition: Partition,
    pub stop: StopReason,
}

pub(super) struct Pipeline<'a> {
    source: &'a Source,
    /// The partitions and their stored positions, in the order of the reader's cursors.
    partitions: Vec<(Partition, Position)>,
    moves_positions: bool,
    undone: UndoneOffsets,
    totals: Mutex<Replayed>,
}

/// A parsed part of a batch, with the batch's checkpoints. The last part returns the batch for
/// reuse.
type ParsedPart = (Parsed, Vec<PendingCheckpoint>, Option<MessageBatch>);
type Job = (MessageBatch, Sender<ParsedPart>);
type PartReceiver = Receiver<ParsedPart>;

impl<'a> Pipeline<'a> {
    pub fn new(
        source: &'a Source,
        partitions: Vec<(Partition, Position)>,
        moves_positions: bool,
    ) -> Result<Self> {
        let undone = UndoneOffsets::of(&source.store.snapshot(), &source.config.name)?;
        Ok(Self { source, partitions, moves_positions, undone, totals: Mutex::default() })
    }

    pub fn totals(&self) -> Replayed {
        *self.totals.lock()
    }

    /// Calls `fill` with empty batches until it returns false or fails, and returns once they are
    /// durable. The batch of a call that fails is dropped.
    pub fn run(
        &self,
        fill: impl FnMut(&mut MessageBatch) -> Result<bool>,
    ) -> Result<Option<StoppedPartition>> {
        let (jobs, queue) = unbounded::<Job>();
        let (to_writer, in_order) = unbounded();
        let (recycle, recycled) = unbounded();
        thread::scope(move |scope| {
            let named = |name: &str| thread::Builder::new().name(name.to_owned());
            for _ in 0..self.source.budget.workers {
                let queue = queue.clone();
                let mut parser = Parser::new(self.source, &self.partitions, &self.undone);
                let work = move || queue.iter().try_for_each(|job| parse(&mut parser, job));
                named("kafka-parser").spawn_scoped(scope, work).map_err(Error::Thread)?;
            }
            drop(queue);
            let writer =
                named("kafka-writer").spawn_scoped(scope, move || self.write(&in_order, &recycle));
            let writer = writer.map_err(Error::Thread)?;
            let filled = self.dispatch(fill, jobs, to_writer, &recycled);
            let stopped = writer.join().map_err(|_| Error::Panicked)??;
            filled.map(|()| stopped)
        })
    }

    fn dispatch(
        &self,
        mut fill: impl FnMut(&mut MessageBatch) -> Result<bool>,
        jobs: Sender<Job>,
        to_writer: Sender<PartReceiver>,
        recycled: &Receiver<MessageBatch>,
    ) -> Result<()> {
        let budget = self.source.budget;
        // One for each parser, one being filled and one being submitted.
        let mut free: Vec<_> = (0..budget.workers + 2).map(|_| MessageBatch::default()).collect();
        let most_bytes = free.len() * budget.batch_bytes;
        let mut bytes = 0;
        loop {
            let reused = if free.is_empty() || bytes > most_bytes {
                recycled.recv().map_err(Into::into)
            } else {
                recycled.try_recv()
            };
            match reused {
                Ok(mut batch) => {
                    bytes -= batch.size();
                    batch.clear(2 * budget.batch_bytes);
                    free.push(batch);
                    continue;
                }
                Err(error) if error.is_disconnected() => return Ok(()),
                Err(_) => {}
            }
            let mut batch = free.pop().unwrap_or_default();
            let go_on = fill(&mut batch)?;
            if batch.is_empty() {
                free.push(batch);
            } else {
                bytes += batch.size();
                let (done, parts) = bounded(1);
                if jobs.send((batch, done)).is_err() || to_writer.send(parts).is_err() {
                    return Ok(());
                }
            }
            if !go_on {
                return Ok(());
            }
        }
    }

    fn write(
        &self,
        in_order: &Receiver<PartReceiver>,
        recycle: &Sender<MessageBatch>,
    ) -> Result<Option<StoppedPartition>> {
        let mut appends = AppendQueue::new(&self.source.store, &self.source.config.name);
        let mut positions: Vec<_> = self.partitions.iter().map(|(_, position)| *position).collect();
        let mut stopped = None;
        // Once a partition stops, later batches may hold its later messages, so they are dropped.
        while stopped.is_none() {
            let parts = match in_order.recv_timeout(IDLE_CHECK) {
                Ok(parts) => parts,
                Err(RecvTimeoutError::Disconnected) => break,
                Err(RecvTimeoutError::Timeout) => {
                    appends.check()?;
                    continue;
                }
            };
            while stopped.is_none() {
                let (mut parsed, checkpoints, batch) = parts.recv().map_err(|_| Error::Panicked)?;
                self.count(&parsed);
                if self.moves_positions {
                    self.move_positions(&mut parsed, &checkpoints, &mut positions)?;
                }
                stopped = parsed.stopped;
                self.undone.require_unchanged(&mut parsed.prepared.write);
                if let Some(stale) = parsed.prepared.submit(&mut appends)? {
                    self.totals.lock().rejected += stale.count;
                    self.source.log_rejects(&stale.first, stale.count);
                }
                if let Some(batch) = batch {
                    let _ = recycle.send(batch);
                    break;
                }
            }
        }
        appends.wait_for_all()?;
        Ok(stopped)
    }

    fn count(&self, parsed: &Parsed) {
        quadmill_storage::failpoint("kafka-writer");
        let mut totals = self.totals.lock();
        totals.messages += parsed.messages;
        totals.statements += parsed.prepared.statements;
        totals.rejected += parsed.prepared.rejected;
        if let Some(first) = &parsed.first_reject {
            self.source.log_rejects(first, parsed.prepared.rejected);
        }
    }

    fn move_positions(
        &self,
        parsed: &mut Parsed,
        checkpoints: &[PendingCheckpoint],
        positions: &mut [Position],
    ) -> Result<()> {
        let write = &mut parsed.prepared.write;
        for &Advance { partition_index: index, next, last } in &parsed.advances {
            let from = positions[index];
            let to = Position { next, last: last.or(from.last), ..from };
            write.advance(self.partitions[index].0.clone(), Some(from), to);
            positions[index] = to;
        }
        for pending in checkpoints.iter().filter(|it| it.from <= positions[it.partition_index].next)
        {
            let index = pending.partition_index;
            let (partition, position) = (&self.partitions[index].0, positions[index]);
            pending.checkpoint.store(write, partition)?;
            write.require_position(partition.clone(), position);
        }
        if let Some(stopped) = &parsed.stopped {
            records::set_stop(write, &stopped.partition, &stopped.stop)?;
            // This precondition keeps a node with an outdated position from stopping the partition.
            let own = self.partitions.iter().position(|it| it.0 == stopped.partition);
            if let Some(position) = own.map(|index| positions[index]) {
                write.require_position(stopped.partition.clone(), position);
            }
        }
        // On a cluster, another node may have paused or moved the source meanwhile.
        if self.source.is_in_group() {
            let command_id = self.source.command_id.lock().clone();
            records::require_command_id(write, &self.source.config.name, command_id);
        }
        let freshness = self.source.store.metrics().freshness.clone();
        let timestamps = std::mem::take(&mut parsed.timestamps);
        write.on_commit(move |_| {
            let now = jiff::Timestamp::now().as_microsecond() as f64 / 1e6;
            let local = freshness.local();
            for milliseconds in timestamps {
                local.observe((now - milliseconds as f64 / 1e3).max(0.0));
            }
        });
        Ok(())
    }
}

/// Parses a batch, in several parts if it is large. Returns `None` if the writer thread has ended.
fn parse(parser: &mut Parser<'_>, (batch, done): Job) -> Option<()> {
    quadmill_storage::failpoint("kafka-parser");
    let mut rest = 0..batch.len();
    loop {
        let parsed = parser.parse(&batch, &mut rest);
        if rest.is_empty() || parsed.stopped.is_some() {
            return done.send((parsed, batch.checkpoints.clone(), Some(batch))).ok();
        }
        done.send((parsed, batch.checkpoints.clone(), None)).ok()?;
    }
}
