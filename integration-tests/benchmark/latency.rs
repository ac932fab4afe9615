//! Reads of unindexed rows. These run in this process, where no HTTP hides a difference.

use std::time::Instant;

use anyhow::{Result, ensure};
use quadmill_ingest::replay::{Input, Options, replay};
use quadmill_storage::{Batch, Change, Memory, Pattern, Store, compaction};

use crate::bench::Bench;
use crate::inputs::{entities, million, subject_of};
use crate::table::Target::AtMost;

const LOOKUPS: usize = 200_000;
const COMMITS: usize = 100_000;
const WINDOW: usize = 1000;

/// Commits N-Triples to the log. No indexer runs here, so they stay unindexed.
pub fn load(store: &Store, triples: &str) -> Result<()> {
    replay(store, &Input::pipe(&Options::default()), triples.as_bytes())?;
    Ok(())
}

/// The statements about a subject, with their texts.
fn count_by_reading(store: &Store, subject: &str) -> Result<usize> {
    let pattern =
        Pattern { subject: Some(store.encoder().encode_text(subject)), ..Pattern::default() };
    let found = store.snapshot().statements(pattern, None)?;
    found.map(|statements| Ok(statements?.batch.len())).sum()
}

/// The mean microseconds to read a random entity, sorting and filling the cache included.
pub fn lookup_time(store: &Store, triples: &str) -> Result<f64> {
    let sized = |entity| (subject_of(entity), entity.lines().count());
    let subjects: Vec<_> = entities(triples).map(sized).collect();
    let mut random = fastrand::Rng::with_seed(1);
    let began = Instant::now();
    for (subject, statements) in (0..LOOKUPS).map(|_| subjects[random.usize(..subjects.len())]) {
        ensure!(count_by_reading(store, subject)? == statements, "{subject} is not whole");
    }
    Ok(began.elapsed().as_secs_f64() * 1e6 / LOOKUPS as f64)
}

pub fn lookups(bench: &mut Bench) -> Result<()> {
    let (folder, triples) = (bench.scratch()?, million(bench)?);
    let store = Store::open_or_create(folder.path(), Memory::default())?;
    load(&store, &triples)?;
    ensure!(store.snapshot().layout().tail_rows == 1_000_000, "rows were indexed");
    let began = Instant::now();
    ensure!(count_by_reading(&store, subject_of(&triples))? > 0, "the first subject is missing");
    let first = began.elapsed().as_secs_f64() * 1e3;
    let unindexed = lookup_time(&store, &triples)?;
    drop(store);
    let began = Instant::now();
    let store = Store::open(folder.path(), Memory::default())?;
    let reopening = began.elapsed().as_millis();
    compaction::build_chunk(&store)?;
    let indexed = lookup_time(&store, &triples)?;
    bench.table.push(
        "subject lookup with a million rows unindexed, time over indexed",
        (unindexed / indexed, "×"),
        AtMost(3.0, Some(1.5)),
        format!(
            "{unindexed:.1} µs, the first {first:.1} ms; {indexed:.1} µs; \
             reopening with that log takes {reopening} ms"
        ),
    );
    Ok(())
}

pub fn commits(bench: &mut Bench) -> Result<()> {
    let folder = bench.scratch()?;
    let store = Store::open_or_create(folder.path(), Memory::default())?;
    rustix::fs::sync();
    let mut times = Vec::with_capacity(COMMITS);
    for number in 0..COMMITS {
        let subject = format!("<http://example.org/thing/{number}>");
        let label = format!("\"the thing numbered {number}\"");
        let began = Instant::now();
        let mut batch = Batch::default();
        let terms = [&subject, "<http://example.org/label>", &label, "<http://example.org/graph>"];
        let terms = terms.map(|text| batch.push_term(store.encoder().encode_text(text), text));
        batch.push(Change::Add, terms);
        store.append(batch.into())?;
        ensure!(count_by_reading(&store, &subject)? == 1, "{subject} is not there");
        times.push(began.elapsed().as_secs_f64());
    }
    let milliseconds = |times: &[f64]| times.iter().sum::<f64>() * 1000.0;
    let (first, last) = (milliseconds(&times[..WINDOW]), milliseconds(&times[COMMITS - WINDOW..]));
    bench.table.push(
        "last thousand of 100,000 commits, each with a read, time over the first",
        (last / first, "×"),
        AtMost(2.0, Some(1.2)),
        format!("{last:.0} ms; {first:.0} ms"),
    );
    Ok(())
}
