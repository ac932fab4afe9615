//! When partitions with a backlog make way for each other.
//!
//! Under a backlog librdkafka starts every fetch with the same partition, which then fills it. So
//! partitions that were served rest until those that wait have been served too. One that has
//! caught up fills nothing, and resting would only delay its next message.

use std::time::{Duration, Instant};

use super::cursor::{State, Track};

/// How long partitions may keep others waiting.
const SLICE: Duration = Duration::from_millis(500);
/// The lots of a slice while the window is still opening.
const OPENING_SLICE: usize = 4;
/// How long a round waits for a partition's first message, which a distant broker is slow to give.
const GRACE: Duration = Duration::from_secs(1);
/// A stuck partition must not hold up every round. Once it has missed two, only one round in this
/// many gives it the full grace.
const ROUNDS_PER_GRACE: usize = 20;
const SHORT_GRACE: Duration = Duration::from_millis(40);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Next {
    GoOn,
    /// Those that were served and still have a backlog stand back.
    Rest,
    NewRound,
}

pub(super) struct Rounds {
    slice_began: Instant,
    slice_lots: usize,
    /// How many partitions were waiting after the last lot.
    waiting: usize,
    /// How long the reader has waited since a backlog last gave it anything.
    silence: Duration,
    /// The rounds in a row that ended while a partition was still waiting.
    missed: usize,
}

impl Rounds {
    pub fn new(now: Instant) -> Self {
        Self { slice_began: now, slice_lots: 0, waiting: 0, silence: Duration::ZERO, missed: 0 }
    }

    /// `waited` is the time that the lot took, or zero if a backlog filled it.
    pub fn after_lot(
        &mut self,
        tracks: &[Track],
        waited: Duration,
        is_opening: bool,
        now: Instant,
    ) -> Next {
        let waiting = tracks.iter().filter(|it| it.is_fetching_backlog() && !it.served).count();
        let has_moved = waited.is_zero() || waiting < self.waiting;
        self.silence = if has_moved { Duration::ZERO } else { self.silence + waited };
        (self.waiting, self.slice_lots) = (waiting, self.slice_lots + 1);

        let has_grace = self.missed < 2 || self.missed.is_multiple_of(ROUNDS_PER_GRACE);
        let gives_up = self.silence >= if has_grace { GRACE } else { SHORT_GRACE };
        let some_rest = tracks.iter().any(|track| track.state == State::Resting);
        let is_slice_over = now - self.slice_began >= SLICE
            || is_opening && self.slice_lots >= OPENING_SLICE
            || some_rest && (gives_up || !tracks.iter().any(Track::is_fetching_backlog));
        if !is_slice_over {
            return Next::GoOn;
        }
        (self.slice_began, self.slice_lots) = (now, 0);
        if waiting > 0 && !gives_up {
            return Next::Rest;
        }
        self.missed = if waiting > 0 { self.missed + usize::from(some_rest) } else { 0 };
        Next::NewRound
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kafka::cluster::partition;

    const LOT: Duration = Duration::from_millis(10);

    /// The time that each of some rounds waits while one partition rests and another is stuck.
    /// A third has caught up, and a message of it ends each wait early.
    fn rests(count: usize) -> Vec<Duration> {
        let track = |number, high, state, served| {
            let mut track = Track::new(partition("feed", "rdf", number), 5, None);
            (track.high, track.state, track.served) = (Some(high), state, served);
            track
        };
        let with_first = |state| {
            let others = [track(1, 9, State::Fetching, false), track(2, 5, State::Fetching, true)];
            Vec::from_iter(others.into_iter().chain([track(0, 9, state, true)]))
        };
        let (served, resting) = (with_first(State::Fetching), with_first(State::Resting));
        let mut now = Instant::now();
        let mut rounds = Rounds::new(now);
        let rest = |_| {
            now += SLICE;
            assert_eq!(rounds.after_lot(&served, Duration::ZERO, false, now), Next::Rest);
            let lots = (1..1000).find(|_| {
                now += LOT;
                rounds.after_lot(&resting, LOT, false, now) == Next::NewRound
            });
            LOT * lots.unwrap()
        };
        (0..count).map(rest).collect()
    }

    #[test]
    fn a_stuck_partition_holds_up_few_rounds_and_none_for_long() {
        let mut expected = vec![SHORT_GRACE; 22];
        [0, 1, 20].into_iter().for_each(|round| expected[round] = GRACE);
        assert_eq!(rests(22), expected);
    }
}
