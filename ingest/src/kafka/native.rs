//! The few calls that go to librdkafka past the rdkafka crate, and all of this crate's `unsafe`.
//!
//! The crate's consumer allocates for every message, panics on a header name that is not UTF-8,
//! does not say which topic an error or an end belongs to, and cannot read a topic's id. No
//! pointer leaves this module, and none outlives its client.

#![allow(unsafe_code)]

use std::ffi::{CStr, CString, c_char, c_void};
use std::marker::PhantomData;
use std::ptr::{self, NonNull};
use std::time::Duration;

use rdkafka::bindings as sys;
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::RDKafkaErrorCode;

use super::client::Listener;
use super::error::{Error, Result};

const NO_ERROR: sys::rd_kafka_resp_err_t = sys::rd_kafka_resp_err_t::RD_KAFKA_RESP_ERR_NO_ERROR;

/// An object of librdkafka's that is ours to destroy.
struct Owned<T> {
    pointer: NonNull<T>,
    destroy: unsafe extern "C" fn(*mut T),
}

impl<T> Owned<T> {
    /// # Safety
    /// `pointer` is null, or is owned by the caller and freed by `destroy`.
    unsafe fn new(pointer: *mut T, destroy: unsafe extern "C" fn(*mut T)) -> Option<Self> {
        NonNull::new(pointer).map(|pointer| Self { pointer, destroy })
    }

    fn get(&self) -> *mut T {
        self.pointer.as_ptr()
    }
}

impl<T> Drop for Owned<T> {
    fn drop(&mut self) {
        // SAFETY: promised by the caller of `new`.
        unsafe { (self.destroy)(self.get()) }
    }
}

fn c_string(name: &str) -> Result<CString> {
    CString::new(name).map_err(|_| Error::Client(format!("{name:?} holds a NUL character")))
}

fn refused(what: &str) -> Error {
    Error::Client(format!("librdkafka gave no {what}"))
}

fn millis(duration: Duration) -> i32 {
    duration.as_millis().try_into().unwrap_or(i32::MAX)
}

/// # Safety
/// `start` is null or points at `len` bytes that stay unchanged for `'a`.
unsafe fn bytes<'a>(start: *const c_void, len: usize) -> Option<&'a [u8]> {
    // SAFETY: promised by the caller.
    (!start.is_null()).then(|| unsafe { std::slice::from_raw_parts(start.cast(), len) })
}

/// # Safety
/// `start` is null or points at a C string that stays unchanged for `'a`.
unsafe fn text<'a>(start: *const c_char) -> &'a [u8] {
    if start.is_null() {
        return &[];
    }
    // SAFETY: promised by the caller.
    unsafe { CStr::from_ptr(start) }.to_bytes()
}

/// A consumer that is told which partitions to read and belongs to no group.
pub(super) struct Fetcher {
    started: Vec<(usize, i32)>,
    // Fields drop in this order, so the handles go before their client.
    topics: Vec<(CString, Owned<sys::rd_kafka_topic_t>)>,
    queue: Owned<sys::rd_kafka_queue_t>,
    consumer: BaseConsumer<Listener>,
}

/// What a [`Fetcher`] delivers. A topic is an index into the list that it was made with.
pub(super) enum Event<'a> {
    Message(Message<'a>),
    /// The end of a partition, or an error in it.
    Notice {
        topic: usize,
        partition: i32,
        offset: i64,
        code: RDKafkaErrorCode,
        text: String,
    },
    Other,
}

pub(super) struct Message<'a> {
    pub topic: usize,
    pub partition: i32,
    pub offset: i64,
    /// Milliseconds since 1970, or -1.
    pub timestamp: i64,
    pub key: Option<&'a [u8]>,
    pub value: Option<&'a [u8]>,
    pub headers: Headers<'a>,
}

#[derive(Clone)]
pub(super) struct Headers<'a> {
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
    pub fn new(consumer: BaseConsumer<Listener>, topics: &[String]) -> Result<Self> {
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
                topics: topics.iter().map(open).collect::<Result<_>>()?,
                queue: queue.ok_or_else(|| refused("queue"))?,
                consumer,
            })
        }
    }

    /// Reads a partition from `offset`, dropping whatever of it is queued.
    pub fn start(&mut self, topic: usize, partition: i32, offset: i64) -> Result<()> {
        self.stop(topic, partition);
        let handle = self.topics[topic].1.get();
        // SAFETY: the handle and the queue are alive, and the partition is not being read.
        if unsafe { sys::rd_kafka_consume_start_queue(handle, partition, offset, self.queue.get()) }
            != 0
        {
            return Err(refused(&format!("reader for partition {partition}")));
        }
        self.started.push((topic, partition));
        Ok(())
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
        let Ok(value) = CString::new(bytes.to_string()) else {
            return;
        };
        // SAFETY: librdkafka has no call that changes a running client, and a new client for each
        // size would come too late to hold the memory ceiling. This stores one aligned `int`,
        // which broker threads copy into a request and use for nothing else, so the old and the
        // new value are both valid. The library is linked statically at the version in
        // Cargo.lock, and the test of a compressed backlog fails if the value stops being read.
        unsafe {
            let live = sys::rd_kafka_conf(self.consumer.client().native_ptr()).cast_mut();
            sys::rd_kafka_conf_set(
                live,
                c"fetch.max.bytes".as_ptr(),
                value.as_ptr(),
                ptr::null_mut(),
                0,
            );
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

    fn message<'a>(&self, event: &'a Owned<sys::rd_kafka_event_t>) -> Option<Event<'a>> {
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
            let place = sys::rd_kafka_event_topic_partition(event.get());
            let owned = Owned::new(place, sys::rd_kafka_topic_partition_destroy)?;
            let place = owned.pointer.as_ref();
            let said = String::from_utf8_lossy(text(sys::rd_kafka_event_error_string(event.get())));
            Some(Event::Notice {
                topic: self
                    .topics
                    .iter()
                    .position(|(name, _)| name.as_bytes() == text(place.topic))?,
                partition: place.partition,
                offset: place.offset,
                code: place.err.into(),
                text: self.consumer.context().hide(&said),
            })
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

/// A topic as the cluster describes it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Topic {
    /// Kafka has given topics ids since 2.8.
    pub id: Option<[u8; 16]>,
    pub partitions: i32,
}

pub(super) type Described = Result<Topic, RDKafkaErrorCode>;

/// Has `broker` describe each of `names`, which must differ, in their order.
pub(super) fn describe_topics(
    consumer: &BaseConsumer<Listener>,
    broker: i32,
    names: &[String],
    timeout: Duration,
) -> Result<Vec<Described>, RDKafkaErrorCode> {
    const FAILED: RDKafkaErrorCode = RDKafkaErrorCode::Fail;
    let client = consumer.client().native_ptr();
    let c_names = names.iter().map(|name| CString::new(name.as_str()));
    let c_names: Vec<_> = c_names.collect::<Result<_, _>>().map_err(|_| FAILED)?;
    let mut pointers: Vec<_> = c_names.iter().map(|name| name.as_ptr()).collect();
    // SAFETY: every object made here is ours, and the descriptions belong to the event, which
    // outlives their use.
    unsafe {
        let topics =
            sys::rd_kafka_TopicCollection_of_topic_names(pointers.as_mut_ptr(), names.len());
        let topics = Owned::new(topics, sys::rd_kafka_TopicCollection_destroy).ok_or(FAILED)?;
        let options =
            sys::rd_kafka_AdminOptions_new(client, sys::rd_kafka_admin_op_t::RD_KAFKA_ADMIN_OP_ANY);
        let options = Owned::new(options, sys::rd_kafka_AdminOptions_destroy).ok_or(FAILED)?;
        let queue = Owned::new(sys::rd_kafka_queue_new(client), sys::rd_kafka_queue_destroy)
            .ok_or(FAILED)?;
        sys::rd_kafka_AdminOptions_set_request_timeout(
            options.get(),
            millis(timeout),
            ptr::null_mut(),
            0,
        );
        sys::rd_kafka_AdminOptions_set_broker(options.get(), broker, ptr::null_mut(), 0);
        sys::rd_kafka_DescribeTopics(client, topics.get(), options.get(), queue.get());
        let event = sys::rd_kafka_queue_poll(queue.get(), millis(timeout * 2));
        let event = Owned::new(event, sys::rd_kafka_event_destroy)
            .ok_or(RDKafkaErrorCode::OperationTimedOut)?;
        let result = sys::rd_kafka_event_DescribeTopics_result(event.get());
        match sys::rd_kafka_event_error(event.get()) {
            NO_ERROR if !result.is_null() => {}
            NO_ERROR => return Err(FAILED),
            code => return Err(code.into()),
        }
        let mut count = 0;
        let list = sys::rd_kafka_DescribeTopics_result_topics(result, &mut count);
        let find = |name: &String| {
            let description = (0..count)
                .map(|index| *list.add(index))
                .find(|each| text(sys::rd_kafka_TopicDescription_name(*each)) == name.as_bytes());
            read_description(description.ok_or(RDKafkaErrorCode::UnknownTopicOrPartition)?)
        };
        Ok(names.iter().map(find).collect())
    }
}

/// # Safety
/// `description` is alive.
unsafe fn read_description(description: *const sys::rd_kafka_TopicDescription_t) -> Described {
    // SAFETY: the error and the id belong to the description.
    unsafe {
        match sys::rd_kafka_error_code(sys::rd_kafka_TopicDescription_error(description)) {
            NO_ERROR => {}
            code => return Err(code.into()),
        }
        let mut partitions = 0;
        sys::rd_kafka_TopicDescription_partitions(description, &mut partitions);
        let id = sys::rd_kafka_TopicDescription_topic_id(description);
        let high = sys::rd_kafka_Uuid_most_significant_bits(id).cast_unsigned();
        let low = sys::rd_kafka_Uuid_least_significant_bits(id).cast_unsigned();
        let id = u128::from(high) << 64 | u128::from(low);
        Ok(Topic { id: (id != 0).then(|| id.to_be_bytes()), partitions: partitions as i32 })
    }
}
