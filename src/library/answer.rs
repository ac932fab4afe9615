//! Queries and their answers.

use std::time::Duration;

use oxrdf::{NamedNode, NamedOrBlankNode, Term, Triple, Variable};
use quadmill_database::operations::{Language, PreparedQuery, Sparql};
use quadmill_query::{self as query, Solutions};

use crate::error::{Result, failed};
use crate::{Store, rows};

/// A SPARQL query or a Prolog select. A `&str` turns into one of SPARQL.
///
/// The store's prefixes need no declaration.
#[derive(Clone, Debug, Default)]
pub struct Query(pub(crate) Sparql);

impl From<&str> for Query {
    fn from(text: &str) -> Self {
        Self::sparql(text)
    }
}

impl Query {
    /// Any of the four forms.
    pub fn sparql(text: impl Into<String>) -> Self {
        Self(Sparql { text: text.into(), ..Sparql::default() })
    }

    /// Any rules, and then one select.
    pub fn prolog(text: impl Into<String>) -> Self {
        Self(Sparql { language: Language::Prolog, ..Self::sparql(text).0 })
    }

    /// Matches what follows by RDFS++ too.
    pub fn infer(self) -> Self {
        Self(Sparql { infer: true, ..self.0 })
    }

    /// Takes all graphs for the default graph.
    pub fn union(self) -> Self {
        Self(Sparql { union: Some(true), ..self.0 })
    }

    /// In place of 60 seconds.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self(Sparql { timeout: Some(timeout), ..self.0 })
    }
}

/// What a query answers with. Rows and triples are found as they are read.
pub enum Answer {
    /// Of a select.
    Solutions {
        /// The selected variables.
        variables: Vec<Variable>,
        /// A term for each variable, or `None` where it is unbound.
        rows: Box<dyn Iterator<Item = Result<Vec<Option<Term>>>>>,
    },
    /// Of `ASK`.
    Boolean(bool),
    /// Of `CONSTRUCT` and `DESCRIBE`.
    Graph(Box<dyn Iterator<Item = Result<Triple>>>),
}

type Row = Result<Vec<Option<Term>>>;

/// What an answer is, apart from its rows.
enum Form {
    Solutions(Vec<Variable>),
    Boolean(bool),
    Graph,
}

impl Answer {
    /// The rows keep `store` open. Those of a deeply nested query are gathered on another thread.
    pub(crate) fn of(query: &PreparedQuery, store: &Store) -> Result<Self> {
        let (form, rows) = match query.run_here() {
            Some(answer) => split(answer?, store),
            None => {
                let (form, rows) = query.run(None, |answer| {
                    let (form, rows) = split(answer, store);
                    Ok((form, Vec::from_iter(rows)))
                })?;
                (form, Box::new(rows.into_iter()) as _)
            }
        };
        Ok(match form {
            Form::Solutions(variables) => Self::Solutions { variables, rows },
            Form::Boolean(value) => Self::Boolean(value),
            Form::Graph => Self::Graph(Box::new(rows.map(|row| triple(row?)))),
        })
    }
}

fn split(answer: query::Answer, store: &Store) -> (Form, Box<dyn Iterator<Item = Row>>) {
    let (form, solutions) = match answer {
        query::Answer::Boolean(value) => {
            return (Form::Boolean(value), Box::new(std::iter::empty()));
        }
        query::Answer::Solutions(rows) => (Form::Solutions(rows.variables().to_vec()), rows),
        query::Answer::Graph(triples) => (Form::Graph, triples),
    };
    (form, Box::new(terms_of(solutions, store.clone())))
}

fn terms_of(solutions: Solutions, store: Store) -> impl Iterator<Item = Row> {
    let width = solutions.variables().len();
    rows::flatten(solutions, move |page| {
        let _open = &store;
        let malformed = || failed("a term of the answer is malformed");
        let term = |text: &str| match text {
            "" => Ok(None),
            text => quadmill_upi::parse_term(text).map(Some).ok_or_else(malformed),
        };
        (0..page.len())
            .map(|row| (0..width).map(|column| term(page.text(row, column))).collect())
            .collect()
    })
}

fn triple(row: Vec<Option<Term>>) -> Result<Triple> {
    let Ok([Some(subject), Some(predicate), Some(object)]) = <[_; 3]>::try_from(row) else {
        return Err(failed("a triple of the answer lacks a term"));
    };
    let (subject, predicate) =
        (NamedOrBlankNode::try_from(subject), NamedNode::try_from(predicate));
    Ok(Triple::new(subject.map_err(failed)?, predicate.map_err(failed)?, object))
}
