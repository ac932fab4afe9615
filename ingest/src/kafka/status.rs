//! Builds the status of a source from the store and from the monitor's view of the Kafka cluster.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use quadmill_metrics::Metrics;
use quadmill_storage::{Partition, Position, Snapshot};
use serde::{Deserialize, Serialize};

use super::offsets::Bounds;
use super::records::{self, StopReason};
use super::replay_order;
use super::source::{ClusterView, Component, Source};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SourceStatus {
    pub name: String,
    pub state: SourceState,
    pub topics: Vec<String>,
    /// The sum over all partitions; `None` while the brokers or the store cannot say.
    pub lag: Option<u64>,
    pub partitions: Vec<PartitionStatus>,
    pub problems: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum SourceState {
    Running,
    /// The brokers have not answered yet, or no longer do.
    Connecting,
    Paused,
    /// At least one partition waits for an operator.
    Stopped,
    /// No daemon reads it.
    Idle,
}

impl fmt::Display for SourceState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Running => "running",
            Self::Connecting => "connecting",
            Self::Paused => "paused",
            Self::Stopped => "stopped",
            Self::Idle => "idle",
        })
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PartitionStatus {
    pub topic: String,
    pub partition: i32,
    /// The offset of the next message to read.
    pub position: Option<i64>,
    /// Offsets between the position and the end of what is committed. Those behind an open
    /// transaction count too, once it has held them for longer than is usual.
    pub lag: Option<u64>,
    /// Offsets that wait for an open transaction.
    pub uncommitted: Option<u64>,
    /// Offsets that Kafka must expire before it reaches the position; negative once it has.
    pub headroom: Option<i64>,
    pub stopped: Option<String>,
    /// It has no leader, waits for a transaction or makes no progress. A problem says which.
    pub stalled: bool,
}

/// The status of the source `name`, which need not be configured any more.
pub(super) fn of(snapshot: &Snapshot, name: &str, source: Option<&Source>) -> SourceStatus {
    let view = source.and_then(|source| source.view.lock().clone());
    let failing = source.map(Source::problems).unwrap_or_default();
    let recorded = records::is_paused(snapshot, name)
        .and_then(|is_paused| Ok((is_paused, records::stops(snapshot, name)?)));
    let unreadable = recorded.as_ref().err().map(|error| {
        format!("source {name}: whether it is paused or stopped cannot be read ({error})")
    });
    let (is_paused, mut stops) = recorded.unwrap_or_default();
    for (partition, stop) in &mut stops {
        // More messages expire while a partition is stopped, and the suggested seek must still
        // work.
        let bounds = view.as_ref().and_then(|view| view.offsets.get(partition));
        if let (
            StopReason::Expired { low: from, .. }
            | StopReason::Truncated { end: Some(from), .. }
            | StopReason::Compacted { next: from, .. },
            Some(bounds),
        ) = (stop, bounds)
        {
            *from = bounds.span.low.max(*from);
        }
    }
    let known = (snapshot.positions().keys())
        .filter(|partition| partition.source == name)
        .filter(|partition| source.is_none_or(|source| source.config.reads(&partition.topic)))
        .filter(|partition| view.as_ref().is_none_or(|view| !is_gone(view, partition)));
    let all: BTreeSet<_> =
        known.chain(view.iter().flat_map(|view| view.offsets.partitions())).collect();
    let is_running = source.is_some_and(Source::is_running);
    let health = SourceHealth { view: view.as_deref(), failing: &failing, is_running };
    let partitions: Vec<_> = (all.iter())
        .map(|&each| health.partition_status(each, snapshot.positions().get(each), stops.get(each)))
        .collect();
    let stopped = (all.iter())
        .filter_map(|each| Some(format!("source {name}: {}", stops.get(each)?.explain(each))));
    let advised = source.into_iter().flat_map(Source::problems_with_advice);
    let connected = view.is_some() && !failing.contains_key(&Component::Brokers);
    let is_whole =
        |view: &ClusterView| view.offsets.partitions().all(|it| view.offsets.get(it).is_some());
    let knows_lag = connected && unreadable.is_none() && view.as_deref().is_some_and(is_whole);
    let replays = all.iter().filter_map(|each| replay_order::problem(snapshot, each));
    let problems: Vec<_> = advised.chain(stopped).chain(replays).chain(unreadable).collect();
    let state = if is_paused {
        SourceState::Paused
    } else if partitions.iter().any(|partition| partition.stopped.is_some()) {
        SourceState::Stopped
    } else if !is_running {
        SourceState::Idle
    } else if connected {
        SourceState::Running
    } else {
        SourceState::Connecting
    };
    let stored_topics = || {
        let topics: BTreeSet<_> = all.iter().map(|partition| partition.topic.clone()).collect();
        topics.into_iter().collect()
    };
    SourceStatus {
        name: name.to_owned(),
        state,
        topics: source.map_or_else(stored_topics, |source| source.config.topics.clone()),
        lag: knows_lag.then(|| partitions.iter().filter_map(|partition| partition.lag).sum()),
        partitions,
        problems,
    }
}

/// Whether its topic was recreated with fewer partitions.
fn is_gone(view: &ClusterView, partition: &Partition) -> bool {
    !view.offsets.has(partition)
        && view.offsets.partitions().any(|other| other.topic == partition.topic)
}

/// What is known of a source apart from its store.
struct SourceHealth<'a> {
    view: Option<&'a ClusterView>,
    failing: &'a BTreeMap<Component, String>,
    is_running: bool,
}

impl SourceHealth<'_> {
    fn partition_status(
        &self,
        partition: &Partition,
        position: Option<&Position>,
        stop: Option<&StopReason>,
    ) -> PartitionStatus {
        let bounds = self.view.and_then(|view| view.offsets.get(partition));
        let is_recreated =
            |id| self.view.is_some_and(|it| it.topics.is_recreated(&partition.topic, id));
        let meaningful = position.filter(|position| !is_recreated(position.topic_id));
        let next = |low: i64| match stop.and_then(StopReason::renumbers_from) {
            Some(from) => from.max(low),
            None => meaningful.map_or(low, |position| position.next),
        };
        // A single poll cannot tell how long a transaction has been open.
        let is_held = !self.is_running
            || self.failing.contains_key(&Component::Transaction(partition.clone()));
        let end = |bounds: Bounds| if is_held { bounds.high_watermark } else { bounds.span.high };
        PartitionStatus {
            topic: partition.topic.clone(),
            partition: partition.number,
            position: position.map(|position| position.next),
            lag: bounds.map(|it| (end(it) - next(it.span.low)).max(0).cast_unsigned()),
            uncommitted: bounds.map(|it| (it.high_watermark - it.span.high).cast_unsigned()),
            headroom: bounds.map(|it| next(it.span.low) - it.span.low),
            stopped: stop.map(StopReason::cause),
            stalled: self.failing.keys().any(|component| component.stalled() == Some(partition)),
        }
    }
}

/// Sets the gauges of a source's partitions.
pub(super) fn publish(status: &SourceStatus, metrics: &Metrics) {
    for partition in &status.partitions {
        let labels = [&*status.name, &partition.topic, &partition.partition.to_string()];
        let stopped = i64::from(partition.stopped.is_some());
        metrics.kafka_partition_stopped.with_label_values(&labels).set(stopped);
        metrics.kafka_partition_stalled.with_label_values(&labels).set(partition.stalled.into());
        if let Some(uncommitted) = partition.uncommitted {
            metrics.kafka_uncommitted.with_label_values(&labels).set(uncommitted.cast_signed());
        }
        if let Some((lag, headroom)) = partition.lag.zip(partition.headroom) {
            metrics.kafka_lag.with_label_values(&labels).set(lag.cast_signed());
            metrics.kafka_retention_headroom.with_label_values(&labels).set(headroom);
        }
    }
}
