//! The running sums of a table's columns.

use xxhash_rust::xxh3::xxh3_64;

use super::cell::{Cell, Content, ValuesByMark};

/// How far, as a share of the sum, a total may be off and still count as near it.
const NEAR: f64 = 0.02;

/// The sums of the rows of data so far.
#[derive(Clone)]
pub(super) struct Sums {
    pub rows: u64,
    pub columns: Vec<Sum>,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Sum {
    pub filled: u64,
    pub numbers: u64,
    nonzero: u64,
    /// How many cells differ from the last filled one above them.
    changes: u64,
    last_hash: u64,
    /// Under each decimal mark.
    values: [f64; 2],
    /// For each decimal mark, whether some number cannot have it.
    rules_out: [bool; 2],
}

impl Sum {
    /// Whether the last filled cell of the column has this text.
    pub fn ends_with(&self, text: &str) -> bool {
        self.last_hash == xxh3_64(text.as_bytes())
    }

    /// Under each mark that the column allows: a number, its last place, and the sum since `before`.
    fn values_and_sums(
        &self,
        before: &Self,
        values_by_mark: ValuesByMark,
    ) -> impl Iterator<Item = (f64, f64, f64)> {
        (0..values_by_mark.len()).filter(|&mark| !self.rules_out[mark]).filter_map(move |mark| {
            let (value, last_place) = values_by_mark[mark]?;
            Some((value, last_place, self.values[mark] - before.values[mark]))
        })
    }
}

/// How many numbers of a row are the sum of some rows above it, their mean, or neither.
#[derive(Clone, Copy, Default)]
pub(super) struct Comparison {
    pub rows: u64,
    pub sums: usize,
    pub means: usize,
    pub others: usize,
    /// How many of the `others` are near a sum of several terms.
    pub near: usize,
    /// How many of the `others` exceed such a sum, as when a row is hidden.
    pub above: usize,
    /// Whether a sum has several terms, and so is more than a number that comes twice.
    pub has_real_sum: bool,
    /// Whether a mean is that of different numbers.
    pub has_real_mean: bool,
}

impl Sums {
    pub fn new(width: usize) -> Self {
        Self { rows: 0, columns: vec![Sum::default(); width] }
    }

    pub fn add(&mut self, row: &[Cell]) {
        self.rows += 1;
        let cells = self.columns.iter_mut().zip(row);
        for (sum, cell) in cells.filter(|(_, cell)| cell.content != Content::Empty) {
            sum.filled += 1;
            sum.changes += u64::from(std::mem::replace(&mut sum.last_hash, cell.hash) != cell.hash);
            if let Content::Number(values_by_mark) = cell.content {
                sum.numbers += 1;
                sum.nonzero += u64::from(cell.is_nonzero());
                for (mark, convention) in values_by_mark.into_iter().enumerate() {
                    match convention {
                        Some((value, _)) => sum.values[mark] += value,
                        None => sum.rules_out[mark] = true,
                    }
                }
            }
        }
    }

    /// Compares these `columns` of a row with the rows that were added after `start`.
    pub fn compare(
        &self,
        start: &Self,
        row: &[Cell],
        columns: impl Iterator<Item = usize>,
    ) -> Comparison {
        let mut found = Comparison { rows: self.rows - start.rows, ..Comparison::default() };
        for column in columns.filter(|&column| row[column].is_nonzero()) {
            let Content::Number(values_by_mark) = row[column].content else {
                continue;
            };
            let (now, before) = (&self.columns[column], &start.columns[column]);
            let count = (now.numbers - before.numbers) as f64;
            let float_error = now.values[0].abs().max(now.values[1].abs()) * 1e-12;
            let equals_sum_over = |divisor: f64| {
                now.values_and_sums(before, values_by_mark).any(|(value, last_place, sum)| {
                    // Each number above may have been rounded, unless they are small counts.
                    let is_rounded = last_place < 1.0 || value.abs() > 100.0 * count;
                    let rounding = if is_rounded { count.sqrt() / divisor } else { 0.0 };
                    let slack = last_place * (0.5 + rounding / 2.0) + float_error;
                    (sum / divisor - value).abs() <= slack
                })
            };
            let has_several_terms = now.nonzero - before.nonzero > 1;
            if count > 0.0 && equals_sum_over(1.0) {
                found.sums += 1;
                found.has_real_sum |= has_several_terms;
            } else if count > 0.0 && equals_sum_over(count) {
                found.means += 1;
                found.has_real_mean |= now.changes - before.changes > 1;
            } else {
                found.others += 1;
                let ratios = || {
                    now.values_and_sums(before, values_by_mark).map(|(value, _, sum)| value / sum)
                };
                if has_several_terms && ratios().any(|ratio| (ratio - 1.0).abs() <= NEAR) {
                    found.near += 1;
                } else if has_several_terms && ratios().any(|ratio| ratio > 1.0) {
                    found.above += 1;
                }
            }
        }
        found
    }
}
