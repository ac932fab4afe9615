//! What to load and how. It holds no handle, so it can travel to a daemon ahead of the bytes.

use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::str::FromStr;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};
use quadmill_formats::syntax::{self, Fault, Format, Reason, check_iri};
use serde::{Deserialize, Serialize};

use super::{ContentHash, Error, Sequences};

const ESCAPED_IN_PATH: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'/').remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// How far a blank node label holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum BlankNodes {
    #[default]
    File,
    Store,
}

impl FromStr for BlankNodes {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "file" => Ok(Self::File),
            "store" => Ok(Self::Store),
            _ => Err("blank node labels hold in a `file` or in the whole `store`"),
        }
    }
}

/// The flags of `replay`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Options {
    pub format: Option<Format>,
    /// The IRI of the graph for statements that name none.
    pub graph: Option<String>,
    /// That graph is the file's own URL.
    pub graph_per_file: bool,
    pub replace: bool,
    pub atomic: bool,
    pub force: bool,
    pub blank_nodes: BlankNodes,
    pub syntax: syntax::Options,
}

/// One file or pipe.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Input {
    /// What messages and rejects call it: the path as the user gave it.
    pub name: String,
    /// A file's URL.
    pub location: Option<String>,
    /// `None` for what cannot be read twice, and so is never resumed or skipped.
    pub content: Option<ContentHash>,
    /// It was only met in a folder, so it is no error if it is not RDF.
    pub in_folder: bool,
    pub options: Options,
    pub(super) stamp: Option<FileStamp>,
    /// How often its command has named the same path before.
    pub repeats: u32,
    /// The sequence numbers of the inputs that come before it in its command.
    pub after: Sequences,
    /// The scope of the blank nodes of an earlier version, which this one corrects.
    pub takes_over: Option<[u8; 16]>,
}

/// What tells a file from another with the same bytes, and survives a move of its folder.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct FileStamp {
    pub name: String,
    pub inode: u64,
    /// In seconds and nanoseconds.
    pub modified: (i64, i64),
    pub length: u64,
}

impl Input {
    /// Reads a regular file through, to hash it. Anything else is taken as a pipe.
    pub fn file(path: &Path, in_folder: bool, options: &Options) -> io::Result<Self> {
        let metadata = path.metadata()?;
        let (content, absolute) = if metadata.is_file() {
            (Some(ContentHash::of_file(path)?), path.canonicalize()?)
        } else {
            (None, std::path::absolute(path)?)
        };
        let escaped = percent_encode(absolute.as_os_str().as_encoded_bytes(), ESCAPED_IN_PATH);
        Ok(Self {
            name: path.display().to_string(),
            location: Some(format!("file://{escaped}")),
            content,
            in_folder,
            stamp: content.map(|_| FileStamp {
                name: path.file_name().unwrap_or_default().to_string_lossy().into_owned(),
                inode: metadata.ino(),
                modified: (metadata.mtime(), metadata.mtime_nsec()),
                length: metadata.len(),
            }),
            ..Self::pipe(options)
        })
    }

    pub fn pipe(options: &Options) -> Self {
        Self {
            name: "standard input".to_owned(),
            location: None,
            content: None,
            in_folder: false,
            options: options.clone(),
            stamp: None,
            repeats: 0,
            after: Sequences::default(),
            takes_over: None,
        }
    }

    /// The IRI of the target graph; `None` is the default graph.
    pub(super) fn graph(&self) -> Result<Option<&str>, Error> {
        if !self.options.graph_per_file {
            return checked("--graph", self.options.graph.as_deref(), false);
        }
        let flag = "--graph-per-file";
        let why = "standard input has no name to give a graph; use --graph";
        let nameless = || Error::Option { flag, fault: Fault::new(Reason::Graph, why) };
        checked(flag, Some(self.location.as_deref().ok_or_else(nameless)?), false)
    }

    pub(super) fn stated_base(&self) -> Result<Option<&str>, Error> {
        checked("--base", self.options.syntax.base.as_deref(), true)
    }

    /// The file's own URL, where that is the base of its relative IRIs.
    pub(super) fn implied_base(&self, format: Format) -> Option<&str> {
        let resolves =
            matches!(format, Format::Turtle | Format::TriG | Format::RdfXml | Format::JsonLd);
        let implied = resolves && self.content.is_some() && self.options.syntax.base.is_none();
        self.location.as_deref().filter(|_| implied)
    }
}

fn checked<'a>(
    flag: &'static str,
    iri: Option<&'a str>,
    strict: bool,
) -> Result<Option<&'a str>, Error> {
    let verdict = iri.map_or(Ok(()), |iri| check_iri(iri).enforce(strict));
    verdict.map(|()| iri).map_err(|fault| Error::Option { flag, fault })
}
