//! A bucket that a cluster of format 1 has left.

use super::{Cluster, chunks};
use crate::kafka::broker::{Kafka, note};
use crate::kafka::wait_path;
use crate::release::migration::{of_format_1, statements_of};
use crate::support::wait_until;

fn upload(cluster: &Cluster) {
    let folder = of_format_1("cluster");
    let files = walkdir::WalkDir::new(&folder).into_iter().map(Result::unwrap);
    for file in files.filter(|entry| entry.file_type().is_file()) {
        let name = file.path().strip_prefix(&folder).unwrap().display();
        (cluster.here.program("curl"))
            .args(["--silent", "--fail", "--noproxy", "*", "--user", "quadmill:test-password"])
            .args(["--aws-sigv4", "aws:amz:us-east-1:s3", "--upload-file"])
            .arg(file.path())
            .args(["--header", "x-amz-content-sha256: UNSIGNED-PAYLOAD"])
            .arg(format!("http://127.0.0.1:{}/quadmill/test/{name}", cluster.port))
            .run()
            .ok();
    }
}

#[test]
#[ignore = "second tier: needs MinIO and Apache Kafka"]
fn new_nodes_take_over_an_old_bucket_and_resolve_it() {
    let (cluster, kafka) = (Cluster::new(), Kafka::apache());
    upload(&cluster);
    let statements = |name: &str| cluster.run(name, &["get", "--ids"]).ok().sorted_lines();
    let before = statements_of("cluster");
    let query = cluster.start("query", "");
    assert_eq!(statements("query"), before);
    cluster.run("query", &["rejects", "show", "1"]).ok().prints("broken");

    let topic = kafka.topic(1);
    let settings = format!("[index]\nmax_chunks = 2\n{}", topic.source(""));
    let ingest = cluster.start("ingest", &settings);
    wait_until("the old chunks to be resolved and merged", || {
        query.status()["unresolved"] == 0 && chunks(&query) <= 2
    });
    assert_eq!(statements("query"), before);

    // The first is a repeat of an old statement, which keeps its id.
    let (old, _id) = before[0].split_once(" #").unwrap();
    topic.send([
        note(old).typed("application/n-quads"),
        note("<http://e/new> <http://e/p> \"1\" ."),
    ]);
    query.get(&wait_path(&topic, 0, 1, "100s")).is(200);
    wait_until("the new chunk to be resolved", || query.status()["unresolved"] == 0);
    let mut after = statements("query");
    assert_eq!(query.status()["statements"], before.len() + 1);
    after.retain(|line| !line.starts_with("<http://e/new>"));
    assert_eq!(after, before);

    cluster.run("ingest", &["index", "all"]).ok();
    wait_until("the old chunks to be collected", || cluster.stored_chunks() == 1);
    ingest.terminate().ok();
    cluster.run("fresh", &["verify"]).ok();
    cluster.run("fresh", &["get", "-s", "e:new"]).ok().prints("\"1\"");
}
