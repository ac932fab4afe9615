//! The benchmark: quadmill and Oxigraph on the same input in the same run, counts checked.
//!
//! `cargo bench --bench benchmark` runs all of it; names after `--` choose parts.
//! `docs/performance.md` gives the method. It reads `/proc`, so it needs Linux.

mod archives;
mod bench;
mod broker;
mod cluster;
mod history;
mod inputs;
mod latency;
mod measure;
mod queries;
mod resolving;
mod search;
mod stages;
mod streams;
mod table;
mod values;

use anyhow::{Result, bail};

use bench::Bench;

/// The parts that run in this process must allocate as the binary does.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

type Part = fn(&mut Bench) -> Result<()>;

const PARTS: &[(&str, Part)] = &[
    ("triples", archives::triples),
    ("quads", archives::quads),
    ("real", archives::real),
    ("backlog", streams::backlog),
    ("freshness", streams::freshness),
    ("replace", streams::replace),
    ("repeats", resolving::repeats),
    ("archives", resolving::archives),
    ("counts", resolving::counts),
    ("resolving", resolving::cost),
    ("history", history::reads),
    ("undo", history::undo),
    ("lookups", latency::lookups),
    ("commits", latency::commits),
    ("search", search::all),
    ("values", values::all),
    ("queries", queries::all),
    ("reasoning", queries::reasoning),
    ("cluster", cluster::all),
    ("large", archives::large),
    ("stages", stages::all),
];

fn main() -> Result<()> {
    // Cargo passes `--bench`, and passes nothing when it runs this as a test.
    let mut chosen: Vec<_> = std::env::args().skip(1).collect();
    if !chosen.iter().any(|argument| argument == "--bench") {
        bail!("run the benchmark with `cargo bench --bench benchmark`");
    }
    chosen.retain(|argument| argument != "--bench");
    let names: Vec<_> = PARTS.iter().map(|part| part.0).collect();
    if let Some(unknown) = chosen.iter().find(|name| !names.contains(&name.as_str())) {
        bail!("there is no part {unknown:?}; choose from {}", names.join(", "));
    }
    let mut bench = Bench::new()?;
    let mut parts =
        PARTS.iter().filter(|part| chosen.is_empty() || chosen.contains(&part.0.into()));
    let outcome = parts.try_for_each(|(name, part)| {
        eprintln!("measuring {name}");
        part(&mut bench)
    });
    println!("{}", bench.table);
    outcome?;
    if bench.table.misses() > 0 {
        bail!("{} of the targets were missed", bench.table.misses());
    }
    Ok(())
}
