//! Loads an offset range of a topic once. It moves no position and reports to no group.

use std::collections::{BTreeMap, BTreeSet};
use std::slice;
use std::time::{Duration, Instant};

use quadmill_formats::syntax::Format;
use quadmill_storage::{Partition, SeekTarget, Store};
use serde::{Deserialize, Serialize};

use super::cluster::{Brokers, Topics, name};
use super::config::{SourceConfig, check};
use super::cursor::{Cursor, Discontinuity};
use super::error::{Error, Result};
use super::fetch_size::Budget;
use super::message_batch::MessageBatch;
use super::offsets::{Span, Spans};
use super::pipeline::{Pipeline, StoppedPartition};
use super::reader::Reader;
use super::records;
use super::replay_order::{at_risk, begin_replay, check_end, read_before};
use super::source::Source;
use crate::message::Mode;
use crate::rejects::is_patch;

/// How often the cluster is asked whether it and the topics are still there.
const CHECK: Duration = Duration::from_millis(450);

/// The messages from `from` up to, but not including, `to`.
///
/// A list of offsets at either end limits the range to the partitions that the lists name.
pub struct OffsetRange {
    pub from: SeekTarget,
    pub to: SeekTarget,
    /// The sources that may be reading the same topics meanwhile.
    pub beside: Vec<String>,
    /// Goes ahead even if that may undo later messages.
    pub force: bool,
}

/// How far a replay has come.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Replayed {
    pub messages: u64,
    /// The offsets in the range; transaction markers and compaction leave fewer messages.
    pub total: u64,
    pub statements: u64,
    pub rejected: u64,
}

/// Reads the range, and returns when it is durable.
///
/// `progress` is called often, and cancels the replay by returning false.
pub fn replay(
    store: &Store,
    config: &SourceConfig,
    contexts: BTreeMap<String, String>,
    range: &OffsetRange,
    mut progress: impl FnMut(&Replayed) -> bool,
) -> Result<Replayed> {
    check(slice::from_ref(config))?;
    let cluster = Brokers::connect(config, None)?;
    let topics = cluster.topics()?.whole()?;
    let spans = cluster.offsets_for(&topics, &[&range.from, &range.to])?.spans();
    let ranges = ranges(&cluster, spans.clone(), &range.from, &range.to)?;
    let total = ranges.values().map(|span| (span.high - span.low).cast_unsigned()).sum();
    let budget = Budget::share(store.memory(), 2);
    let open = |spans: &Spans| RangeReader::open(config, budget, &cluster, &topics, spans);
    let running = || -> Result<Option<&String>> {
        for source in &range.beside {
            if !records::is_paused(&store.snapshot(), source)? {
                return Ok(Some(source));
            }
        }
        Ok(None)
    };

    let mut find_patch = |spans: &Spans| {
        let go_on = || progress(&Replayed { total, ..Replayed::default() });
        if spans.is_empty() {
            return Ok(None);
        }
        open(spans)?.find_patch(config.format, budget, go_on)
    };

    // Messages that only add give the same store in any order.
    let (mut ordered, mut reread) = (BTreeSet::new(), Spans::new());
    if !range.force {
        reread = read_before(&store.snapshot(), &topics, &ranges);
        if config.mode == Mode::ReplaceGraph {
            ordered.extend(ranges.keys().cloned());
        } else {
            let races = running()?.is_some();
            let at_risk = at_risk(&store.snapshot(), &topics, &ranges, &spans, races);
            ordered.extend(find_patch(&at_risk)?);
            reread.retain(|partition, _| ordered.is_empty() && !at_risk.contains_key(partition));
            if find_patch(&reread)?.is_none() {
                reread.clear();
            }
        }
    }
    let check_no_race = || match running()? {
        Some(source) if !ordered.is_empty() || !reread.is_empty() => {
            Err(Error::SourceRunning(source.clone()))
        }
        _ => Ok(()),
    };
    check_no_race()?;
    for partition in &ordered {
        check_end(&store.snapshot(), &topics, config.mode, partition, ranges[partition])?;
    }
    let finish = begin_replay(store, &topics, &reread)?;

    let source = Source::new(config.clone(), store.clone(), contexts, budget);
    let mut reader = open(&ranges)?;
    let snapshot = store.snapshot();
    let position = |partition| snapshot.positions().get(partition).copied().unwrap_or_default();
    let positions = ranges.keys().map(|it| (it.clone(), position(it))).collect();
    let pipeline = Pipeline::new(&source, positions, false)?;
    drop(snapshot);
    let stopped = pipeline.run(|batch| {
        if !progress(&Replayed { total, ..pipeline.totals() }) {
            return Err(Error::Cancelled);
        }
        let goes_on = reader.fill(batch)?;
        // The source may have been resumed meanwhile.
        check_no_race()?;
        Ok(goes_on)
    })?;
    if let Some(StoppedPartition { partition, stop }) = stopped {
        return Err(Error::Interrupted { location: name(&partition), cause: stop.cause() });
    }
    if !finish.is_empty() {
        store.append(finish)?;
    }
    Ok(Replayed { total, ..pipeline.totals() })
}

/// Reads a range of each partition. Unlike a source, it fails when a partition is unavailable.
struct RangeReader<'a> {
    reader: Reader,
    cluster: &'a Brokers,
    topics: &'a Topics,
    checked: Instant,
}

impl<'a> RangeReader<'a> {
    fn open(
        config: &SourceConfig,
        budget: Budget,
        cluster: &'a Brokers,
        topics: &'a Topics,
        spans: &Spans,
    ) -> Result<Self> {
        let cursor = |(partition, span): (&Partition, &Span)| {
            Cursor::new(partition.clone(), span.low, Some(span.high))
        };
        let reader = Reader::open(config, budget, spans.iter().map(cursor).collect())?;
        Ok(Self { reader, cluster, topics, checked: Instant::now() })
    }

    /// Returns false once everything has been read.
    fn fill(&mut self, batch: &mut MessageBatch) -> Result<bool> {
        if self.reader.is_finished() {
            return Ok(false);
        }
        let interrupted = |cursor: &Cursor, cause: &str| Error::Interrupted {
            location: name(&cursor.partition),
            cause: format!("the replay stopped at offset {}: {cause}", cursor.next),
        };
        if let Some((index, found)) = self.reader.fill(batch)? {
            let cause = match found {
                Discontinuity::OutOfRange => "Kafka holds it no more".to_owned(),
                Discontinuity::Gap(gap) => gap.cause(),
            };
            return Err(interrupted(&self.reader.cursors()[index], &cause));
        }
        if let Some(cursor) = self.reader.stalled() {
            let is_led = self.cluster.topics()?.has_leader(&cursor.partition);
            let cause = if is_led { "its leader sends nothing" } else { "it has no leader" };
            return Err(interrupted(cursor, cause));
        }
        let mut now = None;
        if self.checked.elapsed() > CHECK {
            self.checked = Instant::now();
            now = Some(self.cluster.topics()?.whole()?);
        }
        for cursor in self.reader.cursors() {
            let topic = &cursor.partition.topic;
            if now.as_ref().is_some_and(|now| now.is_recreated(topic, self.topics.id(topic))) {
                return Err(interrupted(cursor, "the topic was recreated"));
            }
            if let Some(error) = &cursor.error {
                return Err(interrupted(cursor, error));
            }
        }
        Ok(true)
    }

    /// The first partition found to hold a patch. Only its header tells, so all must be fetched.
    fn find_patch(
        mut self,
        default: Format,
        budget: Budget,
        mut go_on: impl FnMut() -> bool,
    ) -> Result<Option<Partition>> {
        let mut batch = MessageBatch::default();
        while self.fill(&mut batch)? {
            let patch = (0..batch.len()).find(|at| is_patch(batch.content_type(*at), default));
            if let Some(index) = patch.map(|at| batch.record(at).partition_index) {
                return Ok(Some(self.reader.cursors()[index].partition.clone()));
            }
            if !go_on() {
                return Err(Error::Cancelled);
            }
            batch.clear(2 * budget.batch_bytes);
        }
        Ok(None)
    }
}

fn ranges(
    cluster: &Brokers,
    mut spans: Spans,
    from: &SeekTarget,
    to: &SeekTarget,
) -> Result<Spans> {
    let (starts, ends) = (cluster.locate(from, &spans)?, cluster.locate(to, &spans)?);
    let lists: Vec<_> = ([(from, &starts), (to, &ends)].into_iter())
        .filter_map(|(place, offsets)| matches!(place, SeekTarget::Offsets(_)).then_some(offsets))
        .collect();
    spans.retain(|partition, _| {
        lists.is_empty() || lists.iter().any(|list| list.contains_key(partition))
    });
    for (partition, span) in &mut spans {
        let low = starts.get(partition).copied().unwrap_or(span.low);
        let high = ends.get(partition).map_or(span.high, |end| span.high.min(*end));
        span.check(partition, low)?;
        span.check(partition, high)?;
        if high < low {
            let cause =
                format!("the offset range would end at offset {high}, before it starts at {low}");
            return Err(Error::Interrupted { location: name(partition), cause });
        }
        *span = Span { low, high };
    }
    Ok(spans)
}
