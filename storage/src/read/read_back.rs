//! Reads a small chunk back as the batch that it was built from.

use super::{Located, Run, Window};
use crate::chunk::Chunk;
use crate::table::Caching;
use crate::{Batch, Error, Result};

/// The rows of a transaction's chunk in their order. It was built from memory, so it fits there.
pub(crate) fn read_back(chunk: &Chunk) -> Result<Batch> {
    let runs = [Run::with_dead_rows(chunk)];
    let rows = runs[0].rows_at(0..chunk.meta.rows, Caching::Bypass)?;
    let mut rows = Vec::from_iter(rows.into_iter().map(|row| Located { run: 0, row }));
    rows.sort_unstable_by_key(|located| located.row.id());
    let found = Window::new(&runs, &rows).with_texts(&runs, usize::MAX)?;
    let mut batch = found.ok_or_else(|| Error::internal("a spilled chunk is too large"))?.batch;
    for ((_, terms), Located { row, .. }) in batch.take_rows().zip(rows) {
        batch.push(row.change(), terms);
    }
    Ok(batch)
}
