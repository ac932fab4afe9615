//! The Kafka offsets that have been undone, which a source passes over when it reads them again.

use std::collections::BTreeMap;

use rangemap::RangeSet;
use serde::{Deserialize, Serialize};

use crate::{Error, MessagePlace, Partition, Result, Sender, Snapshot, Table, Write};

/// A partition for as long as its offsets mean the same messages.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Epoch {
    topic: String,
    topic_id: Option<String>,
    partition: i32,
    epoch: u32,
}

#[derive(Serialize, Deserialize)]
struct Stored {
    #[serde(flatten)]
    of: Epoch,
    #[serde(with = "crate::ranges")]
    offsets: RangeSet<u64>,
}

fn decode(record: Option<&[u8]>) -> Result<Vec<Stored>> {
    let unreadable = |cause| Error::internal(format!("the undone offsets cannot be read: {cause}"));
    record.map_or(Ok(Vec::new()), serde_json::from_slice).map_err(unreadable)
}

/// Those of one source, as one snapshot has them.
pub struct UndoneOffsets {
    source: String,
    record: Option<Vec<u8>>,
    offsets: BTreeMap<Partition, RangeSet<u64>>,
}

impl UndoneOffsets {
    pub fn of(snapshot: &Snapshot, source: &str) -> Result<Self> {
        let record = snapshot.record(Table::UndoneOffsets, source.as_bytes())?;
        let mut all = BTreeMap::<_, RangeSet<u64>>::new();
        for Stored { of, mut offsets } in decode(record.as_deref())? {
            let partition =
                Partition { source: source.into(), topic: of.topic, number: of.partition };
            let topic_id = snapshot.positions().get(&partition).and_then(|it| it.topic_id_in_hex());
            if of.topic_id.zip(topic_id).is_none_or(|(then, now)| then == now) {
                offsets.remove(snapshot.unchanged_below(&partition, of.epoch)? as u64..u64::MAX);
                all.entry(partition).or_default().extend(offsets);
            }
        }
        Ok(Self { source: source.into(), record, offsets: all })
    }

    pub(crate) fn source(&self) -> &str {
        &self.source
    }

    #[inline]
    pub fn contains(&self, partition: &Partition, offset: i64) -> bool {
        self.offsets.get(partition).is_some_and(|offsets| offsets.contains(&(offset as u64)))
    }

    /// Has the write refused if an undo has changed the offsets since.
    pub fn require_unchanged(&self, write: &mut Write) {
        let record = (Table::UndoneOffsets, self.source.as_bytes());
        write.provided(record, self.record.clone(), "messages of the source were undone meanwhile");
    }
}

/// For each source and epoch, the offsets that count again and those that no longer count.
#[derive(Default)]
pub(crate) struct OffsetChanges(BTreeMap<String, BTreeMap<Epoch, [RangeSet<u64>; 2]>>);

impl OffsetChanges {
    pub fn note(&mut self, sender: &Sender, message: Option<MessagePlace>, is_undone: bool) {
        if let (Some(source), Some(topic), Some(place)) = (&sender.source, &sender.topic, message) {
            let (topic, topic_id) = (topic.clone(), sender.topic_id.clone());
            let of = Epoch { topic, topic_id, partition: place.partition, epoch: place.epoch };
            let sets = self.0.entry(source.clone()).or_default().entry(of).or_default();
            sets[usize::from(is_undone)].insert(place.offset as u64..place.offset as u64 + 1);
        }
    }

    pub fn store(&self, current: &Snapshot, write: &mut Write) -> Result<()> {
        for (source, changes) in &self.0 {
            let stored =
                decode(current.record(Table::UndoneOffsets, source.as_bytes())?.as_deref())?;
            let mut all = BTreeMap::from_iter(stored.into_iter().map(|it| (it.of, it.offsets)));
            for (of, [counting, undone]) in changes {
                let offsets = all.entry(of.clone()).or_default();
                counting.iter().for_each(|range| offsets.remove(range.clone()));
                offsets.extend(undone.iter().cloned());
            }
            let all = all.into_iter().filter(|(_, offsets)| !offsets.is_empty());
            let all = Vec::from_iter(all.map(|(of, offsets)| Stored { of, offsets }));
            let record = serde_json::to_vec(&all).map_err(Error::internal)?;
            write.put(Table::UndoneOffsets, source.as_bytes(), record);
        }
        Ok(())
    }
}
