//! Writes RDF4J's binary RDF, version 2.

use std::io::Write;

use foldhash::HashMap;
use oxrdf::vocab::xsd;
use oxrdf::{LiteralRef, TermRef};
use quadmill_upi::{StoredRows, Upi};

use super::{Error, Options, Output, Rows, StoredTerm, Writer, write_all};
use crate::syntax::binary::{MAGIC, record, value};

/// A reader holds the declared values, so only this many subjects, predicates and graphs are.
const MAX_DECLARED: usize = 4096;

/// As [`write`](super::write), in binary RDF.
pub fn write_binary<S: StoredRows>(
    statements: impl IntoIterator<Item = Result<S, S::Error>>,
    options: &Options,
    mut target: impl Write,
) -> Result<u64, Error> {
    let mut out = Output { bytes: [MAGIC, &2_u32.to_be_bytes()].concat(), target: &mut target };
    push_string("UTF-8", &mut out.bytes);
    for (name, iri) in options.namespaces.iter() {
        if options.namespaces.is_stored(name) {
            out.bytes.push(record::NAMESPACE);
            [name, iri].into_iter().for_each(|text| push_string(text, &mut out.bytes));
        }
    }
    write_all(statements, Box::new(Binary::default()), None, options, out)
}

#[derive(Default)]
struct Binary {
    ids: HashMap<Upi, usize>,
}

impl Binary {
    fn declare(&mut self, term: StoredTerm<'_>, out: &mut Vec<u8>) -> Result<usize, Error> {
        // RDF4J's reader needs each new id to be the next.
        let next = self.ids.len();
        let id = *self.ids.entry(term.upi()).or_insert(next);
        if id == next {
            out.push(record::DECLARATION);
            push_number(id, out);
            push_term(term.decode()?.as_ref(), out);
        }
        Ok(id)
    }
}

impl Writer for Binary {
    fn write(&mut self, rows: Rows<'_>, out: &mut Output<'_>) -> Result<(), Error> {
        for row in rows.iter() {
            if self.ids.len() >= MAX_DECLARED {
                self.ids.clear();
            }
            let bytes = &mut out.bytes;
            let subject = self.declare(row.subject, bytes)?;
            let predicate = self.declare(row.predicate, bytes)?;
            let graph = row.graph.map(|graph| self.declare(graph, bytes)).transpose()?;
            bytes.push(record::STATEMENT);
            push_reference(Some(subject), bytes);
            push_reference(Some(predicate), bytes);
            push_term(row.object.decode()?.as_ref(), bytes);
            push_reference(graph, bytes);
            out.write_if_full()?;
        }
        Ok(())
    }

    fn finish(self: Box<Self>, out: &mut Output<'_>) -> Result<(), Error> {
        out.bytes.push(record::END);
        Ok(())
    }
}

fn push_reference(id: Option<usize>, out: &mut Vec<u8>) {
    out.push(if id.is_some() { value::REFERENCE } else { value::NULL });
    id.into_iter().for_each(|id| push_number(id, out));
}

fn push_term(term: TermRef<'_>, out: &mut Vec<u8>) {
    match term {
        TermRef::NamedNode(iri) => push_value(value::IRI, &[iri.as_str()], out),
        TermRef::BlankNode(node) => push_value(value::BLANK_NODE, &[node.as_str()], out),
        TermRef::Literal(literal) => push_literal(literal, out),
        TermRef::Triple(triple) => {
            out.push(value::TRIPLE);
            push_term(triple.subject.as_ref().into(), out);
            push_term(triple.predicate.as_ref().into(), out);
            push_term(triple.object.as_ref(), out);
        }
    }
}

fn push_literal(literal: LiteralRef<'_>, out: &mut Vec<u8>) {
    let text = literal.value();
    match (literal.language(), literal.direction()) {
        (Some(tag), Some(way)) => push_value(value::TAGGED, &[text, &format!("{tag}--{way}")], out),
        (Some(tag), None) => push_value(value::TAGGED, &[text, tag], out),
        _ if literal.datatype() == xsd::STRING => push_value(value::STRING, &[text], out),
        _ => push_value(value::TYPED, &[text, literal.datatype().as_str()], out),
    }
}

fn push_value(tag: u8, strings: &[&str], out: &mut Vec<u8>) {
    out.push(tag);
    strings.iter().for_each(|text| push_string(text, out));
}

fn push_string(text: &str, out: &mut Vec<u8>) {
    push_number(text.len(), out);
    out.extend_from_slice(text.as_bytes());
}

fn push_number(mut number: usize, out: &mut Vec<u8>) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}
