//! Reads a source's partitions from their stored positions.
//!
//! A session reads one fixed set of partitions. Whatever changes that set or a position (a
//! command, a new partition, a gap, an error) ends it, and the next one starts from the store
//! alone. So there is one way to start, and it is the way that recovers from a crash.

use std::slice;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use quadmill_storage::{Partition, Position, Write};

use super::checkpoint::{Anchor, Horizon};
use super::cluster::{Cluster, Topics, name};
use super::config::OnGap;
use super::cursor::{TOPIC_HOLDS, Track};
use super::error::{Error, Result};
use super::gaps;
use super::message_batch::MessageBatch;
use super::new_partitions::begin_new_partitions;
use super::pipeline::{self, Assembly};
use super::reader::Reader;
use super::records::{self, Stop};
use super::replay_order;
use super::source::{Part, Source, View};
use super::tombstones::{Sample, Tombstones};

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
                | quadmill_storage::Error::PreconditionFailed { .. }
                | quadmill_storage::Error::Overtaken(_)),
            )) if source.is_in_group() => {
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
                    source.store.supervisor().report_crash("kafka-writer", &error);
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
    if source.is_in_group() && source.dealt.lock().is_empty()
        || is_paused(source.store.snapshot())?
        || cluster.known_topics(TOPIC_HOLDS).is_none()
    {
        return Ok(());
    }
    source.store.refresh()?;
    let snapshot = source.store.snapshot();
    *source.orders.lock() = records::orders(&snapshot, &source.config.name)?;
    if is_paused(snapshot)? {
        return Ok(());
    }
    let topics = cluster.topics()?;
    // Nothing is read before the monitor has found out how these topics are compacted.
    let Some(view) = source.view.lock().clone().filter(|view| view.topics == topics) else {
        return Ok(());
    };
    begin_new_partitions(
        source,
        cluster,
        &topics,
        first_topics.get_or_insert_with(|| topics.clone()),
    )?;
    let positions = readable_partitions(source, cluster, &topics)?;
    let awaited = awaited_partitions(source, &topics)?;
    let tracks = resume(source, cluster, &view, &positions)?;
    let mut reader = Reader::open(&source.config, source.budget, tracks)?;
    let opened = Timestamp::now().as_millisecond();
    let mut troubled = vec![false; positions.len()];
    let (began, mut broke) = (Instant::now(), None);
    let assembly = Assembly::new(source, positions.clone(), true);
    let outcome = assembly.run(|lot: &mut MessageBatch| {
        if source.is_interrupted() || has_new_orders(source)? {
            return Ok(false);
        }
        if let Some(view) = source.view.lock().clone() {
            if view.time > opened && awaited.iter().any(|each| view.offsets.get(each).is_some()) {
                return Ok(false);
            }
            reader.observe(&view);
        }
        broke = reader.fill(lot)?;
        let age = if lot.is_empty() { Duration::MAX } else { TOPIC_HOLDS };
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
    if let Some(pipeline::Halt { partition, stop }) = outcome? {
        tracing::error!("source {}: {}", partition.source, stop.explain(&partition));
        return Ok(());
    }
    broke
        .map_or(Ok(()), |(track, found)| gaps::examine(source, cluster, &positions[track].0, found))
}

/// Makes the tracks that go on from `positions`.
fn resume(
    source: &Source,
    cluster: &Cluster,
    view: &View,
    positions: &[(Partition, Position)],
) -> Result<Vec<Track>> {
    let (snapshot, now) = (source.store.snapshot(), Timestamp::now().as_millisecond());
    let track = |(partition, position): &(Partition, Position)| {
        let horizon = Horizon::of(&snapshot, partition, position)?;
        let mut guess = None;
        // If the store does not know when it was up to date, the messages' own times must do.
        if let Some(retention) = view.retentions.get(&partition.topic)
            && horizon.since.is_none()
            && view.offsets.get(partition).is_some_and(|it| position.next < it.span.high)
        {
            let time = now - retention / 2;
            let found = cluster.offsets_at(slice::from_ref(partition), time)?.pop().flatten();
            guess = found.map(|end| Sample { time, end });
        }
        let anchor = Anchor::of(&snapshot, partition, position)?;
        Ok(Track::resume(partition.clone(), position, anchor, Tombstones::new(horizon, guess, now)))
    };
    positions.iter().map(track).collect()
}

/// The partitions that need only an answer from their leader to be read.
fn awaited_partitions(source: &Source, topics: &Topics) -> Result<Vec<Partition>> {
    let snapshot = source.store.snapshot();
    let stops = records::stops(&snapshot, &source.config.name)?;
    let passes_gaps = source.config.on_gap == OnGap::Earliest;
    let mut all = topics.partitions(&source.config.name);
    all.retain(|partition| {
        !snapshot.positions().contains_key(partition)
            || passes_gaps
                && source.has(partition)
                && stops.get(partition).is_some_and(Stop::is_gap)
    });
    Ok(all)
}

/// Whether another node of the cluster has paused, resumed or moved the source.
fn has_new_orders(source: &Source) -> Result<bool> {
    Ok(source.is_in_group()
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
            gaps::meet(source, cluster, partition, &Stop::Recreated)?;
        } else if let Some(stop) = stop {
            if stop.is_gap() && source.config.on_gap == OnGap::Earliest {
                gaps::meet(source, cluster, partition, stop)?;
            }
        } else if position.topic_id.is_none() && topic_id.is_some() {
            learnt.advance(partition.clone(), Some(*position), Position { topic_id, ..*position });
        }
    }
    if !learnt.is_empty() {
        source.store.append(learnt)?;
    }
    let stops = records::stops(&source.store.snapshot(), &source.config.name)?;
    all.retain(|partition| !stops.contains_key(partition));
    all.iter().try_for_each(|partition| replay_order::rewind(&source.store, partition))?;
    let snapshot = source.store.snapshot();
    Ok((source.positions(&snapshot))
        .filter(|(partition, _)| all.contains(partition))
        .map(|(partition, position)| (partition.clone(), *position))
        .collect())
}
