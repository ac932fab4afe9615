//! The graph toolkit: `reach`, `members`, `graphs`, `predicates`, and `get` where it infers or
//! matches text.

mod find;

use std::io::Write;

use oxrdf::{GraphName, GraphNameRef, NamedOrBlankNode, Term};
use quadmill_formats::syntax;
use quadmill_query::limits::Budget;
use quadmill_query::walk;
use quadmill_storage::Snapshot;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

pub use find::{Find, FindOutput};

use super::terms::{DEFAULT_GRAPH, TermReader};
use super::{Operation, Streams, until_cancelled};
use crate::{Database, Error, Result, When};

impl Database {
    /// Stores an RDF list, and gives its head: `rdf:nil` if it has no members.
    pub fn add_list(
        &self,
        members: &[Term],
        graph: GraphNameRef<'_>,
    ) -> quadmill_query::Result<NamedOrBlankNode> {
        walk::build_list(&self.store, members, graph)
    }
}

/// Runs `work` within the memory limit of queries. Like an export, it has no time limit.
fn reading<T>(
    database: &Database,
    as_of: Option<When>,
    streams: Streams<'_>,
    work: impl FnOnce(&Snapshot, &Budget, &mut dyn Write) -> Result<T>,
) -> Result<T> {
    let budget = database.untimed_budget();
    until_cancelled(streams.cancel, &budget, || {
        let answer = work(&database.snapshot_as_of(as_of)?, &budget, streams.output)?;
        streams.output.flush()?;
        Ok(answer)
    })
}

fn term(what: &str, text: &str, reader: &TermReader) -> Result<Term> {
    let term = syntax::parse_term(text, &reader.namespaces);
    term.map_err(|fault| Error::failed(format!("the {what} {}", fault.message)))
}

/// Writes a line for each node: the term, a tab and the distance.
#[derive(Serialize, Deserialize)]
pub struct Reach {
    pub start: String,
    pub predicate: String,
    pub backward: bool,
    pub max_depth: Option<u64>,
    pub infer: bool,
}

impl Operation for Reach {
    type Answer = ();

    fn run(self, database: &Database, streams: Streams<'_>) -> Result<()> {
        reading(database, None, streams, |snapshot, budget, output| {
            let reader = TermReader::of(snapshot)?;
            let start = term("start", &self.start, &reader)?;
            let Term::NamedNode(predicate) = term("predicate", &self.predicate, &reader)? else {
                let text = syntax::excerpt(&self.predicate);
                return Err(Error::failed(format!("the predicate '{text}' must be an IRI")));
            };
            let Self { backward, max_depth, infer, .. } = self;
            let request = walk::Reach { start, predicate, backward, max_depth, infer };
            for found in walk::reach(snapshot, &request, budget)? {
                let (node, distance) = found?;
                writeln!(output, "{node}\t{distance}")?;
            }
            Ok(())
        })
    }
}

/// Writes a line for each member.
#[derive(Serialize, Deserialize)]
pub struct Members(pub String);

impl Operation for Members {
    type Answer = ();

    fn run(self, database: &Database, streams: Streams<'_>) -> Result<()> {
        reading(database, None, streams, |snapshot, budget, output| {
            let node = term("node", &self.0, &TermReader::of(snapshot)?)?;
            let mut members = walk::members(snapshot, &node, budget)?;
            members.try_for_each(|member| Ok(writeln!(output, "{}", member?)?))
        })
    }
}

/// Writes named values as a line of JSON, or with tabs between them under a line of their names.
struct TableWriter<'a, const N: usize> {
    names: [&'static str; N],
    is_json: bool,
    output: &'a mut dyn Write,
}

impl<'a, const N: usize> TableWriter<'a, N> {
    fn new(names: [&'static str; N], is_json: bool, output: &'a mut dyn Write) -> Result<Self> {
        if !is_json {
            writeln!(output, "{}", names.join("\t"))?;
        }
        Ok(Self { names, is_json, output })
    }

    fn row(&mut self, values: [Value; N]) -> std::io::Result<()> {
        if self.is_json {
            let object = Value::from_iter(self.names.into_iter().zip(values));
            return writeln!(self.output, "{object}");
        }
        let cells = values.map(|value| match value {
            Value::Null => "-".into(),
            Value::Bool(is_so) => if is_so { "yes" } else { "no" }.into(),
            Value::String(text) => text.replace(char::is_control, " "),
            number => number.to_string(),
        });
        writeln!(self.output, "{}", cells.join("\t"))
    }
}

/// Writes a line for each graph.
#[derive(Serialize, Deserialize)]
pub struct ListGraphs {
    pub json: bool,
}

impl Operation for ListGraphs {
    type Answer = ();

    fn run(self, database: &Database, streams: Streams<'_>) -> Result<()> {
        reading(database, None, streams, |snapshot, budget, output| {
            let names = ["graph", "statements", "hash", "source", "loaded", "changed"];
            let mut table = TableWriter::new(names, self.json, output)?;
            let write_row = |walk::GraphSummary { graph, statements, hash, origin }| {
                let name = match graph {
                    GraphName::DefaultGraph => DEFAULT_GRAPH.to_owned(),
                    named => named.to_string(),
                };
                let origin = origin.as_ref();
                let loaded = origin.map(|it| humantime::format_rfc3339_seconds(it.loaded));
                Ok(table.row([
                    json!(name),
                    json!(statements),
                    json!(format!("{hash:032x}")),
                    json!(origin.map(|it| &it.source)),
                    json!(loaded.map(|time| time.to_string())),
                    json!(origin.map(|it| it.is_changed)),
                ])?)
            };
            Ok(walk::graphs(snapshot, budget, write_row)?)
        })
    }
}

/// Writes a line for each predicate.
#[derive(Serialize, Deserialize)]
pub struct ListPredicates {
    pub json: bool,
}

impl Operation for ListPredicates {
    type Answer = ();

    fn run(self, database: &Database, streams: Streams<'_>) -> Result<()> {
        reading(database, None, streams, |snapshot, budget, output| {
            let summaries = walk::predicates(snapshot, budget)?;
            let names =
                ["predicate", "statements", "subjects", "objects", "per_subject", "per_object"];
            let mut table = TableWriter::new(names, self.json, output)?;
            let rounded = |factor: f64| json!((factor * 100.0).round() / 100.0);
            for summary in summaries {
                table.row([
                    json!(summary.predicate.to_string()),
                    json!(summary.statements),
                    json!(summary.subjects),
                    json!(summary.objects),
                    rounded(summary.subject_branch_factor()),
                    rounded(summary.object_branch_factor()),
                ])?;
            }
            Ok(())
        })
    }
}
