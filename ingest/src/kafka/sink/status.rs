//! Builds the status of a sink from its record and from what its thread knows.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::record::Record;
use super::state::Sink;
use super::stop::StopReason;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SinkStatus {
    pub name: String,
    pub state: SinkState,
    pub topic: String,
    /// The topic has all changes up to it. `None` during a snapshot, and until Kafka has said.
    pub generation: Option<u64>,
    /// The generations between that and the store's.
    pub lag: Option<u64>,
    /// In a daemon: how long ago the sink last had sent all commits.
    pub lag_seconds: Option<f64>,
    pub problems: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum SinkState {
    Running,
    /// It sends what was stored when it began.
    Snapshot,
    /// The brokers have not answered yet, or it tries again after a failure.
    Connecting,
    /// Another node of the cluster sends.
    Standby,
    /// It waits for an operator.
    Stopped,
    /// No daemon runs it.
    Idle,
}

impl fmt::Display for SinkState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Running => "running",
            Self::Snapshot => "snapshot",
            Self::Connecting => "connecting",
            Self::Standby => "standby",
            Self::Stopped => "stopped",
            Self::Idle => "idle",
        })
    }
}

/// The status of a sink that no daemon runs, from the store alone.
pub(super) fn at_rest(name: String, topic: String, stop: Option<StopReason>) -> SinkStatus {
    SinkStatus {
        state: if stop.is_some() { SinkState::Stopped } else { SinkState::Idle },
        problems: Vec::from_iter(stop.map(|reason| reason.explain(&name))),
        name,
        topic,
        generation: None,
        lag: None,
        lag_seconds: None,
    }
}

/// Also sets the sink's gauges.
pub(super) fn of(sink: &Sink) -> SinkStatus {
    let (config, snapshot) = (&sink.config, sink.store.snapshot());
    // The sink's thread reports a record that cannot be read.
    let record = Record::load(&snapshot, config).ok().flatten();
    let position = sink.position().filter(|it| record.as_ref().is_some_and(|own| own.id == it.id));
    let stop = record.and_then(|record| record.stop_under(config));
    let mut status = at_rest(config.name.clone(), config.topic.clone(), stop);
    let is_stopped = status.state == SinkState::Stopped;
    status.problems.extend(sink.problem().filter(|_| !is_stopped));
    status.generation = position.filter(|it| !it.is_in_snapshot).map(|it| it.generation.0);
    status.lag = status.generation.map(|sent| snapshot.generation().0.saturating_sub(sent));
    if sink.is_running() {
        let (metrics, seconds) = (sink.store.metrics(), sink.lag().as_secs_f64());
        metrics.sink_lag.with_label_values(&[&config.name]).set(seconds);
        metrics.sink_stopped.with_label_values(&[&config.name]).set(is_stopped.into());
        status.lag_seconds = Some(seconds);
        status.state = match position.filter(|_| status.problems.is_empty()) {
            _ if is_stopped => SinkState::Stopped,
            _ if !sink.is_sender() => SinkState::Standby,
            None => SinkState::Connecting,
            Some(position) if position.is_in_snapshot => SinkState::Snapshot,
            Some(_) => SinkState::Running,
        };
    }
    status
}
