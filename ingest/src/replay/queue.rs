//! The way from the reader to the committer: pieces in the order of the text, then an ending.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crossbeam_channel::{Receiver, Sender, bounded, unbounded};
use quadmill_formats::encode::{PrefixEdit, Warnings};
use quadmill_formats::syntax::Fault;
use quadmill_storage::Batch;

use super::block::Block;
use super::budget::Permit;
use crate::message::reject_record::RejectBuffer;

/// What a stretch of the text comes to.
#[derive(Default)]
pub(super) struct Piece {
    pub batch: Batch,
    pub warnings: Warnings,
    pub prefixes: Vec<PrefixEdit>,
    /// Their line numbers, like that of `stop`, count on from the `lines` of earlier pieces.
    pub rejects: RejectBuffer,
    /// The progress after it: bytes of text for the line formats, units for the others.
    pub done: u64,
    /// The lines that it covers, if its faults count from its own start.
    pub lines: u64,
    pub part: Part,
    /// The fault that ends the replay after this piece.
    pub stop: Option<Fault>,
    /// Text that was left unread, because the rejects had filled the piece.
    pub rest: Option<Block>,
}

/// How a piece stands to a patch transaction that is too large for memory.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Part {
    /// It ends between units, so it closes such a transaction if one is open.
    #[default]
    Whole,
    /// More of its unit follows.
    Open,
    /// The open unit is void.
    Aborted,
}

/// Why no more pieces come.
pub(super) enum Ending {
    Complete,
    /// A fault with no line lies in the line after the last piece.
    Fault(Fault),
    /// The source of the bytes failed, or the committer has stopped.
    Abandoned,
}

pub(super) enum Entry {
    /// A piece, which another thread may still be making.
    Piece(Receiver<Piece>, Permit),
    End(Ending),
}

/// Who sends a piece.
#[derive(Clone, Copy)]
pub(super) enum Caller {
    Reader,
    Committer,
}

/// Holds what has been read but not sent. It is behind a lock, so that the committer can send it
/// while the reader is waiting for a slow pipe.
pub(super) trait Gatherer: Send {
    /// Sends all that is complete.
    fn send_complete(&mut self, caller: Caller);
}

#[derive(Clone)]
pub(super) struct Feed {
    entries: Sender<Entry>,
    closed: Arc<AtomicBool>,
    budget_bytes: usize,
}

/// The committer's end. Dropping it tells the reader to stop.
pub(super) struct Queue {
    pub entries: Receiver<Entry>,
    closed: Arc<AtomicBool>,
}

impl Drop for Queue {
    fn drop(&mut self) {
        self.closed.store(true, Ordering::Relaxed);
    }
}

impl Feed {
    /// The channel needs no bound of its own, since each entry holds a permit.
    pub fn new(budget_bytes: usize) -> (Self, Queue) {
        let (sender, entries) = unbounded();
        let closed = Arc::new(AtomicBool::new(false));
        (Self { entries: sender, closed: closed.clone(), budget_bytes }, Queue { entries, closed })
    }

    pub fn is_closed(&self) -> bool {
        self.closed.load(Ordering::Relaxed)
    }

    /// Takes the next place in the order, for a piece that is handed in later.
    pub fn reserve(&self, bytes: usize, caller: Caller) -> impl FnOnce(Piece) + Send + use<> {
        let permit = match caller {
            Caller::Reader => Permit::wait(bytes, self.budget_bytes),
            Caller::Committer => Permit::overdraw(bytes),
        };
        let (sender, receiver) = bounded(1);
        // Either fails only once the committer has stopped, which `is_closed` shows.
        drop(self.entries.send(Entry::Piece(receiver, permit)));
        move |piece| drop(sender.send(piece))
    }

    pub fn send(&self, piece: Piece, caller: Caller) {
        self.reserve(piece.batch.bytes() + piece.rejects.bytes(), caller)(piece);
    }

    /// The committer stops at the first ending that it receives.
    pub fn end(&self, ending: Ending) {
        drop(self.entries.send(Entry::End(ending)));
    }
}

/// Ends the input as abandoned when it is dropped, so that a reader which fails or panics does not
/// leave the committer waiting.
pub(super) struct Finisher(pub Feed);

impl Drop for Finisher {
    fn drop(&mut self) {
        self.0.end(Ending::Abandoned);
    }
}
