//! Kafka sources, `publish` and the replay of a topic.
//!
//! The first tier runs against librdkafka's mock broker. What that cannot do, and the proof of
//! exactly-once, runs against Apache Kafka in the second.

pub(crate) mod broker;
mod crashes;
mod dead_letters;
mod elections;
mod expiring;
mod full_disk;
mod gaps;
mod managing;
mod memory;
mod messages;
mod offset_ranges;
mod order;
mod outages;
mod proxy;
mod publishing;
mod restoring;
mod security;
pub(crate) mod sinks;
mod stalls;
mod three;
mod tombstones;
mod undoing;

use std::ops::Range;

use broker::{Note, Topic, note};

use crate::support::{Daemon, Output, Workspace, wait_for, wait_until};

/// A statement with a blank node, so that the same text in two messages makes two.
fn statement(number: i64) -> String {
    format!("_:n <http://e/number> \"{number}\" .\n")
}

fn numbered(numbers: Range<i64>) -> impl Iterator<Item = Note> {
    numbers.map(|number| note(statement(number)))
}

/// The numbers of the stored [`statement`]s, in order and with any repeats.
#[track_caller]
fn stored_numbers(here: &Workspace) -> Vec<i64> {
    let found = here.run(["get", "-p", "<http://e/number>"]).ok().stdout;
    let number = |line: &str| line.split('"').nth(1).unwrap().parse().unwrap();
    let mut numbers: Vec<_> = found.lines().map(number).collect();
    numbers.sort_unstable();
    numbers
}

pub fn wait_path(topic: &Topic, partition: i32, offset: i64, timeout: &str) -> String {
    format!("/wait?topic={}&partition={partition}&offset={offset}&timeout={timeout}", topic.name)
}

/// Waits for a message, and says whether it was "stored" or "rejected".
#[track_caller]
fn fate(daemon: &Daemon, topic: &Topic, partition: i32, offset: i64) -> String {
    let reply = daemon.get(&wait_path(topic, partition, offset, "100s")).is(200);
    reply.json()["outcome"].as_str().unwrap().to_owned()
}

/// Waits until the daemon has read what was sent before it started.
#[track_caller]
fn catch_up(daemon: &Daemon) {
    wait_until("the lag to reach 0", || daemon.get("/readyz?max_lag=0").status == 200);
}

#[track_caller]
fn await_problem(daemon: &Daemon, words: &str) -> String {
    wait_for(&format!("a problem with {words:?}"), || {
        let problems = daemon.status()["problems"].to_string();
        problems.contains(words).then_some(problems)
    })
}

#[track_caller]
fn await_no_problem(daemon: &Daemon) {
    wait_until("the problems to end", || daemon.status()["problems"] == serde_json::json!([]));
}

#[track_caller]
fn await_metric(daemon: &Daemon, name: &str, value: f64) {
    wait_until(&format!("{name} to be {value}"), || {
        daemon.metric(name, &[("source", "feed")]) == Some(value)
    });
}

/// Runs a command with the configuration that the daemon was given.
#[track_caller]
fn manage(here: &Workspace, command: &str) -> Output {
    here.run(command.split(' ').chain(["--config", "quadmill.toml"]))
}

/// Runs a test against each broker, in its tier.
macro_rules! on_both_brokers {
    ($test:ident) => {
        mod $test {
            use crate::kafka::broker::Kafka;

            #[test]
            fn mock() {
                super::$test(&Kafka::mock());
            }

            #[test]
            #[ignore = "second tier: needs Apache Kafka"]
            fn apache() {
                super::$test(&Kafka::apache());
            }
        }
    };
}
use on_both_brokers;
