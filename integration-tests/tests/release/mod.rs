//! What a release promises to keep: its stored format, its names, and the commands of its manual.

mod archive;
mod fixture;
mod manual;
pub(crate) mod migration;
mod reader;
mod surface;

pub use manual::commands;

use std::fs;

const FOLDER: &str = "integration-tests/tests/release";

/// Whether this run is to write what is pinned, in place of comparing it.
fn is_pinning(what: &str) -> bool {
    std::env::var("QUADMILL_PIN").is_ok_and(|asked| asked == what)
}

/// Compares `text` with the file of this name, line by line.
#[track_caller]
fn assert_pinned(name: &str, text: &str) {
    let pinned = fs::read_to_string(format!("{FOLDER}/{name}")).unwrap();
    let only_in = |one: &str, other: &str| {
        Vec::from_iter(
            one.lines().filter(|line| other.lines().all(|it| it != *line)).map(str::to_owned),
        )
    };
    let (gone, new) = (only_in(&pinned, text), only_in(text, &pinned));
    assert!(pinned == text, "{name} differs; see CONTRIBUTING.md\ngone: {gone:#?}\nnew: {new:#?}");
}
