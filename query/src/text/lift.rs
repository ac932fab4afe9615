//! Finds the freetext patterns among triple patterns, and reads their arguments.

use foldhash::{HashMap, HashSet};
use oxrdf::vocab::{rdf, xsd};
use oxrdf::{BlankNode, Literal, NamedNodeRef, Term, Variable};
use spargebra::term::{NamedNodePattern, TermPattern, TriplePattern};

use super::{Dialect, Highlight, JENA_QUERY_BY_SUBJECT, TextPattern};
use crate::{Error, Result};

const FRANZ_USAGE: &str = "write `?s fti:match 'words'`, or `(?s ?text ?predicate)` on the left";
const JENA_USAGE: &str = "write `?s text:query 'words'`, or \
    `(?s ?score ?literal ?graph ?property) text:query (property 'words' 10 'lang:en')`";

/// A freetext pattern as it is written. Its arguments may be variables.
pub(crate) struct TextCall {
    dialect: Dialect,
    outputs: Vec<TermPattern>,
    arguments: Vec<TermPattern>,
    limits_each_subject: bool,
}

/// The ordinary patterns, and the searches.
pub(crate) fn lift(patterns: &[TriplePattern]) -> Result<(Vec<TriplePattern>, Vec<TextCall>)> {
    if !patterns.iter().any(|pattern| dialect(pattern).is_some()) {
        return Ok((patterns.to_vec(), Vec::new()));
    }
    let mut lists = Lists::new(patterns);
    let mut searches = Vec::new();
    for (at, pattern) in patterns.iter().enumerate() {
        let Some(dialect) = dialect(pattern) else { continue };
        lists.taken.insert(at);
        let (left, right) = (lists.members(&pattern.subject), lists.members(&pattern.object));
        let [outputs, arguments] = [left, right].map(|side| side.into_iter().cloned().collect());
        let limits_each_subject = predicate(pattern) == Some(JENA_QUERY_BY_SUBJECT);
        let call = TextCall { dialect, outputs, arguments, limits_each_subject };
        let max = dialect.outputs().len();
        if !(1..=max).contains(&call.outputs.len()) {
            return Err(call.misuse(&format!("its left side takes 1 to {max} terms")));
        }
        searches.push(call);
    }
    let ordinary = patterns.iter().enumerate().filter(|(at, _)| !lists.taken.contains(at));
    Ok((ordinary.map(|(_, pattern)| pattern.clone()).collect(), searches))
}

fn predicate(pattern: &TriplePattern) -> Option<NamedNodeRef<'_>> {
    match &pattern.predicate {
        NamedNodePattern::NamedNode(predicate) => Some(predicate.as_ref()),
        NamedNodePattern::Variable(_) => None,
    }
}

fn dialect(pattern: &TriplePattern) -> Option<Dialect> {
    Dialect::of(predicate(pattern)?.as_str())
}

/// The parser has turned each list into patterns on blank nodes.
struct Lists<'a> {
    patterns: &'a [TriplePattern],
    /// Where the `rdf:first` or `rdf:rest` of a node stands.
    links: HashMap<(&'a BlankNode, NamedNodeRef<'a>), usize>,
    taken: HashSet<usize>,
}

impl<'a> Lists<'a> {
    fn new(patterns: &'a [TriplePattern]) -> Self {
        let link = |(at, pattern): (usize, &'a TriplePattern)| match &pattern.subject {
            TermPattern::BlankNode(node) => Some(((node, predicate(pattern)?), at)),
            _ => None,
        };
        let links = patterns.iter().enumerate().filter_map(link).collect();
        Self { patterns, links, taken: HashSet::default() }
    }

    /// The members of a list, or else the term alone.
    fn members(&mut self, term: &'a TermPattern) -> Vec<&'a TermPattern> {
        let (mut members, mut rest) = (Vec::new(), term);
        while let TermPattern::BlankNode(node) = rest
            && let Some(&first) = self.links.get(&(node, rdf::FIRST))
            && let Some(&next) = self.links.get(&(node, rdf::REST))
            && members.len() < self.patterns.len()
        {
            self.taken.extend([first, next]);
            members.push(&self.patterns[first].object);
            rest = &self.patterns[next].object;
        }
        let is_empty = matches!(term, TermPattern::NamedNode(iri) if *iri == rdf::NIL);
        if members.is_empty() && !is_empty { vec![term] } else { members }
    }
}

impl TextCall {
    /// What each column of the hits is to be matched with.
    pub fn outputs(&self) -> &[TermPattern] {
        &self.outputs
    }

    pub fn inputs(&self) -> impl Iterator<Item = &Variable> {
        self.arguments.iter().filter_map(|argument| match argument {
            TermPattern::Variable(variable) => Some(variable),
            _ => None,
        })
    }

    /// The search that it stands for when its variables have these values.
    pub fn resolve(
        &self,
        value: impl Fn(&Variable) -> Result<Option<Term>>,
    ) -> Result<TextPattern> {
        let arguments = self.arguments.iter().map(|argument| match argument {
            TermPattern::Variable(variable) => value(variable)?.map(Into::into).ok_or_else(|| {
                self.misuse(&format!("{variable} has no value; bind it before the search"))
            }),
            constant => Ok(constant.clone()),
        });
        self.read(&arguments.collect::<Result<Vec<_>>>()?).map_err(|problem| self.misuse(&problem))
    }

    fn misuse(&self, problem: &str) -> Error {
        let usage = if self.dialect == Dialect::Jena { JENA_USAGE } else { FRANZ_USAGE };
        Error::Invalid(format!("{}: {problem}; {usage}", self.dialect.name()))
    }

    fn read(&self, mut right: &[TermPattern]) -> Result<TextPattern, String> {
        let (dialect, mut predicates) = (self.dialect, Vec::new());
        while let ([TermPattern::NamedNode(property), rest @ ..], Dialect::Jena) = (right, dialect)
        {
            predicates.push(property.clone());
            right = rest;
        }
        let (query, options) = match right {
            [TermPattern::Literal(query), options @ ..] if is_string(query) => (query, options),
            _ => return Err("a string to search for is missing".into()),
        };
        let mut search = TextPattern {
            dialect,
            outputs: self.outputs.clone(),
            query: query.value().to_owned(),
            predicates,
            index: None,
            language: None,
            limit: None,
            limits_each_subject: self.limits_each_subject,
            highlight: None,
        };
        match (dialect, options, &self.outputs[..]) {
            (Dialect::Jena, ..) => options.iter().try_for_each(|option| search.set(option))?,
            (_, [TermPattern::Literal(name)], _) => search.index = Some(name.value().to_owned()),
            (_, [], [_, _, TermPattern::NamedNode(only)]) => search.predicates.push(only.clone()),
            (_, [], _) => {}
            _ => return Err("only the name of an index may follow what to search for".into()),
        }
        search.language = query.language().map(str::to_owned).or(search.language);
        Ok(search)
    }
}

fn is_string(literal: &Literal) -> bool {
    literal.language().is_some() || literal.datatype() == xsd::STRING
}

impl TextPattern {
    fn set(&mut self, option: &TermPattern) -> Result<(), String> {
        let unknown = || format!("{option} is no limit, 'lang:…' or 'highlight:…'");
        let TermPattern::Literal(literal) = option else {
            return Err(unknown());
        };
        match literal.value().split_once(':') {
            Some(("lang", language)) => {
                let language = language.trim().to_ascii_lowercase();
                let is_known = |sign: char| sign.is_ascii_alphanumeric() || "-*?".contains(sign);
                if !language.chars().all(is_known) {
                    return Err(format!("{option} is no language tag, with or without * and ?"));
                }
                self.language = Some(language).filter(|language| !language.is_empty());
            }
            Some(("highlight", options)) => self.highlight = Some(Highlight::parse(options)?),
            // Skosmos sends this where it wants no language.
            None if literal.value().is_empty() => {}
            // As in Jena, a negative limit is none.
            _ => {
                let limit: i64 = literal.value().parse().map_err(|_| unknown())?;
                self.limit = u64::try_from(limit).ok();
            }
        }
        Ok(())
    }
}
