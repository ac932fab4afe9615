//! Wakes the worker.
//!
//! A thread's own park token cannot do this: any channel that the worker waits on, tantivy's
//! included, may use the token up, and the worker would then sleep on rows that it has not seen.

use std::time::Duration;

use parking_lot::{Condvar, Mutex};

#[derive(Default)]
pub(super) struct Bell {
    has_rung: Mutex<bool>,
    rings: Condvar,
}

impl Bell {
    pub fn ring(&self) {
        *self.has_rung.lock() = true;
        self.rings.notify_one();
    }

    /// Waits at most `time`, and says whether it has rung since the last wait.
    pub fn wait(&self, time: Duration) -> bool {
        let mut has_rung = self.has_rung.lock();
        self.rings.wait_while_for(&mut has_rung, |has_rung| !*has_rung, time);
        std::mem::take(&mut has_rung)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ring_outlasts_other_waits_of_the_thread_and_is_heard_once() {
        let bell = Bell::default();
        bell.ring();
        std::thread::park_timeout(Duration::ZERO);
        assert!(bell.wait(Duration::ZERO));
        assert!(!bell.wait(Duration::ZERO));
    }
}
