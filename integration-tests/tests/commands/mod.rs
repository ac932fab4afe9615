//! The command line, the configuration file and the HTTP routes.

mod changes;
mod configuration;
mod connections;
mod creating;
mod daemon;
mod damage;
mod demo;
mod http;
mod indexing;
mod origins;
mod outside;
mod replaying;
mod repositories;
mod resolving;
mod statements;
mod uploads;
mod usage;

use std::ops::Range;
use std::path::{Path, PathBuf};

const N_QUADS: &str = "application/n-quads";

/// A distinct statement for each number.
fn numbered(numbers: Range<u64>) -> String {
    let line = |n| format!("<http://e/s{n}> <http://e/p{}> \"the value of number {n}\" .\n", n % 7);
    numbers.map(line).collect()
}

/// Every file under a folder, by name.
fn files_under(folder: &Path) -> Vec<PathBuf> {
    let entries = walkdir::WalkDir::new(folder).sort_by_file_name().into_iter();
    let files = entries.map(Result::unwrap).filter(|entry| entry.file_type().is_file());
    files.map(walkdir::DirEntry::into_path).collect()
}
