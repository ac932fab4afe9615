//! What resolving gains for reads and for the disk, and what it costs a load.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::{Context, Result, ensure};

use crate::bench::{Bench, Quadmill};
use crate::broker::Broker;
use crate::inputs::{STATEMENTS, entities};
use crate::measure::{folder_bytes, quantile, run};
use crate::queries::{Endpoint, solutions};
use crate::streams::{drain, warm_backlog};
use crate::table::Target::{self, AtMost};

const REPEATED: u64 = 20_000_000;
const ARCHIVE_STATEMENTS: u64 = 6_248_827;
const RUNS: usize = 5;
const TYPE: &str = "<http://www.w3.org/1999/02/22-rdf-syntax-ns#type>";
const LABEL: &str = "<http://www.w3.org/2000/01/rdf-schema#label>";

/// It reads both ends of every statement, so no index can answer it.
pub const FULL_SCAN: &str = "SELECT (COUNT(*) AS ?n) { ?s ?p ?o FILTER(!sameTerm(?s, ?o)) }";

/// Long enough to take in a build, and the resolving of its chunk.
const CHANGING: Duration = Duration::from_secs(40);
const PATCH_EVERY: Duration = Duration::from_millis(20);
/// Seldom enough that many patches come between two counts.
const COUNT_EVERY: Duration = Duration::from_millis(250);

pub fn serve(quadmill: &Quadmill) -> Result<Endpoint> {
    Endpoint::start(&mut quadmill.command(&["serve", "--listen"]), "/sparql")
}

/// The median seconds of a query on each store, after a run that warms it. The stores take turns,
/// and their answers must agree.
pub fn medians<const N: usize>(
    stores: [&Quadmill; N],
    query: &str,
    runs: usize,
) -> Result<[f64; N]> {
    let endpoints = stores.into_iter().map(serve).collect::<Result<Vec<_>>>()?;
    let (mut times, mut answer, mut first) = ([(); N].map(|()| Vec::new()), Vec::new(), None);
    for round in 0..=runs {
        for (endpoint, times) in endpoints.iter().zip(&mut times) {
            let seconds = endpoint.ask(query, &mut answer)?;
            times.extend((round > 0).then_some(seconds));
            let found = solutions(&answer, false)?;
            ensure!(*first.get_or_insert_with(|| found.clone()) == found, "{query} differs");
        }
    }
    Ok(times.map(|mut times| quantile(&mut times, 0.5)))
}

fn loaded(bench: &Bench, input: &std::path::Path, times: usize) -> Result<(Quadmill, f64)> {
    let (quadmill, mut seconds) = (bench.quadmill("")?, 0.0);
    for _ in 0..times {
        seconds = run(quadmill.command(&["replay", "--force"]).arg(input))?.seconds;
    }
    Ok((quadmill, seconds))
}

pub fn repeats(bench: &mut Bench) -> Result<()> {
    let input = bench.shop_triples(REPEATED)?;
    let ((once, first), (thrice, third)) = (loaded(bench, &input, 1)?, loaded(bench, &input, 3)?);
    thrice.expect_indexed(REPEATED)?;
    let history = folder_bytes(&thrice.store().join("history"))? as f64;
    let bytes =
        [folder_bytes(&once.store())? as f64, folder_bytes(&thrice.store())? as f64 - history];
    let detail = format!(
        "{:.0} MB, and {:.0} MB of history; the third load took {third:.1} s, the first {first:.1} s",
        bytes[1] / 1e6,
        history / 1e6
    );
    let measure = "20 million triples loaded three times, bytes beside the history over one load";
    bench.table.push(measure, (bytes[1] / bytes[0], "×"), AtMost(1.1, Some(1.0)), detail);
    let [one, three] = medians([&once, &thrice], FULL_SCAN, RUNS)?;
    let (measure, detail) =
        ("a full scan of them, time over one load", format!("{three:.2} s; {one:.2} s"));
    bench.table.push(measure, (three / one, "×"), AtMost(1.3, Some(1.0)), detail);
    repeated_labels(bench)
}

fn repeated_labels(bench: &mut Bench) -> Result<()> {
    let label = |n| format!("<http://e/item{n}> {LABEL} \"copper kettle number {n}\" .\n");
    let (labels, mut times) = (String::from_iter((0..20_000).map(label)), Vec::new());
    let count =
        "SELECT (COUNT(*) AS ?n) { ?s <http://jena.apache.org/text#query> ('kettle' 100000) }";
    for posts in [1, 50] {
        let quadmill = bench.quadmill("[auth]\nanonymous = 'admin'\n")?;
        run(&mut quadmill.command(&["text", "add", LABEL]))?;
        let (endpoint, mut answer) = (serve(&quadmill)?, Vec::new());
        (0..posts).try_for_each(|_| endpoint.add(&labels))?;
        // Enough to outlast the build that the last post may have started.
        let runs = (0..40 * RUNS).map(|_| endpoint.ask(count, &mut answer));
        times.push(1000.0 * quantile(&mut runs.collect::<Result<Vec<_>>>()?, 0.5));
        ensure!(solutions(&answer, false)? == ["n=2.000000000000e4"], "hits are missing");
    }
    let measure =
        "counting a word's hits after 50 posts of the same 20,000 labels, time over one post";
    let detail = format!("{:.1} ms; {:.1} ms", times[1], times[0]);
    bench.table.push(measure, (times[1] / times[0], "×"), AtMost(1.3, Some(1.0)), detail);
    Ok(())
}

pub fn archives(bench: &mut Bench) -> Result<()> {
    let input = bench.archives()?;
    let ((left, _), (merged, _)) = (loaded(bench, &input, 1)?, loaded(bench, &input, 1)?);
    run(&mut merged.command(&["index", "all"]))?;
    merged.expect_indexed(ARCHIVE_STATEMENTS)?;
    let bytes = folder_bytes(&merged.store())? as f64 / ARCHIVE_STATEMENTS as f64;
    let as_left = folder_bytes(&left.store())? as f64 / ARCHIVE_STATEMENTS as f64;
    let measure = "disk for the archives after `index all`, bytes a triple";
    bench.table.push(
        measure,
        (bytes, ""),
        AtMost(28.0, Some(17.0)),
        format!("{as_left:.1} as `replay` leaves them"),
    );
    let scans = [
        ("grouped by object", format!("SELECT ?o (COUNT(*) AS ?n) {{ ?s {TYPE} ?o }} GROUP BY ?o")),
        ("reading both ends", FULL_SCAN.replace("?p", TYPE)),
    ];
    for (name, query) in scans {
        let [several, one] =
            medians([&left, &merged], &query, 4 * RUNS)?.map(|seconds| 1000.0 * seconds);
        let measure = format!(
            "a scan of `rdf:type` in them, {name}, time as `replay` leaves them over one chunk"
        );
        let detail = format!("{several:.1} ms; {one:.1} ms");
        bench.table.push(&measure, (several / one, "×"), AtMost(1.3, Some(1.0)), detail);
    }
    Ok(())
}

/// Each patch deletes an entity of the store and adds it under a new subject, so counts stay.
pub fn counts(bench: &mut Bench) -> Result<()> {
    let input = bench.shop_triples(STATEMENTS)?;
    let (quadmill, _) = loaded(bench, &input, 1)?;
    quadmill.configure("[auth]\nanonymous = 'admin'\n")?;
    let (endpoint, text) = (serve(&quadmill)?, fs::read_to_string(input)?);
    let mut entities = Vec::from_iter(entities(&text).filter(|entity| entity.starts_with('<')));
    fastrand::Rng::with_seed(1).shuffle(&mut entities);
    let (query, mut answer) = (format!("SELECT (COUNT(*) AS ?n) {{ ?s {TYPE} ?o }}"), Vec::new());
    endpoint.ask(&query, &mut answer)?;
    let (right, is_done, began) =
        (solutions(&answer, false)?, AtomicBool::new(false), Instant::now());
    let change = || {
        let mut rows = 0;
        for (number, five) in
            (1..).zip(entities.chunks(5)).take_while(|_| !is_done.load(Ordering::Relaxed))
        {
            let lines = five.iter().flat_map(|entity| entity.lines());
            let patch =
                String::from_iter(lines.map(|line| format!("D {line}\nA <new:{}\n", &line[1..])));
            endpoint.post("application/rdf-patch", &patch)?;
            rows += patch.lines().count();
            thread::sleep((PATCH_EVERY * number).saturating_sub(began.elapsed()));
        }
        Ok::<_, anyhow::Error>(rows)
    };
    let (mut times, rows) = thread::scope(|scope| {
        let (writer, mut times) = (scope.spawn(change), Vec::new());
        let mut count = || {
            while began.elapsed() < CHANGING {
                times.push(1000.0 * endpoint.ask(&query, &mut answer)?);
                ensure!(solutions(&answer, false)? == right, "a count is wrong");
                thread::sleep(COUNT_EVERY);
            }
            Ok(())
        };
        let counted = count();
        is_done.store(true, Ordering::Relaxed);
        let rows = writer.join().ok().context("the writer panicked")??;
        counted.map(|()| (times, rows))
    })?;
    let (mean, rate) =
        (times.iter().sum::<f64>() / times.len() as f64, rows as f64 / CHANGING.as_secs_f64());
    let detail = format!(
        "mean {mean:.1} ms; 99th percentile {:.0} ms; {rate:.0} rows a second",
        quantile(&mut times, 0.99)
    );
    let measure = "`COUNT(*)` of one pattern while adds and deletes arrive, median";
    bench.table.push(measure, (quantile(&mut times, 0.5), " ms"), AtMost(5.0, Some(1.0)), detail);
    Ok(())
}

/// Loads with this build and with the one that wrote format 1, which neither resolves nor traces.
pub fn cost(bench: &mut Bench) -> Result<()> {
    let released = bench.format_1_binary()?;
    let target = AtMost(1.15, Some(1.0));
    let inputs = [
        ("shop triples", bench.shop_triples(STATEMENTS)?, STATEMENTS, target),
        ("the archives", bench.archives()?, ARCHIVE_STATEMENTS, target),
        ("shop triples in random order", bench.shuffled_triples()?, STATEMENTS, Target::None),
    ];
    let race = |bench: &mut Bench,
                measure: &str,
                settings: &str,
                target,
                load: &dyn Fn(&Quadmill) -> Result<f64>| {
        let mut times = [Vec::new(), Vec::new()];
        for _ in 0..RUNS {
            times[0].push(load(&bench.quadmill(settings)?)?);
            times[1].push(load(&bench.quadmill(settings)?.run_by(&released))?);
        }
        let [ours, theirs] = times.map(|mut times| quantile(&mut times, 0.5));
        let (measure, detail) =
            (format!("{measure}, time over format 1"), format!("{ours:.2} s; {theirs:.2} s"));
        bench.table.push(&measure, (ours / theirs, "×"), target, detail);
        Ok::<_, anyhow::Error>(())
    };
    for (name, input, statements, target) in &inputs {
        race(bench, &format!("`replay` of {name}"), "", *target, &|quadmill| {
            let seconds = run(quadmill.command(&["replay"]).arg(input))?.seconds;
            quadmill.expect_indexed(*statements).map(|()| seconds)
        })?;
    }
    let broker = Broker::start(bench)?;
    let (topic, _) = warm_backlog(bench, &broker, &fs::read_to_string(&inputs[0].1)?)?;
    race(
        bench,
        "a Kafka backlog",
        &topic.source,
        target,
        &|quadmill| Ok(drain(quadmill, &topic)?.1),
    )
}
