//! What the `index` commands do. Each runs on the caller's thread and returns when it is done.

use std::ops::Range;

use quadmill_storage::{Flavour, Flavours, Layout, ValueSelection, compaction, maintenance};

use crate::plan::{self, Job};
use crate::pool::CANCEL_CHECK;
use crate::{Error, Indexer, Result};

impl Indexer {
    /// Turns the tail into a chunk, and resolves the new chunks.
    pub fn index_new(&self) -> Result<()> {
        let layout = self.layout();
        if layout.tail_since.is_some() {
            self.run(&Job::build(&layout))?;
        }
        self.resolve_new()
    }

    /// Resolves the chunks that the store has now.
    fn resolve_new(&self) -> Result<()> {
        let end = next_chunk_id(&self.layout());
        loop {
            let layout = self.layout();
            let oldest = layout.chunks.iter().find(|chunk| !chunk.resolved);
            let is_old = oldest.is_some_and(|chunk| chunk.first_id + chunk.span <= end);
            let Some(job) = plan::resolve_due(&layout).filter(|_| is_old) else { return Ok(()) };
            self.run(&job)?;
        }
    }

    /// Merges the chunks that were built since the last [`index_all`](Self::index_all).
    pub fn merge_new(&self) -> Result<()> {
        self.resolve_new()?;
        self.run_exclusively(|| {
            let layout = self.layout();
            self.merge_fully(layout.merged_below..next_chunk_id(&layout))
        })
    }

    /// Indexes the tail, merges everything, and drops what has been deleted.
    pub fn index_all(&self) -> Result<()> {
        self.index_new()?;
        self.run_exclusively(|| {
            // Chunks built from here on are left out, or a busy store would never finish.
            let end = next_chunk_id(&self.layout());
            self.merge_fully(0..end)?;
            let mut unswept =
                Vec::from_iter(self.layout().chunks.into_iter().map(|chunk| chunk.name));
            while let Some(job) = plan::sweep(&self.layout(), |chunk| unswept.contains(&chunk.name))
            {
                self.run(&job)?;
                unswept.retain(|name| *name != job.chunks[0]);
            }
            self.merge_fully(0..end)?;
            self.complete_flavours()?;
            compaction::set_merged_below(&self.store, end)
        })
    }

    /// Returns once every chunk has the flavour.
    pub fn add_flavour(&self, flavour: Flavour) -> Result<()> {
        self.run_exclusively(|| {
            compaction::set_flavours(&self.store, self.layout().flavours.with(flavour))?;
            self.complete_flavours()
        })
    }

    pub fn drop_flavour(&self, flavour: Flavour) -> Result<()> {
        let _command_guard = self.shared.command_lock.lock();
        compaction::set_flavours(&self.store, self.layout().flavours.without(flavour))
    }

    /// Rewrites the files that hold what has been deleted.
    pub fn purge(&self, only: Option<&ValueSelection>) -> Result<()> {
        self.run_exclusively(|| {
            loop {
                match maintenance::purge(&self.store, only, &self.cancel) {
                    Err(Error::LostRace(_)) => self.cancel.check()?,
                    result => return result,
                }
            }
        })
    }

    /// Rebuilds damaged files where it can, and returns the faults that it fixed.
    pub fn repair(&self) -> Result<Vec<String>> {
        self.run_exclusively(|| maintenance::repair(&self.store, &self.cancel))
    }

    /// Chunks gain the new flavours in the background.
    pub fn set_flavours(&self, flavours: Flavours) -> Result<()> {
        compaction::set_flavours(&self.store, flavours)
    }

    /// Changes a threshold until the process ends.
    pub fn set(&self, name: &str, value: &str) -> Result<()> {
        let mut state = self.shared.state.lock();
        state.thresholds = state.thresholds.with(name, value)?;
        self.shared.changed.notify_all();
        Ok(())
    }

    pub(crate) fn layout(&self) -> Layout {
        self.store.snapshot().layout()
    }

    /// Runs `command` while no background job is rewriting chunks.
    fn run_exclusively<T>(&self, command: impl FnOnce() -> Result<T>) -> Result<T> {
        let _command_guard = loop {
            self.cancel.check()?;
            if let Some(guard) = self.shared.command_lock.try_lock_for(CANCEL_CHECK) {
                break guard;
            }
        };
        let mut state = self.shared.state.lock();
        state.is_command_running = true;
        while !state.rewrites().is_empty() && self.cancel.check().is_ok() {
            self.shared.changed.wait_for(&mut state, CANCEL_CHECK);
        }
        drop(state);
        let result = self.cancel.check().and_then(|()| Error::catch_panic(command));
        self.shared.state.lock().is_command_running = false;
        self.shared.wake();
        result
    }

    fn merge_fully(&self, ids: Range<u64>) -> Result<()> {
        // Chunks share terms, so a merged chunk may be small enough to be merged again.
        loop {
            let jobs = plan::merge_fully(&self.layout(), &ids);
            if jobs.is_empty() {
                return Ok(());
            }
            jobs.iter().try_for_each(|job| self.run(job).map(drop))?;
        }
    }

    fn complete_flavours(&self) -> Result<()> {
        self.resolve_new()?;
        while let Some(job) = plan::missing_flavours(&self.layout(), |_| true) {
            self.run(&job)?;
        }
        Ok(())
    }
}

fn next_chunk_id(layout: &Layout) -> u64 {
    let last = layout.chunks.last();
    last.map_or(layout.merged_below, |last| last.first_id + last.span)
}
