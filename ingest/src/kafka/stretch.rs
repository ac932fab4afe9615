//! Loads a stretch of a topic once. It moves no position and reports to no group.

use std::collections::BTreeMap;
use std::slice;
use std::time::{Duration, Instant};

use quadmill_storage::{Partition, Position, Store};
use serde::{Deserialize, Serialize};

use super::assembly::Assembly;
use super::cluster::{Cluster, Span, check_partitions, name};
use super::config::{SourceConfig, check};
use super::error::{Error, Result};
use super::place::Place;
use super::reader::{Break, Reader, Track};
use super::source::Source;
use super::window::Budget;

/// How often the cluster is asked whether it and the topics are still there.
const CHECK: Duration = Duration::from_millis(450);

/// How far a replay has come.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Replayed {
    pub messages: u64,
    /// The offsets in the stretch; transaction markers and compaction leave fewer messages.
    pub total: u64,
    pub statements: u64,
    pub rejected: u64,
}

/// Reads from `from` up to, but not including, `to`, and returns when that is durable.
///
/// A list of offsets at either end limits the stretch to the partitions that the lists name.
/// `progress` is called often, and cancels the replay by returning false.
pub fn replay(
    store: &Store,
    config: &SourceConfig,
    contexts: BTreeMap<String, String>,
    from: &Place,
    to: &Place,
    mut progress: impl FnMut(&Replayed) -> bool,
) -> Result<Replayed> {
    check(slice::from_ref(config))?;
    let cluster = Cluster::connect(config, None)?;
    let topics = cluster.topics()?.whole()?;
    let stretches =
        stretches(&cluster, cluster.spans(&topics.partitions(&config.name))?, from, to)?;
    let total = stretches.values().map(|span| (span.high - span.low).cast_unsigned()).sum();
    let budget = Budget::share(store.memory(), 2);
    let source = Source::new(config.clone(), store.clone(), contexts, budget);
    let track = |(partition, span): (&Partition, &Span)| {
        Track::new(partition.clone(), span.low, None, Some(span.high))
    };
    let mut reader = Reader::open(config, budget, stretches.iter().map(track).collect())?;
    let snapshot = store.snapshot();
    let with_position = |partition: Partition| {
        let position: Position = snapshot.positions().get(&partition).copied().unwrap_or_default();
        (partition, position)
    };
    let assembly =
        Assembly::new(&source, stretches.into_keys().map(with_position).collect(), false);
    drop(snapshot);
    let mut checked = Instant::now();
    let halt = assembly.run(|lot| {
        if !progress(&Replayed { total, ..assembly.totals() }) {
            return Err(Error::Cancelled);
        }
        if reader.is_finished() {
            return Ok(false);
        }
        let interrupted = |track: &Track, cause: &str| Error::Interrupted {
            place: name(&track.partition),
            cause: format!("the replay stopped at offset {}: {cause}", track.next),
        };
        if let Some(Break::OutOfRange(track) | Break::Changed(track)) = reader.fill(lot)? {
            return Err(interrupted(&reader.tracks()[track], "Kafka holds it no more"));
        }
        let mut now = None;
        if checked.elapsed() > CHECK {
            checked = Instant::now();
            now = Some(cluster.topics()?.whole()?);
        }
        for track in reader.tracks() {
            let topic = &track.partition.topic;
            if now.as_ref().is_some_and(|now| now.is_recreated(topic, topics.id(topic))) {
                return Err(interrupted(track, "the topic was recreated"));
            }
            if let Some(error) = &track.error {
                return Err(interrupted(track, error));
            }
        }
        Ok(true)
    })?;
    match halt {
        Some(halt) => {
            Err(Error::Interrupted { place: name(&halt.partition), cause: halt.stop.cause() })
        }
        None => Ok(Replayed { total, ..assembly.totals() }),
    }
}

fn stretches(
    cluster: &Cluster,
    mut spans: BTreeMap<Partition, Span>,
    from: &Place,
    to: &Place,
) -> Result<BTreeMap<Partition, Span>> {
    let (starts, ends) = (cluster.locate(from, &spans)?, cluster.locate(to, &spans)?);
    check_partitions(&starts, &spans)?;
    check_partitions(&ends, &spans)?;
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
