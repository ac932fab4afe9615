//! The workers that the stores of one process share.
//!
//! Each store plans for itself. Its job then waits here while those of other stores hold the
//! places, or the memory for merging, in the order of arrival.

use std::collections::BTreeMap;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};
use quadmill_storage::Cancel;

use crate::Result;

/// How soon a job or command that waits for its turn notices that it was cancelled.
pub(crate) const CANCEL_CHECK: Duration = Duration::from_millis(50);

#[derive(Default)]
pub(crate) struct Crew {
    /// Running and waiting, by arrival.
    claims: Mutex<BTreeMap<u64, Claim>>,
    freed: Condvar,
}

#[derive(Clone, Copy)]
pub(crate) struct Claim {
    /// Tells the stores apart.
    pub store: usize,
    pub is_build: bool,
    /// How many jobs of its sort may run at once.
    pub places: usize,
    pub load: u64,
    pub most_load: u64,
}

pub(crate) struct Place<'a>(&'a Crew, u64);

impl Drop for Place<'_> {
    fn drop(&mut self) {
        self.0.claims.lock().remove(&self.1);
        self.0.freed.notify_all();
    }
}

impl Claim {
    fn fits_after<'a>(&self, earlier: impl Iterator<Item = &'a Self>) -> bool {
        let rivals = Vec::from_iter(earlier.filter(|other| other.is_build == self.is_build));
        let load = rivals.iter().map(|other| other.load).sum::<u64>() + self.load;
        rivals.iter().all(|other| other.store == self.store)
            || rivals.len() < self.places && load <= self.most_load
    }
}

impl Crew {
    pub fn wait_for_place(&self, claim: Claim, cancel: &Cancel) -> Result<Place<'_>> {
        let place = {
            let mut claims = self.claims.lock();
            let number = claims.last_key_value().map_or(0, |(last, _)| last + 1);
            claims.insert(number, claim);
            Place(self, number)
        };
        // Declared after the place, so that it is unlocked before a cancelled one is dropped.
        let mut claims = self.claims.lock();
        while !claim.fits_after(claims.range(..place.1).map(|(_, other)| other)) {
            cancel.check()?;
            self.freed.wait_for(&mut claims, CANCEL_CHECK);
        }
        drop(claims);
        Ok(place)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_job_waits_only_for_its_sort_in_other_stores() {
        let (crew, cancelled) = (Crew::default(), Cancel::default());
        cancelled.cancel();
        let merge = |store, load| Claim { store, is_build: false, places: 2, load, most_load: 10 };
        let runs = |claim| crew.wait_for_place(claim, &cancelled).ok();
        let first = runs(merge(0, 6)).unwrap();
        assert!(runs(merge(1, 5)).is_none(), "the memory is taken");
        assert!(runs(Claim { is_build: true, ..merge(1, 5) }).is_some());
        let _second = runs(merge(1, 1)).unwrap();
        assert!(runs(merge(2, 1)).is_none(), "the places are taken");
        drop(first);
        assert!(runs(merge(2, 1)).is_some());
    }
}
