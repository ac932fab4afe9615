//! The document of `status --json` and `/status`.

use quadmill_indexer::IndexStatus;
use quadmill_ingest::kafka::SourceStatus;
use serde::{Deserialize, Serialize};

use crate::{Result, Service, wire};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Status {
    pub version: String,
    pub store: String,
    /// Whether a daemon holds the store.
    pub served: bool,
    pub generation: u64,
    /// All rejects since the store was made, cleared ones included.
    pub rejected: u64,
    pub memory_bytes: u64,
    pub disk_free_bytes: Option<u64>,
    pub sources: Vec<SourceStatus>,
    /// Its `problems` are those of the whole store.
    #[serde(flatten)]
    pub index: IndexStatus,
}

impl Service {
    /// Also refreshes the gauges.
    pub(crate) fn status(&self) -> Result<Status> {
        let snapshot = self.store.snapshot();
        let mut index = self.indexer.status();
        let sources = self.sources.status()?;
        let free = self.store.free_bytes().ok();

        if let Some(failure) = self.store.failure() {
            let advice = "free some space or mend the disk, and restart if writing has stopped";
            index.problems.insert(0, format!("Writes are failing ({failure}): {advice}."));
        }
        if let Some(free) = free {
            self.store.metrics().disk_free.set(i64::try_from(free).unwrap_or(i64::MAX));
            // Too little to be sure that a full tail can become a chunk.
            if free < self.store.memory().bytes() / 4 {
                index.problems.push(format!(
                    "The store's disk has only {} MiB free: make room before writes fail.",
                    free >> 20
                ));
            }
        }
        index.problems.extend(sources.iter().flat_map(|source| source.problems.clone()));
        Ok(Status {
            version: wire::VERSION.to_owned(),
            store: self.path().display().to_string(),
            served: self.is_daemon(),
            generation: snapshot.generation().0,
            rejected: snapshot.rejected_total(),
            memory_bytes: self.store.memory().bytes(),
            disk_free_bytes: free,
            sources,
            index,
        })
    }
}
