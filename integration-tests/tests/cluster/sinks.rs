//! One ingest node runs the sinks, and another takes over.

use rustix::process::Signal;

use super::{Cluster, QUICK_GROUP};
use crate::kafka::broker::Kafka;
use crate::kafka::sinks::{apply, await_sent, changes, messages, patch, rows, sink, sink_status};
use crate::support::{Daemon, wait_for, wait_until};

/// Waits until exactly one of the nodes sends, and takes it out.
fn take_sender(nodes: &mut Vec<Daemon>) -> Daemon {
    nodes.remove(wait_for("one node to send", || {
        let is_active = |index: &usize| sink_status(&nodes[*index])["state"] != "standby";
        let active = Vec::from_iter((0..nodes.len()).filter(is_active));
        (active.len() == 1).then(|| active[0])
    }))
}

#[test]
#[ignore = "second tier: needs MinIO and Apache Kafka"]
fn another_node_takes_a_sink_over_from_one_that_stalls_or_dies() {
    let (cluster, kafka) = (Cluster::new(), Kafka::apache());
    let topic = kafka.topic(1);
    let settings = kafka.topic(1).source(QUICK_GROUP) + &sink(&topic, "start = 'now'");
    let mut nodes = Vec::from(["one", "other"].map(|name| cluster.start(name, &settings)));
    let since = nodes[0].generation();
    let mut stalled = take_sender(&mut nodes);
    patch(&stalled, &rows('A', 0..100));
    await_sent(&stalled);
    patch(&stalled, &rows('A', 50..150));
    stalled.process.signal(Signal::STOP);
    patch(&nodes[0], &rows('D', 0..20));
    await_sent(&nodes[0]);
    stalled.process.signal(Signal::CONT);
    patch(&stalled, &rows('D', 10..30));

    nodes.push(stalled);
    let doomed = take_sender(&mut nodes);
    patch(&doomed, &rows('A', 0..5));
    doomed.kill();
    patch(&nodes[0], &rows('A', 150..160));
    cluster.run("writer", &["add", "<http://e/last>", "<http://e/p>", "1"]).ok();
    wait_until("the last commit", || nodes[0].get("/store").body.contains("last"));
    await_sent(&nodes[0]);
    let sent = messages(&kafka, &topic).concat();
    let feed = nodes[0].get(&format!("/changes?since={since}&exact=true&follow=false")).is(200);
    assert_eq!(changes(&sent), changes(&feed.body));

    cluster.run("writer", &["delete", "-s", "<http://e/last>", "--purge"]).ok();
    wait_until("the delete", || !nodes[0].get("/store").body.contains("last"));
    await_sent(&nodes[0]);
    assert_eq!(apply(&messages(&kafka, &topic).concat()).len(), 135);

    cluster.configure("query", &sink(&topic, ""));
    cluster.run("query", &["serve", "--listen", "127.0.0.1:0"]).exits(2).says("its ingest nodes");
}
