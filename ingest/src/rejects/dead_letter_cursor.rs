//! How far a source has forwarded its rejects to its dead-letter topic.

use quadmill_storage::{Result, Snapshot, Table};

pub(crate) fn key(source: &str) -> Vec<u8> {
    format!("{source}\0dead-letters").into_bytes()
}

/// The number of the last reject that needs no sending. `None` for a source without such a topic.
pub(crate) fn load(snapshot: &Snapshot, source: &str) -> Result<Option<u64>> {
    let value = snapshot.record(Table::Sources, &key(source))?;
    // Starting over sends letters twice, which is better than never.
    Ok(value.map(|value| value.try_into().map_or(0, u64::from_be_bytes)))
}

/// Whether a reject of `source` has yet to reach its dead-letter topic, and so must be kept.
pub(super) fn is_unsent(snapshot: &Snapshot, source: &str, reject: u64) -> Result<bool> {
    Ok(load(snapshot, source)?.is_some_and(|cursor| cursor < reject))
}
