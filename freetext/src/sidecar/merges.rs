//! Which segments to merge next: a pure function of their sizes.
//!
//! tantivy's own policy counts documents. A merge maps all its inputs, so this one counts bytes.

use std::collections::BTreeMap;

/// How many segments of one size class are merged into one of the next class.
pub(super) const WIDTH: usize = 6;
/// All smaller segments are in one size class.
const SMALL: u64 = 64 << 10;

pub(super) struct Size {
    pub bytes: u64,
    pub alive: u32,
    pub deleted: u32,
}

/// The indexes of the segments to merge. If there are several, they total at most `max_bytes`.
pub(super) fn plan(segments: &[Size], max_bytes: u64) -> Option<Vec<usize>> {
    let mut classes = BTreeMap::<u32, Vec<usize>>::new();
    for (at, size) in segments.iter().enumerate().filter(|(_, size)| size.bytes <= max_bytes / 2) {
        classes.entry((size.bytes / SMALL).max(1).ilog(WIDTH as u64)).or_default().push(at);
    }
    if let Some(mut alike) = classes.into_values().find(|alike| alike.len() >= WIDTH) {
        let mut total = 0;
        alike.retain(|at| {
            total += segments[*at].bytes;
            total <= max_bytes
        });
        return Some(alike);
    }
    segments.iter().position(|size| size.deleted > size.alive / 3).map(|at| vec![at])
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sized(bytes: u64) -> Size {
        Size { bytes, alive: 100, deleted: 0 }
    }

    #[test]
    fn segments_stay_few_and_merges_stay_within_their_bytes() {
        let (mut segments, mut rewritten) = (Vec::new(), 0);
        for _ in 0..5000 {
            segments.push(sized(10_000));
            while let Some(chosen) = plan(&segments, 16 << 20) {
                assert!(chosen.len() > 1);
                let bytes = chosen.iter().rev().map(|at| segments.remove(*at).bytes).sum();
                assert!(bytes <= 16 << 20);
                rewritten += bytes;
                segments.push(sized(bytes));
            }
            assert!(segments.len() < 25);
        }
        assert!(rewritten < 8 * 5000 * 10_000, "{rewritten}");
    }

    #[test]
    fn a_segment_is_rewritten_once_a_quarter_of_it_is_dead() {
        let with = |deleted| [sized(1), Size { bytes: 1 << 30, alive: 100 - deleted, deleted }];
        assert_eq!(plan(&with(20), 1 << 20), None);
        assert_eq!(plan(&with(30), 1 << 20), Some(vec![1]));
    }
}
