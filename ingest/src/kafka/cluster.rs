//! Metadata requests to a Kafka cluster: its topics, their partitions, offsets and settings.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use quadmill_storage::Partition;
use rdkafka::consumer::{BaseConsumer, CommitMode, Consumer, ConsumerContext};
use rdkafka::error::RDKafkaErrorCode;
use rdkafka::{Offset, TopicPartitionList};

use super::client::{ErrorListener, FIXED};
use super::config::SourceConfig;
use super::error::{Error, Result};
use super::native::{Admin, Described, ListedOffset, OffsetSpec, TIMEOUT};

/// Names a partition in a message.
pub(super) fn name(partition: &Partition) -> String {
    format!("topic {:?} partition {}", partition.topic, partition.number)
}

/// A source's topics at one moment, in the order of its configuration.
#[derive(Clone, Debug)]
pub(super) struct Topics(Vec<(String, Described)>);

/// A change of leaders does not count as a change of the topics.
impl PartialEq for Topics {
    fn eq(&self, other: &Self) -> bool {
        let shape = |(_, described): &(String, Described)| {
            described.as_ref().map(|topic| (topic.id, topic.partitions)).map_err(|code| *code)
        };
        self.0.iter().map(shape).eq(other.0.iter().map(shape))
    }
}

impl Topics {
    /// Every partition of the topics that can be read.
    pub fn partitions(&self, source: &str) -> Vec<Partition> {
        let of_topic = |(topic, described): &(String, Described)| {
            let count = described.as_ref().map_or(0, |topic| topic.partitions);
            (0..count).map(|number| partition(source, topic, number)).collect::<Vec<_>>()
        };
        self.0.iter().flat_map(of_topic).collect()
    }

    pub fn id(&self, topic: &str) -> Option<[u8; 16]> {
        self.0.iter().find(|(name, _)| name == topic)?.1.as_ref().ok()?.id
    }

    pub fn has_leader(&self, partition: &Partition) -> bool {
        let described = self.0.iter().find(|(name, _)| *name == partition.topic);
        described.and_then(|(_, topic)| topic.as_ref().ok()).is_some_and(|topic| {
            partition.number < topic.partitions && !topic.leaderless.contains(&partition.number)
        })
    }

    /// The topics that can be read.
    pub fn present(&self) -> impl Iterator<Item = &str> {
        self.0.iter().filter(|(_, described)| described.is_ok()).map(|(name, _)| name.as_str())
    }

    /// Whether `topic` is not the one that had the id `known`.
    pub fn is_recreated(&self, topic: &str, known: Option<[u8; 16]>) -> bool {
        known.zip(self.id(topic)).is_some_and(|(known, now)| known != now)
    }

    /// The topics that cannot be read, each with its error.
    pub fn missing(&self) -> impl Iterator<Item = (&str, Error)> {
        self.0.iter().filter_map(|(topic, described)| {
            let cause = match described.as_ref().err()? {
                RDKafkaErrorCode::UnknownTopicOrPartition => "it does not exist".to_owned(),
                code => code.to_string(),
            };
            let error = Error::Topic { topic: topic.clone(), cause };
            Some((topic.as_str(), error))
        })
    }

    pub fn whole(self) -> Result<Self> {
        let first = self.missing().next().map(|(_, error)| error);
        first.map_or(Ok(self), Err)
    }
}

pub(super) fn partition(source: &str, topic: &str, number: i32) -> Partition {
    Partition { source: source.into(), topic: topic.into(), number }
}

/// A connection that reads no messages.
pub(super) struct Brokers {
    consumer: BaseConsumer<ErrorListener>,
    pub config: SourceConfig,
    /// The broker that describes the topics, until it fails to.
    broker: Mutex<Option<i32>>,
    has_several_brokers: AtomicBool,
    described: Mutex<Option<(Instant, Topics)>>,
}

impl Brokers {
    /// With a `group`, the connection can report positions to it. It never joins it.
    pub fn connect(config: &SourceConfig, group: Option<&str>) -> Result<Self> {
        let mut fixed = FIXED.to_vec();
        fixed.extend(group.map(|group| ("group.id", group)));
        Ok(Self {
            consumer: (config.client).create(&config.brokers, &[], &fixed, ())?,
            config: config.clone(),
            broker: Mutex::default(),
            has_several_brokers: AtomicBool::new(false),
            described: Mutex::default(),
        })
    }

    pub fn consumer(&self) -> &BaseConsumer<ErrorListener> {
        &self.consumer
    }

    /// Hands the errors and replies that arrived in the background to the listener.
    fn poll_events(&self) -> &ErrorListener {
        // Log events have priority, and a poll without a timeout returns nothing after one of them.
        let polls = std::iter::from_fn(|| self.consumer.poll(Duration::from_millis(2)));
        polls.take(10_000).for_each(drop);
        self.consumer.context()
    }

    fn unreachable(&self, fallback: impl Display) -> Error {
        Error::Unreachable {
            brokers: self.config.brokers.clone(),
            cause: (self.poll_events().last_error()).unwrap_or_else(|| fallback.to_string()),
        }
    }

    /// The topics as they were at most `age` before this call, if that is known.
    pub fn known_topics(&self, age: Duration) -> Option<Topics> {
        let described = self.described.lock();
        let (asked, topics) = described.as_ref()?;
        (asked.elapsed() <= age).then(|| topics.clone())
    }

    /// Picks the broker to ask. librdkafka would pick the controller, which may be the one that is
    /// down.
    fn broker(&self) -> Result<i32> {
        if let Some(broker) = *self.broker.lock() {
            return Ok(broker);
        }
        let topic = self.config.topics.first().map(String::as_str);
        let metadata = (self.consumer.fetch_metadata(topic, TIMEOUT))
            .map_err(|error| self.unreachable(error))?;
        self.has_several_brokers.store(metadata.brokers().len() > 1, Ordering::Relaxed);
        let listed = || metadata.brokers().iter().map(|broker| broker.id());
        let broker = (listed().find(|id| *id == metadata.orig_broker_id()))
            .or(listed().next())
            .ok_or_else(|| self.unreachable("the cluster lists no broker"))?;
        Ok(*self.broker.lock().insert(broker))
    }

    /// Sends a request to one broker and, if that fails, to another.
    fn ask<T>(&self, question: impl Fn(i32) -> Result<T, RDKafkaErrorCode>) -> Result<T> {
        let attempt = |broker| {
            question(broker)
                .inspect_err(|_| *self.broker.lock() = None)
                .map_err(|code| self.unreachable(code))
        };
        match attempt(self.broker()?) {
            Err(_) if self.has_several_brokers.load(Ordering::Relaxed) => attempt(self.broker()?),
            answer => answer,
        }
    }

    pub fn topics(&self) -> Result<Topics> {
        let names = &self.config.topics;
        let (asked, described) = self.ask(|broker| {
            Ok((Instant::now(), Admin(&self.consumer).describe_topics(broker, names)?))
        })?;
        self.poll_events().forget_error();
        let topics = Topics(names.iter().cloned().zip(described).collect());
        let mut known = self.described.lock();
        if known.as_ref().is_none_or(|(before, _)| *before < asked) {
            *known = Some((asked, topics.clone()));
        }
        Ok(topics)
    }

    /// A topic's settings, or why the broker will not give them.
    pub fn settings(
        &self,
        topic: &str,
    ) -> Result<Result<BTreeMap<String, String>, RDKafkaErrorCode>> {
        use RDKafkaErrorCode::{
            BrokerTransportFailure, DestroyBroker, OperationTimedOut, TimedOutQueue,
        };
        self.ask(|broker| match Admin(&self.consumer).describe_settings(broker, topic) {
            Err(
                code @ (BrokerTransportFailure | DestroyBroker | OperationTimedOut | TimedOutQueue),
            ) => Err(code),
            answer => Ok(answer),
        })
    }

    /// Asks the leader of each partition for one offset. All must have leaders.
    pub fn list_offsets(
        &self,
        partitions: &[Partition],
        spec: OffsetSpec,
    ) -> Result<Vec<Result<ListedOffset, RDKafkaErrorCode>>> {
        if partitions.is_empty() {
            return Ok(Vec::new());
        }
        Admin(&self.consumer).list_offsets(partitions, spec).map_err(|code| self.unreachable(code))
    }

    /// The first message of each partition that is not older than `time`, if there is one.
    ///
    /// This call fails if a leader is silent. `list_offsets` would take that for "no message".
    pub fn offsets_at(&self, partitions: &[Partition], time: i64) -> Result<Vec<Option<i64>>> {
        if partitions.is_empty() {
            return Ok(Vec::new());
        }
        let mut list = TopicPartitionList::with_capacity(partitions.len());
        for Partition { topic, number, .. } in partitions {
            list.add_partition_offset(topic, *number, Offset::Offset(time.max(0)))
                .map_err(|error| Error::Client(error.to_string()))?;
        }
        let found = (self.consumer.offsets_for_times(list, TIMEOUT))
            .map_err(|error| self.unreachable(error))?;
        let read = |partition: &Partition| {
            let item = (found.find_partition(&partition.topic, partition.number))
                .ok_or_else(|| self.unreachable("a partition is missing from the reply"))?;
            item.error().map_err(|error| self.unreachable(error))?;
            Ok(item.offset().to_raw().filter(|offset| *offset >= 0))
        };
        partitions.iter().map(read).collect()
    }

    /// Sends positions to the consumer group without waiting for the answer.
    pub fn report(&self, positions: &[(Partition, i64)]) {
        let mut list = TopicPartitionList::with_capacity(positions.len());
        let sent = positions.iter().try_for_each(|(partition, next)| {
            list.add_partition_offset(&partition.topic, partition.number, Offset::Offset(*next))
        });
        if !positions.is_empty()
            && let Err(error) = sent.and_then(|()| self.consumer.commit(&list, CommitMode::Async))
        {
            self.consumer.context().commit_callback(Err(error), &list);
        }
    }

    /// Why the last report that was answered failed, if it did.
    pub fn report_error(&self) -> Option<String> {
        self.poll_events().report_error()
    }
}
