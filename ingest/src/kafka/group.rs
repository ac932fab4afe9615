//! A node's membership of a consumer group, which assigns partitions to the nodes of a cluster.
//!
//! The member fetches nothing, and correctness does not depend on the assignment. If a node reads a
//! partition that it has lost, its commit is refused because the stored position has moved.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use quadmill_storage::Partition;
use rdkafka::TopicPartitionList;
use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::types::RDKafkaRespErr;
use xxhash_rust::xxh3::xxh3_64;

use super::client::{ErrorListener, FIXED};
use super::cluster::partition;
use super::error::{Error, Result};
use super::source::{Component, Source};
use crate::Assignment;

const POLL: Duration = Duration::from_millis(100);
const AFTER_ERROR: Duration = Duration::from_secs(2);

const DEFAULTS: [(&str, &str); 3] = [
    ("session.timeout.ms", "10000"),
    ("heartbeat.interval.ms", "500"),
    // New partitions are assigned only once a member has seen them.
    ("topic.metadata.refresh.interval.ms", "5000"),
];

impl ConsumerContext for ErrorListener<Arc<Source>> {
    fn rebalance(
        &self,
        member: &BaseConsumer<Self>,
        event: RDKafkaRespErr,
        list: &mut TopicPartitionList,
    ) {
        let (source, mut assigned) = (&self.state, BTreeSet::new());
        let is_assigned = event == RDKafkaRespErr::RD_KAFKA_RESP_ERR__ASSIGN_PARTITIONS;
        if is_assigned {
            let own = list.elements().into_iter();
            assigned
                .extend(own.map(|it| partition(&source.config.name, it.topic(), it.partition())));
            tracing::info!(
                "source {}: this node has {} partitions",
                source.config.name,
                assigned.len()
            );
            source.clear_problem(&Component::Membership);
        }
        // The group waits while this node commits what it has read, so the next owner loses
        // nothing.
        source.between_sessions(|| *source.assigned.lock() = assigned);
        let answered =
            if is_assigned { member.assign(&TopicPartitionList::new()) } else { member.unassign() };
        if let Err(error) = answered {
            tracing::debug!("answering a rebalance: {error}");
        }
    }
}

/// Stays in the group until the source stops.
pub(super) fn run(source: &Arc<Source>) {
    let group = source.membership_group();
    while let Err(error) = take_part(source, &group) {
        source.set_problem(
            Component::Membership,
            format!("this node cannot join group {group:?}: {error}"),
        );
        if !source.sleep(AFTER_ERROR) {
            return;
        }
    }
}

fn take_part(source: &Arc<Source>, group: &str) -> Result<()> {
    let config = &source.config;
    let mut fixed = FIXED.to_vec();
    fixed.extend([
        ("group.id", group),
        ("group.protocol", "classic"),
        ("partition.assignment.strategy", "roundrobin"),
    ]);
    let member: BaseConsumer<_> =
        config.client.create(&config.brokers, &DEFAULTS, &fixed, source.clone())?;
    let failed = |error: KafkaError| Error::Client(error.to_string());
    member.subscribe(&Vec::from_iter(config.topics.iter().map(String::as_str))).map_err(failed)?;
    while source.is_running() {
        // The monitor reports absent brokers and topics, and librdkafka gets over them by itself.
        if let Some(Err(error)) = member.poll(POLL)
            && error.rdkafka_error_code().is_some_and(is_refusal)
        {
            return Err(failed(error));
        }
    }
    Ok(())
}

fn is_refusal(code: RDKafkaErrorCode) -> bool {
    matches!(
        code,
        RDKafkaErrorCode::Fatal
            | RDKafkaErrorCode::GroupAuthorizationFailed
            | RDKafkaErrorCode::GroupMaxSizeReached
            | RDKafkaErrorCode::InconsistentGroupProtocol
            | RDKafkaErrorCode::InvalidGroupId
            | RDKafkaErrorCode::InvalidSessionTimeout
    )
}

impl Source {
    pub(super) fn is_in_group(&self) -> bool {
        self.assignment != Assignment::All
    }

    /// The group's name differs from store to store, so two stores never split a topic between
    /// them.
    fn membership_group(&self) -> String {
        let url = match &self.assignment {
            Assignment::Group { store_url } => store_url,
            Assignment::All => "",
        };
        let store = xxh3_64(&self.store.encoder().scope(&[b"group", url.as_bytes()]).to_bytes());
        format!("{}-{store:016x}", self.config.group())
    }

    /// Whether this process reads the partition. Outside a cluster it reads all of them.
    pub(super) fn has(&self, partition: &Partition) -> bool {
        !self.is_in_group() || self.assigned.lock().contains(partition)
    }

    /// Whether `name` hashes to a partition that is assigned to this node. That holds for exactly
    /// one node. Returns `None` while the assignment is unknown.
    pub(super) fn is_assigned(&self, name: &str) -> Option<bool> {
        let is_cut_off =
            |component: &Component| matches!(component, Component::Brokers | Component::Membership);
        let view = self.view.lock().clone().filter(|_| !self.problems().keys().any(is_cut_off))?;
        let all = view.topics.partitions(&self.config.name);
        let index = xxh3_64(name.as_bytes()).checked_rem(all.len() as u64)?;
        Some(self.has(&all[index as usize]))
    }

    /// The assigned partitions, each as `topic:partition`.
    pub(super) fn assigned_names(&self) -> Vec<String> {
        self.assigned.lock().iter().map(|it| format!("{}:{}", it.topic, it.number)).collect()
    }
}
