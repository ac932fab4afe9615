//! Nodes on MinIO against a standalone daemon, on the same Kafka backlog.

use std::process::Command;
use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::{Result, ensure};
use tempfile::TempDir;

use crate::bench::{Bench, Quadmill, project_file};
use crate::broker::{Broker, Daemon, Topic, free_port};
use crate::inputs::{STATEMENTS, million};
use crate::measure::{quantile, run};
use crate::streams::{delays, warm_backlog};
use crate::table::Target::{self, AtLeast, AtMost};

const RUNS: usize = 3;
const PATIENCE: Duration = Duration::from_secs(120);
/// Messages a second, and the time between two that are followed.
const STREAM: (f64, Duration) = (5_000.0, Duration::from_millis(190));

struct Minio {
    folder: TempDir,
    port: u16,
}

impl Minio {
    fn start(bench: &Bench) -> Result<Self> {
        let minio = Self { folder: bench.scratch()?, port: free_port()? };
        run(minio.script("start").arg(minio.port.to_string()))?;
        Ok(minio)
    }

    fn script(&self, verb: &str) -> Command {
        let mut script = Command::new(project_file("scripts/minio"));
        script.arg(verb).arg(self.folder.path());
        script
    }

    /// A node of the store with this number.
    fn node(&self, bench: &Bench, store: u64, source: &str) -> Result<Quadmill> {
        let keys = "access_key_id = 'quadmill'\nsecret_access_key = 'test-password'";
        let s3 = format!("[s3]\nendpoint = 'http://127.0.0.1:{}'\n{keys}\n", self.port);
        let mut node = bench.quadmill(&(s3 + source))?;
        node.store = format!("s3://quadmill/{store}").into();
        Ok(node)
    }
}

impl Drop for Minio {
    fn drop(&mut self) {
        if let Err(error) = run(&mut self.script("stop")) {
            eprintln!("{error}");
        }
    }
}

fn wait_until(what: &str, mut holds: impl FnMut() -> Result<bool>) -> Result<()> {
    let began = Instant::now();
    while !holds()? {
        ensure!(began.elapsed() < PATIENCE, "gave up waiting for {what}");
        thread::sleep(Duration::from_millis(50));
    }
    Ok(())
}

fn sum(daemons: &[Daemon], of: impl Fn(&Daemon) -> Result<f64>) -> Result<f64> {
    daemons.iter().map(of).sum()
}

fn requests(daemon: &Daemon) -> Result<f64> {
    let page = daemon.get("/metrics")?;
    let series = page.lines().filter(|line| line.starts_with("quadmill_object_requests_total"));
    Ok(series.filter_map(|line| line.rsplit(' ').next()?.parse::<f64>().ok()).sum())
}

/// Seconds until all is durable and indexed; processor seconds and requests until merges have ended.
fn drain(nodes: &[Quadmill], topic: &Topic) -> Result<[f64; 3]> {
    // The clock starts once the group has formed, which happens once in a node's life.
    run(&mut nodes[0].command(&["source", "pause", "bench"]))?;
    let daemons = nodes.iter().map(Daemon::start).collect::<Result<Vec<_>>>()?;
    for daemon in &daemons {
        wait_until("the partitions", || {
            let status = daemon.status()?;
            Ok(status["cluster"]["partitions"]
                .as_array()
                .is_none_or(|own| own.len() * nodes.len() == 4))
        })?;
    }
    let totals =
        || Ok::<_, anyhow::Error>([sum(&daemons, Daemon::cpu_seconds)?, sum(&daemons, requests)?]);
    rustix::fs::sync();
    let (before, began) = (totals()?, Instant::now());
    for words in [&["source", "resume", "bench"][..], &["index", "new"]] {
        ensure!(nodes[0].command(words).output()?.status.success(), "{words:?} failed");
        daemons[0].wait_for_all(topic)?;
    }
    let seconds = began.elapsed().as_secs_f64();
    for daemon in &daemons {
        wait_until("the merges", || {
            let status = daemon.status()?;
            let count = |list: &str| status[list].as_array().map_or(0, Vec::len);
            Ok(count("jobs") == 0
                && status["thresholds"]["max_chunks"].as_u64() >= Some(count("chunks") as u64))
        })?;
    }
    let after = totals()?;
    nodes[0].expect_indexed(STATEMENTS)?;
    Ok([seconds, after[0] - before[0], after[1] - before[1]])
}

pub fn all(bench: &mut Bench) -> Result<()> {
    let broker = Broker::start(bench)?;
    let minio = Minio::start(bench)?;
    let (topic, _) =
        warm_backlog(bench, &broker, &fs::read_to_string(bench.shop_triples(STATEMENTS)?)?)?;
    let mut runs = [(); 3].map(|()| Vec::new());
    for _ in 0..RUNS {
        runs[0].push(drain(&[bench.quadmill(&topic.source)?], &topic)?);
        for (runs, count) in runs[1..].iter_mut().zip([1, 4]) {
            let store = fastrand::u64(..);
            let nodes = (0..count).map(|_| minio.node(bench, store, &topic.source));
            runs.push(drain(&nodes.collect::<Result<Vec<_>>>()?, &topic)?);
        }
    }
    let median = |runs: &[[f64; 3]], at: usize| {
        quantile(&mut Vec::from_iter(runs.iter().map(|run| run[at])), 0.5)
    };
    let [alone, one, four] = runs.map(|runs| [0, 1, 2].map(|at| median(&runs, at)));
    let millions = STATEMENTS as f64 / 1e6;
    bench.table.push(
        "Kafka backlog on one node, rate over a standalone daemon's",
        (100.0 * alone[0] / one[0], "%"),
        AtLeast(60.0, None),
        format!("{:.2} s; standalone {:.2} s; four nodes {:.2} s", one[0], alone[0], four[0]),
    );
    bench.table.push(
        "processor time for a statement on four nodes, over that on one",
        (four[1] / one[1], "×"),
        AtMost(1.25, None),
        format!(
            "{:.2} µs; {:.2} µs; standalone {:.2} µs",
            four[1] / millions,
            one[1] / millions,
            alone[1] / millions
        ),
    );
    let detail = format!("{:.0} on four nodes", four[2] / millions);
    bench.table.push(
        "requests for a million statements of the backlog",
        (one[2] / millions, ""),
        Target::None,
        detail,
    );

    let (topic, store) = (broker.live_topic("live")?, fastrand::u64(..));
    let nodes = [minio.node(bench, store, &topic.source)?, minio.node(bench, store, "")?];
    let daemons = [Daemon::start(&nodes[0])?, Daemon::start(&nodes[1])?];
    let mut delays = delays(&daemons[1], topic, &million(bench)?, STREAM)?;
    let detail = format!(
        "median {:.0} ms; {} messages a second, at {:.0} requests for a million statements",
        quantile(&mut delays, 0.5),
        STREAM.0,
        sum(&daemons, requests)?
    );
    bench.table.push(
        "produced to queryable on a query node, 99th percentile",
        (quantile(&mut delays, 0.99), " ms"),
        Target::None,
        detail,
    );
    Ok(())
}
