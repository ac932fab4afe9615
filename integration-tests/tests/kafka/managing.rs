//! `source list`, `pause`, `resume` and `seek`, where a source starts, and wrong settings.

use super::broker::Kafka;
use super::*;
use crate::support::project;

const LAG: &str = "quadmill_kafka_lag_messages";

fn paused_after_ten(here: &Workspace, topic: &Topic, settings: &str) -> Daemon {
    topic.send(numbered(0..10));
    let daemon = here.serve(&topic.source(settings));
    fate(&daemon, topic, 0, 9);
    manage(here, "source pause feed").ok();
    daemon
}

#[test]
fn a_pause_outlasts_a_restart_and_shows_as_lag() {
    let (kafka, here) = (Kafka::mock(), Workspace::new());
    let topic = kafka.topic(1);
    let daemon = paused_after_ten(&here, &topic, "");
    topic.send(numbered(10..13));
    await_metric(&daemon, LAG, 3.0);
    wait_until("the group to hear", || kafka.committed("quadmill-feed", &topic) == Some(10));
    daemon.terminate().ok();
    manage(&here, "source list").ok().prints("paused");

    let daemon = here.serve(&topic.source(""));
    await_metric(&daemon, LAG, 3.0);
    daemon.get(&wait_path(&topic, 0, 10, "300ms")).is(504);
    manage(&here, "source resume nobody").exits(1).says("the sources are feed");
    manage(&here, "source resume feed").ok();
    fate(&daemon, &topic, 0, 12);
    assert_eq!(stored_numbers(&here), Vec::from_iter(0..13));
    daemon.terminate().ok();
    assert_eq!(kafka.committed("quadmill-feed", &topic), Some(13));

    // The group's offsets are only a report: another store reads everything.
    let other = Workspace::new();
    fate(&other.serve(&topic.source("")), &topic, 0, 12);
    assert_eq!(other.count(), 13);
}

#[test]
fn status_goes_on_when_what_is_stored_of_a_source_is_damaged() {
    let (kafka, here) = (Kafka::mock(), Workspace::new());
    let topic = kafka.topic(1);
    let daemon = paused_after_ten(&here, &topic, "");
    here.run(["index", "all"]).ok();
    daemon.terminate().ok();
    for file in std::fs::read_dir(here.store().join("records")).unwrap() {
        std::fs::write(file.unwrap().path(), "spoilt").unwrap();
    }

    let status = here.run(["status"]).ok().prints("is damaged").prints("restore");
    status.prints("source feed: whether it is paused or stopped cannot be read");
    here.serve("").get("/status").is(200).says("is damaged").says("source feed");
}

#[test]
#[ignore = "second tier: needs Apache Kafka"]
fn kafkas_own_group_tool_shows_the_lag() {
    let (kafka, here) = (Kafka::apache(), Workspace::new());
    let (topic, group) = (kafka.topic(1), Kafka::unique_name());
    let daemon = paused_after_ten(&here, &topic, &format!("group = '{group}'"));
    topic.send(numbered(10..13));
    await_metric(&daemon, LAG, 3.0);
    wait_until("the group to hear", || kafka.committed(&group, &topic) == Some(10));
    let question =
        ["groups", "--bootstrap-server", &kafka.address, "--describe", "--group", &group];
    let table = here.program(project("scripts/kafka")).args(question).run().ok().stdout;
    let row = table.lines().find(|row| row.contains(&topic.name)).unwrap();
    assert_eq!(Vec::from_iter(row.split_whitespace())[2..6], ["0", "10", "13", "3"], "{table}");
}

#[test]
fn a_seek_skips_only_on_request_and_reading_again_adds_nothing() {
    let (kafka, here) = (Kafka::mock(), Workspace::new());
    let topic = kafka.topic(1);
    topic.send(numbered(0..10));
    here.write("quadmill.toml", topic.source(""));
    manage(&here, "source seek feed 0:11").exits(1).says("offsets 0 to 10");
    manage(&here, "source seek feed 1:0").exits(1).says("no partition 1");
    manage(&here, "source seek feed other:0:0").exits(1).says("other");
    manage(&here, "source seek feed yesterday").exits(2);
    manage(&here, "source seek feed 0:6").ok();
    let daemon = here.serve(&topic.source(""));
    fate(&daemon, &topic, 0, 9);
    assert_eq!(stored_numbers(&here), [6, 7, 8, 9]);

    manage(&here, &format!("source seek feed {}:0:4", topic.name)).ok();
    fate(&daemon, &topic, 0, 9);
    assert_eq!(stored_numbers(&here), [4, 5, 6, 7, 8, 9]);
    daemon.terminate().ok();

    topic.send(numbered(10..12));
    manage(&here, "source seek feed latest").exits(1).says("offsets 10 to 11");
    manage(&here, "source seek feed latest --accept-loss").ok();
    topic.send(numbered(12..13));
    fate(&here.serve(&topic.source("")), &topic, 0, 12);
    assert_eq!(stored_numbers(&here), [4, 5, 6, 7, 8, 9, 12]);
}

#[test]
fn start_counts_only_while_the_store_has_no_position() {
    let (kafka, here) = (Kafka::mock(), Workspace::new());
    let topic = kafka.topic(1);
    topic.send(numbered(0..3));
    let source = topic.source("start = 'latest'");
    fate(&here.serve(&source), &topic, 0, 2);
    topic.send(numbered(3..5));
    fate(&here.serve(&source), &topic, 0, 4);
    assert_eq!(stored_numbers(&here), [3, 4]);
}

#[test]
#[ignore = "second tier: needs Apache Kafka"]
fn topics_and_partitions_that_appear_later_are_read_from_their_start() {
    let (kafka, here) = (Kafka::apache(), Workspace::new());
    let name = Kafka::unique_name();
    let source = kafka.open(&name, &[]).source("start = 'latest'");
    let daemon = here.serve(&source);
    await_problem(&daemon, "does not exist");
    let topic = kafka.create(&name, 1, &[]);
    topic.send(numbered(0..2));
    let topic = kafka.grow(&topic, 2);
    topic.send(numbered(2..4).map(|note| note.to(1)));
    fate(&daemon, &topic, 0, 1);
    fate(&daemon, &topic, 1, 1);
    await_no_problem(&daemon);
    daemon.terminate().ok();

    let topic = kafka.grow(&topic, 3);
    topic.send(numbered(4..6).map(|note| note.to(2)));
    fate(&here.serve(&source), &topic, 2, 1);
    assert_eq!(stored_numbers(&here), Vec::from_iter(0..6));
}

#[test]
fn on_error_stop_holds_one_partition_at_its_bad_message() {
    let (kafka, here) = (Kafka::mock(), Workspace::new());
    let topic = kafka.topic(2);
    topic.send(numbered(0..500).chain([note("bad")]).chain(numbered(1000..3000)));
    topic.send(numbered(500..1000).map(|note| note.to(1)));
    let daemon = here.serve(&topic.source("on_error = 'stop'"));
    let seek = format!("source seek feed {}:0:501 --accept-loss", topic.name);
    await_problem(&daemon, &seek);
    manage(&here, "source resume feed").ok();
    await_problem(&daemon, "offset 500 is bad");
    fate(&daemon, &topic, 1, 499);
    assert_eq!(stored_numbers(&here), Vec::from_iter(0..1000));
    assert_eq!(daemon.status()["rejected"], 0);
    manage(&here, &seek).ok();
    fate(&daemon, &topic, 0, 2500);
    assert_eq!(stored_numbers(&here), Vec::from_iter(0..3000));
}

#[test]
fn a_wrong_setting_is_refused_with_its_line() {
    let kafka = Kafka::mock();
    let topic = kafka.create("rdf", 1, &[]);
    for (setting, words) in [
        ("mode = 'merge'", "replace-graph"),
        ("start = 'soon'", "not a position"),
        ("expire_after = 'never'", "expire_after"),
        ("expire_after = '0s'", "expire_after"),
        ("graph = 'no IRI'", "graph"),
        ("base = 'relative'", "relative"),
        ("format = 'csv'", "replay"),
        ("dead_letter_topic = 'rdf'", "also an input"),
        ("dead_letter_topic = 'a b'", "no topic name"),
        ("repository = '../main'", "repository"),
        ("client = { 'no.such.setting' = 1 }", "no.such.setting"),
        ("client = { 'auto.offset.reset' = 'latest' }", "must stay"),
        ("client = { 'group.id' = 'g' }", "`group`"),
    ] {
        let here = Workspace::new();
        here.write("quadmill.toml", topic.source(setting));
        let refusal = manage(&here, "serve --listen 127.0.0.1:0").says(words);
        assert_ne!(refusal.code, 0);
        assert!(["line 5", ":5:"].iter().any(|line| refusal.stderr.contains(line)), "{refusal:?}");
    }
}
