//! Thresholds, the `index` commands, and what a reader sees meanwhile.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use serde_json::Value;

use super::{N_QUADS, numbered};
use crate::support::{Workspace, assert_same_dataset, closed_and_served, wait_until};

fn chunks(status: &Value) -> usize {
    status["chunks"].as_array().unwrap().len()
}

#[test]
fn chunks_appear_and_merge_by_themselves_while_a_reader_sees_no_change() {
    let here = Workspace::new();
    let daemon =
        here.serve("[index]\nunindexed_threshold = 1000\nmax_unindexed_age = '1h'\nmax_chunks = 3");
    daemon.post("/store?graph=http://e/watched", N_QUADS, numbered(0..999)).is(200);
    let watched = || here.run(["get", "-g", "http://e/watched", "--ids"]).ok().sorted_lines();
    let before = watched();
    assert_eq!(before.len(), 999);
    let status = daemon.status();
    assert_eq!((chunks(&status), &status["unindexed"]), (0, &999.into()));
    assert_eq!(
        (&status["index_coverage_percent"], &status["indexing_needed"]),
        (&0.0.into(), &true.into())
    );

    let is_over = AtomicBool::new(false);
    thread::scope(|scope| {
        let writer = scope.spawn(|| {
            for round in 1..=8 {
                daemon.post("/store", N_QUADS, numbered(round * 1000..round * 1000 + 1000)).is(200);
                wait_until("a chunk", || daemon.status()["unindexed"] == 0);
            }
            wait_until("the merges", || chunks(&daemon.status()) <= 3);
            daemon.post("/store", N_QUADS, numbered(0..10)).is(200);
            here.run(["index", "all"]).ok().says("coverage 100%, 1 chunk");
        });
        while !is_over.swap(writer.is_finished(), Ordering::Relaxed) {
            assert_eq!(watched(), before);
        }
    });

    let status = daemon.status();
    assert_eq!(
        (&status["index_coverage_percent"], &status["indexing_needed"]),
        (&100.0.into(), &false.into())
    );
    assert_eq!(status["average_fragment_count"], 1.0);
    assert_eq!(here.count(), 999 + 8000 + 10);
    let jobs =
        |job| daemon.metric("quadmill_index_job_duration_seconds_count", &[("job", job)]).unwrap();
    assert!(jobs("build") >= 9.0 && jobs("merge") >= 2.0);
    assert_eq!(daemon.metric("quadmill_index_coverage_ratio", &[("flavour", "posgi")]), Some(1.0));
}

#[test]
fn a_threshold_changes_until_the_daemon_restarts() {
    let here = Workspace::new();
    let configuration = "[index]\nmax_unindexed_age = '1h'";
    let daemon = here.serve(configuration);
    daemon.post("/store", N_QUADS, numbered(0..5)).is(200);
    here.run(["index", "set", "max_chunks", "0"]).exits(1).says("at least 1");
    here.run(["index", "set", "colour", "red"]).exits(1).says("max_unindexed_age");
    assert_eq!(daemon.metric("quadmill_unindexed_rows", &[]), Some(5.0));
    here.run(["index", "set", "max_unindexed_age", "10ms"]).ok();
    wait_until("the old rows to be indexed", || daemon.status()["unindexed"] == 0);
    daemon.terminate().ok();

    here.run(["index", "set", "max_chunks", "2"]).exits(1).says("running daemon");
    assert_eq!(here.serve(configuration).status()["thresholds"]["max_unindexed_age"], "1h");
}

#[test]
fn each_index_command_does_its_own_part() {
    closed_and_served(|here| {
        let add_chunk = |number: u64| {
            here.run([
                "add",
                &format!("http://e/s{number}"),
                "http://e/p",
                "1",
                &format!("http://e/g{number}"),
            ])
            .ok();
            here.run(["index", "new"]).ok();
        };
        (0..2).for_each(add_chunk);
        assert_eq!(chunks(&here.status()), 2);
        here.run(["index", "all"]).ok().says("1 chunk");
        (2..5).for_each(add_chunk);
        here.run(["index", "merge"]).ok().says("2 chunks");

        let before = here.export();
        here.run(["index", "add", "ispog"]).ok().says("coverage 100%");
        here.run(["index", "drop", "posgi"]).ok();
        here.run(["index", "drop", "spogi"]).exits(1).says("spogi");
        let status = here.run(["status"]).ok().prints("ispog").prints("No problems");
        assert!(!status.stdout.contains("\nposgi"), "{status:?}");
        assert_same_dataset(&here.run(["get", "-p", "http://e/p"]).ok().stdout, &before);
    });
}

#[test]
fn commands_on_a_closed_store_keep_to_the_thresholds() {
    let here = Workspace::new();
    here.write("q.toml", "[index]\nunindexed_threshold = 1\nmax_chunks = 2\nflavours = ['spogi']");
    for number in 0..6 {
        here.run(["add", "http://e/a", "http://e/p", &number.to_string(), "--config", "q.toml"])
            .ok();
        let status = here.status();
        assert!(status["unindexed"] == 0 && chunks(&status) <= 2, "{status}");
        assert_eq!(status["flavours"].as_array().unwrap().len(), 1);
    }
}
