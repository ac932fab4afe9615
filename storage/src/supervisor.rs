//! Workers that panic. A store remembers them until it is closed, so that none dies unseen.

use std::fmt::Display;
use std::sync::LazyLock;
use std::time::Duration;

use crate::{Cancel, Error, Result, Store};

/// The first panic of one kind of worker.
#[derive(Clone, Debug)]
pub struct Crash {
    pub worker: String,
    pub cause: String,
}

impl Store {
    /// Runs the body of a worker. `None` if it panicked, which has then been reported.
    pub fn supervise<T>(&self, worker: &str, work: impl FnOnce() -> T) -> Option<T> {
        let outcome = Error::catch_panic(|| {
            failpoint(worker);
            Ok(work())
        });
        outcome.inspect_err(|cause| self.report_crash(worker, cause)).ok()
    }

    pub fn report_crash(&self, worker: &str, cause: impl Display) {
        let mut crashes = self.shared().crashes.lock();
        if crashes.iter().all(|crash| crash.worker != worker) {
            tracing::error!(worker, "a worker has crashed, so restart quadmill: {cause}");
            crashes.push(Crash { worker: worker.into(), cause: cause.to_string() });
        }
    }

    /// Nothing empties the tail any more, so writers that find it full fail instead of waiting.
    pub fn report_indexing_ended(&self) {
        self.shared().queue.set_build_failure(Some(Error::internal("the indexer has crashed")));
    }

    pub fn crashes(&self) -> Vec<Crash> {
        self.shared().crashes.lock().clone()
    }
}

/// Whether a test of the binary has asked for `action` at `place`. Never in a release build.
fn is_asked(action: &str, place: &str) -> bool {
    static ASKED: LazyLock<String> =
        LazyLock::new(|| std::env::var("QUADMILL_FAILPOINT").unwrap_or_default());
    cfg!(debug_assertions) && ASKED.split_once(':') == Some((action, place))
}

/// Panics in a debug build that was started with `QUADMILL_FAILPOINT=panic:PLACE`.
#[inline]
pub fn failpoint(place: &str) {
    assert!(!is_asked("panic", place), "the failpoint {place} was reached");
}

impl Cancel {
    /// A [`failpoint`] that under `QUADMILL_FAILPOINT=stall:PLACE` waits to be cancelled.
    pub fn failpoint(&self, place: &str) -> Result<()> {
        failpoint(place);
        while is_asked("stall", place) {
            self.check()?;
            std::thread::sleep(Duration::from_millis(10));
        }
        Ok(())
    }
}
