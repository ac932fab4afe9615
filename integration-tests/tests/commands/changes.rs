//! `/changes`.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;

use super::{N_QUADS, files_under, numbered};
use crate::support::{Daemon, PATIENCE, Workspace, wait_until};

const KEPT: &str = "history = '1h'\nmemory = '128MiB'";

fn so_far(since: u64) -> String {
    format!("/changes?since={since}&follow=false")
}

fn update(daemon: &Daemon, text: &str) {
    let text = format!("PREFIX : <http://e/> {text}");
    daemon.post("/sparql", "application/sparql-update", text).is(204);
}

/// A copy of the store as it is now, and its generation.
fn copy_of(here: &Workspace, daemon: &Daemon) -> (Workspace, u64) {
    let copy = Workspace::new();
    copy.write("dump.rdfp", here.run(["export", "--format", "patch"]).ok().stdout);
    copy.run(["replay", "dump.rdfp"]).ok();
    (copy, daemon.generation())
}

#[track_caller]
fn assert_catches_up(copy: &Workspace, patch: &str, here: &Workspace) {
    copy.command(["replay", "-", "--format", "patch"]).stdin(patch).run().ok();
    for command in [&["export"][..], &["namespace", "list"]] {
        assert!(copy.run(command).ok().sorted_lines() == here.run(command).ok().sorted_lines());
    }
}

struct Follower(BufReader<TcpStream>);

impl Follower {
    /// Returns once it is enrolled. HTTP/1.0 keeps the lines free of chunk sizes.
    fn new(daemon: &Daemon, since: u64) -> Self {
        let mut socket = TcpStream::connect(daemon.url.trim_start_matches("http://")).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        write!(socket, "GET /changes?since={since} HTTP/1.0\r\nHost: localhost\r\n\r\n").unwrap();
        let mut follower = Self(BufReader::new(socket));
        assert!(follower.until("\r\n").contains(" 200 "));
        follower
    }

    fn until(&mut self, wanted: &str) -> String {
        let mut text = String::new();
        loop {
            let start = text.len();
            assert!(self.0.read_line(&mut text).unwrap() > 0, "the feed ended: {text}");
            if text[start..].starts_with(wanted) {
                return text;
            }
        }
    }

    fn through(&mut self, generation: u64) -> String {
        self.until(&format!("H generation {generation} ")) + &self.until("TC .")
    }
}

#[test]
fn the_changes_since_an_export_bring_it_up_to_date() {
    let here = Workspace::new();
    let daemon = here.serve(KEPT);
    here.run(["ids", "register", "http://e/order/", "plain", "--separator", ""]).ok();
    here.run(["mapping", "add", "--predicate", "http://e/age", "unsigned-byte"]).ok();
    here.run(["namespace", "add", "old", "http://e/old#"]).ok();
    daemon.post("/store", N_QUADS, numbered(0..3000)).is(200);
    update(&daemon, "INSERT DATA { [] :says <<( _:b :p 'a quoted \"text\"'@en )>> }");
    here.run(["index", "new"]).ok();
    let (copy, since) = copy_of(&here, &daemon);

    // None of these deletes is given the texts of what it deletes.
    here.run(["delete", "-p", "http://e/p1"]).ok();
    update(&daemon, "DELETE WHERE { ?s :says ?o }");
    update(&daemon, "INSERT DATA { GRAPH :g { <http://e/order/7> :age '38'; :p [], 007 } }");
    let put = [("Content-Type", "text/turtle")];
    for version in ["the first version of it", "the second version of it"] {
        let body = format!("[] <http://e/text> '{version}' .");
        daemon.request("PUT", "/store?graph=http://e/doc", &put, body.as_bytes());
    }
    here.run(["namespace", "drop", "old"]).ok();
    here.run(["namespace", "add", "new", "http://e/new#"]).ok();
    let from_log = daemon.get(&so_far(since)).is(200);
    assert_eq!(from_log.header("content-type"), "application/rdf-patch");
    let from_log =
        from_log.says("D <http://e/s1> <http://e/p1> \"the value of number 1\" .\n").body;

    // The chunks forget the deleted terms, and the daemon all that it had in memory.
    here.run(["index", "all"]).ok();
    daemon.kill();
    let daemon = here.serve(KEPT);
    assert_eq!(daemon.get(&so_far(since)).is(200).body, from_log);

    // This is too large for memory, so it reaches the store as chunks and not through the log.
    here.write("large.nt", numbered(1000..60_000));
    here.run(["replay", "--atomic", "large.nt"]).ok();
    update(&daemon, "DELETE WHERE { ?s :p2 ?o }");
    here.run(["index", "all"]).ok();
    assert_catches_up(&copy, &daemon.get(&so_far(since)).is(200).body, &here);
}

#[test]
fn a_follower_hears_each_commit_and_one_that_stalls_holds_up_nobody() {
    let here = Workspace::new();
    let daemon = here.serve("history = '0s'\n[index]\nunindexed_threshold = 2000\nmax_chunks = 2");
    let (copy, since) = copy_of(&here, &daemon);
    let mut follower = Follower::new(&daemon, since);
    update(&daemon, "INSERT DATA { :a :p 1 }");
    let first = follower.through(since + 1);
    assert!(first.ends_with("TX .\nA <http://e/a> <http://e/p> \"1\"^^<http://www.w3.org/2001/XMLSchema#integer> .\nTC .\n"));

    // Far more than the sockets between the two can hold.
    let padding = "x".repeat(1000);
    for round in 0..8 {
        let lines = numbered(round * 2000..(round + 1) * 2000).replace("value", &padding);
        daemon.post("/store", N_QUADS, lines).is(200);
        here.run(["delete", "-p", &format!("http://e/p{}", round % 3)]).ok();
    }
    here.run(["index", "all"]).ok();
    assert!(daemon.status()["history_bytes"].as_u64().unwrap() > 0);
    assert_catches_up(&copy, &(first + &follower.through(daemon.generation())), &here);
    wait_until("the history to go", || daemon.status()["history_bytes"] == 0);
    daemon.terminate().ok();
}

#[test]
fn exact_changes_are_only_what_changed_in_the_chosen_graphs() {
    let here = Workspace::new();
    let daemon = here.serve("");
    let row = |change: &str, graph: &str| format!("{change} <a:s> <a:p> <a:o> {graph}.\n");
    let [plain, one, two] = ["", "<http://e/g/1> ", "<http://e/h> "];
    for rows in [
        row("A", plain) + &row("A", one) + &row("A", one) + &row("D", two),
        row("A", plain) + &row("A", two) + &row("D", two),
        row("D", one) + &row("A", two),
    ] {
        daemon.request(
            "PATCH",
            "/store",
            &[("Content-Type", "application/rdf-patch")],
            rows.as_bytes(),
        );
    }
    for _ in ["in the log", "in chunks"] {
        for (parameters, right) in [
            ("", vec![row("A", plain), row("A", one), row("D", one), row("A", two)]),
            ("&graph=default", vec![row("A", plain)]),
            ("&graph=http://e/g/*", vec![row("A", one), row("D", one)]),
            ("&graph=http://e/h&graph=default", vec![row("A", plain), row("A", two)]),
        ] {
            let body = daemon.get(&format!("{}&exact=true{parameters}", so_far(0))).is(200).body;
            let rows = body.split_inclusive('\n').filter(|line| line.contains("<a:s>"));
            let mut pair = [Vec::from_iter(rows.map(str::to_owned)), right];
            pair.iter_mut().for_each(|rows| rows.sort());
            assert_eq!(pair[0], pair[1], "{parameters}");
            assert!(!body.contains("H generation 2 "), "{body}");
        }
        here.run(["index", "all"]).ok();
    }
    daemon.get(&format!("{}&graph=shop", so_far(0))).is(400).says("names no graph");
    daemon.get(&format!("{}&exact=perhaps", so_far(0))).is(400).says("exact");
}

#[test]
fn rows_cancel_out_in_a_commit_of_any_size() {
    let here = Workspace::new();
    let daemon = here.serve("memory = '128MiB'");
    let rows = |change: &str, numbers| {
        numbered(numbers).replace("<http://e/s", &format!("{change} <http://e/s"))
    };
    let patch = [rows("A", 0..60_000), rows("D", 0..30_000), rows("A", 0..10)].concat();
    here.write("large.rdfp", format!("TX .\n{patch}TC .\n"));
    here.run(["replay", "large.rdfp", "--atomic"]).ok();
    let mut right =
        Vec::from_iter((rows("A", 0..10) + &rows("A", 30_000..60_000)).lines().map(String::from));
    right.sort();
    let body = daemon.get(&format!("{}&exact=true", so_far(0))).is(200).body;
    let mut found = Vec::from_iter(body.lines().filter(|line| line.contains("<http://e/s")));
    found.sort_unstable();
    assert!(found == right, "{} rows", found.len());
}

#[test]
fn what_is_not_kept_is_refused_and_never_skipped() {
    let here = Workspace::new();
    let daemon = here.serve("history = '0s'");
    update(&daemon, "INSERT DATA { :a :p 1 }");
    daemon.get(&so_far(0)).is(200).says("A <http://e/a>");
    here.run(["index", "new"]).ok();
    daemon.get(&so_far(0)).is(410).says("oldest generation to follow from is 1").says("`history`");
    assert_eq!(daemon.get(&so_far(1)).is(200).body, "# generation 1\n");
    daemon.get(&so_far(2)).is(410).says("stands at generation 1");
    daemon.get("/changes").is(400).says("since");
    daemon.get("/changes?since=-1").is(400);
}

#[test]
fn history_outlives_commands_and_goes_with_its_time_or_a_purge() {
    let here = Workspace::new();
    here.serve(KEPT).terminate().ok();
    here.command(["replay", "-"]).stdin(numbered(0..10)).run().ok();
    let daemon = here.serve(KEPT);
    daemon.get(&so_far(0)).is(200).says("number 3");

    let mut follower = Follower::new(&daemon, daemon.generation());
    here.run(["delete", "-s", "http://e/s3", "--purge"]).ok();
    follower.until("D <http://e/s3> ");
    daemon.get(&so_far(0)).is(410);
    let holds = |file| memchr::memmem::find(&std::fs::read(file).unwrap(), b"number 3").is_some();
    assert!(!files_under(&here.store()).into_iter().any(holds));
    drop(follower);
    daemon.terminate().ok();

    let daemon = here.serve("history = '1s'\n[index]\nmax_unindexed_age = '100ms'");
    let since = daemon.generation();
    wait_until("the history to expire", || {
        update(&daemon, "INSERT DATA { :a :p 1 }");
        daemon.request("HEAD", &so_far(since), &[], b"").status == 410
    });
}

#[test]
fn damaged_history_ends_the_feed_with_the_name_of_the_file() {
    let here = Workspace::new();
    let daemon = here.serve(KEPT);
    daemon.post("/store", N_QUADS, numbered(0..100)).is(200);
    here.run(["delete", "--all"]).ok();
    here.run(["index", "new"]).ok();
    let mut files = files_under(&here.store().join("history")).into_iter();
    let file = files.find(|file| file.ends_with("terms.parquet")).unwrap();
    let whole = std::fs::read(&file).unwrap();
    let mut flipped = whole.clone();
    flipped[whole.len() / 2] ^= 1;
    for damaged in [&flipped, &whole[..whole.len() / 2]] {
        std::fs::write(&file, damaged).unwrap();
        let heard = Follower::new(&daemon, 0).until("\"quadmill: the feed has ended");
        assert!(heard.contains(file.file_name().unwrap().to_str().unwrap()), "{heard}");
        assert!(!heard.contains("TC ."));
    }
}
