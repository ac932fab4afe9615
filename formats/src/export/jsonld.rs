//! Expanded JSON-LD: one array of nodes, with no context to fetch.

use std::io;

use foldhash::HashSet;
use oxrdf::vocab::xsd;
use oxrdf::{Literal, Term};
use quadmill_upi::Upi;

use super::{Error, Output, Row, Rows, StoredTerm, Writer};
use crate::syntax::{Format, excerpt};

/// A longer IRI is repeated for each of its statements. Otherwise the document could expand to so
/// many times its size that quadmill would refuse to load it again.
const MAX_SHARED_IRI_BYTES: usize = 512;
/// A node with more predicates goes on in another object.
const MAX_PREDICATES: usize = 4096;

#[derive(Default)]
pub(super) struct JsonLd {
    /// The graph, subject and predicate whose arrays are open.
    open: Option<(Option<Upi>, Upi, Upi)>,
    /// The keys of the open node, since an object must not have one twice.
    predicates: HashSet<Upi>,
    has_long_iri: bool,
}

impl JsonLd {
    pub fn new() -> Self {
        Self::default()
    }

    /// Closes and opens what is needed for the next value to be an object of this row.
    fn move_to(&mut self, row: &Row<'_>, out: &mut Output<'_>) -> Result<(), Error> {
        let next = (row.graph.map(StoredTerm::upi), row.subject.upi(), row.predicate.upi());
        let open = self.open.replace(next);
        let shared = open.filter(|_| !self.has_long_iri);
        if shared == Some(next) {
            out.push(",");
            return Ok(());
        }
        let same_graph = shared.is_some_and(|open| open.0 == next.0);
        let same_node = same_graph
            && shared.is_some_and(|open| open.1 == next.1)
            && self.predicates.len() < MAX_PREDICATES
            && !self.predicates.contains(&next.2);
        out.push(match open {
            None => "[",
            Some(_) if same_node => "],",
            Some((Some(_), ..)) if !same_graph => "]}]},",
            Some(_) => "]},",
        });
        self.has_long_iri = false;
        if let Some(graph) = row.graph.filter(|_| !same_graph) {
            self.write_name("{\"@id\":", graph, ",\"@graph\":[", out)?;
        }
        if !same_node {
            self.predicates.clear();
            self.write_name("{\"@id\":", row.subject, ",", out)?;
        }
        self.predicates.insert(next.2);
        self.write_name("", row.predicate, ":[", out)
    }

    fn write_name(
        &mut self,
        before: &str,
        term: StoredTerm<'_>,
        after: &str,
        out: &mut Output<'_>,
    ) -> Result<(), Error> {
        let name = name(term.decode()?)?;
        self.has_long_iri |= name.len() > MAX_SHARED_IRI_BYTES;
        write_string(before, &name, out)?;
        out.push(after);
        Ok(())
    }
}

impl Writer for JsonLd {
    fn write(&mut self, rows: Rows<'_>, out: &mut Output<'_>) -> Result<(), Error> {
        for row in rows.iter() {
            self.move_to(&row, out)?;
            match row.object.decode()? {
                Term::Literal(literal) => write_literal(&literal, out)?,
                node => write_string("{\"@id\":", &name(node)?, out)?,
            }
            out.push("}");
            out.write_if_full()?;
        }
        Ok(())
    }

    fn finish(self: Box<Self>, out: &mut Output<'_>) -> Result<(), Error> {
        out.push(match self.open {
            None => "[]\n",
            Some((None, ..)) => "]}]\n",
            Some(_) => "]}]}]\n",
        });
        Ok(())
    }
}

fn name(term: Term) -> Result<String, Error> {
    match term {
        Term::NamedNode(iri) => Ok(iri.into_string()),
        Term::BlankNode(node) => Ok(node.to_string()),
        Term::Literal(_) | Term::Triple(_) => {
            let what = format!("the triple term {}", excerpt(&term.to_string()));
            Err(Error::Inexpressible { format: Format::JsonLd, what })
        }
    }
}

/// Writes a value object, but for its last brace.
fn write_literal(literal: &Literal, out: &mut Output<'_>) -> io::Result<()> {
    write_string("{\"@value\":", literal.value(), out)?;
    match literal.language() {
        Some(tag) => write_string(",\"@language\":", tag, out)?,
        None if literal.datatype() == xsd::STRING => {}
        None => write_string(",\"@type\":", literal.datatype().as_str(), out)?,
    }
    let direction = literal.direction();
    direction.map_or(Ok(()), |it| write_string(",\"@direction\":", &it.to_string(), out))
}

fn write_string(before: &str, text: &str, out: &mut Output<'_>) -> io::Result<()> {
    out.push(before);
    Ok(serde_json::to_writer(&mut out.bytes, text)?)
}
