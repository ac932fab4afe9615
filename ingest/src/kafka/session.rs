//! Reads a source's partitions from their stored positions.
//!
//! A session reads one fixed set of partitions. Whatever changes that set or a position (a
//! command, a new partition, a gap, an error) ends it, and the next one starts from the store
//! alone. So there is one way to start, and it is the way that recovers from a crash.

use std::slice;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use quadmill_storage::{Partition, Position, Write};

use super::checkpoint::{OffsetAndEpoch, TombstoneHorizon};
use super::cluster::{Brokers, Topics, name};
use super::config::OnGap;
use super::cursor::{Cursor, MAX_METADATA_AGE};
use super::error::{Error, Result};
use super::gaps;
use super::message_batch::MessageBatch;
use super::new_partitions::begin_new_partitions;
use super::pipeline::{Pipeline, StoppedPartition};
use super::reader::Reader;
use super::records::{self, StopReason};
use super::replay_order;
use super::source::{ClusterView, Component, Source};
use super::tombstones::{Sample, Tombstones};

const IDLE: Duration = Duration::from_millis(20);
const AFTER_ERROR: Duration = Duration::from_secs(1);
const FULL_DISK: Duration = Duration::from_secs(5);
/// A session that lasts this long has got over the error of the one before.
const RECOVERED: Duration = Duration::from_secs(3);

/// Runs sessions until the source is stopped.
pub(super) fn run(source: &Source, cluster: &Brokers) {
    let mut first_topics = None;
    while let Some(outcome) = source.session(|| session(source, cluster, &mut first_topics)) {
        let pause = match outcome {
            Ok(()) => {
                source.clear_problem(&Component::Reading);
                IDLE
            }
            Err(Error::Store(quadmill_storage::Error::Closed)) => return source.set_running(false),
            // An undo has changed which offsets are passed over.
            Err(Error::Store(quadmill_storage::Error::PreconditionFailed { .. }))
                if !source.is_in_group() =>
            {
                Duration::ZERO
            }
            // Another node was first, and the next session goes on from where that one got to.
            Err(Error::Store(
                lost @ (quadmill_storage::Error::Overlap { .. }
                | quadmill_storage::Error::PreconditionFailed { .. }
                | quadmill_storage::Error::LostRace(_)),
            )) if source.is_in_group() => {
                tracing::info!("source {}: reading again, since {lost}", source.config.name);
                IDLE
            }
            Err(Error::Unreachable { .. })
                if source.problems().contains_key(&Component::Brokers) =>
            {
                AFTER_ERROR
            }
            Err(Error::Store(error)) if error.is_disk_full() => {
                let problem = "it is paused until the store's disk has room";
                source.set_problem(Component::Reading, problem);
                wait_for_room(source);
                AFTER_ERROR
            }
            Err(error) => {
                if matches!(error, Error::Panicked) {
                    source.store.supervisor().report_crash("kafka-writer", &error);
                }
                source.set_problem(Component::Reading, error);
                AFTER_ERROR
            }
        };
        source.sleep(pause);
    }
}

/// Avoids a futile fetch every second. The wait is limited, since a smaller write may fit.
fn wait_for_room(source: &Source) {
    let began = Instant::now();
    let is_full = || source.store.failure().is_some_and(|failure| failure.is_disk_full());
    while is_full() && began.elapsed() < FULL_DISK && source.sleep(AFTER_ERROR) {}
}

fn session(source: &Source, cluster: &Brokers, first_topics: &mut Option<Topics>) -> Result<()> {
    // Waiting for an absent broker is left to the monitor, so that commands need not wait too.
    let is_paused = |snapshot| records::is_paused(&snapshot, &source.config.name);
    if source.is_in_group() && source.assigned.lock().is_empty()
        || is_paused(source.store.snapshot())?
        || cluster.known_topics(MAX_METADATA_AGE).is_none()
    {
        return Ok(());
    }
    source.store.refresh()?;
    let snapshot = source.store.snapshot();
    *source.command_id.lock() = records::command_id(&snapshot, &source.config.name)?;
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
    let cursors = resume(source, cluster, &view, &positions)?;
    let mut reader = Reader::open(&source.config, source.budget, cursors)?;
    let opened = Timestamp::now().as_millisecond();
    let mut shown_errors = vec![false; positions.len()];
    let (began, mut discontinuity) = (Instant::now(), None);
    let pipeline = Pipeline::new(source, positions.clone(), true)?;
    let outcome = pipeline.run(|batch: &mut MessageBatch| {
        if source.is_interrupted() || has_new_command(source)? {
            return Ok(false);
        }
        if let Some(view) = source.view.lock().clone() {
            if view.time > opened && awaited.iter().any(|each| view.offsets.get(each).is_some()) {
                return Ok(false);
            }
            reader.observe(&view);
        }
        discontinuity = reader.fill(batch)?;
        let age = if batch.is_empty() { Duration::MAX } else { MAX_METADATA_AGE };
        if cluster.known_topics(age).map_or_else(|| cluster.topics(), Ok)? != topics {
            batch.clear(0);
            return Ok(false);
        }
        show_errors(source, reader.cursors(), &mut shown_errors);
        if began.elapsed() > RECOVERED {
            source.clear_problem(&Component::Reading);
        }
        Ok(discontinuity.is_none())
    });
    for (partition, _) in &positions {
        source.clear_problem(&Component::Partition(partition.clone()));
    }
    if let Some(StoppedPartition { partition, stop }) = outcome? {
        tracing::error!("source {}: {}", partition.source, stop.explain(&partition));
        return Ok(());
    }
    discontinuity
        .map_or(Ok(()), |(index, found)| gaps::examine(source, cluster, &positions[index].0, found))
}

/// Creates the cursors that continue from `positions`.
fn resume(
    source: &Source,
    cluster: &Brokers,
    view: &ClusterView,
    positions: &[(Partition, Position)],
) -> Result<Vec<Cursor>> {
    let (snapshot, now) = (source.store.snapshot(), Timestamp::now().as_millisecond());
    let cursor = |(partition, position): &(Partition, Position)| {
        let horizon = TombstoneHorizon::of(&snapshot, partition, position)?;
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
        let read_to = OffsetAndEpoch::of(&snapshot, partition, position)?;
        let tombstones = Tombstones::new(horizon, guess, now);
        Ok(Cursor::resume(partition.clone(), position, read_to, tombstones))
    };
    positions.iter().map(cursor).collect()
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
                && stops.get(partition).is_some_and(StopReason::is_gap)
    });
    Ok(all)
}

/// Whether another node of the cluster has paused, resumed or moved the source.
fn has_new_command(source: &Source) -> Result<bool> {
    Ok(source.is_in_group()
        && records::command_id(&source.store.snapshot(), &source.config.name)?
            != *source.command_id.lock())
}

fn show_errors(source: &Source, cursors: &[Cursor], shown_errors: &mut [bool]) {
    for (cursor, shown) in cursors.iter().zip(shown_errors) {
        if cursor.error.is_some() != *shown {
            *shown = !*shown;
            let component = Component::Partition(cursor.partition.clone());
            match &cursor.error {
                Some(error) => {
                    source.set_problem(component, format!("{}: {error}", name(&cursor.partition)))
                }
                None => source.clear_problem(&component),
            }
        }
    }
}

/// Handles recreated topics, and returns the partitions that are not stopped with their positions.
fn readable_partitions(
    source: &Source,
    cluster: &Brokers,
    topics: &Topics,
) -> Result<Vec<(Partition, Position)>> {
    let mut all = topics.partitions(&source.config.name);
    all.retain(|partition| source.has(partition));
    let snapshot = source.store.snapshot();
    let stops = records::stops(&snapshot, &source.config.name)?;
    let mut new_topic_ids = Write::default();
    for (partition, position) in source.positions(&snapshot).filter(|(each, _)| all.contains(each))
    {
        let topic_id = topics.id(&partition.topic);
        let stop = stops.get(partition);
        if topics.is_recreated(&partition.topic, position.topic_id)
            && stop != Some(&StopReason::Recreated)
        {
            gaps::handle_gap(source, cluster, partition, &StopReason::Recreated)?;
        } else if let Some(stop) = stop {
            if stop.is_gap() && source.config.on_gap == OnGap::Earliest {
                gaps::handle_gap(source, cluster, partition, stop)?;
            }
        } else if position.topic_id.is_none() && topic_id.is_some() {
            let with_id = Position { topic_id, ..*position };
            new_topic_ids.advance(partition.clone(), Some(*position), with_id);
        }
    }
    if !new_topic_ids.is_empty() {
        source.store.append(new_topic_ids)?;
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
