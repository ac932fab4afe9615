//! The files under a folder, in an order that depends on their names alone.

use std::cmp::Ordering;
use std::ffi::OsStr;
use std::io;
use std::path::{Path, PathBuf};

use walkdir::WalkDir;

#[derive(Debug)]
pub enum Found {
    /// A file to read. One that was only met in a folder is skipped if it is not RDF.
    File {
        path: PathBuf,
        in_folder: bool,
    },
    /// Something to name to the user and pass over.
    Skipped {
        path: PathBuf,
        why: &'static str,
    },
    Unreadable {
        path: PathBuf,
        error: io::Error,
    },
}

/// The path itself if it is not a folder; otherwise everything under it, through links.
pub fn walk(path: &Path) -> Vec<Found> {
    match path.metadata() {
        Ok(metadata) if metadata.is_dir() => {}
        Ok(_) => {
            return vec![Found::File { path: path.to_owned(), in_folder: false }];
        }
        Err(error) => {
            return vec![Found::Unreadable { path: path.to_owned(), error }];
        }
    }
    let mut found = Vec::new();
    let walk = WalkDir::new(path).min_depth(1).follow_links(true);
    let mut entries = walk.sort_by(|a, b| by_name(a.file_name(), b.file_name())).into_iter();
    while let Some(entry) = entries.next() {
        found.push(match entry {
            Ok(entry) if entry.file_name().as_encoded_bytes().starts_with(b".") => {
                if entry.file_type().is_dir() {
                    entries.skip_current_dir();
                }
                Found::Skipped { path: entry.into_path(), why: "it is hidden" }
            }
            Ok(entry) if entry.file_type().is_dir() => continue,
            Ok(entry) if entry.file_type().is_file() => {
                Found::File { path: entry.into_path(), in_folder: true }
            }
            Ok(entry) => {
                Found::Skipped { path: entry.into_path(), why: "it is not a regular file" }
            }
            Err(error) => {
                let path = error.path().unwrap_or(path).to_owned();
                match error.into_io_error() {
                    Some(error) => Found::Unreadable { path, error },
                    None => Found::Skipped { path, why: "it links to a folder above it" },
                }
            }
        });
    }
    found
}

/// Compares runs of digits by their value, so that patch 2 comes before patch 10.
fn by_name(a: &OsStr, b: &OsStr) -> Ordering {
    /// Each run of digits, and each other byte. Among the others, a number stands where `0` does.
    fn parts(name: &OsStr) -> impl Iterator<Item = (u8, usize, &[u8])> {
        let runs =
            name.as_encoded_bytes().chunk_by(|a, b| a.is_ascii_digit() && b.is_ascii_digit());
        runs.map(|run| {
            let number = &run[run.iter().take_while(|&&digit| digit == b'0').count()..];
            (if run[0].is_ascii_digit() { b'0' } else { run[0] }, number.len(), number)
        })
    }
    parts(a).cmp(parts(b)).then_with(|| a.cmp(b))
}
