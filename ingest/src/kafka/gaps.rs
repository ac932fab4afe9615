//! What a source does about messages that are gone: it stops the partition, or goes on if
//! `on_gap` allows it.

use std::slice;

use quadmill_storage::{Partition, Write};

use super::checkpoint::PositionReset;
use super::cluster::{Brokers, name};
use super::config::OnGap;
use super::cursor::Discontinuity;
use super::error::{Error, Result};
use super::records::{self, StopReason};
use super::source::Source;

/// Finds the cause of a discontinuity, and handles it as a gap.
pub(super) fn examine(
    source: &Source,
    cluster: &Brokers,
    partition: &Partition,
    found: Discontinuity,
) -> Result<()> {
    let position = source.store.snapshot().positions().get(partition).copied().unwrap_or_default();
    let topics = cluster.topics()?;
    let gap = match found {
        _ if topics.is_recreated(&partition.topic, position.topic_id) => StopReason::Recreated,
        // Without an id, a new topic looks like a truncated one.
        Discontinuity::Gap(StopReason::Truncated { .. }) if position.topic_id.is_none() => {
            StopReason::Recreated
        }
        Discontinuity::Gap(gap) => gap,
        Discontinuity::OutOfRange => {
            let offsets = cluster.offsets(&topics, slice::from_ref(partition))?;
            let (next, span) = (position.next, offsets.require(partition)?.span);
            if next > span.high {
                StopReason::Recreated
            } else if next < span.low {
                StopReason::Expired { next, low: span.low }
            } else {
                return Err(Error::Interrupted {
                    location: name(partition),
                    cause: format!("Kafka refused offset {next}, which it holds; trying again"),
                });
            }
        }
    };
    handle_gap(source, cluster, partition, &gap)
}

/// Stops the partition. Under `on_gap = "earliest"` it moves the position past the gap instead, as
/// soon as the partition's leader answers.
pub(super) fn handle_gap(
    source: &Source,
    cluster: &Brokers,
    partition: &Partition,
    gap: &StopReason,
) -> Result<()> {
    let (snapshot, mut write) = (source.store.snapshot(), Write::default());
    let mut recovery = None;
    if source.config.on_gap == OnGap::Earliest {
        let topics = cluster.topics()?;
        let bounds = cluster.offsets(&topics, slice::from_ref(partition))?.get(partition);
        recovery = bounds.map(|bounds| (topics.id(&partition.topic), bounds));
    }
    let message = if let Some((topic_id, bounds)) = recovery {
        let next = gap.restart_offset().unwrap_or_default().max(bounds.span.low);
        let (bounds, stop) = (Some(bounds), Some(gap));
        PositionReset { partition, next, topic_id, bounds, stop, is_first: false }
            .store(&mut write, &snapshot)?;
        let (location, cause) = (name(partition), gap.cause());
        format!("{location}: {cause}; going on from offset {next}, as on_gap allows")
    } else if records::stop(&snapshot, partition)?.as_ref() == Some(gap) {
        return Ok(());
    } else {
        records::set_stop(&mut write, partition, gap)?;
        gap.explain(partition)
    };
    source.store.append(write)?;
    tracing::error!("source {}: {message}", partition.source);
    Ok(())
}
