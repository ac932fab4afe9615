//! What a source does about messages that are gone: it stops the partition, or goes on if
//! `on_gap` allows it.

use std::slice;

use quadmill_storage::{Partition, Write};

use super::checkpoint::Jump;
use super::cluster::{Cluster, name};
use super::config::OnGap;
use super::cursor::Break;
use super::error::{Error, Result};
use super::records::{self, Stop};
use super::source::Source;

/// Finds out why a partition could not be read on, and acts on it.
pub(super) fn examine(
    source: &Source,
    cluster: &Cluster,
    partition: &Partition,
    found: Break,
) -> Result<()> {
    let position = source.store.snapshot().positions().get(partition).copied().unwrap_or_default();
    let topics = cluster.topics()?;
    let gap = match found {
        _ if topics.is_recreated(&partition.topic, position.topic_id) => Stop::Recreated,
        // Without an id, a new topic looks like a truncated one.
        Break::Gap(Stop::Truncated { .. }) if position.topic_id.is_none() => Stop::Recreated,
        Break::Gap(gap) => gap,
        Break::OutOfRange => {
            let offsets = cluster.offsets(&topics, slice::from_ref(partition))?;
            let (next, span) = (position.next, offsets.require(partition)?.span);
            if next > span.high {
                Stop::Recreated
            } else if next < span.low {
                Stop::Expired { next, low: span.low }
            } else {
                return Err(Error::Interrupted {
                    place: name(partition),
                    cause: format!("Kafka refused offset {next}, which it holds; trying again"),
                });
            }
        }
    };
    meet(source, cluster, partition, &gap)
}

/// Under `on_gap = "earliest"`, the partition stays stopped only until its leader answers.
pub(super) fn meet(
    source: &Source,
    cluster: &Cluster,
    partition: &Partition,
    gap: &Stop,
) -> Result<()> {
    let (snapshot, mut write) = (source.store.snapshot(), Write::default());
    let mut way_on = None;
    if source.config.on_gap == OnGap::Earliest {
        let topics = cluster.topics()?;
        let bounds = cluster.offsets(&topics, slice::from_ref(partition))?.get(partition);
        way_on = bounds.map(|bounds| (topics.id(&partition.topic), bounds));
    }
    let said = if let Some((topic_id, bounds)) = way_on {
        let next = gap.way_on().unwrap_or_default().max(bounds.span.low);
        Jump { partition, next, topic_id, bounds: Some(bounds), stop: Some(gap), is_first: false }
            .store(&mut write, &snapshot)?;
        let (place, cause) = (name(partition), gap.cause());
        format!("{place}: {cause}; going on from offset {next}, as on_gap allows")
    } else if records::stop(&snapshot, partition)?.as_ref() == Some(gap) {
        return Ok(());
    } else {
        records::set_stop(&mut write, partition, gap)?;
        gap.explain(partition)
    };
    source.store.append(write)?;
    tracing::error!("source {}: {said}", partition.source);
    Ok(())
}
