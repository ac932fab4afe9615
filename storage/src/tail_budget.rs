//! The memory budget for tails, which all stores of one process share.
//!
//! A store may use what the others leave free, and builds a chunk at half of that. So a writer only ever
//! waits for a build of its own store.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

/// Together the stores may exceed the budget by one part in this many, so that none is starved.
const OVERCOMMIT: usize = 8;

pub(crate) struct TailBudget {
    total: usize,
    used: AtomicUsize,
    stores: AtomicUsize,
}

impl TailBudget {
    pub fn new(total: usize) -> Self {
        Self { total, used: AtomicUsize::new(0), stores: AtomicUsize::new(0) }
    }

    pub fn join(&self) {
        self.stores.fetch_add(1, Relaxed);
    }

    pub fn leave(&self, held: usize) {
        self.replace(held, 0);
        self.stores.fetch_sub(1, Relaxed);
    }

    pub fn replace(&self, before: usize, now: usize) {
        self.used.fetch_add(now.wrapping_sub(before), Relaxed);
    }

    /// The most that a store may hold, given what it holds `now`.
    pub fn most(&self, now: usize) -> usize {
        match self.stores.load(Relaxed) {
            ..=1 => self.total,
            stores => {
                let others = self.used.load(Relaxed).saturating_sub(now);
                self.total.saturating_sub(others).max(self.total / OVERCOMMIT / stores)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stores_that_fill_their_room_stay_near_the_total() {
        let budget = TailBudget::new(8000);
        (0..10).for_each(|_| budget.join());
        let fill = |_| {
            let most = budget.most(0);
            budget.replace(0, most);
            most
        };
        let held = Vec::from_iter((0..10).map(fill));
        assert_eq!(held, [8000, 100, 100, 100, 100, 100, 100, 100, 100, 100]);
        budget.leave(8000);
        assert_eq!(budget.most(100), 7200);
    }
}
