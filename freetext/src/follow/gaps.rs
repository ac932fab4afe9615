//! Which literals of an older snapshot the index may lack, since they were deleted later.

use parking_lot::Mutex;

/// Above this number the oldest gaps are merged. That is safe, because it only widens them.
const MAX_GAPS: usize = 64;

/// For a snapshot whose next id is below `until`, rows from the id `from` on may have no document.
struct Gap {
    from: u64,
    until: u64,
}

#[derive(Default)]
pub(crate) struct Gaps(Mutex<Vec<Gap>>);

impl Gaps {
    /// Records a gap. Call it before publishing a view that lacks those documents.
    pub fn note(&self, from: u64, until: u64) {
        if from >= until {
            return;
        }
        let mut gaps = self.0.lock();
        gaps.retain(|gap| gap.from < from || gap.until > until);
        gaps.push(Gap { from, until });
        if gaps.len() > MAX_GAPS {
            let oldest = gaps.remove(0);
            gaps[0] =
                Gap { from: oldest.from.min(gaps[0].from), until: oldest.until.max(gaps[0].until) };
        }
    }

    /// The id below which the index has every literal of a snapshot with this next id.
    pub fn complete_below(&self, next_id: u64) -> u64 {
        let gaps = self.0.lock();
        gaps.iter().filter(|gap| next_id < gap.until).fold(next_id, |id, gap| id.min(gap.from))
    }
}
