//! A sink stops rather than skip or repeat a change, and an operator starts it again.

use super::{apply, assert_replica_equals, await_sent, messages, patch, rows, sink, small_topic};
use crate::kafka::broker::{Kafka, Topic};
use crate::kafka::{await_no_problem, await_problem, manage};
use crate::support::{Daemon, Workspace, wait_until};

#[track_caller]
fn await_stop(daemon: &Daemon, words: &str) {
    assert!(await_problem(daemon, words).contains("sink out is stopped"));
    assert_eq!(daemon.metric("quadmill_sink_stopped", &[("sink", "out")]), Some(1.0));
    wait_until("the log to say so", || daemon.log().contains(words));
}

/// A closed store whose sink has sent three statements.
fn after_sending(topic: &Topic) -> Workspace {
    let here = Workspace::new();
    let daemon = here.serve(&sink(topic, ""));
    await_sent(&daemon);
    patch(&daemon, &rows('A', 0..3));
    await_sent(&daemon);
    daemon.terminate().ok();
    here
}

#[test]
#[ignore = "second tier: needs Apache Kafka"]
fn a_sink_that_falls_behind_the_history_stops_until_it_is_restarted() {
    let kafka = Kafka::apache();
    let topic = kafka.topic(1);
    let here = after_sending(&topic);
    let daemon = here.serve("history = '1ms'");
    let since = daemon.generation();
    patch(&daemon, &rows('D', 0..1));
    here.run(["index", "all"]).ok();
    let feed = format!("/changes?since={since}&exact=true&follow=false");
    wait_until("the history to end", || daemon.get(&feed).status == 410);
    daemon.terminate().ok();

    let config = format!("history = '1ms'\n{}", sink(&topic, ""));
    let daemon = here.serve(&config);
    await_stop(&daemon, "fallen behind the history");
    here.run(["sink", "resume", "out"]).ok();
    await_stop(&daemon, "`quadmill sink restart out --accept-loss`");
    patch(&daemon, &rows('A', 3..4));
    daemon.terminate().ok();
    here.run(["status"]).ok().prints("sink out is stopped");
    let before = messages(&kafka, &topic).len();

    manage(&here, "sink restart out").exits(2).says("--accept-loss");
    manage(&here, "sink restart other --accept-loss").exits(1).says("the sinks are out");
    manage(&here, "sink restart out --accept-loss").ok();
    let daemon = here.serve(&sink(&topic, ""));
    await_sent(&daemon);
    await_no_problem(&daemon);
    assert_eq!(apply(&messages(&kafka, &topic)[before..].concat()).len(), 3);
}

#[test]
#[ignore = "second tier: needs Apache Kafka"]
fn a_purge_that_a_sink_has_missed_stops_it() {
    let kafka = Kafka::apache();
    for more in [None, Some("--keep-history")] {
        let topic = kafka.topic(1);
        let here = after_sending(&topic);
        here.command(["delete", "-s", "<http://e/s1>", "--purge"]).args(more).run().ok();
        await_stop(&here.serve(&sink(&topic, "")), "were purged");
    }
}

#[test]
#[ignore = "second tier: needs Apache Kafka"]
fn a_sink_stops_when_its_position_no_longer_fits() {
    let kafka = Kafka::apache();
    let topic = kafka.topic(1);
    let (here, config) = (after_sending(&topic), sink(&topic, ""));
    await_stop(&Workspace::new().serve(&config), "another store");
    await_stop(&here.serve(&sink(&topic, "graphs = ['default']")), "`graphs` is not what it was");

    here.run(["backup", "copy"]).ok();
    let daemon = here.serve(&config);
    patch(&daemon, &rows('A', 3..4));
    await_sent(&daemon);
    daemon.terminate().ok();
    here.run(["restore", "copy", "--replace"]).ok();
    let daemon = here.serve(&config);
    await_stop(&daemon, "the store was restored");
    assert_eq!(apply(&messages(&kafka, &topic).concat()).len(), 4);

    here.run(["sink", "restart", "out", "--now", "--accept-loss"]).ok();
    await_sent(&daemon);
    daemon.terminate().ok();
    kafka.delete_group(&format!("quadmill-sink-out-{}", topic.name));
    let daemon = here.serve(&config);
    await_stop(&daemon, "Kafka no longer has its position");
    assert_eq!(apply(&messages(&kafka, &topic).concat()).len(), 4);

    here.run(["sink", "restart", "out", "--now", "--accept-loss"]).ok();
    await_sent(&daemon);
    let topic = kafka.recreate(topic, 1);
    await_stop(&daemon, "its topic was recreated");
    here.run(["sink", "restart", "out", "--accept-loss"]).ok();
    await_sent(&daemon);
    kafka.await_transactions(&topic);
    assert_replica_equals(&here, &topic);
}

#[test]
#[ignore = "second tier: needs Apache Kafka"]
fn a_message_that_is_refused_stops_a_sink_until_the_topic_takes_it() {
    let (here, kafka) = (Workspace::new(), Kafka::apache());
    let topic = small_topic(&kafka, 1);
    let daemon = here.serve(&sink(&topic, ""));
    await_sent(&daemon);
    let noise = String::from_iter(std::iter::repeat_with(fastrand::alphanumeric).take(50_000));
    let large = format!("A <http://e/s> <http://e/p> \"{noise}\" .\n");
    patch(&daemon, &[rows('A', 0..1), large, rows('A', 1..5000)].concat());
    await_stop(&daemon, "Raise the topic's max.message.bytes");

    kafka.set(&topic, "max.message.bytes", "100000");
    here.run(["sink", "resume", "out"]).ok();
    await_sent(&daemon);
    assert_eq!(apply(&messages(&kafka, &topic).concat()).len(), 5001);

    kafka.set(&topic, "cleanup.policy", "compact");
    patch(&daemon, &rows('D', 0..5000));
    await_stop(&daemon, "InvalidRecord");
}
