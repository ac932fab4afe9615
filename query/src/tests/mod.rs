//! Tests of planner and executor together, on a real store and against spareval.

mod generator;
mod limits;
mod oracle;
mod parse;
mod semantics;

use std::collections::BTreeSet;

use quadmill_storage::{Batch, Change, Memory, Store};
use quadmill_upi::Upi;
use spargebra::{Query, SparqlParser};
use tempfile::TempDir;

use crate::limits::{Budget, ResourcePool};
use crate::{Answer, Environment, Result};

/// Four terms in N-Triples, of which the graph may be empty. `:x` is short for `<http://e/x>`.
type Quad = [String; 4];

fn expand(text: &str) -> String {
    let word = |word: &str| {
        word.strip_prefix(':').map_or(word.into(), |name| format!("<http://e/{name}>"))
    };
    text.split(' ').map(word).collect::<Vec<String>>().join(" ")
}

fn integer(number: impl std::fmt::Display) -> String {
    format!("\"{number}\"^^<http://www.w3.org/2001/XMLSchema#integer>")
}

fn parse(text: &str) -> Query {
    let parser = SparqlParser::new().with_prefix("", "http://e/").unwrap();
    parser.parse_query(text).unwrap_or_else(|error| panic!("{text}: {error}"))
}

/// A store, and what it should hold.
struct Data {
    store: Store,
    quads: BTreeSet<Quad>,
    _folder: TempDir,
}

impl Data {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::open_or_create(folder.path(), Memory::default()).unwrap();
        Self { store, quads: BTreeSet::new(), _folder: folder }
    }

    fn of(quads: impl IntoIterator<Item = [impl AsRef<str>; 4]>) -> Self {
        let mut data = Self::new();
        data.write(Change::Add, quads);
        data
    }

    fn write(&mut self, change: Change, quads: impl IntoIterator<Item = [impl AsRef<str>; 4]>) {
        let (mut batch, encoder) = (Batch::default(), self.store.encoder());
        for quad in quads {
            let quad = quad.map(|term| expand(term.as_ref()));
            let terms = quad.each_ref().map(|text| {
                let upi =
                    if text.is_empty() { Upi::DEFAULT_GRAPH } else { encoder.encode_text(text) };
                batch.push_term(upi, if upi.has_text() { text } else { "" })
            });
            batch.push(change, terms);
            match change {
                Change::Add => self.quads.insert(quad),
                Change::Delete => self.quads.remove(&quad),
            };
        }
        self.store.append(batch.into()).unwrap();
    }

    fn environment(&self) -> Environment {
        Environment::new(self.store.snapshot(), Budget::new(&ResourcePool::new(256 << 20), None))
    }

    /// The answer's lines, sorted, with IRIs and integers shortened.
    fn ask(&self, query: &str) -> Vec<String> {
        let mut lines = lines(query, self.environment()).unwrap();
        lines.sort();
        lines
    }
}

fn line<T: AsRef<str>>(terms: impl IntoIterator<Item = T>) -> String {
    let short = |term: T| match term.as_ref() {
        "" => "-".into(),
        term => match term.strip_suffix("\"^^<http://www.w3.org/2001/XMLSchema#integer>") {
            Some(number) if number.starts_with('"') => number[1..].into(),
            _ => term.replace("<http://e/", "<"),
        },
    };
    terms.into_iter().map(short).collect::<Vec<String>>().join(" ")
}

/// A line for each solution, in the order of the answer.
fn lines(query: &str, environment: Environment) -> Result<Vec<String>> {
    let solutions = match crate::run(&parse(query), environment)? {
        Answer::Boolean(answer) => return Ok(vec![answer.to_string()]),
        Answer::Solutions(solutions) | Answer::Graph(solutions) => solutions,
    };
    let (width, mut lines) = (solutions.variables().len(), Vec::new());
    for page in solutions {
        let page = page?;
        lines.extend(
            (0..page.len()).map(|row| line((0..width).map(|column| page.text(row, column)))),
        );
    }
    Ok(lines)
}
