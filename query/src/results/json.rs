//! SPARQL Query Results JSON. Canonical N-Triples escapes as JSON does, so text is only copied.

use super::term::{Parts, Suffix};
use super::{Cells, Output, Writer, parts};
use crate::Result;

pub(super) struct Json {
    /// Each variable as the key of an object, with its colon.
    keys: Vec<String>,
    has_rows: bool,
}

impl Json {
    pub fn new(variables: &[String], out: &mut Output<'_>) -> Self {
        let names = Vec::from_iter(variables.iter().map(|name| format!("\"{name}\"")));
        out.push_all(["{\"head\":{\"vars\":[", &names.join(","), "]},\"results\":{\"bindings\":["]);
        Self { keys: names.into_iter().map(|name| name + ":").collect(), has_rows: false }
    }

    pub fn boolean(value: &str, out: &mut Output<'_>) {
        out.push_all(["{\"head\":{},\"boolean\":", value, "}\n"]);
    }
}

impl Writer for Json {
    #[inline]
    fn row<'a>(&mut self, cells: impl Cells<'a>, out: &mut Output<'_>) -> Result<()> {
        out.push(if std::mem::replace(&mut self.has_rows, true) { ",\n{" } else { "\n{" });
        let mut is_first = true;
        for (key, cell) in self.keys.iter().zip(cells) {
            let Some(text) = cell else { continue };
            if !std::mem::take(&mut is_first) {
                out.push(",");
            }
            out.push(key);
            term(text, out)?;
        }
        out.push("}");
        Ok(())
    }

    fn finish(self, out: &mut Output<'_>) -> Result<()> {
        out.push("\n]}}\n");
        Ok(())
    }
}

fn term(mut text: &str, out: &mut Output<'_>) -> Result<()> {
    let mut depth = 0;
    loop {
        match parts(text)? {
            Parts::Iri(iri) => break out.push_all(["{\"type\":\"uri\",\"value\":\"", iri]),
            Parts::BlankNode(label) => {
                break out.push_all(["{\"type\":\"bnode\",\"value\":\"", label]);
            }
            Parts::Literal(literal) => {
                out.push_all(["{\"type\":\"literal\",\"value\":\"", literal.escaped]);
                match literal.suffix {
                    Suffix::None => {}
                    Suffix::Datatype(iri) => out.push_all(["\",\"datatype\":\"", iri]),
                    Suffix::Language { tag, direction } => {
                        out.push_all(["\",\"xml:lang\":\"", tag]);
                        if let Some(direction) = direction {
                            out.push_all(["\",\"its:dir\":\"", direction]);
                        }
                    }
                }
                break;
            }
            Parts::Triple([subject, predicate, object]) => {
                out.push("{\"type\":\"triple\",\"value\":{\"subject\":");
                term(subject, out)?;
                out.push(",\"predicate\":");
                term(predicate, out)?;
                out.push(",\"object\":");
                (text, depth) = (object, depth + 1);
            }
        }
    }
    out.push("\"}");
    (0..depth).for_each(|_| out.push("}}"));
    Ok(())
}
