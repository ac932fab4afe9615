//! What searches and the worker tell each other. No lock here is held while a file is written.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::Sender;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};
use quadmill_storage::{Generation, Store};
use quadmill_upi::Upi;

use super::Pace;
use super::notifier::Bell;
use super::gaps::Gaps;
use crate::registry::Registry;
use crate::sidecar::{self, Folder, Key, Segments, Slot, Verdict};
use crate::{Error, Options, Result};

/// Searches report no more dead documents than this until the worker has taken them.
const MOST_REPORTED: usize = 8192;
/// Files that were whole so recently are not looked at again, which keeps a run of searches quick.
pub(crate) const TRUSTED_FOR: Duration = Duration::from_millis(1);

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

    pub fn reaches(&self, predicates: &[(Upi, Options)], next_id: u64) -> bool {
        predicates.iter().all(|predicate| sidecar::lag(&self.slots, *predicate, next_id) == 0)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Order {
    /// Bring the index into line with the registry.
    Commit,
    Settle,
    Purge,
    Rebuild,
}

pub(super) type Reply = Sender<Result<()>>;

pub(crate) struct Shared {
    pub store: Store,
    pub gaps: Arc<Gaps>,
    pub(super) pace: Pace,
    has_worker: AtomicBool,
    pub(super) bell: Arc<Bell>,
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
    /// When the files of the view were last seen to be whole.
    seen_whole: Option<Instant>,
    failure: Option<Error>,
    orders: VecDeque<(Order, Reply)>,
    /// The id below which each waiting search needs all rows.
    awaited: Vec<u64>,
    reports: Reports,
}

/// What searches have found since the worker last asked.
#[derive(Default)]
pub(super) struct Reports {
    pub dead: Vec<(Key, Verdict)>,
    /// An index that is larger than its share of memory has been read.
    pub has_mapped_pages: bool,
    pub suspects_damage: bool,
    /// Nothing that the worker has open may be read or shown again.
    pub has_lost_files: bool,
}

impl Shared {
    pub(super) fn new(store: Store, pace: Pace) -> Self {
        Self {
            store,
            gaps: Arc::default(),
            pace,
            has_worker: AtomicBool::new(false),
            bell: Arc::default(),
            is_stopping: AtomicBool::new(false),
            state: Mutex::default(),
            published: Condvar::new(),
        }
    }

    pub(super) fn has_worker(&self) -> bool {
        self.has_worker.load(Ordering::SeqCst)
    }

    /// Has every commit wake the worker, which has just been started.
    pub(super) fn adopt_worker(&self) {
        let bell = Arc::downgrade(&self.bell);
        self.store.watch(move || bell.upgrade().inspect(|bell| bell.ring()).is_some());
        self.has_worker.store(true, Ordering::SeqCst);
        self.bell.ring();
    }

    pub(super) fn is_stopping(&self) -> bool {
        self.is_stopping.load(Ordering::SeqCst)
    }

    pub(super) fn begin_stopping(&self) {
        let mut state = self.state.lock();
        self.is_stopping.store(true, Ordering::SeqCst);
        state.orders.clear();
        self.published.notify_all();
        self.bell.ring();
    }

    pub fn registry(&self) -> Result<Arc<Registry>> {
        let (snapshot, known) = (self.store.snapshot(), self.state.lock().registry.clone());
        let generation = snapshot.generation();
        // Only on a cluster can it change without this process.
        let holds = |(at, _): &(Generation, _)| !self.store.is_remote() || *at >= generation;
        if let Some((_, registry)) = known.filter(holds) {
            return Ok(registry);
        }
        let (loaded, mut state) = (Arc::new(Registry::load(&snapshot)?), self.state.lock());
        let newest = state.registry.take().filter(holds).unwrap_or((generation, loaded));
        Ok(state.registry.insert(newest).1.clone())
    }

    pub(super) fn set_registry(&self, registry: Registry) {
        self.state.lock().registry =
            (!self.store.is_remote()).then(|| (Generation::default(), Arc::new(registry)));
        self.bell.ring();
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

    /// Withdraws the view if a file is lost or changed, and names it. The worker then builds the
    /// index anew.
    ///
    /// A write shows through the mapping at once. Reading past the end of a mapped file raises SIGBUS, which ends the process.
    pub fn check_files(&self) -> Option<String> {
        let began = Instant::now();
        let loss = self.view()?.segments.loss(&Folder::of(&self.store));
        let mut state = self.state.lock();
        state.seen_whole = loss.is_none().then_some(began);
        if let Some(why) = &loss {
            tracing::warn!("building the freetext index again: {why}");
            (state.view, state.reports.has_lost_files) = (None, true);
            self.bell.ring();
        }
        loss
    }

    pub(super) fn check_files_if_due(&self) {
        let seen_whole = self.state.lock().seen_whole;
        if seen_whole.is_none_or(|seen| seen.elapsed() >= TRUSTED_FOR) {
            self.check_files();
        }
    }

    /// The newest view, after waiting up to `patience` for one that `suffices`.
    pub(super) fn wait_for(
        &self,
        next_id: u64,
        suffices: impl Fn(&View) -> bool,
        patience: Duration,
    ) -> Result<Option<Arc<View>>> {
        self.check_files_if_due();
        let mut state = self.state.lock();
        let must_wait = |state: &mut State| {
            !state.view.as_deref().is_some_and(&suffices)
                && state.failure.is_none()
                && !self.is_stopping()
        };
        if !patience.is_zero() && must_wait(&mut state) {
            state.awaited.push(next_id);
            self.bell.ring();
            self.published.wait_while_for(&mut state, must_wait, patience);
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
        !state.awaited.is_empty() || !state.orders.is_empty()
    }

    pub fn failure(&self) -> Option<Error> {
        self.state.lock().failure.clone()
    }

    pub(super) fn set_failure(&self, failure: Option<Error>) {
        self.state.lock().failure = failure;
        self.published.notify_all();
    }

    pub(super) fn push_order(&self, order: Order, reply: Reply) -> Result<()> {
        let mut state = self.state.lock();
        if self.is_stopping() {
            return Err(Error::stopping());
        }
        state.orders.push_back((order, reply));
        self.bell.ring();
        Ok(())
    }

    pub(super) fn has_orders(&self) -> bool {
        !self.state.lock().orders.is_empty()
    }

    pub(super) fn take_order(&self) -> Option<(Order, Reply)> {
        self.state.lock().orders.pop_front()
    }

    /// Notes that `view` has been searched, and the dead documents that came up.
    pub fn searched(&self, dead: Vec<(Key, Verdict)>, view: &View) {
        let is_large = view.segments.bytes() > self.store.memory().freetext() as u64;
        if is_large || !dead.is_empty() {
            let reports = &mut self.state.lock().reports;
            reports.dead.extend(dead.into_iter().take(MOST_REPORTED - reports.dead.len()));
            reports.has_mapped_pages |= is_large;
            self.bell.ring();
        }
    }

    /// Has the files checked if `error` may come from damage to them.
    pub fn suspect(&self, error: &Error) {
        if matches!(error, Error::Sidecar(_)) && self.has_worker() {
            self.state.lock().reports.suspects_damage = true;
            self.bell.ring();
        }
    }

    pub(super) fn take_reports(&self) -> Reports {
        std::mem::take(&mut self.state.lock().reports)
    }
}
