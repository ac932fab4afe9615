//! From lots to commits: several threads parse, and one submits in the order of arrival.
//!
//! A lot's statements, rejects and positions go into one write. The number of lots is fixed, so a
//! store that holds the writer back holds the reader back too, and meanwhile the next lot grows by
//! itself. Nothing ever waits for more messages.

use std::thread;
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded, unbounded};
use parking_lot::Mutex;
use quadmill_storage::{Partition, Position};

use super::error::{Error, Result};
use super::message_batch::{MessageBatch, Note};
use super::offset_range::Replayed;
use super::parser::{Parsed, Parser};
use super::records::{self, Stop};
use super::source::Source;
use crate::append_queue::Pipeline;

/// After this long without a lot, the last commits are checked for failure.
const QUIET: Duration = Duration::from_millis(200);

/// A bad message that `on_error = "stop"` does not pass.
pub(super) struct Halt {
    pub partition: Partition,
    pub stop: Stop,
}

pub(super) struct Assembly<'a> {
    source: &'a Source,
    /// The partition of each track, with its stored position.
    tracks: Vec<(Partition, Position)>,
    moves_positions: bool,
    totals: Mutex<Replayed>,
}

/// Part of a lot, parsed, with the lot's notes. The last part brings the lot back.
type Piece = (Parsed, Vec<Note>, Option<MessageBatch>);
type Job = (MessageBatch, Sender<Piece>);
type Ticket = Receiver<Piece>;

impl<'a> Assembly<'a> {
    pub fn new(
        source: &'a Source,
        tracks: Vec<(Partition, Position)>,
        moves_positions: bool,
    ) -> Self {
        Self { source, tracks, moves_positions, totals: Mutex::default() }
    }

    pub fn totals(&self) -> Replayed {
        *self.totals.lock()
    }

    /// Has `feed` fill lots until it returns false or fails, and returns when they are durable.
    /// The lot of a call that fails is dropped.
    pub fn run(&self, feed: impl FnMut(&mut MessageBatch) -> Result<bool>) -> Result<Option<Halt>> {
        let (jobs, queue) = unbounded::<Job>();
        let (tickets, order) = unbounded();
        let (spent, returned) = unbounded();
        thread::scope(move |scope| {
            let named = |name: &str| thread::Builder::new().name(name.to_owned());
            for _ in 0..self.source.budget.workers {
                let queue = queue.clone();
                let mut parser = Parser::new(self.source, &self.tracks);
                let parse = move || {
                    queue
                        .iter()
                        .try_for_each(|(lot, done)| parse_in_pieces(&mut parser, lot, &done))
                };
                named("kafka-parser").spawn_scoped(scope, parse).map_err(Error::Thread)?;
            }
            drop(queue);
            let writer =
                named("kafka-writer").spawn_scoped(scope, move || self.write(&order, &spent));
            let writer = writer.map_err(Error::Thread)?;
            let fed = self.deal(feed, jobs, tickets, &returned);
            let halt = writer.join().map_err(|_| Error::Panicked)??;
            fed.map(|()| halt)
        })
    }

    fn deal(
        &self,
        mut feed: impl FnMut(&mut MessageBatch) -> Result<bool>,
        jobs: Sender<Job>,
        tickets: Sender<Ticket>,
        returned: &Receiver<MessageBatch>,
    ) -> Result<()> {
        let budget = self.source.budget;
        // One for each parser, one being filled and one being submitted.
        let mut free: Vec<_> = (0..budget.workers + 2).map(|_| MessageBatch::default()).collect();
        let most_bytes = free.len() * budget.lot;
        let mut bytes = 0;
        loop {
            let back = if free.is_empty() || bytes > most_bytes {
                returned.recv().map_err(Into::into)
            } else {
                returned.try_recv()
            };
            match back {
                Ok(mut lot) => {
                    bytes -= lot.size();
                    lot.clear(2 * budget.lot);
                    free.push(lot);
                    continue;
                }
                Err(error) if error.is_disconnected() => return Ok(()),
                Err(_) => {}
            }
            let mut lot = free.pop().unwrap_or_default();
            let go_on = feed(&mut lot)?;
            if lot.is_empty() {
                free.push(lot);
            } else {
                bytes += lot.size();
                let (done, ticket) = bounded(1);
                if jobs.send((lot, done)).is_err() || tickets.send(ticket).is_err() {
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
        order: &Receiver<Ticket>,
        spent: &Sender<MessageBatch>,
    ) -> Result<Option<Halt>> {
        let mut pipeline = Pipeline::new(&self.source.store, &self.source.config.name);
        let mut positions: Vec<_> = self.tracks.iter().map(|(_, position)| *position).collect();
        let mut halt = None;
        // After a halt, later lots hold what follows the bad message, so they are dropped.
        while halt.is_none() {
            let ticket = match order.recv_timeout(QUIET) {
                Ok(ticket) => ticket,
                Err(RecvTimeoutError::Disconnected) => break,
                Err(RecvTimeoutError::Timeout) => {
                    pipeline.check()?;
                    continue;
                }
            };
            while halt.is_none() {
                let (mut parsed, notes, lot) = ticket.recv().map_err(|_| Error::Panicked)?;
                halt = parsed.halt.take();
                self.tell(&parsed);
                if self.moves_positions {
                    self.move_positions(&mut parsed, &notes, &mut positions, halt.as_ref())?;
                }
                parsed.prepared.submit(&mut pipeline)?;
                if let Some(lot) = lot {
                    let _ = spent.send(lot);
                    break;
                }
            }
        }
        pipeline.flush()?;
        Ok(halt)
    }

    fn tell(&self, parsed: &Parsed) {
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
        notes: &[Note],
        positions: &mut [Position],
        halt: Option<&Halt>,
    ) -> Result<()> {
        let write = &mut parsed.prepared.write;
        for step in &parsed.steps {
            let from = positions[step.track];
            let to = Position { next: step.next, last: step.last.or(from.last), ..from };
            write.advance(self.tracks[step.track].0.clone(), Some(from), to);
            positions[step.track] = to;
        }
        for note in notes.iter().filter(|note| note.from <= positions[note.track].next) {
            let (partition, position) = (&self.tracks[note.track].0, positions[note.track]);
            note.checkpoint.store(write, partition)?;
            write.advance(partition.clone(), Some(position), position);
        }
        if let Some(halt) = halt {
            records::set_stop(write, &halt.partition, &halt.stop)?;
            // Only who stands at the stored position may stop a partition.
            let own = self.tracks.iter().position(|track| track.0 == halt.partition);
            if let Some(position) = own.map(|track| positions[track]) {
                write.advance(halt.partition.clone(), Some(position), position);
            }
        }
        if self.source.is_in_group() {
            records::obey(write, &self.source.config.name, self.source.orders.lock().clone());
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

/// `None` if the writer has gone.
fn parse_in_pieces(parser: &mut Parser<'_>, lot: MessageBatch, done: &Sender<Piece>) -> Option<()> {
    quadmill_storage::failpoint("kafka-parser");
    let mut rest = 0..lot.len();
    loop {
        let parsed = parser.parse(&lot, &mut rest);
        if rest.is_empty() || parsed.halt.is_some() {
            return done.send((parsed, lot.notes.clone(), Some(lot))).ok();
        }
        done.send((parsed, lot.notes.clone(), None)).ok()?;
    }
}
