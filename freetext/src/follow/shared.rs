//! The state that searches and the worker share. No lock here is held while a file is written.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::Sender;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};
use quadmill_storage::{Generation, Store};
use quadmill_upi::Upi;

use super::CommitPolicy;
use super::gaps::Gaps;
use super::notifier::Notifier;
use crate::registry::Registry;
use crate::sidecar::{self, Folder, Key, Segments, Slot, Tombstone};
use crate::{Error, Options, Result};

/// Searches report no more dead documents than this until the worker has taken them.
const MAX_REPORTED: usize = 8192;
/// Files are checked at most this often, which keeps a series of searches fast.
pub(crate) const FILE_CHECK_INTERVAL: Duration = Duration::from_millis(1);

/// The index as searches see it: it holds every row below each slot's position.
#[derive(Default)]
pub(crate) struct View {
    pub segments: Segments,
    pub slots: Vec<Slot>,
}

impl View {
    pub fn predicate(&self, slot: u32) -> Option<Upi> {
        self.slots.iter().find(|known| known.number == slot).map(Slot::predicate)
    }

    pub fn covers(&self, predicates: &[(Upi, Options)], next_id: u64) -> bool {
        predicates.iter().all(|predicate| sidecar::lag(&self.slots, *predicate, next_id) == 0)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Command {
    /// Bring the index into line with the registry.
    Commit,
    Drain,
    Purge,
    Rebuild,
}

pub(super) type Reply = Sender<Result<()>>;

pub(crate) struct Shared {
    pub store: Store,
    pub gaps: Arc<Gaps>,
    pub(super) commit_policy: CommitPolicy,
    has_worker: AtomicBool,
    pub(super) notifier: Arc<Notifier>,
    is_stopping: AtomicBool,
    state: Mutex<State>,
    published: Condvar,
}

#[derive(Default)]
struct State {
    /// `None` until it has been read. On a cluster, with the generation that it was read at.
    registry: Option<(Generation, Arc<Registry>)>,
    /// `None` while the index is being opened.
    view: Option<Arc<View>>,
    /// When the files of the view were last found to be intact.
    files_checked_at: Option<Instant>,
    failure: Option<Error>,
    commands: VecDeque<(Command, Reply)>,
    /// The id below which each waiting search needs all rows.
    awaited: Vec<u64>,
    reports: Reports,
}

/// What searches have found since the worker last asked.
#[derive(Default)]
pub(super) struct Reports {
    pub dead: Vec<(Key, Tombstone)>,
    /// An index that is larger than its share of memory has been read.
    pub has_mapped_pages: bool,
    pub suspects_damage: bool,
    /// Files were lost or changed, so the worker's open index must not be read or published again.
    pub has_lost_files: bool,
}

impl Shared {
    pub(super) fn new(store: Store, commit_policy: CommitPolicy) -> Self {
        Self {
            store,
            gaps: Arc::default(),
            commit_policy,
            has_worker: AtomicBool::new(false),
            notifier: Arc::default(),
            is_stopping: AtomicBool::new(false),
            state: Mutex::default(),
            published: Condvar::new(),
        }
    }

    pub fn has_worker(&self) -> bool {
        self.has_worker.load(Ordering::SeqCst)
    }

    /// Makes every commit of the store wake the worker, which has just been started.
    pub(super) fn register_worker(&self) {
        let notifier = Arc::downgrade(&self.notifier);
        self.store
            .watch(move || notifier.upgrade().inspect(|notifier| notifier.notify()).is_some());
        self.has_worker.store(true, Ordering::SeqCst);
        self.notifier.notify();
    }

    pub(super) fn is_stopping(&self) -> bool {
        self.is_stopping.load(Ordering::SeqCst)
    }

    pub(super) fn begin_stopping(&self) {
        let mut state = self.state.lock();
        self.is_stopping.store(true, Ordering::SeqCst);
        state.commands.clear();
        self.published.notify_all();
        self.notifier.notify();
    }

    pub fn registry(&self) -> Result<Arc<Registry>> {
        let (snapshot, known) = (self.store.snapshot(), self.state.lock().registry.clone());
        let generation = snapshot.generation();
        let holds = |(at, _): &(Generation, _)| *at >= generation;
        if let Some((_, registry)) = known.filter(holds) {
            return Ok(registry);
        }
        let (loaded, mut state) = (Arc::new(Registry::load(&snapshot)?), self.state.lock());
        let newest = state.registry.take().filter(holds).unwrap_or((generation, loaded));
        Ok(state.registry.insert(newest).1.clone())
    }

    pub fn view(&self) -> Option<Arc<View>> {
        self.state.lock().view.clone()
    }

    pub(super) fn publish(&self, view: View) {
        let mut state = self.state.lock();
        if state.reports.has_lost_files {
            return;
        }
        let earlier = state.view.replace(Arc::new(view));
        drop(state);
        self.published.notify_all();
        // Unmapping takes a while, and searches need not wait for it.
        drop(earlier);
    }

    /// If a file is lost or changed, withdraws the view and says which file. The worker then
    /// rebuilds the index.
    ///
    /// A write to a mapped file is visible at once, and reading past the end of a truncated one
    /// raises SIGBUS, which ends the process.
    pub fn check_files(&self) -> Option<String> {
        let began = Instant::now();
        let loss = self.view()?.segments.loss(&Folder::of(&self.store));
        let mut state = self.state.lock();
        state.files_checked_at = loss.is_none().then_some(began);
        if let Some(why) = &loss {
            tracing::warn!("building the freetext index again: {why}");
            (state.view, state.reports.has_lost_files) = (None, true);
            self.notifier.notify();
        }
        loss
    }

    pub(super) fn check_files_if_due(&self) {
        let files_checked_at = self.state.lock().files_checked_at;
        if files_checked_at.is_none_or(|seen| seen.elapsed() >= FILE_CHECK_INTERVAL) {
            self.check_files();
        }
    }

    /// The newest view, after waiting up to `timeout` for one that is sufficient.
    pub(super) fn wait_for(
        &self,
        next_id: u64,
        is_sufficient: impl Fn(&View) -> bool,
        timeout: Duration,
    ) -> Result<Option<Arc<View>>> {
        self.check_files_if_due();
        let mut state = self.state.lock();
        let must_wait = |state: &mut State| {
            !state.view.as_deref().is_some_and(&is_sufficient)
                && state.failure.is_none()
                && !self.is_stopping()
        };
        if !timeout.is_zero() && must_wait(&mut state) {
            state.awaited.push(next_id);
            self.notifier.notify();
            self.published.wait_while_for(&mut state, must_wait, timeout);
            if let Some(at) = state.awaited.iter().position(|awaited| *awaited == next_id) {
                state.awaited.swap_remove(at);
            }
        }
        if self.is_stopping() { Err(Error::stopping()) } else { Ok(state.view.clone()) }
    }

    /// Whether publishing `slots` would give a waiting search something that it needs.
    pub(super) fn is_awaited(&self, slots: &[Slot]) -> bool {
        let state = self.state.lock();
        let shown = state.view.as_ref().map_or(&[][..], |view| &view.slots);
        state.awaited.iter().any(|next_id| {
            let is_missing =
                |slot: &Slot| sidecar::lag(shown, (slot.predicate(), slot.options), *next_id) > 0;
            slots.iter().any(|slot| slot.position >= *next_id && is_missing(slot))
        })
    }

    pub(super) fn is_anybody_waiting(&self) -> bool {
        let state = self.state.lock();
        !state.awaited.is_empty() || !state.commands.is_empty()
    }

    pub fn failure(&self) -> Option<Error> {
        self.state.lock().failure.clone()
    }

    pub(super) fn set_failure(&self, failure: Option<Error>) {
        self.state.lock().failure = failure;
        self.published.notify_all();
    }

    pub(super) fn push_command(&self, command: Command, reply: Reply) -> Result<()> {
        let mut state = self.state.lock();
        if self.is_stopping() {
            return Err(Error::stopping());
        }
        state.commands.push_back((command, reply));
        self.notifier.notify();
        Ok(())
    }

    pub(super) fn has_commands(&self) -> bool {
        !self.state.lock().commands.is_empty()
    }

    pub(super) fn take_command(&self) -> Option<(Command, Reply)> {
        self.state.lock().commands.pop_front()
    }

    /// Notes that `view` has been searched, and the dead documents that came up.
    pub fn searched(&self, dead: Vec<(Key, Tombstone)>, view: &View) {
        let is_large = view.segments.bytes() > self.store.memory().freetext() as u64;
        if is_large || !dead.is_empty() {
            let reports = &mut self.state.lock().reports;
            reports.dead.extend(dead.into_iter().take(MAX_REPORTED - reports.dead.len()));
            reports.has_mapped_pages |= is_large;
            self.notifier.notify();
        }
    }

    /// Asks the worker to check the files if `error` may come from damage to them.
    pub fn suspect_damage(&self, error: &Error) {
        if matches!(error, Error::Sidecar(_)) && self.has_worker() {
            self.state.lock().reports.suspects_damage = true;
            self.notifier.notify();
        }
    }

    pub(super) fn take_reports(&self) -> Reports {
        std::mem::take(&mut self.state.lock().reports)
    }
}
