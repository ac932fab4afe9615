//! SPARQL Query Results XML.

use quadmill_formats::syntax::excerpt;

use super::term::{Parts, Suffix};
use super::{Cells, Output, Writer, parts};
use crate::{Error, Result};

const START: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n\
    <sparql xmlns=\"http://www.w3.org/2005/sparql-results#\">\n";
const DIRECTION: &str =
    " xmlns:its=\"http://www.w3.org/2005/11/its\" its:version=\"2.0\" its:dir=\"";

pub(super) struct Xml {
    openings: Vec<String>,
    buffer: String,
}

impl Xml {
    pub fn new(variables: &[String], out: &mut Output<'_>) -> Self {
        out.push_all([START, "<head>"]);
        variables.iter().for_each(|name| out.push_all(["<variable name=\"", name, "\"/>"]));
        out.push("</head>\n<results>\n");
        let openings = variables.iter().map(|name| format!("<binding name=\"{name}\">"));
        Self { openings: openings.collect(), buffer: String::new() }
    }

    pub fn boolean(value: &str, out: &mut Output<'_>) {
        out.push_all([START, "<head></head>\n<boolean>", value, "</boolean>\n</sparql>\n"]);
    }
}

impl Writer for Xml {
    fn row<'a>(&mut self, cells: impl Cells<'a>, out: &mut Output<'_>) -> Result<()> {
        out.push("<result>");
        for (opening, cell) in self.openings.iter().zip(cells) {
            let Some(text) = cell else { continue };
            out.push(opening);
            term(text, &mut self.buffer, out)?;
            out.push("</binding>");
        }
        out.push("</result>\n");
        Ok(())
    }

    fn finish(self, out: &mut Output<'_>) -> Result<()> {
        out.push("</results>\n</sparql>\n");
        Ok(())
    }
}

fn term(mut text: &str, buffer: &mut String, out: &mut Output<'_>) -> Result<()> {
    let mut depth = 0;
    loop {
        match parts(text)? {
            Parts::Iri(iri) => {
                out.push("<uri>");
                escape(iri, out)?;
                break out.push("</uri>");
            }
            Parts::BlankNode(label) => {
                out.push("<bnode>");
                escape(label, out)?;
                break out.push("</bnode>");
            }
            Parts::Literal(literal) => {
                out.push("<literal");
                match literal.suffix {
                    Suffix::None => {}
                    Suffix::Datatype(iri) => {
                        out.push(" datatype=\"");
                        escape(iri, out)?;
                        out.push("\"");
                    }
                    Suffix::Language { tag, direction } => {
                        out.push_all([" xml:lang=\"", tag, "\""]);
                        if let Some(direction) = direction {
                            out.push_all([DIRECTION, direction, "\""]);
                        }
                    }
                }
                out.push(">");
                escape(literal.value(buffer), out)?;
                break out.push("</literal>");
            }
            Parts::Triple([subject, predicate, object]) => {
                out.push("<triple><subject>");
                term(subject, buffer, out)?;
                out.push("</subject><predicate>");
                term(predicate, buffer, out)?;
                out.push("</predicate><object>");
                (text, depth) = (object, depth + 1);
            }
        }
    }
    (0..depth).for_each(|_| out.push("</object></triple>"));
    Ok(())
}

fn escape(text: &str, out: &mut Output<'_>) -> Result<()> {
    let is_suspect = |byte: u8| (byte <= b' ') | matches!(byte, b'&' | b'<' | b'>' | 0xef);
    if !text.bytes().fold(false, |found, byte| found | is_suspect(byte)) {
        out.push(text);
        return Ok(());
    }
    let mut done = 0;
    for (at, character) in text.char_indices() {
        // Some readers trim text, but none trims a reference.
        let is_outermost = at == 0 || at + 1 == text.len();
        let reference = match character {
            '&' => "&amp;",
            '<' => "&lt;",
            '>' => "&gt;",
            '\r' => "&#13;",
            ' ' if is_outermost => "&#32;",
            '\t' if is_outermost => "&#9;",
            '\n' if is_outermost => "&#10;",
            '\t' | '\n' => continue,
            '\0'..='\x1f' | '\u{fffe}' | '\u{ffff}' => {
                return Err(Error::Inexpressible(format!(
                    "XML cannot express the character U+{:04X} in \"{}\"; ask for JSON or TSV",
                    u32::from(character),
                    excerpt(text)
                )));
            }
            _ => continue,
        };
        out.push_all([&text[done..at], reference]);
        done = at + 1;
    }
    out.push(&text[done..]);
    Ok(())
}
