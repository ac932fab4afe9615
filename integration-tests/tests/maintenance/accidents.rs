//! What an operator may do to a store's folder, and faults that come in pairs.

use super::*;

#[test]
fn a_daemon_keeps_its_store_when_the_lock_file_is_removed() {
    let here = Workspace::new();
    load(&here, numbered(0..1)).ok();
    run(&here, "backup copy").ok();
    let daemon = here.serve("");
    fs::remove_file(here.store().join("lock")).unwrap();
    run(&here, "restore copy --replace").exits(1).says("another process holds");
    daemon.post("/store", N_QUADS, numbered(1..2)).is(200);
    daemon.terminate().ok();
    assert_eq!(here.count(), 2);
}

#[test]
fn without_a_sound_mark_a_bad_last_commit_is_kept_and_loss_is_admitted() {
    for mark in [&b""[..], &[0; 12], b"short"] {
        let here = Workspace::new();
        let daemon = here.serve("");
        daemon.post("/store", N_QUADS, numbered(0..1)).is(200);
        daemon.kill();
        let log = files_under(&here.store().join("log")).pop().unwrap();
        let mut bytes = fs::read(&log).unwrap();
        bytes.pop();
        fs::write(&log, &bytes).unwrap();
        fs::write(here.store().join("durable"), mark).unwrap();
        run(&here, "verify --repair").exits(1).says("may have been acknowledged").says("0 bytes");
        assert_eq!(fs::read(&log).unwrap(), bytes);

        fs::write(&log, "").unwrap();
        run(&here, "verify").exits(1).says("may be lost");
        run(&here, "verify --repair").ok().prints("may be lost");
        run(&here, "verify").ok();
    }
}

#[test]
fn a_repair_replaces_missing_folders_under_a_daemon() {
    let here = Workspace::new();
    let daemon = here.serve("");
    for (n, folder) in (0..).zip(["chunks", "records", "log", "manifest"]) {
        fs::remove_dir_all(here.store().join(folder)).unwrap();
        run(&here, "verify").exits(1).says(folder).says("the folder is missing");
        run(&here, "verify --repair").ok();
        daemon.post("/store", N_QUADS, numbered(n..n + 1)).is(200);
    }
    daemon.kill();
    assert_eq!(here.count(), 4);
}

#[test]
fn a_store_that_does_not_open_is_a_finding_with_a_cure() {
    let here = Workspace::new();
    load(&here, numbered(0..1)).ok();
    flip_middle_byte(&files_under(&here.store().join("manifest")).pop().unwrap());
    let found = run(&here, "verify --json").exits(1).says("quadmill restore").json();
    assert_eq!(found["damage"][0]["repairable"], false);
    assert!(found["damage"][0]["message"].as_str().unwrap().contains("manifest"));
}

#[test]
fn a_stray_file_is_named_and_a_backup_cannot_become_one() {
    let here = Workspace::new();
    load(&here, numbered(0..1)).ok();
    here.command(["backup"]).arg(here.store().join("log/x")).run().exits(1).says("outside it");
    run(&here, "backup copy").ok();
    fs::write(here.store().join("chunks/.DS_Store"), "").unwrap();
    run(&here, "restore copy --replace").exits(1).says(".DS_Store").says("move that away");
}
