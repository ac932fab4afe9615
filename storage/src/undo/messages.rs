//! Finds the writes of a range of a Kafka source's messages, by their origins alone.

use std::collections::BTreeMap;

use foldhash::HashSet;
use rangemap::RangeSet;

use super::scope::too_old;
use crate::chunk::origins::Wanted;
use crate::origin::{Entry, MessagePlace, Senders};
use crate::{Error, Generation, Partition, Result, SeekTarget, Snapshot};

/// One end of the range.
enum Bound {
    Everywhere(i64),
    /// Of the partitions that were named.
    Offsets(BTreeMap<Partition, i64>),
    /// For each partition and epoch, the first offset whose timestamp is not before the time.
    Time(i64, BTreeMap<(Partition, u32), i64>),
}

impl Bound {
    /// `None` if the partition was not named.
    fn offset(&self, partition: &Partition, epoch: u32) -> Option<i64> {
        match self {
            Self::Everywhere(offset) => Some(*offset),
            Self::Offsets(named) => named.get(partition).copied(),
            Self::Time(_, first) => {
                Some(*first.get(&(partition.clone(), epoch)).unwrap_or(&i64::MAX))
            }
        }
    }

    /// Its lowest and its highest offset in any partition.
    fn span(&self) -> [i64; 2] {
        let offsets = match self {
            Self::Everywhere(offset) => vec![*offset],
            Self::Offsets(named) => named.values().copied().collect(),
            Self::Time(_, first) => first.values().copied().chain([i64::MAX]).collect(),
        };
        [offsets.iter().min(), offsets.iter().max()].map(|it| it.copied().unwrap_or(i64::MAX))
    }
}

struct Messages<'a> {
    snapshot: &'a Snapshot,
    source: &'a str,
}

pub(super) fn writes_of_messages(
    snapshot: &Snapshot,
    source: &str,
    [from, to]: [&SeekTarget; 2],
    horizon: Generation,
) -> Result<RangeSet<u64>> {
    let messages = Messages { snapshot, source };
    let (from, to) = (messages.bound(from)?, messages.bound(to)?);
    check_order(&from, &to)?;
    let by_offset = [&from, &to].iter().any(|bound| matches!(bound, Bound::Offsets(_)));
    let (mut writes, mut lowest) = (RangeSet::new(), BTreeMap::<Partition, i64>::new());
    messages.visit(Wanted::Offsets(from.span()[0]..to.span()[1]), |entry, partition, place| {
        let ends = from.offset(partition, place.epoch).zip(to.offset(partition, place.epoch));
        // An offset that a user names means the message that has it now.
        if ends.is_none_or(|(from, to)| !(from..to).contains(&place.offset))
            || by_offset && snapshot.unchanged_below(partition, place.epoch)? <= place.offset
        {
            return Ok(());
        }
        if entry.generation <= horizon {
            return Err(too_old(&format!("offset {} of {partition}", place.offset), horizon));
        }
        writes.insert(entry.write()..entry.write() + 1);
        match lowest.get_mut(partition) {
            Some(lowest) => *lowest = place.offset.min(*lowest),
            None => drop(lowest.insert(partition.clone(), place.offset)),
        }
        Ok(())
    })?;
    if horizon > Generation(0) {
        messages.check_start([&from, &to], &lowest, horizon)?;
    }
    Ok(writes)
}

/// These writes, and those that read one of their messages another time, as after a seek.
pub(super) fn with_other_readings(
    snapshot: &Snapshot,
    mut writes: RangeSet<u64>,
    horizon: Generation,
) -> Result<RangeSet<u64>> {
    let (state, mut named) = (&snapshot.state, HashSet::default());
    let message_of = |entry: &Entry| {
        let place = entry.share.message?;
        Some((entry.share.sender.clone(), place.partition, place.epoch, place.offset))
    };
    for entry in state.select_entries(horizon, &Wanted::Writes(writes.clone()))? {
        named.extend(
            Some(entry?).filter(|it| writes.contains(&it.write())).as_ref().and_then(message_of),
        );
    }
    let offsets = || named.iter().map(|(.., offset)| *offset);
    let Some((least, most)) = offsets().min().zip(offsets().max()) else { return Ok(writes) };
    for entry in state.select_entries(Generation(0), &Wanted::Offsets(least..most + 1))? {
        let entry = entry?;
        if let Some((.., offset)) = message_of(&entry).filter(|it| named.contains(it)) {
            if entry.generation <= horizon {
                return Err(too_old(&format!("an earlier reading of offset {offset}"), horizon));
            }
            writes.insert(entry.write()..entry.write() + 1);
        }
    }
    Ok(writes)
}

fn check_order(from: &Bound, to: &Bound) -> Result<()> {
    let why = match (from, to) {
        (Bound::Offsets(from), Bound::Offsets(to)) if !from.keys().eq(to.keys()) => {
            "the start and the end of the range must name the same partitions"
        }
        (Bound::Offsets(from), Bound::Offsets(to))
            if from.values().zip(to.values()).any(|(a, z)| a > z) =>
        {
            "the range ends before it starts"
        }
        (Bound::Time(from, _), Bound::Time(to, _))
        | (Bound::Everywhere(from), Bound::Everywhere(to))
            if from > to =>
        {
            "the range ends before it starts"
        }
        _ => return Ok(()),
    };
    Err(Error::Invalid(why.into()))
}

impl Messages<'_> {
    fn partitions(&self) -> impl Iterator<Item = &Partition> {
        self.snapshot.positions().keys().filter(|partition| partition.source == self.source)
    }

    fn bound(&self, target: &SeekTarget) -> Result<Bound> {
        let source = self.source;
        if self.partitions().next().is_none() {
            return Err(Error::Invalid(format!(
                "no Kafka source named {source:?} has read into this store; undo other writes by \
                 their numbers, which `quadmill history` lists"
            )));
        }
        Ok(match target {
            SeekTarget::Earliest => Bound::Everywhere(0),
            SeekTarget::Latest => Bound::Everywhere(i64::MAX),
            SeekTarget::Offsets(offsets) => {
                let named = offsets
                    .iter()
                    .map(|it| Ok((self.named(it.topic.as_deref(), it.partition)?, it.offset)));
                Bound::Offsets(named.collect::<Result<_>>()?)
            }
            SeekTarget::Time(time) => {
                let (time, mut first) = (time.as_millisecond(), BTreeMap::new());
                let mut previous = None::<(Partition, MessagePlace)>;
                self.visit(Wanted::TimestampsFrom(time), |_, partition, place| {
                    let follows = previous.as_ref().is_some_and(|(known, it)| {
                        known == partition && it.epoch == place.epoch && it.offset <= place.offset
                    });
                    if !follows && place.timestamp >= Some(time) {
                        let key = (partition.clone(), place.epoch);
                        let least = first.entry(key).or_insert(i64::MAX);
                        *least = place.offset.min(*least);
                        previous = Some((partition.clone(), place));
                    }
                    Ok(())
                })?;
                Bound::Time(time, first)
            }
        })
    }

    fn named(&self, topic: Option<&str>, number: i32) -> Result<Partition> {
        let first = self.partitions().next().map(|partition| partition.topic.as_str());
        if topic.is_none() && self.partitions().any(|it| Some(it.topic.as_str()) != first) {
            let why = "the source has read several topics, so write topic:partition:offset";
            return Err(Error::Invalid(why.into()));
        }
        let topic = topic.or(first).unwrap_or_default();
        let found = self.partitions().find(|it| it.topic == topic && it.number == number);
        let unknown =
            || format!("the source {:?} has read no partition {topic}:{number}", self.source);
        found.cloned().ok_or_else(|| Error::Invalid(unknown()))
    }

    /// Visits at least those of the source's messages that are `wanted`.
    fn visit(
        &self,
        wanted: Wanted,
        mut visit: impl FnMut(&Entry, &Partition, MessagePlace) -> Result<()>,
    ) -> Result<()> {
        let (state, mut senders) = (&self.snapshot.state, Senders::default());
        let mut partition =
            Partition { source: self.source.into(), topic: String::new(), number: 0 };
        for entry in state.select_entries(Generation(0), &wanted)? {
            let entry = entry?;
            let Some(place) = entry.share.message else { continue };
            let sender = senders.of(&entry)?;
            if sender.source.as_deref() == Some(self.source) {
                sender.topic.as_deref().unwrap_or_default().clone_into(&mut partition.topic);
                partition.number = place.partition;
                visit(&entry, &partition, place)?;
            }
        }
        Ok(())
    }

    /// Fails unless it is sure that no message of the range has left the history without a trace.
    /// `lowest` has the first offset of the range that was found in each partition.
    fn check_start(
        &self,
        [from, to]: [&Bound; 2],
        lowest: &BTreeMap<Partition, i64>,
        horizon: Generation,
    ) -> Result<()> {
        if matches!(from, Bound::Time(time, _) if *time >= self.snapshot.reach().time.as_millisecond())
        {
            return Ok(());
        }
        let mut unsure = BTreeMap::new();
        for partition in self.partitions() {
            let position = self.snapshot.positions()[partition];
            let ends = [from, to].map(|bound| bound.offset(partition, position.epoch));
            let [Some(start), Some(end)] = ends else { continue };
            let least = if matches!(from, Bound::Time(..)) { 0 } else { start };
            if least < end.min(position.next) && lowest.get(partition) != Some(&least) {
                unsure.insert(partition.clone(), (start, position.next));
            }
        }
        if unsure.is_empty() {
            return Ok(());
        }
        self.visit(Wanted::Offsets(0..i64::MAX), |entry, partition, place| {
            if let Some((_, kept)) =
                unsure.get_mut(partition).filter(|_| entry.generation > horizon)
            {
                *kept = place.offset.min(*kept);
            }
            Ok(())
        })?;
        let is_lost = |(partition, (start, kept)): &(&Partition, &(i64, i64))| {
            kept >= start || *kept == self.snapshot.positions()[*partition].next
        };
        unsure.iter().find(is_lost).map_or(Ok(()), |(partition, (_, kept))| {
            Err(Error::Gone(format!(
                "the start of the range is no longer kept; in {partition}, only the messages from \
                 offset {kept} on can be undone"
            )))
        })
    }
}
