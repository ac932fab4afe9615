//! `backup` and `restore`. How Kafka continues afterwards is tested with the sources.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::thread;

use super::*;
use crate::support::{assert_same_dataset, closed_and_served};

#[test]
fn a_restored_store_has_the_same_ids_rejects_prefixes_and_search() {
    closed_and_served(|here| {
        load(here, numbered(0..30) + "_:b <a:p> _:c .\nbad\n").exits(3);
        run(here, "namespace add my http://e/").ok();
        run(here, "text add my:p1").ok();
        run(here, "delete -s my:s1").ok();
        run(here, "backup copy").ok().says("backed up generation");
        let reads = ["get --ids", "get -p my:p2", "rejects list", "search value"];
        let right = reads.map(|line| run(here, line).ok().sorted_lines());
        run(here, "delete --all").ok();

        let backup =
            || files_under(&here.path("copy")).into_iter().map(|file| fs::read(file).unwrap());
        let before: Vec<_> = backup().collect();
        run(here, "restore copy --store other").ok().says("restored generation");
        assert!(backup().eq(before));
        assert_eq!(
            reads.map(|line| run(here, &format!("{line} --store other")).ok().sorted_lines()),
            right
        );
        run(here, "verify --store other").ok();
    });
}

#[test]
fn a_backup_amid_commits_builds_and_merges_holds_whole_commits_up_to_one() {
    let here = Workspace::new();
    let daemon = here.serve("[index]\nunindexed_threshold = 30\nmax_chunks = 2");
    let (acknowledged, done) = (AtomicU64::new(0), AtomicBool::new(false));
    let mut least = Vec::new();
    thread::scope(|scope| {
        scope.spawn(|| {
            for first in (0..20_000).step_by(10).take_while(|_| !done.load(Ordering::SeqCst)) {
                daemon.post("/store", N_QUADS, numbered(first..first + 10)).is(200);
                acknowledged.store(first + 10, Ordering::SeqCst);
            }
        });
        wait_until("some chunks", || acknowledged.load(Ordering::SeqCst) >= 100);
        for round in 0..3 {
            least.push(acknowledged.load(Ordering::SeqCst));
            run(&here, &format!("backup copy{round}")).ok();
            run(&here, "verify").ok();
        }
        done.store(true, Ordering::SeqCst);
    });
    daemon.terminate().ok();
    for (round, least) in least.into_iter().enumerate() {
        run(&here, &format!("restore copy{round} --replace")).ok();
        let held = here.count();
        assert!(held >= least && held.is_multiple_of(10), "{held} of {least}");
        assert_same_dataset(&here.export(), &numbered(0..held));
    }
}

#[test]
fn a_restore_over_a_store_forgets_what_its_search_had_seen_since() {
    let here = Workspace::new();
    run(&here, "text add http://e/p").ok();
    run(&here, "add http://e/a http://e/p \"kettle\"").ok();
    run(&here, "backup copy").ok();
    run(&here, "add http://e/b http://e/p \"teapot\"").ok();
    run(&here, "restore copy --replace").ok();
    run(&here, "add http://e/c http://e/p \"saucer\"").ok();
    assert_eq!(run(&here, "search teapot").ok().stdout, "");
    run(&here, "search saucer").ok().prints("http://e/c");
}

#[test]
fn nothing_is_overwritten_unasked_or_for_a_damaged_backup() {
    let here = Workspace::new();
    run(&here, "backup copy").exits(1).says("there is no store");
    load(&here, numbered(0..30)).ok();
    run(&here, "backup copy").ok();
    load(&here, numbered(30..31)).ok();
    here.write("notes/a.txt", "mine");
    for folder in ["copy", "notes", "quadmill-data"] {
        here.run(["backup", folder]).exits(1).says("is not empty");
    }
    run(&here, "backup notes/a.txt").exits(1).says("a.txt");
    run(&here, "backup gs://bucket/a").exits(2);
    run(&here, "restore copy").exits(1).says("--replace");
    run(&here, "restore notes --replace").exits(1).says("there is no backup at notes");
    run(&here, "restore quadmill-data --replace").exits(2).says("the same folder");
    let daemon = here.serve("");
    run(&here, "restore copy --replace").exits(1).says("stop it first");
    daemon.terminate().ok();

    flip_middle_byte(&file_named("ospgi.parquet", &here.path("copy")));
    run(&here, "restore copy --replace").exits(1).says("ospgi.parquet is damaged");
    run(&here, "restore copy --store other").exits(1).says("ospgi.parquet is damaged");
    run(&here, "get --store other").exits(1).says("there is no store");
    assert_eq!(here.count(), 31);
}

#[test]
fn damage_is_never_backed_up() {
    closed_and_served(|here| {
        load(here, numbered(0..30)).ok();
        flip_middle_byte(&file_named("gospi.parquet", &here.store()));
        run(here, "backup copy").exits(1).says("gospi.parquet is damaged");
        run(here, "restore copy --store other").exits(1).says("there is no backup");
        run(here, "verify --repair").ok();
        run(here, "backup copy").ok();
    });
}
