//! `status`.

use std::io;
use std::time::Duration;

use anyhow::Result;
use indicatif::{HumanBytes, HumanCount};
use quadmill_database::{Access, HistoryStatus, IndexStatus};

use super::sink::print_sinks;
use super::source::print_sources;
use crate::session::Location;
use crate::terminal::{Counted, print, print_json, print_table, printable};

/// Show statements, coverage, chunks, jobs, sources, sizes and problems
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  quadmill status\n  quadmill status --server 127.0.0.1:7464 --json"
)]
pub struct Status {
    /// Print the document of /status
    #[arg(long)]
    json: bool,
}

impl Status {
    pub fn run(self, location: &Location) -> Result<()> {
        let status = location.with_store(Access::Read, |store| Ok(store.status()?))?;
        Ok(if self.json { print_json(&status) } else { print_status(&status) }?)
    }
}

/// One line on how far indexing has come.
pub fn index_summary(index: &IndexStatus) -> String {
    format!(
        "coverage {}, {}, {}",
        percent(index.index_coverage_percent),
        Counted(index.chunks.len() as u64, "chunk"),
        Counted(index.unindexed, "unindexed row")
    )
}

/// Rounded down, so that 100% means all.
fn percent(share: f64) -> String {
    format!("{}%", (share * 10.0).floor() / 10.0)
}

fn print_status(status: &quadmill_database::Status) -> io::Result<()> {
    print_overview(status)?;
    let index = &status.index;
    print("")?;
    let flavours = index.flavours.iter().map(|each| {
        let size = HumanBytes(each.bytes).to_string();
        [each.flavour.to_string(), percent(each.coverage_percent), each.chunks.to_string(), size]
    });
    print_table(["flavour", "coverage", "chunks", "size"], flavours)?;
    if !index.chunks.is_empty() {
        print("")?;
        let chunks = index.chunks.iter().map(|chunk| {
            let [rows, dead, terms] =
                [chunk.rows, chunk.dead, chunk.terms].map(|count| HumanCount(count).to_string());
            let dead = if chunk.resolved { dead } else { "unresolved".to_owned() };
            [chunk.name.clone(), rows, dead, terms, HumanBytes(chunk.bytes).to_string()]
        });
        print_table(["chunk", "rows", "dead", "terms", "size"], chunks)?;
    }
    if !status.sources.is_empty() {
        print("")?;
        print_sources(&status.sources)?;
    }
    if !status.sinks.is_empty() {
        print("")?;
        print_sinks(&status.sinks)?;
    }
    if let Some(cluster) = &status.cluster {
        print("")?;
        let nodes = cluster.nodes.iter().map(|peer| {
            let seen = match peer.name == cluster.node {
                true if cluster.partitions.is_empty() => "this one".to_owned(),
                true => format!(
                    "this one, with {}",
                    Counted(cluster.partitions.len() as u64, "partition")
                ),
                false => format!("{:.0} s ago", peer.silent_seconds),
            };
            [peer.name.clone(), peer.role.to_string(), seen]
        });
        print_table(["node", "role", "seen"], nodes)?;
    }
    print(if index.problems.is_empty() { "\nNo problems." } else { "\nProblems:" })?;
    index.problems.iter().try_for_each(|problem| print(format_args!("- {}", printable(problem))))
}

fn print_overview(status: &quadmill_database::Status) -> io::Result<()> {
    let line = |name: &str, value: String| print(format_args!("{name:12}{}", printable(&value)));
    let (index, thresholds) = (&status.index, &status.index.thresholds);
    let holder = if status.served { "held by a daemon" } else { "no daemon" };
    line("store", format!("{} ({holder})", status.store))?;
    if !status.other_repositories.is_empty() {
        let names = Vec::from_iter(status.other_repositories.iter().map(|name| name.as_str()));
        line("beside it", format!("{}; choose one with --repository", names.join(", ")))?;
    }
    line("generation", status.generation.to_string())?;
    let about = if index.statements_exact { "" } else { "about " };
    let unresolved = Counted(index.unresolved, "unresolved row");
    line("statements", format!("{about}{}, with {unresolved}", HumanCount(index.statements)))?;
    line("index", index_summary(index))?;
    if index.unindexed > 0 {
        let (rows, age) =
            (HumanCount(thresholds.unindexed_threshold), thresholds.max_unindexed_age);
        let when = match status.served {
            true => {
                format!("a chunk is built at {rows} rows or {}", humantime::format_duration(age))
            }
            false => "`quadmill index new` builds a chunk".to_owned(),
        };
        line(
            "tail",
            format!("queryable, waiting for {:.0} s; {when}", index.unindexed_age_seconds),
        )?;
    }
    for job in &index.jobs {
        line(
            "running",
            format!("{} of {}, for {:.1} s", job.job, Counted(job.rows, "row"), job.seconds),
        )?;
    }
    if !status.freetext.predicates.is_empty() {
        line("freetext", super::text::summary(&status.freetext))?;
    }
    line("history", history_summary(status))?;
    let hint = if status.rejected > 0 { " in all; see `quadmill rejects summary`" } else { "" };
    line("rejected", format!("{}{hint}", HumanCount(status.rejected)))?;
    let free = status
        .disk_free_bytes
        .map_or_else(String::new, |free| format!(", {} free", HumanBytes(free)));
    let (chunks, records) =
        (HumanBytes(index.sizes.chunk_bytes), HumanBytes(index.sizes.record_bytes));
    let history = match status.history_bytes {
        0 => String::new(),
        bytes => format!(", {} of history", HumanBytes(bytes)),
    };
    line("disk", format!("{chunks} of chunks, {records} of records{history}{free}"))?;
    let (tail, ceiling) = (HumanBytes(index.sizes.tail_bytes), HumanBytes(status.memory_bytes));
    line("memory", format!("{tail} for the tail, under a ceiling of {ceiling}"))
}

fn history_summary(status: &quadmill_database::Status) -> String {
    let HistoryStatus { oldest_generation, oldest_time, keep_seconds, max_bytes } = &status.history;
    match Duration::try_from_secs_f64(*keep_seconds).unwrap_or(Duration::MAX) {
        Duration::ZERO => "none is kept, so nothing can be undone; `history` turns it on".into(),
        keep => format!(
            "back to generation {oldest_generation} ({oldest_time}); kept for {}, within {}",
            humantime::format_duration(keep),
            HumanBytes(*max_bytes)
        ),
    }
}
