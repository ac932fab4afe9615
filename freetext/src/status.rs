//! The sidecar's progress, for `status` and the metrics.

use quadmill_upi::Upi;
use serde::{Deserialize, Serialize};

use crate::sidecar::{self, Folder, Slot};
use crate::{Freetext, Options, Result};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct FreetextStatus {
    pub predicates: Vec<PredicateStatus>,
    /// The literals in the index, including deleted ones that it has not dropped yet.
    pub literals: u64,
    pub bytes: u64,
    /// The greatest of the predicates' lags.
    pub lag_rows: u64,
    pub problems: Vec<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PredicateStatus {
    /// The IRI.
    pub predicate: String,
    #[serde(flatten)]
    pub options: Options,
    /// The rows of the store that have not been searched for this predicate's literals yet.
    pub lag_rows: u64,
    /// An estimate. It stays below 100 until the rows from before the registration are indexed.
    pub filled_percent: f64,
}

impl Freetext {
    /// Also refreshes the gauge. It starts nothing, and reads no more than the list of segments.
    pub fn status(&self) -> FreetextStatus {
        let (mut status, failure) = match self.measure() {
            Ok(status) => (status, self.shared().failure()),
            Err(error) => (FreetextStatus::default(), Some(error)),
        };
        status.problems.extend(failure.map(|failure| {
            format!(
                "Search is not keeping up ({failure}): mend the cause, and it catches up by itself."
            )
        }));
        let lag = i64::try_from(status.lag_rows).unwrap_or(i64::MAX);
        self.shared().store.metrics().freetext_lag_rows.set(lag);
        status
    }

    fn measure(&self) -> Result<FreetextStatus> {
        let (store, registry) = (&self.shared().store, self.shared().registry()?);
        if registry.0.is_empty() {
            return Ok(FreetextStatus::default());
        }
        let folder = Folder::of(store);
        self.shared().check_files();
        let (slots, literals) = match self.shared().view() {
            Some(view) => (view.slots.clone(), view.segments.documents()),
            // An index that cannot be read will be built again, so all is still to do.
            None => (folder.committed(store).ok().flatten())
                .map_or_else(Default::default, |(progress, literals)| (progress.slots, literals)),
        };
        let next_id = store.snapshot().next_id().0;
        let mut predicates = Vec::new();
        for (iri, predicate) in registry.0.keys().zip(registry.encoded(store)) {
            let lag_rows = sidecar::lag(&slots, predicate, next_id);
            predicates.push(PredicateStatus {
                predicate: iri.clone(),
                options: predicate.1,
                lag_rows,
                filled_percent: if lag_rows == 0 { 100.0 } else { self.filled(&slots, predicate) },
            });
        }
        Ok(FreetextStatus {
            lag_rows: predicates.iter().map(|predicate| predicate.lag_rows).max().unwrap_or(0),
            predicates,
            literals,
            bytes: folder.files().unwrap_or_default().iter().map(|(_, bytes)| bytes).sum(),
            problems: Vec::new(),
        })
    }

    fn filled(&self, slots: &[Slot], predicate: (Upi, Options)) -> f64 {
        let slot = slots.iter().find(|slot| slot.serves(predicate));
        let Some(seen) = slot.map_or(Some(0), |slot| slot.filled) else {
            return 100.0;
        };
        let store = &self.shared().store;
        let count = || store.snapshot().most_statements(&[predicate.0]).ok();
        let most = slot.and_then(|slot| slot.expected);
        // Counting may wait for an object store, so it is left to the worker if there is one.
        let most = if self.shared().has_worker() { most } else { most.or_else(count) };
        most.map_or(0.0, |most| (seen * 100 / most.max(1)).min(99) as f64)
    }
}
