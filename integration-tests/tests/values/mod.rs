//! Ranges, mappings, encoded ids and statement ids, through the real binary.

mod encoded_ids;
mod explaining;
mod mappings;
mod ranges;
mod statement_ids;
mod ways_in;

use crate::support::{Output, Workspace, closed_and_served};

const XSD: &str = "http://www.w3.org/2001/XMLSchema#";

/// Writes out each word `:x` as `<http://e/x>`, and each datatype `xsd:x` or `type:x`.
fn full(text: &str) -> String {
    let expand = |piece: &str| {
        let word = piece.trim_end();
        let datatype = |short: &str, namespace: &str| {
            let (lexical, name) = word.split_once(short)?;
            Some(format!("{lexical}^^<{namespace}{name}>"))
        };
        let iri = word.strip_prefix(':').map(|name| format!("<http://e/{name}>"));
        let long = iri.or(datatype("^^xsd:", XSD)).or(datatype("^^type:", "urn:quadmill:type:"));
        long.unwrap_or(word.into()) + &piece[word.len()..]
    };
    text.split_inclusive([' ', '\n']).map(expand).collect()
}

/// Runs a command whose arguments hold no spaces.
#[track_caller]
fn run(here: &Workspace, command: &str) -> Output {
    here.run(command.split(' ').map(full))
}

/// Replays TriG.
#[track_caller]
fn load(here: &Workspace, text: &str) -> Output {
    here.command(["replay", "-", "--format", "trig"]).stdin(full(text)).run().ok()
}

/// The last part of each subject that `get` prints, in its order. `--count` must agree.
#[track_caller]
fn subjects_in_order(here: &Workspace, pattern: &str) -> Vec<String> {
    let found = run(here, &format!("get {pattern}")).ok().stdout;
    let name = |line: &str| line.split('>').next().unwrap().rsplit('/').next().unwrap().to_owned();
    let names: Vec<_> = found.lines().map(name).collect();
    let count = run(here, &format!("get --count {pattern}")).ok().stdout;
    assert_eq!(count.trim(), names.len().to_string(), "{pattern}");
    names
}

/// The same, sorted and joined by spaces.
#[track_caller]
fn subjects(here: &Workspace, pattern: &str) -> String {
    let mut names = subjects_in_order(here, pattern);
    names.sort();
    names.join(" ")
}

/// Asserts that the store exports exactly these lines, in any order.
#[track_caller]
fn assert_holds(here: &Workspace, lines: &str) {
    let expected = full(lines);
    let mut expected: Vec<_> = expected.lines().map(str::trim).collect();
    expected.sort_unstable();
    assert_eq!(here.run(["export"]).ok().sorted_lines(), expected);
}

/// Sends N-Triples to a daemon, and runs `test` while they are in the tail and again in a chunk.
#[track_caller]
fn in_tail_and_chunks(here: &Workspace, triples: &str, test: impl Fn()) {
    let daemon = here.serve("[index]\nmax_unindexed_age = '1h'");
    let reply = daemon.post("/store", "application/n-triples", full(triples));
    assert!(reply.status < 300, "{reply:?}");
    assert_ne!(daemon.status()["unindexed"], 0);
    test();
    run(here, "index all").ok();
    assert_eq!(daemon.status()["unindexed"], 0);
    test();
    daemon.terminate().ok();
}

/// The fact that `term` gives under this label.
#[track_caller]
fn fact(here: &Workspace, term: &str, label: &str) -> String {
    let facts = here.run(["term", &full(term)]).ok().stdout;
    let fact = facts.lines().find_map(|line| line.strip_prefix(label));
    fact.unwrap_or_else(|| panic!("no {label} in {facts}")).trim().to_owned()
}
