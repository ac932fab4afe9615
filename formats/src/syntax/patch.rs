//! RDF Patch, in its text form.
//!
//! A transaction is one unit, and so is each run of rows outside any transaction. Blank node
//! labels are kept whole, whether written `_:label` or `<_:label>`.

use std::io::BufRead;

use oxrdf::{GraphName, Quad};
use quadmill_upi::Change;

use super::format::thrift_patch;
use super::location::Location;
use super::splitter::Splitter;
use super::term::Terms;
use super::token::{is_name_char, is_prefix_name};
use super::{Fault, Format, Options, ReadError, Reason, Sink, check_iri, excerpt};

enum Row {
    Statement(Change, Quad),
    Prefix(String, Option<String>),
    Begin,
    Commit,
    Abort,
    /// A header or a segment marker.
    Inert,
}

pub(super) fn read<S: Sink>(
    mut text: impl BufRead,
    options: &Options,
    sink: &mut S,
) -> Result<(), ReadError<S::Error>> {
    // A Thrift row is a union of structs: its first byte is a field number over type 12.
    if let [field, next, ..] = text.fill_buf()?
        && field & 0x0F == 0x0C
        && next & 0x0F >= 0x08
        && *next < 0x20
        && !next.is_ascii_whitespace()
    {
        return Err(thrift_patch().into());
    }
    let mut splitter = Splitter::new(Format::Patch, text);
    let mut begun: Option<Location> = None;
    while let Some(statement) = splitter.next()? {
        let location = statement.location;
        if let Some(fault) = statement.fault {
            return Err(fault.into());
        }
        let text = location.utf8(statement.text)?;
        let mut terms = Terms { rest: text, namespaces: None };
        while terms.peek().is_some() {
            let row = row(&mut terms, options.strict).map_err(|fault| {
                location.locate_parser_fault(statement.text, text.len() - terms.rest.len(), fault)
            })?;
            apply(row, location, &mut begun, sink).map_err(|halt| halt.with_location(location))?;
        }
    }
    if let Some(location) = begun {
        let message = "this transaction is never closed by TC or TA";
        return Err(location.locate(Fault::new(Reason::CutOff, message)).into());
    }
    sink.accept()
}

fn apply<S: Sink>(
    row: Row,
    location: Location,
    begun: &mut Option<Location>,
    sink: &mut S,
) -> Result<(), ReadError<S::Error>> {
    match row {
        Row::Statement(change, quad) => sink.statement(change, &quad)?,
        Row::Prefix(name, iri) => sink.prefix(&name, iri.as_deref()),
        Row::Inert => {}
        Row::Begin if begun.replace(location).is_some() => {
            return Err(Fault::syntax("TX stands inside a transaction").into());
        }
        Row::Commit | Row::Abort if begun.take().is_none() => {
            return Err(Fault::syntax("there is no transaction to close; TX is missing").into());
        }
        Row::Begin | Row::Commit => sink.accept()?,
        Row::Abort => sink.discard(),
    }
    Ok(())
}

fn row(terms: &mut Terms<'_>, strict: bool) -> Result<Row, Fault> {
    let start = terms.rest;
    let row = match terms.word(|c| c.is_ascii_alphabetic()) {
        code @ ("A" | "D") => {
            let change = if code == "A" { Change::Add } else { Change::Delete };
            let quad = Quad::new(terms.node(0)?, terms.iri(0)?, terms.term(0)?, graph(terms)?);
            Row::Statement(change, quad)
        }
        "TX" | "TB" => Row::Begin,
        "TC" => Row::Commit,
        "TA" => Row::Abort,
        "Z" => Row::Inert,
        "H" => {
            if name(terms)?.is_empty() {
                return Err(terms.unexpected("the name of a header"));
            }
            terms.term(0)?;
            terms.eat(".");
            return Ok(Row::Inert);
        }
        code @ ("PA" | "PD") => {
            let name = name(terms)?;
            if !is_prefix_name(&name) {
                return Err(Fault::syntax(format!("\"{}\" is not a prefix name", excerpt(&name))));
            }
            let iri = (code == "PA").then(|| namespace(terms, strict)).transpose()?;
            // The store has one set of prefixes for all graphs.
            if terms.peek() != Some('.') {
                terms.term(0)?;
            }
            Row::Prefix(name, iri)
        }
        _ => {
            terms.rest = start;
            return Err(terms.unexpected("a patch row (H, TX, TC, TA, A, D, PA, PD or Z)"));
        }
    };
    if !terms.eat(".") {
        return Err(terms.unexpected("the dot that ends the row"));
    }
    Ok(row)
}

fn graph(terms: &mut Terms<'_>) -> Result<GraphName, Fault> {
    match terms.peek() {
        Some('<' | '_') => Ok(terms.node(0)?.into()),
        _ => Ok(GraphName::DefaultGraph),
    }
}

/// A quoted string, or a bare word with or without a colon.
fn name(terms: &mut Terms<'_>) -> Result<String, Fault> {
    let mut name = match terms.peek() {
        Some('"' | '\'') => terms.string()?,
        _ => terms.word(|c| is_name_char(c) || c == '.' || c == ':').to_owned(),
    };
    if name.ends_with(':') {
        name.pop();
    }
    Ok(name)
}

fn namespace(terms: &mut Terms<'_>, strict: bool) -> Result<String, Fault> {
    let iri = match terms.peek() {
        Some('"' | '\'') => terms.string()?,
        _ => terms.iri(0)?.into_string(),
    };
    check_iri(&iri).enforce(strict)?;
    Ok(iri)
}
