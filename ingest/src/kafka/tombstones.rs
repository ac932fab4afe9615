//! Tells when a gap in a compacted partition may have held a tombstone that was never read.
//!
//! Kafka keeps a tombstone for `delete.retention.ms` after compaction first meets it, and compacts
//! only below the committed end. So a gap is harmless if, less than that time ago, the partition
//! ended at or before it. An older gap cannot be told from one that held a tombstone.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;
use std::time::{Duration, Instant};

use rdkafka::error::RDKafkaErrorCode;

use super::checkpoint::TombstoneHorizon;
use super::cluster::{Brokers, Topics};
use super::error::Result;
use crate::message::Mode;

/// All times here are in milliseconds. This is Kafka's default, for brokers that will not say.
const DEFAULT_RETENTION: i64 = 24 * 60 * 60 * 1000;
/// Under a retention of a few milliseconds, no reader would ever be in time. So the retention
/// counts as at least this long while a session is reading, and during its first pass over a
/// partition.
const LEAST_WHILE_READING: i64 = 5000;
const LEAST_IN_FIRST_PASS: i64 = 10 * 60 * 1000;
const LEAST_INTERVAL: i64 = 1000;
const ASK_AGAIN: Duration = Duration::from_secs(5);

/// The `delete.retention.ms` of each topic whose tombstones delete documents and can expire.
pub(super) type Retentions = BTreeMap<String, i64>;

/// Keeps [`Retentions`] up to date.
#[derive(Default)]
pub(super) struct RetentionCache {
    known: Retentions,
    asked: Option<(Instant, Topics)>,
    has_warned: bool,
}

impl RetentionCache {
    pub fn get(&mut self, cluster: &Brokers, topics: &Topics) -> Result<Retentions> {
        let config = &cluster.config;
        let is_fresh =
            |(time, then): &(Instant, Topics)| time.elapsed() < ASK_AGAIN && then == topics;
        if config.mode != Mode::ReplaceGraph || self.asked.as_ref().is_some_and(is_fresh) {
            return Ok(self.known.clone());
        }
        let mut known = Retentions::new();
        for topic in topics.present() {
            let settings = cluster.settings(topic)?;
            if settings == Err(RDKafkaErrorCode::TopicAuthorizationFailed) && !self.has_warned {
                self.has_warned = true;
                tracing::warn!(
                    "source {}: topic {topic:?} is taken to be compacted and to keep tombstones \
                     for a day; give the client DescribeConfigs on it, so that it can ask",
                    config.name
                );
            }
            let settings = settings.unwrap_or_default();
            if settings.get("cleanup.policy").is_none_or(|policy| policy.contains("compact")) {
                let retention = settings.get("delete.retention.ms").and_then(|it| it.parse().ok());
                known.insert(topic.to_owned(), retention.unwrap_or(DEFAULT_RETENTION));
            }
        }
        (self.known, self.asked) = (known.clone(), Some((Instant::now(), topics.clone())));
        Ok(known)
    }
}

/// Where a partition's committed messages ended at some time.
#[derive(Clone, Copy)]
pub(super) struct Sample {
    pub time: i64,
    pub end: i64,
}

/// Decides, for one partition during one session, which gaps may have held a tombstone.
pub(super) struct Tombstones {
    horizon: TombstoneHorizon,
    began: i64,
    retention: Option<i64>,
    /// Oldest first.
    samples: VecDeque<Sample>,
    /// The offsets whose tombstones may be gone.
    overdue: Range<i64>,
    /// Where the first pass ends, once the partition's end has been seen.
    first_pass: Option<i64>,
}

impl Tombstones {
    /// `guess` is used if the horizon has no time.
    pub fn new(horizon: TombstoneHorizon, guess: Option<Sample>, now: i64) -> Self {
        let is_empty = horizon.clean_below == i64::MAX;
        let first = is_empty.then_some(Sample { time: now, end: 0 }).or(guess);
        let samples = first.into_iter().collect();
        Self { horizon, began: now, retention: None, samples, overdue: 0..0, first_pass: None }
    }

    /// A restart may take nine tenths of the retention, and an idle store commits seldom.
    fn interval(retention: i64) -> i64 {
        (retention / 10).max(LEAST_INTERVAL)
    }

    pub fn observe(&mut self, retention: Option<i64>, sample: Option<Sample>) {
        self.retention = retention;
        if let Some((retention, sample)) = retention.zip(sample) {
            let is_first = self.first_pass.is_none();
            self.first_pass.get_or_insert(sample.end.min(self.horizon.clean_below));
            let is_due = |last: &Sample| sample.time - last.time >= Self::interval(retention);
            if is_first || self.samples.back().is_none_or(is_due) {
                self.samples.push_back(sample);
            }
        }
    }

    /// Recomputes which offsets are overdue at `now`. Returns the horizon if it is time to store
    /// it.
    pub fn update(&mut self, next: i64, now: i64) -> Option<TombstoneHorizon> {
        let Some(retention) = self.retention else {
            self.overdue = 0..0;
            return None;
        };
        self.samples.retain(|sample| now - sample.time <= retention.max(LEAST_WHILE_READING));
        let since = self.horizon.since;
        let safe_from = match since {
            Some(since) if now - since <= retention => 0,
            _ => self.samples.front().map_or(i64::MAX, |sample| sample.end),
        };
        let in_first_pass = now - self.began <= retention.max(LEAST_IN_FIRST_PASS);
        let clean_below = self.first_pass.unwrap_or(self.horizon.clean_below);
        let safe_below = self.horizon.accepted.max(if in_first_pass { clean_below } else { 0 });
        self.overdue = safe_below.max(next)..safe_from;

        let passed = self.samples.iter().rfind(|sample| sample.end <= next)?;
        since.is_none_or(|since| passed.time - since >= Self::interval(retention)).then(|| {
            self.horizon.since = Some(passed.time);
            self.horizon
        })
    }

    pub fn is_overdue(&self) -> bool {
        !self.overdue.is_empty()
    }

    pub fn may_be_lost_in(&self, gap: Range<i64>) -> bool {
        gap.start.max(self.overdue.start) < gap.end.min(self.overdue.end)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOUR: i64 = 60 * 60 * 1000;
    const DAY: i64 = 24 * HOUR;

    fn look(
        tombstones: &mut Tombstones,
        time: i64,
        next: i64,
        end: i64,
    ) -> Option<TombstoneHorizon> {
        tombstones.observe(Some(DAY), Some(Sample { time, end }));
        tombstones.update(next, time)
    }

    #[test]
    fn a_reader_may_lag_for_ever_but_not_by_more_than_the_retention() {
        for (hours_behind, is_lost) in [(20, false), (30, true)] {
            let horizon = TombstoneHorizon { since: Some(0), ..TombstoneHorizon::default() };
            let mut tombstones = Tombstones::new(horizon, None, 0);
            let lost = (0..200).any(|hour| {
                let next = (hour - hours_behind).max(0);
                look(&mut tombstones, hour * HOUR, next, hour);
                tombstones.may_be_lost_in(next..next + 1)
            });
            assert_eq!(lost, is_lost);
        }
    }

    #[test]
    fn a_first_pass_has_the_retention_from_its_own_start() {
        let horizon = TombstoneHorizon { since: Some(0), accepted: 0, clean_below: i64::MAX };
        let mut tombstones = Tombstones::new(horizon, None, 9 * DAY);
        assert_eq!(look(&mut tombstones, 9 * DAY, 0, 100).unwrap().since, Some(9 * DAY));
        assert!(!tombstones.may_be_lost_in(0..50));
        look(&mut tombstones, 10 * DAY + HOUR, 60, 100);
        assert!(tombstones.may_be_lost_in(60..62));
        assert!(!tombstones.may_be_lost_in(100..102));
    }
}
