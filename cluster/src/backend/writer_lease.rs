//! Writing after reading, among several nodes.
//!
//! What makes it right is the check before each attempt to commit: nothing that was read has
//! changed. So that this seldom fails, a node notes its turn in a manifest, and the others wait
//! while it keeps renewing that. A writer that reads a few graphs and can start again needs no note.

use std::sync::Arc;
use std::time::Duration;

use quadmill_upi::Upi;

use super::amend::TURN_CHECK;
use super::stamp::Hold;
use super::{Link, Stamp, Step};
use crate::read::{Cursor, Run};
use crate::store::{Shared, State};
use crate::table::Caching;
use crate::{Error, Generation, Pattern, Result, Snapshot, Store};

/// A turn that has not been renewed for this long is passed over.
const STALE: Duration = Duration::from_secs(5);
/// After turns for this long without a break, a node lets the others in.
const LONGEST_STREAK: Duration = Duration::from_millis(500);
/// After a clash over graphs, this many turns hold the other nodes back.
const CAUTIOUS_TURNS: u32 = 16;

#[derive(Default)]
pub(super) struct Turns {
    /// What the turn in progress has read.
    basis: Option<Basis>,
    /// Another node's turn, and when it was first seen as it is.
    watched: Option<(Hold, Duration)>,
    cautious: u32,
    streak_began: Duration,
    /// The end of the last turn, and the time that another node would need to step in.
    break_ends: Duration,
    round_trip: Duration,
}

struct Basis {
    generation: Generation,
    /// `None` stands for the whole store.
    graphs: Option<Graphs>,
}

#[derive(Clone)]
struct Graphs {
    sorted: Arc<[Upi]>,
    settings: u64,
    /// No row below this id has touched them since they were read.
    checked: u64,
}

/// Ends a node's turn when it is dropped.
pub(crate) struct Reading<'a>(&'a Link, &'a Shared);

impl Link {
    /// The caller has this node's turn, and its queue is empty.
    pub fn take_turn<'a>(&'a self, shared: &'a Shared) -> Result<Reading<'a>> {
        self.give_way();
        let (reading, mut attempted) = (Reading(self, shared), self.remote.now());
        let generation = self.amend(shared, |state, next| {
            attempted = self.remote.now();
            if !self.pass_turn(&mut next.stamp) {
                return Ok(Step::Wait);
            }
            next.stamp.turn = Some(Hold { node: self.node, renewed: state.manifest.number });
            Ok(Step::Propose)
        })?;
        let mut turns = self.turns.lock();
        turns.round_trip = self.remote.now() - attempted;
        turns.basis = Some(Basis { generation, graphs: None });
        Ok(reading)
    }

    /// Like [`take_turn`](Self::take_turn), but other nodes go on, and the commit may be refused.
    pub fn read_graphs<'a>(
        &'a self,
        store: &'a Store,
        graphs: impl FnOnce(&Snapshot) -> Vec<Upi>,
    ) -> Result<Reading<'a>> {
        let cautious = self.turns.lock().cautious.checked_sub(1);
        if let Some(left) = cautious {
            self.turns.lock().cautious = left;
            return self.take_turn(store.shared());
        }
        let snapshot = store.snapshot();
        let (mut sorted, ledger) = (graphs(&snapshot), &snapshot.state.ledger);
        sorted.sort_unstable();
        let graphs = Graphs {
            sorted: sorted.into(),
            settings: ledger.settings.version,
            checked: ledger.next_id,
        };
        self.turns.lock().basis =
            Some(Basis { generation: ledger.generation, graphs: Some(graphs) });
        Ok(Reading(self, store.shared()))
    }

    fn give_way(&self) {
        let (now, mut turns) = (self.remote.now(), self.turns.lock());
        let rest = turns.break_ends.saturating_sub(now);
        if rest.is_zero() {
            turns.streak_began = now;
        } else if now.saturating_sub(turns.streak_began) > LONGEST_STREAK + 8 * turns.round_trip {
            turns.streak_began = now + 2 * rest;
            drop(turns);
            self.remote.pause(2 * rest);
        }
    }

    /// From now on, any commit of another node spoils the turn in progress.
    pub(super) fn read_everything(&self) {
        if let Some(basis) = &mut self.turns.lock().basis {
            basis.graphs = None;
        }
    }

    /// Takes the turn out of a stamp, unless another node has it and may be alive.
    pub(super) fn pass_turn(&self, stamp: &mut Stamp) -> bool {
        if let Some(hold) = stamp.turn.filter(|hold| hold.node != self.node) {
            let (now, watched) = (self.remote.now(), &mut self.turns.lock().watched);
            let (_, since) =
                *watched.insert(watched.filter(|it| it.0 == hold).unwrap_or((hold, now)));
            if now.saturating_sub(since) < STALE {
                return false;
            }
        }
        stamp.turn = None;
        true
    }

    /// Fails if the turn in progress would read something else in `state`.
    pub(super) fn check_reads(&self, state: &State) -> Result<()> {
        let graphs = match &self.turns.lock().basis {
            Some(basis) if basis.generation < state.ledger.generation => basis.graphs.clone(),
            _ => return Ok(()),
        };
        let holds = graphs.map(|graphs| graphs.are_unchanged(state)).transpose()?;
        let mut turns = self.turns.lock();
        if holds != Some(true) {
            turns.cautious = CAUTIOUS_TURNS;
            return Err(Error::Overtaken("another node changed what this write had read".into()));
        }
        if let Some(Basis { graphs: Some(graphs), .. }) = &mut turns.basis {
            graphs.checked = state.ledger.next_id;
        }
        Ok(())
    }

    /// Changes the note of this node's turn, if the newest manifest has one.
    fn change_turn(&self, shared: &Shared, stays: impl Fn() -> Option<bool>) -> Result<()> {
        let is_own = |state: &State| {
            let turn = state.manifest.cluster.and_then(|stamp| stamp.turn);
            turn.is_some_and(|hold| hold.node == self.node)
        };
        if !is_own(&shared.state()) {
            return Ok(());
        }
        let changed = self.amend(shared, |state, next| {
            let Some(stays) = stays().filter(|_| is_own(state)) else { return Ok(Step::Skip) };
            next.stamp.turn =
                stays.then_some(Hold { node: self.node, renewed: state.manifest.number });
            Ok(Step::Propose)
        });
        changed.map(drop)
    }
}

impl Store {
    /// How often [`renew_turn`](Self::renew_turn) must be called.
    pub const TURN_RENEWAL: Duration = Duration::from_secs(1);

    /// Tells the other nodes that a long turn of this one goes on.
    pub fn renew_turn(&self) -> Result<()> {
        let shared = self.shared();
        let Some(link) = &shared.link else { return Ok(()) };
        link.change_turn(shared, || link.turns.lock().basis.is_some().then_some(true))
    }
}

impl Drop for Reading<'_> {
    fn drop(&mut self) {
        let Self(link, shared) = self;
        link.turns.lock().basis = None;
        // A commit has ended the turn already. Failing here only makes the others wait.
        if let Err(error) = link.change_turn(shared, || Some(false)) {
            tracing::debug!("ending a turn: {error}");
        }
        let (now, mut turns) = (link.remote.now(), link.turns.lock());
        turns.break_ends = now + TURN_CHECK + 2 * turns.round_trip;
    }
}

impl Graphs {
    fn are_unchanged(&self, state: &State) -> Result<bool> {
        // A merge may have dropped a row together with its trace.
        let rewritten_below = state.manifest.cluster.unwrap_or_default().rewritten_below;
        if state.ledger.settings.version != self.settings || rewritten_below > self.checked {
            return Ok(false);
        }
        for chunk in state.chunks.iter().filter(|chunk| chunk.meta.first_id >= self.checked) {
            let runs: Arc<[Run]> = Arc::new([Run::Chunk(chunk.clone())]);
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
        Ok(true)
    }
}
