//! The document of `status --json` and `/status`.

use quadmill_indexer::IndexStatus;
use quadmill_ingest::kafka::SourceStatus;
use quadmill_storage::{self as storage, Flavour};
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

        let kept = Vec::from_iter(index.flavours.iter().map(|each| each.flavour));
        let failure = self.store.failure().map(failure_problem);
        let damage = self.store.damage().into_iter().map(|damage| damage_problem(&damage, &kept));
        index.problems.splice(0..0, failure.into_iter().chain(damage));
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

fn failure_problem(failure: storage::Error) -> String {
    match failure {
        storage::Error::Stopped(cause) => {
            format!("Writing has stopped ({cause}): mend the disk, then restart quadmill.")
        }
        _ => format!("Writes are failing ({failure}): free some space or mend the disk."),
    }
}

fn damage_problem(damage: &storage::Error, kept: &[Flavour]) -> String {
    let flavours =
        Vec::from_iter(rebuilt_by(damage).into_iter().filter(|each| kept.contains(each)));
    if flavours.is_empty() {
        return format!(
            "The file {damage}. It cannot be built again: restore the store from a backup, or \
             load its data into a new one."
        );
    }
    let steps = ["drop", "add"].into_iter().flat_map(|verb| {
        flavours.iter().map(move |flavour| format!("`quadmill index {verb} {flavour}`"))
    });
    format!("The file {damage}. Nothing is lost: run {}.", Vec::from_iter(steps).join(", then "))
}

/// The flavours to drop and add so that a damaged file is made anew, if it can be.
fn rebuilt_by(damage: &storage::Error) -> Vec<Flavour> {
    let storage::Error::Damaged { path, .. } = damage else {
        return Vec::new();
    };
    match path.file_stem().and_then(|stem| stem.to_str()?.parse().ok()) {
        None | Some(Flavour::Spogi) => Vec::new(),
        // A chunk with one graph keeps these files for the graph-first flavours too.
        Some(Flavour::Posgi) => vec![Flavour::Posgi, Flavour::Gposi],
        Some(Flavour::Ospgi) => vec![Flavour::Ospgi, Flavour::Gospi],
        Some(other) => vec![other],
    }
}
