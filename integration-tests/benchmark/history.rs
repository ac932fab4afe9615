//! What history costs, and how long it takes to read the past and to undo.

use std::fs;
use std::time::Instant;

use anyhow::{Result, ensure};
use quadmill_storage::{Generation, Memory, Pattern, Snapshot, Store, When};

use crate::archives::LARGE;
use crate::bench::{Bench, Quadmill};
use crate::broker::{Broker, Daemon, PARTITIONS, Topic};
use crate::inputs::{STATEMENTS, entities, subject_of};
use crate::measure::{folder_bytes, quantile, run};
use crate::resolving::{FULL_SCAN, medians, serve};
use crate::table::Target::{self, AtMost};

const NO_HISTORY: &str = "history = '0s'\n";
const STOCK: &str = "<http://e/stock>";
/// Each of so many subjects is updated in each of so many patches.
const HOT: usize = 1000;
const ROUNDS: u64 = 1000;
const LOOKUPS: usize = 20_000;
const UNDONE: usize = 10_000;
const UNDOS: usize = 5;

/// The shop after a million updates. Its generations count the patches from `first` on.
struct Updated {
    quadmill: Quadmill,
    first: u64,
}

fn updated(bench: &Bench, settings: &str, hot: &[&str]) -> Result<Updated> {
    let quadmill = bench.quadmill(&format!("{settings}[auth]\nanonymous = 'admin'\n"))?;
    run(quadmill.command(&["replay"]).arg(bench.shop_triples(STATEMENTS)?))?;
    let first = Store::open(&quadmill.store(), Memory::default())?.snapshot().generation().0 + 1;
    let endpoint = serve(&quadmill)?;
    for round in 0..=ROUNDS {
        let old = round.wrapping_sub(1);
        let update = |it: &&str| format!("D {it} {STOCK} {old} .\nA {it} {STOCK} {round} .\n");
        endpoint.post("application/rdf-patch", &String::from_iter(hot.iter().map(update)))?;
    }
    run(&mut quadmill.command(&["index", "new"]))?;
    quadmill.expect_indexed(STATEMENTS + HOT as u64)?;
    Ok(Updated { quadmill, first })
}

pub fn reads(bench: &mut Bench) -> Result<()> {
    let text = fs::read_to_string(bench.shop_triples(STATEMENTS)?)?;
    let mut subjects = Vec::from_iter(entities(&text).filter(|it| it.starts_with('<')));
    fastrand::Rng::with_seed(1).shuffle(&mut subjects);
    let hot = Vec::from_iter(subjects[..HOT].iter().map(|entity| subject_of(entity)));
    let (kept, plain) = (updated(bench, "", &hot)?, updated(bench, NO_HISTORY, &hot)?);
    let stock = format!("SELECT (SUM(?n) AS ?all) {{ ?s {STOCK} ?n }}");
    for (name, query, runs) in [("the hot predicate", &*stock, 400), ("everything", FULL_SCAN, 9)] {
        let [with, without] =
            medians([&kept.quadmill, &plain.quadmill], query, runs)?.map(|it| it * 1e3);
        let measure =
            format!("after a million hot updates, a scan of {name}, time over no history");
        let detail = format!("{with:.2} ms; {without:.2} ms");
        bench.table.push(&measure, (with / without, "×"), AtMost(1.1, Some(1.0)), detail);
    }

    let open = |it: &Updated| Store::open(&it.quadmill.store(), Memory::default());
    let (store, other) = (open(&kept)?, open(&plain)?);
    let (present, plain) = (store.snapshot(), other.snapshot());
    let past = |round: u64| Ok(present.as_of(When::Generation(Generation(kept.first + round)))?);
    for (name, entities, more) in
        [("a hot", &subjects[..HOT], 1), ("any other", &subjects[HOT..], 0)]
    {
        let [now, without, then, whenever] = lookups(
            entities,
            more,
            [&|_| Ok(present.clone()), &|_| Ok(plain.clone()), &|_| past(ROUNDS / 2), &|at| {
                past(at as u64 * 7 % ROUNDS)
            }],
        )?;
        let mut push = |what: &str, [time, base]: [f64; 2], target| {
            let (measure, detail) = (
                format!("a lookup of {name} subject {what}"),
                format!("{time:.1} µs; {base:.1} µs"),
            );
            bench.table.push(&measure, (time / base, "×"), target, detail);
        };
        push("in that store, time over no history", [now, without], AtMost(1.1, Some(1.0)));
        push("as of halfway through, time over the present", [then, now], AtMost(3.0, None));
        push(
            "as of another commit each time, time over the present",
            [whenever, now],
            AtMost(3.0, None),
        );
    }
    Ok(())
}

/// The mean microseconds to take a snapshot and read a subject with its texts, in this process. The
/// snapshots take turns. A subject must have `more` statements than its entity.
fn lookups<const N: usize>(
    entities: &[&str],
    more: usize,
    snapshots: [&dyn Fn(usize) -> Result<Snapshot>; N],
) -> Result<[f64; N]> {
    let mut times = [(); N].map(|()| Vec::new());
    for _ in 0..5 {
        for (snapshot, times) in snapshots.iter().zip(&mut times) {
            let began = Instant::now();
            for (at, entity) in entities.iter().cycle().take(LOOKUPS).enumerate() {
                let snapshot = snapshot(at)?;
                let subject = Some(snapshot.encoder().encode_text(subject_of(entity)));
                let found = snapshot.statements(Pattern { subject, ..Pattern::default() }, None)?;
                let found = found.map(|it| Ok(it?.batch.len())).sum::<Result<usize>>()?;
                ensure!(found == entity.lines().count() + more, "{entity} is not whole");
            }
            times.push(began.elapsed().as_secs_f64() * 1e6 / LOOKUPS as f64);
        }
    }
    Ok(times.map(|mut times| quantile(&mut times, 0.5)))
}

/// Sends an entity a message.
fn send(topic: &mut Topic, entities: &[&str]) -> Result<()> {
    for entity in entities {
        topic.send(subject_of(entity), entity)?;
    }
    topic.flush()
}

/// Waits until the daemon has read and indexed the topic, and is at rest.
fn settle(quadmill: &Quadmill, daemon: &Daemon, topic: &Topic) -> Result<()> {
    daemon.wait_for_all(topic)?;
    run(&mut quadmill.command(&["index", "new"]))?;
    while daemon.status()?["jobs"].as_array().is_some_and(|jobs| !jobs.is_empty()) {
        std::thread::sleep(std::time::Duration::from_millis(100));
    }
    Ok(())
}

/// The median seconds of `undo` for neighbouring ranges of messages, from the message `first` on.
fn undo_time(quadmill: &Quadmill, entities: &[&str], first: usize) -> Result<f64> {
    let position = |message: usize| {
        let offsets = (0..PARTITIONS).map(|it| format!("{it}:{}", message / PARTITIONS));
        Vec::from_iter(offsets).join(",")
    };
    let whole = |message: usize| message / PARTITIONS * PARTITIONS;
    let mut times = Vec::new();
    for start in (first..).step_by(UNDONE).take(UNDOS) {
        let (from, to, before) = (whole(start), whole(start + UNDONE), quadmill.count()?);
        let range = ["--from", &position(from), "--to", &position(to)];
        times.push(run(quadmill.command(&["undo", "--source", "bench"]).args(range))?.seconds);
        let gone = before - quadmill.count()?;
        let sent: usize = entities[from..to].iter().map(|entity| entity.lines().count()).sum();
        ensure!(gone == sent as u64, "an undo took {gone} statements");
    }
    Ok(quantile(&mut times, 0.5))
}

pub fn undo(bench: &mut Bench) -> Result<()> {
    let mut times = Vec::new();
    for (name, statements) in [("small", STATEMENTS), ("large", LARGE)] {
        let broker = Broker::start(bench)?;
        let (mut topic, text) =
            (broker.topic(name)?, fs::read_to_string(bench.shop_triples(statements)?)?);
        let entities = Vec::from_iter(entities(&text));
        // A backlog's partitions end at different times, so the recent messages are sent after it.
        let recent = (entities.len() - UNDOS * UNDONE) / PARTITIONS * PARTITIONS;
        let quadmill = bench.quadmill(&topic.source)?;
        send(&mut topic, &entities[..recent])?;
        let daemon = Daemon::start(&quadmill)?;
        daemon.wait_for_all(&topic)?;
        send(&mut topic, &entities[recent..])?;
        settle(&quadmill, &daemon, &topic)?;
        let newest = undo_time(&quadmill, &entities, recent)?;
        let oldest = undo_time(&quadmill, &entities, 0)?;
        drop(daemon);
        if statements == STATEMENTS {
            growing(bench, &topic)?;
        }
        times.push([newest, oldest]);
    }
    let rows = [("recent", AtMost(2.0, Some(1.0))), ("of the oldest", Target::None)];
    for (at, (name, target)) in rows.into_iter().enumerate() {
        let (small, large) = (times[0][at], times[1][at]);
        let measure = format!(
            "`undo` of 10,000 {name} messages in 50 million statements, time over 5 million"
        );
        bench.table.push(
            &measure,
            (large / small, "×"),
            target,
            format!("{large:.2} s; {small:.2} s"),
        );
    }
    drop_all(bench)
}

fn drop_all(bench: &mut Bench) -> Result<()> {
    let quadmill = bench.quadmill("")?;
    let load = run(quadmill.command(&["replay"]).arg(bench.shop_triples(STATEMENTS)?))?.seconds;
    let dropping = run(&mut quadmill.command(&["update", "DROP ALL"]))?.seconds;
    quadmill.expect_indexed(0)?;
    let undo = run(&mut quadmill.command(&["undo", "2"]))?;
    quadmill.expect_indexed(STATEMENTS)?;
    let detail =
        format!("{:.0} MiB; `DROP ALL` took {dropping:.1} s, the load {load:.1} s", undo.peak_mib);
    let measure = "`undo` of `DROP ALL` in 5 million statements, until indexed";
    bench.table.push(measure, (undo.seconds, " s"), Target::None, detail);
    Ok(())
}

fn growing(bench: &mut Bench, topic: &Topic) -> Result<()> {
    let bytes = |settings: &str| {
        let quadmill = bench.quadmill(&format!("{settings}{}", topic.source))?;
        settle(&quadmill, &Daemon::start(&quadmill)?, topic)?;
        run(&mut quadmill.command(&["index", "all"]))?;
        quadmill.expect_indexed(STATEMENTS)?;
        Ok::<_, anyhow::Error>(folder_bytes(&quadmill.store())? as f64 / 1e6)
    };
    let (with, without) = (bytes("")?, bytes(NO_HISTORY)?);
    let measure = "disk that history adds to a store that only grows";
    let (share, detail) =
        (100.0 * (with / without - 1.0), format!("{with:.1} MB; {without:.1} MB"));
    bench.table.push(measure, (share, "%"), AtMost(2.0, None), detail);
    Ok(())
}
