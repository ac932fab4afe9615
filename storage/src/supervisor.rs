//! Records the panics of worker threads until the store is closed, so that none goes unnoticed.

use std::fmt::Display;

use parking_lot::Mutex;

use crate::{Error, failpoint};

/// The first panic of one kind of worker.
#[derive(Clone, Debug)]
pub struct Crash {
    pub worker: String,
    pub cause: String,
}

#[derive(Default)]
pub struct Supervisor(Mutex<Vec<Crash>>);

impl Supervisor {
    /// Runs the body of a worker. `None` if it panicked, which has then been reported.
    pub fn run<T>(&self, worker: &str, work: impl FnOnce() -> T) -> Option<T> {
        let outcome = Error::catch_panic(|| {
            failpoint(worker);
            Ok(work())
        });
        outcome.inspect_err(|cause| self.report_crash(worker, cause)).ok()
    }

    pub fn report_crash(&self, worker: &str, cause: impl Display) {
        let mut crashes = self.0.lock();
        if crashes.iter().all(|crash| crash.worker != worker) {
            tracing::error!(worker, "a worker has crashed, so restart quadmill: {cause}");
            crashes.push(Crash { worker: worker.into(), cause: cause.to_string() });
        }
    }

    pub fn crashes(&self) -> Vec<Crash> {
        self.0.lock().clone()
    }
}
