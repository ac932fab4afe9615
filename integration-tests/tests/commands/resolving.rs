//! A statement is live in one chunk: repeats and deletes cost no room, and counts are exact.

use serde_json::Value;

use super::{N_QUADS, numbered};
use crate::support::{Daemon, Workspace, wait_until};

fn chunks(status: &Value) -> &[Value] {
    status["chunks"].as_array().unwrap()
}

#[track_caller]
fn patch(daemon: &Daemon, code: &str, statements: String) {
    let rows = statements.lines().map(|line| format!("{code} {line}\n"));
    daemon.post("/store", "application/rdf-patch", String::from_iter(rows)).is(200);
}

#[test]
fn a_dump_that_is_loaded_again_leaves_one_copy_with_the_first_ids() {
    let here = Workspace::new();
    here.write("dump.nt", numbered(0..20_000));
    let load = || {
        here.run(["replay", "dump.nt", "--force"]).ok();
        let status = here.status();
        assert_eq!((&status["statements"], &status["unresolved"]), (&20_000.into(), &0.into()));
        (chunks(&status).to_vec(), here.run(["get", "--ids"]).ok().sorted_lines())
    };
    let once = load();
    assert!(here.status()["history_bytes"].as_u64().unwrap() < 2000);
    assert!([load(), load()] == [once.clone(), once]);
    here.run(["verify"]).ok();
}

#[test]
fn status_and_metrics_count_live_statements_and_unresolved_rows() {
    let here = Workspace::new();
    let daemon = here.serve("[index]\nmax_unindexed_age = '1h'");
    let await_counts = |statements: u64, unresolved: u64| {
        wait_until(&format!("{statements} statements and {unresolved} unresolved rows"), || {
            let status = daemon.status();
            let metrics = ["quadmill_statements", "quadmill_unresolved_rows"];
            status["statements"] == statements
                && status["statements_exact"] == true
                && status["unresolved"] == unresolved
                && metrics.map(|name| daemon.metric(name, &[]))
                    == [statements, unresolved].map(|count| Some(count as f64))
        });
        assert_eq!(here.count(), statements);
    };
    patch(&daemon, "A", numbered(0..1000));
    await_counts(1000, 1000);
    here.run(["index", "new"]).ok();
    await_counts(1000, 0);

    patch(&daemon, "A", numbered(990..1020));
    patch(&daemon, "D", numbered(0..5) + &numbered(5000..5002));
    await_counts(1015, 37);
    here.run(["status"]).ok().prints("1,015, with 37 unresolved rows");
    here.run(["index", "new"]).ok();
    await_counts(1015, 0);
    assert_eq!(chunks(&daemon.status())[0]["dead"], 5);
}

#[test]
fn a_chunk_is_rewritten_once_a_fifth_is_dead_and_dropped_once_all_is() {
    let here = Workspace::new();
    let daemon = here.serve("[index]\nunindexed_threshold = 100\nmax_unindexed_age = '1h'");
    let await_chunks = |expected: &[(u64, u64)]| {
        wait_until(&format!("the chunks {expected:?}"), || {
            let status = daemon.status();
            let count = |chunk: &Value, key: &str| chunk[key].as_u64().unwrap();
            let found = chunks(&status).iter().map(|it| (count(it, "rows"), count(it, "dead")));
            status["unresolved"] == 0 && found.eq(expected.iter().copied())
        });
    };
    patch(&daemon, "A", numbered(0..1000));
    await_chunks(&[(1000, 0)]);
    patch(&daemon, "D", numbered(0..150));
    await_chunks(&[(1000, 150)]);
    patch(&daemon, "D", numbered(150..300));
    await_chunks(&[(700, 0)]);
    patch(&daemon, "D", numbered(300..1000));
    await_chunks(&[]);
    assert_eq!(here.count(), 0);
}

#[test]
fn repeats_add_nothing_to_the_freetext_index() {
    let here = Workspace::new();
    let daemon = here.serve("[freetext]\npredicates = ['<http://e/p1>']");
    for round in 0..6 {
        daemon.post("/store", N_QUADS, numbered(0..700)).is(200);
        if round == 3 {
            here.run(["index", "new"]).ok();
        }
        assert_eq!(daemon.get("/search?q=value&count").is(200).json()["count"], 100);
        assert_eq!(daemon.status()["freetext"]["literals"], 100);
    }
}

#[test]
fn pages_without_an_order_fit_together_while_chunks_are_resolved_and_merged() {
    let here = Workspace::new();
    let daemon = here.serve("[index]\nmax_unindexed_age = '1h'");
    for start in [0, 80, 160] {
        daemon.post("/store", N_QUADS, numbered(start..start + 100)).is(200);
        here.run(["index", "new"]).ok();
    }
    daemon.post("/store", N_QUADS, numbered(250..300)).is(200);
    let mut subjects = Vec::new();
    for (page, then) in [(0, "new"), (1, "all"), (2, "all")] {
        let query = format!("SELECT ?s {{ ?s ?p ?o }} LIMIT 100 OFFSET {}", page * 100);
        let rows = here.run(["query", &query, "--format", "csv"]).ok().stdout;
        subjects.extend(rows.lines().skip(1).map(str::to_owned));
        here.run(["index", then]).ok();
    }
    subjects.sort();
    subjects.dedup();
    assert_eq!(subjects.len(), 300);
}

#[test]
fn the_optional_flavour_by_predicate_and_subject_skips_dead_rows() {
    let here = Workspace::new();
    let daemon = here.serve("");
    patch(&daemon, "A", numbered(0..700));
    here.run(["index", "new"]).ok();
    patch(&daemon, "D", numbered(0..14));
    here.run(["index", "new"]).ok();
    let matches = || here.run(["get", "-p", "http://e/p1", "--ids"]).ok().sorted_lines();
    let before = matches();
    here.run(["index", "add", "psogi"]).ok();
    here.run(["index", "drop", "posgi"]).ok();
    wait_until("the new flavour", || {
        daemon.metric("quadmill_index_coverage_ratio", &[("flavour", "psogi")]) == Some(1.0)
    });
    assert_eq!((before.len(), matches()), (98, before));
    here.run(["verify"]).ok();
}
