//! Other people's tools read what quadmill writes.

use quadmill_ingest::kafka::EmbeddedBroker;

use super::{N_QUADS, files_under, numbered};
use crate::support::{Daemon, Workspace, python, wait_until};

#[test]
#[ignore = "second tier: needs promtool"]
fn promtool_accepts_every_metric() {
    let broker = EmbeddedBroker::start("rdf", 2).unwrap();
    let kafka = ["--brokers", broker.address(), "--topic", "rdf"];
    let here = Workspace::new();
    let daemon = Daemon::start(here.command(["serve"]).args(kafka));
    here.command(["publish", "-"]).args(kafka).stdin(numbered(0..100)).run().ok();
    wait_until("the statements", || here.count() == 100);
    wait_until("the lag", || daemon.metric("quadmill_kafka_lag_messages", &[]).is_some());
    daemon.post("/store", N_QUADS, "oops").is(400);
    here.run(["index", "all"]).ok();

    let page = daemon.get("/metrics").is(200).body;
    for name in [
        "index_coverage_ratio",
        "index_chunks",
        "index_bytes",
        "unindexed_rows",
        "unindexed_age_seconds",
        "disk_free_bytes",
        "ingested_statements_total",
        "backpressure_seconds_total",
        "rejected_total",
        "kafka_retention_headroom_messages",
        "kafka_partition_stopped",
        "commit_duration_seconds",
        "freshness_seconds",
        "index_job_duration_seconds",
        "index_job_failures_total",
        "http_request_duration_seconds",
    ] {
        assert!(page.contains(&format!("# TYPE quadmill_{name} ")), "{name} is missing");
    }
    here.program("promtool").args(["check", "metrics"]).stdin(page).run().ok();
}

#[test]
#[ignore = "second tier: needs Python with duckdb"]
fn duckdb_reads_every_chunk_file() {
    let here = Workspace::new();
    here.command(["replay", "-"]).stdin(numbered(0..5000)).run().ok();
    here.command(["replay", "-", "--graph", "http://e/g"]).stdin(numbered(0..3000)).run().ok();
    here.run(["index", "add", "ispog"]).ok();
    here.run(["index", "all"]).ok();
    here.run(["delete", "-s", "http://e/s1"]).ok();
    // A chunk of deletes alone would be dropped once it is resolved.
    here.command(["replay", "-"]).stdin(numbered(5000..5100)).run().ok();

    let script = "import duckdb, sys\n\
                  for path in sys.argv[1:]:\n    \
                  print(len(duckdb.read_parquet(path).fetchall()))";
    let chunks = here.status()["chunks"].as_array().unwrap().clone();
    assert_eq!(chunks.len(), 2);
    for chunk in chunks {
        let files = files_under(&here.store().join("chunks").join(chunk["name"].as_str().unwrap()));
        assert_eq!(files.len(), 8, "the terms and seven flavours");
        let counts = here.program(python()).args(["-c", script]).args(&files).run().ok().stdout;
        assert_eq!(counts.lines().count(), files.len());
        for (file, count) in files.iter().zip(counts.lines()) {
            let expected = if file.ends_with("terms.parquet") { "terms" } else { "rows" };
            assert_eq!(count, chunk[expected].to_string(), "{}", file.display());
        }
    }
}
