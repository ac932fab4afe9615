//! What format 1 wrote, with history, as a backup and in a bucket, opens without a step by the user.

use std::fs;
use std::path::{Path, PathBuf};

use super::FOLDER;
use crate::support::{Workspace, copy_store, project, wait_until};

/// A file or folder that the release of format 1 made.
pub fn of_format_1(name: &str) -> PathBuf {
    project(FOLDER).join("format-1").join(name)
}

/// What `get --ids` of that release printed.
pub fn statements_of(store: &str) -> Vec<String> {
    let text = fs::read_to_string(of_format_1(&format!("{store}.txt"))).unwrap();
    text.lines().map(str::to_owned).collect()
}

fn statements(here: &Workspace) -> Vec<String> {
    here.run(["get", "--ids"]).ok().sorted_lines()
}

fn format_of(store: &Path) -> u64 {
    let manifests = fs::read_dir(store.join("manifest")).unwrap();
    let newest = manifests.map(|entry| entry.unwrap().path()).max().unwrap();
    let text = fs::read_to_string(newest).unwrap();
    let head: serde_json::Value = serde_json::from_str(text.lines().next().unwrap()).unwrap();
    head["format_version"].as_u64().unwrap()
}

#[test]
fn a_follower_gets_the_same_changes_as_before_the_migration() {
    let here = Workspace::new();
    copy_store(&of_format_1("history"), &here.store());
    let patch = fs::read_to_string(of_format_1("history.rdfp")).unwrap();
    // A command without the configuration must keep the store's `history` too.
    assert_eq!(statements(&here), statements_of("history"));
    assert_eq!(format_of(&here.store()), 2);

    let daemon = here.serve("history = '876000h'\n[index]\nmax_unindexed_age = '1h'");
    let changes = |since: u64| daemon.get(&format!("/changes?since={since}&follow=false")).is(200);
    let check = || {
        assert_eq!(changes(0).body, patch);
        assert_eq!(changes(4).body, patch[patch.find("H generation 5 ").unwrap()..]);
        assert_eq!(statements(&here), statements_of("history"));
        here.run(["verify"]).ok();
    };
    check();
    wait_until("the old chunks to be resolved", || {
        daemon.status()["chunks"].as_array().unwrap().iter().all(|it| it["resolved"] == true)
    });
    check();
    here.run(["index", "all"]).ok();
    check();
    let status = daemon.status();
    assert_eq!((&status["chunks"][0]["rows"], &status["statements"]), (&112.into(), &112.into()));

    here.run(["delete", "-o", "\"the value number 77\"", "--purge"]).ok();
    daemon.get("/changes?since=0&follow=false").is(410);
    assert_eq!(fs::read_dir(here.store().join("history")).unwrap().count(), 0);
}

#[test]
fn an_old_backup_is_restored_and_stays_as_it_was() {
    let here = Workspace::new();
    copy_store(&of_format_1("backup"), &here.path("backup"));
    here.run(["restore", "backup"]).ok();
    assert_eq!(statements(&here), statements_of("history"));
    here.run(["add", "e:new", "e:p", "1"]).ok();
    here.run(["index", "all"]).ok();
    here.run(["verify"]).ok();
    assert_eq!(here.count(), 113);
    // The release that made it can still go back to it.
    assert_eq!((format_of(&here.path("backup")), format_of(&here.store())), (1, 2));

    here.run(["restore", "backup", "--replace"]).ok();
    assert_eq!(statements(&here), statements_of("history"));
}

#[test]
fn an_old_backup_replaces_an_old_store() {
    let here = Workspace::new();
    copy_store(&of_format_1("backup"), &here.path("backup"));
    copy_store(&of_format_1("history"), &here.store());
    here.run(["restore", "backup", "--replace"]).ok();
    assert_eq!(statements(&here), statements_of("history"));
    here.run(["verify"]).ok();
}

#[test]
fn a_damaged_file_of_old_history_costs_only_the_commits_up_to_it() {
    let here = Workspace::new();
    copy_store(&of_format_1("history"), &here.store());
    let files = fs::read_dir(here.store().join("history")).unwrap().map(|it| it.unwrap().path());
    let damaged = files.filter(|it| it.to_str().unwrap().contains("/4-5-")).last().unwrap();
    let mut bytes = fs::read(&damaged).unwrap();
    bytes[100] ^= 1;
    fs::write(&damaged, bytes).unwrap();

    let daemon = here.serve("history = '876000h'");
    assert!(daemon.log().contains("older commits are missing"), "{}", daemon.log());
    daemon.get("/changes?since=4&follow=false").is(410);
    let patch = fs::read_to_string(of_format_1("history.rdfp")).unwrap();
    let later = daemon.get("/changes?since=5&follow=false").is(200).body;
    assert_eq!(later, patch[patch.find("H generation 6 ").unwrap()..]);
    assert_eq!(statements(&here), statements_of("history"));
}
