//! `verify`, `backup`, `restore`, `delete --purge`, a full disk, and workers that die.

mod accidents;
mod backups;
mod full_disk;
mod purging;
mod restoring;
mod verifying;
#[cfg(debug_assertions)]
pub mod workers;

use std::fs;
use std::ops::Range;
use std::path::{Path, PathBuf};

pub use full_disk::{SmallDisk, as_root};

use crate::support::{Daemon, Output, Workspace, wait_until};

const N_QUADS: &str = "application/n-quads";

/// A distinct statement for each number, in one of two graphs.
fn numbered(numbers: Range<u64>) -> String {
    let line = |n| {
        let (predicate, graph) = (n % 3, n % 2);
        format!(
            "<http://e/s{n}> <http://e/p{predicate}> \"the value of number {n}\" <http://e/g{graph}> .\n"
        )
    };
    numbers.map(line).collect()
}

/// Runs a command whose arguments hold no space.
#[track_caller]
fn run(here: &Workspace, line: &str) -> Output {
    here.run(line.split(' '))
}

/// Loads statements into a chunk of their own.
#[track_caller]
fn load(here: &Workspace, data: impl Into<Vec<u8>>) -> Output {
    here.command(["replay", "-"]).stdin(data).run()
}

fn files_under(folder: &Path) -> Vec<PathBuf> {
    let entries = walkdir::WalkDir::new(folder).sort_by_file_name().into_iter();
    let files = entries.map(Result::unwrap).filter(|entry| entry.file_type().is_file());
    files.map(walkdir::DirEntry::into_path).collect()
}

fn file_named(name: &str, folder: &Path) -> PathBuf {
    files_under(folder).into_iter().find(|file| file.ends_with(name)).expect(name)
}

fn flip_middle_byte(file: &Path) {
    let mut bytes = fs::read(file).unwrap();
    let middle = bytes.len() / 2;
    bytes[middle] ^= 0xff;
    fs::write(file, bytes).unwrap();
}

#[track_caller]
fn await_problem(daemon: &Daemon, words: &str) {
    wait_until(words, || daemon.status()["problems"].to_string().contains(words));
}
