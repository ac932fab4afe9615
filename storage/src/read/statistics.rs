//! Where the rows of a selection lie in each run, found by searching and not by scanning.

use std::ops::Range;

use quadmill_upi::Upi;

use super::dead::DeadRows;
use super::keys::KeyRanges;
use super::pattern::Filter;
use super::{Finder, Run};
use crate::table::Caching;
use crate::{Flavour, Result};

/// If a run has more key ranges than this, only a sample of this size is measured.
const MEASURED_RANGES: usize = 32;

pub(super) struct RowRanges {
    ranges: Vec<RowRange>,
    /// Whether the ranges hold only wanted rows, and all of them.
    is_tight: bool,
    /// Whether each row in them that is not dead is a visible statement.
    is_disjoint: bool,
}

/// Rows that lie together in one run.
struct RowRange {
    run: Run,
    flavour: Flavour,
    rows: Range<u64>,
    /// How many of the rows are not dead.
    live: u64,
    /// How many ranges this one represents in the sample.
    weight: u64,
}

impl RowRanges {
    pub fn of(runs: &[Run], flavour: Flavour, filter: &Filter) -> Result<Self> {
        let (mut ranges, mut holders, mut is_tight) = (Vec::new(), Vec::new(), true);
        for run in runs {
            let Some(keys) = KeyRanges::of(run, flavour, filter)? else {
                continue;
            };
            let (wanted, is_exact) = keys.covering_ranges();
            let (step, before) = (wanted.len().div_ceil(MEASURED_RANGES), ranges.len());
            let mut dead = DeadRows::of(run, flavour, Caching::Keep)?;
            for wanted in wanted.iter().step_by(step) {
                let rows = run.rank(keys.flavour, |key| key < *wanted.start())?
                    ..run.rank(keys.flavour, |key| key <= *wanted.end())?;
                let live = rows.end - rows.start - dead.count(rows.clone())?;
                if live > 0 || step > 1 {
                    is_tight &= is_exact && step == 1 && run.cut().is_none();
                    let (run, flavour, weight) = (run.clone(), keys.flavour, step as u64);
                    ranges.push(RowRange { run, flavour, rows, live, weight });
                }
            }
            holders.extend((ranges.len() > before).then_some(run));
        }
        let is_disjoint = holders.iter().all(|run| run.is_resolved)
            || matches!(holders[..], [only] if only.is_distinct() && !only.has_deletes());
        Ok(Self { ranges, is_tight, is_disjoint })
    }

    pub fn rows(&self) -> u64 {
        let rows = self.ranges.iter().map(|each| each.live * each.weight);
        rows.sum::<u64>().max(u64::from(!self.ranges.is_empty()))
    }

    pub fn exact_count(&self) -> Option<u64> {
        (self.is_tight && self.is_disjoint).then(|| self.rows())
    }

    /// Whether the count would be exact if all runs were resolved.
    pub fn lacks_only_resolving(&self) -> bool {
        self.is_tight && !self.is_disjoint
    }

    pub fn sample(&self, most: usize) -> Result<Vec<[Upi; 4]>> {
        let total: u64 = self.ranges.iter().map(|each| each.rows.end - each.rows.start).sum();
        let step = total.div_ceil(most.max(1) as u64).max(1);
        let (mut sample, mut skip) = (Vec::new(), step / 2);
        for RowRange { run, flavour, rows, .. } in &self.ranges {
            let (mut terms, mut at) = (run.terms(Caching::Keep), rows.start + skip);
            let mut finder = Finder::new(run, *flavour, Caching::Keep);
            while at < rows.end && sample.len() < most {
                let [s, p, o, g] = finder.row(at)?.terms.map(|term| terms.upi(term));
                sample.push([s?, p?, o?, g?]);
                at += step;
            }
            skip = at.saturating_sub(rows.end);
        }
        Ok(sample)
    }
}
