//! Single stages of the write path, for the micro-benchmarks. Not part of the API.

use std::sync::Arc;

use crate::sorted::SortedRun;
use crate::{Batch, Flavours, Result};

/// Sorts as a build does, and returns the number of rows.
pub fn sort(batches: Vec<Batch>, flavours: Flavours) -> Result<usize> {
    let run = SortedRun::new(batches.into_iter().map(Arc::new).collect())?;
    let mut sorted = 0;
    run.visit_flavours(flavours.stored_as(run.is_single_graph()), &mut |_, rows| {
        sorted = std::hint::black_box(rows).len();
        Ok(())
    })?;
    Ok(sorted)
}
