//! Detects stalled partitions: those that are not stopped and yet make no progress.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use quadmill_storage::{Partition, Snapshot};

use super::cluster::name;
use super::offsets::{Bounds, Offsets};
use super::records;
use super::source::{Component, Source};

/// How long messages may wait before that is a problem.
pub(super) const STALL: Duration = Duration::from_secs(30);
/// A partition that is new or changes its leader has none for a moment.
const LEADER_CHANGE: Duration = Duration::from_secs(2);
/// A partition that advances after this long has been waiting for the scheduler to serve it.
const QUEUED: Duration = Duration::from_secs(1);

/// For each partition, an offset that it is expected to reach, and since when.
#[derive(Default)]
struct TargetOffsets(BTreeMap<Partition, (i64, Instant)>);

impl TargetOffsets {
    /// Whether `at` has been below the partition's target for too long. Once that is reached,
    /// `target` becomes the next one.
    fn is_overdue(&mut self, partition: &Partition, at: i64, target: Option<i64>) -> bool {
        let Some(target) = target.filter(|target| at < *target) else {
            self.0.remove(partition);
            return false;
        };
        let next = (target, Instant::now());
        let current = self.0.entry(partition.clone()).or_insert(next);
        // The target falls when the log is truncated.
        if at >= current.0 || target < current.0 {
            *current = next;
        }
        current.1.elapsed() >= STALL
    }
}

/// The partitions that lag. They are served round-robin, and a round can last longer than
/// [`STALL`].
#[derive(Default)]
struct LaggingPartitions {
    waiting: BTreeMap<Partition, Wait>,
    last_served: Option<Instant>,
}

struct Wait {
    next: i64,
    since: Instant,
    /// The most partitions that have lagged at once during this wait, and how often others were
    /// served.
    most_lagging: usize,
    others_served: usize,
}

impl LaggingPartitions {
    /// Whether a partition that `lags` has stood at `next` for longer than the scheduling explains.
    fn is_overdue(&mut self, partition: &Partition, next: i64, lags: bool, now: Instant) -> bool {
        if self.waiting.get(partition).is_some_and(|wait| wait.next != next || !lags)
            && let Some(ended) = self.waiting.remove(partition)
            && ended.next < next
            && now - ended.since >= QUEUED
        {
            self.last_served = Some(now);
            self.waiting.values_mut().for_each(|wait| wait.others_served += 1);
        }
        if !lags {
            return false;
        }
        let most_lagging = self.waiting.len();
        let begun = Wait { next, since: now, most_lagging, others_served: 0 };
        let wait = self.waiting.entry(partition.clone()).or_insert(begun);
        wait.most_lagging = wait.most_lagging.max(most_lagging);
        // It may be first in one round and last in the next.
        let is_queued = wait.others_served <= 2 * wait.most_lagging
            && self.last_served.is_some_and(|it| now - it < STALL);
        now - wait.since >= STALL && !is_queued
    }
}

#[derive(Default)]
pub(super) struct Stalls {
    committed: TargetOffsets,
    read: LaggingPartitions,
    /// Since when each leader has given no offsets.
    unanswered_since: BTreeMap<Partition, Instant>,
}

impl Stalls {
    pub fn observe(&mut self, source: &Source, offsets: &Offsets) {
        let snapshot = source.store.snapshot();
        let is_paused = records::is_paused(&snapshot, &source.config.name).unwrap_or_default();
        let mut problems = BTreeMap::new();
        for partition in offsets.partitions() {
            let bounds = offsets.require(partition);
            let known = bounds.as_ref().ok();
            if let Some(problem) = self.transaction(partition, known) {
                problems.insert(Component::Transaction(partition.clone()), problem);
            }
            let to_read = known.filter(|_| !is_paused && source.has(partition));
            if let Some(problem) = self.progress(&snapshot, partition, to_read) {
                problems.insert(Component::Progress(partition.clone()), problem);
            }
            let Err(error) = bounds else {
                self.unanswered_since.remove(partition);
                continue;
            };
            let since = self.unanswered_since.entry(partition.clone()).or_insert_with(Instant::now);
            // Without a daemon, the cluster is polled only this once.
            if since.elapsed() >= LEADER_CHANGE || !source.is_running() {
                problems.insert(Component::Leader(partition.clone()), error.to_string());
            }
        }
        report(source, problems);
    }

    fn transaction(&mut self, partition: &Partition, bounds: Option<&Bounds>) -> Option<String> {
        let (high, end) = (bounds.map_or(0, |it| it.span.high), bounds.map(|it| it.high_watermark));
        self.committed.is_overdue(partition, high, end).then(|| {
            format!(
                "{}: {} messages wait behind an open transaction at offset {high}",
                name(partition),
                end.unwrap_or(high) - high
            )
        })
    }

    fn progress(
        &mut self,
        snapshot: &Snapshot,
        partition: &Partition,
        bounds: Option<&Bounds>,
    ) -> Option<String> {
        let next = snapshot.positions().get(partition)?.next;
        let lag = bounds.map(|bounds| bounds.span.high - next).filter(|lag| *lag > 0);
        let lag = lag.filter(|_| matches!(records::stop(snapshot, partition), Ok(None)));
        self.read.is_overdue(partition, next, lag.is_some(), Instant::now()).then(|| {
            format!(
                "{} is {} messages behind and has made no progress from offset {next} for {} seconds",
                name(partition),
                lag.unwrap_or_default(),
                STALL.as_secs()
            )
        })
    }

    /// While the brokers are away, nothing is known of single partitions.
    pub fn forget(&mut self, source: &Source) {
        *self = Self::default();
        report(source, BTreeMap::new());
    }
}

/// Makes these the only stalls among the source's problems.
fn report(source: &Source, stalls: BTreeMap<Component, String>) {
    for component in source.problems().keys() {
        if component.stalled().is_some() && !stalls.contains_key(component) {
            source.clear_problem(component);
        }
    }
    stalls.into_iter().for_each(|(component, problem)| source.set_problem(component, problem));
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kafka::cluster::partition;

    /// Each second, `served` says which of `count` lagging partitions moves. Returns the first
    /// second at which one is overdue, with its number.
    fn first_overdue(count: i32, served: impl Fn(i32) -> Option<i32>) -> Option<(i32, i32)> {
        let (mut lagging, began) = (LaggingPartitions::default(), Instant::now());
        let mut positions = vec![0; count as usize];
        (0..1000).find_map(|second| {
            let now = began + Duration::from_secs(second as u64);
            let overdue = (0..count).find(|number| {
                let next = &mut positions[*number as usize];
                *next += i64::from(served(second) == Some(*number));
                lagging.is_overdue(&partition("feed", "rdf", *number), *next, true, now)
            });
            overdue.map(|number| (second, number))
        })
    }

    #[test]
    fn waiting_to_be_served_is_no_stall() {
        assert_eq!(first_overdue(100, |second| Some(second % 100)), None);
        let there_and_back = |second: i32| Some((second % 200).min(199 - second % 200));
        assert_eq!(first_overdue(100, there_and_back), None);
    }

    #[test]
    fn a_partition_that_is_passed_over_is_stalled() {
        assert_eq!(first_overdue(4, |second| Some(second % 3)), Some((30, 3)));
        assert_eq!(first_overdue(100, |second| Some(second % 99)), Some((201, 99)));
    }

    #[test]
    fn a_queue_that_stands_still_is_stalled() {
        assert_eq!(first_overdue(100, |_| None), Some((30, 0)));
        assert_eq!(first_overdue(100, |second| (second <= 50).then_some(second)), Some((80, 0)));
    }
}
