//! One partition that is being read, and the checks that its log still continues what was read.
//!
//! No offset is ever skipped unless Kafka says that it holds no committed message. When a session
//! begins, and when the leader epoch changes, the last message is read again. If that does not show
//! it unchanged, the leader is asked whether its epoch was truncated (KIP-320).

use std::time::{Duration, Instant};

use quadmill_storage::{Fingerprint, Partition, Position};

use super::checkpoint::{Anchor, Checkpoint};
use super::message_batch::{MessageBatch, Note, Record};
use super::native::{Message, NoticeKind};
use super::records::Stop;
use super::tombstones::Tombstones;

const RETRY: Duration = Duration::from_secs(2);
/// librdkafka follows a recreated topic by itself, but only after half a second's back-off. So
/// messages are of the topic that was seen at most this long before they were taken.
pub(super) const TOPIC_HOLDS: Duration = Duration::from_millis(450);

pub(super) struct Track {
    pub partition: Partition,
    /// The offset of the next message to deliver.
    pub next: i64,
    /// Where reading ends, if it does.
    until: Option<i64>,
    anchor: Anchor,
    last: Option<Fingerprint>,
    /// Where the lot at hand has a later message than `last`.
    newest: Option<usize>,
    check: Check,
    /// The offset and leader epoch of the message that called for the last check.
    doubted: Option<(i64, Option<i32>)>,
    /// The `next` at which the log last seemed too short, and the leader was asked about it.
    questioned: Option<i64>,
    /// If the topic has no id: when its last message came.
    heard: Option<Instant>,
    pub tombstones: Option<Tombstones>,
    /// The last end that is known.
    pub high: Option<i64>,
    pub has_leader: bool,
    pub state: State,
    pub served: bool,
    /// How long the reader has waited for it in vain while it was behind.
    pub starved: Duration,
    /// The error that holds it up.
    pub error: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    Fetching,
    /// Stands back until the others have had their turn.
    Resting,
    /// Starts at that time.
    Due(Instant),
    Finished,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Check {
    /// Fetching starts at this message, which was read before.
    Reread(Fingerprint),
    /// The last message is to be read again once its lot has been sealed.
    Wanted,
    /// Another message stands in its place. The leader may be able to say where the logs part.
    Differs,
    Passed,
}

/// Why a track cannot go on.
#[derive(Debug)]
pub(super) enum Break {
    /// The partition does not hold the track's next offset.
    OutOfRange,
    Gap(Stop),
}

impl Track {
    /// Reads from `next` up to `until`, if there is one.
    pub fn new(partition: Partition, next: i64, until: Option<i64>) -> Self {
        let mut track = Self {
            partition,
            next,
            until,
            anchor: Anchor { offset: next, leader_epoch: None },
            last: None,
            newest: None,
            check: Check::Passed,
            doubted: None,
            questioned: None,
            heard: None,
            tombstones: None,
            high: until,
            has_leader: true,
            state: State::Due(Instant::now()),
            served: false,
            starved: Duration::ZERO,
            error: None,
        };
        track.reach(next);
        track
    }

    /// Goes on from a stored position.
    pub fn resume(
        partition: Partition,
        position: &Position,
        anchor: Anchor,
        tombstones: Tombstones,
    ) -> Self {
        Self {
            anchor,
            last: position.last,
            check: position.last.map_or(Check::Passed, Check::Reread),
            heard: position.topic_id.is_none().then(Instant::now),
            tombstones: Some(tombstones),
            ..Self::new(partition, position.next, None)
        }
    }

    fn reach(&mut self, next: i64) {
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
    pub fn start(&self) -> Anchor {
        match self.check {
            Check::Reread(last) => Anchor { offset: last.offset, leader_epoch: None },
            _ => self.anchor,
        }
    }

    fn restart(&mut self, check: Check) {
        (self.check, self.state) = (check, State::Due(Instant::now()));
    }

    /// Ends a lot. Only the last of its messages is hashed.
    pub fn seal(&mut self, lot: &MessageBatch) {
        if let Some(index) = self.newest.take() {
            self.last = Some(lot.record(index).fingerprint());
        }
        if self.check == Check::Wanted {
            self.check = self.last.map_or(Check::Passed, Check::Reread);
        }
    }

    /// `number` is the reader's index of this track.
    pub fn take_message(
        &mut self,
        number: usize,
        message: Message<'_>,
        lot: &mut MessageBatch,
        now: Instant,
    ) -> Result<(), Break> {
        let Message {
            offset, leader_epoch, follows_marker, timestamp, key, value, headers, ..
        } = message;
        let record = Record { track: number, offset, timestamp, key, value };
        (self.starved, self.error) = (Duration::ZERO, None);
        match self.check {
            Check::Differs => return Err(Break::Gap(Stop::Recreated)),
            Check::Reread(last) if offset >= last.offset => {
                let is_same_epoch =
                    self.anchor.leader_epoch.is_none_or(|it| Some(it) == leader_epoch);
                if offset == last.offset && last != record.fingerprint() {
                    self.restart(Check::Differs);
                    return self.anchor.leader_epoch.map(drop).ok_or(Break::Gap(Stop::Recreated));
                } else if offset == last.offset && is_same_epoch {
                    self.check = Check::Passed;
                    self.anchor_at(number, offset + 1, leader_epoch, lot);
                } else {
                    self.restart(Check::Passed);
                }
                return Ok(());
            }
            _ if offset < self.anchor.offset => return Ok(()),
            _ => {}
        }
        if offset < self.next {
            // Markers or aborted messages stood here.
            return Err(self.truncated(Some(self.anchor.offset)));
        }
        let has_read = self.last.is_some() || self.newest.is_some();
        // Epochs only grow within a log. A leader that never had ours cannot validate it.
        if has_read && leader_epoch.is_some_and(|epoch| Some(epoch) < self.anchor.leader_epoch) {
            return Err(self.truncated(None));
        }
        let may_be_other_log = leader_epoch != self.anchor.leader_epoch
            || self.heard.is_some_and(|heard| now.saturating_duration_since(heard) > TOPIC_HOLDS);
        if may_be_other_log
            && has_read
            && self.doubted.replace((offset, leader_epoch)) != Some((offset, leader_epoch))
        {
            self.restart(Check::Wanted);
            return Ok(());
        }
        self.check_gap(offset, follows_marker)?;
        (self.served, self.heard) = (true, self.heard.map(|_| now));
        if self.until.is_none_or(|until| offset < until) {
            self.newest = Some(lot.len());
            lot.push(record, headers);
            self.anchor_at(number, offset + 1, leader_epoch, lot);
        }
        self.reach(offset + 1);
        Ok(())
    }

    fn anchor_at(
        &mut self,
        track: usize,
        offset: i64,
        leader_epoch: Option<i32>,
        lot: &mut MessageBatch,
    ) {
        let before = std::mem::replace(&mut self.anchor, Anchor { offset, leader_epoch });
        if before.leader_epoch != leader_epoch {
            lot.notes.push(Note {
                track,
                from: offset,
                checkpoint: Checkpoint::Anchor(self.anchor),
            });
        }
    }

    /// Fails if the offsets that are passed on the way to `offset` may have held a tombstone.
    fn check_gap(&self, offset: i64, follows_marker: bool) -> Result<(), Break> {
        let gap = self.next..offset - i64::from(follows_marker);
        match &self.tombstones {
            Some(tombstones) if tombstones.may_be_lost_in(gap.clone()) => {
                Err(Break::Gap(Stop::Compacted { next: gap.start, end: gap.end }))
            }
            _ => Ok(()),
        }
    }

    fn truncated(&self, end: Option<i64>) -> Break {
        Break::Gap(Stop::Truncated { next: self.next, end })
    }

    pub fn take_notice(
        &mut self,
        number: usize,
        notice: NoticeKind,
        lot: &mut MessageBatch,
    ) -> Result<(), Break> {
        let lacks_next = match notice {
            NoticeKind::End { offset, .. } => offset < self.next,
            _ => notice == NoticeKind::OutOfRange,
        };
        let may_ask = self.anchor.leader_epoch.is_some() && self.questioned != Some(self.next);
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
            (_, Check::Differs) => return Err(Break::Gap(Stop::Recreated)),
            // The last message has expired, or was compacted or truncated away.
            (_, Check::Reread(_)) => self.restart(Check::Passed),
            // A running fetch can reach a new leader before librdkafka has validated the epoch.
            // A fresh start validates it, and so tells a truncation from an expiry.
            _ if lacks_next && may_ask => {
                self.questioned = Some(self.next);
                self.restart(Check::Passed);
            }
            // Markers before the position may have expired while the position has not.
            (NoticeKind::OutOfRange, _) if self.anchor.offset < self.next => {
                (self.anchor, self.last) = (Anchor { offset: self.next, leader_epoch: None }, None);
                self.restart(Check::Passed);
            }
            (NoticeKind::OutOfRange, _) => return Err(Break::OutOfRange),
            (NoticeKind::End { .. }, _) if lacks_next => return Err(Break::OutOfRange),
            (NoticeKind::End { offset, follows_marker }, _) => {
                self.check_gap(offset, follows_marker)?;
                self.questioned = None;
                (self.high, self.starved, self.error) = (Some(offset), Duration::ZERO, None);
                if offset > self.next {
                    self.reach(offset);
                    lot.ends.push((number, self.next));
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
    fn after_a_marker() -> Track {
        let anchor = Anchor { offset: 4, leader_epoch: Some(7) };
        Track { anchor, ..Track::new(partition("feed", "rdf", 0), 5, None) }
    }

    /// Where the track starts again after `notice`.
    fn start_after(track: &mut Track, notice: NoticeKind) -> (i64, Option<i32>) {
        track.take_notice(0, notice, &mut MessageBatch::default()).unwrap();
        (track.start().offset, track.start().leader_epoch)
    }

    #[test]
    fn a_log_that_seems_too_short_is_validated_before_the_epoch_is_given_up() {
        let short = NoticeKind::End { offset: 2, follows_marker: false };
        assert_eq!(start_after(&mut after_a_marker(), short), (4, Some(7)));

        let mut track = after_a_marker();
        assert_eq!(start_after(&mut track, NoticeKind::OutOfRange), (4, Some(7)));
        // The leader still has the epoch, so the marker has expired.
        assert_eq!(start_after(&mut track, NoticeKind::OutOfRange), (5, None));
        let end = track.take_notice(0, NoticeKind::OutOfRange, &mut MessageBatch::default());
        assert!(matches!(end, Err(Break::OutOfRange)));
    }
}
