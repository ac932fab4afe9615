//! The commit queue, and the backpressure that limits the size of the queue and the tail.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender};
use parking_lot::{ArcMutexGuard, Condvar, Mutex, MutexGuard, RawMutex};

use super::{Receipt, Write, WriteGroup};
use crate::tail_budget::TailBudget;
use crate::{Error, Result};

/// How often a blocked writer checks whether another store has freed memory.
const BUDGET_CHECK: Duration = Duration::from_millis(250);

/// Shows that its owner holds the write lock.
pub(crate) type WriteLockGuard = ArcMutexGuard<RawMutex, ()>;

pub(super) struct QueuedWrite {
    pub write: Write,
    /// The writes of one source share this flag. It is set once one of them has failed.
    has_failed: Arc<AtomicBool>,
    reply: Sender<Result<Receipt>>,
    footprint: usize,
}

impl QueuedWrite {
    pub fn follows_failure(&self) -> bool {
        self.has_failed.load(Ordering::Relaxed)
    }

    pub fn reply(&self, result: Result<Receipt>) {
        self.has_failed.fetch_or(result.is_err(), Ordering::Relaxed);
        // The writer may have stopped waiting for the result.
        drop(self.reply.send(result));
    }
}

/// A write that has been queued. It commits whether or not anybody waits for it.
#[must_use]
pub struct PendingWrite {
    queue: Arc<Queue>,
    has_failed: Arc<AtomicBool>,
    reply: Receiver<Result<Receipt>>,
}

impl PendingWrite {
    /// Whether [`wait`](Self::wait) would return at once.
    pub fn is_done(&self) -> bool {
        !self.reply.is_empty()
    }

    /// Returns once the write is durable and visible, or has failed.
    pub fn wait(self) -> Result<Receipt> {
        if !self.is_done() {
            self.queue.request_commit();
        }
        self.reply.recv().map_err(|_| Error::internal("the thread that commits has ended"))?
    }
}

#[derive(Default)]
struct QueueState {
    writes: VecDeque<QueuedWrite>,
    /// Both of these count the writes of the commit in progress too.
    uncommitted: usize,
    uncommitted_bytes: usize,
    tail_bytes: usize,
    /// The sum of these two sizes, as last reported to the [`TailBudget`].
    held_bytes: usize,
    /// Whether somebody waits for the writes that are queued.
    is_awaited: bool,
    last_commit: Option<Instant>,
    /// Why the queue accepts no more writes.
    refusal: Option<Error>,
    last_commit_failure: Option<Error>,
    last_build_failure: Option<Error>,
}

pub(crate) struct Queue {
    state: Mutex<QueueState>,
    /// Wakes the commit thread.
    filled: Condvar,
    /// Wakes the writers that wait for room or for an empty queue.
    drained: Condvar,
    /// An append holds it only to join the queue. A transaction may hold it while it reads.
    write_lock: Arc<Mutex<()>>,
    budget: Arc<TailBudget>,
}

impl Drop for Queue {
    fn drop(&mut self) {
        self.budget.leave(self.state.get_mut().held_bytes);
    }
}

impl Queue {
    pub fn new(budget: Arc<TailBudget>) -> Self {
        budget.join();
        Self {
            state: Mutex::default(),
            filled: Condvar::new(),
            drained: Condvar::new(),
            write_lock: Arc::default(),
            budget,
        }
    }

    fn report_held(&self, state: &mut QueueState) {
        let held = state.tail_bytes + state.uncommitted_bytes;
        self.budget.replace(std::mem::replace(&mut state.held_bytes, held), held);
    }

    /// Blocks while the tail is full, and returns whether it had to wait. It calls `wake_indexer`
    /// meanwhile, because another store can shrink this one's budget without any commit here.
    pub fn wait_for_room(&self, wake_indexer: impl Fn()) -> Result<bool> {
        let mut state = self.state.lock();
        let mut waited = false;
        loop {
            if let Some(refusal) = &state.refusal {
                return Err(refusal.clone());
            }
            if state.held_bytes < self.budget.most(state.held_bytes) {
                return Ok(waited);
            }
            if let Some(failure) = &state.last_build_failure {
                return Err(Error::Stalled(Box::new(failure.clone())));
            }
            waited = true;
            if self.drained.wait_for(&mut state, BUDGET_CHECK).timed_out() {
                MutexGuard::unlocked(&mut state, &wake_indexer);
            }
        }
    }

    /// Takes the write lock. Earlier writes may still be waiting.
    pub fn lock(&self) -> WriteLockGuard {
        self.write_lock.lock_arc()
    }

    /// The write is refused if `previous` fails.
    pub fn push(
        self: &Arc<Self>,
        _: &WriteLockGuard,
        write: Write,
        previous: Option<&PendingWrite>,
    ) -> Result<PendingWrite> {
        let has_failed = previous.map(|it| it.has_failed.clone()).unwrap_or_default();
        let footprint = write.footprint();
        let (sender, reply) = crossbeam_channel::bounded(1);
        let mut state = self.state.lock();
        if let Some(refusal) = &state.refusal {
            return Err(refusal.clone());
        }
        state.uncommitted += 1;
        state.uncommitted_bytes += footprint;
        self.report_held(&mut state);
        let queued =
            QueuedWrite { write, has_failed: Arc::clone(&has_failed), reply: sender, footprint };
        state.writes.push_back(queued);
        self.filled.notify_one();
        Ok(PendingWrite { queue: self.clone(), has_failed, reply })
    }

    /// Asks the commit thread to commit the queued writes without waiting for more.
    fn request_commit(&self) {
        let mut state = self.state.lock();
        state.is_awaited = !state.writes.is_empty();
        self.filled.notify_one();
    }

    pub fn wait_until_empty(&self) {
        self.request_commit();
        let mut state = self.state.lock();
        (self.drained).wait_while(&mut state, |state| state.uncommitted > 0);
    }

    /// Passes the next group of writes, up to about `most_bytes`, to `commit`. Writes that nobody
    /// waits for are held back until `interval` after the previous group. Returns false once the
    /// queue is closed and empty.
    pub fn commit_next(
        &self,
        most_bytes: usize,
        interval: Duration,
        commit: impl FnOnce(WriteGroup) -> Result<()>,
    ) -> bool {
        let mut state = self.state.lock();
        let is_idle = |state: &mut QueueState| state.writes.is_empty() && state.refusal.is_none();
        self.filled.wait_while(&mut state, is_idle);
        if let Some(last) = state.last_commit {
            let gathers = |state: &mut QueueState| {
                !state.is_awaited && state.refusal.is_none() && state.uncommitted_bytes < most_bytes
            };
            self.filled.wait_while_until(&mut state, gathers, last + interval);
        }
        state.last_commit = (!interval.is_zero()).then(Instant::now);
        let (mut group, mut bytes) = (Vec::new(), 0);
        while let Some(queued) = state.writes.pop_front_if(|_| bytes <= most_bytes) {
            bytes += queued.footprint;
            group.push(queued);
        }
        state.is_awaited &= !state.writes.is_empty();
        let count = group.len();
        if count > 0 {
            let result = MutexGuard::unlocked(&mut state, || commit(WriteGroup::new(group)));
            if let (None, Err(error)) = (&state.last_commit_failure, &result) {
                tracing::error!("commits are failing: {error}");
            }
            state.last_commit_failure = result.err();
            state.uncommitted -= count;
            state.uncommitted_bytes -= bytes;
            self.report_held(&mut state);
            self.drained.notify_all();
        }
        count > 0
    }

    pub fn set_tail_bytes(&self, bytes: usize) {
        let mut state = self.state.lock();
        let before = std::mem::replace(&mut state.tail_bytes, bytes);
        self.report_held(&mut state);
        if bytes < before {
            self.drained.notify_all();
        }
    }

    pub fn set_build_failure(&self, failure: Option<Error>) {
        self.state.lock().last_build_failure = failure;
        self.drained.notify_all();
    }

    /// Refuses all later writes. The first reason is kept, unless it was only [`Error::Closed`].
    pub fn refuse(&self, reason: Error) {
        let refusal = &mut self.state.lock().refusal;
        if matches!(refusal, None | Some(Error::Closed)) {
            *refusal = Some(reason);
        }
        self.filled.notify_all();
        self.drained.notify_all();
    }

    /// Why the store takes no writes, if it takes none.
    pub fn refusal(&self) -> Option<Error> {
        self.state.lock().refusal.clone()
    }

    /// Fails after [`Error::Stopped`], when it is unknown what is on disk.
    pub fn check_not_stopped(&self) -> Result<()> {
        let stopped = self.refusal().filter(|why| !matches!(why, Error::Closed));
        stopped.map_or(Ok(()), Err)
    }

    pub fn failure(&self) -> Option<Error> {
        let last_failure = || self.state.lock().last_commit_failure.clone();
        self.check_not_stopped().err().or_else(last_failure)
    }
}
