//! RDF/XML, by oxrdfxml, behind a filter that does the XML work which oxrdfxml leaves undone.

mod attlists;
mod attributes;
mod bases;
mod doctype;
mod document;
mod entities;
mod filter;
mod inherited;
mod literal;
mod sniff;

use std::cell::RefCell;
use std::io::{self, BufRead, Read};

use oxrdf::{GraphName, Literal, Quad, Term};
use oxrdfxml::{RdfXmlParseError, RdfXmlParser, RdfXmlSerializer};
use quadmill_upi::Change;

use super::{Fault, Options, ReadError, Reason, Sink, Skipped, catch_panic, skip};
use filter::Filter;
use inherited::NO_LANGUAGE;
pub(crate) use sniff::{XmlContent, sniff_xml};

pub(super) fn read<S: Sink>(
    text: impl BufRead,
    options: &Options,
    sink: &mut S,
) -> Result<(), ReadError<S::Error>> {
    let mut parser =
        if options.strict { RdfXmlParser::new() } else { RdfXmlParser::new().lenient() };
    if let Some(base) = &options.base {
        let based = parser.with_base_iri(base);
        parser = based.map_err(|error| Fault::new(Reason::Iri, format!("the base: {error}")))?;
    }
    let filter = RefCell::new(Filter::new(text, options));
    let mut triples = parser.for_reader(Shared(&filter));
    let mut read_all = || loop {
        let mut quad = match catch_panic(|| triples.next())? {
            None => return Ok(()),
            Some(Ok(triple)) => triple.in_graph(GraphName::DefaultGraph),
            Some(Err(RdfXmlParseError::Syntax(error))) => {
                return Err(ReadError::Fault(Fault::syntax(error.to_string())));
            }
            Some(Err(RdfXmlParseError::Io(error))) => {
                return Err(filter.borrow_mut().failure.take().unwrap_or(error).into());
            }
        };
        remove_placeholder_language(&mut quad.object);
        filter.borrow_mut().blanks.relabel(&mut quad);
        match sink.statement(Change::Add, &quad) {
            Ok(()) => sink.accept()?,
            Err(ReadError::Fault(fault)) if fault.is_of_one_term() => {
                let filter = &mut *filter.borrow_mut();
                // Every reject repeats its subject, so together they could be far larger than the
                // input.
                let Some(text) = document_of(&quad).filter(|text| filter.try_spend(text.len()))
                else {
                    return Err(fault.into());
                };
                let fault = filter.location().locate(fault);
                skip(sink, options, Skipped { fault, text: &text, prelude: "" })?;
            }
            Err(halt) => return Err(halt),
        }
    };
    read_all().map_err(|halt| halt.with_location(filter.borrow().location()))
}

/// A document that holds just this statement, to keep as its reject.
fn document_of(quad: &Quad) -> Option<Vec<u8>> {
    let mut writer = RdfXmlSerializer::new().for_writer(Vec::new());
    writer.serialize_triple(quad.as_ref()).ok()?;
    writer.finish().ok()
}

fn remove_placeholder_language(object: &mut Term) {
    match object {
        Term::Triple(triple) => remove_placeholder_language(&mut triple.object),
        Term::Literal(literal) if literal.language() == Some(NO_LANGUAGE) => {
            *literal = Literal::new_simple_literal(literal.value());
        }
        _ => {}
    }
}

/// Lets the parser read from the filter while this module looks at it between triples.
struct Shared<'a, R>(&'a RefCell<Filter<R>>);

impl<R: BufRead> Read for Shared<'_, R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.0.borrow_mut().read(out)
    }
}
