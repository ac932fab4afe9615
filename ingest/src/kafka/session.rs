//! Reads a source's partitions from their stored positions.
//!
//! A session reads one fixed set of partitions. Whatever changes that set or a position (a
//! command, a new partition, a gap, an error) ends it, and the next one starts from the store
//! alone. So there is one way to start, and it is the way that recovers from a crash.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use quadmill_storage::{Partition, Position, Write};

use super::assembly::{self, Assembly};
use super::cluster::{Cluster, Topics, check_partitions, name};
use super::config::OnGap;
use super::error::{Error, Result};
use super::lot::Lot;
use super::place::Place;
use super::reader::{Break, Reader, Track};
use super::records::{self, Stop};
use super::source::{Part, Source};

/// librdkafka follows a recreated topic by itself, but only after half a second's back-off. So
/// messages are of the topic that was described at most this long before they were taken.
const TOPIC_ID_HOLDS: Duration = Duration::from_millis(450);
const IDLE: Duration = Duration::from_millis(20);
const AFTER_ERROR: Duration = Duration::from_secs(1);
const FULL_DISK: Duration = Duration::from_secs(5);
/// A session that lasts this long has got over the error of the one before.
const RECOVERED: Duration = Duration::from_secs(3);

/// Runs sessions until the source is stopped.
pub(super) fn run(source: &Source, cluster: &Cluster) {
    let mut first_topics = None;
    while let Some(outcome) = source.session(|| session(source, cluster, &mut first_topics)) {
        let pause = match outcome {
            Ok(()) => {
                source.mend(&Part::Reading);
                IDLE
            }
            Err(Error::Store(quadmill_storage::Error::Closed)) => return source.set_running(false),
            // Another node was first, and the next session goes on from where that one got to.
            Err(Error::Store(
                lost @ (quadmill_storage::Error::Overlap { .. }
                | quadmill_storage::Error::Overtaken(_)),
            )) if source.store.is_remote() => {
                tracing::info!("source {}: reading again, since {lost}", source.config.name);
                IDLE
            }
            Err(Error::Unreachable { .. }) if source.problems().contains_key(&Part::Brokers) => {
                AFTER_ERROR
            }
            Err(Error::Store(error)) if error.is_disk_full() => {
                source.complain(Part::Reading, "it is paused until the store's disk has room");
                wait_for_room(source);
                AFTER_ERROR
            }
            Err(error) => {
                if matches!(error, Error::Panicked) {
                    source.store.report_crash("kafka-writer", &error);
                }
                source.complain(Part::Reading, error);
                AFTER_ERROR
            }
        };
        source.sleep(pause);
    }
}

/// Spares the brokers a fetch each second. It gives up in the end, since less may fit.
fn wait_for_room(source: &Source) {
    let began = Instant::now();
    let is_full = || source.store.failure().is_some_and(|failure| failure.is_disk_full());
    while is_full() && began.elapsed() < FULL_DISK && source.sleep(AFTER_ERROR) {}
}

fn session(source: &Source, cluster: &Cluster, first_topics: &mut Option<Topics>) -> Result<()> {
    // Waiting for an absent broker is left to the monitor, so that commands need not wait too.
    let is_paused = |snapshot| records::is_paused(&snapshot, &source.config.name);
    if source.store.is_remote() && source.dealt.lock().is_empty()
        || is_paused(source.store.snapshot())?
        || cluster.known_topics(TOPIC_ID_HOLDS).is_none()
    {
        return Ok(());
    }
    source.store.catch_up()?;
    let snapshot = source.store.snapshot();
    *source.orders.lock() = records::orders(&snapshot, &source.config.name)?;
    if is_paused(snapshot)? {
        return Ok(());
    }
    let topics = cluster.topics()?;
    begin_new_partitions(
        source,
        cluster,
        &topics,
        first_topics.get_or_insert_with(|| topics.clone()),
    )?;
    let positions = readable_partitions(source, cluster, &topics)?;
    let track = |(partition, position): &(Partition, Position)| {
        Track::new(partition.clone(), position.next, position.last, None)
    };
    let mut reader =
        Reader::open(&source.config, source.budget, positions.iter().map(track).collect())?;
    let mut troubled = vec![false; positions.len()];
    let (began, mut broke) = (Instant::now(), None);
    let assembly = Assembly::new(source, positions.clone(), true);
    let outcome = assembly.run(|lot: &mut Lot| {
        if source.is_interrupted() || has_new_orders(source)? {
            return Ok(false);
        }
        if let Some(view) = source.view.lock().as_ref() {
            reader.note_spans(&view.spans);
        }
        broke = reader.fill(lot)?;
        let age = if lot.is_empty() { Duration::MAX } else { TOPIC_ID_HOLDS };
        if cluster.known_topics(age).map_or_else(|| cluster.topics(), Ok)? != topics {
            lot.clear(0);
            return Ok(false);
        }
        show_errors(source, reader.tracks(), &mut troubled);
        if began.elapsed() > RECOVERED {
            source.mend(&Part::Reading);
        }
        Ok(broke.is_none())
    });
    for (partition, _) in &positions {
        source.mend(&Part::Partition(partition.clone()));
    }
    if let Some(assembly::Halt { partition, stop }) = outcome? {
        tracing::error!("source {}: {}", partition.source, stop.explain(&partition));
        return Ok(());
    }
    match broke {
        Some(Break::Changed(track)) => {
            meet_gap(source, cluster, &positions[track].0, Stop::Recreated)
        }
        Some(Break::OutOfRange(track)) => examine(source, cluster, &positions[track].0),
        None => Ok(()),
    }
}

/// Whether another node of the cluster has paused, resumed or moved the source.
fn has_new_orders(source: &Source) -> Result<bool> {
    Ok(source.store.is_remote()
        && records::orders(&source.store.snapshot(), &source.config.name)? != *source.orders.lock())
}

fn show_errors(source: &Source, tracks: &[Track], troubled: &mut [bool]) {
    for (track, shown) in tracks.iter().zip(troubled) {
        if track.error.is_some() != *shown {
            *shown = !*shown;
            let part = Part::Partition(track.partition.clone());
            match &track.error {
                Some(error) => {
                    source.complain(part, format!("{}: {error}", name(&track.partition)))
                }
                None => source.mend(&part),
            }
        }
    }
}

/// Stores a position for each partition that has none.
fn begin_new_partitions(
    source: &Source,
    cluster: &Cluster,
    topics: &Topics,
    first_topics: &Topics,
) -> Result<()> {
    let snapshot = source.store.snapshot();
    let mut new = topics.partitions(&source.config.name);
    new.retain(|partition| !snapshot.positions().contains_key(partition));
    if new.is_empty() {
        return Ok(());
    }
    // All of a partition or topic that appears later is new, whatever `start` says.
    let obeys_start = |topic: &str| {
        first_topics.missing().all(|(missing, _)| missing != topic)
            && source.positions(&snapshot).all(|(partition, _)| partition.topic != topic)
    };
    let spans = cluster.spans(&new)?;
    let mut starts = BTreeMap::new();
    if source.config.start != Place::Earliest {
        starts = cluster.locate(&source.config.start, &spans)?;
        starts.retain(|partition, _| obeys_start(&partition.topic));
        check_partitions(&starts, &spans)?;
    }
    let mut write = Write::default();
    for (partition, span) in &spans {
        let next = starts.get(partition).copied().unwrap_or(span.low);
        span.check(partition, next)?;
        let position =
            Position { next, topic_id: topics.id(&partition.topic), ..Position::default() };
        write.advance(partition.clone(), None, position);
    }
    source.store.commit(write)?;
    Ok(())
}

/// The partitions that are not stopped, once any recreated topic has been dealt with.
fn readable_partitions(
    source: &Source,
    cluster: &Cluster,
    topics: &Topics,
) -> Result<Vec<(Partition, Position)>> {
    let mut all = topics.partitions(&source.config.name);
    all.retain(|partition| source.has(partition));
    let snapshot = source.store.snapshot();
    let stops = records::stops(&snapshot, &source.config.name)?;
    let mut learnt = Write::default();
    for (partition, position) in source.positions(&snapshot).filter(|(each, _)| all.contains(each))
    {
        let topic_id = topics.id(&partition.topic);
        let stop = stops.get(partition);
        if topics.is_recreated(&partition.topic, position.topic_id)
            && stop != Some(&Stop::Recreated)
        {
            meet_gap(source, cluster, partition, Stop::Recreated)?;
        } else if let Some(stop) = stop {
            if stop.is_gap() && source.config.on_gap == OnGap::Earliest {
                meet_gap(source, cluster, partition, stop.clone())?;
            }
        } else if position.topic_id.is_none() && topic_id.is_some() {
            learnt.advance(partition.clone(), Some(*position), Position { topic_id, ..*position });
        }
    }
    if !learnt.is_empty() {
        source.store.commit(learnt)?;
    }
    let snapshot = source.store.snapshot();
    let stops = records::stops(&snapshot, &source.config.name)?;
    Ok((source.positions(&snapshot))
        .filter(|(partition, _)| all.contains(partition) && !stops.contains_key(partition))
        .map(|(partition, position)| (partition.clone(), *position))
        .collect())
}

/// Finds out why a partition does not hold its stored position.
fn examine(source: &Source, cluster: &Cluster, partition: &Partition) -> Result<()> {
    let position = stored(source, partition);
    let span = cluster.spans(std::slice::from_ref(partition))?[partition];
    let (next, low) = (position.next, span.low);
    if cluster.topics()?.is_recreated(&partition.topic, position.topic_id) || next > span.high {
        meet_gap(source, cluster, partition, Stop::Recreated)
    } else if next < low {
        meet_gap(source, cluster, partition, Stop::Expired { next, low })
    } else {
        Err(Error::Interrupted {
            place: name(partition),
            cause: format!("Kafka refused offset {next}, which it holds; trying again"),
        })
    }
}

fn stored(source: &Source, partition: &Partition) -> Position {
    source.store.snapshot().positions().get(partition).copied().unwrap_or_default()
}

/// Stops a partition whose messages are gone, or moves on if `on_gap` allows it.
fn meet_gap(source: &Source, cluster: &Cluster, partition: &Partition, gap: Stop) -> Result<()> {
    let mut write = Write::default();
    let said = match source.config.on_gap {
        OnGap::Stop => {
            records::set_stop(&mut write, partition, &gap)?;
            gap.explain(partition)
        }
        OnGap::Earliest => {
            let old = stored(source, partition);
            let position = Position {
                topic_id: cluster.topics()?.id(&partition.topic),
                next: cluster.spans(std::slice::from_ref(partition))?[partition].low,
                epoch: old.epoch + u32::from(gap == Stop::Recreated),
                last: None,
            };
            write.advance(partition.clone(), Some(old), position);
            records::clear_stop(&mut write, partition);
            let (place, cause, next) = (name(partition), gap.cause(), position.next);
            format!("{place}: {cause}; going on from offset {next}, as on_gap allows")
        }
    };
    source.store.commit(write)?;
    tracing::error!("source {}: {said}", partition.source);
    Ok(())
}
