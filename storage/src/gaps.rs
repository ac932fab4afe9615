//! The generations and ids that a store skips, because a store that it replaced may have used them.
//!
//! A generation must always name the same state, or a follower could apply changes to the wrong
//! copy. The last generation of a lost store is unknown, so the next one is taken from the clock.

use std::sync::Arc;
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use crate::Generation;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Gap {
    after: Generation,
    /// The generation of the commit that follows `after`.
    next: Generation,
    /// The least id of that commit's first row.
    next_id: u64,
}

/// The gaps never change while a store is open.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Gaps {
    /// Oldest first.
    skipped: Arc<Vec<Gap>>,
    /// A follower that gives a generation below this may have it from another store.
    pub follow_from: Generation,
}

impl Gaps {
    pub fn is_empty(&self) -> bool {
        self.skipped.is_empty()
    }

    fn starting_at(&self, generation: Generation) -> Option<&Gap> {
        self.skipped.iter().rfind(|gap| gap.after == generation)
    }

    /// The generation of the commit after this one.
    pub fn after(&self, generation: Generation) -> Generation {
        self.starting_at(generation).map_or(generation.next(), |gap| gap.next)
    }

    /// The generation of the commit before this one.
    pub fn before(&self, generation: Generation) -> Generation {
        let gap = self.skipped.iter().find(|gap| gap.next == generation);
        gap.map_or(Generation(generation.0.saturating_sub(1)), |gap| gap.after)
    }

    /// The least id of a row that is committed after this generation.
    pub fn least_id_after(&self, generation: Generation) -> u64 {
        let passed = self.skipped.iter().filter(|gap| gap.after <= generation);
        passed.map(|gap| gap.next_id).max().unwrap_or(0)
    }

    pub fn skips(&self, generation: Generation) -> bool {
        self.skipped.iter().any(|gap| gap.after < generation && generation < gap.next)
    }

    /// Makes the commit after `last` take a generation above `used`, and ids from `next_id` on.
    pub fn skip(&mut self, last: Generation, used: Generation, next_id: u64) {
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let now = Generation(u64::try_from(now.as_micros()).unwrap_or_default());
        let next = now.max(used.max(self.after(last)).next());
        let next_id = next_id.max(self.least_id_after(last));
        let skipped = Arc::make_mut(&mut self.skipped);
        skipped.retain(|gap| gap.after < last);
        skipped.push(Gap { after: last, next, next_id });
    }
}
