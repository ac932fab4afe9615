//! How long a statement takes from a Kafka producer to a search that does not wait for it.

use std::path::Path;
use std::sync::mpsc::{Receiver, channel};
use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::{Context, Result, ensure};

use super::{PREDICATES, SETTINGS};
use crate::bench::Bench;
use crate::broker::{Broker, Daemon};
use crate::inputs::{entities, subject_of};
use crate::measure::quantile;
use crate::table::Target::AtMost;

/// Each tick sends so many entities, and one probe.
const TICK: Duration = Duration::from_millis(20);
const ENTITIES_A_TICK: usize = 200;
const TICKS: usize = 1250;
/// The producer, the broker and the daemon find their feet during these.
const UNCOUNTED_TICKS: usize = 250;
const POLL: Duration = Duration::from_millis(10);
const PATIENCE: Duration = Duration::from_secs(120);

pub fn measure(bench: &mut Bench, input: &Path) -> Result<()> {
    let (broker, text) = (Broker::start(bench)?, fs::read_to_string(input)?);
    let mut topic = broker.topic("searched")?;
    let quadmill = bench.quadmill(&format!("{SETTINGS}{}", topic.source))?;
    let daemon = &Daemon::start(&quadmill)?;
    let mut entities = entities(&text);
    let (probes, sent) = channel();
    rustix::fs::sync();
    let mut delays = thread::scope(|scope| {
        let prober = scope.spawn(move || follow(daemon, sent));
        let began = Instant::now();
        for tick in 0..TICKS {
            let due = began + TICK * tick as u32;
            thread::sleep(due.saturating_duration_since(Instant::now()));
            for entity in entities.by_ref().take(ENTITIES_A_TICK) {
                topic.send(subject_of(entity), entity)?;
            }
            let probe = format!("<urn:probe:{tick}> {} \"probe{tick}\" .\n", PREDICATES[0]);
            topic.send("probe", &probe)?;
            if tick >= UNCOUNTED_TICKS && probes.send((tick, due)).is_err() {
                break;
            }
        }
        drop(probes);
        topic.flush()?;
        prober.join().ok().context("the prober panicked")?
    })?;
    let (median, longest) = (quantile(&mut delays, 0.5), quantile(&mut delays, 1.0));
    let rate = ENTITIES_A_TICK as f64 / TICK.as_secs_f64();
    bench.table.push(
        "produced to searchable, 99th percentile",
        (quantile(&mut delays, 0.99), " ms"),
        AtMost(1000.0, None),
        format!("median {median:.0} ms; longest {longest:.0} ms; {rate:.0} messages a second"),
    );
    Ok(())
}

/// The milliseconds from when each probe was due until it was found.
fn follow(daemon: &Daemon, sent: Receiver<(usize, Instant)>) -> Result<Vec<f64>> {
    let delay = |(number, due): (usize, Instant)| {
        let path = format!("/search?q=probe{number}&wait=0s");
        while !daemon.get(&path)?.contains(&format!("<urn:probe:{number}>")) {
            ensure!(due.elapsed() < PATIENCE, "{path} never finds anything");
            thread::sleep(POLL);
        }
        Ok(due.elapsed().as_secs_f64() * 1000.0)
    };
    sent.into_iter().map(delay).collect()
}
