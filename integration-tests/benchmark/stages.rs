//! A micro-benchmark for each hot stage: processor time for a row of the shop triples.

use std::hint::black_box;

use anyhow::{Result, ensure};
use quadmill_formats::stages::{intern, split};
use quadmill_ingest::replay::content_hash;
use quadmill_storage::stages::sort;
use quadmill_storage::{Batch, Cancel, Flavours, Memory, Pattern, Store, compaction};

use crate::bench::Bench;
use crate::inputs::million;
use crate::latency::lookup_time;
use crate::measure::cpu_seconds;
use crate::table::Target;

const ROWS: usize = 1_000_000;
const ROUNDS: usize = 8;

/// As `replay` cuts them with the default memory.
const BLOCK_ROWS: usize = 25_000;

/// Adds up the processor time of the rounds of one stage.
#[derive(Default)]
struct Stage(f64);

impl Stage {
    fn time<T>(&mut self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let before = cpu_seconds()?;
        let result = black_box(work()?);
        self.0 += cpu_seconds()? - before;
        Ok(result)
    }

    fn nanoseconds(&self) -> f64 {
        self.0 * 1e9 / (ROUNDS * ROWS) as f64
    }
}

pub fn all(bench: &mut Bench) -> Result<()> {
    let (folder, triples) = (bench.scratch()?, million(bench)?);
    let store = Store::open_or_create(folder.path(), Memory::default())?;
    let [mut hash, mut cut, mut encode, mut log, mut order, mut build, mut merge, mut read] =
        <[Stage; 8]>::default();
    let mut resolve = Stage::default();
    for round in 0..ROUNDS {
        // Each round has other subjects, so that the chunks have something to merge.
        let text = triples.replace("/instances/", &format!("/instance{round}/"));
        let lines: Vec<_> = text.split_inclusive('\n').collect();
        let blocks: Vec<_> = lines.chunks(BLOCK_ROWS).map(<[_]>::concat).collect();
        hash.time(|| Ok(content_hash(text.as_bytes())?))?;
        let found = cut.time(|| Ok(blocks.iter().map(|block| split(block)).sum::<usize>()))?;
        ensure!(found == ROWS, "split found {found} lines");
        let batches: Vec<Batch> = encode
            .time(|| blocks.iter().map(|block| Ok(intern(store.encoder(), block)?)).collect())?;
        let copies = batches.clone();
        let sorted = order.time(|| Ok(sort(copies, Flavours::default())?))?;
        ensure!(sorted == ROWS, "sort kept {sorted} rows");
        log.time(|| {
            batches.into_iter().try_for_each(|batch| Ok(store.append(batch.into()).map(drop)?))
        })?;
        build.time(|| Ok(compaction::build_chunk(&store)?))?;
        resolve.time(|| Ok(compaction::resolve_all(&store, &Cancel::default())?))?;
    }
    let chunks = store.snapshot().layout().chunks.into_iter();
    let names: Vec<_> = chunks.map(|chunk| chunk.name).collect();
    merge.time(|| Ok(compaction::merge_chunks(&store, &names, &Cancel::default())?))?;
    let scanned = read.time(|| {
        let found = store.snapshot().statements(Pattern::default(), None)?;
        found.map(|statements| Ok(statements?.ids.len())).sum::<Result<usize>>()
    })?;
    ensure!(scanned == ROUNDS * ROWS, "the merged chunk holds {scanned} statements");
    let lookup = lookup_time(&store, &triples.replace("/instances/", "/instance0/"))?;

    let rows = [
        ("hash", hash.nanoseconds(), "the content hash that identifies a file"),
        ("split", cut.nanoseconds(), "check UTF-8 and find the lines"),
        (
            "intern",
            encode.nanoseconds() - cut.nanoseconds(),
            "cut, look up, check and encode the terms",
        ),
        ("log", log.nanoseconds(), "checksum, write and sync"),
        ("sort", order.nanoseconds(), "the terms, and the rows in each flavour"),
        (
            "write",
            build.nanoseconds() - order.nanoseconds(),
            "encode, compress and sync the Parquet files",
        ),
        (
            "resolve",
            resolve.nanoseconds(),
            "write a filter, and check new rows against the older chunks",
        ),
        ("merge", merge.nanoseconds(), "eight chunks into one"),
        ("scan", read.nanoseconds(), "every statement with its texts"),
    ];
    for (stage, nanoseconds, what) in rows {
        let measure = format!("stage {stage}, processor time a row");
        bench.table.push(&measure, (nanoseconds, " ns"), Target::None, what.into());
    }
    let what = "a subject's statements with their texts, in 8 million".into();
    bench.table.push("stage lookup, time a subject", (lookup, " µs"), Target::None, what);
    Ok(())
}
