//! Finds a value that an unquoted comma has split in two.
//!
//! The cells after it move one column to the right. If the row's last cell is empty, no value ends
//! up without a column name, and the only trace is one cell too many.

use super::fault;
use super::notation::DecimalMark;
use super::record::Record;
use super::values::Numeral;
use crate::syntax::{Fault, excerpt};

/// For a row with more cells than the header. A stray comma at the end of a row gives that too, so
/// two neighbouring cells must also read as one value. `keys` are the columns of the subject.
pub(super) fn check(record: &Record, keys: &[usize]) -> Result<(), Fault> {
    let cells = Vec::from_iter(record.raw_cells().map(String::from_utf8_lossy));
    let is_padded = |cell: &str| cell.starts_with(' ');
    let pads_every_cell = cells.iter().skip(1).all(|cell| is_padded(cell) || cell.is_empty());
    for (column, pair) in cells.windows(2).enumerate() {
        let (left, right) = (pair[0].trim(), &pair[1]);
        if left.is_empty() || right.trim().is_empty() || left.starts_with('"') {
            continue;
        }
        let joined = format!("{left},{}", right.trim_end());
        let is_phrase = is_padded(right) && !pads_every_cell;
        if is_phrase || !keys.contains(&column) && is_number(&joined) {
            return Err(record.location_of(column).locate(fault(format!(
                "this row has more cells than the header, so \"{}\" may be one value; put it in \
                 double quotes, or else remove the comma at the end of the row",
                excerpt(&joined)
            ))));
        }
    }
    Ok(())
}

fn is_number(text: &str) -> bool {
    Numeral::parse(text)
        .is_some_and(|it| DecimalMark::ALL.into_iter().any(|mark| it.approximately(mark).is_some()))
}
