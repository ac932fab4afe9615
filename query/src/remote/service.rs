//! `SERVICE`: the solutions that another endpoint has for a pattern.

use std::collections::HashMap;

use oxrdf::{BlankNode, NamedOrBlankNode, Term, Variable};
use quadmill_formats::syntax::{MAX_DEPTH, excerpt};
use quick_xml::events::Event;
use sparesults::{QueryResultsFormat, QueryResultsParser, SliceQueryResultsParserOutput};
use spargebra::algebra::GraphPattern;

use super::{Remote, failure, text};
use crate::Result;
use crate::limits::{Budget, Reservation};

const KEYWORD: &str = "SERVICE";
const ACCEPT: &str = "application/sparql-results+json, application/sparql-results+xml;q=0.9";
/// A triple term takes two levels of either format, and a few more lie around it.
const MAX_NESTING: usize = 2 * MAX_DEPTH + 8;
/// The memory for a term other than its text: its cell in a row, and allocator overhead.
const TERM_BYTES: usize = size_of::<Option<Term>>() + 32;

/// All solutions. Their blank nodes occur nowhere else.
pub struct Answer {
    pub variables: Vec<Variable>,
    pub rows: Vec<Vec<Option<Term>>>,
    _held: Reservation,
}

impl Remote {
    pub fn service(
        &self,
        endpoint: &str,
        pattern: &GraphPattern,
        base: Option<&str>,
        budget: &Budget,
    ) -> Result<Answer> {
        let mut variables = Vec::new();
        pattern.on_in_scope_variable(|variable| {
            if !variables.contains(variable) {
                variables.push(variable.clone());
            }
        });
        let form = form_urlencoded::Serializer::new(String::new())
            .append_pair("query", &text::select(&variables, pattern, base))
            .finish();
        let document = self.fetch(KEYWORD, endpoint, ACCEPT, Some(&form), budget)?;
        let failed = |why: &str| failure(KEYWORD, endpoint, why);
        let malformed =
            |error| failure(KEYWORD, endpoint, format!("its answer is malformed: {error}"));

        let (format, depth) = match QueryResultsFormat::from_media_type(&document.content_type) {
            Some(format @ QueryResultsFormat::Json) => (format, json_depth(&document.bytes)),
            Some(format @ QueryResultsFormat::Xml) => (format, xml_depth(&document.bytes)),
            _ => {
                let sent = excerpt(&document.content_type);
                return Err(failed(&format!("it sent \"{sent}\", not results in JSON or XML")));
            }
        };
        match depth {
            None => return Err(failed("its answer is malformed or cut off")),
            Some(depth) if depth > MAX_NESTING => {
                return Err(failed(&format!("its answer nests deeper than {MAX_DEPTH}")));
            }
            Some(_) => {}
        }
        let parsed = QueryResultsParser::from_format(format).for_slice(&document.bytes);
        let SliceQueryResultsParserOutput::Solutions(solutions) = parsed.map_err(malformed)? else {
            return Err(failed("it sent a boolean, not solutions"));
        };

        let mut held = budget.reserve();
        // No term's text is longer than it was in the document.
        held.grow(document.bytes.len())?;
        let (mut rows, mut nodes) = (Vec::new(), HashMap::new());
        for solution in solutions {
            let solution = solution.map_err(malformed)?;
            budget.check()?;
            held.grow((variables.len() + 1) * TERM_BYTES)?;
            let terms = variables.iter().map(|variable| solution.get(variable).cloned());
            rows.push(terms.map(|term| Some(with_own_nodes(term?, &mut nodes))).collect());
        }
        Ok(Answer { variables, rows, _held: held })
    }
}

/// Another server's labels must not name nodes of this store.
fn with_own_nodes(mut term: Term, nodes: &mut HashMap<BlankNode, BlankNode>) -> Term {
    let mut rename = |node: &mut BlankNode| *node = nodes.entry(node.clone()).or_default().clone();
    let mut inner = &mut term;
    while let Term::Triple(triple) = inner {
        if let NamedOrBlankNode::BlankNode(node) = &mut triple.subject {
            rename(node);
        }
        inner = &mut triple.object;
    }
    if let Term::BlankNode(node) = inner {
        rename(node);
    }
    term
}

/// How deep a document nests, or `None` if it is not closed. The parser guards against neither.
fn json_depth(bytes: &[u8]) -> Option<usize> {
    let (mut depth, mut deepest, mut in_string) = (0_usize, 0, false);
    let mut bytes = bytes.iter();
    while let Some(byte) = bytes.next() {
        match byte {
            b'"' => in_string = !in_string,
            b'\\' => _ = bytes.next(),
            b'{' | b'[' if !in_string => depth += 1,
            b'}' | b']' if !in_string => depth = depth.checked_sub(1)?,
            _ => {}
        }
        deepest = deepest.max(depth);
    }
    (depth == 0).then_some(deepest)
}

fn xml_depth(bytes: &[u8]) -> Option<usize> {
    let (mut depth, mut deepest) = (0_usize, 0);
    let mut reader = quick_xml::Reader::from_reader(bytes);
    while deepest <= MAX_NESTING {
        match reader.read_event().ok()? {
            Event::Start(_) => depth += 1,
            Event::End(_) => depth = depth.checked_sub(1)?,
            Event::Eof => return (depth == 0).then_some(deepest),
            _ => {}
        }
        deepest = deepest.max(depth);
    }
    Some(deepest)
}
