//! Adapts `fetch.wait.max.ms`, the time for which the broker may delay its answer to a fetch.
//!
//! A short wait keeps a live topic fresh. But up to Kafka 3.7 it is also the deadline for a read
//! from tiered storage, and a read that misses it brings nothing and no error. So the wait grows
//! while a partition that is behind gets nothing, and is short again once all have caught up.

use std::time::Duration;

use super::client::ClientSettings;

/// The broker collects messages for a moment. Without that, thousands of tiny fetches and commits a
/// second take so much processor time that latency rises.
const LIVE_WAIT_MS: u64 = 10;
const LIVE_BYTES: usize = 500_000;
/// How long a partition may get nothing, beyond the time for a few fetches.
const STARVATION: Duration = Duration::from_millis(500);
const FIRST_INCREASE: Duration = Duration::from_millis(100);
const LONGEST: Duration = Duration::from_millis(6400);

pub(super) struct FetchWait {
    live_wait: Duration,
    live_bytes: usize,
    pub wait: Duration,
}

impl FetchWait {
    pub fn new(client: &ClientSettings) -> Self {
        let wait = client.get("fetch.wait.max.ms").and_then(|it| it.parse().ok());
        let bytes = client.get("fetch.min.bytes").and_then(|it| it.parse().ok());
        let wait = Duration::from_millis(wait.unwrap_or(LIVE_WAIT_MS));
        Self { live_wait: wait, live_bytes: bytes.unwrap_or(LIVE_BYTES), wait }
    }

    /// The value for `fetch.min.bytes`. A long wait must not delay the partitions that have caught
    /// up.
    pub fn min_bytes(&self) -> usize {
        if self.wait == self.live_wait { self.live_bytes } else { 1 }
    }

    /// `starved` is the longest time for which a lagging partition has received nothing, or `None`
    /// if none lags. Returns whether the wait has changed.
    pub fn observe(&mut self, starved: Option<Duration>) -> bool {
        let before = self.wait;
        match starved {
            None => self.wait = self.live_wait,
            Some(starved) if starved > STARVATION + before * 3 => {
                self.wait = (before * 4).clamp(FIRST_INCREASE, LONGEST).max(before);
            }
            Some(_) => {}
        }
        self.wait != before
    }
}
