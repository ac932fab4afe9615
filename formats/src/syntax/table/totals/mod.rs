//! Tells rows of totals from rows of data.
//!
//! Neither a label nor a sum is enough alone, since a company may be called Total and a number may
//! happen to be the sum of those above it. The more a row looks like data, the more evidence is
//! required.

mod cell;
mod labels;
mod sums;

use std::borrow::Cow;
use std::cell::LazyCell;
use std::ops::Range;

use super::names::folded;
use super::values::is_null;
use cell::{Cell, Content};
use labels::{Label, is_mean};
use sums::{Comparison, Sums};

/// How many earlier subtotals a total may start at, and how many sums they may hold together.
const MAX_STARTS: usize = 256;
const MAX_SUMS: usize = 1 << 16;
/// A number hardly ever equals the sum of so many rows by accident.
const MANY_ROWS: u64 = 5;
/// A row of data is seldom greater than so many others together.
const SEVERAL_ROWS: u64 = 3;

#[derive(Clone)]
pub(super) struct Totals {
    /// The columns that the subject is made from.
    keys: Vec<usize>,
    /// The first column that has a name.
    first: usize,
    sums: Sums,
    /// The sums at each place where a total may start: the header, and after an earlier total.
    starts: Vec<Sums>,
    /// Whether a row could not be read, so that the sums are too small.
    pub misses_rows: bool,
    /// The row that was last given to [`Totals::is_totals_row`].
    row: Vec<Cell>,
}

/// What the text cells of a row say about it.
#[derive(Default)]
struct RowLabels {
    /// The strongest label; `None` if the row has no text.
    label: Option<Label>,
    first_label: Option<Label>,
    says_mean: bool,
    /// Whether its subject is new and is made from no label.
    has_own_key: bool,
    /// Whether another cell has words that are neither a label nor those of the row above.
    has_own_text: bool,
    /// Whether its key is a word, where all other rows have a number.
    has_word_for_number: bool,
}

impl Totals {
    pub fn new(keys: Vec<usize>, first: usize, width: usize) -> Self {
        let sums = Sums::new(width);
        let starts = vec![sums.clone()];
        Self { keys, first, sums, starts, misses_rows: false, row: Vec::new() }
    }

    /// Whether this is a row of totals. If it is not, [`Totals::add`] counts it.
    pub fn is_totals_row(&mut self, cells: &[Cow<'_, str>]) -> bool {
        self.row.clear();
        self.row.extend((0..self.sums.columns.len()).map(|column| Cell::of(text(cells, column))));
        let start = self.find_start(cells);
        if let Some(start) = start {
            self.starts.truncate(start + 1);
            self.start_group();
        }
        start.is_some()
    }

    /// Whether the last checked row comes first, and may be the total of those below it.
    pub fn may_be_leading_total(&self, cells: &[Cow<'_, str>]) -> bool {
        self.sums.rows == 0 && self.row_labels(cells).first_label >= Some(Label::Common)
    }

    /// Adds the last checked row to the sums.
    pub fn add(&mut self) {
        self.sums.add(&self.row);
    }

    /// Lets a later total start here.
    pub fn start_group(&mut self) {
        if self.starts.len() >= (MAX_SUMS / self.sums.columns.len()).clamp(2, MAX_STARTS) {
            self.starts.remove(1);
        }
        self.starts.push(self.sums.clone());
    }

    fn columns(&self) -> Range<usize> {
        self.first..self.row.len()
    }

    /// Which of `starts` the row is the total from.
    fn find_start(&self, cells: &[Cow<'_, str>]) -> Option<usize> {
        let has_gap = self.columns().any(|column| {
            let is_usually_filled = 2 * self.sums.columns[column].filled > self.sums.rows;
            self.row[column].content == Content::Empty && is_usually_filled
        });
        // The numbers alone show that most rows are data, and they are cheaper to examine than the
        // labels.
        let row_labels = LazyCell::new(|| self.row_labels(cells));
        let mut is_rough = false;
        let adds_up = |start| {
            let amounts = self.columns().filter(|column| !self.keys.contains(column));
            let found = self.sums.compare(start, &self.row, amounts);
            is_rough |= found.near + found.above > 0 && is_rough_sum(found, &row_labels, has_gap);
            found.has_real_mean && self.is_mean(&row_labels, has_gap)
                || found.sums > 0 && self.is_sum(found, &row_labels, has_gap)
        };
        self.starts.iter().rposition(adds_up).or_else(|| {
            let is_odd = has_gap || self.keys.iter().any(|&key| self.stands_for_number(key));
            let is_total = is_rough || is_odd && self.is_total_by_label(&row_labels, has_gap);
            is_total.then_some(self.starts.len())
        })
    }

    fn stands_for_number(&self, column: usize) -> bool {
        self.row[column].content == Content::Text
            && self.sums.rows > 1
            && self.sums.columns[column].numbers == self.sums.rows
    }

    fn row_labels(&self, cells: &[Cow<'_, str>]) -> RowLabels {
        let (mut found, mut is_key_new, mut is_key_data) = (RowLabels::default(), false, true);
        for column in self.columns() {
            let (text, above) = (text(cells, column), &self.sums.columns[column]);
            let content = self.row[column].content;
            let label = (content == Content::Text).then(|| match Label::of(text) {
                // Spreadsheets put `East Total` under the rows of `East`.
                Label::Partial if labels::subjects(text).any(|it| above.ends_with(it)) => {
                    Label::Whole
                }
                label => label,
            });
            let is_label = label > Some(Label::None) || is_mean(text);
            found.label = found.label.max(label);
            found.first_label = found.first_label.or(label);
            found.says_mean |= is_mean(text);
            if self.keys.contains(&column) {
                is_key_new |= !above.ends_with(text);
                is_key_data &= content != Content::Empty && !is_label;
                found.has_word_for_number |= self.stands_for_number(column)
                    && (is_label || !text.contains(char::is_numeric));
            } else if label.is_some() && !is_label && !above.ends_with(text) {
                found.has_own_text |=
                    text.starts_with(char::is_alphabetic) && !is_null(&folded(text));
            }
        }
        RowLabels { has_own_key: is_key_new && is_key_data, ..found }
    }

    /// For a row in which some number is the sum of those above it.
    fn is_sum(&self, found: Comparison, row_labels: &RowLabels, has_gap: bool) -> bool {
        let Comparison { rows, sums, means, others, has_real_sum, .. } = found;
        let RowLabels { has_own_key, has_own_text, has_word_for_number, .. } = *row_labels;
        let is_only_sums = means + others == 0 && !has_own_text;
        match row_labels.label {
            Some(Label::Common) if !has_real_sum => false,
            Some(Label::Common | Label::Whole | Label::Certain) if has_own_key => {
                has_real_sum && is_only_sums
            }
            Some(Label::Common | Label::Whole | Label::Certain) => {
                let is_no_accident = !has_own_text || has_gap || sums > 1 || rows >= MANY_ROWS;
                is_only_sums || has_real_sum && is_no_accident
            }
            Some(Label::Partial) if has_own_key || has_own_text => false,
            Some(Label::Partial) if has_real_sum => is_only_sums || has_gap,
            Some(Label::Partial) => is_only_sums && self.starts.len() > 1,
            // The label may be in a language that is not listed.
            Some(Label::None) => has_word_for_number && has_gap && has_real_sum && is_only_sums,
            None => self.keys.iter().any(|&key| self.row[key].content == Content::Empty),
        }
    }

    /// For a row in which some number is the mean of those above it. `Average` is also a rating.
    fn is_mean(&self, row_labels: &RowLabels, has_gap: bool) -> bool {
        let stands_out = has_gap || row_labels.has_word_for_number || self.starts.len() > 1;
        row_labels.says_mean && stands_out && !row_labels.has_own_key && !row_labels.has_own_text
    }

    /// For a row that does not add up, as when rows were rounded, filtered out or rejected.
    fn is_total_by_label(&self, row_labels: &RowLabels, has_gap: bool) -> bool {
        let least = if self.misses_rows { Label::Whole } else { Label::Certain };
        let has_amount = self.columns().any(|column| self.row[column].is_number());
        !row_labels.has_own_key
            && !row_labels.has_own_text
            && (row_labels.has_word_for_number && row_labels.first_label >= Some(Label::Common)
                || has_gap && has_amount && row_labels.first_label >= Some(least))
    }
}

/// For a row in which some number is near the sum of those above it, or greater.
fn is_rough_sum(found: Comparison, row_labels: &RowLabels, has_gap: bool) -> bool {
    let Comparison { rows, others, near, above, .. } = found;
    let is_only_sums = near + above == others && (above == 0 || rows >= SEVERAL_ROWS);
    row_labels.first_label >= Some(Label::Whole)
        && !row_labels.has_own_key
        && !row_labels.has_own_text
        && (has_gap || is_only_sums)
}

fn text<'a>(cells: &'a [Cow<'_, str>], column: usize) -> &'a str {
    cells.get(column).map_or("", |cell| cell.trim())
}
