//! The writes that wait for their commit, and the backpressure that keeps them and the tail bounded.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender};
use parking_lot::{ArcMutexGuard, Condvar, Mutex, MutexGuard, RawMutex};

use super::{Receipt, Write, WriteGroup};
use crate::tail_budget::TailRoom;
use crate::{Error, Result};

/// How soon a waiting writer notices that another store has made room.
const ROOM_CHECK: Duration = Duration::from_millis(250);

/// Shows that its owner holds the write lock.
pub(crate) type QueueGuard = ArcMutexGuard<RawMutex, ()>;

pub(super) struct Queued {
    pub write: Write,
    /// Shared by a chain of writes, and set once one of them has failed.
    has_failed: Arc<AtomicBool>,
    answer: Sender<Result<Receipt>>,
    footprint: usize,
}

impl Queued {
    pub fn follows_failure(&self) -> bool {
        self.has_failed.load(Ordering::Relaxed)
    }

    pub fn answer(&self, result: Result<Receipt>) {
        self.has_failed.fetch_or(result.is_err(), Ordering::Relaxed);
        // A writer that has left needs no answer.
        drop(self.answer.send(result));
    }
}

/// A write that has been queued. It commits whether or not anybody waits for it.
#[must_use]
pub struct PendingWrite {
    queue: Arc<Queue>,
    has_failed: Arc<AtomicBool>,
    answer: Receiver<Result<Receipt>>,
}

impl PendingWrite {
    /// Whether [`wait`](Self::wait) would return at once.
    pub fn is_done(&self) -> bool {
        !self.answer.is_empty()
    }

    /// Returns once the write is durable and visible, or has failed.
    pub fn wait(self) -> Result<Receipt> {
        if !self.is_done() {
            self.queue.hurry();
        }
        self.answer.recv().map_err(|_| Error::internal("the thread that commits has ended"))?
    }
}

#[derive(Default)]
struct Waiting {
    writes: VecDeque<Queued>,
    /// Both of these count the writes of the commit in progress too.
    unanswered: usize,
    unanswered_bytes: usize,
    tail_bytes: usize,
    /// What the room knows of these two sizes.
    held_bytes: usize,
    /// Whether somebody waits for the writes that are queued.
    is_awaited: bool,
    last_served: Option<Instant>,
    /// Why no write is taken any more.
    refusal: Option<Error>,
    last_commit_failure: Option<Error>,
    last_build_failure: Option<Error>,
}

pub(crate) struct Queue {
    waiting: Mutex<Waiting>,
    /// Wakes the committer.
    filled: Condvar,
    /// Wakes the writers that wait for room or for an empty queue.
    drained: Condvar,
    /// An append holds it only to join the queue. A transaction may hold it while it reads.
    write_lock: Arc<Mutex<()>>,
    room: Arc<TailRoom>,
}

impl Drop for Queue {
    fn drop(&mut self) {
        self.room.leave(self.waiting.get_mut().held_bytes);
    }
}

impl Queue {
    pub fn new(room: Arc<TailRoom>) -> Self {
        room.join();
        Self {
            waiting: Mutex::default(),
            filled: Condvar::new(),
            drained: Condvar::new(),
            write_lock: Arc::default(),
            room,
        }
    }

    fn report_held(&self, waiting: &mut Waiting) {
        let held = waiting.tail_bytes + waiting.unanswered_bytes;
        self.room.replace(std::mem::replace(&mut waiting.held_bytes, held), held);
    }

    /// Blocks while the tail is full. Says whether it had to. Another store may have taken the
    /// room with no commit here, so `wake_indexer` is called while it waits.
    pub fn wait_for_room(&self, wake_indexer: impl Fn()) -> Result<bool> {
        let mut waiting = self.waiting.lock();
        let mut waited = false;
        loop {
            if let Some(refusal) = &waiting.refusal {
                return Err(refusal.clone());
            }
            if waiting.held_bytes < self.room.most(waiting.held_bytes) {
                return Ok(waited);
            }
            if let Some(failure) = &waiting.last_build_failure {
                return Err(Error::Stalled(Box::new(failure.clone())));
            }
            waited = true;
            if self.drained.wait_for(&mut waiting, ROOM_CHECK).timed_out() {
                MutexGuard::unlocked(&mut waiting, &wake_indexer);
            }
        }
    }

    /// Takes the write lock. Earlier writes may still be waiting.
    pub fn lock(&self) -> QueueGuard {
        self.write_lock.lock_arc()
    }

    /// The write is refused if `previous` fails.
    pub fn push(
        self: &Arc<Self>,
        _: &QueueGuard,
        write: Write,
        previous: Option<&PendingWrite>,
    ) -> Result<PendingWrite> {
        let has_failed = previous.map(|it| it.has_failed.clone()).unwrap_or_default();
        let footprint = write.footprint();
        let (sender, answer) = crossbeam_channel::bounded(1);
        let mut waiting = self.waiting.lock();
        if let Some(refusal) = &waiting.refusal {
            return Err(refusal.clone());
        }
        waiting.unanswered += 1;
        waiting.unanswered_bytes += footprint;
        self.report_held(&mut waiting);
        let queued =
            Queued { write, has_failed: Arc::clone(&has_failed), answer: sender, footprint };
        waiting.writes.push_back(queued);
        self.filled.notify_one();
        Ok(PendingWrite { queue: self.clone(), has_failed, answer })
    }

    /// Has what is queued committed without waiting for more.
    fn hurry(&self) {
        let mut waiting = self.waiting.lock();
        waiting.is_awaited = !waiting.writes.is_empty();
        self.filled.notify_one();
    }

    pub fn wait_until_empty(&self) {
        self.hurry();
        let mut waiting = self.waiting.lock();
        (self.drained).wait_while(&mut waiting, |waiting| waiting.unanswered > 0);
    }

    /// Hands `commit` the next writes, about `most_bytes` of them at most, and notes its result.
    /// Writes that nobody waits for gather until `interval` after the last ones.
    /// Returns false once the queue is empty and takes no more.
    pub fn serve(
        &self,
        most_bytes: usize,
        interval: Duration,
        commit: impl FnOnce(WriteGroup) -> Result<()>,
    ) -> bool {
        let mut waiting = self.waiting.lock();
        let is_idle =
            |waiting: &mut Waiting| waiting.writes.is_empty() && waiting.refusal.is_none();
        self.filled.wait_while(&mut waiting, is_idle);
        if let Some(last) = waiting.last_served {
            let gathers = |waiting: &mut Waiting| {
                !waiting.is_awaited
                    && waiting.refusal.is_none()
                    && waiting.unanswered_bytes < most_bytes
            };
            self.filled.wait_while_until(&mut waiting, gathers, last + interval);
        }
        waiting.last_served = (!interval.is_zero()).then(Instant::now);
        let (mut group, mut bytes) = (Vec::new(), 0);
        while let Some(queued) = waiting.writes.pop_front_if(|_| bytes <= most_bytes) {
            bytes += queued.footprint;
            group.push(queued);
        }
        waiting.is_awaited &= !waiting.writes.is_empty();
        let count = group.len();
        if count > 0 {
            let result = MutexGuard::unlocked(&mut waiting, || commit(WriteGroup::new(group)));
            if let (None, Err(error)) = (&waiting.last_commit_failure, &result) {
                tracing::error!("commits are failing: {error}");
            }
            waiting.last_commit_failure = result.err();
            waiting.unanswered -= count;
            waiting.unanswered_bytes -= bytes;
            self.report_held(&mut waiting);
            self.drained.notify_all();
        }
        count > 0
    }

    pub fn set_tail_bytes(&self, bytes: usize) {
        let mut waiting = self.waiting.lock();
        let before = std::mem::replace(&mut waiting.tail_bytes, bytes);
        self.report_held(&mut waiting);
        if bytes < before {
            self.drained.notify_all();
        }
    }

    pub fn set_build_failure(&self, failure: Option<Error>) {
        self.waiting.lock().last_build_failure = failure;
        self.drained.notify_all();
    }

    /// Takes no more writes. The first reason stays, unless the store has only been closing.
    pub fn refuse(&self, reason: Error) {
        let refusal = &mut self.waiting.lock().refusal;
        if matches!(refusal, None | Some(Error::Closed)) {
            *refusal = Some(reason);
        }
        self.filled.notify_all();
        self.drained.notify_all();
    }

    /// Why the store takes no writes, if it takes none.
    pub fn refusal(&self) -> Option<Error> {
        self.waiting.lock().refusal.clone()
    }

    /// Fails once the state of the files is in doubt.
    pub fn check_not_stopped(&self) -> Result<()> {
        let stopped = self.refusal().filter(|why| !matches!(why, Error::Closed));
        stopped.map_or(Ok(()), Err)
    }

    pub fn failure(&self) -> Option<Error> {
        let last_failure = || self.waiting.lock().last_commit_failure.clone();
        self.check_not_stopped().err().or_else(last_failure)
    }
}
