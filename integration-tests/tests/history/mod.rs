//! `history`, `--as-of` and `undo`, and how much of the past a store keeps.
//!
//! The rules of an undo are tested at random in `storage`, and once more here through the binary.

mod keeping;
mod listing;
mod past;
mod random;
mod undoing;

use serde_json::Value;

use crate::support::{Output, Workspace};

/// Runs a command whose arguments hold no space.
#[track_caller]
fn run(here: &Workspace, line: &str) -> Output {
    here.run(line.split(' '))
}

#[track_caller]
fn update(here: &Workspace, text: &str) {
    here.run(["update", &format!("PREFIX : <http://e/> {text}")]).ok();
}

/// The lines of `history --json` with these further arguments.
#[track_caller]
pub fn listed(here: &Workspace, arguments: &[&str]) -> Vec<Value> {
    let lines = here.command(["history", "--json"]).args(arguments).run().ok().stdout;
    lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[track_caller]
fn last_write(here: &Workspace) -> u64 {
    listed(here, &["--limit", "1"])[0]["write"].as_u64().unwrap()
}

#[track_caller]
fn generation(here: &Workspace) -> u64 {
    here.status()["generation"].as_u64().unwrap()
}

#[track_caller]
fn statements(here: &Workspace) -> Vec<String> {
    run(here, "get").ok().sorted_lines()
}

/// A distinct statement for each number.
fn numbered(numbers: std::ops::Range<u64>) -> String {
    numbers
        .map(|n| format!("<http://e/s{n}> <http://e/p> \"the value of number {n}\" .\n"))
        .collect()
}
