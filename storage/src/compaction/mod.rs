//! The jobs that reshape a store without changing what it holds. The indexer decides when.
//!
//! A build, a resolve and rewrites may run side by side, as long as no two rewrites take the same
//! chunk. A rewrite takes over the deletions that were published while it ran.

mod history;
mod resolve;
mod rewrite;

pub(crate) use history::purge_history;
pub use history::{history_due_in, set_history, tidy_history};
pub use resolve::{resolve_all, resolve_chunks};
pub(crate) use rewrite::renew_chunk;
#[cfg(test)]
pub(crate) use rewrite::{PendingMerge, write_merged};
pub use rewrite::{complete_chunk, merge_chunks};

use crate::{Error, Flavours, Result, Store};

/// Flushes the whole tail to a chunk, and frees its log segments and its memory.
pub fn build_chunk(store: &Store) -> Result<()> {
    store.core().backend.build_chunk(store.core())
}

/// Makes writers fail instead of waiting for a full tail, since nothing will index it.
pub fn report_indexer_crash(store: &Store) {
    store.core().queue.set_build_failure(Some(Error::internal("the indexer has crashed")));
}

/// Dropped flavours are removed at once. Chunks gain new ones through [`complete_chunk`].
pub fn set_flavours(store: &Store, flavours: Flavours) -> Result<()> {
    if flavours.check()? == store.core().state().manifest.flavours {
        return Ok(());
    }
    store.core().publish(Vec::new(), |next| {
        next.flavours = flavours;
        Ok(())
    })
}

/// Notes that `index all` has merged the rows below this id.
pub fn set_merged_below(store: &Store, id: u64) -> Result<()> {
    if id == store.core().state().manifest.merged_below {
        return Ok(());
    }
    store.core().publish(Vec::new(), |next| {
        next.merged_below = id;
        Ok(())
    })
}
