//! Fetches messages from partitions that the caller names.

use std::ffi::{CStr, CString};
use std::marker::PhantomData;
use std::ptr;
use std::time::Duration;

use rdkafka::bindings as sys;
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::RDKafkaErrorCode;

use super::{NO_ERROR, Owned, bytes, c_string, known, millis, new_list, refused, text};
use crate::kafka::client::ErrorListener;
use crate::kafka::error::Result;

/// A consumer that is told which partitions to read and belongs to no group.
pub(in crate::kafka) struct Fetcher {
    started: Vec<(usize, i32)>,
    /// Whether events say where the last transaction marker lay, which costs time for each.
    pub finds_markers: bool,
    // Fields drop in this order, so the handles go before their client.
    topics: Vec<(CString, Owned<sys::rd_kafka_topic_t>)>,
    queue: Owned<sys::rd_kafka_queue_t>,
    consumer: BaseConsumer<ErrorListener>,
}

/// What a [`Fetcher`] delivers. A topic is an index into the list that it was made with.
pub(in crate::kafka) enum Event<'a> {
    Message(Message<'a>),
    Notice { topic: usize, partition: i32, kind: NoticeKind },
    Other,
}

/// The end of a partition, or an error in it.
#[derive(Debug, PartialEq, Eq)]
pub(in crate::kafka) enum NoticeKind {
    /// All before `offset` has been delivered, and nothing committed follows.
    End {
        offset: i64,
        follows_marker: bool,
    },
    /// The partition does not hold the offset that was asked for.
    OutOfRange,
    /// The leader's log lacks offsets that were fetched: those from `end` on, if that is known.
    Truncated {
        end: Option<i64>,
    },
    Error(String),
}

pub(in crate::kafka) struct Message<'a> {
    pub topic: usize,
    pub partition: i32,
    pub offset: i64,
    /// The epoch of the leader that wrote it.
    pub leader_epoch: Option<i32>,
    /// Whether the previous offset was seen, as a message or a transaction marker. See
    /// `finds_markers`.
    pub follows_marker: bool,
    /// Milliseconds since 1970, or -1.
    pub timestamp: i64,
    pub key: Option<&'a [u8]>,
    pub value: Option<&'a [u8]>,
    pub headers: Headers<'a>,
}

#[derive(Clone)]
pub(in crate::kafka) struct Headers<'a> {
    list: *const sys::rd_kafka_headers_t,
    index: usize,
    message: PhantomData<&'a ()>,
}

impl<'a> Iterator for Headers<'a> {
    type Item = (&'a [u8], Option<&'a [u8]>);

    fn next(&mut self) -> Option<Self::Item> {
        let (mut name, mut value, mut len) = (ptr::null(), ptr::null(), 0);
        // SAFETY: the list, its names and its values belong to a message that lives for `'a`.
        unsafe {
            if self.list.is_null()
                || sys::rd_kafka_header_get_all(
                    self.list, self.index, &mut name, &mut value, &mut len,
                ) != NO_ERROR
            {
                return None;
            }
            self.index += 1;
            Some((text(name), bytes(value, len)))
        }
    }
}

impl Fetcher {
    /// `consumer` must have no `group.id`.
    pub fn new(consumer: BaseConsumer<ErrorListener>, topics: &[String]) -> Result<Self> {
        let client = consumer.client().native_ptr();
        // SAFETY: the client is alive, and both calls return a reference that is ours.
        unsafe {
            let queue =
                Owned::new(sys::rd_kafka_queue_get_main(client), sys::rd_kafka_queue_destroy);
            let open = |name: &String| {
                let name = c_string(name)?;
                let handle = sys::rd_kafka_topic_new(client, name.as_ptr(), ptr::null_mut());
                let handle = Owned::new(handle, sys::rd_kafka_topic_destroy);
                Ok((name, handle.ok_or_else(|| refused("topic"))?))
            };
            Ok(Self {
                started: Vec::new(),
                finds_markers: false,
                topics: topics.iter().map(open).collect::<Result<_>>()?,
                queue: queue.ok_or_else(|| refused("queue"))?,
                consumer,
            })
        }
    }

    /// Reads a partition from `offset`, dropping whatever of it is queued.
    ///
    /// With a `leader_epoch`, the leader is first asked whether that epoch still reaches `offset`
    /// (KIP-320). If it does not, the only event is [`NoticeKind::Truncated`].
    pub fn start(
        &mut self,
        topic: usize,
        partition: i32,
        offset: i64,
        leader_epoch: Option<i32>,
    ) -> Result<()> {
        self.stop(topic, partition);
        let handle = self.topics[topic].1.get();
        // SAFETY: the handle and the queue are alive, and the partition is not being read.
        if unsafe { sys::rd_kafka_consume_start_queue(handle, partition, offset, self.queue.get()) }
            != 0
        {
            return Err(refused(&format!("reader for partition {partition}")));
        }
        self.started.push((topic, partition));
        let Some(leader_epoch) = leader_epoch else {
            return Ok(());
        };
        // SAFETY: the list and the error are ours, and the entry belongs to the list.
        unsafe {
            let list = new_list().ok_or_else(|| refused("list"))?;
            let name = self.topics[topic].0.as_ptr();
            let entry = sys::rd_kafka_topic_partition_list_add(list.get(), name, partition);
            (*entry).offset = offset;
            sys::rd_kafka_topic_partition_set_leader_epoch(entry, leader_epoch);
            let error =
                sys::rd_kafka_seek_partitions(self.consumer.client().native_ptr(), list.get(), 0);
            match Owned::new(error, sys::rd_kafka_error_destroy) {
                Some(_) => Err(refused(&format!("seek in partition {partition}"))),
                None => Ok(()),
            }
        }
    }

    /// Stops a partition. None of its queued messages is delivered afterwards.
    pub fn stop(&mut self, topic: usize, partition: i32) {
        if let Some(index) = self.started.iter().position(|pair| *pair == (topic, partition)) {
            self.started.swap_remove(index);
            // SAFETY: the handle is alive and the partition was started.
            unsafe { sys::rd_kafka_consume_stop(self.topics[topic].1.get(), partition) };
        }
    }

    /// Limits the compressed bytes that each later fetch asks for.
    pub fn limit_fetches(&mut self, bytes: usize) {
        self.change(c"fetch.max.bytes", bytes);
    }

    /// Lets the broker hold each later fetch for `wait`, unless it has `enough` bytes sooner.
    pub fn time_fetches(&mut self, wait: Duration, enough: usize) {
        self.change(c"fetch.min.bytes", enough);
        self.change(c"fetch.wait.max.ms", millis(wait) as usize);
    }

    /// Only for the three settings above.
    fn change(&mut self, setting: &CStr, value: usize) {
        let Ok(value) = CString::new(value.to_string()) else {
            return;
        };
        // SAFETY: librdkafka has no call that changes a running client, and a new client for each
        // size would come too late to hold the memory ceiling. This stores one aligned `int`,
        // which broker threads read only to make a request, so the old and the new value are
        // both valid. The library is linked statically at the version in Cargo.lock, and the
        // tests of a compressed backlog and of slow reads fail if a value stops being read.
        unsafe {
            let live = sys::rd_kafka_conf(self.consumer.client().native_ptr()).cast_mut();
            sys::rd_kafka_conf_set(live, setting.as_ptr(), value.as_ptr(), ptr::null_mut(), 0);
        }
    }

    /// Shows the next event to `visit`, or returns `None` if none comes within `wait`.
    pub fn poll<T>(&mut self, wait: Duration, visit: impl FnOnce(Event<'_>) -> T) -> Option<T> {
        // SAFETY: the event is ours and outlives `visit`, which cannot keep what it borrows.
        unsafe {
            let event = sys::rd_kafka_queue_poll(self.queue.get(), millis(wait));
            let event = Owned::new(event, sys::rd_kafka_event_destroy)?;
            let seen = match sys::rd_kafka_event_type(event.get()) {
                sys::RD_KAFKA_EVENT_FETCH => self.message(&event),
                sys::RD_KAFKA_EVENT_ERROR => self.notice(&event),
                _ => None,
            };
            Some(visit(seen.unwrap_or(Event::Other)))
        }
    }

    /// The offset after the last message or marker that was passed in the event's partition.
    /// Taking a message out of its event moves that on, so this must be asked first.
    fn passed(&self, event: &Owned<sys::rd_kafka_event_t>) -> Option<i64> {
        if !self.finds_markers {
            return None;
        }
        // SAFETY: the partition is a copy that is ours, and so is the list, which owns its entry.
        unsafe {
            let own = sys::rd_kafka_event_topic_partition(event.get());
            let own = Owned::new(own, sys::rd_kafka_topic_partition_destroy)?;
            let (own, list) = (own.pointer.as_ref(), new_list()?);
            let entry =
                sys::rd_kafka_topic_partition_list_add(list.get(), own.topic, own.partition);
            sys::rd_kafka_position(self.consumer.client().native_ptr(), list.get());
            known((*entry).offset)
        }
    }

    fn message<'a>(&self, event: &'a Owned<sys::rd_kafka_event_t>) -> Option<Event<'a>> {
        let passed = self.passed(event);
        // SAFETY: the message and all that it points at belong to the event.
        unsafe {
            let message = sys::rd_kafka_event_message_next(event.get()).as_ref()?;
            let mut list = ptr::null_mut();
            if sys::rd_kafka_message_headers(message, &mut list) != NO_ERROR {
                list = ptr::null_mut();
            }
            Some(Event::Message(Message {
                topic: self.topics.iter().position(|(_, handle)| handle.get() == message.rkt)?,
                partition: message.partition,
                offset: message.offset,
                leader_epoch: known(sys::rd_kafka_message_leader_epoch(message)),
                follows_marker: passed == Some(message.offset),
                timestamp: sys::rd_kafka_message_timestamp(message, ptr::null_mut()),
                key: bytes(message.key, message.key_len),
                value: bytes(message.payload, message.len),
                headers: Headers { list, index: 0, message: PhantomData },
            }))
        }
    }

    fn notice(&self, event: &Owned<sys::rd_kafka_event_t>) -> Option<Event<'static>> {
        // SAFETY: the partition is a copy that is ours; the text belongs to the event.
        unsafe {
            let entry = sys::rd_kafka_event_topic_partition(event.get());
            let owned = Owned::new(entry, sys::rd_kafka_topic_partition_destroy)?;
            let entry = owned.pointer.as_ref();
            let description =
                String::from_utf8_lossy(text(sys::rd_kafka_event_error_string(event.get())));
            let offset = entry.offset;
            let kind = match entry.err.into() {
                RDKafkaErrorCode::PartitionEOF => {
                    NoticeKind::End { offset, follows_marker: self.passed(event) == Some(offset) }
                }
                RDKafkaErrorCode::AutoOffsetReset => read_reset(&description),
                _ => NoticeKind::Error(self.consumer.context().hide(&description)),
            };
            let topic = self.topics.iter().position(|it| it.0.as_bytes() == text(entry.topic))?;
            Some(Event::Notice { topic, partition: entry.partition, kind })
        }
    }
}

impl Drop for Fetcher {
    fn drop(&mut self) {
        while let Some(&(topic, partition)) = self.started.last() {
            self.stop(topic, partition);
        }
    }
}

/// This reads an error's text, because librdkafka offers these facts in no other
/// form. It reports both a truncation and an offset out of range as `AutoOffsetReset`, and gives
/// the underlying error, the leader's end offset and its epoch only in the text.
fn read_reset(description: &str) -> NoticeKind {
    if !description.contains("log truncation detected") {
        return NoticeKind::OutOfRange;
    }
    let number_after = |words: &str| {
        let (_, rest) = description.split_once(words)?;
        rest.split([' ', ')']).next()?.parse::<i64>().ok().and_then(known)
    };
    // A leader that never had our epoch gives the end of an older one. The logs may diverge
    // earlier.
    let is_exact = number_after("(leader epoch ") == number_after("(offset leader epoch ");
    NoticeKind::Truncated { end: number_after("broker end offset is ").filter(|_| is_exact) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_truncation_has_an_end_only_if_the_leader_knows_the_epoch() {
        let report = |epoch| {
            read_reset(&format!(
                "Partition log truncation detected at offset 9 (leader epoch 3): broker end offset \
                 is 4 (offset leader epoch {epoch}). Reset to INVALID."
            ))
        };
        assert_eq!(report(3), NoticeKind::Truncated { end: Some(4) });
        assert_eq!(report(2), NoticeKind::Truncated { end: None });
        assert_eq!(read_reset("Broker: Offset out of range"), NoticeKind::OutOfRange);
    }
}
