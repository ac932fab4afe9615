//! Sinks. The mock broker keeps no offsets of transactions, so most of these need Apache Kafka.

mod settings;
mod stops;

use std::collections::BTreeSet;
use std::ops::Range;

use rdkafka::Message;
use rdkafka::message::Headers;
use serde_json::Value;

use super::broker::{Kafka, Topic, note};
use super::proxy::Proxy;
use super::{await_no_problem, await_problem, catch_up, manage, on_both_brokers};
use crate::support::{Daemon, Workspace, wait_for, wait_until};

const PATCH: &str = "application/rdf-patch";

/// Terms that a replica could get wrong.
const ODD_TERMS: &str = r#"
PA "e" <http://e/> .
A _:a <http://e/says> <<( _:b <http://e/p> "x _:y\nz"@en--ltr )>> _:g .
A <http://e/order@@12> <http://e/count> "007"^^<http://www.w3.org/2001/XMLSchema#integer> .
A <http://e/s> <http://e/p> "é\"\r" <urn:quadmill:value:%225%22%5E%5E%3Chttp%3A%2F%2Fwww.w3.org%2F2001%2FXMLSchema%23int%3E> .
"#;

/// The `[[sink]]` table of the sink `out`, which writes this topic, with `more` keys.
pub fn sink(Topic { name, brokers, .. }: &Topic, more: &str) -> String {
    format!("[[sink]]\nname = 'out'\nbrokers = '{brokers}'\ntopic = '{name}'\n{more}\n")
}

pub fn rows(change: char, numbers: Range<u32>) -> String {
    let row = |number| format!("{change} <http://e/s{number}> <http://e/p> \"{number:060}\" .\n");
    numbers.map(row).collect()
}

pub fn patch(daemon: &Daemon, rows: &str) {
    daemon.post("/store", PATCH, rows).is(200);
}

pub fn sink_status(daemon: &Daemon) -> Value {
    daemon.status()["sinks"][0].take()
}

#[track_caller]
pub fn await_sent(daemon: &Daemon) {
    wait_until("the sink to catch up", || {
        let status = sink_status(daemon);
        assert_ne!(status["state"], "stopped", "{status}");
        status["lag"] == 0
    });
}

/// The committed messages, once no transaction is open.
pub fn messages(kafka: &Kafka, topic: &Topic) -> Vec<String> {
    kafka.await_transactions(topic);
    let text = |message: rdkafka::message::OwnedMessage| {
        let header = message.headers().unwrap().get(0);
        assert_eq!((header.key, header.value), ("Content-Type", Some(PATCH.as_bytes())));
        String::from_utf8(message.payload().unwrap().to_vec()).unwrap()
    };
    kafka.read(topic).into_iter().map(text).collect()
}

/// The rows of some patches, each with its generation.
pub fn changes(patches: &str) -> Vec<(u64, &str)> {
    let (mut generation, mut rows) = (0, Vec::new());
    for line in patches.lines() {
        match line.strip_prefix("H generation ") {
            Some(rest) => generation = rest.trim_end_matches(" .").parse().unwrap(),
            None if line.starts_with(['A', 'D', 'P']) => rows.push((generation, line)),
            None => {}
        }
    }
    rows
}

/// The statements that some patches leave. A row that changes nothing fails the test.
#[track_caller]
pub fn apply(patches: &str) -> BTreeSet<&str> {
    let mut stored = BTreeSet::new();
    for (generation, row) in changes(patches) {
        let has_changed = match row.split_at(2) {
            ("A ", statement) => stored.insert(statement),
            ("D ", statement) => stored.remove(statement),
            _ => true,
        };
        assert!(has_changed, "generation {generation} repeats {row}");
    }
    stored
}

fn exported(here: &Workspace) -> Vec<String> {
    here.run(["export", "--format", "patch"]).ok().sorted_lines()
}

#[track_caller]
fn assert_replica_equals(here: &Workspace, topic: &Topic) {
    let replica = Workspace::new();
    let daemon = replica.serve(&topic.source(""));
    catch_up(&daemon);
    assert_eq!(daemon.status()["rejected"], 0);
    assert!(exported(&replica) == exported(here), "the replica differs");
}

fn small_topic(kafka: &Kafka, partitions: i32) -> Topic {
    kafka.create(&Kafka::unique_name(), partitions, &[("max.message.bytes", "20000")])
}

on_both_brokers!(a_sink_sends_a_snapshot_and_then_what_really_changed);
fn a_sink_sends_a_snapshot_and_then_what_really_changed(kafka: &Kafka) {
    let (here, topic) = (Workspace::new(), kafka.topic(3));
    here.run(["ids", "register", "http://e/order", "plain"]).ok();
    let long = format!("A <http://e/s> <http://e/long> \"{}\" .\n", "long ".repeat(300_000));
    here.write("a.rdfp", ODD_TERMS.to_owned() + &rows('A', 0..3));
    here.run(["replay", "a.rdfp"]).ok();
    let daemon = here.serve(&sink(&topic, ""));
    await_sent(&daemon);
    let since = daemon.generation();
    patch(&daemon, &rows('A', 0..3));
    patch(&daemon, &(rows('A', 2..4) + &rows('D', 0..1) + &rows('D', 8..9)));
    let generation = daemon.generation();
    patch(&daemon, &(ODD_TERMS.replace("_:a", "_:c").replace("\"e\"", "\"f\"") + &long));
    await_sent(&daemon);

    let sent = messages(kafka, &topic);
    assert!(sent[0].contains("H snapshot true .\nTX .\n"), "{}", sent[0]);
    let changed = rows('A', 3..4) + &rows('D', 0..1);
    assert_eq!(sent[1], format!("H generation {generation} .\nTX .\n{changed}TC .\n"));
    let feed = daemon.get(&format!("/changes?since={since}&exact=true&follow=false")).is(200).body;
    assert!(changes(&sent[1..].concat()) == changes(&feed));
    // The mock's transaction markers have no checksum, so a source refuses them.
    if !kafka.is_mock() {
        assert_replica_equals(&here, &topic);
    }

    here.run(["status"]).ok().prints("running").prints("No problems");
    assert_eq!(daemon.metric("quadmill_sink_lag_seconds", &[("sink", "out")]), Some(0.0));
    assert_eq!(daemon.metric("quadmill_sink_stopped", &[("sink", "out")]), Some(0.0));
    assert_eq!(daemon.generation(), generation + 1, "sending has made commits");
}

#[test]
#[ignore = "second tier: needs Apache Kafka"]
fn a_replica_equals_its_source_however_often_that_is_killed() {
    let (here, kafka) = (Workspace::new(), Kafka::apache());
    let (input, topic) = (kafka.topic(1), small_topic(&kafka, 2));
    here.write("a.rdfp", ODD_TERMS.to_owned() + &rows('A', 0..5000));
    here.run(["replay", "a.rdfp"]).ok();
    let index = "[index]\nunindexed_threshold = 2000\nmax_chunks = 3\n";
    // With little memory, the feed reads some commits in two parts.
    let config = format!("memory = '256MiB'\n{index}{}{}", input.source(""), sink(&topic, ""));
    let some = |change| {
        let first = fastrand::u32(..8000);
        rows(change, first..first + fastrand::u32(..400))
    };
    let send = || input.send((0..4).map(|_| note(some('A') + &some('D')).typed(PATCH)));
    for round in 0..10 {
        let daemon = here.serve(&config);
        // The first rounds end at any point, and the others while the sink sends.
        let mut first = None;
        wait_until("the sink to send", || {
            send();
            let generation = sink_status(&daemon)["generation"].as_u64();
            first = first.or(generation);
            round < 2 || generation > first
        });
        send();
        std::thread::sleep(std::time::Duration::from_millis(fastrand::u64(..80)));
        daemon.kill();
    }
    let daemon = here.serve(&config);
    catch_up(&daemon);
    await_sent(&daemon);

    let sent = messages(&kafka, &topic);
    assert_eq!(apply(&sent.concat()).len() as u64, here.count());
    let later = &sent[sent.iter().take_while(|it| it.contains("H snapshot true")).count()..];
    let since = changes(&sent[0])[0].0;
    let feed = daemon.get(&format!("/changes?since={since}&exact=true&follow=false")).is(200).body;
    assert!(changes(&later.concat()) == changes(&feed), "the topic and the feed differ");
    assert_replica_equals(&here, &topic);
}

#[test]
#[ignore = "second tier: needs Apache Kafka"]
fn a_snapshot_or_commit_that_outlasts_a_transaction_goes_on_after_a_crash() {
    let (here, kafka) = (Workspace::new(), Kafka::apache());
    let (topic, proxy) = (small_topic(&kafka, 1), Proxy::for_sink(&kafka));
    let table = proxy.instead_of(&topic, sink(&topic, "client.'transaction.timeout.ms' = 1500"));
    let config = format!("memory = '128MiB'\n{table}");
    here.write("a.rdfp", rows('A', 0..40_000));
    here.run(["replay", "a.rdfp"]).ok();
    for (is_snapshot, count) in [(true, 40_001), (false, 2)] {
        proxy.go_down_in_the_next_commit();
        let daemon = here.serve(&config);
        if !is_snapshot {
            patch(&daemon, &rows('D', 0..40_000));
        }
        wait_until("a commit whose reply is lost", || proxy.is_down());
        daemon.kill();
        let last = messages(&kafka, &topic).pop().unwrap();
        assert!(last.contains("H continues true") && last.contains("snapshot") == is_snapshot);

        // The rest is then read from other files, and from the past.
        here.run(["add", "<http://e/later>", "<http://e/p>", &count.to_string()]).ok();
        here.run(["index", "all"]).ok();
        proxy.set_down(false);
        await_sent(&here.serve(&config));
        assert_eq!(apply(&messages(&kafka, &topic).concat()).len(), count);
    }
}

#[test]
#[ignore = "second tier: needs Apache Kafka"]
fn an_outage_stalls_no_ingestion_and_a_sink_that_starts_now_misses_nothing() {
    let (here, kafka) = (Workspace::new(), Kafka::apache());
    let (input, topic, proxy) = (kafka.topic(1), kafka.topic(1), Proxy::for_sink(&kafka));
    let config = input.source("") + &proxy.instead_of(&topic, sink(&topic, "start = 'now'"));
    here.run(["add", "<http://e/old>", "<http://e/p>", "1"]).ok();
    proxy.set_down(true);
    let daemon = here.serve(&config);
    patch(&daemon, &rows('A', 0..1));
    daemon.terminate().ok();

    let daemon = here.serve(&config);
    proxy.set_down(false);
    await_sent(&daemon);
    proxy.set_down(true);
    input.send((1..50).map(|number| note(rows('A', number..number + 1)).typed(PATCH)));
    wait_until("the source to go on", || here.count() == 51);
    await_problem(&daemon, "sink out: ");
    assert_eq!(sink_status(&daemon)["state"], "connecting");
    assert!(daemon.metric("quadmill_sink_lag_seconds", &[("sink", "out")]) > Some(0.0));
    proxy.set_down(false);
    await_sent(&daemon);
    await_no_problem(&daemon);
    let sent = messages(&kafka, &topic).concat();
    assert_eq!(
        String::from_iter(changes(&sent).iter().map(|(_, row)| format!("{row}\n"))),
        rows('A', 0..50)
    );

    daemon.terminate().ok();
    here.run(["add", "<http://e/new>", "<http://e/p>", "1"]).ok();
    here.run(["status"]).ok().prints("out").prints("idle");
    assert_eq!(manage(&here, "sink list --json").ok().json()[0]["lag"], 1);
}

on_both_brokers!(a_sink_sends_only_the_chosen_graphs_of_its_repository);
fn a_sink_sends_only_the_chosen_graphs_of_its_repository(kafka: &Kafka) {
    let (here, topic) = (Workspace::new(), kafka.topic(1));
    let graphs = ["", "<http://e/public/a> ", "<http://e/private> "];
    let all = |object| graphs.map(|g| format!("A <http://e/s> <http://e/p> \"{object}\" {g}.\n"));
    let write = |object| {
        here.write("a.rdfp", format!("PA \"{object}\" <http://e/> .\n{}", all(object).concat()));
        here.run(["replay", "a.rdfp", "--force", "--repository", "shop"]).ok();
    };
    write("old");
    let more = "repository = 'shop'\ngraphs = ['http://e/public/*', 'default']";
    let _daemon = here.serve(&sink(&topic, more));
    let await_sent = || {
        wait_for("the sink to catch up", || {
            let sinks = here.run(["sink", "list", "--json", "--repository", "shop"]).ok().json();
            (sinks[0]["lag"] == 0).then_some(())
        })
    };
    await_sent();
    write("new");
    here.run(["add", "<http://e/main>", "<http://e/p>", "1"]).ok();
    await_sent();
    let sent = messages(kafka, &topic).concat();
    let sent = BTreeSet::from_iter(changes(&sent).iter().map(|(_, row)| format!("{row}\n")));
    assert_eq!(sent, [&all("old")[..2], &all("new")[..2]].concat().into_iter().collect());
}

#[test]
#[ignore = "second tier: needs Apache Kafka"]
fn a_running_sink_gets_the_deletes_of_a_purge() {
    let (here, kafka) = (Workspace::new(), Kafka::apache());
    let topic = kafka.topic(1);
    let daemon = here.serve(&sink(&topic, ""));
    await_sent(&daemon);
    patch(&daemon, &rows('A', 0..5));
    here.run(["delete", "-s", "<http://e/s1>", "--purge", "--keep-history"]).ok();
    here.run(["delete", "-s", "<http://e/s2>", "--purge"]).ok();
    await_sent(&daemon);
    daemon.kill();

    // The purge comes while the sink is still connecting.
    let daemon = here.serve(&sink(&topic, ""));
    let purge = here.run(["delete", "-s", "<http://e/s3>", "--purge"]).ok();
    purge.says(&format!("the topic {} of the sink", topic.name));
    patch(&daemon, &rows('A', 5..6));
    await_sent(&daemon);
    assert_eq!(apply(&messages(&kafka, &topic).concat()).len(), 3);
    assert_replica_equals(&here, &topic);
}
