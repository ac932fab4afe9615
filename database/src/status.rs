//! The document of `status --json` and `/status`.

use quadmill_freetext::FreetextStatus;
use quadmill_indexer::IndexStatus;

use quadmill_formats::namespaces::{self, Namespaces};
use quadmill_storage::maintenance::{self, Damage};
use quadmill_storage::{self as storage, Crash, Reach, Repository, Snapshot, Space, schema_org};
use serde::{Deserialize, Serialize};

use crate::kafka::{SinkStatus, SourceStatus};
use crate::membership::ClusterStatus;
use crate::repositories::folders_in;
use crate::{Database, VERSION};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Status {
    pub version: String,
    pub store: String,
    pub repository: Repository,
    /// The stores beside `main`, in the status of `main`.
    pub other_repositories: Vec<Repository>,
    /// Whether a daemon holds the store.
    pub served: bool,
    pub generation: u64,
    /// All rejects since the store was made, cleared ones included.
    pub rejected: u64,
    pub memory_bytes: u64,
    pub history_bytes: u64,
    pub history: HistoryStatus,
    pub disk_free_bytes: Option<u64>,
    pub sources: Vec<SourceStatus>,
    #[serde(default)]
    pub sinks: Vec<SinkStatus>,
    pub freetext: FreetextStatus,
    /// On a node of a cluster.
    pub cluster: Option<ClusterStatus>,
    /// Its `problems` are those of the whole store.
    #[serde(flatten)]
    pub index: IndexStatus,
}

/// How far back the store can be read.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct HistoryStatus {
    pub oldest_generation: u64,
    /// In RFC 3339.
    pub oldest_time: String,
    /// The limits that are in force.
    pub keep_seconds: f64,
    pub max_bytes: u64,
}

impl From<Reach> for HistoryStatus {
    fn from(Reach { generation, time, keep, most_bytes }: Reach) -> Self {
        Self {
            oldest_generation: generation.0,
            oldest_time: format!("{time:.3}"),
            keep_seconds: keep.as_secs_f64(),
            max_bytes: most_bytes,
        }
    }
}

impl Database {
    /// Reports the status and refreshes the gauges. It is needed most when something is wrong, so
    /// it cannot fail, and in a daemon it waits for no broker or object store.
    pub fn status(&self) -> Status {
        let snapshot = self.snapshot();
        let mut index = self.indexer.status();
        let sources = self.sources.status();
        let sinks = self.sink_status();
        let freetext = self.freetext.status();
        let space = self.store.space().ok();
        let free = space.map(|space| space.free);

        let mut problems =
            Vec::from_iter(self.store.supervisor().crashes().iter().map(crash_problem));
        let failure = self.store.failure();
        let is_full = failure.as_ref().is_some_and(storage::Error::is_disk_full);
        problems.extend(failure.map(failure_problem));
        problems.extend(maintenance::damage(&self.store).iter().map(damage_problem));
        problems.extend(self.membership.iter().flat_map(|membership| membership.problems()));
        problems.append(&mut index.problems);
        problems.extend(space.filter(|_| !is_full).and_then(|space| self.space_problem(space)));
        problems.extend(freetext.problems.clone());
        problems.extend(self.schema_problem(&snapshot).map(str::to_owned));
        problems.extend(sources.iter().flat_map(|source| source.problems.clone()));
        problems.extend(sinks.iter().flat_map(|sink| sink.problems.clone()));

        let others = folders_in(&self.path().join(Repository::FOLDER)).unwrap_or_default();
        let mut others = Vec::from_iter(others.iter().filter_map(|name| name.parse().ok()));
        others.sort();

        let metrics = self.store.metrics();
        free.inspect(|free| metrics.disk_free.set(i64::try_from(*free).unwrap_or(i64::MAX)));
        metrics.problems.set(problems.len() as i64);
        index.problems = problems;
        Status {
            version: VERSION.to_owned(),
            store: self.place(),
            repository: self.repository.clone(),
            other_repositories: others,
            served: self.is_daemon(),
            generation: snapshot.generation().0,
            rejected: snapshot.rejected_total(),
            memory_bytes: self.store.memory().bytes(),
            history_bytes: self.store.layout().history_bytes,
            history: snapshot.reach().into(),
            disk_free_bytes: free,
            sources,
            sinks,
            freetext,
            cluster: self.membership.as_ref().map(|membership| membership.status(&self.sources)),
            index,
        }
    }

    /// A command that was given no sinks shows those that the store has had.
    pub(crate) fn sink_status(&self) -> Vec<SinkStatus> {
        let configured = self.sinks.status();
        let is_unknown = configured.is_empty() && !self.is_daemon();
        if is_unknown { self.sinks.stored_status() } else { configured }
    }

    /// A problem that only a restart can fix. The text names no path, so anyone may see it.
    pub fn fatal_problem(&self) -> Option<&'static str> {
        if let Some(storage::Error::Stopped(_)) = self.store.failure() {
            return Some("writing has stopped until a restart; /status says why");
        }
        let has_crashed = !self.store.supervisor().crashes().is_empty();
        has_crashed.then_some("a worker has crashed, so restart the daemon; /status says which")
    }

    /// Whether writes fail at present, whatever they hold.
    pub fn is_failing(&self) -> bool {
        self.store.failure().is_some()
    }

    /// What cannot be read is reported as damage, and not here.
    fn schema_problem(&self, snapshot: &Snapshot) -> Option<&'static str> {
        // A cluster's chunks lie in an object store, which a status must not wait for.
        let spellings = match self.is_node() && self.is_daemon() {
            true => schema_org::known_spellings(snapshot)?,
            false => schema_org::recent_spellings(snapshot).ok()?,
        };
        if !spellings.has_http || Namespaces::load(snapshot).ok()?.is_stored(namespaces::SCHEMA) {
            return None;
        }
        if spellings.has_https {
            return Some(
                "The statements are split between <http://schema.org/> and <https://schema.org/>, \
                 and the prefix schema: finds only the second. Rewrite one spelling, or choose \
                 one with `quadmill namespace add schema IRI`.",
            );
        }
        let indexed = self.freetext.predicates().ok()?;
        indexed.iter().any(|(iri, _)| iri.starts_with(schema_org::HTTPS)).then_some(
            "Search indexes predicates of <https://schema.org/>, but the statements have \
             <http://schema.org/>. Run `quadmill namespace add schema http://schema.org/`, then \
             `quadmill text add` for each.",
        )
    }

    fn space_problem(&self, space: Space) -> Option<String> {
        if space.usable() == 0 {
            let problem = "The store's disk is full, so new statements are refused: make room.";
            return Some(problem.into());
        }
        (space.lacking(self.store.memory()) > 0).then(|| {
            format!(
                "The store's disk has only {} MiB free: make room before ingestion pauses.",
                space.free >> 20
            )
        })
    }
}

fn crash_problem(Crash { worker, cause }: &Crash) -> String {
    format!(
        "The {worker} worker has crashed ({cause}). Nothing that was committed is lost: restart \
         quadmill, and report the bug with its log."
    )
}

fn failure_problem(failure: storage::Error) -> String {
    match failure {
        storage::Error::Stopped(cause) if matches!(*cause, storage::Error::Panicked(_)) => {
            crash_problem(&Crash { worker: "commit".into(), cause: cause.to_string() })
        }
        storage::Error::Stopped(cause) => {
            format!("Writing has stopped ({cause}): mend the disk, then restart quadmill.")
        }
        _ if failure.is_disk_full() => format!(
            "Ingestion is paused ({failure}). Reads go on, and Kafka sources continue by \
             themselves once there is room."
        ),
        _ => {
            format!("Writes are failing ({failure}): check the disk and the folder's permissions.")
        }
    }
}

fn damage_problem(Damage { message, repairable }: &Damage) -> String {
    let advice = match repairable {
        true => "Nothing is lost: run `quadmill verify --repair`.",
        false => {
            "It cannot be built again: bring the store back from a backup with `quadmill restore \
             DIR --replace`, or load its data into a new one."
        }
    };
    format!("The file {message}. {advice}")
}
