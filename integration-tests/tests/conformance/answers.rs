//! Tables of solutions, and their comparison up to the renaming of blank nodes.

use std::fmt::Write;

use oxrdf::vocab::xsd;
use oxrdf::{BlankNode, Literal, Term};
use sparesults::{QueryResultsFormat, QueryResultsParser, SliceQueryResultsParserOutput as Parsed};

use super::manifest::{Graph, text};
use crate::support::same_dataset;

/// The answer of ASK is a table of one cell.
#[derive(Debug)]
pub struct Table {
    pub variables: Vec<String>,
    pub rows: Vec<Vec<Option<Term>>>,
}

impl Table {
    #[track_caller]
    pub fn read(document: &str, extension: &str) -> Self {
        if extension == "csv" {
            return Self::read_csv(document);
        }
        let format = QueryResultsFormat::from_extension(extension).unwrap();
        match QueryResultsParser::from_format(format).for_slice(document).unwrap() {
            Parsed::Boolean(answer) => Self {
                variables: vec!["ask".into()],
                rows: vec![vec![Some(Literal::from(answer).into())]],
            },
            Parsed::Solutions(solutions) => Self {
                variables: solutions.variables().iter().map(|v| v.as_str().to_owned()).collect(),
                rows: solutions.map(|solution| solution.unwrap().values().to_vec()).collect(),
            },
        }
    }

    /// A cell stays as it is written, with its quotes.
    fn read_csv(document: &str) -> Self {
        let cells = |line: &str| -> Vec<String> {
            let mut is_quoted = false;
            let parts = line.split(|character| {
                is_quoted ^= character == '"';
                character == ',' && !is_quoted
            });
            parts.map(str::to_owned).collect()
        };
        let term = |cell: String| match cell.strip_prefix("_:") {
            Some(label) => Some(BlankNode::new_unchecked(label).into()),
            None => Some(Literal::from(cell).into()),
        };
        let mut lines = document.lines().map(cells);
        let variables = lines.next().unwrap();
        Self { variables, rows: lines.map(|row| row.into_iter().map(term).collect()).collect() }
    }

    /// From the vocabulary in which the older tests give results as RDF.
    pub fn described(graph: &Graph) -> Self {
        let variables: Vec<_> =
            graph.anywhere("resultVariable").map(|v| text(v).to_owned()).collect();
        let value = |solution: &Term, variable: &String| {
            let mut bindings = graph.all(solution, "binding").iter();
            let binding =
                bindings.find(|b| graph.one(b, "variable").map(text) == Some(variable))?;
            graph.one(binding, "value").cloned()
        };
        let row = |solution| variables.iter().map(|variable| value(solution, variable)).collect();
        Self { rows: graph.anywhere("solution").map(row).collect(), variables }
    }

    /// Numbers in the `computed` columns compare by type and value; all else compares as spelled.
    pub fn matches(&self, other: &Self, is_ordered: bool, computed: &[&str]) -> bool {
        let [these, those] = [self, other].map(|table| table.as_statements(is_ordered, computed));
        same_dataset(&these, &those)
    }

    fn as_statements(&self, is_ordered: bool, computed: &[&str]) -> String {
        let mut out = String::new();
        for variable in &self.variables {
            writeln!(out, "<t:table> <t:has> <v:{variable}> .").unwrap();
        }
        for (number, row) in self.rows.iter().enumerate() {
            let place = if is_ordered { number } else { 0 };
            writeln!(out, "_:row.{number} <t:place> \"{place}\" .").unwrap();
            for (variable, term) in self.variables.iter().zip(row) {
                let Some(term) = term else { continue };
                let value = by_value(term).filter(|_| computed.contains(&variable.as_str()));
                let term = value.as_ref().unwrap_or(term);
                writeln!(out, "_:row.{number} <v:{variable}> {term} .").unwrap();
            }
        }
        out
    }
}

fn by_value(term: &Term) -> Option<Term> {
    let Term::Literal(literal) = term else { return None };
    let value = match literal.datatype() {
        xsd::INTEGER | xsd::DECIMAL => {
            literal.value().parse::<oxsdatatypes::Decimal>().ok()?.to_string()
        }
        xsd::FLOAT | xsd::DOUBLE => literal.value().parse::<f64>().ok()?.to_string(),
        _ => return None,
    };
    Some(Literal::new_typed_literal(value, literal.datatype()).into())
}
