//! The handle of a store's sidecar, and the one thread that keeps it up to date.
//!
//! The thread starts only once a predicate is registered. A commit of the store only wakes it.

mod feed;
mod gaps;
mod notifier;
mod resident;
mod shared;
mod sweep;
mod worker;

use std::sync::Arc;
use std::sync::mpsc::channel;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use quadmill_storage::{Snapshot, Store, Write};
use quadmill_upi::Upi;

pub(crate) use shared::{FILE_CHECK_INTERVAL, Shared, View};

use crate::registry::Registry;
use crate::sidecar::{self, Folder};
use crate::{Cancel, Error, Options, Result};
use shared::Command;

/// How often a waiting caller checks whether it has been cancelled.
const CANCEL_CHECK: Duration = Duration::from_millis(50);

/// When new literals become searchable.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CommitPolicy {
    /// Several times a second, as a daemon needs.
    Live,
    /// When somebody waits for them, which makes fewer and larger segments.
    OnDemand,
}

/// The sidecar of one store. It stops when the last handle is dropped.
#[derive(Clone)]
pub struct Freetext(Arc<WorkerHandle>);

struct WorkerHandle {
    shared: Arc<Shared>,
    worker: Mutex<Option<JoinHandle<()>>>,
    /// Held while the registry is being changed.
    registering: Mutex<()>,
}

impl Freetext {
    /// Reads nothing yet. The first search starts the thread, if [`start`](Self::start) has not.
    pub fn new(store: Store, commit_policy: CommitPolicy) -> Self {
        let shared = Arc::new(Shared::new(store, commit_policy));
        Self(Arc::new(WorkerHandle {
            shared,
            worker: Mutex::default(),
            registering: Mutex::default(),
        }))
    }

    pub(crate) fn shared(&self) -> &Arc<Shared> {
        &self.0.shared
    }

    /// Starts indexing the store. Call it before the first write: the sidecar of a restored store
    /// may be ahead of it, and that cannot be detected once the store has grown again.
    pub fn start(&self) -> Result<()> {
        let store = &self.shared().store;
        let folder = Folder::of(store);
        if self.shared().registry()?.0.is_empty() {
            return folder.clear();
        }
        if let Err(Error::Sidecar(why)) = folder.committed(store) {
            tracing::warn!("building the freetext index again: {why}");
            folder.clear()?;
        }
        self.run_worker()
    }

    /// Starts the thread once another node of a cluster has registered a predicate.
    pub fn start_if_registered(&self) -> Result<()> {
        if self.shared().registry()?.0.is_empty() { Ok(()) } else { self.run_worker() }
    }

    fn run_worker(&self) -> Result<()> {
        if self.shared().has_worker() {
            return Ok(());
        }
        let mut worker = self.0.worker.lock();
        if self.shared().is_stopping() {
            return Err(Error::stopping());
        }
        if worker.is_none() {
            let shared = self.shared().clone();
            let builder = std::thread::Builder::new().name("freetext".into());
            *worker = Some(builder.spawn(move || worker::run(&shared))?);
            self.shared().register_worker();
        }
        Ok(())
    }

    /// The registered IRIs, in order.
    pub fn predicates(&self) -> Result<Vec<(String, Options)>> {
        Ok(self.shared().registry()?.0.clone().into_iter().collect())
    }

    /// Registers IRIs or changes their options. What is stored is indexed in the background.
    pub fn register(&self, predicates: &[(String, Options)]) -> Result<()> {
        self.update_registry(|registry, _| {
            registry.0.extend(predicates.iter().cloned());
            Ok(Write::default())
        })
    }

    /// Searches leave these IRIs out at once, and their literals have gone when this returns.
    pub fn unregister(&self, predicates: &[String]) -> Result<()> {
        self.update_registry(|registry, _| {
            registry.0.retain(|iri, _| !predicates.contains(iri));
            Ok(Write::default())
        })?;
        self.command(Command::Commit)
    }

    /// Changes the registry. `change` returns further records to write in the same commit.
    pub(crate) fn update_registry(
        &self,
        change: impl FnOnce(&mut Registry, &Snapshot) -> Result<Write>,
    ) -> Result<()> {
        let _guard = self.0.registering.lock();
        self.shared().store.refresh()?;
        let snapshot = self.shared().store.snapshot();
        let earlier = Registry::load(&snapshot)?;
        let mut registry = earlier.clone();
        let write = change(&mut registry, &snapshot)?;
        let write = registry.since(&earlier, write);
        if !write.is_empty() {
            self.shared().store.append(write)?;
            self.shared().notifier.notify();
            self.run_worker()?;
        }
        Ok(())
    }

    /// Returns once all that is stored now can be found.
    pub fn catch_up(&self, cancel: Option<&Cancel>) -> Result<()> {
        let shared = self.shared();
        let next_id = shared.store.snapshot().next_id().0;
        if shared.failure().is_some() {
            // The cause may have been mended since the last try.
            self.command(Command::Commit)?;
        }
        loop {
            // A predicate may be dropped meanwhile, so the list is read again in each round.
            let predicates = shared.registry()?.encoded(&shared.store);
            if predicates.is_empty() {
                return Ok(());
            }
            let view = self.wait_for_view(&predicates, next_id, 10 * CANCEL_CHECK, cancel)?;
            if view.covers(&predicates, next_id) {
                return Ok(());
            }
            shared.failure().map_or(Ok(()), Err)?;
        }
    }

    /// Waits for a view that covers the rows below `next_id`. Returns the newest view instead if
    /// `wait` runs out or the sidecar is failing. If `wait` is unlimited, a failure is an error.
    ///
    /// Opening the index is always waited for, since it may well be up to date.
    pub(crate) fn wait_for_view(
        &self,
        predicates: &[(Upi, Options)],
        next_id: u64,
        wait: Duration,
        cancel: Option<&Cancel>,
    ) -> Result<Arc<View>> {
        self.run_worker()?;
        let (began, mut is_opening) = (Instant::now(), false);
        loop {
            let left = wait.saturating_sub(began.elapsed());
            let covers = |view: &View| view.covers(predicates, next_id);
            let timeout = if is_opening { CANCEL_CHECK } else { left.min(CANCEL_CHECK) };
            let is_sufficient = |view: &View| is_opening || covers(view);
            let view = self.shared().wait_for(next_id, is_sufficient, timeout)?;
            is_opening = view.is_none();
            let view = view.unwrap_or_default();
            if covers(&view) {
                return Ok(view);
            }
            match self.shared().failure() {
                Some(failure) if wait == Duration::MAX => return Err(failure),
                None if is_opening || !left.is_zero() => {}
                _ => return Ok(view),
            }
            if cancel.is_some_and(|is_cancelled| is_cancelled()) {
                return Err(Error::Cancelled);
            }
        }
    }

    /// Throws the index away and starts it again. [`catch_up`](Self::catch_up) waits for it.
    pub fn rebuild(&self) -> Result<()> {
        self.command(Command::Rebuild)
    }

    /// Returns once no file of the sidecar holds a word or UPI of a statement that has been deleted.
    pub fn purge(&self) -> Result<()> {
        self.command(Command::Purge)
    }

    /// Catches up and runs the merges that are due, for a store that is about to be closed.
    pub fn drain(&self) -> Result<()> {
        if self.shared().has_worker() { self.command(Command::Drain) } else { Ok(()) }
    }

    fn command(&self, command: Command) -> Result<()> {
        if !self.shared().has_worker() && self.shared().registry()?.0.is_empty() {
            return sidecar::remove(&self.shared().store.path());
        }
        self.run_worker()?;
        let (reply, outcome) = channel();
        self.shared().push_command(command, reply)?;
        outcome.recv().unwrap_or_else(|_| Err(Error::stopping()))
    }

    /// Checks every checksum, and names each damaged file. A running sidecar then rebuilds itself.
    pub fn verify(&self) -> Vec<String> {
        let store = &self.shared().store;
        let mut damage = Folder::of(store).damage(store);
        if damage.is_empty() {
            damage.extend(self.shared().check_files());
        }
        if let Some(first) = damage.first() {
            self.shared().suspect_damage(&Error::Sidecar(first.clone()));
        }
        damage
    }

    /// Commits what has been indexed and ends the thread. Later searches fail.
    pub fn stop(&self) {
        self.0.stop();
    }
}

impl WorkerHandle {
    fn stop(&self) {
        let mut worker = self.worker.lock();
        self.shared.begin_stopping();
        if let Some(thread) = worker.take() {
            let _ = thread.join();
        }
    }
}

impl Drop for WorkerHandle {
    fn drop(&mut self) {
        self.stop();
    }
}
