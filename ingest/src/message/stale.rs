//! Keeps an older version of a document from overwriting a newer one.
//!
//! Kafka orders the messages of one partition only. After a key has moved to another partition, its
//! old and new versions may be read in either order, so their timestamps must decide.

use foldhash::HashMap;
use jiff::Timestamp;
use quadmill_formats::syntax::{Fault, Reason};
use quadmill_storage::{Result, Snapshot, UndoneOffsets};
use quadmill_upi::Upi;

use super::reject_record::{MessageOrigin, ParseSettings};

/// What it takes to keep a parsed message as a reject after all.
pub(super) struct Original {
    pub origin: MessageOrigin,
    pub parse_settings: ParseSettings,
    pub value: Vec<u8>,
}

struct Newest {
    topic: String,
    partition: i32,
    offset: i64,
    timestamp: Option<i64>,
}

/// The version that each graph has, as the messages of one batch are taken in order.
pub(super) struct NewestVersions<'a> {
    snapshot: &'a Snapshot,
    undone: UndoneOffsets,
    in_batch: HashMap<Upi, Newest>,
}

impl<'a> NewestVersions<'a> {
    pub fn new(snapshot: &'a Snapshot, source: &str) -> Result<Self> {
        let undone = UndoneOffsets::of(snapshot, source)?;
        Ok(Self { snapshot, undone, in_batch: HashMap::default() })
    }

    /// Takes the message as the graph's version, or says why it is stale.
    pub fn admit(&mut self, graph: Upi, message: &MessageOrigin) -> Result<Option<Fault>> {
        let is_newer = |newest: &Newest| {
            (&newest.topic, newest.partition) != (&message.topic, message.partition)
                && newest.timestamp.zip(message.timestamp).is_some_and(|(new, own)| new > own)
        };
        let fault = match self.in_batch.get(&graph) {
            Some(newest) => is_newer(newest).then(|| stale(message, newest)),
            None => self.stored(graph)?.filter(is_newer).map(|newest| stale(message, &newest)),
        };
        if fault.is_none() {
            let MessageOrigin { partition, offset, timestamp, .. } = *message;
            self.in_batch.insert(
                graph,
                Newest { topic: message.topic.clone(), partition, offset, timestamp },
            );
        }
        Ok(fault)
    }

    fn stored(&self, graph: Upi) -> Result<Option<Newest>> {
        Ok(self.snapshot.last_version(graph, &self.undone)?.map(|(topic, place)| Newest {
            topic,
            partition: place.partition,
            offset: place.offset,
            timestamp: place.timestamp,
        }))
    }
}

fn stale(
    message: &MessageOrigin,
    Newest { topic, partition, offset, timestamp }: &Newest,
) -> Fault {
    let time = |milliseconds: Option<i64>| {
        milliseconds.and_then(|it| Timestamp::from_millisecond(it).ok()).unwrap_or_default()
    };
    let why = format!(
        "this version of {} is older than the stored one of {}, from {topic}:{partition}:{offset}; \
         its key has changed partition",
        time(message.timestamp),
        time(*timestamp)
    );
    Fault::new(Reason::Stale, why)
}
