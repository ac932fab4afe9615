//! A broker that goes away under load, and a source whose threads die.

use std::sync::atomic::{AtomicBool, AtomicI64, Ordering};
use std::thread;
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process};

use super::broker::{Kafka, free_ports};
use super::*;
use crate::support::project;

/// An Apache Kafka that no other test shares.
struct OwnBroker {
    home: Workspace,
    port: u16,
}

impl OwnBroker {
    fn new() -> Self {
        let broker = Self { home: Workspace::new(), port: free_ports() };
        broker.start();
        broker
    }

    fn script(&self, arguments: &[&str]) -> Output {
        let script = self.home.program(project("scripts/kafka"));
        script.args(arguments).timeout(Duration::from_secs(300)).run()
    }

    fn start(&self) {
        self.script(&["start", "broker", &self.port.to_string()]).ok();
    }

    fn signal(&self, signal: Signal) {
        let id = self.home.read("broker/pid").trim().parse().unwrap();
        kill_process(Pid::from_raw(id).unwrap(), signal).unwrap();
    }
}

impl Drop for OwnBroker {
    fn drop(&mut self) {
        self.script(&["stop", "broker"]);
    }
}

/// Sets its flag when it is dropped, so that a failing test does not wait for its producer.
pub struct Ending<'a>(pub &'a AtomicBool);

impl Drop for Ending<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::SeqCst);
    }
}

#[test]
#[ignore = "second tier: needs Apache Kafka"]
fn a_broker_that_restarts_or_is_cut_off_for_a_minute_costs_no_message() {
    const EACH: i64 = 100;
    let (broker, here) = (OwnBroker::new(), Workspace::new());
    let kafka = Kafka::at(format!("127.0.0.1:{}", broker.port));
    let topic = kafka.topic(4);
    let daemon = here.serve(&format!("[index]\nunindexed_threshold = 2000\n{}", topic.source("")));
    let (sent, ended) = (AtomicI64::new(0), AtomicBool::new(false));
    let await_flow = || {
        fate(&daemon, &topic, 0, (sent.load(Ordering::SeqCst) + 10 * EACH) / 4);
    };
    thread::scope(|scope| {
        scope.spawn(|| {
            while !ended.load(Ordering::SeqCst) {
                let first = sent.load(Ordering::SeqCst);
                topic.send((first..first + EACH).map(|n| note(statement(n)).to((n % 4) as i32)));
                sent.store(first + EACH, Ordering::SeqCst);
            }
        });
        let _ending = Ending(&ended);
        await_flow();
        broker.script(&["stop", "broker"]).ok();
        await_problem(&daemon, "cannot reach Kafka");
        broker.start();
        await_flow();

        // A frozen broker keeps its connections and answers nothing, as across a cut cable.
        broker.signal(Signal::STOP);
        thread::sleep(Duration::from_secs(60));
        let (problems, health) = (daemon.status()["problems"].to_string(), daemon.get("/healthz"));
        broker.signal(Signal::CONT);
        assert!(problems.contains("cannot reach Kafka") && health.status == 200, "{problems}");
        await_flow();
    });
    let sent = sent.into_inner();
    (0..4).for_each(|partition| drop(fate(&daemon, &topic, partition, sent / 4 - 1)));
    assert!(stored_numbers(&here) == Vec::from_iter(0..sent), "a message was lost or doubled");
    await_no_problem(&daemon);
    daemon.terminate().ok();
}

#[test]
#[cfg(debug_assertions)]
fn a_panic_in_any_thread_of_a_source_fails_the_health_check_and_skips_nothing() {
    let (kafka, here) = (Kafka::mock(), Workspace::new());
    let topic = kafka.topic(1);
    topic.send(numbered(0..5));
    let settings = topic.source(&format!("dead_letter_topic = '{}'", kafka.topic(1).name));
    for place in ["kafka-parser", "kafka-writer", "kafka-reader", "kafka-monitor", "kafka-letters"]
    {
        crate::maintenance::workers::assert_crash_shows(place, &settings, &here, |_| ());
    }
    let daemon = here.serve(&settings);
    fate(&daemon, &topic, 0, 4);
    assert_eq!(stored_numbers(&here), Vec::from_iter(0..5));
    daemon.terminate().ok();
}
