//! Writes statements in any RDF syntax or as one flat Parquet table, a batch at a time.
//!
//! A statement that the format cannot express is never dropped. It ends the export with an error
//! that names it.

mod binary;
mod changes;
mod jsonld;
mod lines;
mod parquet;
mod rdfxml;
mod turtle;

use std::io::{self, Write};
use std::path::Path;
use std::{fmt, str::FromStr};

use oxrdf::Term;
use quadmill_upi::{Batch, DecodeError, Encoder, StoreError, StoreView, StoredRows, Upi};
use serde::{Deserialize, Serialize};

pub use binary::write_binary;
pub use changes::{PatchPart, write_patch_part};

use crate::namespaces::Namespaces;
use crate::syntax::{self, excerpt};

/// How much output is buffered before it is written.
const BUFFER_BYTES: usize = 256 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Format {
    Rdf(syntax::Format),
    Parquet,
}

impl Format {
    pub fn from_path(path: &Path) -> Option<Self> {
        match syntax::extension(path)?.as_str() {
            "parquet" => Some(Self::Parquet),
            _ => syntax::Format::from_path(path).filter(|format| !format.is_table()).map(Self::Rdf),
        }
    }

    pub fn has_graphs(self) -> bool {
        match self {
            Self::Rdf(format) => format.has_graphs(),
            Self::Parquet => true,
        }
    }
}

impl FromStr for Format {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        match text.parse::<syntax::Format>() {
            Ok(format) if !format.is_table() => Ok(Self::Rdf(format)),
            _ if text.eq_ignore_ascii_case("parquet") => Ok(Self::Parquet),
            _ => Err(Error::Format(excerpt(text))),
        }
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Rdf(format) => format.fmt(f),
            Self::Parquet => f.write_str("parquet"),
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Options {
    /// Shorten Turtle, TriG and RDF/XML. A patch carries the stored ones.
    pub namespaces: Namespaces,
    /// Write every statement as if it were in the default graph.
    pub drop_graphs: bool,
    /// End each line of N-Triples, N-Quads or a patch with the statement's id, as a comment.
    pub ids: bool,
    /// Without it, an encoded id is an error.
    pub encoder: Option<Encoder>,
}

impl Options {
    /// For statements of this snapshot.
    pub fn of<S: StoreView>(snapshot: &S) -> Result<Self, S::Error> {
        let (namespaces, encoder) = (Namespaces::load(snapshot)?, Some(snapshot.encoder()));
        Ok(Self { namespaces, encoder, ..Self::default() })
    }
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(transparent)]
    Storage(StoreError),
    #[error(transparent)]
    Term(#[from] DecodeError),
    #[error("cannot write Parquet: {0}")]
    Parquet(#[from] ::parquet::errors::ParquetError),
    #[error(
        "\"{0}\" is not an export format; they are ntriples, nquads, turtle, trig, rdfxml, jsonld, \
         patch and parquet"
    )]
    Format(String),
    #[error(
        "{format} has no graphs, but a statement is in {graph}; export as nquads or trig, pick one \
         graph with -g, or merge them with --drop-graphs"
    )]
    NamedGraph { format: Format, graph: String },
    #[error("{format} cannot express {what}; export as nquads, turtle or trig")]
    Inexpressible { format: syntax::Format, what: String },
}

/// Writes the statements and returns their number.
pub fn write<S: StoredRows>(
    statements: impl IntoIterator<Item = Result<S, S::Error>>,
    format: Format,
    options: &Options,
    mut out: impl Write,
) -> Result<u64, Error> {
    use syntax::Format::{Csv, JsonLd, NQuads, NTriples, Patch, RdfXml, TriG, Tsv, Turtle};
    let mut out = Output { bytes: Vec::new(), target: &mut out };
    let writer: Box<dyn Writer> = match format {
        Format::Rdf(NTriples | NQuads) => Box::new(lines::Lines::quads(options)),
        Format::Rdf(Patch) => Box::new(lines::Lines::patch(options, &mut out)),
        Format::Rdf(Turtle | TriG) => Box::new(turtle::Turtle::new(&options.namespaces)),
        Format::Rdf(RdfXml) => Box::new(rdfxml::RdfXml::new(&options.namespaces, &mut out)),
        Format::Rdf(JsonLd) => Box::new(jsonld::JsonLd::new()),
        Format::Rdf(Csv | Tsv) => return Err(Error::Format(format.to_string())),
        Format::Parquet => Box::new(parquet::Table::new()?),
    };
    write_all(statements, writer, Some(format).filter(|it| !it.has_graphs()), options, out)
}

/// `graphless` is the format, if it cannot hold a named graph.
fn write_all<S: StoredRows>(
    statements: impl IntoIterator<Item = Result<S, S::Error>>,
    mut writer: Box<dyn Writer + '_>,
    graphless: Option<Format>,
    options: &Options,
    mut out: Output<'_>,
) -> Result<u64, Error> {
    let mut count = 0;
    for statements in statements {
        let statements = statements.map_err(|error| Error::Storage(StoreError(error.into())))?;
        let rows = Rows { batch: statements.batch(), id: &|row| statements.id(row), options };
        if let Some(format) = graphless
            && let Some(graph) = rows.iter().find_map(|row| row.graph)
        {
            return Err(Error::NamedGraph { format, graph: excerpt(&graph.written()?) });
        }
        writer.write(rows, &mut out)?;
        count += rows.batch.len() as u64;
    }
    writer.finish(&mut out)?;
    out.target.write_all(&out.bytes)?;
    out.target.flush()?;
    Ok(count)
}

/// Whether a prefix may shorten IRIs. One that is huge could push a statement over a reader's
/// limits, and a name that starts with a byte-order mark would lose it at the start of a statement.
fn is_worth_declaring(name: &str, iri: &str) -> bool {
    name.len() <= 256 && iri.len() <= 4096 && !name.starts_with('\u{FEFF}')
}

trait Writer {
    fn write(&mut self, rows: Rows<'_>, out: &mut Output<'_>) -> Result<(), Error>;
    fn finish(self: Box<Self>, out: &mut Output<'_>) -> Result<(), Error>;
}

struct Output<'a> {
    bytes: Vec<u8>,
    target: &'a mut dyn Write,
}

impl Output<'_> {
    #[inline]
    fn push(&mut self, text: &str) {
        self.bytes.extend_from_slice(text.as_bytes());
    }

    fn push_all<const N: usize>(&mut self, texts: [&str; N]) {
        texts.into_iter().for_each(|text| self.push(text));
    }

    /// Called between statements.
    #[inline]
    fn write_if_full(&mut self) -> io::Result<()> {
        if self.bytes.len() >= BUFFER_BYTES {
            self.target.write_all(&self.bytes)?;
            self.bytes.clear();
        }
        Ok(())
    }
}

#[derive(Clone, Copy)]
struct Rows<'a> {
    batch: &'a Batch,
    /// The statement id of a row.
    id: &'a dyn Fn(usize) -> u64,
    options: &'a Options,
}

struct Row<'a> {
    subject: StoredTerm<'a>,
    predicate: StoredTerm<'a>,
    object: StoredTerm<'a>,
    /// `None` in the default graph.
    graph: Option<StoredTerm<'a>>,
}

impl<'a> Rows<'a> {
    fn iter(self) -> impl Iterator<Item = Row<'a>> {
        let (batch, encoder) = (self.batch, self.options.encoder.as_ref());
        batch.rows().map(move |(_, terms)| {
            let [subject, predicate, object, graph] =
                terms.map(|index| StoredTerm { batch, index, encoder });
            let named = !self.options.drop_graphs && graph.upi() != Upi::DEFAULT_GRAPH;
            Row { subject, predicate, object, graph: named.then_some(graph) }
        })
    }
}

/// A term of a batch.
#[derive(Clone, Copy)]
struct StoredTerm<'a> {
    batch: &'a Batch,
    index: u32,
    encoder: Option<&'a Encoder>,
}

impl<'a> StoredTerm<'a> {
    #[inline]
    fn upi(self) -> Upi {
        self.batch.upi(self.index)
    }

    #[inline]
    fn text(self) -> &'a str {
        self.batch.text(self.index)
    }

    /// Appends its N-Triples form.
    #[inline]
    fn write(self, out: &mut Vec<u8>) -> Result<(), DecodeError> {
        match self.encoder {
            Some(encoder) => encoder.write_term(self.upi(), self.text(), out),
            None => quadmill_upi::write_term(self.upi(), self.text(), out),
        }
    }

    /// Its N-Triples form.
    fn written(self) -> Result<String, DecodeError> {
        let mut bytes = Vec::new();
        self.write(&mut bytes)?;
        String::from_utf8(bytes).map_err(|_| DecodeError::Malformed(self.upi()))
    }

    fn decode(self) -> Result<Term, DecodeError> {
        match self.encoder {
            Some(encoder) => encoder.decode(self.upi(), self.text()),
            None => quadmill_upi::decode(self.upi(), self.text()),
        }
    }

    /// Decodes a term into the narrower type that its position in the statement requires.
    fn decode_as<T: TryFrom<Term>>(self) -> Result<T, DecodeError> {
        self.decode()?.try_into().map_err(|_| DecodeError::Malformed(self.upi()))
    }
}
