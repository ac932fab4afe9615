//! Sends messages to one topic, and records which deliveries failed.

use std::time::Duration;

use parking_lot::Mutex;
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::message::{DeliveryResult, OwnedHeaders};
use rdkafka::producer::{BaseProducer, BaseRecord, Producer as _, ProducerContext};

use super::client::{ClientSettings, ErrorListener};
use super::error::{Error, Result};

/// librdkafka's poll uses all of its time, whatever arrives.
const POLL: Duration = Duration::from_millis(2);

pub(super) struct Producer {
    producer: BaseProducer<ErrorListener<Mutex<Outcomes>>>,
    brokers: String,
    topic: String,
}

#[derive(Default)]
struct Outcomes {
    pending: usize,
    failed: Vec<(usize, RDKafkaErrorCode)>,
}

impl ProducerContext for ErrorListener<Mutex<Outcomes>> {
    type DeliveryOpaque = usize;

    fn delivery(&self, result: &DeliveryResult<'_>, tag: usize) {
        let mut outcomes = self.state.lock();
        outcomes.pending -= 1;
        match result {
            Ok(_) => self.forget_error(),
            Err((error, _)) => outcomes.failed.push((tag, code(error))),
        }
    }
}

fn code(error: &KafkaError) -> RDKafkaErrorCode {
    error.rdkafka_error_code().unwrap_or(RDKafkaErrorCode::Fail)
}

impl Producer {
    pub fn connect(
        brokers: &str,
        topic: &str,
        settings: &ClientSettings,
        defaults: &[(&str, &str)],
    ) -> Result<Self> {
        let common = [
            ("enable.idempotence", "true"),
            ("queue.buffering.max.kbytes", "131072"),
            // A key goes to the partition that Kafka's Java client would give it.
            ("partitioner", "murmur2_random"),
        ];
        let defaults = [&common, defaults].concat();
        Ok(Self {
            producer: settings.create(brokers, &defaults, &[], Mutex::default())?,
            brokers: brokers.to_owned(),
            topic: topic.to_owned(),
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
        (record.key, record.payload) = (key, value);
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

    pub fn take_failures(&self) -> Vec<(usize, RDKafkaErrorCode)> {
        std::mem::take(&mut self.producer.context().state.lock().failed)
    }

    pub fn explain(&self, code: RDKafkaErrorCode) -> Error {
        let cause = match self.producer.context().last_error() {
            Some(background) => format!("{code}; {background}"),
            None => code.to_string(),
        };
        Error::Delivery { topic: self.topic.clone(), cause }
    }
}
