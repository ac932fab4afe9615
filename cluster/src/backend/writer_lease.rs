//! The write lock across several nodes.
//!
//! Before each attempt to commit, a writer checks that nothing that it read has changed. That alone
//! ensures correctness. To make conflicts rare, it also records a writer lease in a manifest, and
//! other nodes wait while the lease is renewed. A retryable write of a few graphs takes no lease.

use std::time::Duration;

use quadmill_storage::backend::{ClusterState, Core, GraphReads, ListGraphs, WriterLease};
use quadmill_storage::{Error, Generation, Result, Snapshot};

use super::BucketBackend;
use super::manifests::{Decision, LEASE_POLL_INTERVAL};

/// How often a node renews its writer lease.
pub const WRITER_LEASE_RENEWAL: Duration = Duration::from_secs(1);
/// A writer lease expires after this long without renewal.
const EXPIRY: Duration = Duration::from_secs(5);
/// After taking leases back to back for this long, a node pauses so that others can write.
const MAX_HOLD_TIME: Duration = Duration::from_millis(500);
/// After a conflict over graphs, this many writes take a lease that would otherwise not.
const LEASES_AFTER_CONFLICT: u32 = 16;

#[derive(Default)]
pub(super) struct LockState {
    /// What the holder of this node's write lock has read.
    reads: Option<Reads>,
    /// Another node's lease, and when this node first saw its latest renewal.
    observed: Option<(WriterLease, Duration)>,
    forced_leases: u32,
    held_since: Duration,
    /// The end of the last lease, plus the time that another node would need to take one.
    yield_until: Duration,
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
        let forced = self.lock_state.lock().forced_leases.checked_sub(1);
        if let Some(left) = forced {
            self.lock_state.lock().forced_leases = left;
            return self.take_lease(core);
        }
        let snapshot = core.snapshot();
        let graphs = Some(GraphReads::new(&snapshot, graphs));
        self.lock_state.lock().reads = Some(Reads { generation: snapshot.generation(), graphs });
        Ok(())
    }

    pub(super) fn end_reads(&self, core: &Core) {
        self.lock_state.lock().reads = None;
        // A commit has already released the lease. After a failure here, it just expires.
        if let Err(error) = self.change_lease(core, || Some(false)) {
            tracing::debug!("releasing a writer lease: {error}");
        }
        let (now, mut lock_state) = (self.remote.clock.now(), self.lock_state.lock());
        lock_state.yield_until = now + LEASE_POLL_INTERVAL + 2 * lock_state.round_trip;
    }

    fn take_lease(&self, core: &Core) -> Result<()> {
        self.yield_to_other_nodes();
        let mut attempted = self.remote.clock.now();
        let generation = self.update_manifest(core, |current, next| {
            attempted = self.remote.clock.now();
            if !self.clear_lease(&mut next.cluster) {
                return Ok(Decision::Wait);
            }
            next.cluster.writer_lease = Some(self.lease_after(current));
            Ok(Decision::Commit)
        })?;
        let mut lock_state = self.lock_state.lock();
        lock_state.round_trip = self.remote.clock.now() - attempted;
        lock_state.reads = Some(Reads { generation, graphs: None });
        Ok(())
    }

    fn lease_after(&self, current: &Snapshot) -> WriterLease {
        WriterLease { node: self.node, renewed: current.manifest().number }
    }

    fn yield_to_other_nodes(&self) {
        let (now, mut lock_state) = (self.remote.clock.now(), self.lock_state.lock());
        let rest = lock_state.yield_until.saturating_sub(now);
        let held_for = now.saturating_sub(lock_state.held_since);
        if rest.is_zero() {
            lock_state.held_since = now;
        } else if held_for > MAX_HOLD_TIME + 8 * lock_state.round_trip {
            lock_state.held_since = now + 2 * rest;
            drop(lock_state);
            self.remote.clock.pause(2 * rest);
        }
    }

    /// Removes the lease from the next manifest. Returns false if another node still holds it.
    pub(super) fn clear_lease(&self, next: &mut ClusterState) -> bool {
        if let Some(lease) = next.writer_lease.filter(|lease| lease.node != self.node) {
            let (now, observed) = (self.remote.clock.now(), &mut self.lock_state.lock().observed);
            let (_, since) =
                *observed.insert(observed.filter(|it| it.0 == lease).unwrap_or((lease, now)));
            if now.saturating_sub(since) < EXPIRY {
                return false;
            }
        }
        next.writer_lease = None;
        true
    }

    /// Fails if the holder of the write lock would read something else in `current`.
    pub(super) fn check_reads(&self, current: &Snapshot) -> Result<()> {
        let mut graphs = match &self.lock_state.lock().reads {
            Some(reads) if reads.generation < current.generation() => reads.graphs.clone(),
            _ => return Ok(()),
        };
        let holds = graphs.as_mut().map(|graphs| graphs.are_unchanged(current)).transpose()?;
        let mut lock_state = self.lock_state.lock();
        if holds != Some(true) {
            lock_state.forced_leases = LEASES_AFTER_CONFLICT;
            return Err(Error::LostRace("another node changed what this write had read".into()));
        }
        if let Some(reads) = &mut lock_state.reads {
            reads.graphs = graphs;
        }
        Ok(())
    }

    /// Tells the other nodes that this one still holds the write lock.
    pub fn renew_lease(&self, core: &Core) -> Result<()> {
        self.change_lease(core, || self.lock_state.lock().reads.is_some().then_some(true))
    }

    /// If this node holds the lease, renews it or releases it, as `renew` says. `None` leaves it.
    fn change_lease(&self, core: &Core, renew: impl Fn() -> Option<bool>) -> Result<()> {
        let is_own = |current: &Snapshot| {
            let lease = current.manifest().cluster.and_then(|cluster| cluster.writer_lease);
            lease.is_some_and(|lease| lease.node == self.node)
        };
        if !is_own(&core.snapshot()) {
            return Ok(());
        }
        let changed = self.update_manifest(core, |current, next| {
            let Some(renew) = renew().filter(|_| is_own(current)) else {
                return Ok(Decision::Skip);
            };
            next.cluster.writer_lease = renew.then(|| self.lease_after(current));
            Ok(Decision::Commit)
        });
        changed.map(drop)
    }
}
