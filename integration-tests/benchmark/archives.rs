//! `replay` against `oxigraph load`, the size on disk, and a store far larger than memory.

use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::bench::{Bench, Quadmill};
use crate::inputs::{STATEMENTS, files_in};
use crate::measure::{Cost, folder_bytes, run, run_with};
use crate::table::Target::{self, AtLeast, AtMost};

pub const LARGE: u64 = 10 * STATEMENTS;
pub const SMALL_MEMORY: &str = "memory = \"256MiB\"\n";

fn replay(bench: &Bench, input: &Path, settings: &str) -> Result<(Cost, Quadmill)> {
    let quadmill = bench.quadmill(settings)?;
    Ok((run(quadmill.command(&["replay"]).arg(input))?, quadmill))
}

/// Runs vary, so this takes the middle one of three.
fn median_replay(bench: &Bench, input: &Path) -> Result<(Cost, Quadmill)> {
    let runs = (0..3).map(|_| replay(bench, input, ""));
    let mut runs = runs.collect::<Result<Vec<_>>>()?;
    runs.sort_by(|a, b| a.0.seconds.total_cmp(&b.0.seconds));
    Ok(runs.swap_remove(1))
}

fn race(bench: &mut Bench, name: &str, input: &Path, target: Target) -> Result<(Cost, Quadmill)> {
    let files: Vec<PathBuf> =
        if input.is_dir() { files_in(input, "ttl")? } else { vec![input.into()] };
    let oxigraph = bench.oxigraph()?;
    let (theirs, statements) = (oxigraph.load(&files)?, oxigraph.count()?);
    let (ours, quadmill) = median_replay(bench, input)?;
    quadmill.expect_indexed(statements)?;
    let detail =
        format!("{statements} statements in {:.2} s; Oxigraph {theirs:.1} s", ours.seconds);
    let measure = format!("`replay` of {name}, speed over `oxigraph load`");
    bench.table.push(&measure, (theirs / ours.seconds, "×"), target, detail);
    Ok((ours, quadmill))
}

/// Returns the bytes that `index all` wrote and those that it left.
fn size_on_disk(
    bench: &mut Bench,
    kind: &str,
    quadmill: &Quadmill,
    target: Target,
) -> Result<(u64, u64)> {
    let merging = run(&mut quadmill.command(&["index", "all"]))?;
    quadmill.expect_indexed(STATEMENTS)?;
    let kept = folder_bytes(&quadmill.store())?;
    let measure = format!("disk after `index all`, bytes a {kind}");
    let detail = format!("`index all` took {:.2} s", merging.seconds);
    bench.table.push(&measure, (kept as f64 / STATEMENTS as f64, ""), target, detail);
    Ok((merging.written_bytes, kept))
}

pub fn triples(bench: &mut Bench) -> Result<()> {
    let input = bench.shop_triples(STATEMENTS)?;
    let (loading, quadmill) = race(bench, "shop triples", &input, AtLeast(5.0, Some(10.0)))?;
    let loaded = folder_bytes(&quadmill.store())?;
    let (merged, kept) = size_on_disk(bench, "triple", &quadmill, AtMost(42.0, Some(30.0)))?;
    let with_merge = (loading.written_bytes + merged) as f64 / kept as f64;
    bench.table.push(
        "bytes that this `replay` writes for each byte kept",
        (loading.written_bytes as f64 / loaded as f64, ""),
        Target::None,
        format!("{with_merge:.2} with `index all`"),
    );
    Ok(())
}

pub fn quads(bench: &mut Bench) -> Result<()> {
    let input = bench.shop_quads()?;
    let (_, quadmill) = race(bench, "shop quads", &input, AtLeast(4.0, Some(8.0)))?;
    size_on_disk(bench, "quad", &quadmill, AtMost(85.0, Some(60.0))).map(drop)
}

pub fn real(bench: &mut Bench) -> Result<()> {
    let (triples, turtle) = (bench.real_triples()?, bench.real_turtle()?);
    race(bench, "real data as N-Triples", &triples, AtLeast(4.0, Some(8.0)))?;
    race(bench, "real data as Turtle", &turtle, AtLeast(2.5, Some(5.0))).map(drop)
}

pub fn large(bench: &mut Bench) -> Result<()> {
    let input = bench.shop_triples(LARGE)?;
    let (small, _) = median_replay(bench, &bench.shop_triples(STATEMENTS)?)?;
    let (large, quadmill) = median_replay(bench, &input)?;
    quadmill.expect_indexed(LARGE)?;
    let reopening = run(&mut quadmill.command(&["status"]))?;
    let amplification = large.written_bytes as f64 / folder_bytes(&quadmill.store())? as f64;
    drop(quadmill);
    let table = &mut bench.table;
    table.push(
        "`replay` of 50 million triples, time over 5 million",
        (large.seconds / small.seconds, "×"),
        AtMost(14.0, Some(11.0)),
        format!("{:.1} s; {:.2} s", large.seconds, small.seconds),
    );
    let detail = format!("{amplification:.2} bytes written for each byte kept");
    table.push("its peak resident memory", (large.peak_mib, " MiB"), AtMost(1024.0, None), detail);
    let milliseconds = (reopening.seconds * 1000.0, " ms");
    table.push("`status` on that store, reopening it", milliseconds, Target::None, String::new());
    within_small_memory(bench, &input)
}

fn within_small_memory(bench: &mut Bench, input: &Path) -> Result<()> {
    let (loading, quadmill) = replay(bench, input, SMALL_MEMORY)?;
    let (exporting, (lines, bytes)) =
        run_with(&mut quadmill.command(&["export"]), lines_and_bytes)?;
    // The input is canonical, so the same statements take the same number of bytes.
    ensure!(
        (lines, bytes) == (LARGE, input.metadata()?.len()),
        "exported {lines} lines, {bytes} bytes"
    );
    let merging = run(&mut quadmill.command(&["index", "all"]))?;
    quadmill.expect_indexed(LARGE)?;
    bench.table.push(
        "`export` of the 50 million in 256 MiB, speed over their `replay`",
        (loading.seconds / exporting.seconds, "×"),
        AtLeast(0.5, Some(1.0)),
        format!("{:.1} s; {:.1} s", exporting.seconds, loading.seconds),
    );
    let peaks = [loading.peak_mib, exporting.peak_mib, merging.peak_mib];
    bench.table.push(
        "their peak resident memory in 256 MiB",
        (peaks.into_iter().reduce(f64::max).context("no peak")?, " MiB"),
        AtMost(256.0, None),
        format!("`replay` {:.0}, `export` {:.0}, `index all` {:.0}", peaks[0], peaks[1], peaks[2]),
    );
    Ok(())
}

fn lines_and_bytes(text: &mut dyn Read) -> Result<(u64, u64)> {
    let (mut buffer, mut lines, mut bytes) = (vec![0; 1 << 16], 0, 0);
    loop {
        match text.read(&mut buffer)? {
            0 => return Ok((lines, bytes)),
            read => {
                lines += memchr::memchr_iter(b'\n', &buffer[..read]).count() as u64;
                bytes += read as u64;
            }
        }
    }
}
