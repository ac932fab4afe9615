//! The read position in one partition, and the checks that its log still continues what was read.
//!
//! No offset is ever skipped unless Kafka says that it holds no committed message. When a session
//! begins, and when the leader epoch changes, the last message is read again. If that does not show
//! it unchanged, the leader is asked whether its epoch was truncated (KIP-320).

use std::time::{Duration, Instant};

use quadmill_storage::{Fingerprint, Partition, Position};

use super::checkpoint::{Checkpoint, OffsetAndEpoch};
use super::message_batch::{MessageBatch, PendingCheckpoint, RawMessage};
use super::native::{Message, NoticeKind};
use super::records::StopReason;
use super::tombstones::Tombstones;

const RETRY: Duration = Duration::from_secs(2);
/// librdkafka follows a recreated topic by itself, but only after a back-off of half a second. So
/// if the topic's id was seen at most this long ago, the fetched messages belong to that topic.
pub(super) const MAX_METADATA_AGE: Duration = Duration::from_millis(450);

pub(super) struct Cursor {
    pub partition: Partition,
    /// The offset of the next message to deliver.
    pub next: i64,
    /// Where reading ends, if it does.
    until: Option<i64>,
    read_to: OffsetAndEpoch,
    last: Option<Fingerprint>,
    /// The index of this partition's newest message in the current batch, if it has one there.
    newest: Option<usize>,
    check: LogCheck,
    /// The offset and leader epoch of the message that caused the last check of the log.
    rechecked_at: Option<(i64, Option<i32>)>,
    /// The `next` at which the log last seemed too short, and the leader was asked about it.
    validated_at: Option<i64>,
    /// If the topic has no id: when its last message came.
    last_message_at: Option<Instant>,
    pub tombstones: Option<Tombstones>,
    /// The partition's end offset, as last seen.
    pub high: Option<i64>,
    pub has_leader: bool,
    pub state: State,
    pub served: bool,
    /// How long it has lagged without receiving a message.
    pub starved: Duration,
    /// The last fetch error, until a fetch succeeds.
    pub error: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    Fetching,
    /// Not fetched until the other partitions with a backlog have been served.
    Suspended,
    /// Fetching starts, or starts again, at that time.
    Due(Instant),
    Finished,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum LogCheck {
    /// Fetching starts at this message, which was read before.
    Reread(Fingerprint),
    /// The last message is to be read again once the current batch has ended.
    Wanted,
    /// The offset now holds another message. The leader may be able to say where the logs diverge.
    Differs,
    Passed,
}

/// Why a cursor cannot continue from its offset.
#[derive(Debug)]
pub(super) enum Discontinuity {
    /// The partition does not hold the cursor's next offset.
    OutOfRange,
    Gap(StopReason),
}

impl Cursor {
    /// Reads from `next` up to `until`, if there is one.
    pub fn new(partition: Partition, next: i64, until: Option<i64>) -> Self {
        let mut cursor = Self {
            partition,
            next,
            until,
            read_to: OffsetAndEpoch { offset: next, leader_epoch: None },
            last: None,
            newest: None,
            check: LogCheck::Passed,
            rechecked_at: None,
            validated_at: None,
            last_message_at: None,
            tombstones: None,
            high: until,
            has_leader: true,
            state: State::Due(Instant::now()),
            served: false,
            starved: Duration::ZERO,
            error: None,
        };
        cursor.advance_to(next);
        cursor
    }

    /// Goes on from a stored position.
    pub fn resume(
        partition: Partition,
        position: &Position,
        read_to: OffsetAndEpoch,
        tombstones: Tombstones,
    ) -> Self {
        Self {
            read_to,
            last: position.last,
            check: position.last.map_or(LogCheck::Passed, LogCheck::Reread),
            last_message_at: position.topic_id.is_none().then(Instant::now),
            tombstones: Some(tombstones),
            ..Self::new(partition, position.next, None)
        }
    }

    fn advance_to(&mut self, next: i64) {
        self.next = self.until.map_or(next, |until| next.min(until));
        if self.until == Some(self.next) {
            self.state = State::Finished;
        }
    }

    pub fn is_behind(&self) -> bool {
        self.has_leader && self.high.is_some_and(|high| self.next < high)
    }

    pub fn is_fetching_backlog(&self) -> bool {
        self.state == State::Fetching && self.is_behind()
    }

    /// Where fetching starts, and the leader epoch to validate there.
    pub fn start(&self) -> OffsetAndEpoch {
        match self.check {
            LogCheck::Reread(last) => OffsetAndEpoch { offset: last.offset, leader_epoch: None },
            _ => self.read_to,
        }
    }

    fn restart(&mut self, check: LogCheck) {
        (self.check, self.state) = (check, State::Due(Instant::now()));
    }

    /// Ends a batch. Only the partition's last message in it is hashed, to be recognised later.
    pub fn end_batch(&mut self, batch: &MessageBatch) {
        if let Some(index) = self.newest.take() {
            self.last = Some(batch.record(index).fingerprint());
        }
        if self.check == LogCheck::Wanted {
            self.check = self.last.map_or(LogCheck::Passed, LogCheck::Reread);
        }
    }

    /// Checks a message and adds it to the batch. `index` is the reader's index of this cursor.
    pub fn on_message(
        &mut self,
        index: usize,
        message: Message<'_>,
        batch: &mut MessageBatch,
        now: Instant,
    ) -> Result<(), Discontinuity> {
        let Message {
            offset, leader_epoch, follows_marker, timestamp, key, value, headers, ..
        } = message;
        let record = RawMessage { partition_index: index, offset, timestamp, key, value };
        (self.starved, self.error) = (Duration::ZERO, None);
        match self.check {
            LogCheck::Differs => return Err(Discontinuity::Gap(StopReason::Recreated)),
            LogCheck::Reread(last) if offset >= last.offset => {
                let is_same_epoch =
                    self.read_to.leader_epoch.is_none_or(|it| Some(it) == leader_epoch);
                if offset == last.offset && last != record.fingerprint() {
                    self.restart(LogCheck::Differs);
                    let recreated = Discontinuity::Gap(StopReason::Recreated);
                    return self.read_to.leader_epoch.map(drop).ok_or(recreated);
                } else if offset == last.offset && is_same_epoch {
                    self.check = LogCheck::Passed;
                    self.set_read_to(index, offset + 1, leader_epoch, batch);
                } else {
                    self.restart(LogCheck::Passed);
                }
                return Ok(());
            }
            _ if offset < self.read_to.offset => return Ok(()),
            _ => {}
        }
        if offset < self.next {
            // Markers or aborted messages stood here.
            return Err(self.truncated(Some(self.read_to.offset)));
        }
        let has_read = self.last.is_some() || self.newest.is_some();
        // Epochs only grow within a log. A leader that never had ours cannot validate it.
        if has_read && leader_epoch.is_some_and(|epoch| Some(epoch) < self.read_to.leader_epoch) {
            return Err(self.truncated(None));
        }
        let may_be_other_log = leader_epoch != self.read_to.leader_epoch
            || self.last_message_at.is_some_and(|last_message_at| {
                now.saturating_duration_since(last_message_at) > MAX_METADATA_AGE
            });
        if may_be_other_log
            && has_read
            && self.rechecked_at.replace((offset, leader_epoch)) != Some((offset, leader_epoch))
        {
            self.restart(LogCheck::Wanted);
            return Ok(());
        }
        self.check_gap(offset, follows_marker)?;
        (self.served, self.last_message_at) = (true, self.last_message_at.map(|_| now));
        if self.until.is_none_or(|until| offset < until) {
            self.newest = Some(batch.len());
            batch.push(record, headers);
            self.set_read_to(index, offset + 1, leader_epoch, batch);
        }
        self.advance_to(offset + 1);
        Ok(())
    }

    fn set_read_to(
        &mut self,
        index: usize,
        offset: i64,
        leader_epoch: Option<i32>,
        batch: &mut MessageBatch,
    ) {
        let before = std::mem::replace(&mut self.read_to, OffsetAndEpoch { offset, leader_epoch });
        if before.leader_epoch != leader_epoch {
            batch.checkpoints.push(PendingCheckpoint {
                partition_index: index,
                from: offset,
                checkpoint: Checkpoint::Epoch(self.read_to),
            });
        }
    }

    /// Fails if the offsets that are passed on the way to `offset` may have held a tombstone.
    fn check_gap(&self, offset: i64, follows_marker: bool) -> Result<(), Discontinuity> {
        let gap = self.next..offset - i64::from(follows_marker);
        match &self.tombstones {
            Some(tombstones) if tombstones.may_be_lost_in(gap.clone()) => {
                Err(Discontinuity::Gap(StopReason::Compacted { next: gap.start, end: gap.end }))
            }
            _ => Ok(()),
        }
    }

    fn truncated(&self, end: Option<i64>) -> Discontinuity {
        Discontinuity::Gap(StopReason::Truncated { next: self.next, end })
    }

    pub fn on_notice(
        &mut self,
        index: usize,
        notice: NoticeKind,
        batch: &mut MessageBatch,
    ) -> Result<(), Discontinuity> {
        let lacks_next = match notice {
            NoticeKind::End { offset, .. } => offset < self.next,
            _ => notice == NoticeKind::OutOfRange,
        };
        let may_validate =
            self.read_to.leader_epoch.is_some() && self.validated_at != Some(self.next);
        match (notice, self.check) {
            // After a bad checksum, for one, librdkafka would go on with the next batch.
            (NoticeKind::Error(text), _) => {
                (self.state, self.error) = (State::Due(Instant::now() + RETRY), Some(text));
            }
            // Only what librdkafka had fetched ahead is gone.
            (NoticeKind::Truncated { end: Some(end) }, check) if end >= self.next => {
                self.restart(check)
            }
            (NoticeKind::Truncated { end }, _) => return Err(self.truncated(end)),
            (_, LogCheck::Differs) => return Err(Discontinuity::Gap(StopReason::Recreated)),
            // The last message has expired, or was compacted or truncated away.
            (_, LogCheck::Reread(_)) => self.restart(LogCheck::Passed),
            // A running fetch can reach a new leader before librdkafka has validated the epoch.
            // A fresh start validates it, and so tells a truncation from an expiry.
            _ if lacks_next && may_validate => {
                self.validated_at = Some(self.next);
                self.restart(LogCheck::Passed);
            }
            // Markers before the position may have expired while the position has not.
            (NoticeKind::OutOfRange, _) if self.read_to.offset < self.next => {
                (self.read_to, self.last) =
                    (OffsetAndEpoch { offset: self.next, leader_epoch: None }, None);
                self.restart(LogCheck::Passed);
            }
            (NoticeKind::OutOfRange, _) => return Err(Discontinuity::OutOfRange),
            (NoticeKind::End { .. }, _) if lacks_next => return Err(Discontinuity::OutOfRange),
            (NoticeKind::End { offset, follows_marker }, _) => {
                self.check_gap(offset, follows_marker)?;
                self.validated_at = None;
                (self.high, self.starved, self.error) = (Some(offset), Duration::ZERO, None);
                if offset > self.next {
                    self.advance_to(offset);
                    batch.ends.push((index, self.next));
                }
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kafka::cluster::partition;

    /// It has read the message at offset 3 in epoch 7, and passed the marker at 4.
    fn after_a_marker() -> Cursor {
        let read_to = OffsetAndEpoch { offset: 4, leader_epoch: Some(7) };
        Cursor { read_to, ..Cursor::new(partition("feed", "rdf", 0), 5, None) }
    }

    /// Where the cursor starts again after `notice`.
    fn start_after(cursor: &mut Cursor, notice: NoticeKind) -> (i64, Option<i32>) {
        cursor.on_notice(0, notice, &mut MessageBatch::default()).unwrap();
        (cursor.start().offset, cursor.start().leader_epoch)
    }

    #[test]
    fn a_log_that_seems_too_short_is_validated_before_the_epoch_is_given_up() {
        let short = NoticeKind::End { offset: 2, follows_marker: false };
        assert_eq!(start_after(&mut after_a_marker(), short), (4, Some(7)));

        let mut cursor = after_a_marker();
        assert_eq!(start_after(&mut cursor, NoticeKind::OutOfRange), (4, Some(7)));
        // The leader still has the epoch, so the marker has expired.
        assert_eq!(start_after(&mut cursor, NoticeKind::OutOfRange), (5, None));
        let end = cursor.on_notice(0, NoticeKind::OutOfRange, &mut MessageBatch::default());
        assert!(matches!(end, Err(Discontinuity::OutOfRange)));
    }
}
