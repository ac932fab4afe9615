//! Admin requests for the ids, leaders, offsets and settings of topics.

use std::collections::BTreeMap;
use std::ffi::CString;
use std::ptr;
use std::time::Duration;

use quadmill_storage::Partition;
use rdkafka::bindings::{self as sys, rd_kafka_topic_partition_list_add as add_to_list};
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::RDKafkaErrorCode;

use super::{NO_ERROR, Owned, known, millis, new_list, text};
use crate::kafka::client::ErrorListener;

type Answer<T> = Result<T, RDKafkaErrorCode>;
type Options = *mut sys::rd_kafka_AdminOptions_t;

pub(in crate::kafka) const TIMEOUT: Duration = Duration::from_secs(5);
const FAILED: RDKafkaErrorCode = RDKafkaErrorCode::Fail;

/// A topic as the cluster describes it.
#[derive(Clone, Debug)]
pub(in crate::kafka) struct Topic {
    /// Kafka has given topics ids since 2.8.
    pub id: Option<[u8; 16]>,
    pub partitions: i32,
    pub leaderless: Vec<i32>,
}

pub(in crate::kafka) type Described = Answer<Topic>;

/// An offset to look up.
#[derive(Clone, Copy)]
pub(in crate::kafka) enum OffsetSpec {
    First,
    /// The last stable offset, before which every transaction has ended.
    CommittedEnd,
    HighWatermark,
}

/// What a partition's leader answered.
#[derive(Clone, Copy)]
pub(in crate::kafka) struct ListedOffset {
    /// `None` if the leader did not answer.
    pub offset: Option<i64>,
    pub leader_epoch: Option<i32>,
}

pub(in crate::kafka) struct Admin<'a>(pub &'a BaseConsumer<ErrorListener>);

impl Admin<'_> {
    /// Has `send` make one request, to `broker` if there is one, and waits for its result.
    fn ask(
        &self,
        broker: Option<i32>,
        send: impl FnOnce(*mut sys::rd_kafka_t, Options, *mut sys::rd_kafka_queue_t),
    ) -> Answer<Owned<sys::rd_kafka_event_t>> {
        let client = self.0.client().native_ptr();
        // SAFETY: the client is alive, and every object made here is ours.
        unsafe {
            let any = sys::rd_kafka_admin_op_t::RD_KAFKA_ADMIN_OP_ANY;
            let options = sys::rd_kafka_AdminOptions_new(client, any);
            let options = Owned::new(options, sys::rd_kafka_AdminOptions_destroy).ok_or(FAILED)?;
            let queue = Owned::new(sys::rd_kafka_queue_new(client), sys::rd_kafka_queue_destroy)
                .ok_or(FAILED)?;
            let (options, no_text) = (options.get(), ptr::null_mut());
            sys::rd_kafka_AdminOptions_set_request_timeout(options, millis(TIMEOUT), no_text, 0);
            if let Some(broker) = broker {
                sys::rd_kafka_AdminOptions_set_broker(options, broker, no_text, 0);
            }
            send(client, options, queue.get());
            let event = sys::rd_kafka_queue_poll(queue.get(), millis(TIMEOUT * 2));
            let event = Owned::new(event, sys::rd_kafka_event_destroy)
                .ok_or(RDKafkaErrorCode::OperationTimedOut)?;
            check(sys::rd_kafka_event_error(event.get())).map(|()| event)
        }
    }

    /// Has `broker` describe each of `names`, which must differ, in their order.
    pub fn describe_topics(&self, broker: i32, names: &[String]) -> Answer<Vec<Described>> {
        let c_names: Vec<_> = names.iter().map(|name| c_name(name)).collect::<Answer<_>>()?;
        let mut pointers: Vec<_> = c_names.iter().map(|name| name.as_ptr()).collect();
        // SAFETY: the collection is ours, and the descriptions belong to the event, which outlives
        // their use.
        unsafe {
            let topics =
                sys::rd_kafka_TopicCollection_of_topic_names(pointers.as_mut_ptr(), names.len());
            let topics = Owned::new(topics, sys::rd_kafka_TopicCollection_destroy).ok_or(FAILED)?;
            let event = self.ask(Some(broker), |client, options, queue| {
                sys::rd_kafka_DescribeTopics(client, topics.get(), options, queue);
            })?;
            let result =
                sys::rd_kafka_event_DescribeTopics_result(event.get()).as_ref().ok_or(FAILED)?;
            let all = items(|count| sys::rd_kafka_DescribeTopics_result_topics(result, count));
            let find = |name: &String| {
                let description = (all.iter()).find(|each| {
                    text(sys::rd_kafka_TopicDescription_name(**each)) == name.as_bytes()
                });
                read_description(*description.ok_or(RDKafkaErrorCode::UnknownTopicOrPartition)?)
            };
            Ok(names.iter().map(find).collect())
        }
    }

    /// Asks the leader of each of `partitions`, which must differ, and answers in their order.
    /// One that has no leader fails them all.
    pub fn list_offsets(
        &self,
        partitions: &[Partition],
        wanted: OffsetSpec,
    ) -> Answer<Vec<Answer<ListedOffset>>> {
        use sys::rd_kafka_IsolationLevel_t::{
            RD_KAFKA_ISOLATION_LEVEL_READ_COMMITTED as COMMITTED,
            RD_KAFKA_ISOLATION_LEVEL_READ_UNCOMMITTED as UNCOMMITTED,
        };
        let (offset, isolation) = match wanted {
            OffsetSpec::First => (sys::RD_KAFKA_OFFSET_BEGINNING.into(), COMMITTED),
            OffsetSpec::CommittedEnd => (sys::RD_KAFKA_OFFSET_END.into(), COMMITTED),
            OffsetSpec::HighWatermark => (sys::RD_KAFKA_OFFSET_END.into(), UNCOMMITTED),
        };
        let list = new_list().ok_or(FAILED)?;
        // SAFETY: the list copies each name and owns its entries. The answers belong to the event.
        unsafe {
            for partition in partitions {
                let topic = c_name(&partition.topic)?;
                (*add_to_list(list.get(), topic.as_ptr(), partition.number)).offset = offset;
            }
            let event = self.ask(None, |client, options, queue| {
                let refusal = sys::rd_kafka_AdminOptions_set_isolation_level(options, isolation);
                drop(Owned::new(refusal, sys::rd_kafka_error_destroy));
                sys::rd_kafka_ListOffsets(client, list.get(), options, queue);
            })?;
            let result =
                sys::rd_kafka_event_ListOffsets_result(event.get()).as_ref().ok_or(FAILED)?;
            let read = |info| {
                let entry = sys::rd_kafka_ListOffsetsResultInfo_topic_partition(info);
                let leader_epoch = known(sys::rd_kafka_topic_partition_get_leader_epoch(entry));
                check((*entry).err)
                    .map(|()| ListedOffset { offset: known((*entry).offset), leader_epoch })
            };
            let all = items(|count| sys::rd_kafka_ListOffsets_result_infos(result, count));
            (all.len() == partitions.len())
                .then(|| all.into_iter().map(read).collect())
                .ok_or(FAILED)
        }
    }

    /// The settings of a topic, with its defaults, as `broker` knows them.
    pub fn describe_settings(&self, broker: i32, topic: &str) -> Answer<BTreeMap<String, String>> {
        let topic = c_name(topic)?;
        // SAFETY: the resource is ours, and the entries belong to the event.
        unsafe {
            let kind = sys::rd_kafka_ResourceType_t::RD_KAFKA_RESOURCE_TOPIC;
            let resource = sys::rd_kafka_ConfigResource_new(kind, topic.as_ptr());
            let resource =
                Owned::new(resource, sys::rd_kafka_ConfigResource_destroy).ok_or(FAILED)?;
            let event = self.ask(Some(broker), |client, options, queue| {
                sys::rd_kafka_DescribeConfigs(client, &mut resource.get(), 1, options, queue);
            })?;
            let result =
                sys::rd_kafka_event_DescribeConfigs_result(event.get()).as_ref().ok_or(FAILED)?;
            let all = items(|count| sys::rd_kafka_DescribeConfigs_result_resources(result, count));
            let described = *all.first().ok_or(FAILED)?;
            check(sys::rd_kafka_ConfigResource_error(described))?;
            let owned = |start| String::from_utf8_lossy(text(start)).into_owned();
            let read = |entry| {
                (
                    owned(sys::rd_kafka_ConfigEntry_name(entry)),
                    owned(sys::rd_kafka_ConfigEntry_value(entry)),
                )
            };
            let entries = items(|count| sys::rd_kafka_ConfigResource_configs(described, count));
            Ok(entries.into_iter().map(read).collect())
        }
    }
}

fn c_name(name: &str) -> Answer<CString> {
    CString::new(name).map_err(|_| FAILED)
}

fn check(code: sys::rd_kafka_resp_err_t) -> Answer<()> {
    if code == NO_ERROR { Ok(()) } else { Err(code.into()) }
}

/// # Safety
/// `array` returns an array of as many pointers as it has counted.
unsafe fn items<T>(array: impl FnOnce(*mut usize) -> *mut *const T) -> Vec<*const T> {
    let mut count = 0;
    let start = array(&mut count);
    // SAFETY: promised by the caller.
    (0..count).map(|index| unsafe { *start.add(index) }).collect()
}

/// # Safety
/// `description` is alive.
unsafe fn read_description(description: *const sys::rd_kafka_TopicDescription_t) -> Described {
    // SAFETY: the error, the partitions and the id belong to the description.
    unsafe {
        check(sys::rd_kafka_error_code(sys::rd_kafka_TopicDescription_error(description)))?;
        let partitions =
            items(|count| sys::rd_kafka_TopicDescription_partitions(description, count));
        let leaderless = (partitions.iter())
            .filter(|each| sys::rd_kafka_TopicPartitionInfo_leader(**each).is_null())
            .map(|each| sys::rd_kafka_TopicPartitionInfo_partition(*each));
        let id = sys::rd_kafka_TopicDescription_topic_id(description);
        let high = sys::rd_kafka_Uuid_most_significant_bits(id).cast_unsigned();
        let low = sys::rd_kafka_Uuid_least_significant_bits(id).cast_unsigned();
        let id = u128::from(high) << 64 | u128::from(low);
        Ok(Topic {
            id: (id != 0).then(|| id.to_be_bytes()),
            partitions: partitions.len() as i32,
            leaderless: leaderless.collect(),
        })
    }
}
