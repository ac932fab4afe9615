//! What is due in the history. Nothing here reads a clock or a file.

use std::ops::Range;

use crate::Generation;
use crate::followers::MOST_HELD_BYTES;
use crate::period::{HistoryMeta, PeriodMeta};
use crate::row::MAX_SPAN;

/// Periods of like size are merged once there are this many.
const MERGE_WIDTH: usize = 6;
const MOST_MERGED: usize = 48;

/// Deletes are held for rejects up to a quarter of the live rows, or up to this many.
const ROWS_HELD_ANYWAY: u64 = 100_000;

/// How often it is checked whether expired periods are still held, in milliseconds.
const HOLD_CHECK: u64 = 250;

/// How often it is checked whether the disk has run low, in milliseconds.
const SPACE_CHECK: u64 = 2000;

/// What keeps periods beyond their time.
#[derive(Clone, Copy, Default)]
pub(super) struct Holds {
    /// The generation that the slowest follower has reached.
    pub follower: Option<Generation>,
    pub rejects: bool,
    pub live_rows: u64,
}

/// What ends periods before their time, whatever holds them.
#[derive(Clone, Copy)]
pub(super) struct Limits {
    pub most_bytes: u64,
    /// How many bytes the disk lacks to have room to spare.
    pub lacking_bytes: u64,
    /// Of the periods that one merge takes.
    pub most_terms: u64,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Task {
    /// Drops this many of the oldest periods.
    Drop(usize),
    Merge(Range<usize>),
    /// Nothing is due for this many milliseconds.
    Wait(u64),
}

pub(super) fn next_task(history: &HistoryMeta, now: u64, holds: Holds, limits: Limits) -> Task {
    let (periods, aged) = (&history.periods, history.aged(now));
    let mut excess = history.bytes().saturating_sub(limits.most_bytes).max(limits.lacking_bytes);
    excess = excess.min(history.bytes());
    let surplus = periods.iter().take_while(|period| {
        let rest = excess.saturating_sub(period.bytes());
        std::mem::replace(&mut excess, rest) > 0
    });
    let expired = surplus.count().max(aged - held(&periods[..aged], holds));
    if expired > 0 {
        return Task::Drop(expired);
    }
    if let Some(range) = merge_due(history, now, limits.most_terms) {
        return Task::Merge(range);
    }
    let expiry = periods.first().map_or(u64::MAX, |it| it.ended.saturating_add(history.keep()));
    Task::Wait(if aged > 0 { HOLD_CHECK } else { SPACE_CHECK.min(expiry - now) })
}

/// How many of the newest of the `aged` periods are held.
fn held(aged: &[PeriodMeta], Holds { follower, rejects, live_rows }: Holds) -> usize {
    let (mut bytes, mut rows) = (0, 0);
    // The newest is held whatever its size, or one large commit would cut off every follower.
    let unread = aged.iter().rev().take_while(|period| {
        let fits = bytes == 0 || bytes + period.bytes() <= MOST_HELD_BYTES;
        bytes += period.bytes();
        fits && follower.is_some_and(|reached| reached < period.generation)
    });
    let small = Vec::from_iter(aged.iter().rev().take_while(|period| {
        rows += period.weight();
        rejects && rows <= ROWS_HELD_ANYWAY.max(live_rows / 4)
    }));
    let with_deletes = small.iter().rposition(|period| period.deletes_below > 0);
    unread.count().max(with_deletes.map_or(0, |oldest| oldest + 1))
}

/// Neighbours are merged when there are enough of like size, or when no later one can join them.
fn merge_due(history: &HistoryMeta, now: u64, most_terms: u64) -> Option<Range<usize>> {
    let (periods, longest) = (&history.periods, history.longest_period());
    (0..periods.len()).find_map(|start| {
        let (rest, mut terms) = (&periods[start..], 0);
        let first_id = rest.iter().find_map(|period| Some(period.chunk.as_ref()?.first_id));
        let fits = |period: &&PeriodMeta| {
            terms += period.chunk.as_ref().map_or(0, |chunk| chunk.terms.rows);
            let span = period
                .chunk
                .as_ref()
                .zip(first_id)
                .map_or(0, |(chunk, first)| chunk.end().saturating_sub(first));
            !period.whole
                && period.ended.saturating_sub(rest[0].began) <= longest
                && terms <= most_terms
                && span <= MAX_SPAN
        };
        let window = &rest[..rest.iter().take(MOST_MERGED).take_while(fits).count()];
        let weights = || window.iter().map(PeriodMeta::weight);
        let is_balanced = weights().max().unwrap_or(0) * 2 <= weights().sum();
        let is_closed = now.saturating_sub(rest[0].began) > longest;
        let is_due = window.len() >= MERGE_WIDTH && is_balanced || window.len() > 1 && is_closed;
        is_due.then(|| start..start + window.len())
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::chunk::ChunkMeta;
    use crate::period::Retention;

    const UNLIMITED: Limits =
        Limits { most_bytes: u64::MAX, lacking_bytes: 0, most_terms: u64::MAX };

    fn kept_for(keep: u64, periods: Vec<PeriodMeta>) -> HistoryMeta {
        let retention = Retention { keep: Some(keep), most_bytes: None };
        HistoryMeta { retention, periods, ..HistoryMeta::default() }
    }

    fn period(generation: u64, time: u64, rows: u64) -> PeriodMeta {
        let chunk = ChunkMeta { first_id: generation << 20, rows, ..ChunkMeta::default() };
        PeriodMeta {
            generation: Generation(generation),
            began: time,
            ended: time,
            deletes_below: generation << 20,
            chunk: Some(chunk),
            ..PeriodMeta::default()
        }
    }

    #[test]
    fn a_period_expires_unless_a_follower_or_a_reject_needs_it() {
        let periods = vec![period(1, 0, 200_000), period(2, 500, 9), period(3, 1000, 9)];
        let history = kept_for(1000, periods);
        let task = |now, holds| next_task(&history, now, holds, UNLIMITED);
        assert_eq!(task(900, Holds::default()), Task::Wait(100));
        assert_eq!(task(1500, Holds::default()), Task::Drop(2));
        let following = |at| Holds { follower: Some(Generation(at)), ..Holds::default() };
        assert_eq!(task(1500, following(1)), Task::Drop(1));
        assert_eq!(task(1500, following(0)), Task::Wait(HOLD_CHECK));
        assert_eq!(task(9000, Holds { rejects: true, ..Holds::default() }), Task::Drop(1));
    }

    #[test]
    fn the_oldest_periods_go_for_the_limit_or_a_low_disk_whoever_needs_them() {
        let mut periods = Vec::from_iter((1..=3).map(|generation| period(generation, 0, 9)));
        periods.iter_mut().flat_map(|it| &mut it.chunk).for_each(|it| it.terms.bytes = 100);
        let history = kept_for(1000, periods);
        let holds = Holds { follower: Some(Generation(0)), ..Holds::default() };
        let task = |limits| next_task(&history, 0, holds, limits);
        assert_eq!(task(Limits { most_bytes: 300, ..UNLIMITED }), Task::Wait(1000));
        assert_eq!(task(Limits { most_bytes: 199, ..UNLIMITED }), Task::Drop(2));
        assert_eq!(task(Limits { lacking_bytes: 1, ..UNLIMITED }), Task::Drop(1));
        assert_eq!(task(Limits { lacking_bytes: 9000, ..UNLIMITED }), Task::Drop(3));
    }

    #[test]
    fn a_week_of_periods_stays_a_short_list_and_is_seldom_rewritten() {
        const STEP: u64 = 120_000;
        let mut history = HistoryMeta::default();
        let (mut longest, mut rewritten, steps) = (0, 0, 2 * history.keep() / STEP);
        for step in 0..steps {
            let now = step * STEP;
            let chunk = Some(ChunkMeta { rows: 10, ..ChunkMeta::default() });
            history.periods.push(PeriodMeta { chunk, ..period(step, now, 10) });
            match next_task(&history, now, Holds::default(), UNLIMITED) {
                Task::Wait(_) => {}
                Task::Drop(count) => drop(history.periods.drain(..count)),
                Task::Merge(range) => {
                    let parts = Vec::from_iter(history.periods.drain(range.clone()));
                    let rows = parts.iter().map(PeriodMeta::weight).sum();
                    let (began, ended) = (parts[0].began, parts[parts.len() - 1].ended);
                    let chunk = Some(ChunkMeta { rows, ..ChunkMeta::default() });
                    history.periods.insert(
                        range.start,
                        PeriodMeta { began, ended, chunk, ..period(step, 0, 0) },
                    );
                    rewritten += rows;
                }
            }
            longest = longest.max(history.periods.len());
            assert!(now - history.periods[0].began <= history.keep() + history.keep() / 8);
        }
        assert!(longest <= 36, "{longest} periods");
        assert!(rewritten <= 8 * 10 * steps, "{} rewrites", rewritten / 10 / steps);
    }
}
