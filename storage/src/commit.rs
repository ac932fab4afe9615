//! The content of one commit, whichever backend makes it durable.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use crate::origin::{Effects, Share, to_json};
use crate::records::Record;
use crate::{Batch, Change, Partition, Position, Table};

/// Everything that the writers who shared one sync have written.
#[derive(Serialize, Deserialize)]
pub(crate) struct Commit {
    pub time: SystemTime,
    pub positions: BTreeMap<Partition, Position>,
    /// How many new rejects are among the records.
    pub rejects: u64,
    pub records: Vec<Arc<Record>>,
    #[serde(skip)]
    pub batches: Vec<Arc<Batch>>,
    /// Which write each row belongs to, in the order of the rows.
    #[serde(skip)]
    pub shares: Vec<Share>,
    /// How many writes begin in this commit.
    #[serde(skip)]
    pub new_writes: u64,
}

impl Commit {
    pub fn new() -> Self {
        Self {
            time: SystemTime::now(),
            positions: BTreeMap::new(),
            rejects: 0,
            records: Vec::new(),
            batches: Vec::new(),
            shares: Vec::new(),
            new_writes: 0,
        }
    }

    pub fn rows(&self) -> u64 {
        self.batches.iter().map(|batch| batch.len() as u64).sum()
    }

    pub fn is_empty(&self) -> bool {
        self.shares.is_empty() && self.records.is_empty() && self.positions.is_empty()
    }

    /// Makes all its rows and prefixes one write, of which nothing is known.
    pub fn attribute_to_nobody(&mut self) {
        let share =
            |rows, effects| Share { write: 0, rows, sender: "{}".into(), message: None, effects };
        let prefixes = prefix_effects(&self.records).map(|effects| share(0, Some(effects)));
        let rows = Some(self.rows()).filter(|rows| *rows > 0).map(|rows| share(rows, None));
        self.shares = prefixes.into_iter().chain(rows).collect();
        self.new_writes = u64::from(!self.shares.is_empty());
    }

    /// Whether it brings new data, as opposed to deleting or managing what is there.
    pub fn grows_store(&self) -> bool {
        let mut rows = self.batches.iter().flat_map(|batch| batch.rows());
        self.rejects > 0 || rows.any(|(change, _)| change == Change::Add)
    }
}

/// The changes of stored prefixes among `records`, as the effects of a share.
pub(crate) fn prefix_effects(records: &[Arc<Record>]) -> Option<Arc<str>> {
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    let prefixes = Vec::from_iter(records.iter().filter_map(|record| {
        let name = record.key.strip_prefix(&[Table::Namespaces as u8])?;
        Some((text(name), record.value.as_deref().map(text)))
    }));
    (!prefixes.is_empty()).then(|| to_json(&Effects { prefixes, ..Effects::default() }))
}
