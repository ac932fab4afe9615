//! Turtle and TriG. Neighbouring statements share their graph, subject and predicate.
//!
//! A prefix is declared before the first batch that uses it, so none is declared in vain.

use std::ops::Range;

use foldhash::{HashMap, HashSet};
use quadmill_upi::{DecodeError, Upi};

use super::{Error, Output, Rows, StoredTerm, Writer, is_worth_declaring};
use crate::namespaces::Namespaces;
use crate::syntax::token::{bare_datatype, is_label};

const RDF_TYPE: &str = "<http://www.w3.org/1999/02/22-rdf-syntax-ns#type>";
/// A parser holds a whole statement in memory, so a statement is ended before its terms take more
/// than this in N-Triples form.
const STATEMENT_BYTES: usize = 256 << 10;
/// What a reader needs for a triple beside the text of its terms.
const TRIPLE_BYTES: usize = 64;

pub(super) struct Turtle<'a> {
    shortener: Shortener<'a>,
    graph: Option<Upi>,
    /// The subject and predicate of the statement that is still open.
    open: Option<(Upi, Upi)>,
    /// The size of the open statement, as [`STATEMENT_BYTES`] counts it.
    open_bytes: usize,
    started: bool,
}

/// A term of the batch that is being written.
#[derive(Clone, Default)]
struct Shortened {
    span: Range<usize>,
    /// The length of its N-Triples form.
    full_bytes: usize,
}

impl<'a> Turtle<'a> {
    pub fn new(namespaces: &'a Namespaces) -> Self {
        let shortener = Shortener::new(namespaces);
        Self { shortener, graph: None, open: None, open_bytes: 0, started: false }
    }

    fn close_statement(&mut self, out: &mut Output<'_>) {
        if self.open.take().is_some() {
            out.push(" .\n");
        }
    }

    fn close_graph(&mut self, out: &mut Output<'_>) {
        self.close_statement(out);
        if self.graph.take().is_some() {
            out.push("}\n");
        }
    }

    fn blank_line(&mut self, out: &mut Output<'_>) {
        if std::mem::replace(&mut self.started, true) {
            out.push("\n");
        }
    }
}

impl Writer for Turtle<'_> {
    fn write(&mut self, rows: Rows<'_>, out: &mut Output<'_>) -> Result<(), Error> {
        let mut texts = String::new();
        let mut terms = vec![Shortened::default(); rows.batch.term_count()];
        let mut scratch = Vec::new();
        for row in rows.iter() {
            let predicate = Some(row.predicate).filter(|term| term.text() != RDF_TYPE);
            for term in
                [Some(row.subject), predicate, Some(row.object), row.graph].into_iter().flatten()
            {
                let shortened = &mut terms[term.index as usize];
                if shortened.span.end == 0 {
                    scratch.clear();
                    term.write(&mut scratch)?;
                    let text =
                        str::from_utf8(&scratch).map_err(|_| DecodeError::Malformed(term.upi()))?;
                    let start = texts.len();
                    self.shortener.term(text, &mut texts);
                    *shortened = Shortened { span: start..texts.len(), full_bytes: text.len() };
                }
            }
        }
        let mut undeclared = std::mem::take(&mut self.shortener.undeclared);
        if !undeclared.is_empty() {
            self.close_graph(out);
            self.blank_line(out);
            undeclared.sort_unstable();
            for (name, iri) in undeclared {
                out.push_all(["@prefix ", name, ": <", iri, "> .\n"]);
            }
        }
        let text = |term: StoredTerm<'_>| &texts[terms[term.index as usize].span.clone()];
        let size = |term: StoredTerm<'_>| terms[term.index as usize].full_bytes;
        for row in rows.iter() {
            if row.graph.map(StoredTerm::upi) != self.graph {
                self.close_graph(out);
                if let Some(graph) = row.graph {
                    self.blank_line(out);
                    out.push_all([text(graph), " {\n"]);
                    (self.graph, self.started) = (Some(graph.upi()), false);
                }
            }
            let indent = if self.graph.is_some() { "    " } else { "" };
            let verb = if row.predicate.text() == RDF_TYPE { "a" } else { text(row.predicate) };
            let this = (row.subject.upi(), row.predicate.upi());
            let bytes = size(row.predicate) + size(row.object) + TRIPLE_BYTES;
            match self.open.filter(|_| self.open_bytes + bytes <= STATEMENT_BYTES) {
                Some(open) if open == this => out.push(", "),
                Some(open) if open.0 == this.0 => out.push_all([" ;\n    ", indent, verb, " "]),
                _ => {
                    self.close_statement(out);
                    self.blank_line(out);
                    out.push_all([indent, text(row.subject), " ", verb, " "]);
                    self.open_bytes = size(row.subject);
                }
            }
            self.open_bytes += bytes;
            out.push(text(row.object));
            self.open = Some(this);
            out.write_if_full()?;
        }
        Ok(())
    }

    fn finish(mut self: Box<Self>, out: &mut Output<'_>) -> Result<(), Error> {
        self.close_graph(out);
        Ok(())
    }
}

/// Rewrites canonical N-Triples in Turtle's shorter forms.
struct Shortener<'a> {
    /// Prefix names by namespace.
    names: HashMap<&'a str, &'a str>,
    /// The lengths of the namespaces, longest first.
    lengths: Vec<usize>,
    used: HashSet<&'a str>,
    undeclared: Vec<(&'a str, &'a str)>,
}

impl<'a> Shortener<'a> {
    fn new(namespaces: &'a Namespaces) -> Self {
        let mut names = HashMap::default();
        for (name, iri) in namespaces.iter().filter(|(name, iri)| is_worth_declaring(name, iri)) {
            if namespaces.is_stored(name) || !names.contains_key(iri) {
                names.insert(iri, name);
            }
        }
        let mut lengths: Vec<usize> = names.keys().map(|iri| iri.len()).collect();
        lengths.sort_unstable_by(|a, b| b.cmp(a));
        lengths.dedup();
        Self { names, lengths, used: HashSet::default(), undeclared: Vec::new() }
    }

    fn term(&mut self, text: &str, out: &mut String) {
        if let Some(triple) = text.strip_prefix("<<( ").and_then(|text| text.strip_suffix(" )>>")) {
            out.push_str("<<( ");
            for term in triple.splitn(3, ' ') {
                self.term(term, out);
                out.push(' ');
            }
            out.push_str(")>>");
        } else if let Some(iri) = text.strip_prefix('<').and_then(|text| text.strip_suffix('>')) {
            self.iri(iri, out);
        } else if let Some((quoted, datatype)) =
            text.strip_suffix('>').and_then(|t| t.rsplit_once("\"^^<"))
        {
            match &quoted[1..] {
                bare if bare_datatype(bare).is_some_and(|implied| implied == datatype) => {
                    out.push_str(bare)
                }
                _ => {
                    out.extend([quoted, "\"^^"]);
                    self.iri(datatype, out);
                }
            }
        } else {
            out.push_str(text);
        }
    }

    fn iri(&mut self, iri: &str, out: &mut String) {
        let shortened = self.lengths.iter().find_map(|&length| {
            let (namespace, local) = iri.split_at_checked(length)?;
            let (&namespace, &name) = self.names.get_key_value(namespace)?;
            (local.is_empty() || is_label(local)).then_some((name, namespace, local))
        });
        let Some((name, namespace, local)) = shortened else {
            return out.extend(["<", iri, ">"]);
        };
        if self.used.insert(name) {
            self.undeclared.push((name, namespace));
        }
        out.extend([name, ":", local]);
    }
}
