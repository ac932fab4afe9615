//! Questions to a Kafka cluster: which topics and partitions it has, and which offsets they hold.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use quadmill_storage::Partition;
use rdkafka::consumer::{BaseConsumer, CommitMode, Consumer, ConsumerContext};
use rdkafka::error::RDKafkaErrorCode;
use rdkafka::{Offset, TopicPartitionList};

use super::client::{FIXED, Listener};
use super::config::SourceConfig;
use super::error::{Error, Result};
use super::native::{self, Described};
use super::place::Place;

const TIMEOUT: Duration = Duration::from_secs(5);

/// Names a partition in a message.
pub(super) fn name(partition: &Partition) -> String {
    format!("topic {:?} partition {}", partition.topic, partition.number)
}

/// A source's topics at one moment, in the order of its configuration.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Topics(Vec<(String, Described)>);

impl Topics {
    /// Every partition of the topics that can be read.
    pub fn partitions(&self, source: &str) -> Vec<Partition> {
        let of_topic = |(topic, described): &(String, Described)| {
            let count = described.map_or(0, |topic| topic.partitions);
            (0..count).map(|number| partition(source, topic, number)).collect::<Vec<_>>()
        };
        self.0.iter().flat_map(of_topic).collect()
    }

    pub fn id(&self, topic: &str) -> Option<[u8; 16]> {
        self.0.iter().find(|(name, _)| name == topic)?.1.ok()?.id
    }

    /// Whether `topic` is not the one that had the id `known`.
    pub fn is_recreated(&self, topic: &str, known: Option<[u8; 16]>) -> bool {
        known.zip(self.id(topic)).is_some_and(|(known, now)| known != now)
    }

    /// The topics that cannot be read, each with its error.
    pub fn missing(&self) -> impl Iterator<Item = (&str, Error)> {
        self.0.iter().filter_map(|(topic, described)| {
            let cause = match described.err()? {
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

/// The first offset of a partition, and the one after its last committed message.
#[derive(Clone, Copy, Debug)]
pub(super) struct Span {
    pub low: i64,
    pub high: i64,
}

impl Span {
    pub fn check(self, partition: &Partition, offset: i64) -> Result<()> {
        let Self { low, high } = self;
        (low..=high).contains(&offset).then_some(()).ok_or_else(|| Error::OutOfRange {
            place: name(partition),
            offset,
            low,
            high,
        })
    }
}

/// A connection that reads no messages.
pub(super) struct Cluster {
    consumer: BaseConsumer<Listener>,
    config: SourceConfig,
    /// The broker that describes the topics, until it fails to.
    broker: Mutex<Option<i32>>,
    described: Mutex<Option<(Instant, Topics)>>,
}

impl Cluster {
    /// With a `group`, the connection can report positions to it. It never joins it.
    pub fn connect(config: &SourceConfig, group: Option<&str>) -> Result<Self> {
        let mut fixed = FIXED.to_vec();
        fixed.extend(group.map(|group| ("group.id", group)));
        Ok(Self {
            consumer: (config.client).create(&config.brokers, &[], &fixed, |listener| listener)?,
            config: config.clone(),
            broker: Mutex::default(),
            described: Mutex::default(),
        })
    }

    /// Hands the errors and replies that arrived in the background to the listener.
    fn listen(&self) -> &Listener {
        // Log lines jump the queue, and a poll with no time returns after one as if none were left.
        let polls = std::iter::from_fn(|| self.consumer.poll(Duration::from_millis(2)));
        polls.take(10_000).for_each(drop);
        self.consumer.context()
    }

    fn unreachable(&self, fallback: impl Display) -> Error {
        Error::Unreachable {
            brokers: self.config.brokers.clone(),
            cause: (self.listen().last_error()).unwrap_or_else(|| fallback.to_string()),
        }
    }

    /// The topics as they were at most `age` before this call, if that is known.
    pub fn known_topics(&self, age: Duration) -> Option<Topics> {
        let described = self.described.lock();
        let (asked, topics) = described.as_ref()?;
        (asked.elapsed() <= age).then(|| topics.clone())
    }

    /// librdkafka would ask the controller, which may be down while other brokers are up.
    fn broker(&self) -> Result<i32> {
        if let Some(broker) = *self.broker.lock() {
            return Ok(broker);
        }
        let topic = self.config.topics.first().map(String::as_str);
        let metadata = (self.consumer.fetch_metadata(topic, TIMEOUT))
            .map_err(|error| self.unreachable(error))?;
        let listed = || metadata.brokers().iter().map(|broker| broker.id());
        let broker = (listed().find(|id| *id == metadata.orig_broker_id()))
            .or(listed().next())
            .ok_or_else(|| self.unreachable("the cluster lists no broker"))?;
        Ok(*self.broker.lock().insert(broker))
    }

    pub fn topics(&self) -> Result<Topics> {
        let asked = Instant::now();
        let names = &self.config.topics;
        let described = native::describe_topics(&self.consumer, self.broker()?, names, TIMEOUT)
            .inspect_err(|_| *self.broker.lock() = None)
            .map_err(|code| self.unreachable(code))?;
        self.listen().forget_error();
        let topics = Topics(names.iter().cloned().zip(described).collect());
        let mut known = self.described.lock();
        if known.as_ref().is_none_or(|(before, _)| *before < asked) {
            *known = Some((asked, topics.clone()));
        }
        Ok(topics)
    }

    /// Asks for one offset of each partition. `None` means that no message is as late as asked.
    fn lookup(&self, partitions: &[Partition], wanted: Offset) -> Result<Vec<Option<i64>>> {
        if partitions.is_empty() {
            return Ok(Vec::new());
        }
        let mut list = TopicPartitionList::with_capacity(partitions.len());
        for partition in partitions {
            (list.add_partition_offset(&partition.topic, partition.number, wanted))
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

    pub fn spans(&self, partitions: &[Partition]) -> Result<BTreeMap<Partition, Span>> {
        let lows = self.lookup(partitions, Offset::Beginning)?;
        let highs = self.lookup(partitions, Offset::End)?;
        let span = |(partition, ends): (&Partition, (Option<i64>, Option<i64>))| match ends {
            (Some(low), Some(high)) => Ok((partition.clone(), Span { low, high: high.max(low) })),
            _ => Err(self.unreachable(format!("no broker leads {}", name(partition)))),
        };
        partitions.iter().zip(lows.into_iter().zip(highs)).map(span).collect()
    }

    /// The offset that `place` means in each partition of `spans`. A list of offsets gives only
    /// the partitions that it names, whether or not they exist or hold that offset.
    pub fn locate(
        &self,
        place: &Place,
        spans: &BTreeMap<Partition, Span>,
    ) -> Result<BTreeMap<Partition, i64>> {
        let partitions: Vec<_> = spans.keys().cloned().collect();
        let offsets: Vec<_> = match place {
            Place::Earliest => spans.values().map(|span| span.low).collect(),
            Place::Latest => spans.values().map(|span| span.high).collect(),
            Place::Time(time) => {
                let time = Offset::Offset(time.as_millisecond().max(0));
                (self.lookup(&partitions, time)?.into_iter().zip(spans.values()))
                    .map(|(found, span)| found.unwrap_or(span.high).clamp(span.low, span.high))
                    .collect()
            }
            Place::Offsets(offsets) => return self.config.name_offsets(offsets),
        };
        Ok(partitions.into_iter().zip(offsets).collect())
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
        self.listen().report_error()
    }
}

/// Fails unless every partition of `offsets` is among `spans`.
pub(super) fn check_partitions(
    offsets: &BTreeMap<Partition, i64>,
    spans: &BTreeMap<Partition, Span>,
) -> Result<()> {
    match offsets.keys().find(|partition| !spans.contains_key(partition)) {
        Some(missing) => {
            Err(Error::NoPartition { topic: missing.topic.clone(), partition: missing.number })
        }
        None => Ok(()),
    }
}
