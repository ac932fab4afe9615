//! Parses a message batch into a write. Each message is stored whole, or else becomes a reject.

use std::ops::Range;

use quadmill_storage::{Fingerprint, MessagePlace, Partition, Position, Sender, UndoneOffsets};

use super::cluster::name;
use super::config::OnError;
use super::message_batch::MessageBatch;
use super::pipeline::StoppedPartition;
use super::records::StopReason;
use super::source::Source;
use crate::message::reject_record::{MessageOrigin, Origin};
use crate::message::{Address, Message, Messages, Prepared, is_partial};

/// The new position of one partition after a parsed batch.
pub(super) struct Advance {
    pub partition_index: usize,
    pub next: i64,
    pub last: Option<Fingerprint>,
}

pub(super) struct Parsed {
    pub prepared: Prepared,
    pub advances: Vec<Advance>,
    pub messages: u64,
    /// The timestamps of the stored messages, for the freshness metric.
    pub timestamps: Vec<i64>,
    /// The offset and the fault of the first rejected message.
    pub first_reject: Option<String>,
    /// Set if parsing ended at a message that stops its partition.
    pub stopped: Option<StoppedPartition>,
}

pub(super) struct Parser<'a> {
    source: &'a Source,
    partitions: &'a [(Partition, Position)],
    undone: &'a UndoneOffsets,
    /// The sender of each partition's messages.
    senders: Vec<quadmill_storage::Origin>,
    messages: Messages,
    /// For each partition, the index of its last message in the current batch.
    latest: Vec<Option<usize>>,
}

impl<'a> Parser<'a> {
    pub fn new(
        source: &'a Source,
        partitions: &'a [(Partition, Position)],
        undone: &'a UndoneOffsets,
    ) -> Self {
        let sender = |(partition, position): &(Partition, Position)| {
            source.store.origin(Sender {
                topic: Some(partition.topic.clone()),
                topic_id: position.topic_id_in_hex(),
                ..Sender::of_source(&source.config.name)
            })
        };
        Self {
            source,
            partitions,
            undone,
            senders: partitions.iter().map(sender).collect(),
            messages: Messages::new(&source.store, &source.config.name, source.settings()),
            latest: vec![None; partitions.len()],
        }
    }

    /// Parses the messages in `rest`, and removes them from it. It returns early if the parsed rows
    /// exceed the batch size, as they can for compressed values and terse syntaxes.
    pub fn parse(&mut self, batch: &MessageBatch, rest: &mut Range<usize>) -> Parsed {
        let mut timestamps = Vec::with_capacity(rest.len());
        let (mut count, mut first_reject, mut stopped) = (0, None, None);
        for index in rest.by_ref() {
            let record = batch.record(index);
            let (partition, position) = &self.partitions[record.partition_index];
            let offset = record.offset;
            if self.undone.contains(partition, offset) {
                self.latest[record.partition_index] = Some(index);
                continue;
            }
            let header_names = || batch.headers(index).map(|(name, _)| name);
            // A reject would show its bytes to every reader, so this always stops the partition.
            if self.source.config.labels.refuses(header_names()) {
                let stop = StopReason::Labelled { offset };
                stopped = Some(StoppedPartition { partition: partition.clone(), stop });
                break;
            }
            let message = Message {
                value: record.value,
                key: record.key,
                content_type: batch.content_type(index),
                is_partial: is_partial(header_names()),
                address: Some(Address {
                    topic: &partition.topic,
                    partition: partition.number,
                    offset,
                }),
            };
            let timestamp = (record.timestamp >= 0).then_some(record.timestamp);
            let origin = || MessageOrigin {
                topic: partition.topic.clone(),
                partition: partition.number,
                offset,
                epoch: position.epoch,
                timestamp,
                key: record.key.map(<[u8]>::to_vec),
                headers: (batch.headers(index))
                    .map(|(name, value)| (name.to_vec(), value.map(<[u8]>::to_vec)))
                    .collect(),
                null_value: record.value.is_none(),
            };
            match self.messages.push(&message) {
                Ok(_) => {
                    self.messages.keep_original(&message, origin);
                    let (partition, epoch) = (partition.number, position.epoch);
                    let place = MessagePlace { partition, epoch, offset, timestamp };
                    self.messages.attribute(self.senders[record.partition_index].of_message(place));
                    timestamps.extend(timestamp);
                }
                Err(fault) if self.source.config.on_error == OnError::Stop => {
                    let stop = StopReason::BadMessage { offset, fault: fault.to_string() };
                    stopped = Some(StoppedPartition { partition: partition.clone(), stop });
                    break;
                }
                Err(fault) => {
                    first_reject.get_or_insert_with(|| {
                        format!("{} offset {offset}: {fault}", name(partition))
                    });
                    self.messages.reject(&message, fault, Origin::Message(origin()));
                }
            }
            self.latest[record.partition_index] = Some(index);
            count += 1;
            if self.messages.bytes() > self.source.budget.batch_bytes {
                break;
            }
        }
        let is_last_part = stopped.is_none() && rest.start == rest.end;
        Parsed {
            prepared: self.messages.take(),
            advances: self.advances(batch, if is_last_part { &batch.ends } else { &[] }),
            messages: count,
            timestamps,
            first_reject,
            stopped,
        }
    }

    fn advances(&mut self, batch: &MessageBatch, ends: &[(usize, i64)]) -> Vec<Advance> {
        let advance = |index| {
            let record = batch.record(index);
            let (next, last) = (record.offset + 1, Some(record.fingerprint()));
            Advance { partition_index: record.partition_index, next, last }
        };
        let mut advances: Vec<_> =
            self.latest.iter_mut().filter_map(Option::take).map(advance).collect();
        for &(partition_index, next) in ends {
            match advances.iter_mut().find(|advance| advance.partition_index == partition_index) {
                Some(advance) => advance.next = advance.next.max(next),
                None => advances.push(Advance { partition_index, next, last: None }),
            }
        }
        advances
    }
}
