//! The queue from the reader to the committer: parsed blocks in the order of the text, then its
//! end.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crossbeam_channel::{Receiver, Sender, bounded, unbounded};
use quadmill_formats::encode::{PrefixEdit, Warnings};
use quadmill_formats::syntax::Fault;
use quadmill_storage::Batch;

use super::block::Block;
use super::budget::Permit;
use crate::message::reject_record::RejectBuffer;

/// The rows and rejects that were parsed from one part of the text.
#[derive(Default)]
pub(super) struct ParsedBlock {
    pub batch: Batch,
    pub warnings: Warnings,
    pub prefixes: Vec<PrefixEdit>,
    /// Their line numbers, like that of `stop`, count on from the `lines` of earlier blocks.
    pub rejects: RejectBuffer,
    /// The progress after it: bytes of text for the line formats, units for the others.
    pub done: u64,
    /// The lines that it covers, if its faults count from its own start.
    pub lines: u64,
    pub unit_state: UnitState,
    /// The fault that ends the replay after this block.
    pub stop: Option<Fault>,
    /// Text that was left unread, because the rejects had filled the block.
    pub rest: Option<Block>,
}

/// How a block relates to a patch transaction that is too large for memory.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum UnitState {
    /// It ends between units, so it closes such a transaction if one is open.
    #[default]
    Complete,
    /// More of its unit follows.
    Open,
    /// The open unit was aborted.
    Aborted,
}

/// Why no more blocks come.
pub(super) enum InputEnd {
    Complete,
    /// A fault with no line lies in the line after the last block.
    Fault(Fault),
    /// The source of the bytes failed, or the committer has stopped.
    Abandoned,
}

pub(super) enum Entry {
    /// A block, which another thread may still be making.
    Block(Receiver<ParsedBlock>, Permit),
    End(InputEnd),
}

/// The thread that sends a block.
#[derive(Clone, Copy)]
pub(super) enum Caller {
    Reader,
    Committer,
}

/// Holds what has been read but not sent. It is behind a lock, so that the committer can send it
/// while the reader is waiting for a slow pipe.
pub(super) trait InputBuffer: Send {
    /// Sends all that is complete.
    fn send_complete(&mut self, caller: Caller);
}

#[derive(Clone)]
pub(super) struct QueueSender {
    entries: Sender<Entry>,
    closed: Arc<AtomicBool>,
    budget_bytes: usize,
}

/// The committer's end. Dropping it tells the reader to stop.
pub(super) struct QueueReceiver {
    pub entries: Receiver<Entry>,
    closed: Arc<AtomicBool>,
}

impl Drop for QueueReceiver {
    fn drop(&mut self) {
        self.closed.store(true, Ordering::Relaxed);
    }
}

impl QueueSender {
    /// The channel needs no bound of its own, since each entry holds a permit.
    pub fn new(budget_bytes: usize) -> (Self, QueueReceiver) {
        let (sender, entries) = unbounded();
        let closed = Arc::new(AtomicBool::new(false));
        let receiver = QueueReceiver { entries, closed: closed.clone() };
        (Self { entries: sender, closed, budget_bytes }, receiver)
    }

    pub fn is_closed(&self) -> bool {
        self.closed.load(Ordering::Relaxed)
    }

    /// Reserves the next slot in the queue, and returns the function that fills it.
    pub fn reserve(&self, bytes: usize, caller: Caller) -> impl FnOnce(ParsedBlock) + Send + use<> {
        let permit = match caller {
            Caller::Reader => Permit::wait(bytes, self.budget_bytes),
            Caller::Committer => Permit::without_waiting(bytes),
        };
        let (sender, receiver) = bounded(1);
        // Either fails only once the committer has stopped, which `is_closed` shows.
        drop(self.entries.send(Entry::Block(receiver, permit)));
        move |parsed| drop(sender.send(parsed))
    }

    pub fn send(&self, parsed: ParsedBlock, caller: Caller) {
        self.reserve(parsed.batch.bytes() + parsed.rejects.bytes(), caller)(parsed);
    }

    /// The committer stops at the first ending that it receives.
    pub fn end(&self, end: InputEnd) {
        drop(self.entries.send(Entry::End(end)));
    }
}

/// Ends the input as abandoned when it is dropped, so that a reader which fails or panics does not
/// leave the committer waiting.
pub(super) struct AbandonOnDrop(pub QueueSender);

impl Drop for AbandonOnDrop {
    fn drop(&mut self) {
        self.0.end(InputEnd::Abandoned);
    }
}
