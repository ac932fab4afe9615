//! Gives statements to the sink one by one, so that an invalid term rejects only its own statement.

use std::cell::{Cell, RefCell};
use std::io;

use oxrdf::{GraphNameRef, Quad, TermRef};
use quadmill_upi::Change;
use serde_json::{Value, json};

use super::iri::has_keyword_form;
use crate::syntax::location::Location;
use crate::syntax::{Fault, Options, ReadError, Reason, Sink, Skipped, excerpt, skip};

/// A [`Sink`] without its type of error.
pub(super) trait Output {
    /// `location` is where the object that gave the statement starts.
    fn statement(&self, quad: &Quad, location: Location) -> io::Result<()>;
    /// `text` is a document that holds the rejected node.
    fn reject(&self, fault: Fault, text: &str) -> io::Result<()>;
    fn holding(&self, bytes: usize) -> io::Result<()>;
    fn undefined_key(&self, key: &str);
    fn shares_labels(&self) -> bool;
}

pub(super) struct ToSink<'a, S: Sink> {
    sink: RefCell<&'a mut S>,
    options: &'a Options,
    /// Why the sink ended the read.
    halt: Cell<Option<ReadError<S::Error>>>,
}

impl<'a, S: Sink> ToSink<'a, S> {
    pub fn new(sink: &'a mut S, options: &'a Options) -> Self {
        Self { sink: RefCell::new(sink), options, halt: Cell::new(None) }
    }

    /// Converts the error that ended a read.
    pub fn halt(&self, error: io::Error) -> ReadError<S::Error> {
        self.halt.take().unwrap_or_else(|| error.into())
    }

    fn stop(&self, halt: ReadError<S::Error>) -> io::Error {
        self.halt.set(Some(halt));
        io::ErrorKind::Other.into()
    }
}

impl<S: Sink> Output for ToSink<'_, S> {
    fn statement(&self, quad: &Quad, location: Location) -> io::Result<()> {
        let sink = &mut **self.sink.borrow_mut();
        let outcome = match sink.statement(Change::Add, quad) {
            Ok(()) => sink.accept(),
            Err(ReadError::Fault(fault)) => {
                let fault = location.locate(explain_keyword(quad).unwrap_or(fault));
                let text = document_of(quad).to_string();
                skip(sink, self.options, Skipped { fault, text: text.as_bytes(), prelude: "" })
            }
            Err(halt) => Err(halt),
        };
        outcome.map_err(|halt| self.stop(halt))
    }

    fn reject(&self, fault: Fault, text: &str) -> io::Result<()> {
        let skipped = Skipped { fault, text: text.as_bytes(), prelude: "" };
        skip(&mut **self.sink.borrow_mut(), self.options, skipped).map_err(|halt| self.stop(halt))
    }

    fn holding(&self, bytes: usize) -> io::Result<()> {
        self.sink.borrow_mut().holding(bytes).map_err(|halt| self.stop(halt))
    }

    fn undefined_key(&self, key: &str) {
        self.sink.borrow_mut().undefined_key(key);
    }

    fn shares_labels(&self) -> bool {
        self.sink.borrow().shares_labels()
    }
}

fn graph_of(quad: &Quad) -> Option<TermRef<'_>> {
    match quad.graph_name.as_ref() {
        GraphNameRef::NamedNode(iri) => Some(iri.into()),
        GraphNameRef::BlankNode(node) => Some(node.into()),
        GraphNameRef::DefaultGraph => None,
    }
}

/// To the sink, `@name` is a relative IRI, but no base would help it.
fn explain_keyword(quad: &Quad) -> Option<Fault> {
    let terms = [quad.subject.as_ref().into(), quad.object.as_ref()];
    terms.into_iter().chain(graph_of(quad)).find_map(|term| match term {
        TermRef::NamedNode(iri) if has_keyword_form(iri.as_str()) => {
            let name = excerpt(iri.as_str());
            let message = format!("\"{name}\" has the form of a keyword, so it cannot be an IRI");
            Some(Fault::new(Reason::Iri, message))
        }
        _ => None,
    })
}

/// A document that holds just this statement, to keep as its reject.
fn document_of(quad: &Quad) -> Value {
    let mut node = object_of(quad.subject.as_ref().into());
    node[quad.predicate.as_str()] = object_of(quad.object.as_ref());
    if let Some(graph) = graph_of(quad) {
        let inner = std::mem::replace(&mut node, object_of(graph));
        node["@graph"] = inner;
    }
    // An IRI that was left relative must stay so when the reject is read again.
    node["@context"] = json!({"@base": null});
    node
}

fn object_of(term: TermRef<'_>) -> Value {
    match term {
        TermRef::NamedNode(iri) => json!({"@id": iri.as_str()}),
        TermRef::Literal(literal) => {
            let mut object = json!({"@value": literal.value()});
            match literal.language() {
                Some(tag) => object["@language"] = tag.into(),
                None => object["@type"] = literal.datatype().as_str().into(),
            }
            if let Some(direction) = literal.direction() {
                object["@direction"] = direction.to_string().into();
            }
            object
        }
        TermRef::BlankNode(_) | TermRef::Triple(_) => json!({"@id": term.to_string()}),
    }
}
