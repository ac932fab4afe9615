//! The past and undos, which all nodes share.

use super::*;
use crate::kafka::broker::{Kafka, note};

#[test]
#[ignore = "second tier: needs MinIO and Apache Kafka"]
fn an_undo_on_one_node_holds_for_all_and_each_reads_the_past() {
    let (cluster, kafka) = (Cluster::new(), Kafka::apache());
    let topic = kafka.topic(2);
    let source = topic.source(QUICK_GROUP);
    let nodes = ["a", "b"].map(|name| cluster.start(name, &source));
    let reader = cluster.start("reader", "");
    let statement = |n: i32| note(format!("_:n <http://e/p> \"the number {n}\" .")).to(n % 2);
    let catch_up = |offset| {
        for node in nodes.iter().chain([&reader]) {
            for partition in [0, 1] {
                fate(node, &topic, partition, offset);
            }
        }
    };
    topic.send((0..20).map(statement));
    catch_up(9);
    let (then, all) = (reader.generation().to_string(), cluster.run("a", &["get"]).sorted_lines());

    let undo = ["undo", "--source", "feed", "--from", "0:2,1:2", "--to", "0:5,1:5"];
    cluster.run("reader", &undo).exits(1);
    cluster.run("a", &undo).ok().says("undid 6 writes");
    cluster.run("b", &["source", "seek", "feed", "earliest"]).ok();
    topic.send((20..22).map(statement));
    catch_up(10);
    assert_eq!(["a", "b", "reader"].map(|name| cluster.count(name)), [16; 3]);

    cluster.run("b", &["update", "DROP ALL"]).ok();
    cluster.run("b", &["index", "all"]).ok();
    let dropped = cluster.run("b", &["history", "--json", "--limit", "1"]).ok().json();
    for name in ["reader", "command"] {
        assert_eq!(cluster.run(name, &["get", "--as-of", &then]).ok().sorted_lines(), all);
    }
    cluster.run("command", &["undo", &dropped["write"].to_string()]).ok();
    wait_until("the reader to see it", || cluster.count("reader") == 16);
    cluster.run("a", &["verify"]).ok();
}

#[test]
#[ignore = "second tier: needs MinIO and Apache Kafka"]
fn one_node_expires_what_all_have_read() {
    let (cluster, kafka) = (Cluster::new(), Kafka::apache());
    let topic = kafka.topic(2);
    let source = topic.source(&format!("expire_after = '2s'\n{QUICK_GROUP}"));
    let nodes = ["a", "b"].map(|name| cluster.start(name, &source));
    wait_until("a partition each", || nodes.iter().all(|node| partitions(node) == 1));
    let statement = |n: i32| format!("<http://e/s> <http://e/p> \"{n}\" .");
    nodes[0].post("/store", "application/n-quads", statement(0)).is(200);
    topic.send((0..10).map(|n| note(statement(n)).to(n % 2)));
    for partition in [0, 1] {
        fate(&nodes[0], &topic, partition, 4);
    }
    wait_until("the statements to expire", || cluster.count("a") == 1);
    cluster.run("a", &["get"]).ok().prints("\"0\"");
}
