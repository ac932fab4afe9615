//! Gives new partitions their first position.

use std::collections::BTreeMap;

use jiff::Timestamp;
use quadmill_storage::{SeekTarget, Write};

use super::checkpoint::PositionReset;
use super::cluster::{Brokers, Topics};
use super::error::Result;
use super::offsets::Spans;
use super::records;
use super::source::Source;

/// The record of where a partition is to start once it has a leader.
const START: &str = "start";

/// Stores a position for each partition that has none, if its leader answers.
pub(super) fn begin_new_partitions(
    source: &Source,
    cluster: &Brokers,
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
    let uses_start = |topic: &str| {
        first_topics.missing().all(|(missing, _)| missing != topic)
            && source.positions(&snapshot).all(|(partition, _)| partition.topic != topic)
    };
    let offsets = cluster.offsets(topics, &new)?;
    let (start, mut spans) = (&source.config.start, offsets.spans());
    spans.retain(|partition, _| uses_start(&partition.topic));
    let mut starts: BTreeMap<_, _> = cluster.locate(start, &spans)?;
    starts.retain(|partition, _| uses_start(&partition.topic));
    if let Some(missing) = starts.keys().find(|partition| !offsets.has(partition)) {
        offsets.require(missing)?;
    }
    let mut write = Write::default();
    for partition in &new {
        let deferred: Option<SeekTarget> = records::get(&snapshot, START, partition)?;
        let Some(bounds) = offsets.get(partition) else {
            if deferred.is_none() && uses_start(&partition.topic) && *start != SeekTarget::Earliest
            {
                // What is written from now on must be read, however late the leader comes.
                let now =
                    (*start == SeekTarget::Latest).then(|| SeekTarget::Time(Timestamp::now()));
                records::put(&mut write, START, partition, now.as_ref().unwrap_or(start))?;
            }
            continue;
        };
        let mut next = starts.get(partition).copied();
        if let Some(place) = deferred {
            let own = Spans::from([(partition.clone(), bounds.span)]);
            next = cluster.locate(&place, &own)?.get(partition).copied();
            records::remove(&mut write, START, partition);
        }
        let (next, topic_id) = (next.unwrap_or(bounds.span.low), topics.id(&partition.topic));
        bounds.span.check(partition, next)?;
        let bounds = Some(bounds);
        PositionReset { partition, next, topic_id, bounds, stop: None, is_first: true }
            .store(&mut write, &snapshot)?;
    }
    if !write.is_empty() {
        source.store.append(write)?;
    }
    Ok(())
}
