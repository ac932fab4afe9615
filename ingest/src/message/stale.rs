//! Keeps an older version of a document from overwriting a newer one.
//!
//! Kafka orders the messages of one partition only. After a key has moved to another partition, its
//! old and new versions may be read in either order, so their timestamps must decide.

use foldhash::HashMap;
use jiff::Timestamp;
use quadmill_formats::syntax::{Fault, Reason};
use quadmill_storage::{MessagePlace, Result, Snapshot, UndoneOffsets};
use quadmill_upi::Upi;

use super::reject_record::{MessageOrigin, ParseSettings};

/// What it takes to keep a parsed message as a reject after all.
pub(super) struct Original {
    pub origin: MessageOrigin,
    pub parse_settings: ParseSettings,
    pub value: Vec<u8>,
}

/// The topic and the place of a version.
type Newest = (String, MessagePlace);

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
        let MessageOrigin { partition, epoch, offset, timestamp, .. } = *message;
        let fault_of = |newest @ (topic, place): &Newest| {
            let is_newer = (topic, place.partition) != (&message.topic, partition)
                && place.timestamp.zip(timestamp).is_some_and(|(new, own)| new > own);
            is_newer.then(|| stale(message, newest))
        };
        let fault = match self.in_batch.get(&graph) {
            Some(newest) => fault_of(newest),
            None => self.snapshot.last_version(graph, &self.undone)?.as_ref().and_then(fault_of),
        };
        if fault.is_none() {
            let place = MessagePlace { partition, epoch, offset, timestamp };
            self.in_batch.insert(graph, (message.topic.clone(), place));
        }
        Ok(fault)
    }
}

fn stale(
    message: &MessageOrigin,
    (topic, MessagePlace { partition, offset, timestamp, .. }): &Newest,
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
