//! `replay` of an offset range of a topic.

use std::io::Write;

use super::broker::Kafka;
use super::*;
use crate::support::closed_and_served;

#[track_caller]
fn replay(here: &Workspace, topic: &Topic, ends: &[&str]) -> Output {
    let command = here.command(["replay", "--brokers", &topic.brokers, "--topic", &topic.name]);
    command.args(ends).run()
}

#[test]
fn an_offset_range_excludes_its_end() {
    closed_and_served(|here| {
        let kafka = Kafka::mock();
        let topic = kafka.topic(3);
        topic.send(numbered(0..10).chain([note("bad")]));
        topic.send(numbered(10..13).map(|note| note.to(1)));
        replay(here, &topic, &["--from", "0:2", "--to", "0:5"]).ok();
        assert_eq!(stored_numbers(here), [2, 3, 4]);
        replay(here, &topic, &["--from", "0:12"]).exits(1).says("offsets 0 to 11");
        replay(here, &topic, &["--from", "0:5", "--to", "0:2"]).exits(1).says("before it starts");
        replay(here, &topic, &["--from", "latest"]).ok();
        replay(here, &topic, &[]).exits(3);
        assert_eq!(stored_numbers(here), Vec::from_iter(0..13));
    });
}

#[test]
fn the_base_of_an_offset_range_takes_each_key() {
    let (kafka, here) = (Kafka::mock(), Workspace::new());
    let topic = kafka.topic(1);
    topic.send(["a", "b"].map(|key| note("<#it> <http://e/p> 1 .").key(key)));
    replay(&here, &topic, &["--format", "turtle", "--base", "http://b/{key}"]).ok();
    here.run(["get"]).ok().prints("<http://b/a#it>").prints("<http://b/b#it>");
}

#[test]
fn an_offset_range_moves_no_position_and_makes_the_nodes_that_the_source_makes() {
    let (kafka, here) = (Kafka::mock(), Workspace::new());
    let topic = kafka.topic(1);
    topic.send((0..6).map(|number| note(format!("[] <number> '{number}' ."))));
    let source = topic.source("format = 'turtle'\nbase = 'http://e/'");
    here.write("quadmill.toml", &source);
    manage(&here, "replay --source feed --from 0:3").ok();
    assert_eq!(stored_numbers(&here), [3, 4, 5]);
    fate(&here.serve(&source), &topic, 0, 5);
    assert_eq!(stored_numbers(&here), Vec::from_iter(0..6));
}

#[test]
#[ignore = "second tier: needs Apache Kafka"]
fn a_time_places_an_offset_range_a_seek_and_a_start() {
    let kafka = Kafka::apache();
    let topic = kafka.create(&Kafka::unique_name(), 2, &[("retention.ms", "-1")]);
    let minute = |number: i64| format!("2020-01-01T00:0{number}:00Z");
    topic.send((0..8).map(|number| Note {
        timestamp: Some(minute(number).parse::<jiff::Timestamp>().unwrap().as_millisecond()),
        ..note(statement(number)).to(number as i32 % 2)
    }));
    let here = Workspace::new();
    replay(&here, &topic, &["--from", &minute(2), "--to", &minute(5)]).ok();
    replay(&here, &topic, &["--from", &minute(7), "--to", &minute(9)]).ok();
    assert_eq!(stored_numbers(&here), [2, 3, 4, 7]);

    let here = Workspace::new();
    let daemon = here.serve(&topic.source(&format!("start = '{}'", minute(6))));
    for from in [6, 3] {
        fate(&daemon, &topic, 0, 3);
        fate(&daemon, &topic, 1, 3);
        assert_eq!(stored_numbers(&here), Vec::from_iter(from..8));
        manage(&here, &format!("source seek feed {}", minute(3))).ok();
    }

    let missing = kafka.open(&Kafka::unique_name(), &[]);
    replay(&here, &missing, &[]).exits(1).says("does not exist");
}

#[test]
fn a_replay_through_the_daemon_and_a_live_source_both_go_on() {
    let (kafka, here) = (Kafka::mock(), Workspace::new());
    let topic = kafka.topic(1);
    let daemon = here.serve(&format!("memory = '128MiB'\n{}", topic.source("")));
    let mut replay = here.command(["replay", "-", "--format", "ntriples"]).spawn();
    let mut pipe = replay.take_stdin();
    for round in 0..10 {
        let line = |index| format!("<http://e/{round}/{index}> <http://e/p> \"{index}\" .\n");
        pipe.write_all(String::from_iter((0..10_000).map(line)).as_bytes()).unwrap();
        topic.send(numbered(round..round + 1));
        fate(&daemon, &topic, 0, round);
    }
    drop(pipe);
    replay.wait().ok();
    assert_eq!(here.count(), 100_010);
}

#[test]
fn an_interrupted_offset_range_is_a_problem_until_it_or_the_source_has_read_on() {
    let document = |number| note(statement(number)).key("http://e/document");
    let value = |number| format!("<http://e/a> <http://e/number> \"{number}\" .\n");
    let patch = note(format!("D {}A {}", value(1), value(2))).typed("application/rdf-patch");
    for (mode, old, new) in
        [("replace-graph", document(1), document(2)), ("add", note(value(1)), patch)]
    {
        let (kafka, here) = (Kafka::mock(), Workspace::new());
        let topic = kafka.topic(1);
        topic.send([old, note("bad").key("http://e/other"), new]);
        let source = topic.source(&format!("mode = '{mode}'"));
        fate(&here.serve(&source), &topic, 0, 2);
        let is_unfinished = || here.status()["problems"].to_string().contains("has not finished");
        let interrupt = || {
            here.write("quadmill.toml", format!("{source}on_error = 'stop'"));
            manage(&here, "replay --source feed").exits(1).says("offset 1 is bad");
            here.write("quadmill.toml", &source);
            assert!(stored_numbers(&here).contains(&1) && is_unfinished(), "{mode}");
        };
        interrupt();
        manage(&here, "replay --source feed --from 0:2").ok();
        assert!(is_unfinished(), "{mode}");
        manage(&here, "replay --source feed").exits(3);
        assert_eq!((stored_numbers(&here), is_unfinished()), (vec![2], false), "{mode}");

        interrupt();
        let daemon = here.serve(&source);
        await_no_problem(&daemon);
        fate(&daemon, &topic, 0, 2);
        assert_eq!(stored_numbers(&here), [2], "{mode}");
    }
}
