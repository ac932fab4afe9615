//! Keeps a source's view of its cluster fresh, and reports its positions to a consumer group.
//!
//! It runs beside the reader, so lag stays true while the source is paused or held back.

use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::Timestamp;

use super::cluster::Brokers;
use super::error::Result;
use super::source::{ClusterView, Component, Source};
use super::stalls::Stalls;
use super::tombstones::RetentionCache;

/// Often enough that the reader finds a fresh description of the topics and need not ask itself.
const TICK: Duration = Duration::from_millis(200);
const REPORT: Duration = Duration::from_secs(1);
/// Kafka forgets the offsets of a group that has no members, so they are sent again.
const REPORT_AGAIN: Duration = Duration::from_secs(60);

pub(super) fn run(source: &Source, cluster: &Brokers) {
    let (mut reporter, mut poller) = (Reporter::default(), ClusterPoller::default());
    loop {
        if poller.poll(source, cluster) && reporter.sent.is_none_or(|sent| sent.elapsed() >= REPORT)
        {
            reporter.report(source, cluster);
        }
        if !source.sleep(TICK) {
            break;
        }
    }
    if !source.problems().contains_key(&Component::Brokers) {
        source.between_sessions(|| reporter.report(source, cluster));
    }
}

#[derive(Default)]
pub(super) struct ClusterPoller {
    retentions: RetentionCache,
    stalls: Stalls,
}

impl ClusterPoller {
    /// Refreshes the source's view of the cluster, and returns whether the cluster answered.
    pub fn poll(&mut self, source: &Source, cluster: &Brokers) -> bool {
        match self.fetch_view(source, cluster) {
            Ok(view) => {
                self.stalls.observe(source, &view.offsets);
                *source.view.lock() = Some(Arc::new(view));
                source.clear_problem(&Component::Brokers);
                true
            }
            Err(error) => {
                source.set_problem(Component::Brokers, error);
                self.stalls.forget(source);
                false
            }
        }
    }

    fn fetch_view(&mut self, source: &Source, cluster: &Brokers) -> Result<ClusterView> {
        let topics = cluster.topics()?;
        for topic in &source.config.topics {
            let component = Component::Topic(topic.clone());
            match topics.missing().find(|(name, _)| name == topic) {
                Some((_, error)) => source.set_problem(component, error),
                None => source.clear_problem(&component),
            }
        }
        let retentions = self.retentions.get(cluster, &topics)?;
        let time = Timestamp::now().as_millisecond();
        let offsets = cluster.offsets(&topics, &topics.partitions(&source.config.name))?;
        Ok(ClusterView { time, topics, offsets, retentions })
    }
}

#[derive(Default)]
struct Reporter {
    sent: Option<Instant>,
    positions: Vec<(quadmill_storage::Partition, i64)>,
    failed: bool,
}

impl Reporter {
    fn report(&mut self, source: &Source, cluster: &Brokers) {
        let Some(view) = source.view.lock().clone() else {
            return;
        };
        let snapshot = source.store.snapshot();
        let positions: Vec<_> = (source.positions(&snapshot))
            .filter(|(partition, _)| view.offsets.has(partition))
            .filter(|(partition, position)| {
                !view.topics.is_recreated(&partition.topic, position.topic_id)
            })
            .map(|(partition, position)| (partition.clone(), position.next))
            .collect();
        let stale = self.sent.is_none_or(|sent| sent.elapsed() >= REPORT_AGAIN);
        if positions != self.positions || self.failed || stale {
            cluster.report(&positions);
            (self.sent, self.positions) = (Some(Instant::now()), positions);
        }
        let error = cluster.report_error();
        self.failed = error.is_some();
        match error {
            Some(error) => {
                let group = source.config.group();
                let problem = format!(
                    "positions cannot be reported to group {group:?}, so outside lag tools are \
                     behind; ingestion goes on: {error}"
                );
                source.set_problem(Component::Group, problem);
            }
            None => source.clear_problem(&Component::Group),
        }
    }
}
