//! Stretches and retries, which read old messages after newer ones.

use super::broker::Kafka;
use super::*;

fn patch(row: &str) -> Note {
    note(format!("{row} .\n")).typed("application/rdf-patch")
}

#[test]
fn a_stretch_brings_back_old_documents_only_by_force() {
    let (kafka, here) = (Kafka::mock(), Workspace::new());
    let topic = kafka.topic(1);
    topic.send(numbered(1..3).map(|note| note.key("http://e/d")));
    let daemon = here.serve(&topic.source("mode = 'replace-graph'"));
    fate(&daemon, &topic, 0, 1);
    let (all, old) = ("replay --source feed", "replay --source feed --from 0:0 --to 0:1");
    manage(&here, all).exits(1).says("source pause feed").says("source seek");
    manage(&here, "source pause feed").ok();
    manage(&here, old).exits(1).says(&format!("source seek feed {}:0:0", topic.name));
    manage(&here, all).ok();
    manage(&here, "source resume feed").ok();
    daemon.terminate().ok();

    manage(&here, old).exits(1).says("--force");
    manage(&here, all).ok();
    assert_eq!(stored_numbers(&here), [2]);
    manage(&here, &format!("{old} --force")).ok();
    assert_eq!(stored_numbers(&here), [1]);
}

#[test]
fn a_stretch_tells_of_patches_that_later_messages_follow() {
    let (kafka, here) = (Kafka::mock(), Workspace::new());
    let topic = kafka.topic(1);
    let row = "<http://e/s> <http://e/number> \"1\"";
    topic.send([note(statement(0)), patch(&format!("A {row}")), patch(&format!("D {row}"))]);
    fate(&here.serve(&topic.source("")), &topic, 0, 2);
    for (end, tells) in [(1, false), (2, true), (3, false)] {
        let output = manage(&here, &format!("replay --source feed --to 0:{end}")).ok();
        assert_eq!(output.stderr.contains("held patches"), tells, "up to {end}");
    }
}

#[test]
fn a_retry_applies_a_patch_only_if_nothing_followed_it() {
    let (kafka, here) = (Kafka::mock(), Workspace::new());
    let topic = kafka.topic(1);
    // They are rejected while the source takes them for N-Quads.
    let untyped = |number| note(format!("A <http://e/s> <http://e/number> \"{number}\" .\n"));
    topic.send([untyped(1), patch("D <http://e/s> <http://e/number> \"1\""), untyped(2)]);
    fate(&here.serve(&topic.source("")), &topic, 0, 2);
    let _daemon = here.serve(&topic.source("format = 'patch'"));
    here.run(["rejects", "retry"]).ok().says("rejects stored: 1").says("source seek");
    assert_eq!(stored_numbers(&here), [2]);
}
