//! Wakes the worker.
//!
//! `Thread::unpark` is not enough. Any channel that the worker waits on, including tantivy's, may
//! consume the park token, and the worker would then sleep although there are new rows.

use std::time::Duration;

use parking_lot::{Condvar, Mutex};

#[derive(Default)]
pub(super) struct Notifier {
    is_notified: Mutex<bool>,
    condvar: Condvar,
}

impl Notifier {
    pub fn notify(&self) {
        *self.is_notified.lock() = true;
        self.condvar.notify_one();
    }

    /// Waits at most `time`. Returns whether there was a notification since the last wait.
    pub fn wait(&self, time: Duration) -> bool {
        let mut is_notified = self.is_notified.lock();
        self.condvar.wait_while_for(&mut is_notified, |is_notified| !*is_notified, time);
        std::mem::take(&mut is_notified)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_notification_survives_other_waits_and_is_seen_once() {
        let notifier = Notifier::default();
        notifier.notify();
        std::thread::park_timeout(Duration::ZERO);
        assert!(notifier.wait(Duration::ZERO));
        assert!(!notifier.wait(Duration::ZERO));
    }
}
