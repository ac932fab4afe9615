//! What a sink asks Kafka about its topic and its position.

use std::time::Duration;

use rdkafka::consumer::{Consumer, ConsumerGroupMetadata};
use rdkafka::{Offset, TopicPartitionList};

use super::config::SinkConfig;
use super::position::Position;
use crate::kafka::cluster::{Brokers, partition};
use crate::kafka::config::SourceConfig;
use crate::kafka::error::{Error, Result};
use crate::kafka::native::OffsetSpec;

/// Long enough for a broker to create its internal topics.
pub(super) const TIMEOUT: Duration = Duration::from_secs(10);

/// Kafka's default `max.message.bytes` is a little more.
const MOST_BATCH_BYTES: usize = 1_000_000;

pub(super) struct Topic {
    brokers: Brokers,
    name: String,
}

/// The offset of the sink's consumer group.
pub(super) struct Committed {
    /// The offset after the last message that was sent, so that lag tools see no backlog.
    pub end: i64,
    /// `None` if something other than a sink has committed the offset.
    pub position: Option<Position>,
}

impl Topic {
    pub fn connect(config: &SinkConfig) -> Result<Self> {
        let name = config.topic.clone();
        let mut like = SourceConfig::new(&config.name, &config.brokers, vec![name.clone()]);
        like.client = config.client.clone();
        Ok(Self { brokers: Brokers::connect(&like, Some(&config.id()))?, name })
    }

    /// Fails unless the brokers answer and have the topic.
    pub fn id(&self) -> Result<Option<[u8; 16]>> {
        let topics = self.brokers.topics()?.whole().map_err(|error| match error {
            Error::Topic { topic, cause } => Error::Delivery { topic, cause },
            error => error,
        });
        Ok(topics?.id(&self.name))
    }

    /// How large a record batch may be. A broker that will not say is taken to have the default.
    pub fn most_batch_bytes(&self) -> Result<usize> {
        let settings = self.brokers.settings(&self.name)?.unwrap_or_default();
        let own = self.brokers.config.client.get("message.max.bytes");
        let limits = settings.get("max.message.bytes").map(String::as_str).into_iter().chain(own);
        Ok(limits.filter_map(|limit| limit.parse().ok()).fold(MOST_BATCH_BYTES, usize::min))
    }

    pub fn high_watermark(&self) -> Result<Option<i64>> {
        let first = [partition("", &self.name, 0)];
        let listed = self.brokers.list_offsets(&first, OffsetSpec::HighWatermark)?;
        Ok(listed.first().and_then(|listed| listed.ok()?.offset))
    }

    /// Waits for any transaction that is committing a position.
    pub fn committed(&self) -> Result<Option<Committed>> {
        let mut list = TopicPartitionList::new();
        list.add_partition(&self.name, 0);
        let failed = |cause: &dyn ToString| Error::SinkPosition(cause.to_string());
        let found = self.brokers.consumer().committed_offsets(list, TIMEOUT);
        let found = found.map_err(|error| failed(&error))?;
        let item = found.find_partition(&self.name, 0).ok_or_else(|| failed(&"no answer"))?;
        item.error().map_err(|error| failed(&error))?;
        let Offset::Offset(end) = item.offset() else { return Ok(None) };
        Ok(Some(Committed { end, position: serde_json::from_str(item.metadata()).ok() }))
    }

    /// What a transaction needs to commit a position.
    pub fn offset_of(
        &self,
        end: i64,
        position: &Position,
    ) -> Result<(TopicPartitionList, ConsumerGroupMetadata)> {
        let failed = |cause: &dyn ToString| Error::Client(cause.to_string());
        let mut list = TopicPartitionList::new();
        let mut item = list.add_partition(&self.name, 0);
        item.set_offset(Offset::Offset(end)).map_err(|error| failed(&error))?;
        item.set_metadata(serde_json::to_string(position).map_err(|error| failed(&error))?);
        let group = self.brokers.consumer().group_metadata();
        Ok((list, group.ok_or_else(|| failed(&"it has no consumer group"))?))
    }
}
