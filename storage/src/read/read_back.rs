//! Reads a small chunk back as the batch that it was built from.

use std::sync::Arc;

use super::{Cursor, Located, Run, Window};
use crate::chunk::Chunk;
use crate::{Batch, Error, Flavours, Pattern, Result};

/// The rows of a transaction's chunk in their order. It was built from memory, so it fits there.
pub(crate) fn read_back(chunk: &Chunk) -> Result<Batch> {
    let runs: Arc<[Run]> = Arc::new([Run::Chunk(Arc::new(chunk.clone()))]);
    let mut cursor = Cursor::new(runs.clone(), Flavours::default(), Pattern::default())?;
    let mut rows = Vec::new();
    while let Some(history) = cursor.next_history()? {
        rows.extend_from_slice(history);
    }
    rows.sort_unstable_by_key(|located| located.row.id());
    let found = Window::new(&runs, &rows).with_texts(&runs, usize::MAX)?;
    let mut batch = found.ok_or_else(|| Error::internal("a spilled chunk is too large"))?.batch;
    for ((_, terms), Located { row, .. }) in batch.take_rows().zip(rows) {
        batch.push(row.change(), terms);
    }
    Ok(batch)
}
