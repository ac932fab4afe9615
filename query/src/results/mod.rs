//! An answer as text: JSON, XML, CSV, TSV, a table or RDF, written while it is being found.
//!
//! Terms arrive in canonical N-Triples and are cut up and copied, never parsed. A failure leaves
//! either no output at all, or output that ends in a line which no reader of its format accepts.

mod format;
mod json;
mod separated;
mod table;
pub(crate) mod term;
mod xml;

use std::io::{self, Write};

use quadmill_formats::export;
use quadmill_formats::namespaces::Namespaces;
use quadmill_formats::syntax::{self, excerpt};
use quadmill_storage::{StatementId, Statements};

pub use format::{Format, Shape, rates_highest};
use term::Parts;

use crate::{Answer, Error, Result, Solutions};

/// How much output gathers before it is written.
const BUFFER_BYTES: usize = 128 << 10;

#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// One that is [suited to](Format::suited_to) the answer.
    pub format: Format,
    /// Keeps text in CSV from becoming a formula.
    pub spreadsheet: bool,
}

/// Writes an answer. Returns the number of its solutions or triples; 1 or 0 for a boolean.
pub fn write(answer: Answer, options: Options, target: &mut dyn Write) -> Result<u64> {
    let mut out = Output { bytes: Vec::with_capacity(4096), target, has_started: false };
    let written = match (answer, options.format) {
        (Answer::Boolean(value), format) => {
            boolean(value, format, &mut out);
            Ok(value.into())
        }
        (Answer::Graph(triples), Format::Rdf(format)) => graph(triples, Some(format), &mut out),
        (Answer::Graph(triples), _) => {
            table(triples, &["subject", "predicate", "object"].map(String::from), options, &mut out)
        }
        (Answer::Solutions(solutions), _) => {
            let names = solutions.variables().iter().map(|variable| variable.as_str().to_owned());
            let names = Vec::from_iter(names);
            table(solutions, &names, options, &mut out)
        }
    };
    match &written {
        Ok(_) => out.target.write_all(&out.bytes)?,
        Err(error) if out.has_started && !matches!(error, Error::Io(_)) => {
            mark_incomplete(&error.to_string(), out.target);
        }
        Err(_) => {}
    }
    written
}

/// Ends output that has failed midway. The quote is never closed, which even CSV refuses.
pub fn mark_incomplete(reason: &str, target: &mut dyn Write) {
    let reason = reason.replace(|c: char| c == '"' || !quadmill_upi::is_printable(c), " ");
    // The first failure is what counts.
    let _ = writeln!(target, "\n\"quadmill: this answer is incomplete: {reason}");
}

fn boolean(value: bool, format: Format, out: &mut Output<'_>) {
    let value = if value { "true" } else { "false" };
    match format {
        Format::Json => json::Json::boolean(value, out),
        Format::Xml => xml::Xml::boolean(value, out),
        Format::Csv => out.push_all([value, "\r\n"]),
        _ => out.push_all([value, "\n"]),
    }
}

fn table(
    solutions: Solutions,
    names: &[String],
    options: Options,
    out: &mut Output<'_>,
) -> Result<u64> {
    match options.format {
        Format::Json => rows(solutions, json::Json::new(names, out), out),
        Format::Xml => rows(solutions, xml::Xml::new(names, out), out),
        Format::Csv => rows(solutions, separated::Csv::new(names, options.spreadsheet, out), out),
        Format::Tsv => rows(solutions, separated::Tsv::new(names, out), out),
        Format::Table => {
            let namespaces = Namespaces::load(solutions.terms().source().snapshot())?;
            rows(solutions, table::Table::new(names, &namespaces), out)
        }
        Format::Rdf(format) => Err(Error::Inexpressible(format!("{format} cannot hold solutions"))),
    }
}

fn rows(solutions: Solutions, mut writer: impl Writer, out: &mut Output<'_>) -> Result<u64> {
    let (width, mut count) = (solutions.variables().len(), 0);
    let budget = solutions.terms().budget().clone();
    for page in solutions {
        let page = page?;
        for row in 0..page.len() {
            let texts = (0..width).map(|column| page.text(row, column));
            writer.row(texts.map(|text| Some(text).filter(|text| !text.is_empty())), out)?;
            if out.bytes.len() >= BUFFER_BYTES {
                budget.check()?;
                out.spill()?;
            }
        }
        count += page.len() as u64;
    }
    writer.finish(out)?;
    Ok(count)
}

/// Writes the triples of an answer in RDF4J's binary RDF, which a reader refuses if it is cut off.
pub fn write_binary(triples: Solutions, target: &mut dyn Write) -> Result<u64> {
    graph(triples, None, target)
}

/// Without a format, in binary RDF.
fn graph(triples: Solutions, format: Option<syntax::Format>, out: &mut dyn Write) -> Result<u64> {
    let snapshot = triples.terms().source().snapshot();
    let options = export::Options::of(snapshot)?;
    let mut failure = None;
    let batches = triples.map(|page| match page {
        Ok(page) => {
            Ok(Statements { ids: vec![StatementId(0); page.len()], batch: page.into_batch() })
        }
        Err(error) => {
            failure = Some(error);
            Err(quadmill_storage::Error::Cancelled)
        }
    });
    let written = match format {
        Some(format) => export::write(batches, export::Format::Rdf(format), &options, out),
        None => export::write_binary(batches, &options, out),
    };
    written.map_err(|error| match error {
        export::Error::Io(error) => error.into(),
        export::Error::Term(error) => error.into(),
        export::Error::Inexpressible { format, what } => {
            Error::Inexpressible(format!("{format} cannot express {what}; ask for Turtle"))
        }
        other => failure.unwrap_or_else(|| Error::Internal(other.to_string())),
    })
}

/// The terms of one solution in canonical N-Triples; `None` where it is unbound.
trait Cells<'a>: Iterator<Item = Option<&'a str>> {}

impl<'a, T: Iterator<Item = Option<&'a str>>> Cells<'a> for T {}

trait Writer: Sized {
    fn row<'a>(&mut self, cells: impl Cells<'a>, out: &mut Output<'_>) -> Result<()>;

    fn finish(self, _out: &mut Output<'_>) -> Result<()> {
        Ok(())
    }
}

#[inline]
fn parts(text: &str) -> Result<Parts<'_>> {
    Parts::of(text).ok_or_else(|| Error::Internal(format!("{} is not a term", excerpt(text))))
}

struct Output<'a> {
    bytes: Vec<u8>,
    target: &'a mut dyn Write,
    has_started: bool,
}

impl Output<'_> {
    #[inline]
    fn push(&mut self, text: &str) {
        self.bytes.extend_from_slice(text.as_bytes());
    }

    #[inline]
    fn push_all<const N: usize>(&mut self, texts: [&str; N]) {
        texts.into_iter().for_each(|text| self.push(text));
    }

    fn spill(&mut self) -> io::Result<()> {
        self.has_started = true;
        self.target.write_all(&self.bytes)?;
        self.bytes.clear();
        Ok(())
    }
}

/// For the RDF writers, which gather their output themselves.
impl Write for Output<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.has_started = true;
        self.target.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
