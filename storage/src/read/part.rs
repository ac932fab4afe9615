//! The pieces that a snapshot consists of, before any is sorted.

use std::sync::Arc;

use super::Run;
use crate::Result;
use crate::chunk::Chunk;
use crate::tail::TailRun;

/// Rows with neighbouring ids. Unlike a [`Run`], they may not have been sorted yet.
#[derive(Clone, Copy)]
pub(crate) enum Part<C, T> {
    Chunk(C),
    Tail(T),
}

pub(crate) type PartRef<'a> = Part<&'a Arc<Chunk>, &'a Arc<TailRun>>;

impl PartRef<'_> {
    /// The id after its last.
    pub fn end(self) -> u64 {
        match self {
            Self::Chunk(chunk) => chunk.meta.first_id + chunk.meta.span,
            Self::Tail(run) => run.first_id + run.rows,
        }
    }

    pub fn sorted(self) -> Result<Run> {
        Ok(match self {
            Self::Chunk(chunk) => Run::Chunk(chunk.clone()),
            Self::Tail(run) => Run::Memory { first_id: run.first_id, run: run.sorted()?.clone() },
        })
    }
}
