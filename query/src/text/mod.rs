//! Freetext in SPARQL: `fti:match`, `fti:matchExpression` and `text:query`.
//!
//! Each is a triple pattern whose sides may be lists. It is lifted out of its basic graph pattern,
//! searched against the query's snapshot, and joined as a table of hits.

mod highlight;
mod lift;
mod run;
mod search;

use std::fmt;

use oxrdf::{NamedNode, NamedNodeRef};
use spargebra::term::TermPattern;

use highlight::Highlight;
pub(crate) use lift::{TextCall, lift};
pub use run::Search;
pub(crate) use search::TextSearch;

pub(crate) const JENA_QUERY: NamedNodeRef<'_> =
    NamedNodeRef::new_unchecked("http://jena.apache.org/text#query");
/// Stands for `text:query` where its limit holds for each subject.
pub(crate) const JENA_QUERY_BY_SUBJECT: NamedNodeRef<'_> =
    NamedNodeRef::new_unchecked("urn:quadmill:text:query-by-subject");

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Dialect {
    Match,
    MatchExpression,
    Jena,
}

/// What a member of the subject list is bound to.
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
            iri if JENA_QUERY == iri || JENA_QUERY_BY_SUBJECT == iri => Some(Self::Jena),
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

/// A search whose arguments are known.
#[derive(Clone, Debug)]
pub(crate) struct TextPattern {
    dialect: Dialect,
    /// The terms on the left, in the order of the dialect's outputs.
    outputs: Vec<TermPattern>,
    query: String,
    predicates: Vec<NamedNode>,
    /// The name of a list of predicates that a client has defined.
    index: Option<String>,
    /// To Jena a whole tag, perhaps with wildcards, or `none`. To the others, a language range.
    language: Option<String>,
    limit: Option<u64>,
    limits_each_subject: bool,
    highlight: Option<Highlight>,
}

impl fmt::Display for TextPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {:?}", self.dialect.name(), self.query)?;
        self.predicates.iter().try_for_each(|predicate| write!(f, " in {predicate}"))?;
        self.language.iter().try_for_each(|language| write!(f, ", language {language:?}"))?;
        let each = if self.limits_each_subject { " of each subject" } else { "" };
        self.limit.iter().try_for_each(|limit| write!(f, ", best {limit}{each}"))
    }
}
