//! Sends messages to one topic, and records which deliveries failed.

use std::time::Duration;

use parking_lot::Mutex;
use rdkafka::TopicPartitionList;
use rdkafka::consumer::ConsumerGroupMetadata;
use rdkafka::error::{KafkaError, KafkaResult, RDKafkaErrorCode};
use rdkafka::message::{DeliveryResult, Message as _, OwnedHeaders};
use rdkafka::producer::{BaseProducer, BaseRecord, Producer as _, ProducerContext, PurgeConfig};

use super::client::{ClientSettings, ErrorListener};
use super::error::{Error, Result};

/// librdkafka's poll uses all of its time, whatever arrives.
const POLL: Duration = Duration::from_millis(2);

pub(super) struct Producer {
    producer: BaseProducer<ErrorListener<Mutex<Outcomes>>>,
    brokers: String,
    topic: String,
    /// Without one, a message's key picks the partition.
    partition: Option<i32>,
}

#[derive(Default)]
struct Outcomes {
    pending: usize,
    /// The offset after the last message that was delivered.
    end: i64,
    failed: Vec<(usize, RDKafkaErrorCode)>,
}

impl ProducerContext for ErrorListener<Mutex<Outcomes>> {
    type DeliveryOpaque = usize;

    fn delivery(&self, result: &DeliveryResult<'_>, tag: usize) {
        let mut outcomes = self.state.lock();
        outcomes.pending -= 1;
        match result {
            Ok(message) => {
                outcomes.end = message.offset() + 1;
                self.forget_error();
            }
            Err((error, _)) => outcomes.failed.push((tag, code(error))),
        }
    }
}

fn code(error: &KafkaError) -> RDKafkaErrorCode {
    error.rdkafka_error_code().unwrap_or(RDKafkaErrorCode::Fail)
}

/// Whether Kafka refuses a message for its size or its form, as a compacted topic does one that has
/// no key, or refuses another of its batch for that.
pub(super) fn is_about_content(code: RDKafkaErrorCode) -> bool {
    use RDKafkaErrorCode::{
        InvalidDifferentRecord, InvalidRecord, MessageBatchTooLarge, MessageSizeTooLarge,
    };
    matches!(
        code,
        MessageSizeTooLarge | MessageBatchTooLarge | InvalidRecord | InvalidDifferentRecord
    )
}

impl Producer {
    pub fn connect(
        brokers: &str,
        topic: &str,
        settings: &ClientSettings,
        defaults: &[(&str, &str)],
    ) -> Result<Self> {
        Self::create(brokers, topic, settings, defaults, &[])
    }

    /// A producer that sends in transactions, and only to partition 0, so that the order holds.
    pub fn transactional(
        brokers: &str,
        topic: &str,
        settings: &ClientSettings,
        defaults: &[(&str, &str)],
        id: &str,
    ) -> Result<Self> {
        let fixed = [("transactional.id", id), ("allow.auto.create.topics", "false")];
        Ok(Self { partition: Some(0), ..Self::create(brokers, topic, settings, defaults, &fixed)? })
    }

    fn create(
        brokers: &str,
        topic: &str,
        settings: &ClientSettings,
        defaults: &[(&str, &str)],
        fixed: &[(&str, &str)],
    ) -> Result<Self> {
        let common = [
            ("enable.idempotence", "true"),
            ("queue.buffering.max.kbytes", "131072"),
            // A key goes to the partition that Kafka's Java client would give it.
            ("partitioner", "murmur2_random"),
        ];
        let defaults = [&common, defaults].concat();
        Ok(Self {
            producer: settings.create(brokers, &defaults, fixed, Mutex::default())?,
            brokers: brokers.to_owned(),
            topic: topic.to_owned(),
            partition: None,
        })
    }

    /// Fails unless a broker answers in time.
    pub fn check_connection(&self, timeout: Duration) -> Result<()> {
        let answer = self.producer.client().fetch_metadata(Some(&self.topic), timeout);
        answer.map(drop).map_err(|error| {
            self.producer.poll(POLL);
            Error::Unreachable {
                brokers: self.brokers.clone(),
                cause: self.producer.context().last_error().unwrap_or_else(|| error.to_string()),
            }
        })
    }

    /// Queues a message. If it fails, now or later, [`Self::take_failures`] has its `tag`.
    pub fn send(
        &self,
        tag: usize,
        key: Option<&[u8]>,
        value: Option<&[u8]>,
        headers: OwnedHeaders,
    ) {
        let mut record = BaseRecord::with_opaque_to(&self.topic, tag).headers(headers);
        (record.key, record.payload, record.partition) = (key, value, self.partition);
        let outcomes = &self.producer.context().state;
        loop {
            match self.producer.send(record) {
                Ok(()) => return outcomes.lock().pending += 1,
                Err((error, back))
                    if code(&error) == RDKafkaErrorCode::QueueFull && self.wait() > 0 =>
                {
                    record = back;
                }
                Err((error, _)) => return outcomes.lock().failed.push((tag, code(&error))),
            }
        }
    }

    /// Waits a moment, and says how many messages are neither delivered nor failed.
    pub fn wait(&self) -> usize {
        self.producer.poll(POLL);
        self.pending()
    }

    pub fn pending(&self) -> usize {
        self.producer.poll(Duration::ZERO);
        self.producer.context().state.lock().pending
    }

    pub fn has_failures(&self) -> bool {
        !self.producer.context().state.lock().failed.is_empty()
    }

    pub fn take_failures(&self) -> Vec<(usize, RDKafkaErrorCode)> {
        std::mem::take(&mut self.producer.context().state.lock().failed)
    }

    pub fn delivered_end(&self) -> i64 {
        self.producer.context().state.lock().end
    }

    pub fn init_transactions(&self, timeout: Duration) -> Result<()> {
        self.in_transaction(self.producer.init_transactions(timeout))
    }

    pub fn begin_transaction(&self) -> Result<()> {
        self.in_transaction(self.producer.begin_transaction())
    }

    /// Commits the messages and the group's offsets together. After a failure either may be so.
    pub fn commit_transaction(
        &self,
        offsets: &TopicPartitionList,
        group: &ConsumerGroupMetadata,
        timeout: Duration,
    ) -> Result<()> {
        let sent = self.producer.send_offsets_to_transaction(offsets, group, timeout);
        self.in_transaction(sent.and_then(|()| self.producer.commit_transaction(timeout)))
    }

    /// If this fails, the next producer with the same id aborts the transaction.
    pub fn abort_transaction(&self, timeout: Duration) {
        self.producer.purge(PurgeConfig::default().queue());
        let flushed = self.producer.flush(timeout);
        if let Err(error) = flushed.and_then(|()| self.producer.abort_transaction(timeout)) {
            tracing::debug!("aborting a transaction: {error}");
        }
    }

    fn in_transaction(&self, result: KafkaResult<()>) -> Result<()> {
        result.map_err(|error| {
            let cause = match error {
                KafkaError::Transaction(error) => error.string(),
                error => error.to_string(),
            };
            Error::Transaction(self.producer.context().hide(&cause))
        })
    }

    pub fn explain(&self, code: RDKafkaErrorCode) -> Error {
        let cause = match self.producer.context().last_error() {
            Some(background) => format!("{code}; {background}"),
            None => code.to_string(),
        };
        Error::Delivery { topic: self.topic.clone(), cause }
    }
}
