//! Runs a search, and turns its hits into columns.

use std::sync::Arc;
use std::time::Duration;

use foldhash::{HashMap, HashSet};
use oxrdf::vocab::xsd;
use oxrdf::{Literal, Term};
use quadmill_formats::syntax::excerpt;
use quadmill_freetext::{self as freetext, Freetext, Highlighter, Hit, Hits, Request, Syntax};
use quadmill_upi::Upi;
use spargebra::term::TermPattern;

use super::{Dialect, Highlight, Output, TextPattern};
use crate::rows::UNBOUND;
use crate::source::Graphs;
use crate::terms::Terms;
use crate::{Error, Result};

/// How long a query without a time limit waits for the index to reach its snapshot.
const MAX_WAIT: Duration = Duration::from_secs(600);
/// The memory for one hit in the set and in the columns, including spare capacity.
const BYTES_PER_HIT: usize = 256;

/// The store's freetext index, if queries may use it.
#[derive(Clone, Default)]
pub struct Search(Option<Freetext>);

impl From<Freetext> for Search {
    fn from(index: Freetext) -> Self {
        Self(Some(index))
    }
}

impl TextPattern {
    /// A column for each output, and a last one with the graph of each hit.
    pub fn run(&self, search: &Search, terms: &Terms, graphs: &Graphs) -> Result<Vec<Vec<Upi>>> {
        let outputs = &self.dialect.outputs()[..self.outputs.len()];
        let mut columns = vec![Vec::new(); outputs.len() + 1];
        let hits = self.search(search, terms, graphs)?;
        let highlight = self.highlight.as_ref().map(|options| (options, hits.highlighter()));
        let (mut seen, mut memory) = (HashSet::default(), terms.budget().reserve());
        let (limit, mut counts) = (self.limit.unwrap_or(u64::MAX), HashMap::default());
        for hits in hits {
            terms.budget().check()?;
            let mut hits = hits.map_err(|error| self.failure(error, terms))?;
            hits.retain(|hit| {
                if !graphs.contains(hit.quad[3]) {
                    return false;
                }
                let count = self.limit.map(|_| counts.entry(self.quota(hit, graphs)).or_insert(0));
                let is_kept = count.as_ref().is_none_or(|count| **count < limit)
                    && seen.insert(self.identity(hit, graphs));
                count.into_iter().for_each(|count| *count += u64::from(is_kept));
                is_kept
            });
            memory.resize(seen.len().max(counts.len()) * BYTES_PER_HIT)?;
            for (output, column) in outputs.iter().chain([&Output::Graph]).zip(&mut columns) {
                let place = |place: usize| hits.iter().map(|hit| hit.quad[place]).collect();
                column.append(&mut match (output, &highlight) {
                    (Output::Literal, Some((options, marks))) => {
                        marked(&hits, options, marks, terms)?
                    }
                    (Output::Score, _) => scores(&hits, terms)?,
                    (Output::Subject, _) => place(0),
                    (Output::Predicate, _) => place(1),
                    (Output::Literal, None) => place(2),
                    (Output::Graph, _) => place(3),
                });
            }
            if self.has_one_quota(graphs) && seen.len() as u64 >= limit {
                break;
            }
        }
        Ok(columns)
    }

    /// Hits with the same quota share the limit. Jena searches again for each graph of `GRAPH ?g`,
    /// and for each subject that is already bound.
    fn quota(&self, hit: &Hit, graphs: &Graphs) -> [Upi; 2] {
        [
            if self.limits_each_subject { hit.quad[0] } else { UNBOUND },
            if graphs.is_merged() { UNBOUND } else { hit.quad[3] },
        ]
    }

    fn has_one_quota(&self, graphs: &Graphs) -> bool {
        !self.limits_each_subject && (graphs.is_merged() || graphs.single().is_some())
    }

    /// The key for removing duplicate hits. Jena gives a row for each statement; `fti:` gives a
    /// set.
    fn identity(&self, hit: &Hit, graphs: &Graphs) -> [Upi; 4] {
        let [subject, predicate, literal, graph] = hit.quad;
        let shown = if self.dialect == Dialect::Jena { 3 } else { self.outputs.len() };
        let keep = |is_kept: bool, term| if is_kept { term } else { UNBOUND };
        let tells_graphs_apart = !graphs.is_merged() || self.outputs.len() > 3;
        [
            subject,
            keep(shown > 2, predicate),
            keep(shown > 1, literal),
            keep(tells_graphs_apart, graph),
        ]
    }

    fn search(&self, search: &Search, terms: &Terms, graphs: &Graphs) -> Result<Hits> {
        let syntax = match self.dialect {
            Dialect::Match => Syntax::Match,
            Dialect::MatchExpression => Syntax::SExpression,
            Dialect::Jena => Syntax::Lucene,
        };
        let expression =
            freetext::parse(&self.query, syntax).map_err(|error| self.invalid(error))?;
        let index = search.0.as_ref().ok_or_else(|| self.invalid("there is no freetext index"))?;
        let (encoder, budget) = (terms.encoder(), terms.budget().clone());
        let named = self.index.as_ref().map(|name| {
            index.named(name).map_err(|error| self.failure(error, terms))?.ok_or_else(|| {
                self.invalid(format!(
                    "there is no freetext index \"{}\"; leave the name out to search all \
                     indexed predicates",
                    excerpt(name)
                ))
            })
        });
        let (named, is_jena) = (named.transpose()?.unwrap_or_default(), syntax == Syntax::Lucene);
        let listed = self
            .predicates
            .iter()
            .map(|iri| iri.as_str())
            .chain(named.predicates.iter().map(String::as_str));
        let request = Request {
            predicates: listed
                .map(|iri| encoder.encode(oxrdf::NamedNodeRef::new_unchecked(iri)))
                .collect(),
            graphs: match graphs {
                Graphs::One(graph) => Some(vec![*graph]),
                Graphs::Merged(graphs) | Graphs::Listed(graphs) => Some(graphs.to_vec()),
                Graphs::All | Graphs::AllNamed | Graphs::Named => None,
            },
            subject: match self.outputs.first() {
                Some(TermPattern::NamedNode(subject)) => Some(terms.intern(subject)?),
                _ => None,
            },
            language: self.language.clone().filter(|_| !is_jena),
            language_pattern: self.language.clone().filter(|_| is_jena),
            // In other cases hits may still be dropped here, so the index cannot apply the limit.
            limit: self.limit.filter(|_| graphs.single().is_some() && !self.limits_each_subject),
            ranked: is_jena,
            wait: budget.remaining().unwrap_or(MAX_WAIT),
            cancel: Some(Arc::new(move || budget.check().is_err())),
            ..Request::new(expression)
        };
        let hits = index.search(terms.source().snapshot(), request);
        let hits = hits.map_err(|error| self.failure(error, terms))?;
        match hits.lag() {
            0 => Ok(hits),
            lag => Err(terms.budget().check().err().unwrap_or_else(|| {
                Error::Conflict(format!(
                    "the freetext index is {lag} rows behind the store, so hits could be missing; \
                     try again, and see `quadmill status`"
                ))
            })),
        }
    }

    fn invalid(&self, problem: impl std::fmt::Display) -> Error {
        Error::Invalid(format!("{}: {problem}", self.dialect.name()))
    }

    fn failure(&self, error: freetext::Error, terms: &Terms) -> Error {
        match error {
            freetext::Error::Cancelled => terms.budget().check().err().unwrap_or(Error::Cancelled),
            freetext::Error::Store(error) => error.into(),
            freetext::Error::NothingRegistered | freetext::Error::Past => self.invalid(error),
            freetext::Error::NotRegistered(upi) => {
                let mut named = self.predicates.iter();
                let iri = named.find(|iri| terms.encoder().encode(*iri) == upi);
                let iri = iri.map_or_else(|| "a predicate".to_owned(), ToString::to_string);
                self.invalid(format!("{iri} is not indexed; add it with `quadmill text add`"))
            }
            _ => Error::Internal(format!("{}: {error}", self.dialect.name())),
        }
    }
}

fn scores(hits: &[Hit], terms: &Terms) -> Result<Vec<Upi>> {
    let score = |hit: &Hit| Literal::new_typed_literal(hit.score.to_string(), xsd::FLOAT);
    hits.iter().map(|hit| terms.intern(&score(hit))).collect()
}

fn marked(
    hits: &[Hit],
    options: &Highlight,
    marks: &Highlighter,
    terms: &Terms,
) -> Result<Vec<Upi>> {
    let texts = terms.texts(&hits.iter().map(|hit| hit.quad[2]).collect::<Vec<_>>())?;
    let mark = |(at, hit): (usize, &Hit)| {
        terms.budget().check()?;
        let Term::Literal(literal) = terms.parse(texts.get(at))? else {
            return Ok(hit.quad[2]);
        };
        let marks = marks.marks(hit.quad[1], literal.value(), literal.language());
        let mut memory = terms.budget().reserve();
        memory.grow(literal.value().len() + options.growth(marks.len()))?;
        let text = options.apply(literal.value(), marks);
        terms.intern(&match (literal.language(), literal.direction()) {
            (Some(tag), Some(way)) => {
                Literal::new_directional_language_tagged_literal_unchecked(text, tag, way)
            }
            (Some(tag), None) => Literal::new_language_tagged_literal_unchecked(text, tag),
            (None, _) => Literal::new_simple_literal(text),
        })
    };
    hits.iter().enumerate().map(mark).collect()
}
