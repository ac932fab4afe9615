//! `undo` of a source's messages, and versions of a document that come out of order.

use super::broker::Kafka;
use super::*;
use crate::history::listed;

/// 2026-01-31T09:00:00Z
const NINE: i64 = 1_769_850_000_000;

fn at(minute: i64, note: Note) -> Note {
    Note { timestamp: Some(NINE + minute * 60_000), ..note }
}

/// Apache Kafka would expire messages with such timestamps.
fn lasting_topic(kafka: &Kafka, partitions: i32) -> Topic {
    kafka.create(&Kafka::unique_name(), partitions, &[("retention.ms", "-1")])
}

fn undone_offsets_stay_undone(kafka: &Kafka) {
    let (here, topic) = (Workspace::new(), lasting_topic(kafka, 2));
    topic.send((0..10).map(|number| at(number, note(statement(number))).to(number as i32 % 2)));
    let read_again = |daemon: &Daemon| {
        manage(&here, "source seek feed earliest").ok();
        for partition in [0, 1] {
            fate(daemon, &topic, partition, 4);
        }
        stored_numbers(&here)
    };
    let daemon = here.serve(&topic.source(""));
    assert_eq!(read_again(&daemon), Vec::from_iter(0..10));
    let traced = listed(&here, &["-o", "'7'"]).pop().unwrap();
    assert_eq!((&traced["source"], &traced["topic"]), (&"feed".into(), &(&*topic.name).into()));
    assert_eq!((&traced["partition"], &traced["offset"]), (&1.into(), &3.into()));

    manage(&here, "undo --source feed --from 0:1 --to 0:3").ok();
    assert_eq!(stored_numbers(&here), [0, 1, 3, 5, 6, 7, 8, 9]);
    assert_eq!(read_again(&daemon), [0, 1, 3, 5, 6, 7, 8, 9]);
    daemon.kill();

    // This needs neither the broker nor the configuration.
    let by_time = "undo --source feed --from 2026-01-31T09:05:00Z --to 2026-01-31T09:08:00Z";
    here.run(by_time.split(' ')).ok();
    let undo = listed(&here, &[])[0]["write"].to_string();
    here.run(["index", "all"]).ok();
    manage(&here, "replay --source feed").ok();
    assert_eq!(stored_numbers(&here), [0, 1, 3, 8, 9]);
    let daemon = here.serve(&topic.source(""));
    assert_eq!(read_again(&daemon), [0, 1, 3, 8, 9]);

    here.run(["undo", &undo]).ok();
    assert_eq!(stored_numbers(&here), [0, 1, 3, 5, 6, 7, 8, 9]);
    here.run(["delete", "--all"]).ok();
    assert_eq!(read_again(&daemon), [0, 1, 3, 5, 6, 7, 8, 9]);
    manage(&here, "undo --source feed --from 0:1 --to 1:3").exits(1).says("same partitions");
}
on_both_brokers!(undone_offsets_stay_undone);

#[test]
fn undoing_one_reading_of_a_message_undoes_them_all() {
    let (kafka, here) = (Kafka::mock(), Workspace::new());
    let topic = kafka.topic(1);
    topic.send(numbered(0..2).map(|note| note.key("http://e/d")));
    let daemon = here.serve(&topic.source("mode = 'replace-graph'"));
    fate(&daemon, &topic, 0, 1);
    manage(&here, "source seek feed 0:1").ok();
    fate(&daemon, &topic, 0, 1);
    manage(&here, "undo 2").ok().says("undid 2 writes");
    assert_eq!(stored_numbers(&here), [0]);
    manage(&here, "undo --source feed --from latest --to earliest").exits(1).says("ends before");
}

#[test]
#[ignore = "second tier: needs Apache Kafka"]
fn a_recreated_topic_is_read_whatever_was_undone_in_the_old_one() {
    let (kafka, here) = (Kafka::apache(), Workspace::new());
    let topic = kafka.topic(1);
    topic.send(numbered(0..3));
    fate(&here.serve(&topic.source("")), &topic, 0, 2);
    manage(&here, "undo --source feed --from 0:1 --to latest").ok();
    let topic = kafka.recreate(topic, 1);
    topic.send(numbered(10..14));
    manage(&here, "source seek feed earliest --accept-loss").ok();
    fate(&here.serve(&topic.source("")), &topic, 0, 3);
    assert_eq!(stored_numbers(&here), [0, 10, 11, 12, 13]);
}

fn a_killed_undo_is_whole_or_absent(kafka: &Kafka) {
    const MESSAGES: i64 = 60;
    let (here, topic) = (Workspace::new(), kafka.topic(1));
    let line =
        |message, n| format!("<http://e/{message}> <http://e/p> \"the value number {n}\" .\n");
    let message = |message| note(String::from_iter((0..500).map(|n| line(message, n))));
    topic.send((0..MESSAGES).map(message));
    let configuration = format!("memory = '128MiB'\n{}", topic.source(""));
    let mut daemon = here.serve(&configuration);
    fate(&daemon, &topic, 0, MESSAGES - 1);
    let undo = |last: i64| {
        let (from, to) = (format!("0:{}", last - 10), format!("0:{last}"));
        here.command(["undo", "--source", "feed", "--from", &from, "--to", &to])
    };
    let (mut left, mut took) = (MESSAGES, std::time::Duration::ZERO);
    // The first round times an undo, and the others kill the daemon at points within that time.
    for share in [1.0, 0.2, 0.5, 0.8, 0.95] {
        let (started, running) = (std::time::Instant::now(), undo(left).spawn());
        if took.is_zero() {
            running.wait().ok();
            took = started.elapsed();
            daemon.kill();
        } else {
            std::thread::sleep(took.mul_f64(share));
            daemon.kill();
            running.wait();
        }
        daemon = here.serve(&configuration);
        let count = here.count() as i64;
        assert!(
            [left, left - 10].contains(&(count / 500)) && count % 500 == 0,
            "{count} of {left}"
        );
        // Its offsets are remembered if and only if its statements are gone.
        manage(&here, "source seek feed earliest").ok();
        fate(&daemon, &topic, 0, MESSAGES - 1);
        assert_eq!(here.count() as i64, count);
        left = count / 500;
    }
    here.run(["verify"]).ok();
}
on_both_brokers!(a_killed_undo_is_whole_or_absent);

#[test]
#[cfg(debug_assertions)]
fn ingestion_goes_on_while_an_undo_is_worked_out() {
    let (kafka, here) = (Kafka::mock(), Workspace::new());
    let topic = kafka.topic(1);
    topic.send(numbered(0..3));
    here.write("quadmill.toml", topic.source(""));
    let serve = here.command(["serve", "--config", "quadmill.toml"]);
    let daemon = Daemon::start(serve.env("QUADMILL_FAILPOINT", "stall:undo-planned"));
    fate(&daemon, &topic, 0, 2);
    let mut undo = here.command(["undo", "1", "2"]).spawn();
    for number in 3..20 {
        topic.send(numbered(number..number + 1));
        fate(&daemon, &topic, 0, number);
    }
    assert!(!undo.has_ended());
    undo.kill();
    daemon.kill();
    assert_eq!(stored_numbers(&here), Vec::from_iter(0..20));
}

fn an_older_version_from_another_partition_is_rejected(kafka: &Kafka) {
    let topic = lasting_topic(kafka, 2);
    let version =
        |minute, partition| at(minute, note(statement(minute))).key("http://e/d").to(partition);
    let source = topic.source("mode = 'replace-graph'\non_error = 'stop'");
    let here = Workspace::new();
    let daemon = here.serve(&source);
    topic.send([version(5, 1)]);
    fate(&daemon, &topic, 1, 0);
    here.run(["index", "all"]).ok();
    let old_tombstone = at(2, Note::default().key("http://e/d"));
    topic.send([version(1, 0), old_tombstone]);
    assert_eq!([0, 1].map(|offset| fate(&daemon, &topic, 0, offset)), ["rejected"; 2]);
    here.run(["rejects", "show", "1"]).ok().prints("older than the stored one").prints("\"1\"");
    here.run(["rejects", "retry"]);
    assert_eq!(stored_numbers(&here), [5]);

    // A rebuild reads the partitions in any order.
    let rebuilt = Workspace::new();
    let other = rebuilt.serve(&source);
    for (partition, offset) in [(0, 1), (1, 0)] {
        fate(&other, &topic, partition, offset);
    }
    assert_eq!(stored_numbers(&rebuilt), [5]);

    // Within a partition the offsets decide, and a version that is undone blocks no other.
    topic.send([version(4, 1), version(900, 1)]);
    assert_eq!([1, 2].map(|offset| fate(&daemon, &topic, 1, offset)), ["stored"; 2]);
    manage(&here, "undo --source feed --from 1:2 --to 1:3").ok();
    assert_eq!(stored_numbers(&here), [4]);
    topic.send([version(3, 0), version(6, 0)]);
    assert_eq!([2, 3].map(|offset| fate(&daemon, &topic, 0, offset)), ["rejected", "stored"]);
    assert_eq!(stored_numbers(&here), [6]);
}
on_both_brokers!(an_older_version_from_another_partition_is_rejected);

#[test]
fn the_runbook_for_bad_data_works() {
    let (kafka, here) = (Kafka::mock(), Workspace::new());
    let topic = kafka.create("rdf", 2, &[]);
    let price = |thing: &str, pounds: u32| {
        format!("<https://example.org/{thing}> <https://example.org/price> \"{pounds}\" .\n")
    };
    let change = |minute, thing, old, new| {
        let rows = format!("D {}A {}", price(thing, old), price(thing, new));
        at(minute, note(rows).typed("application/rdf-patch"))
    };
    let daemon = here.serve(&topic.source("").replace("feed", "products"));
    topic.send([
        at(-9, note(price("kettle", 25))),
        at(-8, note(price("lamp", 40) + &price("tray", 9))),
    ]);
    fate(&daemon, &topic, 0, 1);
    let sound = daemon.generation();
    topic.send([
        change(1, "kettle", 25, 0),
        change(2, "lamp", 40, 0),
        change(3, "tray", 9, 0).to(1),
    ]);
    topic.send([change(12, "lamp", 40, 42)]);
    for (partition, offset) in [(0, 4), (1, 0)] {
        fate(&daemon, &topic, partition, offset);
    }

    let page = std::fs::read_to_string("docs/bad-data.md").unwrap();
    let mut sections = page.split("\n## ");
    // The page's numbers stand for those that its `history` shows: a generation and the last write.
    let mut follow = |write: &str, source: &str| {
        let last = listed(&here, &["--source", source]).first().map(|it| it["write"].to_string());
        let outputs = crate::release::commands(sections.next().unwrap()).into_iter().map(|line| {
            let line = line.replace("--as-of 41", &format!("--as-of {sound}"));
            let line = line.replace(
                &format!("undo {write}"),
                &format!("undo {}", last.as_deref().unwrap_or("0")),
            );
            here.run(line.split(' ').skip(1)).ok().stdout
        });
        Vec::from_iter(outputs)
    };
    let stored = || here.run(["get"]).ok().sorted_lines().join("\n") + "\n";
    let right = price("kettle", 25) + &price("lamp", 42) + &price("tray", 9);
    assert!(follow("none", "none")[0].contains("back to generation 0"));
    let shown = follow("none", "none");
    assert!(shown[1].lines().next().unwrap().contains("rdf:0:2"), "{shown:?}");
    assert_eq!((&shown[3], &shown[7]), (&price("kettle", 25), &price("kettle", 25)));
    assert_eq!((shown[4].lines().count(), stored()), (2 + 5, right.clone()));

    here.run(["update", "DROP ALL"]).ok();
    assert!(follow("57", "update")[0].contains("DROP ALL"));
    assert_eq!(stored(), right);

    here.write("wrong.nt", price("vase", 0));
    here.write("corrected.nt", price("vase", 7));
    here.run(["replay", "wrong.nt"]).ok();
    follow("58", "replay");
    assert_eq!(stored(), right.clone() + &price("vase", 7));
    follow("59", "undo");
    let right = right + &price("vase", 0) + &price("vase", 7);
    assert_eq!(stored(), right);

    here.run(["add", "https://example.org/ann", "https://example.org/password", "'swordfish'"])
        .ok();
    follow("none", "none");
    assert_eq!(stored(), right);
    assert!(listed(&here, &["-s", "https://example.org/ann"]).is_empty());
    assert_eq!(listed(&here, &["-s", "https://example.org/kettle"]).len(), 7);
    assert!(sections.all(|rest| !rest.contains("```")), "a section was left out");
}
