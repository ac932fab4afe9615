//! What an open store shares with its commit thread and its backend.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use parking_lot::{Mutex, RwLock};
use quadmill_metrics::Metrics;

use super::{CommitBackend, Draft, Revision, WriteGroup};
use crate::chunk::Files;
use crate::followers::Followers;
use crate::read::State;
use crate::records::RecordFile;
use crate::write::{Queue, WriteLockGuard};
use crate::{Error, PendingWrite, Result, Snapshot, Write};

type Watcher = Box<dyn Fn() -> bool + Send + Sync>;

/// Locks are taken in this order: the write lock, `building` or `marking`, the log, `publishing`, `state`.
pub struct Core {
    pub(crate) files: Files,
    pub(crate) queue: Arc<Queue>,
    pub(crate) backend: Arc<dyn CommitBackend>,
    pub(crate) followers: Followers,
    /// Held by the job that is changing deletion bitmaps, so that it seldom has to start again.
    pub(crate) marking: Mutex<()>,
    /// Allows one build at a time, because a manifest covers a prefix of the log.
    pub(super) building: Mutex<()>,
    /// Held while the store moves from one manifest to the next.
    pub(super) publishing: Mutex<()>,
    state: RwLock<Arc<State>>,
    pub(crate) watchers: Mutex<Vec<Watcher>>,
}

impl Core {
    pub(crate) fn new(files: Files, state: State, backend: Arc<dyn CommitBackend>) -> Self {
        let queue = Arc::new(Queue::new(files.tail_budget.clone()));
        queue.set_tail_bytes(state.tail.footprint());
        Self {
            followers: Followers::default(),
            marking: Mutex::new(()),
            files,
            queue,
            backend,
            building: Mutex::new(()),
            publishing: Mutex::new(()),
            state: RwLock::new(Arc::new(state)),
            watchers: Mutex::default(),
        }
    }

    pub fn snapshot(&self) -> Snapshot {
        Snapshot { files: self.files.clone(), state: self.state() }
    }

    pub fn path(&self) -> PathBuf {
        self.files.disk.root()
    }

    pub fn metrics(&self) -> &Metrics {
        self.files.disk.metrics()
    }

    /// Fails once the store takes no more writes.
    pub fn check_open(&self) -> Result<()> {
        self.queue.refusal().map_or(Ok(()), Err)
    }

    /// Whether somebody follows the change feed.
    pub fn has_followers(&self) -> bool {
        self.followers.slowest().is_some()
    }

    pub(crate) fn state(&self) -> Arc<State> {
        self.state.read().clone()
    }

    /// Blocks while the tail is full, and counts that time against `source`.
    pub(crate) fn wait_for_room(&self, source: Option<&str>) -> Result<()> {
        let since = Instant::now();
        let counter = source.map(|source| self.metrics().backpressure.with_label_values(&[source]));
        if self.queue.wait_for_room(|| self.notify())? {
            counter.inspect(|counter| counter.inc_by(since.elapsed().as_secs_f64()));
        }
        Ok(())
    }

    /// Applies the mappings and queues the write. Every write passes here, under the write lock.
    pub(crate) fn enqueue(
        &self,
        guard: &WriteLockGuard,
        mut write: Write,
        previous: Option<&PendingWrite>,
    ) -> Result<PendingWrite> {
        self.backend.check_writable()?;
        write.check()?;
        write.apply_mappings(&self.state())?;
        self.queue.push(guard, write, previous)
    }

    pub(crate) fn publish(
        &self,
        drafts: Vec<Draft>,
        mut revise: impl FnMut(&mut Revision) -> Result<()>,
    ) -> Result<()> {
        self.backend.publish(self, drafts, &mut revise)
    }

    /// Replaces the record files by those that `revise` returns. It adds a draft for each new file.
    pub(crate) fn revise_records(
        &self,
        revise: impl FnOnce(&[RecordFile], &mut Vec<Draft>) -> Result<Vec<RecordFile>>,
    ) -> Result<()> {
        let _building = self.building.lock();
        let (existing, mut drafts) = (self.state().records.clone(), Vec::new());
        let records = revise(&existing, &mut drafts)?;
        self.publish(drafts, |next| {
            let name = |file: &RecordFile| file.meta.file_name();
            if !next.records.iter().map(name).eq(existing.iter().map(name)) {
                return Err(Error::LostRace("another node changed the records".into()));
            }
            next.records = records.clone();
            Ok(())
        })
    }

    /// Runs `look` while no commit or manifest can change the files or the state.
    pub(crate) fn frozen<T>(&self, mut look: impl FnMut(&Arc<State>) -> Result<T>) -> Result<T> {
        let mut seen = Err(Error::Closed);
        self.backend.freeze(self, &mut || seen = look(&self.state()));
        seen
    }

    pub(super) fn change_state(&self, change: impl FnOnce(&mut State)) {
        let mut current = self.state.write();
        let mut next = current.successor();
        change(&mut next);
        self.queue.set_tail_bytes(next.tail.footprint());
        let previous = std::mem::replace(&mut *current, Arc::new(next));
        // Freeing a tail takes a while, and readers need not wait for it.
        drop(current);
        drop(previous);
    }

    /// Wakes those who wait for a commit or a manifest.
    pub(super) fn notify(&self) {
        self.watchers.lock().retain(|watcher| watcher());
        self.followers.wake();
    }

    /// Refuses all later writes if `result` is [`Error::Stopped`].
    pub(super) fn stop_if_fatal<T>(&self, result: Result<T>) -> Result<T> {
        if let Err(stopped @ Error::Stopped(_)) = &result {
            self.queue.refuse(stopped.clone());
        }
        result
    }
}

/// The body of the commit thread, which turns queued writes into commits.
pub(crate) fn commit_until_closed(core: &Core) {
    let batching = core.backend.batching(core.files.memory);
    let commit = |writes| {
        let result = Error::catch_panic(|| Ok(commit(core, writes)));
        core.stop_if_fatal(result.unwrap_or_else(|panic| Err(Error::Stopped(Box::new(panic)))))
    };
    while core.queue.commit_next(batching.commit_bytes, batching.interval, commit) {}
}

fn commit(core: &Core, mut writes: WriteGroup) -> Result<()> {
    let result = core.stop_if_fatal(core.backend.commit(core, &mut writes));
    writes.finish(&result, core.metrics());
    core.notify();
    match result {
        // The writers have been told of these, and none is a fault of this process.
        Ok(_) | Err(Error::LostRace(_) | Error::Remote(_) | Error::InDoubt(_)) => Ok(()),
        Err(error) => Err(error),
    }
}
