//! What the command line adds to `replay` and `rejects`: order, streams, signals and statuses.

use std::io::Write;

use rustix::process::Signal;

use super::numbered;
use crate::support::{Workspace, assert_same_dataset, closed_and_served, wait_until};

const PIPE_ADVICE: &str =
    "files resume but a pipe does not, and sending it again repeats its blank";

#[test]
fn many_files_load_together_and_end_up_indexed() {
    closed_and_served(|here| {
        for file in 0..40 {
            here.write(&format!("in/{file:02}.ttl"), numbered(file * 10..file * 10 + 10));
        }
        here.write("in/README", "Some words.");
        here.run(["load", "in"]).ok().says("README: skipped").says("400 statements from 40 files");
        assert_same_dataset(&here.export(), &numbered(0..400));
        assert_eq!(here.status()["unindexed"], 0);

        let again = here.run(["replay", "in"]).ok().says("skipped 40 files").says("--force");
        assert!(again.stderr.lines().count() < 20, "{again:?}");
    });
}

#[test]
fn a_patch_waits_for_the_files_before_it_whatever_its_name() {
    closed_and_served(|here| {
        let last = numbered(9_999..10_000);
        here.write("in/1.nt", numbered(0..10_000));
        here.write("in/2.txt", format!("TX .\nD {last}D {}TC .\n", numbered(0..1)));
        here.write("in/3.nt", numbered(0..1));
        here.run(["replay", "in"]).ok();
        assert_same_dataset(&here.export(), &numbered(0..9_999));
    });
}

#[test]
fn several_files_together_replace_one_graph() {
    closed_and_served(|here| {
        here.write("a.nt", numbered(0..2));
        here.write("b.nt", numbered(2..4));
        here.write("c.nt", numbered(4..6));
        here.run(["replay", "b.nt", "c.nt", "--graph", "http://e/g"]).ok();
        here.run(["replay", "a.nt", "b.nt", "--graph", "<http://e/g>", "--replace"]).ok();
        assert_same_dataset(&here.export(), &numbered(0..4).replace(" .", " <http://e/g> ."));
    });
}

#[test]
fn strict_reads_no_file_after_the_bad_one() {
    closed_and_served(|here| {
        here.write("in/1.nt", numbered(0..1));
        here.write("in/2.nt", "<http://e/a> <http://e/p> oops .\n");
        here.write("in/3.nt", numbered(1..2));
        here.run(["replay", "in", "--strict"]).exits(1).says("2.nt");
        assert_same_dataset(&here.export(), &numbered(0..1));
    });
}

#[test]
fn an_early_verdict_arrives_while_the_input_never_ends() {
    closed_and_served(|here| {
        let mut replay = here.command(["replay", "-", "--strict", "--format", "ntriples"]).spawn();
        let mut pipe = replay.take_stdin();
        let filler = numbered(0..1_000);
        std::thread::spawn(move || {
            pipe.write_all(b"oops\n").unwrap();
            while pipe.write_all(filler.as_bytes()).is_ok() {}
        });
        replay.wait().exits(1).says("line 1");
    });
}

#[test]
fn an_interrupted_replay_says_so_and_stores_no_torn_line() {
    closed_and_served(|here| {
        let mut replay = here.command(["replay", "-"]).spawn();
        let mut pipe = replay.take_stdin();
        // More than a pipe holds, so the command is surely reading.
        pipe.write_all((numbered(0..20_000) + "<http://e/torn> <http://e/").as_bytes()).unwrap();
        replay.signal(Signal::INT);
        replay.wait().exits(1).says("interrupted").says(PIPE_ADVICE).says("--atomic");
        drop(pipe);
        here.command(["replay", "-"]).stdin(numbered(0..20_000)).run().ok();
        assert_eq!((here.count(), &here.status()["rejected"]), (20_000, &0.into()));
    });
}

#[test]
fn an_interrupted_atomic_pipe_can_be_sent_again() {
    closed_and_served(|here| {
        let data = numbered(0..20_000).replace("<http://e/s", "_:s").replace("> <", " <");
        let mut replay = here.command(["replay", "-", "--atomic"]).spawn();
        let mut pipe = replay.take_stdin();
        pipe.write_all(data.as_bytes()).unwrap();
        replay.signal(Signal::TERM);
        replay.wait().exits(1);
        drop(pipe);
        here.command(["replay", "-", "--atomic"]).stdin(data).run().ok();
        assert_eq!(here.count(), 20_000);
    });
}

#[test]
fn a_daemon_stops_in_the_middle_of_an_upload() {
    let here = Workspace::new();
    let daemon = here.serve("");
    let mut replay = here.command(["replay", "-"]).spawn();
    let mut pipe = replay.take_stdin();
    let mut sent = 0;
    wait_until("the first commit", || {
        pipe.write_all(numbered(sent..sent + 20_000).as_bytes()).unwrap();
        sent += 20_000;
        daemon.status()["generation"] != 0
    });
    daemon.terminate().ok();
    drop(pipe);
    replay.wait().exits(1).says("run the command again").says(PIPE_ADVICE);
    assert_eq!(here.status()["rejected"], 0);
}

#[test]
fn a_table_takes_its_mapping_from_flags() {
    closed_and_served(|here| {
        here.write("people.csv", "id,age\n1,38\n");
        let replay = |column| {
            let mapping =
                ["--subject", "http://e/{id}", "--vocabulary", "http://e/v#", "--column", column];
            here.command(["replay", "people.csv"]).args(mapping).run()
        };
        replay("age").exits(2).says("NAME=DATATYPE");
        replay("age=xsd:int").ok();
        here.run(["get", "-o", "\"38\"^^xsd:int"]).ok().prints("<http://e/1> <http://e/v#age>");
    });
}

#[test]
fn rejects_are_summed_listed_shown_and_cleared() {
    closed_and_served(|here| {
        let bad = "<http://e/a> <http://e/p> oops .";
        here.write("a.nt", format!("{}{bad}\n<http://e/a> <http://e/p> <x y> .\n", numbered(0..1)));
        here.run(["replay", "a.nt"]).exits(3).says("line 2").says("rejects list");
        let listed = |filter: &[&str]| {
            let list = here.command(["rejects", "list", "--json"]).args(filter).run().ok();
            list.json().as_array().unwrap().len()
        };
        assert_eq!((listed(&[]), listed(&["--source", "other"])), (2, 0));
        here.run(["rejects", "list"]).ok().prints("a.nt");
        here.run(["rejects", "summary"]).ok().prints("syntax");
        assert_eq!(here.run(["rejects", "summary", "--json"]).ok().json()[0]["source"], "replay");
        here.run(["rejects", "show", "1"]).ok().prints("a.nt").prints(bad);
        assert_eq!(here.run(["rejects", "show", "1", "--raw"]).ok().stdout.trim_end(), bad);
        assert_eq!(here.run(["rejects", "show", "1", "--json"]).ok().json()["line"], 2);
        here.run(["rejects", "show", "9"]).exits(1).says("no reject 9");

        assert_eq!(here.run(["rejects", "retry", "--json"]).exits(3).json()["failed"], 2);
        here.run(["rejects", "clear"]).ok();
        assert_eq!((listed(&[]), &here.status()["rejected"]), (0, &2.into()));
    });
}
