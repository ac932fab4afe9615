//! The write lock, among several nodes.
//!
//! Correctness comes from the check before each attempt to commit: nothing that was read has changed.
//! So that this check seldom fails, a node records a lease in a manifest, and the others wait while
//! it keeps renewing that. A writer that reads a few graphs and can start again takes no lease.

use std::time::Duration;

use quadmill_storage::backend::{ClusterState, Core, GraphReads, ListGraphs, WriterLease};
use quadmill_storage::{Error, Generation, Result, Snapshot};

use super::BucketBackend;
use super::manifests::{Decision, LEASE_CHECK};

/// How often a node renews its writer lease.
pub const WRITER_LEASE_RENEWAL: Duration = Duration::from_secs(1);
/// A writer lease expires after this long without renewal.
const EXPIRY: Duration = Duration::from_secs(5);
/// After taking one lease after another for this long, a node lets the others in.
const LONGEST_STREAK: Duration = Duration::from_millis(500);
/// After a conflict over graphs, this many writers take a lease though they read only graphs.
const LEASES_AFTER_CONFLICT: u32 = 16;

#[derive(Default)]
pub(super) struct Locking {
    /// What the holder of this node's write lock has read.
    reads: Option<Reads>,
    /// Another node's lease, and when it was first seen as it is.
    watched: Option<(WriterLease, Duration)>,
    forced_leases: u32,
    streak_began: Duration,
    /// The end of the last lease, plus the time that another node would need to take one.
    break_ends: Duration,
    round_trip: Duration,
}

struct Reads {
    generation: Generation,
    /// `None` stands for the whole store.
    graphs: Option<GraphReads>,
}

impl BucketBackend {
    /// The caller has this node's write lock, and its queue is empty.
    pub(super) fn begin_reads(&self, core: &Core, graphs: Option<ListGraphs<'_>>) -> Result<()> {
        let Some(graphs) = graphs else { return self.take_lease(core) };
        let forced = self.locking.lock().forced_leases.checked_sub(1);
        if let Some(left) = forced {
            self.locking.lock().forced_leases = left;
            return self.take_lease(core);
        }
        let snapshot = core.snapshot();
        let graphs = Some(GraphReads::new(&snapshot, graphs));
        self.locking.lock().reads = Some(Reads { generation: snapshot.generation(), graphs });
        Ok(())
    }

    pub(super) fn end_reads(&self, core: &Core) {
        self.locking.lock().reads = None;
        // A commit has ended the lease already. Failing here only makes the others wait.
        if let Err(error) = self.change_lease(core, || Some(false)) {
            tracing::debug!("ending a writer lease: {error}");
        }
        let (now, mut locking) = (self.chain.clock.now(), self.locking.lock());
        locking.break_ends = now + LEASE_CHECK + 2 * locking.round_trip;
    }

    fn take_lease(&self, core: &Core) -> Result<()> {
        self.let_others_in();
        let mut attempted = self.chain.clock.now();
        let generation = self.amend(core, |current, next| {
            attempted = self.chain.clock.now();
            if !self.clear_lease(&mut next.cluster) {
                return Ok(Decision::Wait);
            }
            next.cluster.writer_lease = Some(self.lease_after(current));
            Ok(Decision::Propose)
        })?;
        let mut locking = self.locking.lock();
        locking.round_trip = self.chain.clock.now() - attempted;
        locking.reads = Some(Reads { generation, graphs: None });
        Ok(())
    }

    fn lease_after(&self, current: &Snapshot) -> WriterLease {
        WriterLease { node: self.node, renewed: current.manifest().number }
    }

    fn let_others_in(&self) {
        let (now, mut locking) = (self.chain.clock.now(), self.locking.lock());
        let rest = locking.break_ends.saturating_sub(now);
        let streak = now.saturating_sub(locking.streak_began);
        if rest.is_zero() {
            locking.streak_began = now;
        } else if streak > LONGEST_STREAK + 8 * locking.round_trip {
            locking.streak_began = now + 2 * rest;
            drop(locking);
            self.chain.clock.pause(2 * rest);
        }
    }

    /// Takes the lease out of the next manifest, unless it is another node's and has not expired.
    pub(super) fn clear_lease(&self, next: &mut ClusterState) -> bool {
        if let Some(lease) = next.writer_lease.filter(|lease| lease.node != self.node) {
            let (now, watched) = (self.chain.clock.now(), &mut self.locking.lock().watched);
            let (_, since) =
                *watched.insert(watched.filter(|it| it.0 == lease).unwrap_or((lease, now)));
            if now.saturating_sub(since) < EXPIRY {
                return false;
            }
        }
        next.writer_lease = None;
        true
    }

    /// Fails if the holder of the write lock would read something else in `current`.
    pub(super) fn check_reads(&self, current: &Snapshot) -> Result<()> {
        let mut graphs = match &self.locking.lock().reads {
            Some(reads) if reads.generation < current.generation() => reads.graphs.clone(),
            _ => return Ok(()),
        };
        let holds = graphs.as_mut().map(|graphs| graphs.are_unchanged(current)).transpose()?;
        let mut locking = self.locking.lock();
        if holds != Some(true) {
            locking.forced_leases = LEASES_AFTER_CONFLICT;
            return Err(Error::Overtaken("another node changed what this write had read".into()));
        }
        if let Some(reads) = &mut locking.reads {
            reads.graphs = graphs;
        }
        Ok(())
    }

    /// Tells the other nodes that this one still holds the write lock.
    pub fn renew_lease(&self, core: &Core) -> Result<()> {
        self.change_lease(core, || self.locking.lock().reads.is_some().then_some(true))
    }

    /// Renews or ends this node's lease, if the newest manifest has one.
    fn change_lease(&self, core: &Core, stays: impl Fn() -> Option<bool>) -> Result<()> {
        let is_own = |current: &Snapshot| {
            let lease = current.manifest().cluster.and_then(|cluster| cluster.writer_lease);
            lease.is_some_and(|lease| lease.node == self.node)
        };
        if !is_own(&core.snapshot()) {
            return Ok(());
        }
        let changed = self.amend(core, |current, next| {
            let Some(stays) = stays().filter(|_| is_own(current)) else {
                return Ok(Decision::Skip);
            };
            next.cluster.writer_lease = stays.then(|| self.lease_after(current));
            Ok(Decision::Propose)
        });
        changed.map(drop)
    }
}
