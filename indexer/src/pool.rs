//! The workers that the stores of one process share.
//!
//! Each store plans its own jobs. A job waits here, first come first served, while the jobs of
//! other stores use up the workers or the memory for merging.

use std::collections::BTreeMap;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};
use quadmill_storage::Cancel;

use crate::Result;
use crate::plan::Kind;

/// How often a waiting job or command checks whether it was cancelled.
pub(crate) const CANCEL_CHECK: Duration = Duration::from_millis(50);

#[derive(Default)]
pub(crate) struct WorkerPool {
    /// The requests of running and waiting jobs, in order of arrival.
    requests: Mutex<BTreeMap<u64, PermitRequest>>,
    freed: Condvar,
}

#[derive(Clone, Copy)]
pub(crate) struct PermitRequest {
    /// Identifies the store.
    pub store: usize,
    /// Builds compete with builds, resolves with resolves, and all others (`None`) with each other.
    pub lane: Option<Kind>,
    /// How many jobs of this lane may run at once.
    pub max_jobs: usize,
    pub load: u64,
    pub max_load: u64,
}

pub(crate) struct Permit<'a>(&'a WorkerPool, u64);

impl Drop for Permit<'_> {
    fn drop(&mut self) {
        self.0.requests.lock().remove(&self.1);
        self.0.freed.notify_all();
    }
}

impl PermitRequest {
    fn can_run_after<'a>(&self, earlier: impl Iterator<Item = &'a Self>) -> bool {
        let competing = Vec::from_iter(earlier.filter(|other| other.lane == self.lane));
        let load = competing.iter().map(|other| other.load).sum::<u64>() + self.load;
        competing.iter().all(|other| other.store == self.store)
            || competing.len() < self.max_jobs && load <= self.max_load
    }
}

impl WorkerPool {
    pub fn acquire(&self, request: PermitRequest, cancel: &Cancel) -> Result<Permit<'_>> {
        let permit = {
            let mut requests = self.requests.lock();
            let number = requests.last_key_value().map_or(0, |(last, _)| last + 1);
            requests.insert(number, request);
            Permit(self, number)
        };
        // Declared after the permit, because dropping a permit takes this lock.
        let mut requests = self.requests.lock();
        while !request.can_run_after(requests.range(..permit.1).map(|(_, other)| other)) {
            cancel.check()?;
            self.freed.wait_for(&mut requests, CANCEL_CHECK);
        }
        drop(requests);
        Ok(permit)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_job_waits_only_for_its_kind_in_other_stores() {
        let (pool, cancelled) = (WorkerPool::default(), Cancel::default());
        cancelled.cancel();
        let merge =
            |store, load| PermitRequest { store, lane: None, max_jobs: 2, load, max_load: 10 };
        let runs = |request| pool.acquire(request, &cancelled).ok();
        let first = runs(merge(0, 6)).unwrap();
        assert!(runs(merge(1, 5)).is_none(), "the memory is taken");
        assert!(runs(PermitRequest { lane: Some(Kind::Build), ..merge(1, 5) }).is_some());
        let _second = runs(merge(1, 1)).unwrap();
        assert!(runs(merge(2, 1)).is_none(), "the workers are taken");
        drop(first);
        assert!(runs(merge(2, 1)).is_some());
    }
}
