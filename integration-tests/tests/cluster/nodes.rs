//! What each kind of node does while all is well.

use std::collections::BTreeSet;
use std::thread;

use super::{Cluster, QUICK_GROUP, await_roles, chunks, fate, free_port, merges, partitions};
use crate::kafka::broker::{Kafka, note};
use crate::kafka::wait_path;
use crate::page::browser::Browser;
use crate::support::{Daemon, Workspace, binary, project, wait_until};

fn statement(number: u32) -> String {
    format!("<http://e/s{number}> <http://e/label> \"copper kettle {number}\" .\n")
}

fn post(node: &Daemon, number: u32) {
    node.post("/store", "application/n-quads", statement(number)).is(200);
}

#[test]
#[ignore = "second tier: needs MinIO and Apache Kafka"]
fn writes_settings_and_rejects_hold_across_the_cluster() {
    let (cluster, kafka) = (Cluster::new(), Kafka::apache());
    let topic = kafka.topic(2);
    let [one, _other] =
        ["one", "other"].map(|name| cluster.start(name, &topic.source(QUICK_GROUP)));
    let query = cluster.start("query", "");
    wait_until("the partitions to be shared", || partitions(&one) == 1);
    await_roles(&query, &["ingest", "ingest", "query"]);
    cluster.run("query", &["status"]).ok().prints("this one").prints("s3://quadmill/test");
    assert_eq!(query.metric("quadmill_cluster_nodes", &[("role", "ingest")]), Some(2.0));
    Browser::open(&cluster.here, &query.url).sees("#nodes td", "ingest");

    cluster.run("one", &["text", "add", "<http://e/label>"]).ok();
    cluster.run("one", &["mapping", "add", "--predicate", "<http://e/age>", "int"]).ok();
    let aged = "<http://e/s0> <http://e/age> \"7\" .\n";
    topic.send([note(statement(0)), note("broken").to(1), note(aged), note(aged).to(1)]);
    assert_eq!([fate(&query, &topic, 1, 0), fate(&query, &topic, 0, 1)], ["rejected", "stored"]);
    fate(&query, &topic, 1, 1);
    assert_eq!(
        cluster
            .run("query", &["get", "-p", "<http://e/age>"])
            .ok()
            .prints("XMLSchema#int>")
            .stdout
            .lines()
            .count(),
        1
    );
    assert_eq!(cluster.run("query", &["search", "kettle"]).ok().stdout, statement(0));
    cluster.run("query", &["rejects", "show", "1"]).ok().prints("broken");

    query
        .post("/store", "application/n-quads", statement(1))
        .is(403)
        .says("send this to an ingest node");
    cluster.run("query", &["index", "all"]).exits(1).says("query node");
    cluster.run("other", &["update", "DELETE WHERE { ?s <http://e/age> ?n }"]).ok();
    wait_until("the update to show", || cluster.count("query") == 1);

    cluster.run("one", &["source", "pause", "feed"]).ok();
    topic.send([note(statement(2)), note(statement(3)).to(1)]);
    for partition in 0..2 {
        query.get(&wait_path(&topic, partition, 2, "1s")).is(504);
    }
    cluster.run("other", &["source", "resume", "feed"]).ok();
    wait_until("the source to go on", || cluster.count("query") == 3);

    cluster.run("one", &["ids", "register", "http://e/order", "plain"]).ok();
    let ids = thread::scope(|scope| {
        let take = |name| {
            (0..8)
                .map(|_| cluster.run(name, &["ids", "next", "http://e/order"]).ok().stdout)
                .collect::<Vec<_>>()
        };
        ["one", "other"]
            .map(|name| scope.spawn(move || take(name)))
            .map(|taker| taker.join().unwrap())
    });
    assert_eq!(BTreeSet::from_iter(ids.concat()).len(), 16);
}

#[test]
#[ignore = "second tier: needs MinIO and Apache Kafka"]
fn workers_take_the_merges_and_ingest_nodes_take_them_back() {
    let (cluster, kafka) = (Cluster::new(), Kafka::apache());
    let topic = kafka.topic(1);
    let settings = format!("[index]\nmax_chunks = 2\n{}", topic.source(QUICK_GROUP));
    let [ingest, doomed, worker] =
        ["ingest", "worker-1", "worker-2"].map(|name| cluster.start(name, &settings));
    await_roles(&ingest, &["worker", "worker", "ingest"]);
    wait_until("the jobs to be shared", || partitions(&worker) == 32);
    doomed.kill();
    (0..12).for_each(|number| post(&ingest, number));
    wait_until("the other worker to merge", || chunks(&ingest) <= 2);
    assert!(merges(&worker) > 0.0 && merges(&ingest) == 0.0);

    worker.terminate().ok();
    (12..20).for_each(|number| post(&ingest, number));
    wait_until("the ingest node to merge", || chunks(&ingest) <= 2);
    wait_until("the replaced chunks to be collected", || cluster.stored_chunks() <= 2);
    cluster.run("ingest", &["index", "add", "ispog"]).ok().says("100%");
    assert_eq!(cluster.count("fresh"), 20);
    cluster.run("fresh", &["verify"]).ok();
}

#[test]
#[ignore = "second tier: needs MinIO"]
fn a_query_node_feeds_the_changes_of_other_nodes() {
    let cluster = Cluster::new();
    cluster.run("writer", &["add", "<http://e/old>", "<http://e/p>", "\"a text that goes\""]).ok();
    let query = cluster.start_edited("query", "", |text| format!("history = '1h'\n{text}"));
    let (copy, since) = (Workspace::new(), query.status()["generation"].clone());
    copy.command(["replay", "-"]).stdin(query.get("/store").is(200).body).run().ok();

    // A node without the setting leaves it alone.
    cluster.start("other", "").terminate().ok();
    for command in [
        "add <http://e/new> <http://e/p> 1",
        "delete -s <http://e/old>",
        "namespace add e http://e/",
        "index all",
        "add e:last e:p 2",
    ] {
        cluster.run("writer", &Vec::from_iter(command.split(' '))).ok();
    }
    wait_until("the last commit", || query.get("/store").body.contains("last"));
    let patch =
        query.get(&format!("/changes?since={since}&follow=false")).is(200).says("PA \"e\"").body;
    copy.command(["replay", "-", "--format", "patch"]).stdin(patch).run().ok();
    assert_eq!(
        copy.run(["export"]).sorted_lines(),
        cluster.run("query", &["export"]).sorted_lines()
    );
    assert_eq!(copy.count(), 2);
}

#[test]
#[ignore = "second tier: needs MinIO and Apache Kafka"]
fn the_script_starts_a_cluster_that_works() {
    struct Started(Workspace);
    impl Drop for Started {
        fn drop(&mut self) {
            self.0.program(project("scripts/cluster")).args(["stop", "cluster"]).run();
        }
    }
    let (Started(here), port) = (&Started(Workspace::new()), free_port());
    let script = here.program(project("scripts/cluster")).env("QUADMILL_BINARY", binary());
    script.args(["start", "cluster", &port.to_string()]).run().ok().prints("worker");
    here.write("a.nt", statement(1));
    here.run([
        "publish",
        "a.nt",
        "--brokers",
        &format!("127.0.0.1:{}", port + 5),
        "--topic",
        "rdf",
    ])
    .ok();
    let query = format!("127.0.0.1:{}", port + 3);
    wait_until("the statement", || {
        here.run(["get", "--server", &query]).ok().stdout == statement(1)
    });
}

#[test]
#[ignore = "second tier: needs Apache Kafka and MinIO"]
fn a_writer_sees_what_another_node_has_just_acknowledged() {
    let (cluster, kafka) = (Cluster::new(), Kafka::apache());
    let source = kafka.topic(1).source(QUICK_GROUP);
    let poll_slowly =
        |text: String| text.replace("poll_interval = '100ms'", "poll_interval = '2s'");
    let [one, other] =
        ["one", "other"].map(|name| cluster.start_edited(name, &source, poll_slowly));
    let (main, update) = ("/repositories/main", "application/sparql-update");
    other.request("PUT", &format!("{main}/namespaces/e"), &[], b"http://e/").is(204);
    one.post("/sparql", update, "INSERT DATA { GRAPH e:g { e:a e:p 1 } }").is(204);

    let begun = other.post(&format!("{main}/transactions"), "text/plain", "").is(201);
    let path = begun.header("location").strip_prefix(&other.url).unwrap().to_owned();
    for (action, body) in [("UPDATE", "DROP SILENT GRAPH e:g"), ("COMMIT", "")] {
        let (url, headers) = (format!("{path}?action={action}"), [("Content-Type", update)]);
        assert!(other.request("PUT", &url, &headers, body.as_bytes()).status < 300);
    }
    assert_eq!(cluster.count("fresh"), 0);
}

#[test]
#[ignore = "second tier: needs MinIO"]
fn an_outage_is_no_damage_and_a_query_node_creates_nothing() {
    let cluster = Cluster::new();
    cluster.run("query", &["serve", "--listen", "127.0.0.1:0"]).exits(1).says("there is no store");
    cluster.run("writer", &["add", "http://e/a", "http://e/p", "\"forget-me-please\""]).ok();
    let query = cluster.start("query", "");
    cluster.minio("kill");
    query.get("/sparql?query=ASK%7B%3Fs%20%3Fp%20%3Fs%7D").is(503);
    assert!(!cluster.run("query", &["verify"]).exits(1).stderr.contains("damaged"));
    cluster.minio("start");

    cluster.run("query", &["get"]).ok().prints("forget-me-please");
    let is_cached = || {
        let blocks = std::fs::read(cluster.here.path("query/s3+quadmill+test/blocks")).unwrap();
        memchr::memmem::find(&blocks, b"forget-me-please").is_some()
    };
    assert!(is_cached());
    cluster.run("writer", &["delete", "-s", "http://e/a", "--purge"]).ok();
    assert_eq!(cluster.stored_chunks(), 0);
    wait_until("the text to leave the cache", || !is_cached());
}

#[test]
#[ignore = "second tier: needs MinIO"]
fn a_purge_clears_the_bucket_with_no_node_running() {
    let cluster = Cluster::new();
    for subject in ["http://e/a", "http://e/b", "http://e/c"] {
        cluster.run("writer", &["add", subject, "http://e/p", "1"]).ok();
    }
    assert_ne!(cluster.stored_chunks(), 0);
    let purged = cluster.run("writer", &["delete", "--all", "--purge"]).ok();
    assert!(!purged.stderr.contains("still reads"));
    assert_eq!(cluster.stored_chunks(), 0);
}
