//! A filter translated for one run, into the ranges of keys that it allows in one flavour.
//!
//! A key is four ordinals, most significant first. From any key the next allowed one follows by
//! arithmetic, so a reader skips to it and reads no page in between.

use std::ops::{Range, RangeInclusive};

use super::Run;
use super::pattern::{Allowed, Filter};
use crate::row::{G, S};
use crate::table::Caching;
use crate::{Flavour, Result};

#[derive(Clone)]
pub(crate) struct KeyRanges {
    /// The order that the run keeps the rows in.
    pub flavour: Flavour,
    /// For each column of the key, rising ranges of ordinals; `None` allows all.
    columns: [Option<Vec<Range<u32>>>; 4],
    /// How many columns it takes to reach the last one that is limited.
    depth: usize,
}

impl KeyRanges {
    /// `None` if the run holds no term that some place allows.
    pub fn of(run: &Run, flavour: Flavour, filter: &Filter) -> Result<Option<Self>> {
        if let (Allowed::One(subject), Some(filter)) =
            (&filter.0[S], run.chunk().and_then(|it| it.filter()))
            && !filter.may_hold(*subject)?
        {
            return Ok(None);
        }
        let mut places: [Option<Vec<Range<u32>>>; 4] = Default::default();
        for (ordinals, allowed) in places.iter_mut().zip(&filter.0) {
            *ordinals = ordinals_of(run, allowed)?;
            if ordinals.as_ref().is_some_and(Vec::is_empty) {
                return Ok(None);
            }
        }
        if let Some(graphs) = places[G].take_if(|_| run.is_single_graph()) {
            let only = run.first_graph()?;
            if !graphs.iter().any(|range| only.is_some_and(|only| range.contains(&only))) {
                return Ok(None);
            }
        }
        let flavour = flavour.stored_as(run.is_single_graph());
        let columns = flavour.places().map(|place| places[place].take());
        let depth = columns.iter().rposition(Option::is_some).map_or(0, |last| last + 1);
        Ok(Some(Self { flavour, columns, depth }))
    }

    /// The first range of allowed keys that does not start below `from`.
    pub fn range_from(&self, from: u128) -> Option<RangeInclusive<u128>> {
        let mut key = [96, 64, 32, 0].map(|shift| (from >> shift) as u32);
        let (mut column, mut end) = (0, u32::MAX);
        while column < self.depth {
            let range = match &self.columns[column] {
                None => Some(0..u32::MAX).filter(|_| key[column] < u32::MAX),
                Some(ranges) => {
                    ranges.get(ranges.partition_point(|range| range.end <= key[column])).cloned()
                }
            };
            if let Some(range) = range {
                if key[column] < range.start {
                    key[column..].fill(0);
                    key[column] = range.start;
                }
                (column, end) = (column + 1, range.end);
            } else {
                key[column..].fill(0);
                column = column.checked_sub(1)?;
                key[column] += 1;
            }
        }
        let least = pack(key);
        key[self.depth..].fill(u32::MAX);
        if let Some(last) = self.depth.checked_sub(1) {
            key[last] = end - 1;
        }
        Some(least..=pack(key))
    }

    /// Returns ranges that hold every allowed key, and whether they hold no other key.
    pub fn covering_ranges(&self) -> (Vec<RangeInclusive<u128>>, bool) {
        let (mut least, mut most) = ([0; 4], [u32::MAX; 4]);
        for (column, ranges) in self.columns.iter().enumerate() {
            match ranges.as_deref() {
                None => break,
                Some([only]) if only.len() == 1 => {
                    (least[column], most[column]) = (only.start, only.start);
                }
                Some(ranges) => {
                    let keys = |range: &Range<u32>| {
                        (least[column], most[column]) = (range.start, range.end - 1);
                        pack(least)..=pack(most)
                    };
                    return (ranges.iter().map(keys).collect(), self.depth == column + 1);
                }
            }
        }
        let is_exact = self.columns[..self.depth].iter().all(Option::is_some);
        (vec![pack(least)..=pack(most)], is_exact)
    }
}

fn pack(key: [u32; 4]) -> u128 {
    key.into_iter().fold(0, |packed, ordinal| packed << 32 | u128::from(ordinal))
}

fn ordinals_of(run: &Run, allowed: &Allowed) -> Result<Option<Vec<Range<u32>>>> {
    let mut found: Vec<Range<u32>> = Vec::new();
    let mut terms = run.terms(Caching::Keep);
    let mut keep = |range: Range<u32>| match found.last_mut() {
        _ if range.is_empty() => {}
        Some(last) if last.end == range.start => last.end = range.end,
        _ => found.push(range),
    };
    match allowed {
        Allowed::Any => return Ok(None),
        Allowed::One(term) => keep(terms.find(*term)?),
        Allowed::Among(all) => {
            for term in all.iter() {
                keep(terms.find(*term)?);
            }
        }
        Allowed::Within(ranges) => {
            for range in ranges.iter() {
                keep(terms.find(*range.start())?.start..terms.find(*range.end())?.end);
            }
        }
    }
    Ok(Some(found))
}
