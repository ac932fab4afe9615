//! A damaged store gives an error that names the file, or the right answer.

use std::fs;
use std::path::{Path, PathBuf};

use super::{N_QUADS, files_under, numbered};
use crate::support::{Workspace, assert_same_dataset};

fn name(path: &Path) -> &str {
    path.file_name().unwrap().to_str().unwrap()
}

fn flip_bit(path: &Path, at: usize) {
    let mut bytes = fs::read(path).unwrap();
    bytes[at] ^= 0x10;
    fs::write(path, bytes).unwrap();
}

fn place_of(text: &str, path: &Path) -> usize {
    let bytes = fs::read(path).unwrap();
    bytes.windows(text.len()).position(|window| window == text.as_bytes()).expect(text)
}

/// Leaves three commits in the log, as a crash would, and gives its file.
fn crash_after_three_commits(here: &Workspace) -> PathBuf {
    let daemon = here.serve("");
    for n in 0..3 {
        daemon.post("/store", N_QUADS, numbered(n..n + 1)).is(200);
    }
    daemon.kill();
    let holds_commits =
        |path: &PathBuf| String::from_utf8_lossy(&fs::read(path).unwrap()).contains("number 1");
    files_under(&here.store()).into_iter().find(holds_commits).unwrap()
}

fn file_named(wanted: &str, here: &Workspace) -> PathBuf {
    files_under(&here.store()).into_iter().find(|file| name(file) == wanted).unwrap()
}

#[test]
fn a_flipped_bit_in_a_chunk_never_changes_a_value() {
    let here = Workspace::new();
    let data = numbered(0..300);
    here.command(["replay", "-"]).stdin(data.as_str()).run().ok();
    let reads = [
        "get --ids",
        "get --ids -p http://e/p3",
        "get --ids -o \"the\\u0020value\\u0020of\\u0020number\\u00205\"",
    ];
    let read = |line: &str| here.run(line.split(' '));
    let right = reads.map(|line| read(line).ok().stdout);
    assert!(right.iter().all(|answer| !answer.is_empty()));

    let files = files_under(&here.store().join("chunks"));
    assert!(files.len() >= 4);
    for file in files {
        let length = file.metadata().unwrap().len() as usize;
        for at in [10, length / 2, length - 10] {
            flip_bit(&file, at);
            let mut noticed = false;
            for (line, right) in reads.iter().zip(&right) {
                let output = read(line);
                if output.code == 0 {
                    assert_eq!(&output.stdout, right);
                } else {
                    assert!(
                        right
                            .starts_with(&output.exits(1).says(name(&file)).says("damaged").stdout)
                    );
                    noticed = true;
                }
            }
            assert!(noticed || at != 10, "no read noticed the damage to {}", file.display());
            flip_bit(&file, at);
        }
    }
}

#[test]
fn damage_reaches_a_client_of_the_daemon_and_leaves_no_export() {
    let here = Workspace::new();
    here.command(["replay", "-"]).stdin(numbered(0..20_000)).run().ok();
    let file = file_named("spogi.parquet", &here);
    flip_bit(&file, file.metadata().unwrap().len() as usize / 3);
    let daemon = here.serve("");
    here.run(["export"]).exits(1).says("spogi.parquet");
    here.run(["export", "--output", "all.nq"]).exits(1).says("spogi.parquet");
    assert!(!here.path("all.nq").exists());
    here.run(["status"]).ok().prints("spogi.parquet is damaged").prints("verify --repair");
    daemon.terminate().ok();
}

#[test]
fn a_flipped_bit_in_the_middle_of_the_log_is_an_error() {
    let here = Workspace::new();
    let log = crash_after_three_commits(&here);
    let at = place_of("number 1", &log);
    flip_bit(&log, at);
    for line in ["get", "add http://e/a http://e/p 1", "serve --listen 127.0.0.1:0"] {
        here.run(line.split(' ')).exits(1).says(name(&log)).says("damaged");
    }
    // Refusing the store did it no more harm.
    flip_bit(&log, at);
    assert_same_dataset(&here.export(), &numbered(0..3));
}

#[test]
fn a_half_written_last_commit_costs_no_acknowledged_one() {
    let here = Workspace::new();
    let log = crash_after_three_commits(&here);
    let files = files_under(&here.store());
    let acknowledged: Vec<_> = files.iter().map(|file| fs::read(file).unwrap()).collect();
    let daemon = here.serve("");
    daemon.post("/store", N_QUADS, numbered(3..100)).is(200);
    daemon.kill();

    // All is as it was before the fourth commit, except that half of that has reached the log.
    let holds_fourth =
        |path: &PathBuf| String::from_utf8_lossy(&fs::read(path).unwrap()).contains("number 50");
    let last = files_under(&here.store()).into_iter().find(holds_fourth).unwrap_or(log);
    let mut torn = fs::read(&last).unwrap();
    torn.truncate(place_of("number 50", &last));
    files.iter().zip(acknowledged).for_each(|(file, bytes)| fs::write(file, bytes).unwrap());
    fs::write(&last, torn).unwrap();

    assert_same_dataset(&here.export(), &numbered(0..3));
    here.command(["replay", "-"]).stdin(numbered(3..4)).run().ok();
    assert_same_dataset(&here.export(), &numbered(0..4));
}

#[test]
fn a_newer_format_is_refused_by_name_and_left_alone() {
    let here = Workspace::new();
    here.run(["add", "http://e/a", "http://e/p", "1"]).ok();
    let manifest = files_under(&here.store().join("manifest")).pop().unwrap();
    let text = fs::read_to_string(&manifest).unwrap();
    fs::write(&manifest, text.replacen("\"format_version\":", "\"format_version\":9", 1)).unwrap();
    for line in [
        "get",
        "add http://e/a http://e/p 2",
        "init --if-exists open",
        "serve --listen 127.0.0.1:0",
    ] {
        here.run(line.split(' ')).exits(1).says("format version 9").says("upgrade");
    }
    fs::write(&manifest, text).unwrap();
    assert_eq!(here.count(), 1);
}

/// Follows the advice of `status` on a damaged flavour of a store that holds `numbered(0..70)`.
fn rebuild(flavour: &str, here: &Workspace) {
    let status = here.run(["status"]).ok().prints(&format!("{flavour}.parquet is damaged"));
    for command in status.stdout.split('`').filter_map(|text| text.strip_prefix("quadmill ")) {
        here.run(command.split(' ')).ok();
    }
    here.run(["get", "--count", "-p", "http://e/p3"]).ok().prints("10");
    assert!(!here.run(["status"]).ok().stdout.contains("damaged"));
}

#[test]
fn status_names_a_missing_flavour_file_and_its_cure() {
    // With one graph, a file serves two flavours.
    for graph in [" .", " <http://e/g> ."] {
        let here = Workspace::new();
        let data = numbered(0..35) + &numbered(35..70).replace(" .", graph);
        here.command(["replay", "-"]).stdin(data).run().ok();
        fs::remove_file(file_named("posgi.parquet", &here)).unwrap();
        rebuild("posgi", &here);
    }
}

#[test]
fn a_daemon_reports_the_damage_that_a_read_has_met() {
    let here = Workspace::new();
    here.command(["replay", "-"]).stdin(numbered(0..70)).run().ok();
    flip_bit(&file_named("posgi.parquet", &here), 10);
    let daemon = here.serve("");
    here.run(["get", "-p", "http://e/p3"]).exits(1).says("damaged");
    daemon.get("/status").says("posgi.parquet");
    daemon.get("/readyz").is(200);
    assert!(daemon.log().contains("posgi.parquet"));
    rebuild("posgi", &here);
}

#[test]
#[cfg(target_os = "linux")]
fn a_daemon_that_cannot_write_any_more_is_not_ready() {
    let here = Workspace::new();
    let daemon = here.serve("");
    // This connection is kept, since the daemon will be unable to accept another.
    daemon.get("/readyz").is(200);
    // With no file to spare, a commit fails cleanly. With just one, it makes the first segment
    // and cannot sync its folder, which leaves the log in doubt.
    let mut limits = 3..200;
    loop {
        daemon.process.limit_open_files(limits.next().unwrap());
        if daemon.post("/store", N_QUADS, numbered(0..1)).is(500).body.contains("has stopped") {
            break;
        }
        daemon.get("/readyz").is(200);
    }
    daemon.process.limit_open_files(256);
    crate::support::wait_until("it to say so", || daemon.get("/readyz").status == 503);
    daemon.get("/readyz").says("writing has stopped");
    daemon.get("/healthz").is(503);
    here.run(["status"]).ok().prints("Writing has stopped").prints("restart");
}

#[test]
fn an_emptied_log_folder_is_an_error_that_names_the_segment() {
    let here = Workspace::new();
    let log = crash_after_three_commits(&here);
    let segment = fs::read(&log).unwrap();
    files_under(&here.store().join("log")).iter().for_each(|file| fs::remove_file(file).unwrap());
    for line in ["get", "add http://e/a http://e/p 1", "serve --listen 127.0.0.1:0"] {
        here.run(line.split(' ')).exits(1).says(name(&log)).says("missing");
    }
    fs::write(&log, segment).unwrap();
    assert_same_dataset(&here.export(), &numbered(0..3));
}

#[test]
fn files_that_are_not_the_stores_are_never_removed() {
    for folder in ["log", "chunks", "records", "manifest"] {
        let here = Workspace::new();
        let foreign = format!("quadmill-data/{folder}/notes.txt");
        here.write(&foreign, "mine");
        for line in ["init", "init --if-exists supersede", "add http://e/a http://e/p 1"] {
            here.run(line.split(' ')).exits(1).says("notes.txt");
        }
        here.run(["get"]).exits(1).says("there is no store");
        assert_eq!(here.read(&foreign), "mine");

        fs::remove_file(here.path(&foreign)).unwrap();
        here.run(["add", "http://e/a", "http://e/p", "1"]).ok();
        here.write(&foreign, "mine");
        here.run(["init", "--if-exists", "supersede"]).exits(1).says("notes.txt");
        assert_eq!((here.count(), here.read(&foreign).as_str()), (1, "mine"));
    }
}
