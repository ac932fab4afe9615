//! Single stages of the write path, for the micro-benchmarks. Not part of the API.

use std::sync::Arc;

use crate::sorted::SortedRun;
use crate::{Batch, Flavours, Result};

/// Sorts as a build does, and returns the number of rows.
pub fn sort(batches: Vec<Batch>, flavours: Flavours) -> Result<usize> {
    let run = SortedRun::new(batches.into_iter().map(Arc::new).collect())?;
    let sorted = flavours.iter().map(|flavour| run.rows(flavour).len());
    Ok(sorted.min().unwrap_or(0))
}
