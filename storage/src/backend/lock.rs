//! The write lock, as a transaction holds it in order to read before it writes.

use std::sync::Arc;

use quadmill_upi::Upi;

use super::Core;
use crate::read::{Cursor, Run};
use crate::table::Caching;
use crate::write::WriteLockGuard;
use crate::{Pattern, Receipt, Result, Snapshot, Write};

/// Lists the only graphs that a writer will read.
pub type ListGraphs<'a> = &'a dyn Fn(&Snapshot) -> Vec<Upi>;

/// Blocks all other writers until it is dropped. Once it is held, all earlier writes are visible.
pub(crate) struct WriteLock {
    core: Arc<Core>,
    is_backend_locked: bool,
    guard: WriteLockGuard,
}

impl WriteLock {
    pub fn take(core: &Arc<Core>, graphs: Option<ListGraphs<'_>>) -> Result<Self> {
        core.backend.check_writable()?;
        core.wait_for_room(None)?;
        let guard = core.queue.lock();
        core.queue.wait_until_empty();
        Ok(Self { is_backend_locked: core.backend.lock(core, graphs)?, core: core.clone(), guard })
    }

    /// Returns once the write is durable and visible.
    pub fn commit(self, write: Write) -> Result<Receipt> {
        let must_hold = self.is_backend_locked || write.commits_alone();
        let pending = self.core.enqueue(&self.guard, write, None)?;
        // Releasing the lock before the sync lets the next writers join the same group commit.
        let _held = must_hold.then_some(self);
        pending.wait()
    }
}

impl Drop for WriteLock {
    fn drop(&mut self) {
        if self.is_backend_locked {
            self.core.backend.unlock(&self.core);
        }
    }
}

/// The read set of a writer that reads only some graphs, in a store that has no tail.
#[derive(Clone)]
pub struct GraphReads {
    sorted: Arc<[Upi]>,
    settings_version: u64,
    /// The rows below this id have been checked, and none of them changed the graphs.
    checked_below: u64,
}

impl GraphReads {
    pub fn new(snapshot: &Snapshot, graphs: ListGraphs<'_>) -> Self {
        let (mut sorted, meta) = (graphs(snapshot), &snapshot.state.meta);
        sorted.sort_unstable();
        let (settings_version, checked_below) = (meta.settings.version, meta.next_id);
        Self { sorted: sorted.into(), settings_version, checked_below }
    }

    /// Whether the graphs are unchanged in `later`. The next call checks only newer rows.
    pub fn are_unchanged(&mut self, later: &Snapshot) -> Result<bool> {
        let (state, checked_below) = (&later.state, self.checked_below);
        // Resolving or merging may have dropped a delete.
        let is_merged = state.manifest.cluster.unwrap_or_default().rewritten_below > checked_below;
        if is_merged || state.meta.settings.version != self.settings_version {
            return Ok(false);
        }
        for chunk in state.chunks.iter().filter(|chunk| chunk.meta.first_id >= checked_below) {
            let runs: Arc<[Run]> = Arc::new([Run::with_dead_rows(chunk)]);
            let mut terms = runs[0].terms(Caching::Bypass);
            for graph in self.sorted.iter().copied() {
                let pattern = Pattern { graph: Some(graph), ..Pattern::default() };
                if !terms.find(graph)?.is_empty()
                    && Cursor::new(runs.clone(), state.manifest.flavours, pattern)?
                        .next_history()?
                        .is_some()
                {
                    return Ok(false);
                }
            }
        }
        self.checked_below = state.meta.next_id;
        Ok(true)
    }
}
