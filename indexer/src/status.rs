//! The indexer's part of `status`, and the matching Prometheus gauges.

use quadmill_storage::{ChunkLayout, Flavour, Layout};
use serde::{Deserialize, Serialize};

use crate::plan::{self, Kind};
use crate::{Error, Indexer, Thresholds};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct IndexStatus {
    /// The live statements.
    pub statements: u64,
    /// If not, each add and delete among the unresolved rows was taken to change something.
    pub statements_exact: bool,
    /// Rows that are in the log, or in chunks that have not been resolved.
    pub unresolved: u64,
    /// Rows that are in the log and in no chunk.
    pub unindexed: u64,
    pub unindexed_age_seconds: f64,
    /// Whether some row is missing from some flavour.
    pub indexing_needed: bool,
    /// The mean over the flavours.
    pub index_coverage_percent: f64,
    /// The mean number of chunks in a flavour.
    pub average_fragment_count: f64,
    pub flavours: Vec<FlavourStatus>,
    /// Oldest first.
    pub chunks: Vec<ChunkStatus>,
    pub jobs: Vec<JobStatus>,
    pub thresholds: Thresholds,
    pub sizes: Sizes,
    pub problems: Vec<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct FlavourStatus {
    pub flavour: Flavour,
    pub coverage_percent: f64,
    pub chunks: usize,
    /// A chunk with one graph serves the graph-first flavours at no cost.
    pub bytes: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ChunkStatus {
    pub name: String,
    pub first_id: u64,
    pub rows: u64,
    pub deletes: u64,
    pub resolved: bool,
    /// Deletes, repeats and deleted statements, once they have been resolved.
    pub dead: u64,
    pub terms: u64,
    pub bytes: u64,
    pub full_grown: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct JobStatus {
    /// `build`, `resolve`, `merge`, `sweep`, `flavour` or `history`.
    pub job: String,
    pub chunks: Vec<String>,
    pub rows: u64,
    pub seconds: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Sizes {
    /// All files of all chunks.
    pub chunk_bytes: u64,
    /// The size of the rejects and of the records about replayed files.
    pub record_bytes: u64,
    /// The memory that the tail may take.
    pub tail_bytes: u64,
}

impl Indexer {
    /// Also brings the index gauges up to date.
    pub fn status(&self) -> IndexStatus {
        let snapshot = self.store.snapshot();
        let (layout, (statements, statements_exact)) =
            (snapshot.layout(), snapshot.statement_count());
        let flavours: Vec<_> =
            layout.flavours.iter().map(|kept| flavour_status(&layout, kept)).collect();
        let mean = |of: fn(&FlavourStatus) -> f64| {
            flavours.iter().map(of).sum::<f64>() / flavours.len() as f64
        };
        let age = layout.tail_since.and_then(|since| since.elapsed().ok());
        let state = self.shared.state.lock();
        let jobs = state.running.values().map(|(job, started_at)| JobStatus {
            job: job.kind.name().into(),
            chunks: job.chunks.clone(),
            rows: job.rows,
            seconds: started_at.elapsed().as_secs_f64(),
        });
        let failures = state.failures.iter().map(|(kind, last)| job_problem(*kind, &last.error));
        let waiting = self.due_jobs(&state).waiting;
        let waiting = waiting.filter(|(kind, _)| !state.failures.contains_key(kind));
        let problems = failures.chain(waiting.map(|(kind, full)| job_problem(kind, &full)));
        let status = IndexStatus {
            statements,
            statements_exact,
            unresolved: layout.unresolved_rows(),
            unindexed: layout.tail_rows,
            unindexed_age_seconds: age.unwrap_or_default().as_secs_f64(),
            indexing_needed: layout.tail_rows > 0
                || plan::missing_flavours(&layout, |_| true).is_some(),
            index_coverage_percent: mean(|flavour| flavour.coverage_percent),
            average_fragment_count: mean(|flavour| flavour.chunks as f64),
            chunks: layout.chunks.iter().map(|chunk| chunk_status(&layout, chunk)).collect(),
            jobs: jobs.collect(),
            thresholds: state.thresholds,
            sizes: Sizes {
                chunk_bytes: layout.chunks.iter().map(ChunkLayout::bytes).sum(),
                record_bytes: layout.record_bytes,
                tail_bytes: layout.tail_bytes,
            },
            problems: problems.collect(),
            flavours,
        };
        self.set_gauges(&status);
        status
    }

    fn set_gauges(&self, status: &IndexStatus) {
        let metrics = self.store.metrics();
        metrics.statements.set(status.statements as i64);
        metrics.unresolved_rows.set(status.unresolved as i64);
        metrics.unindexed_rows.set(status.unindexed as i64);
        metrics.unindexed_age.set(status.unindexed_age_seconds);
        for flavour in Flavour::ALL {
            let label = [flavour.name()];
            if let Some(kept) = status.flavours.iter().find(|kept| kept.flavour == flavour) {
                metrics.index_coverage.with_label_values(&label).set(kept.coverage_percent / 100.0);
                metrics.index_chunks.with_label_values(&label).set(kept.chunks as i64);
                metrics.index_bytes.with_label_values(&label).set(kept.bytes as i64);
            } else {
                // These fail only for a flavour that was never reported.
                drop(metrics.index_coverage.remove_label_values(&label));
                drop(metrics.index_chunks.remove_label_values(&label));
                drop(metrics.index_bytes.remove_label_values(&label));
            }
        }
    }
}

fn job_problem(kind: Kind, error: &Error) -> String {
    let job = kind.name();
    let advice = match error {
        _ if error.is_disk_full() => {
            return format!(
                "A {job} job waits for room ({error}). Nothing is lost, and it starts by itself \
                 once the disk has room."
            );
        }
        Error::Damaged { .. } => "Run `quadmill verify --repair`.",
        Error::Io { .. } => "Check the disk and the folder's permissions.",
        _ => "The log says more.",
    };
    format!("The last {job} job failed ({error}), and is tried again while it is due. {advice}")
}

fn flavour_status(layout: &Layout, flavour: Flavour) -> FlavourStatus {
    let serving = layout.chunks.iter().filter(|chunk| chunk.serves.contains(flavour));
    let covered: u64 = serving.clone().map(|chunk| chunk.rows).sum();
    let all = layout.tail_rows + layout.chunks.iter().map(|chunk| chunk.rows).sum::<u64>();
    FlavourStatus {
        flavour,
        coverage_percent: if covered == all { 100.0 } else { 100.0 * covered as f64 / all as f64 },
        chunks: serving.clone().count(),
        bytes: serving.filter_map(|chunk| chunk.files.get(&flavour)).sum(),
    }
}

fn chunk_status(layout: &Layout, chunk: &ChunkLayout) -> ChunkStatus {
    ChunkStatus {
        name: chunk.name.clone(),
        first_id: chunk.first_id,
        rows: chunk.rows,
        deletes: chunk.deletes,
        resolved: chunk.resolved,
        dead: chunk.dead,
        terms: chunk.terms,
        bytes: chunk.bytes(),
        full_grown: plan::is_full_grown(layout, chunk),
    }
}
