//! Round-robin scheduling of the partitions that have a backlog.
//!
//! Under a backlog, librdkafka starts every fetch with the same partition, which then fills it. So
//! after a time slice, the partitions that were served are suspended until the others have been
//! served too, which ends the round. A partition that has caught up is never suspended: it fills no
//! fetch, and suspending it would only delay its next message.

use std::time::{Duration, Instant};

use super::cursor::{Cursor, State};

/// How long partitions may keep others waiting.
const TIME_SLICE: Duration = Duration::from_millis(500);
/// The number of batches in a time slice while the fetch size is still growing.
const RAMP_UP_BATCHES: usize = 4;
/// How long a round waits for a partition's first message, which a distant broker is slow to give.
const GRACE: Duration = Duration::from_secs(1);
/// A stuck partition must not hold up every round. Once it has missed two, only one round in this
/// many gives it the full grace.
const ROUNDS_PER_GRACE: usize = 20;
const SHORT_GRACE: Duration = Duration::from_millis(40);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Decision {
    Continue,
    /// Suspend the partitions that were served and still have a backlog.
    SuspendServed,
    NewRound,
}

pub(super) struct Scheduler {
    slice_began: Instant,
    slice_batches: usize,
    /// How many partitions were waiting after the last batch.
    waiting: usize,
    /// How long the reader has waited since a backlog last gave it anything.
    silence: Duration,
    /// The rounds in a row that ended while a partition was still waiting.
    missed: usize,
}

impl Scheduler {
    pub fn new(now: Instant) -> Self {
        Self { slice_began: now, slice_batches: 0, waiting: 0, silence: Duration::ZERO, missed: 0 }
    }

    /// `waited` is the time that the batch took, or zero if a backlog filled it.
    pub fn after_batch(
        &mut self,
        cursors: &[Cursor],
        waited: Duration,
        is_ramping_up: bool,
        now: Instant,
    ) -> Decision {
        let waiting = cursors.iter().filter(|it| it.is_fetching_backlog() && !it.served).count();
        let has_moved = waited.is_zero() || waiting < self.waiting;
        self.silence = if has_moved { Duration::ZERO } else { self.silence + waited };
        (self.waiting, self.slice_batches) = (waiting, self.slice_batches + 1);

        let has_grace = self.missed < 2 || self.missed.is_multiple_of(ROUNDS_PER_GRACE);
        let gives_up = self.silence >= if has_grace { GRACE } else { SHORT_GRACE };
        let any_suspended = cursors.iter().any(|cursor| cursor.state == State::Suspended);
        let is_slice_over = now - self.slice_began >= TIME_SLICE
            || is_ramping_up && self.slice_batches >= RAMP_UP_BATCHES
            || any_suspended && (gives_up || !cursors.iter().any(Cursor::is_fetching_backlog));
        if !is_slice_over {
            return Decision::Continue;
        }
        (self.slice_began, self.slice_batches) = (now, 0);
        if waiting > 0 && !gives_up {
            return Decision::SuspendServed;
        }
        self.missed = if waiting > 0 { self.missed + usize::from(any_suspended) } else { 0 };
        Decision::NewRound
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kafka::cluster::partition;

    const BATCH: Duration = Duration::from_millis(10);

    /// The time that each of `count` rounds waits while one partition is suspended and another is
    /// stuck. A third has caught up, and a message of it ends each wait early.
    fn round_waits(count: usize) -> Vec<Duration> {
        let cursor = |number, high, state, served| {
            let mut cursor = Cursor::new(partition("feed", "rdf", number), 5, None);
            (cursor.high, cursor.state, cursor.served) = (Some(high), state, served);
            cursor
        };
        let with_first = |state| {
            let others =
                [cursor(1, 9, State::Fetching, false), cursor(2, 5, State::Fetching, true)];
            Vec::from_iter(others.into_iter().chain([cursor(0, 9, state, true)]))
        };
        let (served, suspended) = (with_first(State::Fetching), with_first(State::Suspended));
        let mut now = Instant::now();
        let mut scheduler = Scheduler::new(now);
        let round_wait = |_| {
            now += TIME_SLICE;
            let decision = scheduler.after_batch(&served, Duration::ZERO, false, now);
            assert_eq!(decision, Decision::SuspendServed);
            let batches = (1..1000).find(|_| {
                now += BATCH;
                scheduler.after_batch(&suspended, BATCH, false, now) == Decision::NewRound
            });
            BATCH * batches.unwrap()
        };
        (0..count).map(round_wait).collect()
    }

    #[test]
    fn a_stuck_partition_holds_up_few_rounds_and_none_for_long() {
        let mut expected = vec![SHORT_GRACE; 22];
        [0, 1, 20].into_iter().for_each(|round| expected[round] = GRACE);
        assert_eq!(round_waits(22), expected);
    }
}
