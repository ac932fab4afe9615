//! Archives into a cluster, and stores between the two modes.

use std::thread;

use super::{Cluster, STORE};
use crate::support::assert_same_dataset;

#[test]
#[ignore = "second tier: needs MinIO"]
fn two_machines_share_an_archive() {
    let cluster = Cluster::new();
    for file in 0..12 {
        let lines = (0..200).map(|line| format!("_:n{line} <http://e/p> \"{file} {line}\" .\n"));
        cluster.here.write(&format!("archive/{file}.nt"), String::from_iter(lines) + "broken\n");
    }
    cluster.run("one", &["init"]).ok();
    cluster.run("other", &["init"]).exits(1).says("already a store");
    thread::scope(|scope| {
        for name in ["one", "other"] {
            let cluster = &cluster;
            scope.spawn(move || {
                assert!([0, 3].contains(&cluster.run(name, &["replay", "archive"]).code))
            });
        }
    });
    assert_eq!(cluster.count("third"), 2400);
    assert_eq!(cluster.run("third", &["status", "--json"]).ok().json()["rejected"], 12);
}

#[test]
#[ignore = "second tier: needs MinIO"]
fn a_store_moves_to_a_cluster_and_back() {
    let cluster = Cluster::new();
    let here = &cluster.here;
    here.write("a.ttl", "@prefix e: <http://e/> . e:a e:label 'copper kettle' ; e:part [ e:weight 1.50 ] . broken .");
    here.run(["replay", "a.ttl"]).exits(3);
    here.run(["namespace", "add", "e", "http://e/"]).ok();
    here.run(["text", "add", "e:label"]).ok();
    here.run(["add", "e:a", "e:unindexed", "1"]).ok();
    let before = here.run(["get", "--ids"]).ok().sorted_lines();

    let backup = ["backup", STORE, "--store", "quadmill-data"];
    cluster.run("mover", &backup).ok().says(STORE);
    cluster.run("mover", &backup).exits(1).says("already a store");
    assert_eq!(cluster.run("node", &["get", "--ids"]).ok().sorted_lines(), before);
    cluster.run("node", &["search", "kettle"]).ok().prints("copper");
    cluster.run("node", &["add", "e:b", "e:label", "'in the cluster'"]).ok();

    cluster.run("mover", &["restore", STORE, "--store", "home"]).ok();
    here.run(["verify", "--store", "home"]).ok();
    let home = here.run(["export", "--store", "home"]).ok().prints("in the cluster").stdout;
    assert_same_dataset(&home, &cluster.run("node", &["export"]).ok().stdout);
    here.run(["rejects", "show", "1", "--store", "home"]).ok().prints("broken");
    here.run(["index", "all", "--store", "home"]).ok();

    cluster.run("mover", &["restore", "home", "--store", "s3://quadmill/again"]).ok();
    cluster.run("mover", &["get", "--count", "--store", "s3://quadmill/again"]).ok().prints("5");
    cluster
        .run("mover", &["get", "--store", "s3://quadmill/none"])
        .exits(1)
        .says("no store at s3://quadmill/none");
    cluster.run("mover", &["get", "--store", "s3://no-bucket/x"]).exits(1).says("bucket");
}
