//! Moves a source's stored positions by hand. Nothing is passed over without `--accept-loss`.

use std::collections::BTreeMap;
use std::fmt;

use quadmill_storage::{Partition, SeekTarget, Transaction, Write};
use serde::{Deserialize, Serialize};

use super::checkpoint::PositionReset;
use super::cluster::{Brokers, Topics, name};
use super::error::{Error, Result};
use super::offsets::Offsets;
use super::records::{self, StopReason};
use super::source::Source;

/// What a seek did to one partition.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Moved {
    pub topic: String,
    pub partition: i32,
    pub from: Option<i64>,
    pub to: i64,
}

impl fmt::Display for Moved {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}:{}", self.topic, self.partition, self.to)?;
        self.from.map_or(Ok(()), |from| write!(f, " (was {from})"))
    }
}

/// The new offsets, with what the cluster said if it answered.
struct Targets {
    offsets: BTreeMap<Partition, i64>,
    seen: Option<(Topics, Offsets)>,
}

fn locate(source: &Source, place: &SeekTarget) -> Result<Targets> {
    let cluster = Brokers::connect(&source.config, None)?;
    let topics = match (cluster.topics(), place) {
        (Ok(topics), SeekTarget::Offsets(_)) => topics,
        (Ok(topics), _) => topics.whole()?,
        // A store may be restored from a dump where the brokers are out of reach.
        (Err(error), SeekTarget::Offsets(offsets)) => {
            tracing::warn!(
                "{error}; the offsets are checked when the source next connects, and a partition \
                 that does not hold its offset stops"
            );
            let offsets = source.config.name_offsets(offsets)?;
            return Ok(Targets { offsets, seen: None });
        }
        (Err(error), _) => return Err(error),
    };
    let held = cluster.offsets_for(&topics, &[place])?;
    let offsets = cluster.locate(place, &held.spans())?;
    for (partition, offset) in &offsets {
        held.require(partition)?.span.check(partition, *offset)?;
    }
    let seen = Some((topics, held));
    Ok(Targets { offsets, seen })
}

pub(super) fn seek(source: &Source, place: &SeekTarget, accept_loss: bool) -> Result<Vec<Moved>> {
    let targets = locate(source, place)?;
    source.between_sessions(|| apply(source, &targets, accept_loss))
}

fn apply(source: &Source, targets: &Targets, accept_loss: bool) -> Result<Vec<Moved>> {
    // In a cluster, other nodes are still moving the positions.
    let mut transaction = Transaction::begin(&source.store);
    let snapshot = transaction.lock()?;
    let mut write = Write::default();
    records::record_command(&mut write, &source.config.name);
    let mut moves = Vec::new();
    for (partition, &next) in &targets.offsets {
        let stored = snapshot.positions().get(partition).copied();
        let old = stored.unwrap_or_default();
        let topics = targets.seen.as_ref().map(|(topics, _)| topics);
        let bounds = targets.seen.as_ref().and_then(|(_, held)| held.get(partition));
        let is_beyond = bounds.is_some_and(|bounds| old.next > bounds.span.high);
        let stop = match records::stop(&snapshot, partition)? {
            _ if topics.is_some_and(|it| it.is_recreated(&partition.topic, old.topic_id)) => {
                Some(StopReason::Recreated)
            }
            stop @ Some(StopReason::Truncated { .. }) => stop,
            _ if is_beyond => Some(StopReason::Recreated),
            stop => stop,
        };
        let loss = match &stop {
            Some(
                stop @ (StopReason::Recreated
                | StopReason::Truncated { .. }
                | StopReason::Compacted { .. }),
            ) => Some(stop.cause()),
            _ => (stored.is_some() && next > old.next)
                .then(|| format!("offsets {} to {} would never be read", old.next, next - 1)),
        };
        if let Some(loss) = loss.filter(|_| !accept_loss) {
            return Err(Error::Loss { location: name(partition), loss });
        }
        let topic_id = match topics {
            Some(topics) => topics.id(&partition.topic),
            None => old.topic_id.filter(|_| stop != Some(StopReason::Recreated)),
        };
        // A first position further on continues a dump, which holds what came before.
        let is_first = stored.is_none() && next <= bounds.map_or(0, |bounds| bounds.span.low);
        PositionReset { partition, next, topic_id, bounds, stop: stop.as_ref(), is_first }
            .store(&mut write, &snapshot)?;
        moves.push(Moved {
            topic: partition.topic.clone(),
            partition: partition.number,
            from: stored.map(|old| old.next),
            to: next,
        });
    }
    transaction.commit(write)?;
    Ok(moves)
}
