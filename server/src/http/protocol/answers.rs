//! Replies, in the notation of whichever client asks. Only `Accept` tells the clients apart.

use std::fmt::Display;
use std::io::Write;

use axum::http::HeaderMap;
use oxrdf::{Term, Variable};
use quadmill_database::operations::JsonArray;
use quadmill_database::{Error, Snapshot, Statements, StorageError};
use quadmill_formats::export;
use quadmill_formats::syntax::{self, binary};
use quadmill_query::limits::{Budget, ResourcePool};
use quadmill_query::results::{self, Format, Shape};
use quadmill_query::{self as query, Answer, Environment, Solutions};
use quadmill_upi::Upi;
use serde::Serialize;
use serde_json::Value;
use spargebra::algebra::GraphPattern;

use super::Done;
use crate::http::HttpError;
use crate::http::sparql::{Parameters, ReplyWriter, accept};
use crate::http::store::unwritten;

const JSON: &str = "application/json";
const QUINTS: &str = "application/x-quints+json";
const INTEGER: &str = "text/integer";
const RDF4J_TABLE: &str = "application/x-binary-rdf-results-table";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ReplyFormat {
    /// AllegroGraph's arrays of N-Triples terms.
    Arrays,
    /// The same, each led by its statement's id.
    Quints,
    Count,
    Binary,
    Standard(Format),
}

/// Whether the request comes from AllegroGraph's client, which accepts just this.
pub fn wants_json(headers: &HeaderMap) -> bool {
    accept(headers).eq_ignore_ascii_case(JSON)
}

impl ReplyFormat {
    pub fn of(headers: &HeaderMap, shape: Shape) -> Result<Self, HttpError> {
        let accept = accept(headers).to_ascii_lowercase();
        let is_rdf = matches!(shape, Shape::Graph | Shape::Dataset);
        let quads = Self::Standard(Format::Rdf(syntax::Format::NQuads));
        Ok(match (&*accept, shape) {
            (JSON, _) => Self::Arrays,
            (INTEGER, _) => Self::Count,
            (QUINTS, Shape::Dataset) => Self::Quints,
            ("" | "*/*" | "text/table", Shape::Dataset) => quads,
            ("text/table", _) => Self::Standard(Format::Table),
            ("application/x-extended-nquads", _) if is_rdf => quads,
            _ if is_rdf && results::rates_highest(&accept, binary::MEDIA_TYPE) => Self::Binary,
            // RDF4J rates all others alike, CSV among them, which would lose datatypes.
            _ if !is_rdf
                && accept.contains(RDF4J_TABLE)
                && accept.contains(Format::Json.media_type()) =>
            {
                Self::Standard(Format::Json)
            }
            // A syntax without graphs gets the triples.
            _ => {
                let shape = if is_rdf { Shape::Graph } else { shape };
                Self::Standard(Parameters::default().preference(headers)?.choose(shape)?)
            }
        })
    }

    pub fn content_type(self) -> &'static str {
        match self {
            Self::Arrays => JSON,
            Self::Quints => QUINTS,
            Self::Count => INTEGER,
            Self::Binary => binary::MEDIA_TYPE,
            Self::Standard(format) => format.content_type(),
        }
    }
}

/// With no line break after it, which RDF4J would take for a part of it.
pub fn text(out: &mut ReplyWriter, text: impl Display) -> Done {
    out.content_type = Some("text/plain; charset=utf-8");
    Ok(write!(out, "{text}")?)
}

pub fn json(out: &mut ReplyWriter, value: &impl Serialize) -> Done {
    out.content_type = Some(JSON);
    Ok(serde_json::to_writer(out, value).map_err(std::io::Error::from)?)
}

/// A short table: for AllegroGraph an array of objects, and otherwise SPARQL results.
pub fn table<const N: usize>(
    (headers, snapshot): (&HeaderMap, Snapshot),
    out: &mut ReplyWriter,
    names: [&str; N],
    rows: Vec<[Term; N]>,
) -> Done {
    if wants_json(headers) {
        let plain = |term: Term| match term {
            Term::Literal(flag) if flag.datatype() == oxrdf::vocab::xsd::BOOLEAN => {
                Value::from(flag.value() == "true")
            }
            Term::Literal(literal) => literal.value().into(),
            other => other.to_string().into(),
        };
        let object = |row: [Term; N]| Value::from_iter(names.into_iter().zip(row.map(plain)));
        return json(out, &Vec::from_iter(rows.into_iter().map(object)));
    }
    let values = GraphPattern::Values {
        variables: names.map(Variable::new_unchecked).into(),
        bindings: rows.into_iter().map(|row| row.map(|it| it.try_into().ok()).into()).collect(),
    };
    // The rows are in memory already.
    let environment = Environment::new(snapshot, Budget::new(&ResourcePool::new(usize::MAX), None));
    let solutions = query::select(&values, None, None, environment)?;
    let notation = ReplyFormat::of(headers, Shape::Solutions)?;
    Ok(answer(Answer::Solutions(solutions), notation, out)?)
}

pub fn statements(
    found: impl Iterator<Item = Result<Statements, HttpError>>,
    snapshot: &Snapshot,
    notation: ReplyFormat,
    out: &mut ReplyWriter,
) -> Done {
    out.content_type = Some(notation.content_type());
    let mut failure = None;
    let found = found.map(|found| {
        found.map_err(|refusal| {
            failure = Some(refusal);
            StorageError::Cancelled
        })
    });
    let written = write_statements(found, snapshot, notation, out);
    let written = failure.map_or(written, Err);
    // If nothing has been sent yet, the refusal replaces this.
    written.inspect_err(|why| results::mark_incomplete(&why.1, out))
}

fn write_statements(
    found: impl Iterator<Item = Result<Statements, StorageError>>,
    snapshot: &Snapshot,
    notation: ReplyFormat,
    out: &mut ReplyWriter,
) -> Done {
    match notation {
        ReplyFormat::Binary => export::write_binary(found, &export::Options::of(snapshot)?, out)
            .map(drop)
            .map_err(unwritten),
        ReplyFormat::Standard(Format::Rdf(format)) => {
            let drop_graphs = !format.has_graphs();
            let options = export::Options { drop_graphs, ..export::Options::of(snapshot)? };
            export::write(found, export::Format::Rdf(format), &options, out)
                .map(drop)
                .map_err(unwritten)
        }
        ReplyFormat::Count => {
            let count: Result<usize, StorageError> =
                found.map(|found| Ok(found?.batch.len())).sum();
            Ok(write!(out, "{}", count?)?)
        }
        ReplyFormat::Arrays | ReplyFormat::Quints | ReplyFormat::Standard(_) => {
            let (encoder, mut rows) = (snapshot.encoder(), json_array(out)?);
            for found in found {
                let Statements { batch, ids } = found?;
                for ((_, terms), id) in batch.rows().zip(ids) {
                    let id =
                        (notation == ReplyFormat::Quints).then(|| super::ids::shown(id, snapshot));
                    let mut row = Vec::from_iter(id.map(Value::from));
                    for term in terms.into_iter().filter(|it| batch.upi(*it) != Upi::DEFAULT_GRAPH)
                    {
                        let text = encoder.term_text(batch.upi(term), batch.text(term));
                        row.push(cell(&text.map_err(Error::failed)?));
                    }
                    rows.push(&row)?;
                }
            }
            Ok(rows.close()?)
        }
    }
}

/// Writes the answer of a query.
pub fn answer(answer: Answer, notation: ReplyFormat, out: &mut ReplyWriter) -> query::Result<()> {
    out.content_type = Some(notation.content_type());
    match (answer, notation) {
        (answer, ReplyFormat::Standard(format)) => {
            results::write(answer, results::Options { format, spreadsheet: false }, out)?;
        }
        (Answer::Boolean(value), ReplyFormat::Count) => write!(out, "{}", u8::from(value))?,
        (Answer::Boolean(value), _) => write!(out, "{value}")?,
        (Answer::Solutions(mut rows) | Answer::Graph(mut rows), ReplyFormat::Count) => {
            let mut count = 0;
            while let Some(found) = rows.next_rows()? {
                count += found.len();
            }
            write!(out, "{count}")?;
        }
        (Answer::Graph(triples), ReplyFormat::Binary) => {
            results::write_binary(triples, out).map(drop)?
        }
        (Answer::Graph(triples), _) => arrays(triples, out)?,
        (Answer::Solutions(solutions), _) => {
            let names = Value::from_iter(solutions.variables().iter().map(Variable::as_str));
            write!(out, r#"{{"names":{names},"values":"#)?;
            arrays(solutions, out)?;
            out.write_all(b"}")?;
        }
    }
    Ok(())
}

fn arrays(solutions: Solutions, out: &mut ReplyWriter) -> query::Result<()> {
    let (width, mut rows) = (solutions.variables().len(), json_array(out)?);
    for page in solutions {
        let page = page?;
        for row in 0..page.len() {
            rows.push(&Vec::from_iter((0..width).map(|column| cell(page.text(row, column)))))?;
        }
    }
    Ok(rows.close()?)
}

/// A term in canonical N-Triples. A triple term is an array of its three.
fn cell(text: &str) -> Value {
    match text.strip_prefix("<<( ").and_then(|inner| inner.strip_suffix(" )>>")) {
        Some(inner) => inner.splitn(3, ' ').map(cell).collect(),
        None if text.is_empty() => Value::Null,
        None => text.into(),
    }
}

/// Starts a JSON array as the reply.
pub fn json_array(out: &mut ReplyWriter) -> std::io::Result<JsonArray<&mut ReplyWriter>> {
    out.content_type.get_or_insert(JSON);
    JsonArray::open(out)
}

/// RDF4J and AllegroGraph choose an exception by the code before the colon.
pub fn coded(code: &str, error: impl Display) -> HttpError {
    HttpError::bad_request(format!("{code}: {error}"))
}
