//! Stores a set of numbers as a flat list: for each range, its distance from the one before and its
//! length.

use rangemap::RangeSet;
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

pub fn serialize<S: Serializer>(set: &RangeSet<u64>, out: S) -> Result<S::Ok, S::Error> {
    let mut end = 0;
    let steps = set.iter().flat_map(|range| {
        [range.start - std::mem::replace(&mut end, range.end), range.end - range.start]
    });
    Vec::from_iter(steps).serialize(out)
}

pub fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<RangeSet<u64>, D::Error> {
    let (steps, mut end) = (Vec::<u64>::deserialize(input)?, 0_u64);
    let ranges = steps.as_chunks().0.iter().map(|[distance, length]| {
        let start = end.checked_add(*distance)?;
        end = start.checked_add(*length).filter(|end| start < *end)?;
        Some(start..end)
    });
    ranges.collect::<Option<_>>().ok_or_else(|| D::Error::custom("a range of numbers is malformed"))
}
