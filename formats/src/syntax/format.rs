//! The formats, with their names, extensions and media types.

use std::{fmt, path::Path, str::FromStr};

use serde::{Deserialize, Serialize};

use super::{Fault, Reason, excerpt};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub enum Format {
    NTriples,
    NQuads,
    Turtle,
    TriG,
    RdfXml,
    JsonLd,
    Patch,
    Csv,
    Tsv,
}

pub const COMPRESSION_SUFFIXES: [&str; 7] = ["gz", "gzip", "bz2", "bzip2", "xz", "zst", "zstd"];

impl Format {
    pub const ALL: [Self; 9] = [
        Self::NTriples,
        Self::NQuads,
        Self::Turtle,
        Self::TriG,
        Self::RdfXml,
        Self::JsonLd,
        Self::Patch,
        Self::Csv,
        Self::Tsv,
    ];

    /// The name that `--format` takes.
    pub fn name(self) -> &'static str {
        match self {
            Self::NTriples => "ntriples",
            Self::NQuads => "nquads",
            Self::Turtle => "turtle",
            Self::TriG => "trig",
            Self::RdfXml => "rdfxml",
            Self::JsonLd => "jsonld",
            Self::Patch => "patch",
            Self::Csv => "csv",
            Self::Tsv => "tsv",
        }
    }

    pub fn media_type(self) -> &'static str {
        self.media_types()[0]
    }

    /// Whether each line stands alone.
    pub fn is_line_based(self) -> bool {
        matches!(self, Self::NTriples | Self::NQuads)
    }

    pub fn is_table(self) -> bool {
        matches!(self, Self::Csv | Self::Tsv)
    }

    pub fn has_graphs(self) -> bool {
        matches!(self, Self::NQuads | Self::TriG | Self::JsonLd | Self::Patch)
    }

    fn extensions(self) -> &'static [&'static str] {
        match self {
            Self::NTriples => &["nt", "ntriples", "n-triples"],
            Self::NQuads => &["nq", "nquads", "n-quads"],
            Self::Turtle => &["ttl", "turtle", "n3"],
            Self::TriG => &["trig"],
            Self::RdfXml => &["rdf", "rdfxml", "owl", "rdfs", "xml"],
            Self::JsonLd => &["jsonld", "json-ld", "json"],
            Self::Patch => &["rdfp", "rdfpatch", "patch"],
            Self::Csv => &["csv"],
            Self::Tsv => &["tsv", "tab"],
        }
    }

    fn media_types(self) -> &'static [&'static str] {
        match self {
            Self::NTriples => &["application/n-triples"],
            // `text/plain` is the old type of N-Triples, all of which is N-Quads too.
            Self::NQuads => &[
                "application/n-quads",
                "text/x-nquads",
                "text/nquads",
                "text/n-quads",
                "text/plain",
            ],
            Self::Turtle => {
                &["text/turtle", "application/x-turtle", "application/turtle", "text/n3"]
            }
            Self::TriG => &["application/trig", "application/x-trig", "text/trig"],
            Self::RdfXml => &["application/rdf+xml", "application/xml", "text/xml"],
            Self::JsonLd => &["application/ld+json", "application/json"],
            Self::Patch => &["application/rdf-patch", "text/rdf-patch"],
            Self::Csv => &["text/csv"],
            Self::Tsv => &["text/tab-separated-values"],
        }
    }

    fn from_extension(extension: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|format| format.extensions().contains(&extension))
    }

    /// The format that a file's name claims, in any case and under compression suffixes.
    pub fn from_path(path: &Path) -> Option<Self> {
        Self::from_extension(&extension(path)?)
    }

    /// The format of a `Content-Type`, whatever its case and parameters; `None` if it is unknown.
    ///
    /// An RDF format that is known but not read is a fault, so that it is refused by name.
    pub fn from_media_type(media_type: &str) -> Result<Option<Self>, Fault> {
        let bare_type =
            media_type.split(';').next().unwrap_or_default().trim().to_ascii_lowercase();
        let unsupported = match bare_type.as_str() {
            "application/rdf-patch+thrift" => return Err(thrift_patch()),
            "application/rdf+thrift" => "RDF Thrift",
            "application/rdf+protobuf" => "RDF Protobuf",
            "application/x-binary-rdf" => "binary RDF",
            "application/x-jelly-rdf" => "Jelly",
            "application/trix" | "application/trix+xml" => "TriX",
            "application/rdf+json" => "RDF/JSON",
            bare_type => {
                let named = |format: &Self| format.media_types().contains(&bare_type);
                return Ok(Self::ALL.into_iter().find(named));
            }
        };
        Err(Fault::new(Reason::Format, format!("{unsupported} is not read; send N-Quads instead")))
    }

    /// The RDF format of a file that was sent with this type. Its name decides if the type is
    /// unknown or `text/plain`, which senders give to whatever looks like text.
    pub fn of_sent_file(media_type: &str, name: &str) -> Result<Option<Self>, Fault> {
        let (declared, named) =
            (Self::from_media_type(media_type)?, Self::from_path(Path::new(name)));
        let is_vague = media_type.to_ascii_lowercase().starts_with("text/plain");
        let format = if is_vague { named.or(declared) } else { declared.or(named) };
        Ok(format.filter(|format| !format.is_table()))
    }
}

pub(super) fn thrift_patch() -> Fault {
    let message = "Thrift patches are not read; send the patch as text (application/rdf-patch)";
    Fault::new(Reason::Format, message)
}

/// The lower-case extension of a path, under any compression suffixes.
pub(crate) fn extension(path: &Path) -> Option<String> {
    let name = path.file_name()?.to_string_lossy().to_ascii_lowercase();
    let (_, extensions) = name.split_once('.')?;
    let found = extensions.rsplit('.').find(|suffix| !COMPRESSION_SUFFIXES.contains(suffix));
    found.map(str::to_owned)
}

/// Takes a name, an extension or a media type.
impl FromStr for Format {
    type Err = Fault;

    fn from_str(text: &str) -> Result<Self, Fault> {
        let extension = text.trim().trim_start_matches('.').to_ascii_lowercase();
        Self::from_extension(&extension).or(Self::from_media_type(text)?).ok_or_else(|| {
            let known = Self::ALL.map(Self::name).join(", ");
            let message = format!("\"{}\" is not a format; the formats are {known}", excerpt(text));
            Fault::new(Reason::Format, message)
        })
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl TryFrom<String> for Format {
    type Error = Fault;

    fn try_from(text: String) -> Result<Self, Fault> {
        text.parse()
    }
}

impl From<Format> for String {
    fn from(format: Format) -> Self {
        format.name().to_owned()
    }
}
