//! Kafka sources against Oxigraph's transactions, and the time from produced to queryable.

use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::{Context, Result, ensure};
use quadmill_database::operations::{Count, Selection, Terms};
use quadmill_server::{Client, StoreHandle as Connection};

use crate::archives::SMALL_MEMORY;
use crate::bench::{Bench, Quadmill};
use crate::broker::{Broker, Daemon, Topic};
use crate::inputs::{DOCUMENT_STATEMENTS, REPLACED_DOCUMENTS, STATEMENTS, entities, subject_of};
use crate::measure::{quantile, run};
use crate::table::Target::{self, AtLeast, AtMost};

/// Enough that a probe does not wait for an earlier one.
const PROBERS: usize = 8;
const TICK: Duration = Duration::from_millis(1);
const PROBE_EVERY: Duration = Duration::from_millis(20);

/// Starts a daemon on a topic that is full. Returns its peak memory and the seconds until all is
/// durable and indexed.
pub fn drain(quadmill: &Quadmill, topic: &Topic) -> Result<(f64, f64)> {
    rustix::fs::sync();
    let began = Instant::now();
    let daemon = Daemon::start(quadmill)?;
    daemon.wait_for_all(topic)?;
    ensure!(quadmill.command(&["index", "new"]).output()?.status.success(), "index new failed");
    let seconds = began.elapsed().as_secs_f64();
    quadmill.expect_indexed(STATEMENTS)?;
    Ok((daemon.peak_mib()?, seconds))
}

/// A topic with an entity a message. Also returns the cost of reading it in 256 MiB, which
/// warms the broker's JVM as a broker in service would be.
pub fn warm_backlog(bench: &Bench, broker: &Broker, text: &str) -> Result<(Topic, (f64, f64))> {
    let mut topic = broker.topic("backlog")?;
    for entity in entities(text) {
        topic.send(subject_of(entity), entity)?;
    }
    topic.flush()?;
    let cramped = drain(&bench.quadmill(&format!("{SMALL_MEMORY}{}", topic.source))?, &topic)?;
    Ok((topic, cramped))
}

fn median_drain(bench: &Bench, topic: &Topic) -> Result<f64> {
    let runs = (0..3).map(|_| Ok(drain(&bench.quadmill(&topic.source)?, topic)?.1));
    Ok(quantile(&mut runs.collect::<Result<Vec<_>>>()?, 0.5))
}

pub fn backlog(bench: &mut Bench) -> Result<()> {
    let input = bench.shop_triples(STATEMENTS)?;
    let oxigraph = bench.oxigraph()?;
    let theirs = oxigraph.script("commit", &[oxigraph.store(), &input])?;
    ensure!(oxigraph.count()? == STATEMENTS, "Oxigraph lost statements");
    drop(oxigraph);

    let broker = Broker::start(bench)?;
    let (topic, (peak, seconds)) = warm_backlog(bench, &broker, &fs::read_to_string(input)?)?;
    let ours = median_drain(bench, &topic)?;
    bench.table.push(
        "Kafka backlog to durable and indexed, speed over Oxigraph's transactions",
        (theirs / ours, "×"),
        AtLeast(12.0, Some(25.0)),
        format!("{} messages in {ours:.2} s; Oxigraph {theirs:.1} s", topic.sent),
    );
    let measure = "peak resident memory for that backlog in 256 MiB";
    bench.table.push(measure, (peak, " MiB"), AtMost(256.0, None), format!("{seconds:.1} s"));
    Ok(())
}

/// A message that was sent, to be looked for in the store.
struct Probe<'a> {
    message: usize,
    entity: &'a str,
    /// When it was due, so that a producer that falls behind counts against the result.
    due: Instant,
}

pub fn freshness(bench: &mut Bench) -> Result<()> {
    let measure = "produced to queryable at a third of the backlog's rate, 99th percentile";
    let target = AtMost(100.0, Some(20.0));
    freshness_with(bench, &Broker::start(bench)?, Broker::live_topic, measure, target)?;
    let measure = "the same with the broker off the store's disk";
    freshness_with(bench, &Broker::off_disk()?, Broker::live_topic, measure, Target::None)?;
    let measure = "the same on one disk, with Kafka's default segments";
    freshness_with(bench, &Broker::start(bench)?, Broker::topic, measure, Target::None)
}

fn freshness_with(
    bench: &mut Bench,
    broker: &Broker,
    create: fn(&Broker, &'static str) -> Result<Topic>,
    measure: &str,
    target: Target,
) -> Result<()> {
    let text = fs::read_to_string(bench.shop_triples(STATEMENTS)?)?;
    let (backlog, _) = warm_backlog(bench, broker, &text)?;
    let rate = backlog.sent as f64 / median_drain(bench, &backlog)? / 3.0;
    // The JVM loads and compiles its code during the first stream, so that is not counted.
    let stream = |name| {
        let topic = create(broker, name)?;
        let quadmill = bench.quadmill(&topic.source)?;
        delays(&Daemon::start(&quadmill)?, topic, &text, (rate, PROBE_EVERY))
    };
    stream("warming")?;
    let mut delays = stream("live")?;
    let median = quantile(&mut delays, 0.5);
    bench.table.push(
        measure,
        (quantile(&mut delays, 0.99), " ms"),
        target,
        format!("median {median:.1} ms; {rate:.0} messages a second; {} probes", delays.len()),
    );
    Ok(())
}

/// Streams all entities at `rate`, with a probe `every` so often, and returns the milliseconds that each probe took.
pub fn delays(
    daemon: &Daemon,
    mut topic: Topic,
    text: &str,
    (rate, every): (f64, Duration),
) -> Result<Vec<f64>> {
    let entities: Vec<_> = entities(text).collect();
    // The first messages wait for the producer and the daemon to find the partitions.
    let (opening, entities) = entities.split_at(1000);
    for entity in opening {
        topic.send(subject_of(entity), entity)?;
    }
    topic.flush()?;
    daemon.wait_for_all(&topic)?;

    let (probes, sent) = crossbeam_channel::unbounded();
    let (name, gap) = (topic.name, (rate * every.as_secs_f64()).ceil() as usize);
    let delays = thread::scope(|scope| {
        let probers = [(); PROBERS].map(|()| scope.spawn(|| follow(daemon, name, &sent)));
        rustix::fs::sync();
        let began = Instant::now();
        for (at, entity) in entities.iter().copied().enumerate() {
            let due = began + Duration::from_secs_f64(at as f64 / rate);
            if due > Instant::now() {
                // A sleep for each message would take more processor time than the daemon does.
                thread::sleep(TICK);
            }
            let message = topic.send(subject_of(entity), entity)?;
            if at % gap == 0 && probes.send(Probe { message, entity, due }).is_err() {
                break;
            }
        }
        drop(probes);
        topic.flush()?;
        let delays = probers.map(|prober| prober.join().ok().context("a prober panicked")?);
        Ok::<_, anyhow::Error>(delays.into_iter().collect::<Result<Vec<_>>>()?.concat())
    })?;
    daemon.wait_for_all(&topic)?;
    let count = daemon.get("/repositories/main/size")?;
    ensure!(count == text.lines().count().to_string(), "statements were lost");
    Ok(delays)
}

/// For each probe, the milliseconds until a read through the daemon has found its statements.
fn follow(
    daemon: &Daemon,
    topic: &str,
    probes: &crossbeam_channel::Receiver<Probe<'_>>,
) -> Result<Vec<f64>> {
    let connection = Connection::Daemon(Client::new(&daemon.url, None)?);
    let delay = |probe: Probe<'_>| {
        daemon.wait_for(topic, probe.message)?;

        let selection = Selection::Matching(Terms {
            subject: Some(subject_of(probe.entity).into()),
            ..Terms::default()
        });
        let found = connection.run(Count { selection, limit: None, as_of: None })?;
        ensure!(found == probe.entity.lines().count() as u64, "a message is not whole");
        Ok(probe.due.elapsed().as_secs_f64() * 1000.0)
    };
    probes.iter().map(delay).collect()
}

pub fn replace(bench: &mut Bench) -> Result<()> {
    let (documents, revisions) = (bench.documents()?, bench.revisions()?);
    let oxigraph = bench.oxigraph()?;
    oxigraph.load(std::slice::from_ref(&documents))?;
    oxigraph.script("optimize", &[oxigraph.store()])?;
    let theirs = oxigraph.script("replace", &[oxigraph.store(), &revisions])?;
    ensure!(oxigraph.count()? == STATEMENTS, "Oxigraph lost statements");
    drop(oxigraph);

    let (broker, text) = (Broker::start(bench)?, fs::read_to_string(revisions)?);
    let mut topic = broker.topic("documents")?;
    for (graph, triples) in text.split("\n\n").filter_map(|document| document.split_once('\n')) {
        topic.send(graph, triples)?;
    }
    topic.flush()?;
    let quadmill = bench.quadmill(&format!("{}mode = \"replace-graph\"\n", topic.source))?;
    run(quadmill.command(&["replay"]).arg(documents))?;
    let (_, ours) = drain(&quadmill, &topic)?;
    let revised = |line: &&str| line.contains("\"revision ");
    let exported = quadmill.command(&["export"]).output()?.stdout;
    let changed = String::from_utf8(exported)?.lines().filter(revised).count();
    ensure!(
        changed == REPLACED_DOCUMENTS * DOCUMENT_STATEMENTS / 2,
        "{changed} statements changed"
    );
    bench.table.push(
        "replacing 100,000 documents in a store of 5 million, speed over Oxigraph",
        (theirs / ours, "×"),
        AtLeast(5.0, None),
        format!("{ours:.2} s; Oxigraph {theirs:.1} s"),
    );
    Ok(())
}
