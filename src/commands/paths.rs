//! The files that the paths on a command line stand for.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use quadmill_formats::input::{self, Found};

use super::Outcome;
use crate::session::usage;
use crate::terminal::{report_error, say};

pub struct File {
    pub path: PathBuf,
    /// It was found in a folder and not named, so it need not be RDF.
    pub in_folder: bool,
}

impl File {
    pub fn is_standard_input(&self) -> bool {
        self.path == Path::new("-")
    }
}

pub struct Files {
    pub files: Vec<File>,
    /// Whether something in a folder could not be read.
    pub outcome: Outcome,
}

/// Fails if a path is wrong, so that a typing error is found before anything is loaded.
pub fn find(paths: &[PathBuf]) -> Result<Files> {
    let (mut files, mut outcome) = (Vec::new(), Outcome::Done);
    for named in paths {
        if named == Path::new("-") {
            if files.iter().any(File::is_standard_input) {
                return Err(usage("standard input can be read only once"));
            }
            files.push(File { path: named.clone(), in_folder: false });
            continue;
        }
        let all = input::walk(named);
        if all.is_empty() {
            say(format_args!("{} holds no files", named.display()));
        }
        for found in all {
            match found {
                Found::File { path, in_folder } => files.push(File { path, in_folder }),
                Found::Skipped { path, why } => {
                    say(format_args!("{}: skipped: {why}", shown(&path)))
                }
                Found::Unreadable { path, .. }
                    if path == *named && shown(&path).contains("://") =>
                {
                    bail!(
                        "{} is a URL, and quadmill fetches none; pipe it in, as in `curl -sSf URL | quadmill replay -`",
                        shown(&path)
                    )
                }
                Found::Unreadable { path, error } if path == *named => {
                    bail!("cannot read {}: {error}", shown(&path))
                }
                Found::Unreadable { path, error } => {
                    report_error(format_args!("cannot read {}: {error}", shown(&path)));
                    outcome = Outcome::Failed;
                }
            }
        }
    }
    Ok(Files { files, outcome })
}

/// A path on one line, whatever its name holds.
pub fn shown(path: &Path) -> String {
    crate::terminal::printable(&path.to_string_lossy())
}
