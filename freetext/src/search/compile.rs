//! From a parsed search to a tantivy query.
//!
//! Where the order of words matters the query finds too much, never too little, and the matcher
//! then reads the literal.

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::LazyLock;

use tantivy::query::{
    AllQuery, Bm25StatisticsProvider, BooleanQuery, BoostQuery, ConstScoreQuery, EmptyQuery,
    EnableScoring, Occur, Query, TermQuery, Weight,
};
use tantivy::schema::IndexRecordOption;
use tantivy::{Index, IndexReader, ReloadPolicy, Searcher};

use super::expansion::{Expansion, Terms};
use super::{Cancel, Request, languages};
use crate::language::{Fuzzy, Node, WordRegex, levenshtein_dfa, words_of};
use crate::sidecar::{SCHEMA, Segments, language_tag, long_word_tag, word_term};
use crate::words::{Analysis, StemLanguage, as_part, unspaced_term, without_hyphens};
use crate::{Options, Result};

/// More words of a phrase than this narrow the candidates no further.
const MAX_NARROWING_TERMS: usize = 16;

/// tantivy asks for a searcher to score with, but takes only the schema from it.
static NO_DOCUMENTS: LazyLock<tantivy::Result<Searcher>> = LazyLock::new(|| {
    let index = Index::create_in_ram(SCHEMA.clone());
    let reader: IndexReader =
        index.reader_builder().reload_policy(ReloadPolicy::Manual).try_into()?;
    Ok(reader.searcher())
});

type Compiled = tantivy::Result<Box<dyn Query>>;

pub(super) struct Compiler<'a> {
    pub segments: &'a Segments,
    /// The distinct options of the predicates that are searched.
    pub options: Vec<Options>,
    pub splits_at_hyphens: bool,
    pub cancel: Option<Cancel>,
    /// Set once a wildcard has met words that the index has shortened. The matcher then decides.
    pub meets_long_words: Cell<bool>,
}

/// Whether the index alone cannot tell the hits.
pub(super) fn needs_text(node: &Node) -> bool {
    match node {
        Node::Word(_) | Node::Pattern(_) | Node::Fuzzy(_) | Node::Regex(_) => false,
        Node::Unspaced(characters) => characters.len() > 2 || characters.iter().any(is_wildcard),
        Node::Phrase(_) => true,
        Node::All(parts) | Node::Any(parts) => parts.iter().any(needs_text),
        Node::Not(part) | Node::Optional(part) | Node::Boosted(part, _) => needs_text(part),
    }
}

fn is_wildcard(character: impl AsRef<str>) -> bool {
    matches!(character.as_ref(), "*" | "?")
}

fn term_query(term: &str) -> Box<dyn Query> {
    Box::new(TermQuery::new(word_term(term), IndexRecordOption::WithFreqs))
}

fn unscored(query: impl Query) -> Box<dyn Query> {
    Box::new(ConstScoreQuery::new(Box::new(query), 0.0))
}

/// A lone clause is not wrapped, since tantivy has quicker ways with plain terms.
fn combined(mut clauses: Vec<(Occur, Box<dyn Query>)>) -> Box<dyn Query> {
    match clauses.len() {
        0 => Box::new(EmptyQuery),
        1 => clauses.swap_remove(0).1,
        _ => Box::new(BooleanQuery::new(clauses)),
    }
}

fn any(queries: Vec<Box<dyn Query>>) -> Box<dyn Query> {
    combined(queries.into_iter().map(|query| (Occur::Should, query)).collect())
}

fn all(queries: Vec<Box<dyn Query>>) -> Box<dyn Query> {
    if queries.is_empty() {
        return unscored(AllQuery);
    }
    combined(queries.into_iter().map(|query| (Occur::Must, query)).collect())
}

impl Compiler<'_> {
    pub fn weight(&self, request: &Request) -> Result<Box<dyn Weight>> {
        let mut query = self.query(&request.expression.root, true)?;
        if let Some(pattern) = &request.language_pattern {
            query = all(vec![query, unscored(languages::query(pattern, self.segments)?)]);
        }
        if let Some(range) = request.language.as_deref() {
            // Any tag at all is the opposite of none.
            let (occur, range) =
                if range == "*" { (Occur::MustNot, "none") } else { (Occur::Must, range) };
            let tagged = unscored(TermQuery::new(language_tag(range), IndexRecordOption::Basic));
            query = combined(vec![(Occur::Must, query), (occur, tagged)]);
        }
        self.weigh(&*query, request.ranked)
    }

    /// Scores literals that are known to pass the request's filters.
    pub fn weight_of_words(&self, request: &Request) -> Result<Box<dyn Weight>> {
        self.weigh(&*self.query(&request.expression.root, true)?, true)
    }

    fn weigh(&self, query: &dyn Query, is_ranked: bool) -> Result<Box<dyn Weight>> {
        let searcher = NO_DOCUMENTS.as_ref().map_err(Clone::clone)?;
        Ok(query.weight(match is_ranked {
            true => EnableScoring::enabled_from_statistics_provider(self.segments, searcher),
            false => EnableScoring::disabled_from_searcher(searcher),
        })?)
    }

    /// Where the index cannot decide, `over_approximate` chooses between too many and too few hits.
    fn query(&self, node: &Node, over_approximate: bool) -> Compiled {
        let each = |parts: &[Node]| -> tantivy::Result<Vec<_>> {
            parts.iter().map(|part| self.query(part, over_approximate)).collect()
        };
        Ok(match node {
            Node::Phrase(_) | Node::Unspaced(_) if !over_approximate && needs_text(node) => {
                Box::new(EmptyQuery)
            }
            Node::Word(word) => any(self.spellings(word)?),
            Node::Pattern(pattern) => {
                self.with_long_words(self.pattern(pattern)?, over_approximate)?
            }
            Node::Fuzzy(fuzzy) => self.fuzzy(fuzzy)?,
            Node::Regex(regex) => self.with_long_words(self.regex(regex)?, over_approximate)?,
            Node::Unspaced(characters) => {
                let known = characters
                    .split(|character| is_wildcard(character))
                    .filter(|part| !part.is_empty());
                let terms =
                    known.flat_map(|part| part.windows(part.len().min(2))).map(unspaced_term);
                all(terms.take(MAX_NARROWING_TERMS).map(|term| term_query(&term)).collect())
            }
            Node::Phrase(phrase) => {
                let mut words = Vec::new();
                let apart = self.splits_at_hyphens.then(|| without_hyphens(&phrase.text)).flatten();
                for word in words_of(apart.as_ref().unwrap_or(&phrase.text), false)
                    .take(MAX_NARROWING_TERMS)
                {
                    match word {
                        // With slop, other characters may stand between any two.
                        Node::Unspaced(characters) if phrase.slop.is_some() => {
                            let apart = characters.into_iter().take(MAX_NARROWING_TERMS);
                            words.extend(apart.map(|character| Node::Unspaced(vec![character])));
                        }
                        word => words.push(word),
                    }
                }
                all(each(&words)?)
            }
            Node::All(parts) => self.conjunction(parts, over_approximate)?,
            Node::Any(parts) => any(each(parts)?),
            Node::Not(_) | Node::Optional(_) => {
                self.conjunction(std::slice::from_ref(node), over_approximate)?
            }
            Node::Boosted(part, factor) => {
                Box::new(BoostQuery::new(self.query(part, over_approximate)?, *factor))
            }
        })
    }

    /// The index cannot tell whether a shortened word fits.
    fn with_long_words(&self, query: Box<dyn Query>, over_approximate: bool) -> Compiled {
        if self.segments.doc_freq(&long_word_tag())? == 0 {
            return Ok(query);
        }
        self.meets_long_words.set(true);
        let long = unscored(TermQuery::new(long_word_tag(), IndexRecordOption::Basic));
        Ok(match over_approximate {
            true => any(vec![query, long]),
            false => combined(vec![(Occur::Must, query), (Occur::MustNot, long)]),
        })
    }

    fn conjunction(&self, parts: &[Node], over_approximate: bool) -> Compiled {
        let mut clauses = Vec::new();
        for part in parts {
            clauses.push(match part {
                Node::Not(part) => (Occur::MustNot, self.query(part, !over_approximate)?),
                Node::Optional(part) => (Occur::Should, self.query(part, true)?),
                part => (Occur::Must, self.query(part, over_approximate)?),
            });
        }
        if clauses.iter().all(|(occur, _)| *occur != Occur::Must) {
            clauses.push((Occur::Must, unscored(AllQuery)));
        }
        Ok(combined(clauses))
    }

    /// A query for each term that `word` may have been indexed as.
    fn spellings(&self, word: &str) -> tantivy::Result<Vec<Box<dyn Query>>> {
        let mut terms = BTreeSet::new();
        for &options in &self.options {
            let stemmers = StemLanguage::all().filter(|_| options.stem).map(Some);
            for stems in stemmers.chain([None]) {
                terms.extend(Analysis { options, stems }.terms_of(word));
            }
        }
        let mut queries = Vec::new();
        for term in &terms {
            if terms.len() == 1 || self.segments.doc_freq(&word_term(term))? > 0 {
                queries.push(term_query(term));
            }
            if self.splits_at_hyphens {
                queries.extend(self.part_query(term)?);
            }
        }
        Ok(queries)
    }

    /// Finds a word within hyphenated ones. It scores as if it were as common there as anywhere.
    fn part_query(&self, word: &str) -> tantivy::Result<Option<Box<dyn Query>>> {
        let count = |term: &str| self.segments.doc_freq(&word_term(term));
        let part = as_part(word);
        let parts = count(&part)?;
        if parts == 0 {
            return Ok(None);
        }
        let documents = self.segments.total_num_docs()?;
        let rarity = |hits: u64| ((documents + 1) as f32 / (hits.min(documents) as f32 + 0.5)).ln();
        let boost = rarity(parts + count(word)?) / rarity(parts).max(f32::EPSILON);
        Ok(Some(Box::new(BoostQuery::new(term_query(&part), boost))))
    }

    /// The term prefix for whole words, and the one for parts of words if these are searched.
    fn prefixes(&self, prefix: char) -> impl Iterator<Item = char> + use<> {
        [prefix].into_iter().chain(self.splits_at_hyphens.then(|| prefix.to_ascii_uppercase()))
    }

    /// Each spelling of `word`, with its term prefix.
    fn forms(&self, word: &str) -> BTreeSet<(char, String)> {
        let analyses = self.options.iter().map(|options| Analysis::new(*options, None));
        analyses.map(|analysis| (analysis.prefix(), analysis.spelling(word).into_owned())).collect()
    }

    fn pattern(&self, pattern: &str) -> Compiled {
        let mut queries = Vec::new();
        for (prefix, spelling) in self.forms(pattern) {
            let pattern = format!("{prefix}{spelling}");
            // The word itself ranks above those that only begin with it.
            let whole = pattern.strip_suffix('*').filter(|start| !start.contains(['*', '?']));
            queries.extend(whole.map(term_query));
            for prefix in self.prefixes(prefix) {
                queries.push(self.expansion(Terms::Glob(format!("{prefix}{spelling}")))?);
            }
        }
        Ok(any(queries))
    }

    fn regex(&self, regex: &WordRegex) -> Compiled {
        let analyses = self.options.iter().map(|options| Analysis::new(*options, None));
        let prefixed =
            |each: Analysis| self.prefixes(each.prefix()).map(move |prefix| (prefix, each.options));
        let by_prefix = BTreeMap::from_iter(analyses.flat_map(prefixed));
        let queries = by_prefix.into_iter().map(|(prefix, options)| {
            let start = format!("{prefix}{}", regex.start);
            self.expansion(Terms::Matching(start, regex.for_options(options).clone()))
        });
        Ok(any(queries.collect::<tantivy::Result<_>>()?))
    }

    /// A nearer word matches more of the clauses, and so ranks higher.
    fn fuzzy(&self, Fuzzy { word, distance, transposes }: &Fuzzy) -> Compiled {
        let mut queries = self.spellings(word)?;
        for (prefix, spelling) in self.forms(word) {
            for prefix in self.prefixes(prefix) {
                for distance in 1..=*distance {
                    let automaton = levenshtein_dfa(&spelling, distance, *transposes);
                    queries.push(self.expansion(Terms::Near(prefix, automaton))?);
                }
            }
        }
        Ok(any(queries))
    }

    fn expansion(&self, terms: Terms) -> Compiled {
        Ok(Box::new(Expansion::new(terms, self.segments, self.cancel.clone())?))
    }
}
