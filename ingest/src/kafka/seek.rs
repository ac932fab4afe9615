//! Moves a source's stored positions by hand. Nothing is passed over without `--accept-loss`.

use std::collections::BTreeMap;
use std::fmt;

use quadmill_storage::{Partition, Position, Write};
use serde::{Deserialize, Serialize};

use super::cluster::{Cluster, Span, Topics, check_partitions, name};
use super::error::{Error, Result};
use super::place::Place;
use super::records::{self, Stop};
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
    seen: Option<(Topics, BTreeMap<Partition, Span>)>,
}

fn locate(source: &Source, place: &Place) -> Result<Targets> {
    let cluster = Cluster::connect(&source.config, None)?;
    let topics = match (cluster.topics(), place) {
        (Ok(topics), Place::Offsets(_)) => topics,
        (Ok(topics), _) => topics.whole()?,
        // A store may be restored from a dump where the brokers are out of reach.
        (Err(error), Place::Offsets(offsets)) => {
            tracing::warn!("the offsets are taken unchecked: {error}");
            let offsets = source.config.name_offsets(offsets)?;
            return Ok(Targets { offsets, seen: None });
        }
        (Err(error), _) => return Err(error),
    };
    let spans = cluster.spans(&topics.partitions(&source.config.name))?;
    let offsets = cluster.locate(place, &spans)?;
    check_partitions(&offsets, &spans)?;
    for (partition, offset) in &offsets {
        spans[partition].check(partition, *offset)?;
    }
    let seen = Some((topics, spans));
    Ok(Targets { offsets, seen })
}

pub(super) fn seek(source: &Source, place: &Place, accept_loss: bool) -> Result<Vec<Moved>> {
    let targets = locate(source, place)?;
    source.between_sessions(|| apply(source, &targets, accept_loss))
}

fn apply(source: &Source, targets: &Targets, accept_loss: bool) -> Result<Vec<Moved>> {
    // In a cluster, other nodes are still moving the positions.
    let turn = source.store.turn()?;
    let snapshot = turn.snapshot();
    let mut write = Write::default();
    records::give_orders(&mut write, &source.config.name);
    let mut moves = Vec::new();
    for (partition, &next) in &targets.offsets {
        let stored = snapshot.positions().get(partition).copied();
        let old = stored.unwrap_or_default();
        let recreated = records::stop(&snapshot, partition)? == Some(Stop::Recreated)
            || targets.seen.as_ref().is_some_and(|(topics, spans)| {
                topics.is_recreated(&partition.topic, old.topic_id)
                    || old.next > spans[partition].high
            });
        let loss = if recreated {
            Some(Stop::Recreated.cause())
        } else {
            (stored.is_some() && next > old.next)
                .then(|| format!("offsets {} to {} would never be read", old.next, next - 1))
        };
        if let Some(loss) = loss.filter(|_| !accept_loss) {
            let place = name(partition);
            return Err(Error::Loss { place, loss });
        }
        let position = Position {
            next,
            epoch: old.epoch + u32::from(recreated),
            last: None,
            topic_id: match &targets.seen {
                Some((topics, _)) => topics.id(&partition.topic),
                None => old.topic_id.filter(|_| !recreated),
            },
        };
        write.advance(partition.clone(), stored, position);
        records::clear_stop(&mut write, partition);
        moves.push(Moved {
            topic: partition.topic.clone(),
            partition: partition.number,
            from: stored.map(|old| old.next),
            to: next,
        });
    }
    turn.commit(write)?;
    Ok(moves)
}
