//! Offset ranges and retries, which read old messages after newer ones.

use super::broker::Kafka;
use super::*;

fn patch(row: &str) -> Note {
    note(format!("{row} .\n")).typed("application/rdf-patch")
}

fn row(number: i64) -> String {
    format!("<http://e/s> <http://e/number> \"{number}\"")
}

#[test]
fn an_offset_range_brings_back_old_documents_only_by_force() {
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
fn an_offset_range_undoes_later_patches_only_by_force() {
    let (kafka, here) = (Kafka::mock(), Workspace::new());
    let topic = kafka.topic(2);
    let change = |from, to| patch(&format!("D {} .\nA {}", row(from), row(to)));
    topic.send([note(format!("{} .", row(1))), change(1, 2), change(2, 3)]);
    topic.send(numbered(7..9).map(|note| note.to(1)));
    let daemon = here.serve(&topic.source(""));
    fate(&daemon, &topic, 0, 2);
    fate(&daemon, &topic, 1, 1);
    let by_topic = format!("replay --brokers {} --topic {}", topic.brokers, topic.name);
    for replay in ["replay --source feed", &by_topic] {
        manage(&here, replay).exits(1).says("source pause feed");
        manage(&here, &format!("{replay} --to 1:1")).ok();
    }
    daemon.terminate().ok();

    for replay in ["replay --source feed", &by_topic] {
        // The first holds no patch, but adds what a later one deletes.
        for end in [1, 2] {
            let refusal = manage(&here, &format!("{replay} --to 0:{end}")).exits(1);
            refusal.says(&format!("source seek feed {}:0:0", topic.name)).says("--force");
            assert_eq!(stored_numbers(&here), [3, 7, 8]);
        }
        manage(&here, replay).ok();
        assert_eq!(stored_numbers(&here), [3, 7, 8]);
    }
    manage(&here, "replay --source feed --to 0:2 --force").ok();
    assert_eq!(stored_numbers(&here), [2, 3, 7, 8]);
}

#[test]
fn a_retry_brings_back_no_statement_that_was_deleted_since() {
    for merges in [false, true] {
        let (kafka, here) = (Kafka::mock(), Workspace::new());
        let topic = kafka.topic(1);
        // They are rejected while the source takes them for N-Quads.
        let untyped = |number| note(format!("{} .", row(number).replace('"', "'")));
        let delete = |number| patch(&format!("D {}", row(number)));
        let daemon = here.serve(&topic.source(""));
        topic.send([delete(1)]);
        fate(&daemon, &topic, 0, 0);
        topic.send([
            untyped(1),
            untyped(2),
            untyped(3),
            delete(2),
            patch(&format!("A {}", row(3))),
        ]);
        fate(&daemon, &topic, 0, 5);
        daemon.terminate().ok();
        here.run(["delete", "-o", "'3'"]).ok();
        if merges {
            here.run(["index", "all"]).ok();
        }

        here.write("quadmill.toml", topic.source("format = 'turtle'"));
        manage(&here, "rejects retry").ok().says("later patches or deletes: 2");
        assert_eq!(stored_numbers(&here), [1]);
        manage(&here, "rejects retry --force").ok();
        assert_eq!(stored_numbers(&here), [1, 2, 3]);
    }
}

#[test]
fn deletes_from_before_a_reject_never_hold_up_its_retry() {
    let (kafka, here) = (Kafka::mock(), Workspace::new());
    let topic = kafka.topic(1);
    let daemon = here.serve(&topic.source(""));
    topic.send([patch(&format!("A {0} .\nD {0}", row(1)))]);
    fate(&daemon, &topic, 0, 0);
    topic.send([note(format!("{} .", row(1).replace('"', "'"))), note(statement(2))]);
    fate(&daemon, &topic, 0, 2);
    here.run(["index", "all"]).ok();
    daemon.terminate().ok();
    here.write("quadmill.toml", topic.source("format = 'turtle'"));
    manage(&here, "rejects retry").ok().says("rejects stored: 1");
    assert_eq!(stored_numbers(&here), [1, 2]);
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
