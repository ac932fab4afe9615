//! Turns a lot of messages into writes, each message whole or not at all.

use std::ops::Range;

use quadmill_storage::{Fingerprint, Partition, Position};

use super::cluster::name;
use super::config::OnError;
use super::message_batch::MessageBatch;
use super::pipeline::Halt;
use super::records::Stop;
use super::source::Source;
use crate::message::reject_record::{MessageOrigin, Origin};
use crate::message::{Address, Message, Messages, Prepared, is_partial};

/// How far a lot takes one track.
pub(super) struct Step {
    pub track: usize,
    pub next: i64,
    pub last: Option<Fingerprint>,
}

pub(super) struct Parsed {
    pub prepared: Prepared,
    pub steps: Vec<Step>,
    pub messages: u64,
    /// Of the stored messages that have one.
    pub timestamps: Vec<i64>,
    /// The place and the fault of the first rejected message.
    pub first_reject: Option<String>,
    /// The bad message before which the lot was cut.
    pub halt: Option<Halt>,
}

pub(super) struct Parser<'a> {
    source: &'a Source,
    tracks: &'a [(Partition, Position)],
    messages: Messages,
    /// For each track, the index of its last message in the lot at hand.
    latest: Vec<Option<usize>>,
}

impl<'a> Parser<'a> {
    pub fn new(source: &'a Source, tracks: &'a [(Partition, Position)]) -> Self {
        Self {
            source,
            tracks,
            messages: Messages::new(&source.store, &source.config.name, source.settings()),
            latest: vec![None; tracks.len()],
        }
    }

    /// Takes messages from the start of `rest`. That is all of them, unless they grow a good deal,
    /// as compressed values and terse syntaxes can.
    pub fn parse(&mut self, lot: &MessageBatch, rest: &mut Range<usize>) -> Parsed {
        let mut timestamps = Vec::with_capacity(rest.len());
        let (mut count, mut first_reject, mut halt) = (0, None, None);
        for index in rest.by_ref() {
            let record = lot.record(index);
            let (partition, position) = &self.tracks[record.track];
            let offset = record.offset;
            let header_names = || lot.headers(index).map(|(name, _)| name);
            // A reject would show its bytes to every reader, so this always stops the partition.
            if self.source.config.labels.refuses(header_names()) {
                halt = Some(Halt { partition: partition.clone(), stop: Stop::Labelled { offset } });
                break;
            }
            let message = Message {
                value: record.value,
                key: record.key,
                content_type: lot.content_type(index),
                is_partial: is_partial(header_names()),
                address: Some(Address {
                    topic: &partition.topic,
                    partition: partition.number,
                    offset,
                }),
            };
            let timestamp = (record.timestamp >= 0).then_some(record.timestamp);
            match self.messages.push(&message) {
                Ok(_) => timestamps.extend(timestamp),
                Err(fault) if self.source.config.on_error == OnError::Stop => {
                    let stop = Stop::BadMessage { offset, fault: fault.to_string() };
                    halt = Some(Halt { partition: partition.clone(), stop });
                    break;
                }
                Err(fault) => {
                    first_reject.get_or_insert_with(|| {
                        format!("{} offset {offset}: {fault}", name(partition))
                    });
                    let origin = MessageOrigin {
                        topic: partition.topic.clone(),
                        partition: partition.number,
                        offset,
                        epoch: position.epoch,
                        timestamp,
                        key: record.key.map(<[u8]>::to_vec),
                        headers: (lot.headers(index))
                            .map(|(name, value)| (name.to_vec(), value.map(<[u8]>::to_vec)))
                            .collect(),
                        null_value: record.value.is_none(),
                    };
                    self.messages.reject(&message, fault, Origin::Message(origin));
                }
            }
            self.latest[record.track] = Some(index);
            count += 1;
            if self.messages.bytes() > self.source.budget.lot {
                break;
            }
        }
        let is_whole = halt.is_none() && rest.start == rest.end;
        Parsed {
            prepared: self.messages.take(),
            steps: self.steps(lot, if is_whole { &lot.ends } else { &[] }),
            messages: count,
            timestamps,
            first_reject,
            halt,
        }
    }

    fn steps(&mut self, lot: &MessageBatch, ends: &[(usize, i64)]) -> Vec<Step> {
        let step = |index| {
            let record = lot.record(index);
            Step { track: record.track, next: record.offset + 1, last: Some(record.fingerprint()) }
        };
        let mut steps: Vec<_> = self.latest.iter_mut().filter_map(Option::take).map(step).collect();
        for &(track, next) in ends {
            match steps.iter_mut().find(|step| step.track == track) {
                Some(step) => step.next = step.next.max(next),
                None => steps.push(Step { track, next, last: None }),
            }
        }
        steps
    }
}
