//! Text to statements, for every format.
//!
//! A reader gives its statements to a [`Sink`] in *units*, each of which is accepted or rejected as
//! a whole: a line, a Turtle statement, a table row or a patch transaction. It holds one unit at a
//! time, enforces the limits before a parser library sees the text, and opens no URL and no file.
//! Reading the same text again makes the same calls, with the same blank node labels.
//!
//! Readers check grammar. The sink checks each distinct IRI, language tag and datatype, with
//! [`check_iri`], [`check_language`] and [`check_untagged`], and the size of each term.

pub mod binary;
mod blank;
mod check;
mod directives;
mod fault;
mod format;
mod jsonld;
mod lines;
mod location;
mod patch;
mod rdfxml;
mod scan;
mod splitter;
mod suggestion;
mod table;
mod term;
#[cfg(test)]
mod tests;
pub(crate) mod token;
mod turtle;

use std::collections::BTreeMap;
use std::io::{self, BufRead};
use std::panic::{AssertUnwindSafe, catch_unwind};

use oxrdf::Quad;
use quadmill_upi::Change;
use serde::{Deserialize, Serialize};

pub use blank::is_anonymous;
pub use check::{Verdict, check_iri, check_language, check_size, check_untagged, has_scheme};
pub use fault::{Fault, Reason, excerpt, printable};
pub use format::COMPRESSION_SUFFIXES;
pub use format::Format;
pub(crate) use format::extension;
pub use lines::read_line;
pub(crate) use location::Location;
pub(crate) use rdfxml::{XmlContent, sniff_xml};
pub use suggestion::suggest_fix;
pub use table::TableMapping;
pub use term::{bare_iri, parse_iri, parse_term};

/// The limit of a term and of a message.
pub const MAX_TERM_BYTES: usize = 64 << 20;
/// The limit of a line or statement: the largest term, and room for its neighbours.
pub const MAX_STATEMENT_BYTES: usize = MAX_TERM_BYTES + (64 << 10);
/// How far a reader looks for the end of a unit that is too large, before it gives up the input.
pub(crate) const MAX_SKIPPED_BYTES: usize = 8 * MAX_TERM_BYTES;
pub const MAX_DEPTH: usize = 128;
/// How many times its own size an input may grow through entities.
pub(crate) const MAX_EXPANSION: u64 = 100;
/// The prefixes that one transaction may change. Rows can spill to disk until it ends, but these cannot.
pub(crate) const MAX_PREFIX_EDITS: usize = 100_000;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Options {
    /// What relative IRIs are resolved against.
    pub base: Option<String>,
    /// Stop at the first fault, and enforce the RFCs.
    pub strict: bool,
    /// The text of each JSON-LD context, by its URL.
    pub contexts: BTreeMap<String, String>,
    pub table: Option<TableMapping>,
}

/// Takes what a reader finds. Statements and prefixes are pending until their unit is accepted.
pub trait Sink {
    /// Why the sink stops a read.
    type Error;

    /// Only patches delete. [`ReadError::Fault`] rejects the unit, and the reader adds the line and
    /// column.
    fn statement(&mut self, change: Change, quad: &Quad) -> Result<(), ReadError<Self::Error>>;

    /// A patch sets a stored prefix or, with `None`, drops it.
    fn prefix(&mut self, name: &str, iri: Option<&str>);

    /// Keeps everything that is pending.
    fn accept(&mut self) -> Result<(), ReadError<Self::Error>>;

    /// Drops everything that is pending.
    fn discard(&mut self);

    /// A unit was discarded for a fault, and the reader can go on after it. Returning the fault
    /// ends the read instead. A strict read never calls this.
    fn skip(&mut self, skipped: Skipped<'_>) -> Result<(), ReadError<Self::Error>>;

    /// Reports the memory that the reader itself holds, during a long read. A fault ends the read.
    fn holding(&mut self, _bytes: usize) -> Result<(), ReadError<Self::Error>> {
        Ok(())
    }

    /// A key of JSON-LD gives no statement, because its context does not define it.
    fn undefined_key(&mut self, _key: &str) {}

    /// Whether a written blank node label names the same node in every document.
    fn shares_labels(&self) -> bool {
        false
    }
}

/// Text that a reader has rejected and skipped.
#[derive(Debug)]
pub struct Skipped<'a> {
    pub fault: Fault,
    /// All of the text; only its start if it was over the size limit.
    pub text: &'a [u8],
    /// What must precede the text to read it again: Turtle's prefixes and base, a table's header.
    pub prelude: &'a str,
}

/// Why a read ended early. What was accepted is kept, and nothing is left pending.
#[derive(Debug, thiserror::Error)]
pub enum ReadError<E> {
    /// The input is at fault.
    #[error(transparent)]
    Fault(#[from] Fault),
    /// The source of the bytes failed.
    #[error(transparent)]
    Io(io::Error),
    #[error(transparent)]
    Sink(E),
}

impl<E> From<io::Error> for ReadError<E> {
    fn from(error: io::Error) -> Self {
        Fault::from_io(error).map_or_else(Self::Io, Self::Fault)
    }
}

impl<E> ReadError<E> {
    /// Gives a location to a fault that has none.
    fn with_location(self, location: location::Location) -> Self {
        match self {
            Self::Fault(fault) if fault.line == 0 => Self::Fault(location.locate(fault)),
            other => other,
        }
    }
}

/// Reads UTF-8 text, as [`crate::input`] gives it, to its end.
pub fn read<S: Sink>(
    format: Format,
    text: impl BufRead,
    options: &Options,
    sink: &mut S,
) -> Result<(), ReadError<S::Error>> {
    if let Some(base) = &options.base {
        check_iri(base).enforce(true)?;
    }
    let outcome = match format {
        Format::NTriples | Format::NQuads => lines::read(format, text, options, sink),
        Format::Turtle | Format::TriG => turtle::read(format, text, options, sink),
        Format::RdfXml => rdfxml::read(text, options, sink),
        Format::JsonLd => jsonld::read(text, options, sink),
        Format::Patch => patch::read(text, options, sink),
        Format::Csv | Format::Tsv => table::read(format, text, options, sink),
    };
    if outcome.is_err() {
        sink.discard();
    }
    outcome
}

/// Drops the pending unit and reports it, or ends a strict read.
fn skip<S: Sink>(
    sink: &mut S,
    options: &Options,
    skipped: Skipped<'_>,
) -> Result<(), ReadError<S::Error>> {
    if options.strict {
        return Err(skipped.fault.into());
    }
    sink.discard();
    sink.skip(skipped)
}

/// Calls a parser library and turns a panic into a fault, since unusual input can break its
/// assertions.
fn catch_panic<T>(step: impl FnOnce() -> T) -> Result<T, Fault> {
    catch_unwind(AssertUnwindSafe(step))
        .map_err(|_| Fault::syntax("the parser cannot make sense of the text here"))
}
