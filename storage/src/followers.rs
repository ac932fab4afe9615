//! The followers of a store's change feed, and what is held back for them.
//!
//! A store in a folder writes history while a follower is behind. In a cluster another node may
//! resolve a commit away, so the follower's node holds on to the last state that still had it.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

use crate::Generation;
use crate::read::State;

/// How much is kept beyond `history` for followers that have not read it.
pub(crate) const MOST_HELD_BYTES: u64 = 1 << 30;

/// What a held state counts as at least, since it also keeps replaced files from being collected.
const LEAST_HELD_BYTES: u64 = 4 << 20;

#[derive(Default)]
pub(crate) struct Followers {
    list: Mutex<FollowerList>,
    changed: Condvar,
}

#[derive(Default)]
struct FollowerList {
    /// The last generation that each follower has read completely.
    reached: Vec<Weak<AtomicU64>>,
    /// Oldest first, each with the size of the chunks for which it is held.
    held: VecDeque<(Arc<State>, u64)>,
    /// Increases with every commit and manifest.
    version: u64,
}

impl FollowerList {
    fn slowest(&mut self) -> Option<Generation> {
        self.reached.retain(|follower| follower.strong_count() > 0);
        let reached = self.reached.iter().filter_map(Weak::upgrade);
        reached.map(|at| Generation(at.load(Ordering::Relaxed))).min()
    }

    fn release(&mut self) {
        let slowest = self.slowest();
        self.held.retain(|(state, _)| slowest.is_some_and(|it| it < state.meta.generation));
        // The newest is held whatever its size, or one large commit would cut off every follower.
        let mut bytes: u64 = self.held.iter().map(|(_, bytes)| bytes).sum();
        while bytes > MOST_HELD_BYTES && self.held.len() > 1 {
            bytes -= self.held.pop_front().map_or(0, |(_, bytes)| bytes);
        }
    }
}

impl Followers {
    /// The follower counts until the value, which holds the generation it has reached, is dropped.
    pub fn add(&self, since: Generation) -> Arc<AtomicU64> {
        let reached = Arc::new(AtomicU64::new(since.0));
        self.list.lock().reached.push(Arc::downgrade(&reached));
        reached
    }

    pub fn slowest(&self) -> Option<Generation> {
        self.list.lock().slowest()
    }

    /// Holds `state` if a follower needs commits that its successor has only from `from` on.
    pub fn hold(&self, state: &Arc<State>, from: Generation) {
        let (mut list, known) = (self.list.lock(), state.manifest.history.followed_from());
        if known < from && list.slowest().is_some_and(|slowest| slowest < from) {
            let chunks = state.chunks.iter().map(|chunk| &chunk.meta);
            let resolved = chunks.filter(|chunk| !chunk.resolved && chunk.generation <= from);
            let bytes =
                resolved.flat_map(|chunk| chunk.tables()).map(|(_, table)| table.bytes).sum();
            list.held.push_back((state.clone(), LEAST_HELD_BYTES.max(bytes)));
        }
        list.release();
    }

    /// The newest held state that has the commit after `reached`.
    pub fn held_for(&self, reached: Generation) -> Option<Arc<State>> {
        let has_it = |state: &&Arc<State>| {
            (state.manifest.history.followed_from()..state.meta.generation).contains(&reached)
        };
        self.list.lock().held.iter().map(|(state, _)| state).rfind(has_it).cloned()
    }

    /// Lets go of the states that no follower needs any more.
    pub fn release(&self) {
        self.list.lock().release();
    }

    pub fn release_all(&self) {
        self.list.lock().held.clear();
    }

    /// Waits until all followers have reached `generation`, or `timeout` has passed.
    pub fn wait_until_reached(&self, generation: Generation, timeout: Duration) {
        let (mut list, started) = (self.list.lock(), Instant::now());
        while list.slowest().is_some_and(|it| it < generation) && started.elapsed() < timeout {
            self.changed.wait_for(&mut list, Duration::from_millis(10));
        }
    }

    pub fn wake(&self) {
        self.list.lock().version += 1;
        self.changed.notify_all();
    }

    pub fn version(&self) -> u64 {
        self.list.lock().version
    }

    /// False if nothing has happened since `seen` by the deadline.
    pub fn wait_for_change(&self, seen: u64, deadline: Instant) -> bool {
        let is_quiet = |list: &mut FollowerList| list.version == seen;
        !self.changed.wait_while_until(&mut self.list.lock(), is_quiet, deadline).timed_out()
    }
}
