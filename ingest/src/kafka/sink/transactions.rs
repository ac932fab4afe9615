//! Sends a sink's messages in Kafka transactions, each of which also commits the position.

use std::time::{Duration, Instant};

use quadmill_formats::syntax::MAX_TERM_BYTES;
use rdkafka::error::RDKafkaErrorCode;
use rdkafka::message::{Header, OwnedHeaders};

use super::patches::Outlet;
use super::position::Position;
use super::record::Record;
use super::state::Sink;
use super::stop::{Halt, Sending, StopReason};
use super::topic::{TIMEOUT, Topic};
use crate::kafka::producer::{Producer, is_about_content};

const CONTENT_TYPE: &str = "application/rdf-patch";
/// Below the 15 minutes that a broker allows by default.
const TRANSACTION_TIMEOUT_MS: u64 = 600_000;
/// How often the topic is checked.
const CHECK: Duration = Duration::from_secs(1);
/// A delivery that takes longer ends the session.
const SLOW: Duration = Duration::from_secs(30);
const LAST_REPORTS: Duration = Duration::from_millis(200);
/// About what a message takes in a record batch, or in librdkafka's queue, besides its value.
const OVERHEAD_BYTES: usize = 256;

pub(super) struct Transactions<'a> {
    sink: &'a Sink,
    topic: &'a Topic,
    producer: Producer,
    /// The session ends once the store has another.
    pub record: Record,
    /// The offset after the last message that was delivered.
    pub end: i64,
    pub most_message_bytes: usize,
    pub timeout: Duration,
    begun: Option<Instant>,
    checked: Instant,
    queued_bytes: usize,
}

impl<'a> Transactions<'a> {
    /// Fences every earlier producer of the sink, and ends the transaction that it left open.
    pub fn open(sink: &'a Sink, topic: &'a Topic, record: Record) -> Sending<Self> {
        let (config, batch_bytes) = (&sink.config, topic.most_batch_bytes()?);
        let timeout = config.client.get("transaction.timeout.ms").and_then(|it| it.parse().ok());
        let timeout = timeout.unwrap_or(TRANSACTION_TIMEOUT_MS);
        // Data that does not compress grows a little.
        let batch_bytes = (batch_bytes - batch_bytes / 100).max(1);
        let defaults = [
            ("transaction.timeout.ms", &*timeout.to_string()),
            ("batch.size", &batch_bytes.to_string()),
            // The topic decides on a larger statement, up to the most that a source accepts.
            ("message.max.bytes", &MAX_TERM_BYTES.to_string()),
            ("compression.codec", "lz4"),
            ("linger.ms", "1"),
            // A transaction that follows another at once is told to try again.
            ("retry.backoff.ms", "10"),
        ];
        let (brokers, id) = (&config.brokers, config.id());
        let producer =
            Producer::transactional(brokers, &config.topic, &config.client, &defaults, &id)?;
        producer.init_transactions(TIMEOUT)?;
        Ok(Self {
            sink,
            topic,
            producer,
            record,
            end: 0,
            most_message_bytes: batch_bytes.saturating_sub(OVERHEAD_BYTES),
            timeout: Duration::from_millis(timeout),
            begun: None,
            checked: Instant::now(),
            queued_bytes: 0,
        })
    }

    /// How long the open transaction has lasted, if there is one.
    pub fn age(&self) -> Option<Duration> {
        self.begun.map(|begun| begun.elapsed())
    }

    /// Fails once the session must end.
    pub fn check(&mut self) -> Sending {
        let (sink, record) = (self.sink, &self.record);
        sink.lag();
        if !sink.is_running() || !sink.is_sender() || sink.record()?.as_ref() != Some(record) {
            return Err(Halt::Interrupted);
        }
        if self.checked.elapsed() >= CHECK {
            check_topic(self.topic.id()?, record)?;
            self.checked = Instant::now();
        }
        Ok(())
    }

    pub fn commit(&mut self, position: Position) -> Sending {
        self.begin()?;
        self.await_deliveries()?;
        let (offsets, group) = self.topic.offset_of(self.end, &position)?;
        self.producer.commit_transaction(&offsets, &group, TIMEOUT)?;
        self.begun = None;
        self.sink.set_position(position);
        self.sink.clear_problem();
        Ok(())
    }

    fn begin(&mut self) -> Sending {
        if self.begun.is_none() {
            self.producer.begin_transaction()?;
            self.begun = Some(Instant::now());
        }
        Ok(())
    }

    fn await_deliveries(&mut self) -> Sending {
        let began = Instant::now();
        loop {
            let pending = self.producer.pending();
            // After a failure, librdkafka holds the later messages until the transaction aborts.
            if self.producer.has_failures() {
                return Err(self.failure());
            } else if pending == 0 {
                self.queued_bytes = 0;
                self.end = self.end.max(self.producer.delivered_end());
                return Ok(());
            } else if began.elapsed() > SLOW {
                return Err(self.producer.explain(RDKafkaErrorCode::OperationTimedOut).into());
            } else if began.elapsed() > CHECK {
                self.check()?;
            }
            self.producer.wait();
        }
    }

    fn failure(&self) -> Halt {
        // The report with the cause may come after the failures that it has caused.
        let began = Instant::now();
        while self.producer.wait() > 0 && began.elapsed() < LAST_REPORTS {}
        // The tag of a message is its size.
        let failures = self.producer.take_failures().into_iter();
        match failures.max_by_key(|&(bytes, code)| (is_about_content(code), bytes)) {
            Some((largest_bytes, code)) if is_about_content(code) => {
                StopReason::Refused { largest_bytes, cause: code.to_string() }.into()
            }
            other => self.producer.explain(other.map_or(RDKafkaErrorCode::Fail, |it| it.1)).into(),
        }
    }
}

impl Outlet for Transactions<'_> {
    fn send(&mut self, message: &[u8]) -> Sending {
        self.begin()?;
        let header = Header { key: "Content-Type", value: Some(CONTENT_TYPE) };
        self.producer.send(message.len(), None, Some(message), OwnedHeaders::new().insert(header));
        self.queued_bytes += message.len() + OVERHEAD_BYTES;
        if self.queued_bytes >= self.sink.most_queued_bytes {
            self.await_deliveries()?;
            self.sink.clear_problem();
            self.check()?;
        }
        Ok(())
    }
}

impl Drop for Transactions<'_> {
    /// An open transaction would hold up the topic's readers until the next session ends it.
    fn drop(&mut self) {
        if self.begun.is_some() {
            self.producer.abort_transaction(CHECK);
        }
    }
}

pub(super) fn check_topic(id: Option<[u8; 16]>, record: &Record) -> Sending {
    let is_recreated = id.zip(record.topic_id).is_some_and(|(now, known)| now != known);
    if is_recreated { Err(StopReason::Recreated.into()) } else { Ok(()) }
}
