//! The writes that wait for the log, and the backpressure that keeps them and the tail bounded.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender};
use parking_lot::{Condvar, Mutex, MutexGuard};

use super::{Receipt, Write};
use crate::store::TailRoom;
use crate::{Error, Result};

/// How soon a waiting writer notices that another store has made room.
const ROOM_CHECK: Duration = Duration::from_millis(250);

/// Set once a write of a pipeline has failed, so that no later one commits.
pub(super) type Broken = Arc<AtomicBool>;

pub(super) struct Queued {
    pub write: Write,
    pub broken: Option<Broken>,
    pub answer: Sender<Result<Receipt>>,
    footprint: usize,
}

/// The answer to a write, when it comes.
pub(super) struct Ticket(Receiver<Result<Receipt>>);

impl Ticket {
    pub fn is_answered(&self) -> bool {
        !self.0.is_empty()
    }

    pub fn wait(self) -> Result<Receipt> {
        let lost = |_| Error::internal("the thread that commits has ended");
        self.0.recv().map_err(lost)?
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
    /// Held briefly by every writer, and for its whole turn by one that reads first.
    turn: Mutex<()>,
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
            turn: Mutex::new(()),
            room,
        }
    }

    fn report_held(&self, waiting: &mut Waiting) {
        let held = waiting.tail_bytes + waiting.unanswered_bytes;
        self.room.replace(std::mem::replace(&mut waiting.held_bytes, held), held);
    }

    /// Blocks while the tail is full. Says whether it had to. Another store may have taken the
    /// room with no commit here, so `wake_indexer` is called while it waits.
    pub(super) fn wait_for_room(&self, wake_indexer: impl Fn()) -> Result<bool> {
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

    pub(super) fn take_turn(&self) -> MutexGuard<'_, ()> {
        self.turn.lock()
    }

    /// The guard shows that the caller has the turn.
    pub(super) fn push(
        &self,
        _turn: &MutexGuard<'_, ()>,
        write: Write,
        broken: Option<Broken>,
    ) -> Result<Ticket> {
        write.check()?;
        let footprint = write.footprint();
        let (answer, ticket) = crossbeam_channel::bounded(1);
        let mut waiting = self.waiting.lock();
        if let Some(refusal) = &waiting.refusal {
            return Err(refusal.clone());
        }
        waiting.is_awaited |= broken.is_none();
        waiting.unanswered += 1;
        waiting.unanswered_bytes += footprint;
        self.report_held(&mut waiting);
        waiting.writes.push_back(Queued { write, broken, answer, footprint });
        self.filled.notify_one();
        Ok(Ticket(ticket))
    }

    /// Has what is queued committed without waiting for more.
    pub(super) fn hurry(&self) {
        let mut waiting = self.waiting.lock();
        waiting.is_awaited = !waiting.writes.is_empty();
        self.filled.notify_one();
    }

    pub(super) fn wait_until_empty(&self) {
        self.hurry();
        let mut waiting = self.waiting.lock();
        (self.drained).wait_while(&mut waiting, |waiting| waiting.unanswered > 0);
    }

    /// Hands `commit` the next writes, about `most_bytes` of them at most, and notes its result.
    /// Writes that nobody waits for gather until `interval` after the last ones.
    /// Returns false once the queue is empty and takes no more.
    pub(super) fn serve(
        &self,
        most_bytes: usize,
        interval: Duration,
        commit: impl FnOnce(Vec<Queued>) -> Result<()>,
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
            let result = MutexGuard::unlocked(&mut waiting, || commit(group));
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
