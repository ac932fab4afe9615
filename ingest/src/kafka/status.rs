//! How a source stands, from the store and from what its cluster last said.

use std::collections::BTreeSet;
use std::fmt;

use quadmill_metrics::Metrics;
use quadmill_storage::{Partition, Position, Snapshot};
use serde::{Deserialize, Serialize};

use super::records::{self, Stop};
use super::source::{Part, Source, View};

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
    /// Offsets between the position and the end of what is committed.
    pub lag: Option<u64>,
    /// Offsets that Kafka must expire before it reaches the position; negative once it has.
    pub headroom: Option<i64>,
    pub stopped: Option<String>,
}

/// The status of the source `name`, which need not be configured any more.
pub(super) fn of(snapshot: &Snapshot, name: &str, source: Option<&Source>) -> SourceStatus {
    let view = source.and_then(|source| source.view.lock().clone());
    let troubles = source.map(Source::problems).unwrap_or_default();
    let recorded = records::is_paused(snapshot, name)
        .and_then(|is_paused| Ok((is_paused, records::stops(snapshot, name)?)));
    let unreadable = recorded.as_ref().err().map(|error| {
        format!("source {name}: whether it is paused or stopped cannot be read ({error})")
    });
    let (is_paused, mut stops) = recorded.unwrap_or_default();
    for (partition, stop) in &mut stops {
        // More expires while a partition stands, and the advice must still work.
        if let Stop::Expired { low, .. } = stop
            && let Some(span) = view.as_ref().and_then(|view| view.spans.get(partition))
        {
            *low = span.low.max(*low);
        }
    }
    let known = (snapshot.positions().keys())
        .filter(|partition| partition.source == name)
        .filter(|partition| source.is_none_or(|source| source.config.reads(&partition.topic)))
        .filter(|partition| view.as_ref().is_none_or(|view| !is_gone(view, partition)));
    let all: BTreeSet<_> = known.chain(view.iter().flat_map(|view| view.spans.keys())).collect();
    let partitions: Vec<_> = (all.iter())
        .map(|&each| measure(each, snapshot.positions().get(each), view.as_ref(), stops.get(each)))
        .collect();
    let stopped = (all.iter())
        .filter_map(|each| Some(format!("source {name}: {}", stops.get(each)?.explain(each))));
    let advised = source.into_iter().flat_map(Source::advised_problems);
    let connected = view.is_some() && !troubles.contains_key(&Part::Brokers);
    let knows_lag = connected && unreadable.is_none();
    let problems: Vec<_> = advised.chain(stopped).chain(unreadable).collect();
    let state = if is_paused {
        SourceState::Paused
    } else if partitions.iter().any(|partition| partition.stopped.is_some()) {
        SourceState::Stopped
    } else if !source.is_some_and(Source::is_running) {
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
fn is_gone(view: &View, partition: &Partition) -> bool {
    !view.spans.contains_key(partition)
        && view.spans.keys().any(|other| other.topic == partition.topic)
}

fn measure(
    partition: &Partition,
    position: Option<&Position>,
    view: Option<&View>,
    stop: Option<&Stop>,
) -> PartitionStatus {
    let span = view.and_then(|view| view.spans.get(partition));
    let meaningful = position.filter(|position| {
        stop != Some(&Stop::Recreated)
            && !view
                .is_some_and(|view| view.topics.is_recreated(&partition.topic, position.topic_id))
    });
    let next = |low: i64| meaningful.map_or(low, |position| position.next);
    PartitionStatus {
        topic: partition.topic.clone(),
        partition: partition.number,
        position: position.map(|position| position.next),
        lag: span.map(|span| (span.high - next(span.low)).max(0).cast_unsigned()),
        headroom: span.map(|span| next(span.low) - span.low),
        stopped: stop.map(Stop::cause),
    }
}

/// Sets the gauges of a source's partitions.
pub(super) fn publish(status: &SourceStatus, metrics: &Metrics) {
    for partition in &status.partitions {
        let labels = [&*status.name, &partition.topic, &partition.partition.to_string()];
        let stopped = i64::from(partition.stopped.is_some());
        metrics.kafka_partition_stopped.with_label_values(&labels).set(stopped);
        if let Some((lag, headroom)) = partition.lag.zip(partition.headroom) {
            metrics.kafka_lag.with_label_values(&labels).set(lag.cast_signed());
            metrics.kafka_retention_headroom.with_label_values(&labels).set(headroom);
        }
    }
}
