//! The content of one commit, whichever backend makes it durable.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use crate::records::Record;
use crate::{Batch, Change, Partition, Position};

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
}

impl Commit {
    pub fn new() -> Self {
        Self {
            time: SystemTime::now(),
            positions: BTreeMap::new(),
            rejects: 0,
            records: Vec::new(),
            batches: Vec::new(),
        }
    }

    pub fn rows(&self) -> u64 {
        self.batches.iter().map(|batch| batch.len() as u64).sum()
    }

    pub fn is_empty(&self) -> bool {
        self.batches.is_empty() && self.records.is_empty() && self.positions.is_empty()
    }

    /// Whether it brings new data, as opposed to deleting or managing what is there.
    pub fn grows_store(&self) -> bool {
        let mut rows = self.batches.iter().flat_map(|batch| batch.rows());
        self.rejects > 0 || rows.any(|(change, _)| change == Change::Add)
    }
}
