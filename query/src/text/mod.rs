//! Freetext in SPARQL: `fti:match`, `fti:matchExpression` and `text:query`.
//!
//! Each is a triple pattern whose sides may be lists. It is lifted out of its basic graph pattern,
//! searched once against the query's snapshot, and joined as a table of hits.

mod highlight;
mod lift;
mod run;

use std::fmt;

use oxrdf::NamedNode;
use spargebra::term::TermPattern;

use highlight::Highlight;
pub(crate) use lift::lift;
pub use run::Search;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Dialect {
    Match,
    MatchExpression,
    Jena,
}

/// What a place on the left is bound to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Output {
    Subject,
    Predicate,
    Literal,
    Graph,
    Score,
}

impl Dialect {
    fn of(predicate: &str) -> Option<Self> {
        match predicate {
            "http://franz.com/ns/allegrograph/2.2/textindex/match" => Some(Self::Match),
            "http://franz.com/ns/allegrograph/2.2/textindex/matchExpression" => {
                Some(Self::MatchExpression)
            }
            "http://jena.apache.org/text#query" => Some(Self::Jena),
            _ => None,
        }
    }

    fn name(self) -> &'static str {
        match self {
            Self::Match => "fti:match",
            Self::MatchExpression => "fti:matchExpression",
            Self::Jena => "text:query",
        }
    }

    fn outputs(self) -> &'static [Output] {
        use Output::{Graph, Literal, Predicate, Score, Subject};
        match self {
            Self::Jena => &[Subject, Score, Literal, Graph, Predicate],
            _ => &[Subject, Literal, Predicate],
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct TextPattern {
    dialect: Dialect,
    /// The terms on the left, in the order of the dialect's outputs.
    outputs: Vec<TermPattern>,
    query: String,
    predicates: Vec<NamedNode>,
    /// A name that no client has defined stands for all predicates.
    index: Option<String>,
    language: Option<String>,
    limit: Option<u64>,
    highlight: Option<Highlight>,
}

impl TextPattern {
    /// What each column of the hits is to be matched with.
    pub fn outputs(&self) -> &[TermPattern] {
        &self.outputs
    }
}

impl fmt::Display for TextPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {:?}", self.dialect.name(), self.query)?;
        self.predicates.iter().try_for_each(|predicate| write!(f, " in {predicate}"))?;
        self.language.iter().try_for_each(|language| write!(f, ", language {language:?}"))?;
        self.limit.iter().try_for_each(|limit| write!(f, ", best {limit}"))
    }
}
