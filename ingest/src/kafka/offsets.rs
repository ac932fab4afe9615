//! Looks up which offsets the partitions hold. A partition without a leader does not delay the
//! others.

use std::collections::BTreeMap;

use quadmill_storage::{Partition, SeekTarget};

use super::cluster::{Brokers, Topics, name};
use super::error::{Error, Result};
use super::native::{ListedOffset, OffsetSpec};

const NO_ANSWER: &str = "its leader does not answer";

/// The first offset of a partition, and the one after its last committed message.
#[derive(Clone, Copy, Debug)]
pub(super) struct Span {
    pub low: i64,
    pub high: i64,
}

pub(super) type Spans = BTreeMap<Partition, Span>;

impl Span {
    pub fn check(self, partition: &Partition, offset: i64) -> Result<()> {
        let Self { low, high } = self;
        let error = || Error::OutOfRange { location: name(partition), offset, low, high };
        (low..=high).contains(&offset).then_some(()).ok_or_else(error)
    }
}

/// The offsets of a partition, as its leader reports them.
#[derive(Clone, Copy, Debug)]
pub(super) struct Bounds {
    pub span: Span,
    /// Offsets from the end of the span up to this one wait for an open transaction.
    pub high_watermark: i64,
    pub leader_epoch: Option<i32>,
}

/// Each partition that was asked about, with its bounds or with why they are not known.
#[derive(Debug)]
pub(super) struct Offsets(BTreeMap<Partition, Result<Bounds, String>>);

impl Offsets {
    pub fn partitions(&self) -> impl Iterator<Item = &Partition> {
        self.0.keys()
    }

    pub fn get(&self, partition: &Partition) -> Option<Bounds> {
        self.0.get(partition)?.as_ref().ok().copied()
    }

    pub fn has(&self, partition: &Partition) -> bool {
        self.0.contains_key(partition)
    }

    /// Fails unless the partition exists and its leader has answered.
    pub fn require(&self, partition: &Partition) -> Result<Bounds> {
        match self.0.get(partition) {
            Some(Ok(bounds)) => Ok(*bounds),
            Some(Err(cause)) => {
                Err(Error::Unavailable { location: name(partition), cause: cause.clone() })
            }
            None => Err(Error::NoPartition {
                topic: partition.topic.clone(),
                partition: partition.number,
            }),
        }
    }

    /// The spans of the partitions whose leaders have answered.
    pub fn spans(&self) -> Spans {
        let span = |partition: &Partition| Some((partition.clone(), self.get(partition)?.span));
        self.partitions().filter_map(span).collect()
    }
}

impl Brokers {
    pub fn offsets(&self, topics: &Topics, partitions: &[Partition]) -> Result<Offsets> {
        let mut all = BTreeMap::new();
        let (mut led, leaderless): (Vec<_>, Vec<_>) =
            partitions.iter().cloned().partition(|partition| topics.has_leader(partition));
        all.extend(leaderless.into_iter().map(|each| (each, Err("it has no leader".to_owned()))));
        // A leader that failed is not asked the next question, so it costs one time-out.
        let mut ask = |spec| -> Result<BTreeMap<Partition, (i64, Option<i32>)>> {
            let mut found = BTreeMap::new();
            for (partition, answer) in led.iter().cloned().zip(self.list_offsets(&led, spec)?) {
                match answer {
                    Ok(ListedOffset { offset: Some(offset), leader_epoch }) => {
                        found.insert(partition, (offset, leader_epoch));
                    }
                    Ok(_) => drop(all.insert(partition, Err(NO_ANSWER.to_owned()))),
                    Err(code) => {
                        drop(all.insert(partition, Err(format!("its leader says {code}"))))
                    }
                }
            }
            led.retain(|partition| found.contains_key(partition));
            Ok(found)
        };
        let (lows, highs) = (ask(OffsetSpec::First)?, ask(OffsetSpec::CommittedEnd)?);
        for (partition, (high_watermark, _)) in ask(OffsetSpec::HighWatermark)? {
            let ((low, _), (high, leader_epoch)) = (lows[&partition], highs[&partition]);
            let span = Span { low, high: high.max(low) };
            let high_watermark = high_watermark.max(span.high);
            all.insert(partition, Ok(Bounds { span, high_watermark, leader_epoch }));
        }
        Ok(Offsets(all))
    }

    /// Looks up the offsets for a seek or a replay. If any of `places` is a list of offsets, the
    /// leaders of the listed partitions must answer. Otherwise all leaders must.
    pub fn offsets_for(&self, topics: &Topics, places: &[&SeekTarget]) -> Result<Offsets> {
        let offsets = self.offsets(topics, &topics.partitions(&self.config.name))?;
        let mut named = Vec::new();
        for place in places {
            if let SeekTarget::Offsets(list) = place {
                named.extend(self.config.name_offsets(list)?.into_keys());
            }
        }
        if named.is_empty() {
            let all = offsets.partitions().try_for_each(|each| offsets.require(each).map(drop));
            all.map_err(|error| Error::NotAll(Box::new(error)))?;
        }
        named.iter().try_for_each(|partition| offsets.require(partition).map(drop))?;
        Ok(offsets)
    }

    /// The offset that `place` means in each partition of `spans`. A list of offsets gives only
    /// the partitions that it names, whether or not they exist or hold that offset.
    pub fn locate(&self, place: &SeekTarget, spans: &Spans) -> Result<BTreeMap<Partition, i64>> {
        let partitions: Vec<_> = spans.keys().cloned().collect();
        let offsets: Vec<_> = match place {
            SeekTarget::Earliest => spans.values().map(|span| span.low).collect(),
            SeekTarget::Latest => spans.values().map(|span| span.high).collect(),
            SeekTarget::Time(time) => {
                let found = self.offsets_at(&partitions, time.as_millisecond())?;
                (found.into_iter().zip(spans.values()))
                    .map(|(found, span)| found.unwrap_or(span.high).clamp(span.low, span.high))
                    .collect()
            }
            SeekTarget::Offsets(offsets) => return self.config.name_offsets(offsets),
        };
        Ok(partitions.into_iter().zip(offsets).collect())
    }
}
