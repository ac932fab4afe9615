//! Loads a stretch of a topic once. It moves no position and reports to no group.

use std::collections::{BTreeMap, BTreeSet};
use std::slice;
use std::time::{Duration, Instant};

use quadmill_formats::syntax::Format;
use quadmill_storage::{Partition, Store};
use serde::{Deserialize, Serialize};

use super::cluster::{Cluster, Topics, name};
use super::config::{SourceConfig, check};
use super::cursor::{Break, Track};
use super::error::{Error, Result};
use super::fetch_size::Budget;
use super::message_batch::MessageBatch;
use super::offsets::{Span, Spans};
use super::pipeline::Assembly;
use super::place::Place;
use super::reader::Reader;
use super::records;
use super::replay_order::{begin_replay, check_end, exposed, read_before};
use super::source::Source;
use crate::message::Mode;
use crate::rejects::is_patch;

/// How often the cluster is asked whether it and the topics are still there.
const CHECK: Duration = Duration::from_millis(450);

/// The messages from `from` up to, but not including, `to`.
///
/// A list of offsets at either end limits the stretch to the partitions that the lists name.
pub struct OffsetRange {
    pub from: Place,
    pub to: Place,
    /// The sources that may be reading the same topics meanwhile.
    pub beside: Vec<String>,
    /// Goes ahead even if that may undo later messages.
    pub force: bool,
}

/// How far a replay has come.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Replayed {
    pub messages: u64,
    /// The offsets in the stretch; transaction markers and compaction leave fewer messages.
    pub total: u64,
    pub statements: u64,
    pub rejected: u64,
}

/// Reads the stretch, and returns when it is durable.
///
/// `progress` is called often, and cancels the replay by returning false.
pub fn replay(
    store: &Store,
    config: &SourceConfig,
    contexts: BTreeMap<String, String>,
    stretch: &OffsetRange,
    mut progress: impl FnMut(&Replayed) -> bool,
) -> Result<Replayed> {
    check(slice::from_ref(config))?;
    let cluster = Cluster::connect(config, None)?;
    let topics = cluster.topics()?.whole()?;
    let spans = cluster.offsets_for(&topics, &[&stretch.from, &stretch.to])?.spans();
    let stretches = stretches(&cluster, spans.clone(), &stretch.from, &stretch.to)?;
    let total = stretches.values().map(|span| (span.high - span.low).cast_unsigned()).sum();
    let budget = Budget::share(store.memory(), 2);
    let open = |spans: &Spans| StretchReader::open(config, budget, &cluster, &topics, spans);
    let running = || -> Result<Option<&String>> {
        for source in &stretch.beside {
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
    let (mut ordered, mut again) = (BTreeSet::new(), Spans::new());
    if !stretch.force {
        again = read_before(&store.snapshot(), &topics, &stretches);
        if config.mode == Mode::ReplaceGraph {
            ordered.extend(stretches.keys().cloned());
        } else {
            let races = running()?.is_some();
            let exposed = exposed(&store.snapshot(), &topics, &stretches, &spans, races);
            ordered.extend(find_patch(&exposed)?);
            again.retain(|partition, _| ordered.is_empty() && !exposed.contains_key(partition));
            if find_patch(&again)?.is_none() {
                again.clear();
            }
        }
    }
    let check_no_race = || match running()? {
        Some(source) if !ordered.is_empty() || !again.is_empty() => {
            Err(Error::SourceRunning(source.clone()))
        }
        _ => Ok(()),
    };
    check_no_race()?;
    for partition in &ordered {
        check_end(&store.snapshot(), &topics, config.mode, partition, stretches[partition])?;
    }
    let finish = begin_replay(store, &topics, &again)?;

    let source = Source::new(config.clone(), store.clone(), contexts, budget);
    let mut reader = open(&stretches)?;
    let snapshot = store.snapshot();
    let position = |partition| snapshot.positions().get(partition).copied().unwrap_or_default();
    let positions = stretches.keys().map(|it| (it.clone(), position(it))).collect();
    let assembly = Assembly::new(&source, positions, false);
    drop(snapshot);
    let halt = assembly.run(|lot| {
        if !progress(&Replayed { total, ..assembly.totals() }) {
            return Err(Error::Cancelled);
        }
        let goes_on = reader.fill(lot)?;
        // The source may have been resumed meanwhile.
        check_no_race()?;
        Ok(goes_on)
    })?;
    if let Some(halt) = halt {
        return Err(Error::Interrupted { place: name(&halt.partition), cause: halt.stop.cause() });
    }
    if !finish.is_empty() {
        store.append(finish)?;
    }
    Ok(Replayed { total, ..assembly.totals() })
}

/// Reads a range of each partition. What a source would wait out ends it with an error.
struct StretchReader<'a> {
    reader: Reader,
    cluster: &'a Cluster,
    topics: &'a Topics,
    checked: Instant,
}

impl<'a> StretchReader<'a> {
    fn open(
        config: &SourceConfig,
        budget: Budget,
        cluster: &'a Cluster,
        topics: &'a Topics,
        spans: &Spans,
    ) -> Result<Self> {
        let track = |(partition, span): (&Partition, &Span)| {
            Track::new(partition.clone(), span.low, Some(span.high))
        };
        let reader = Reader::open(config, budget, spans.iter().map(track).collect())?;
        Ok(Self { reader, cluster, topics, checked: Instant::now() })
    }

    /// False once all has been read.
    fn fill(&mut self, lot: &mut MessageBatch) -> Result<bool> {
        if self.reader.is_finished() {
            return Ok(false);
        }
        let interrupted = |track: &Track, cause: &str| Error::Interrupted {
            place: name(&track.partition),
            cause: format!("the replay stopped at offset {}: {cause}", track.next),
        };
        if let Some((track, found)) = self.reader.fill(lot)? {
            let cause = match found {
                Break::OutOfRange => "Kafka holds it no more".to_owned(),
                Break::Gap(gap) => gap.cause(),
            };
            return Err(interrupted(&self.reader.tracks()[track], &cause));
        }
        if let Some(track) = self.reader.stalled() {
            let is_led = self.cluster.topics()?.has_leader(&track.partition);
            let cause = if is_led { "its leader sends nothing" } else { "it has no leader" };
            return Err(interrupted(track, cause));
        }
        let mut now = None;
        if self.checked.elapsed() > CHECK {
            self.checked = Instant::now();
            now = Some(self.cluster.topics()?.whole()?);
        }
        for track in self.reader.tracks() {
            let topic = &track.partition.topic;
            if now.as_ref().is_some_and(|now| now.is_recreated(topic, self.topics.id(topic))) {
                return Err(interrupted(track, "the topic was recreated"));
            }
            if let Some(error) = &track.error {
                return Err(interrupted(track, error));
            }
        }
        Ok(true)
    }

    /// The first partition found to hold a patch. Only its header tells, so all must be fetched.
    fn find_patch(
        mut self,
        absent: Format,
        budget: Budget,
        mut go_on: impl FnMut() -> bool,
    ) -> Result<Option<Partition>> {
        let mut lot = MessageBatch::default();
        while self.fill(&mut lot)? {
            if let Some(index) = (0..lot.len()).find(|at| is_patch(lot.content_type(*at), absent)) {
                return Ok(Some(self.reader.tracks()[lot.record(index).track].partition.clone()));
            }
            if !go_on() {
                return Err(Error::Cancelled);
            }
            lot.clear(2 * budget.lot);
        }
        Ok(None)
    }
}

fn stretches(cluster: &Cluster, mut spans: Spans, from: &Place, to: &Place) -> Result<Spans> {
    let (starts, ends) = (cluster.locate(from, &spans)?, cluster.locate(to, &spans)?);
    let lists: Vec<_> = ([(from, &starts), (to, &ends)].into_iter())
        .filter_map(|(place, offsets)| matches!(place, Place::Offsets(_)).then_some(offsets))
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
                format!("the stretch would end at offset {high}, before it starts at {low}");
            return Err(Error::Interrupted { place: name(partition), cause });
        }
        *span = Span { low, high };
    }
    Ok(spans)
}
