//! Time, memory and cancellation.
//!
//! All memory that grows with the data is reserved from one pool that all running queries share. So
//! together they stay within their part of the memory limit, and take nothing from ingestion. Long
//! queries also run in time slices, so that together they keep at most one thread per core busy.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::{Error, Result};

/// A query that ends within this time never waits for a time slice.
const SHORT_QUERY: Duration = Duration::from_millis(100);
const TIME_SLICE: Duration = Duration::from_millis(10);

/// The memory and the processors of all running queries.
#[derive(Clone, Debug)]
pub struct ResourcePool {
    limit: usize,
    used: Arc<AtomicUsize>,
    processors: u32,
    /// When the time slices used so far would end if they were spread over all processors.
    busy_until: Arc<Mutex<Instant>>,
}

impl ResourcePool {
    pub fn new(bytes: usize) -> Self {
        let processors = quadmill_storage::cores() as u32;
        let busy_until = Arc::new(Mutex::new(Instant::now()));
        Self { limit: bytes, used: Arc::default(), processors, busy_until }
    }

    /// Accounts for a time slice that ends `now`, and returns how long to wait before the next.
    fn schedule_slice(&self, now: Instant) -> Duration {
        let mut busy_until = self.busy_until.lock();
        let began = now.checked_sub(TIME_SLICE).unwrap_or(now);
        *busy_until = began.max(*busy_until) + TIME_SLICE / self.processors;
        busy_until.saturating_duration_since(now)
    }

    pub fn limit(&self) -> usize {
        self.limit
    }

    pub fn used(&self) -> usize {
        self.used.load(Relaxed)
    }
}

/// What one query may spend. Clones share the deadline and the cancellation.
#[derive(Clone, Debug)]
pub struct Budget {
    pool: ResourcePool,
    arrival: Instant,
    timeout: Option<Duration>,
    cancelled: Arc<AtomicBool>,
    /// When the current time slice ends, in microseconds since `arrival`.
    slice_ends: Arc<AtomicU64>,
}

impl Budget {
    /// The time counts from this call.
    pub fn new(pool: &ResourcePool, timeout: Option<Duration>) -> Self {
        Self::since(pool, Instant::now(), timeout)
    }

    pub fn since(pool: &ResourcePool, arrival: Instant, timeout: Option<Duration>) -> Self {
        let slice_ends = Arc::new(AtomicU64::new(SHORT_QUERY.as_micros() as u64));
        Self { pool: pool.clone(), arrival, timeout, cancelled: Arc::default(), slice_ends }
    }

    /// The same budget, but ending `time` from now if that is sooner.
    pub fn within(&self, time: Duration) -> Self {
        match self.remaining() {
            Some(remaining) if remaining <= time => self.clone(),
            _ => Self { cancelled: self.cancelled.clone(), ..Self::new(&self.pool, Some(time)) },
        }
    }

    /// Makes the next [`Budget::check`] fail, on any thread.
    pub fn cancel(&self) {
        self.cancelled.store(true, Relaxed);
    }

    /// Fails once the query is cancelled or has timed out. Every loop calls this for each batch,
    /// and may sleep here until its next time slice.
    pub fn check(&self) -> Result<()> {
        let elapsed = self.elapsed();
        match self.timeout {
            _ if self.cancelled.load(Relaxed) => return Err(Error::Cancelled),
            Some(limit) if elapsed >= limit => return Err(Error::Time { limit }),
            _ => {}
        }
        if elapsed.as_micros() as u64 >= self.slice_ends.load(Relaxed) {
            let wait = self.pool.schedule_slice(self.arrival + elapsed);
            std::thread::sleep(wait.min(self.remaining().unwrap_or(wait)));
            self.slice_ends.store((self.elapsed() + TIME_SLICE).as_micros() as u64, Relaxed);
        }
        Ok(())
    }

    pub fn elapsed(&self) -> Duration {
        self.arrival.elapsed()
    }

    /// `None` if there is no time limit.
    pub fn remaining(&self) -> Option<Duration> {
        self.timeout.map(|limit| limit.saturating_sub(self.elapsed()))
    }

    pub fn pool(&self) -> &ResourcePool {
        &self.pool
    }

    /// An empty reservation.
    pub fn reserve(&self) -> Reservation {
        Reservation { pool: self.pool.clone(), bytes: 0 }
    }
}

/// Bytes taken from the pool until this is dropped.
#[derive(Debug)]
pub struct Reservation {
    pool: ResourcePool,
    bytes: usize,
}

impl Reservation {
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Reserves nothing if it fails.
    pub fn grow(&mut self, bytes: usize) -> Result<()> {
        let ResourcePool { limit, used, .. } = &self.pool;
        let grown = |used: usize| used.checked_add(bytes).filter(|sum| sum <= limit);
        used.fetch_update(Relaxed, Relaxed, grown).map_err(|_| Error::Memory { limit: *limit })?;
        self.bytes += bytes;
        Ok(())
    }

    pub(crate) fn merge(&mut self, mut other: Self) {
        self.bytes += std::mem::take(&mut other.bytes);
    }

    pub fn resize(&mut self, bytes: usize) -> Result<()> {
        if bytes > self.bytes {
            return self.grow(bytes - self.bytes);
        }
        self.pool.used.fetch_sub(self.bytes - bytes, Relaxed);
        self.bytes = bytes;
        Ok(())
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.pool.used.fetch_sub(self.bytes, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn long_queries_wait_only_when_there_are_more_than_processors() {
        let pool = ResourcePool { processors: 2, ..ResourcePool::new(0) };
        let now = Instant::now() + 10 * TIME_SLICE;
        let waits = [(); 4].map(|()| pool.schedule_slice(now));
        assert_eq!(waits, [Duration::ZERO, Duration::ZERO, TIME_SLICE / 2, TIME_SLICE]);
        assert_eq!(pool.schedule_slice(now + 2 * TIME_SLICE), Duration::ZERO);
    }
}
