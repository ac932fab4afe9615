//! Where the rows of a selection lie in each run, found by searching and not by scanning.

use std::ops::Range;

use quadmill_upi::Upi;

use super::Run;
use super::keys::KeyRanges;
use super::pattern::Filter;
use crate::table::Caching;
use crate::{Flavour, Result};

/// If a run has more key ranges than this, only a sample of this size is measured.
const MEASURED_RANGES: usize = 32;

pub(super) struct RowRanges(Vec<RowRange>);

/// Rows that lie together in one run.
struct RowRange {
    run: Run,
    flavour: Flavour,
    rows: Range<u64>,
    /// How many ranges this one represents in the sample.
    weight: u64,
    /// Whether its rows are all wanted and all adds, and no other run has any.
    is_exact: bool,
}

impl RowRanges {
    pub fn of(runs: &[Run], flavour: Flavour, filter: &Filter) -> Result<Self> {
        let (mut ranges, mut holders) = (Vec::new(), 0);
        for run in runs {
            let Some(keys) = KeyRanges::of(run, flavour, filter)? else {
                continue;
            };
            let (wanted, is_exact) = keys.covering_ranges();
            let (step, before) = (wanted.len().div_ceil(MEASURED_RANGES), ranges.len());
            for wanted in wanted.iter().step_by(step) {
                let rows = run.rank(keys.flavour, |key| key < *wanted.start())?
                    ..run.rank(keys.flavour, |key| key <= *wanted.end())?;
                if !rows.is_empty() || step > 1 {
                    let is_exact = is_exact && step == 1 && !run.has_deletes();
                    let (run, flavour, weight) = (run.clone(), keys.flavour, step as u64);
                    ranges.push(RowRange { run, flavour, rows, weight, is_exact });
                }
            }
            holders += usize::from(ranges.len() > before);
        }
        if holders > 1 {
            ranges.iter_mut().for_each(|range| range.is_exact = false);
        }
        Ok(Self(ranges))
    }

    pub fn rows(&self) -> u64 {
        let rows = self.0.iter().map(|each| (each.rows.end - each.rows.start) * each.weight);
        rows.sum::<u64>().max(u64::from(!self.0.is_empty()))
    }

    pub fn exact_count(&self) -> Option<u64> {
        self.0.iter().all(|range| range.is_exact).then(|| self.rows())
    }

    pub fn sample(&self, most: usize) -> Result<Vec<[Upi; 4]>> {
        let total: u64 = self.0.iter().map(|each| each.rows.end - each.rows.start).sum();
        let step = total.div_ceil(most.max(1) as u64).max(1);
        let (mut sample, mut skip) = (Vec::new(), step / 2);
        for RowRange { run, flavour, rows, .. } in &self.0 {
            let (mut terms, mut at) = (run.terms(Caching::Keep), rows.start + skip);
            while at < rows.end && sample.len() < most {
                let [s, p, o, g] = run.row(*flavour, at)?.terms.map(|term| terms.upi(term));
                sample.push([s?, p?, o?, g?]);
                at += step;
            }
            skip = at.saturating_sub(rows.end);
        }
        Ok(sample)
    }
}
