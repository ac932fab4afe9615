//! Gathers what a parser finds into pieces, for the formats that cannot be cut into blocks.
//!
//! Progress counts units, accepted or skipped. A resumed replay parses and checks those that are
//! committed all over again, so that anonymous nodes get the numbers that they had.

use std::io::{self, BufRead};
use std::mem;
use std::sync::Arc;

use oxrdf::Quad;
use parking_lot::Mutex;
use quadmill_formats::encode::{BatchBuilder, Interner};
use quadmill_formats::syntax::{self, Format, Halt, Sink, Skipped};
use quadmill_storage::Change;

use super::job::Job;
use super::queue::{Caller, Ending, Feed, Gatherer, Part, Piece};
use crate::message::reject_record::RejectBuffer;

pub(super) struct Units {
    job: Arc<Job>,
    feed: Feed,
    draft: BatchBuilder,
    rejects: RejectBuffer,
    /// The units that have ended, and how many of them are sent or were committed before.
    ended: u64,
    sent: u64,
    /// The rows at the start of the draft that were sent while later ones were pending.
    sent_rows: usize,
    /// Whether some of the pending unit has been sent.
    open: bool,
}

/// The committer wants no more.
pub(super) struct Closed;

/// Reads the text to its end, or to what stops it.
pub(super) fn read(text: impl BufRead, job: &Job, units: &Mutex<Units>) -> io::Result<Ending> {
    let outcome = syntax::read(job.format, text, &job.syntax, &mut Shared(units));
    units.lock().send_complete(Caller::Reader);
    match outcome {
        Ok(()) => Ok(Ending::Complete),
        Err(Halt::Fault(fault)) => Ok(Ending::Fault(fault)),
        Err(Halt::Io(error)) => Err(error),
        Err(Halt::Sink(Closed)) => Ok(Ending::Abandoned),
    }
}

impl Units {
    pub fn new(job: &Arc<Job>, feed: Feed, committed: u64) -> Self {
        Self {
            draft: BatchBuilder::new(Interner::new(job.encoder, job.syntax.strict, 0)),
            job: job.clone(),
            feed,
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
        2 * self.draft.bytes() + self.rejects.bytes() >= self.job.piece_bytes
    }

    fn end_unit(&mut self) -> Result<(), Halt<Closed>> {
        if self.is_catching_up() {
            if self.is_full() || self.ended + 1 == self.sent {
                drop((self.draft.take_prefixes(), self.take_rows(usize::MAX)));
            }
            self.ended += 1;
        } else {
            self.ended += 1;
            if self.open || self.is_full() {
                self.send_complete(Caller::Reader);
            }
        }
        let is_done = self.feed.is_closed() || self.job.until == Some(self.ended);
        if is_done { Err(Halt::Sink(Closed)) } else { Ok(()) }
    }

    /// Empties the draft into a piece, without its first `skipped` rows.
    fn take_rows(&mut self, skipped: usize) -> Piece {
        let (batch, warnings) = self.draft.take_rows(skipped);
        self.sent_rows = 0;
        Piece { batch, warnings, ..Piece::default() }
    }

    /// Sends the rows of a patch transaction that goes on, for the store to hold until it ends.
    fn spill(&mut self) {
        if self.is_catching_up() {
            return drop(self.take_rows(usize::MAX));
        }
        self.send_complete(Caller::Reader);
        let piece = Piece { part: Part::Open, ..self.take_rows(self.sent_rows) };
        self.open = true;
        self.feed.send(piece, Caller::Reader);
    }
}

impl Gatherer for Units {
    fn send_complete(&mut self, caller: Caller) {
        if self.ended <= self.sent {
            return;
        }
        let complete = self.sent_rows..self.draft.accepted().rows;
        let mut piece = if complete.end == self.draft.interner.rows() {
            self.take_rows(complete.start)
        } else {
            let (batch, warnings) = self.draft.interner.copy(|row| complete.contains(&row));
            self.sent_rows = complete.end;
            Piece { batch, warnings, ..Piece::default() }
        };
        piece.prefixes = self.draft.take_prefixes();
        piece.rejects = mem::take(&mut self.rejects);
        piece.done = self.ended;
        (self.sent, self.open) = (self.ended, false);
        self.feed.send(piece, caller);
    }
}

/// Holds the lock only during a call, so never while the parser waits for text.
struct Shared<'a>(&'a Mutex<Units>);

impl Sink for Shared<'_> {
    type Error = Closed;

    fn statement(&mut self, change: Change, quad: &Quad) -> Result<(), Halt<Closed>> {
        let units = &mut *self.0.lock();
        units.job.with_context(|context| units.draft.statement(change, quad, &context))?;
        if units.job.format == Format::Patch
            && units.draft.interner.bytes() >= units.job.piece_bytes
        {
            units.spill();
            if units.feed.is_closed() {
                return Err(Halt::Sink(Closed));
            }
        }
        Ok(())
    }

    fn shares_labels(&self) -> bool {
        self.0.lock().job.store_wide_labels
    }

    fn prefix(&mut self, name: &str, iri: Option<&str>) {
        self.0.lock().draft.prefix(name, iri);
    }

    fn accept(&mut self) -> Result<(), Halt<Closed>> {
        let mut units = self.0.lock();
        units.draft.accept()?;
        units.end_unit()
    }

    fn discard(&mut self) {
        let mut units = self.0.lock();
        units.draft.discard();
        if mem::take(&mut units.open) {
            units.feed.send(Piece { part: Part::Aborted, ..Piece::default() }, Caller::Reader);
        }
        // Void units leave their terms behind, and any number of them may follow each other.
        if units.is_full() {
            units.send_complete(Caller::Reader);
            drop(units.take_rows(usize::MAX));
        }
    }

    fn skip(&mut self, skipped: Skipped<'_>) -> Result<(), Halt<Closed>> {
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
