//! A source pauses while the disk is full, and continues by itself.

use super::broker::Kafka;
use super::*;
use crate::maintenance::SmallDisk;

#[test]
#[ignore = "second tier: needs root, to mount a tmpfs"]
fn a_full_disk_pauses_a_source_until_there_is_room() {
    let (kafka, here) = (Kafka::mock(), Workspace::new());
    let (topic, disk) = (kafka.topic(1), SmallDisk::mount(&here));
    let settings =
        "[index]\nunindexed_threshold = 500\n[freetext]\npredicates = ['http://e/number']";
    let daemon = here.serve(&format!("{settings}\n{}", topic.source("")));
    topic.send(numbered(0..100));
    fate(&daemon, &topic, 0, 99);
    // The first fills in the midst of the backlog, and the second has no byte to spare.
    for (room, first) in [(300 << 10, 100), (0, 5100)] {
        disk.fill_up_to(room);
        topic.send(numbered(first..first + 5000));
        await_problem(&daemon, "Ingestion is paused");
        await_problem(&daemon, "source feed: it is paused until");
        let stored = stored_numbers(&here);
        assert!(stored.len() as i64 >= first && stored.iter().copied().eq(0..stored.len() as i64));
        daemon.get("/healthz").is(200);

        disk.make_room();
        fate(&daemon, &topic, 0, first + 4999);
        await_no_problem(&daemon);
    }
    assert!(stored_numbers(&here) == Vec::from_iter(0..10_100), "a message was lost or doubled");
    here.run(["search", "10099"]).ok().prints("10099");
    here.run(["verify"]).ok();
    daemon.terminate().ok();
}

#[test]
#[ignore = "second tier: needs root, to mount a tmpfs"]
fn a_dead_letter_is_sent_once_though_its_sending_cannot_be_noted() {
    let (kafka, here) = (Kafka::mock(), Workspace::new());
    let (topic, dead, disk) = (kafka.topic(1), kafka.topic(1), SmallDisk::mount(&here));
    kafka.controls().partition_leader(&dead.name, 0, None).unwrap();
    let daemon = here.serve(&topic.source(&format!("dead_letter_topic = '{}'", dead.name)));
    topic.send([note("first")]);
    assert_eq!(fate(&daemon, &topic, 0, 0), "rejected");

    disk.fill_up_to(0);
    // The log's last page has room for a few small commits.
    let mut prefixes = (0..).map(|number| format!("/repositories/main/namespaces/p{number}"));
    prefixes.find(|path| daemon.request("PUT", path, &[], b"a:").status == 507);
    kafka.controls().partition_leader(&dead.name, 0, Some(1)).unwrap();
    wait_until("the full disk to hold up the letters", || {
        let problems = daemon.status()["problems"].as_array().unwrap().clone();
        let mut problems = problems.iter().map(ToString::to_string);
        problems.any(|it| it.contains("dead letters wait") && it.contains("No space left"))
    });

    disk.make_room();
    topic.send([note("second")]);
    let letters = kafka.read_at_least(&dead, 2);
    let values = letters.iter().map(|letter| rdkafka::Message::payload(letter).unwrap());
    assert_eq!(Vec::from_iter(values), [&b"first"[..], b"second"]);
}
