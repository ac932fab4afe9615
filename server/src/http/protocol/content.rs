//! The statements in the body of a request: RDF in any syntax, binary RDF or arrays in JSON.

use std::fmt;

use axum::http::StatusCode;
use oxrdf::{GraphName, NamedOrBlankNode, Quad, Term};
use quadmill_database::sessions::SOURCE;
use quadmill_database::{Batch, Content, Parser, Take};
use quadmill_formats::encode::Warnings;
use quadmill_formats::input;
use quadmill_formats::namespaces::Namespaces;
use quadmill_formats::syntax::{self, Fault, Format, Reason, bare_iri, binary, excerpt};
use serde::Deserializer;
use serde::de::{Error as _, SeqAccess, Visitor};

use super::answers::coded;
use super::{Call, unsupported};
use crate::http::HttpError;

/// Blank node labels name nodes of the store if the request `keeps_labels`, and always in JSON.
pub fn read(call: &mut Call, keeps_labels: bool) -> Result<(Batch, Warnings), HttpError> {
    let (body, base) = (std::mem::take(&mut call.body), call.parameters.take("baseURI")?);
    let media_type = call.media_type();
    let format = match &*media_type {
        binary::MEDIA_TYPE | "application/json" => Format::NQuads,
        // Without attributes, it is N-Quads.
        "application/x-extended-nquads" => Format::NQuads,
        "application/x-turtlestar" | "application/x-trigstar" => {
            return Err(unsupported::feature("RDF-star's own syntaxes; send RDF 1.2"));
        }
        other => format(other)?,
    };
    let base = base.map(|iri| bare_iri(&iri).to_owned());
    gather(call, format, base, |parser| match &*media_type {
        binary::MEDIA_TYPE => {
            parser.push(Content::Parsed(&|take| binary::read(&body, take)), keeps_labels)
        }
        "application/json" => parser.push(Content::Parsed(&|take| arrays(&body, take)), true),
        _ => parser.push(Content::Text(&input::decode(&body)?), keeps_labels),
    })
}

/// One statement of the default graph, from its terms in N-Triples.
pub fn one(call: &Call, terms: [String; 3]) -> Result<(Batch, Warnings), HttpError> {
    let read = |take: Take<'_>| take(&quad(&terms.clone().map(Some), &Namespaces::built_in())?);
    gather(call, Format::NQuads, None, |parser| parser.push(Content::Parsed(&read), true))
}

fn gather(
    call: &Call,
    format: Format,
    base: Option<String>,
    push: impl FnOnce(&mut Parser) -> Result<(), Fault>,
) -> Result<(Batch, Warnings), HttpError> {
    let mut parser = call.database.parser(SOURCE, format, None, base);
    push(&mut parser).map_err(|fault| match fault.reason {
        Reason::TooLarge => HttpError(StatusCode::PAYLOAD_TOO_LARGE, fault.to_string()),
        _ => coded("MALFORMED DATA", format!("{fault}; nothing of the request was stored")),
    })?;
    Ok(parser.take_rows()?)
}

fn format(media_type: &str) -> Result<Format, HttpError> {
    let why = match Format::from_media_type(media_type) {
        Ok(Some(Format::Patch)) => "send a patch to /store".to_owned(),
        Ok(Some(format)) if !format.is_table() => return Ok(format),
        Ok(_) => format!("the Content-Type \"{}\" is not RDF", excerpt(media_type)),
        Err(fault) => fault.message,
    };
    Err(HttpError(StatusCode::UNSUPPORTED_MEDIA_TYPE, format!("UNSUPPORTED FILE FORMAT: {why}")))
}

/// Reads `[[s, p, o, g], …]`, one statement at a time.
fn arrays(body: &[u8], take: Take<'_>) -> Result<(), Fault> {
    struct Each<'a>(Take<'a>);

    impl<'de> Visitor<'de> for Each<'_> {
        type Value = ();

        fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
            out.write_str("an array of statements, each an array of terms")
        }

        fn visit_seq<A: SeqAccess<'de>>(self, mut rows: A) -> Result<(), A::Error> {
            let known = Namespaces::built_in();
            while let Some(terms) = rows.next_element::<Vec<Option<String>>>()? {
                let taken = quad(&terms, &known).and_then(|quad| (self.0)(&quad));
                taken.map_err(|fault| A::Error::custom(fault.message))?;
            }
            Ok(())
        }
    }

    let mut json = serde_json::Deserializer::from_slice(body);
    let read = json.deserialize_seq(Each(take)).and_then(|()| json.end());
    read.map_err(|error| Fault::new(Reason::Syntax, error.to_string()))
}

fn quad(terms: &[Option<String>], known: &Namespaces) -> Result<Quad, Fault> {
    let wrong = |why: &str| Fault::new(Reason::Syntax, why);
    let node = |text: &str| {
        let term = NamedOrBlankNode::try_from(syntax::parse_term(text, known)?);
        term.map_err(|_| wrong("a subject or a graph must be an IRI or a blank node"))
    };
    let [Some(subject), Some(predicate), Some(object), rest @ ..] = terms else {
        return Err(wrong("a statement needs a subject, a predicate and an object"));
    };
    if rest.iter().skip(1).any(Option::is_some) {
        return Err(wrong(&unsupported::sentence("attributes of statements")));
    }
    let Term::NamedNode(predicate) = syntax::parse_term(predicate, known)? else {
        return Err(wrong("a predicate must be an IRI"));
    };
    let graph = match rest.first().and_then(Option::as_deref) {
        None | Some("null") => GraphName::DefaultGraph,
        Some(graph) => node(graph)?.into(),
    };
    Ok(Quad::new(node(subject)?, predicate, syntax::parse_term(object, known)?, graph))
}
