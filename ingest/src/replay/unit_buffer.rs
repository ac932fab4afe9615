//! Collects a parser's output into blocks, for the formats that cannot be split at line ends.
//!
//! A unit is what the parser accepts or skips as a whole, such as a Turtle statement, a table row
//! or a patch transaction. Progress counts units. A resumed replay parses the committed ones again,
//! so that anonymous nodes get the same numbers as before.

use std::io::{self, BufRead};
use std::mem;
use std::sync::Arc;

use oxrdf::Quad;
use parking_lot::Mutex;
use quadmill_formats::encode::{BatchBuilder, Interner};
use quadmill_formats::syntax::{self, Format, ReadError, Sink, Skipped};
use quadmill_storage::Change;

use super::job::Job;
use super::queue::{Caller, InputBuffer, InputEnd, ParsedBlock, QueueSender, UnitState};
use crate::message::reject_record::RejectBuffer;

pub(super) struct UnitBuffer {
    job: Arc<Job>,
    queue: QueueSender,
    builder: BatchBuilder,
    rejects: RejectBuffer,
    /// The units that have ended, and how many of them are sent or were committed before.
    ended: u64,
    sent: u64,
    /// The rows at the start of the builder that were sent while later ones were pending.
    sent_rows: usize,
    /// Whether some of the pending unit has been sent.
    open: bool,
}

/// The committer wants no more.
pub(super) struct Closed;

/// Reads the text to its end, or to what stops it.
pub(super) fn read(
    text: impl BufRead,
    job: &Job,
    units: &Mutex<UnitBuffer>,
) -> io::Result<InputEnd> {
    let outcome = syntax::read(job.format, text, &job.syntax, &mut LockingSink(units));
    units.lock().send_complete(Caller::Reader);
    match outcome {
        Ok(()) => Ok(InputEnd::Complete),
        Err(ReadError::Fault(fault)) => Ok(InputEnd::Fault(fault)),
        Err(ReadError::Io(error)) => Err(error),
        Err(ReadError::Sink(Closed)) => Ok(InputEnd::Abandoned),
    }
}

impl UnitBuffer {
    pub fn new(job: &Arc<Job>, queue: QueueSender, committed: u64) -> Self {
        Self {
            builder: BatchBuilder::new(Interner::new(job.encoder, job.syntax.strict, 0)),
            job: job.clone(),
            queue,
            rejects: RejectBuffer::default(),
            ended: 0,
            sent: committed,
            sent_rows: 0,
            open: false,
        }
    }

    /// Whether an earlier replay has committed the pending unit.
    fn is_catching_up(&self) -> bool {
        self.ended < self.sent
    }

    /// A batch takes about half the bytes of the N-Triples that it stands for.
    fn is_full(&self) -> bool {
        2 * self.builder.bytes() + self.rejects.bytes() >= self.job.block_bytes
    }

    fn end_unit(&mut self) -> Result<(), ReadError<Closed>> {
        if self.is_catching_up() {
            if self.is_full() || self.ended + 1 == self.sent {
                drop((self.builder.take_prefixes(), self.take_rows(usize::MAX)));
            }
            self.ended += 1;
        } else {
            self.ended += 1;
            if self.open || self.is_full() {
                self.send_complete(Caller::Reader);
            }
        }
        let is_done = self.queue.is_closed() || self.job.until == Some(self.ended);
        if is_done { Err(ReadError::Sink(Closed)) } else { Ok(()) }
    }

    /// Empties the builder into a block, without its first `skipped` rows.
    fn take_rows(&mut self, skipped: usize) -> ParsedBlock {
        let (batch, warnings) = self.builder.take_rows(skipped);
        self.sent_rows = 0;
        ParsedBlock { batch, warnings, ..ParsedBlock::default() }
    }

    /// Sends the rows of a patch transaction that goes on, for the store to hold until it ends.
    fn spill(&mut self) {
        if self.is_catching_up() {
            return drop(self.take_rows(usize::MAX));
        }
        self.send_complete(Caller::Reader);
        let parsed = ParsedBlock { unit_state: UnitState::Open, ..self.take_rows(self.sent_rows) };
        self.open = true;
        self.queue.send(parsed, Caller::Reader);
    }
}

impl InputBuffer for UnitBuffer {
    fn send_complete(&mut self, caller: Caller) {
        if self.ended <= self.sent {
            return;
        }
        let complete = self.sent_rows..self.builder.accepted().rows;
        let mut parsed = if complete.end == self.builder.interner.rows() {
            self.take_rows(complete.start)
        } else {
            let (batch, warnings) = self.builder.interner.copy(|row| complete.contains(&row));
            self.sent_rows = complete.end;
            ParsedBlock { batch, warnings, ..ParsedBlock::default() }
        };
        parsed.prefixes = self.builder.take_prefixes();
        parsed.rejects = mem::take(&mut self.rejects);
        parsed.done = self.ended;
        (self.sent, self.open) = (self.ended, false);
        self.queue.send(parsed, caller);
    }
}

/// Holds the lock only during a call, so never while the parser waits for text.
struct LockingSink<'a>(&'a Mutex<UnitBuffer>);

impl Sink for LockingSink<'_> {
    type Error = Closed;

    fn statement(&mut self, change: Change, quad: &Quad) -> Result<(), ReadError<Closed>> {
        let units = &mut *self.0.lock();
        units.job.with_context(|context| units.builder.statement(change, quad, &context))?;
        if units.job.format == Format::Patch
            && units.builder.interner.bytes() >= units.job.block_bytes
        {
            units.spill();
            if units.queue.is_closed() {
                return Err(ReadError::Sink(Closed));
            }
        }
        Ok(())
    }

    fn shares_labels(&self) -> bool {
        self.0.lock().job.store_wide_labels
    }

    fn prefix(&mut self, name: &str, iri: Option<&str>) {
        self.0.lock().builder.prefix(name, iri);
    }

    fn accept(&mut self) -> Result<(), ReadError<Closed>> {
        let mut units = self.0.lock();
        units.builder.accept()?;
        units.end_unit()
    }

    fn discard(&mut self) {
        let mut units = self.0.lock();
        units.builder.discard();
        if mem::take(&mut units.open) {
            let aborted = ParsedBlock { unit_state: UnitState::Aborted, ..ParsedBlock::default() };
            units.queue.send(aborted, Caller::Reader);
        }
        // Discarded units leave their terms behind, and any number of them may follow each other.
        if units.is_full() {
            units.send_complete(Caller::Reader);
            drop(units.take_rows(usize::MAX));
        }
    }

    fn skip(&mut self, skipped: Skipped<'_>) -> Result<(), ReadError<Closed>> {
        let units = &mut *self.0.lock();
        if !units.is_catching_up() {
            if units.job.stops_at_fault {
                return Err(skipped.fault.into());
            }
            units.job.reject(skipped, &mut units.rejects);
        }
        units.end_unit()
    }
}
