//! The interfaces to the object store and to the clock.

use std::ops::Range;
use std::path::Path;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use bytes::Bytes;

/// A request that failed. The object store may still have applied it, or may do so later.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{cause}")]
pub struct Fault {
    pub cause: String,
    /// Whether the failure is permanent, as with wrong keys, so that a retry cannot help.
    pub is_permanent: bool,
}

impl Fault {
    pub(crate) fn transient(cause: impl ToString) -> Self {
        Self { cause: cause.to_string(), is_permanent: false }
    }

    pub(crate) fn permanent(cause: impl ToString) -> Self {
        Self { cause: cause.to_string(), is_permanent: true }
    }
}

#[derive(Clone, Debug)]
pub struct ObjectInfo {
    pub name: String,
    /// When it was last written, by the object store's clock.
    pub written: Duration,
}

/// Retries one request until it succeeds, fails permanently or runs out of time.
pub type Retry<'a> =
    &'a (dyn Fn(&mut dyn FnMut() -> Result<(), Fault>) -> Result<(), Fault> + Sync);

/// The objects under one prefix. No call retries, and every read sees all finished writes.
pub trait Bucket: Send + Sync {
    /// `None` if there is no such object.
    fn get(&self, name: &str, bytes: Option<Range<u64>>) -> Result<Option<Bytes>, Fault>;
    fn exists(&self, name: &str) -> Result<bool, Fault>;
    fn put(&self, name: &str, content: Bytes) -> Result<(), Fault>;
    /// False if the name is taken.
    fn create(&self, name: &str, content: Bytes) -> Result<bool, Fault>;
    /// Copies files from under `folder`. Each request goes through `retry`, so that a failed
    /// request does not restart the whole upload.
    fn put_files(&self, folder: &Path, names: &[String], retry: Retry<'_>) -> Result<(), Fault>;
    /// The objects under `folder` whose names sort after `after`.
    fn list(&self, folder: &str, after: Option<&str>) -> Result<Vec<ObjectInfo>, Fault>;
    fn remove(&self, names: &[String]) -> Result<(), Fault>;
}

pub trait Clock: Send + Sync {
    /// The time since some fixed moment.
    fn now(&self) -> Duration;
    /// Sleeps for a random duration between half of `time` and all of it.
    fn pause(&self, time: Duration);
}

pub(crate) struct SystemClock;

impl Clock for SystemClock {
    fn now(&self) -> Duration {
        static START: LazyLock<Instant> = LazyLock::new(Instant::now);
        START.elapsed()
    }

    fn pause(&self, time: Duration) {
        std::thread::sleep(time.mul_f64(0.5 + fastrand::f64() / 2.0));
    }
}
