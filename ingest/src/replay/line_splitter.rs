//! Cuts N-Triples and N-Quads into blocks of whole lines, and has the pool parse them.

use std::io::{self, BufRead};
use std::mem;
use std::sync::Arc;

use memchr::{memchr2, memrchr2};
use parking_lot::Mutex;
use quadmill_formats::syntax::{Fault, MAX_STATEMENT_BYTES};
use rayon::ThreadPool;

use super::block::Block;
use super::job::{Job, KEPT_OF_TOO_LARGE};
use super::queue::{Caller, Ending, Feed, Gatherer, Piece};
use super::{Error, budget};

/// How far the end of a line that is over the limit is looked for. A small archive can hold an
/// endless one.
const LONGEST_SKIPPED: u64 = 8 * MAX_STATEMENT_BYTES as u64;
/// What one read may add to a block that is nearly full.
const SLACK: usize = 128 << 10;

pub(super) struct Cutter {
    job: Arc<Job>,
    feed: Feed,
    pool: &'static ThreadPool,
    /// Text that an earlier replay has committed, and that is still to be passed over.
    committed: u64,
    /// Where `held` starts in the text.
    offset: u64,
    held: Vec<u8>,
    /// How much of `held` is whole lines.
    whole: usize,
    /// The length so far of a line over the limit, of which `held` has only the start.
    skipped: Option<u64>,
}

/// Reads the text to its end, or to what stops it.
pub(super) fn read(mut text: impl BufRead, cutter: &Mutex<Cutter>) -> io::Result<Ending> {
    loop {
        let arrived = text.fill_buf();
        let mut cutter = cutter.lock();
        match arrived {
            _ if cutter.feed.is_closed() => return Ok(Ending::Abandoned),
            Ok([]) => {
                cutter.finish();
                return Ok(Ending::Complete);
            }
            Ok(arrived) => match cutter.take(arrived) {
                Ok(count) => text.consume(count),
                Err(fault) => return Ok(Ending::Fault(fault)),
            },
            // The last line is dropped: even if it parses, its end may be missing.
            Err(error) => {
                cutter.send_complete(Caller::Reader);
                return Fault::from_io(error).map(Ending::Fault);
            }
        }
    }
}

impl Cutter {
    pub fn new(job: &Arc<Job>, feed: Feed, committed: u64) -> Result<Self, Error> {
        let pool = budget::pool().map_err(Error::Thread)?;
        let (job, held) = (job.clone(), Vec::new());
        Ok(Self { job, feed, pool, committed, offset: committed, held, whole: 0, skipped: None })
    }

    /// Takes some of the text, and says how much.
    fn take(&mut self, text: &[u8]) -> Result<usize, Fault> {
        if self.committed > 0 {
            let count = self.committed.min(text.len() as u64);
            self.committed -= count;
            return Ok(count as usize);
        }
        if let Some(length) = self.skipped {
            return self.skip(length, text);
        }
        // A CR ends a line for sure only once it is known that no LF belongs to it.
        let from = self.held.len().saturating_sub(1).max(self.whole);
        self.make_room(text.len());
        self.held.extend_from_slice(text);
        let sure = self.held.len() - usize::from(self.held.ends_with(b"\r"));
        if let Some(end) = memrchr2(b'\n', b'\r', &self.held[from..sure]) {
            self.whole = from + end + 1;
        }
        if self.held.len() >= self.job.piece_bytes {
            self.send_complete(Caller::Reader);
        }
        if self.held.len() > MAX_STATEMENT_BYTES && !self.held.ends_with(b"\r") {
            self.skipped = Some(self.held.len() as u64);
            self.held = self.held[..KEPT_OF_TOO_LARGE].to_vec();
        }
        Ok(text.len())
    }

    /// Grows in few steps, since each one copies. Pages that are never written cost nothing.
    fn make_room(&mut self, more: usize) {
        let needed = self.held.len() + more;
        if needed > self.held.capacity() {
            let steps = [SLACK, self.job.piece_bytes + SLACK, MAX_STATEMENT_BYTES + SLACK];
            let room = steps.into_iter().find(|step| *step >= needed).unwrap_or(needed);
            self.held.reserve_exact(room - self.held.len());
        }
    }

    /// Passes over more of a line that is over the limit. A CR that ends it is held for its LF.
    fn skip(&mut self, length: u64, text: &[u8]) -> Result<usize, Fault> {
        let (count, ended) = match memchr2(b'\n', b'\r', text) {
            _ if self.held.ends_with(b"\r") => (usize::from(text.starts_with(b"\n")), true),
            Some(end) if text[end] == b'\r' => {
                self.held.push(b'\r');
                (end + 1, false)
            }
            Some(end) => (end + 1, true),
            None => (text.len(), false),
        };
        self.skipped = Some(length + count as u64);
        if ended {
            self.refuse_skipped();
        } else if length > LONGEST_SKIPPED || self.job.stops_at_fault {
            return Err(Fault::too_large("a line"));
        }
        Ok(count)
    }

    fn refuse_skipped(&mut self) {
        let Some(length) = self.skipped.take() else {
            return;
        };
        let mut piece = Piece { done: self.offset, ..Piece::default() };
        let fault = Fault::too_large("a line").at(1, 1);
        piece.stop = self.job.refuse_line(fault, &mem::take(&mut self.held), &mut piece.rejects);
        self.offset += length;
        if piece.stop.is_none() {
            (piece.done, piece.lines) = (self.offset, 1);
        }
        self.feed.send(piece, Caller::Reader);
    }

    fn finish(&mut self) {
        self.refuse_skipped();
        self.whole = self.held.len();
        self.send_complete(Caller::Reader);
    }
}

impl Gatherer for Cutter {
    fn send_complete(&mut self, caller: Caller) {
        let length = mem::take(&mut self.whole);
        if length == 0 {
            return;
        }
        let rest = self.held.split_off(length);
        let block = Block::new(mem::replace(&mut self.held, rest), self.offset);
        self.offset += length as u64;
        let hand_in = self.feed.reserve(length, caller);
        let job = self.job.clone();
        self.pool.spawn_fifo(move || hand_in(block.parse(&job)));
    }
}
