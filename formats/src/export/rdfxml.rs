//! RDF/XML. oxrdfxml would write control characters, carriage returns and impossible names as they
//! are, which other parsers refuse or change; this writer escapes or refuses them.

use foldhash::HashMap;
use oxrdf::vocab::xsd;
use oxrdf::{Literal, NamedNode, NamedOrBlankNode, Term};
use quadmill_upi::Upi;

use super::{Error, Output, Rows, Writer, is_worth_declaring};
use crate::namespaces::{Namespaces, RDF};
use crate::syntax::token::{is_letter, is_name_char};
use crate::syntax::{Format, MAX_DEPTH, MAX_TERM_BYTES, excerpt};

const ITS: &str = "http://www.w3.org/2005/11/its";
/// Names in the RDF namespace that mean something else as an element.
const SYNTAX_NAMES: [&str; 12] = [
    "RDF",
    "Description",
    "ID",
    "about",
    "aboutEach",
    "aboutEachPrefix",
    "bagID",
    "datatype",
    "li",
    "nodeID",
    "parseType",
    "resource",
];
/// Namespaces that XML allows under one prefix only.
const RESERVED: [&str; 2] =
    ["http://www.w3.org/2000/xmlns/", "http://www.w3.org/XML/1998/namespace"];
/// Readers limit the attributes of an element. Any other namespace is declared where it is used.
const MAX_ROOT_PREFIXES: usize = 1000;
/// Each triple term takes two elements, and the statement around them three.
const MAX_NESTING: usize = (MAX_DEPTH - 3) / 2;

pub(super) struct RdfXml<'a> {
    /// Prefix names by namespace.
    names: HashMap<&'a str, &'a str>,
    subject: Option<Upi>,
}

impl<'a> RdfXml<'a> {
    pub fn new(namespaces: &'a Namespaces, out: &mut Output<'_>) -> Self {
        out.push("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<rdf:RDF");
        let usable = namespaces.iter().filter(|(name, iri)| {
            !["", "rdf", "its"].contains(name)
                && !name.to_ascii_lowercase().starts_with("xml")
                && !RESERVED.contains(iri)
                && is_worth_declaring(name, iri)
        });
        let mut names = HashMap::default();
        for (name, iri) in [("rdf", RDF)].into_iter().chain(usable.take(MAX_ROOT_PREFIXES)) {
            if !names.contains_key(iri)
                && attribute(&format!("\n    xmlns:{name}"), iri, out).is_ok()
            {
                names.insert(iri, name);
            }
        }
        out.push(">\n");
        Self { names, subject: None }
    }

    fn close(&mut self, out: &mut Output<'_>) {
        if self.subject.take().is_some() {
            out.push("  </rdf:Description>\n");
        }
    }

    fn property(
        &self,
        predicate: &NamedNode,
        object: &Term,
        nesting: usize,
        out: &mut Output<'_>,
    ) -> Result<(), Error> {
        if nesting > MAX_NESTING {
            return Err(inexpressible(format!("triple terms nested more than {MAX_NESTING} deep")));
        }
        let start = out.bytes.len();
        let (namespace, local) = split(predicate.as_str()).ok_or_else(|| {
            inexpressible(format!(
                "the predicate <{}> as an element's name",
                excerpt(predicate.as_str())
            ))
        })?;
        let prefix = self.names.get(namespace);
        let name = prefix.map_or_else(|| local.to_owned(), |prefix| format!("{prefix}:{local}"));
        out.push_all(["<", &name]);
        if prefix.is_none() {
            attribute(" xmlns", namespace, out)?;
        }
        match object {
            Term::NamedNode(node) => attribute(" rdf:resource", node.as_str(), out)?,
            Term::BlankNode(node) => node_id(node.as_str(), out),
            Term::Literal(literal) => {
                literal_attributes(literal, out)?;
                check_size(start, out)?;
                out.push(">");
                content(literal.value(), out)?;
            }
            Term::Triple(triple) => {
                out.push(" rdf:version=\"1.2\" rdf:parseType=\"Triple\">");
                describe(&triple.subject, out)?;
                self.property(&triple.predicate, &triple.object, nesting + 1, out)?;
                out.push("</rdf:Description>");
            }
        }
        match object {
            Term::NamedNode(_) | Term::BlankNode(_) => out.push("/>"),
            Term::Literal(_) | Term::Triple(_) => out.push_all(["</", &name, ">"]),
        }
        if object.is_literal() { Ok(()) } else { check_size(start, out) }
    }
}

impl Writer for RdfXml<'_> {
    fn write(&mut self, rows: Rows<'_>, out: &mut Output<'_>) -> Result<(), Error> {
        for row in rows.iter() {
            if self.subject != Some(row.subject.upi()) {
                self.close(out);
                out.push("  ");
                let start = out.bytes.len();
                describe(&row.subject.decode_as()?, out)?;
                check_size(start, out)?;
                out.push("\n");
                self.subject = Some(row.subject.upi());
            }
            out.push("    ");
            self.property(&row.predicate.decode_as()?, &row.object.decode()?, 0, out)?;
            out.push("\n");
            out.write_if_full()?;
        }
        Ok(())
    }

    fn finish(mut self: Box<Self>, out: &mut Output<'_>) -> Result<(), Error> {
        self.close(out);
        out.push("</rdf:RDF>\n");
        Ok(())
    }
}

/// A namespace and the longest XML name that ends the IRI.
fn split(iri: &str) -> Option<(&str, &str)> {
    let name_characters = iri.trim_end_matches(|c| is_name_char(c) || c == '.').len();
    let start = name_characters + iri[name_characters..].find(|c| is_letter(c) || c == '_')?;
    let (namespace, local) = iri.split_at(start);
    let is_syntax = namespace == RDF && SYNTAX_NAMES.contains(&local);
    (!is_syntax && !RESERVED.contains(&namespace)).then_some((namespace, local))
}

fn describe(subject: &NamedOrBlankNode, out: &mut Output<'_>) -> Result<(), Error> {
    out.push("<rdf:Description");
    match subject {
        NamedOrBlankNode::NamedNode(node) => attribute(" rdf:about", node.as_str(), out)?,
        NamedOrBlankNode::BlankNode(node) => node_id(node.as_str(), out),
    }
    out.push(">");
    Ok(())
}

/// An XML name cannot start with a digit. Padding `_` as well keeps different labels different.
fn node_id(label: &str, out: &mut Output<'_>) {
    let padding = if label.starts_with(is_letter) { "" } else { "_" };
    out.push_all([" rdf:nodeID=\"", padding, label, "\""]);
}

fn literal_attributes(literal: &Literal, out: &mut Output<'_>) -> Result<(), Error> {
    if let Some(language) = literal.language() {
        attribute(" xml:lang", language, out)?;
    } else if literal.datatype() != xsd::STRING {
        attribute(" rdf:datatype", literal.datatype().as_str(), out)?;
    }
    if let Some(direction) = literal.direction() {
        out.push_all([" rdf:version=\"1.2\" xmlns:its=\"", ITS, "\" its:version=\"2.0\""]);
        attribute(" its:dir", &direction.to_string(), out)?;
    }
    Ok(())
}

/// Escapes can make a text longer than a reader takes in one piece. Empty comments then divide it.
fn content(text: &str, out: &mut Output<'_>) -> Result<(), Error> {
    let escaped = escaped(text)?;
    let mut rest = escaped.as_str();
    while rest.len() > MAX_TERM_BYTES {
        // No cut may fall inside a reference.
        let limit = rest.floor_char_boundary(MAX_TERM_BYTES);
        let (piece, after) =
            rest.split_at(rest[..limit].rfind('&').filter(|&at| at > 0).unwrap_or(limit));
        out.push_all([piece, "<!---->"]);
        rest = after;
    }
    out.push(rest);
    Ok(())
}

/// Fails if the tag or triple term that began at `start` is too large for a parser to hold.
fn check_size(start: usize, out: &Output<'_>) -> Result<(), Error> {
    if out.bytes.len() - start > MAX_TERM_BYTES {
        let limit = MAX_TERM_BYTES >> 20;
        return Err(inexpressible(format!("an IRI or a triple term of over {limit} MiB as XML")));
    }
    Ok(())
}

/// The values are IRIs and tags, which hold no quote and no white space.
fn attribute(name: &str, value: &str, out: &mut Output<'_>) -> Result<(), Error> {
    out.push_all([name, "=\"", &escaped(value)?, "\""]);
    Ok(())
}

fn escaped(text: &str) -> Result<String, Error> {
    let is_illegal = |c| matches!(c, '\0'..='\x08' | '\x0B' | '\x0C' | '\x0E'..='\x1F' | '\u{FFFE}' | '\u{FFFF}');
    match text.chars().find(|&c| is_illegal(c)) {
        None => Ok(quick_xml::escape::partial_escape(text).replace('\r', "&#13;")),
        Some(illegal) => Err(inexpressible(format!(
            "the character U+{:04X} in \"{}\"",
            u32::from(illegal),
            excerpt(text)
        ))),
    }
}

fn inexpressible(what: String) -> Error {
    Error::Inexpressible { format: Format::RdfXml, what }
}
