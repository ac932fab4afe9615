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
use super::queue::{Caller, InputBuffer, InputEnd, ParsedBlock, QueueSender};
use super::{Error, budget};

/// How far the end of a line that is over the limit is looked for. A small archive can hold an
/// endless one.
const LONGEST_SKIPPED: u64 = 8 * MAX_STATEMENT_BYTES as u64;
/// What one read may add to a block that is nearly full.
const SLACK: usize = 128 << 10;

pub(super) struct LineSplitter {
    job: Arc<Job>,
    queue: QueueSender,
    pool: &'static ThreadPool,
    /// The number of bytes that an earlier replay has committed, and that are still to be skipped.
    committed: u64,
    /// Where `buffered` starts in the text.
    offset: u64,
    buffered: Vec<u8>,
    /// How much of `buffered` is whole lines.
    whole: usize,
    /// The length so far of a line over the limit, of which `buffered` has only the start.
    skipped: Option<u64>,
}

/// Reads the text to its end, or to what stops it.
pub(super) fn read(mut text: impl BufRead, splitter: &Mutex<LineSplitter>) -> io::Result<InputEnd> {
    loop {
        let arrived = text.fill_buf();
        let mut splitter = splitter.lock();
        match arrived {
            _ if splitter.queue.is_closed() => return Ok(InputEnd::Abandoned),
            Ok([]) => {
                splitter.finish();
                return Ok(InputEnd::Complete);
            }
            Ok(arrived) => match splitter.take(arrived) {
                Ok(count) => text.consume(count),
                Err(fault) => return Ok(InputEnd::Fault(fault)),
            },
            // The last line is dropped: even if it parses, its end may be missing.
            Err(error) => {
                splitter.send_complete(Caller::Reader);
                return Fault::from_io(error).map(InputEnd::Fault);
            }
        }
    }
}

impl LineSplitter {
    pub fn new(job: &Arc<Job>, queue: QueueSender, committed: u64) -> Result<Self, Error> {
        let pool = budget::pool().map_err(Error::Thread)?;
        let (job, offset, buffered) = (job.clone(), committed, Vec::new());
        Ok(Self { job, queue, pool, committed, offset, buffered, whole: 0, skipped: None })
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
        let from = self.buffered.len().saturating_sub(1).max(self.whole);
        self.make_room(text.len());
        self.buffered.extend_from_slice(text);
        let sure = self.buffered.len() - usize::from(self.buffered.ends_with(b"\r"));
        if let Some(end) = memrchr2(b'\n', b'\r', &self.buffered[from..sure]) {
            self.whole = from + end + 1;
        }
        if self.buffered.len() >= self.job.block_bytes {
            self.send_complete(Caller::Reader);
        }
        if self.buffered.len() > MAX_STATEMENT_BYTES && !self.buffered.ends_with(b"\r") {
            self.skipped = Some(self.buffered.len() as u64);
            self.buffered = self.buffered[..KEPT_OF_TOO_LARGE].to_vec();
        }
        Ok(text.len())
    }

    /// Grows in few steps, since each one copies. Pages that are never written cost nothing.
    fn make_room(&mut self, more: usize) {
        let needed = self.buffered.len() + more;
        if needed > self.buffered.capacity() {
            let steps = [SLACK, self.job.block_bytes + SLACK, MAX_STATEMENT_BYTES + SLACK];
            let room = steps.into_iter().find(|step| *step >= needed).unwrap_or(needed);
            self.buffered.reserve_exact(room - self.buffered.len());
        }
    }

    /// Passes over more of a line that is over the limit. A CR that ends it is held for its LF.
    fn skip(&mut self, length: u64, text: &[u8]) -> Result<usize, Fault> {
        let (count, ended) = match memchr2(b'\n', b'\r', text) {
            _ if self.buffered.ends_with(b"\r") => (usize::from(text.starts_with(b"\n")), true),
            Some(end) if text[end] == b'\r' => {
                self.buffered.push(b'\r');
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
        let mut parsed = ParsedBlock { done: self.offset, ..ParsedBlock::default() };
        let fault = Fault::too_large("a line").at(1, 1);
        parsed.stop =
            self.job.refuse_line(fault, &mem::take(&mut self.buffered), &mut parsed.rejects);
        self.offset += length;
        if parsed.stop.is_none() {
            (parsed.done, parsed.lines) = (self.offset, 1);
        }
        self.queue.send(parsed, Caller::Reader);
    }

    fn finish(&mut self) {
        self.refuse_skipped();
        self.whole = self.buffered.len();
        self.send_complete(Caller::Reader);
    }
}

impl InputBuffer for LineSplitter {
    fn send_complete(&mut self, caller: Caller) {
        let length = mem::take(&mut self.whole);
        if length == 0 {
            return;
        }
        let rest = self.buffered.split_off(length);
        let block = Block::new(mem::replace(&mut self.buffered, rest), self.offset);
        self.offset += length as u64;
        let deliver = self.queue.reserve(length, caller);
        let job = self.job.clone();
        self.pool.spawn_fifo(move || deliver(block.parse(&job)));
    }
}
