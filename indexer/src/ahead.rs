//! Keeps the newest rows resolved in memory, while queries need them so.

use std::time::Duration;

use crate::{Error, Indexer};

/// Lets small commits accumulate, so that the thread does not wake for each.
const PAUSE: Duration = Duration::from_millis(10);

impl Indexer {
    pub(crate) fn resolve_ahead_until_stopped(&self) {
        let mut seen = None;
        loop {
            let mut state = self.shared.state.lock();
            if self.cancel.check().is_err() {
                return;
            }
            let snapshot = self.store.snapshot();
            let version = Some((snapshot.generation(), snapshot.manifest().number));
            if std::mem::replace(&mut seen, version) == version {
                drop(snapshot);
                self.shared.changed.wait(&mut state);
                continue;
            }
            drop(state);
            // A reader would meet the same failure, and reports it.
            drop(Error::catch_panic(move || snapshot.resolve_ahead()));
            std::thread::sleep(PAUSE);
        }
    }
}
