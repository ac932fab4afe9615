//! Records that are stored beside a position, so that a later session can tell whether the
//! partition was truncated, or has lost tombstones, in the meantime.
//!
//! These records change seldom, and only in a write that has the position as its precondition.

use jiff::Timestamp;
use quadmill_storage::{Partition, Position, Snapshot, Write};
use serde::{Deserialize, Serialize};

use super::error::Result;
use super::offsets::Bounds;
use super::records::{self, StopReason};

const LEADER_EPOCH: &str = "leader-epoch";
const TOMBSTONES: &str = "tombstones";

/// The offset after the last message that was read, and that message's leader epoch. If the epoch
/// now ends before this offset, the log was truncated. No message lies between it and the position.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct OffsetAndEpoch {
    pub offset: i64,
    pub leader_epoch: Option<i32>,
}

impl OffsetAndEpoch {
    /// The record is rewritten only when the epoch changes, so the last message may be newer than
    /// it.
    pub fn of(snapshot: &Snapshot, partition: &Partition, position: &Position) -> Result<Self> {
        let stored: Option<Self> = records::get(snapshot, LEADER_EPOCH, partition)?;
        let offset = position.last.map(|last| last.offset + 1).or(stored.map(|it| it.offset));
        Ok(Self {
            offset: offset.unwrap_or(position.next),
            leader_epoch: stored.and_then(|stored| stored.leader_epoch),
        })
    }
}

/// Decides whether a gap in a compacted partition may have held a tombstone that the store needs.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct TombstoneHorizon {
    /// No unread tombstone that matters had begun to expire at this time, in milliseconds since
    /// 1970. It is not known in a store that was begun from a dump or by an older release.
    pub since: Option<i64>,
    /// An operator has accepted the gaps below this offset.
    pub accepted: i64,
    /// Until a message is read, the store holds nothing that a tombstone below this would delete.
    pub clean_below: i64,
}

impl TombstoneHorizon {
    pub fn of(snapshot: &Snapshot, partition: &Partition, position: &Position) -> Result<Self> {
        let stored: Self = records::get(snapshot, TOMBSTONES, partition)?.unwrap_or_default();
        Ok(if position.last.is_some() { Self { clean_below: 0, ..stored } } else { stored })
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Checkpoint {
    Epoch(OffsetAndEpoch),
    Horizon(TombstoneHorizon),
}

impl Checkpoint {
    pub fn store(&self, write: &mut Write, partition: &Partition) -> Result<()> {
        match self {
            Self::Epoch(read_to) => records::put(write, LEADER_EPOCH, partition, read_to),
            Self::Horizon(horizon) => records::put(write, TOMBSTONES, partition, horizon),
        }
    }
}

/// A position that is set directly, as by a seek, instead of being reached by reading.
pub(super) struct PositionReset<'a> {
    pub partition: &'a Partition,
    pub next: i64,
    pub topic_id: Option<[u8; 16]>,
    /// `None` if the brokers are out of reach.
    pub bounds: Option<Bounds>,
    /// Why the partition was stopped, if it was. The reset clears that.
    pub stop: Option<&'a StopReason>,
    /// Whether the store holds nothing of the partition.
    pub is_first: bool,
}

impl PositionReset<'_> {
    /// Adds the new position and its checkpoints to `write`. The old position is read from
    /// `snapshot`.
    pub fn store(&self, write: &mut Write, snapshot: &Snapshot) -> Result<()> {
        let Self { partition, next, topic_id, .. } = *self;
        let stored = snapshot.positions().get(partition).copied();
        let old = stored.unwrap_or_default();
        let is_renumbered = self.stop.is_some_and(|stop| stop.renumbers_from().is_some());
        let epoch = old.epoch + u32::from(is_renumbered);
        write.advance(partition.clone(), stored, Position { next, epoch, last: None, topic_id });
        records::clear_stop(write, partition);
        if let Some(StopReason::Truncated { end: Some(end), .. }) = self.stop {
            write.note_truncation(partition, epoch, next.min(*end));
        }

        // Going back must not hide a truncation that has yet to be noticed.
        let goes_back = stored.is_some() && !is_renumbered && next <= old.next;
        let read_to = match OffsetAndEpoch::of(snapshot, partition, &old)? {
            old if goes_back && old.leader_epoch.is_some() => {
                OffsetAndEpoch { offset: next.min(old.offset), ..old }
            }
            _ => {
                let inside = self.bounds.filter(|bounds| next > bounds.span.low);
                OffsetAndEpoch { offset: next, leader_epoch: inside.and_then(|it| it.leader_epoch) }
            }
        };
        Checkpoint::Epoch(read_to).store(write, partition)?;

        let since = Some(Timestamp::now().as_millisecond());
        let horizon = if self.is_first {
            TombstoneHorizon { since, accepted: 0, clean_below: i64::MAX }
        } else if is_renumbered || matches!(self.stop, Some(StopReason::Compacted { .. })) {
            let accepted = self.bounds.map_or(0, |it| it.span.high);
            TombstoneHorizon { since, accepted, clean_below: 0 }
        } else {
            let horizon = TombstoneHorizon::of(snapshot, partition, &old)?;
            TombstoneHorizon { clean_below: horizon.clean_below.max(old.next), ..horizon }
        };
        Checkpoint::Horizon(horizon).store(write, partition)
    }
}

/// The position's epoch at the time when `offset` was read.
pub(super) fn epoch_at(
    snapshot: &Snapshot,
    partition: &Partition,
    position: &Position,
    offset: i64,
) -> Result<u32> {
    let mut epoch = position.epoch;
    while epoch > 0 && snapshot.unchanged_below(partition, epoch - 1)? > offset {
        epoch -= 1;
    }
    Ok(epoch)
}
