//! Matches a search against one literal, without the index, and finds where it matches.
//!
//! The index stores no word positions. It finds the literals that contain a phrase's words, and
//! this module checks their order.

use std::cell::Cell;
use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use levenshtein_automata::{DFA, Distance};
use parking_lot::Mutex;
use unicode_normalization::UnicodeNormalization;

use crate::language::{Fuzzy, Node, Phrase, levenshtein_dfa};
use crate::words::{Analysis, UNSPACED, glob_matches_while, unspaced_term, without_hyphens};
use crate::{Cancel, Expression, Options};

pub(crate) type Marks = Vec<Range<usize>>;

/// How many tokens are compared between two checks for cancellation.
const STEPS_BETWEEN_CANCEL_CHECKS: usize = 1 << 16;

impl Expression {
    /// Whether a literal would be a hit under these options.
    pub fn matches(&self, lexical: &str, language: Option<&str>, options: Options) -> bool {
        Matcher::new(self.clone(), None).find(lexical, Analysis::new(options, language)).is_some()
    }
}

pub(crate) struct Matcher {
    expression: Expression,
    cancel: Option<Cancel>,
    /// The automata of fuzzy words, by spelling and distance.
    automata: Mutex<HashMap<(String, u8), Arc<DFA>>>,
}

/// A tokenized literal.
struct Text<'a> {
    lexical: &'a str,
    analysis: Analysis,
    /// The terms of all tokens, concatenated.
    terms: String,
    primary: Vec<TokenSpan>,
    others: Vec<TokenSpan>,
    cancel: Option<&'a Cancel>,
    steps: Cell<usize>,
}

/// A token's byte ranges in the literal and in `terms`. It is small because there may be millions.
struct TokenSpan {
    range: Range<u32>,
    term: Range<u32>,
}

fn narrow(range: Range<usize>) -> Option<Range<u32>> {
    Some(range.start.try_into().ok()?..range.end.try_into().ok()?)
}

fn wide(range: &Range<u32>) -> Range<usize> {
    range.start as usize..range.end as usize
}

impl<'a> Text<'a> {
    fn new(lexical: &'a str, analysis: Analysis, cancel: Option<&'a Cancel>) -> Self {
        let mut terms = String::with_capacity(lexical.len() * 3 / 2 + 8);
        let (mut primary, mut others) = (Vec::with_capacity(lexical.len() / 3 + 1), Vec::new());
        analysis.tokens(lexical, |token| {
            // Only the index needs the bigrams of scripts without spaces.
            if (token.is_primary || !token.term.starts_with(UNSPACED))
                && let Some(range) = narrow(token.range)
                && let Some(term) = narrow(terms.len()..terms.len() + token.term.len())
            {
                terms.push_str(token.term);
                let span = TokenSpan { range, term };
                if token.is_primary { primary.push(span) } else { others.push(span) }
            }
        });
        Self { lexical, analysis, terms, primary, others, cancel, steps: Cell::new(0) }
    }

    /// Lets each part of a hyphenated word count as that word.
    fn admit_parts(&mut self) {
        for span in &self.others {
            self.terms[wide(&span.term)][..1].make_ascii_lowercase();
        }
    }

    /// Counts work that is about to be done. Returns false if the search has been cancelled.
    fn may_continue(&self, steps: usize) -> bool {
        self.steps.set(self.steps.get().saturating_add(steps));
        if self.steps.get() >= STEPS_BETWEEN_CANCEL_CHECKS {
            if self.cancel.is_some_and(|is_cancelled| is_cancelled()) {
                return false;
            }
            self.steps.set(0);
        }
        true
    }

    fn term(&self, span: &TokenSpan) -> &str {
        &self.terms[wide(&span.term)]
    }

    fn mark_terms(&self, marks: &mut Marks, accepts: impl Fn(&str) -> bool) {
        let spans = self.primary.iter().chain(&self.others).take_while(|_| self.may_continue(1));
        marks.extend(spans.filter(|span| accepts(self.term(span))).map(|span| wide(&span.range)));
    }

    /// The text between the primary token at `index` and the previous one.
    fn gap_before(&self, index: usize) -> &str {
        let start = index.checked_sub(1).map_or(0, |last| self.primary[last].range.end as usize);
        let end =
            self.primary.get(index).map_or(self.lexical.len(), |span| span.range.start as usize);
        &self.lexical[start..end]
    }

    fn between(&self, first: usize, last: usize) -> Range<usize> {
        wide(&(self.primary[first].range.start..self.primary[last].range.end))
    }
}

impl Matcher {
    pub fn new(expression: Expression, cancel: Option<Cancel>) -> Self {
        Self { expression, cancel, automata: Mutex::default() }
    }

    /// The ranges that match, in no order, or `None` if the literal does not match.
    ///
    /// Once the search is cancelled, the answer means nothing.
    pub fn find(&self, lexical: &str, analysis: Analysis) -> Option<Marks> {
        let mut marks = Marks::new();
        let mut text = Text::new(lexical, analysis, self.cancel.as_ref());
        if self.expression.splits_at_hyphens {
            text.admit_parts();
        }
        self.holds(&self.expression.root, &text, &mut marks).then_some(marks)
    }

    /// Whether the node matches. It adds to `marks` only if so.
    fn holds(&self, node: &Node, text: &Text<'_>, marks: &mut Marks) -> bool {
        let (known, analysis) = (marks.len(), text.analysis);
        let prefix = analysis.prefix();
        match node {
            Node::Word(word) => {
                let wanted = Vec::from_iter(analysis.terms_of(word));
                text.mark_terms(marks, |term| wanted.iter().any(|wanted| wanted == term));
            }
            Node::Pattern(pattern) => {
                let pattern = format!("{prefix}{}", analysis.spelling(pattern));
                text.mark_terms(marks, |term| {
                    glob_matches_while(&pattern, term, || text.may_continue(1))
                });
            }
            Node::Regex(regex) => {
                let regex = regex.for_options(analysis.options);
                let matches = |word: &str| regex.is_match(word);
                text.mark_terms(marks, |term| term.strip_prefix(prefix).is_some_and(matches));
            }
            Node::Fuzzy(fuzzy @ Fuzzy { word, .. }) => {
                let automaton = self.automaton(analysis.spelling(word).into_owned(), fuzzy);
                let is_near = |word: &str| matches!(automaton.eval(word), Distance::Exact(_));
                text.mark_terms(marks, |term| term.strip_prefix(prefix).is_some_and(is_near));
                let wanted = Vec::from_iter(analysis.terms_of(word));
                text.mark_terms(marks, |term| wanted.iter().any(|wanted| wanted == term));
            }
            Node::Unspaced(characters) => mark_unspaced(characters, text, marks),
            Node::Phrase(phrase) => {
                mark_phrase(phrase, text, self.expression.splits_at_hyphens, marks);
            }
            Node::All(parts) => {
                let holds = parts.iter().all(|part| self.holds(part, text, marks));
                if !holds {
                    marks.truncate(known);
                }
                return holds;
            }
            Node::Any(parts) => {
                return parts.iter().filter(|part| self.holds(part, text, marks)).count() > 0;
            }
            Node::Not(part) => return !self.holds(part, text, &mut Marks::new()),
            Node::Optional(part) => {
                self.holds(part, text, marks);
                return true;
            }
            Node::Boosted(part, _) => return self.holds(part, text, marks),
        }
        marks.len() > known
    }

    fn automaton(&self, word: String, &Fuzzy { distance, transposes, .. }: &Fuzzy) -> Arc<DFA> {
        let mut automata = self.automata.lock();
        let entry = automata.entry((word, distance));
        entry
            .or_insert_with_key(|(word, _)| Arc::new(levenshtein_dfa(word, distance, transposes)))
            .clone()
    }
}

fn mark_unspaced(characters: &[String], text: &Text<'_>, marks: &mut Marks) {
    let term = |character: &String| {
        (character != "?").then(|| unspaced_term(std::slice::from_ref(character)))
    };
    let parts = characters.split(|character| character == "*").filter(|part| !part.is_empty());
    let parts = Vec::from_iter(parts.map(|part| Vec::from_iter(part.iter().map(term))));
    let is_unspaced = |span: &TokenSpan| text.term(span).starts_with(UNSPACED);
    let touch = |a: &TokenSpan, b: &TokenSpan| {
        a.range.end == b.range.start && is_unspaced(a) && is_unspaced(b)
    };
    for mut sequence in text.primary.chunk_by(touch).filter(|sequence| is_unspaced(&sequence[0])) {
        // Taking the earliest match of each part leaves the most text for the next.
        let mut next_match = || {
            let mut found: Option<Range<u32>> = None;
            for part in &parts {
                let mut windows =
                    sequence.windows(part.len()).take_while(|_| text.may_continue(part.len()));
                let at = windows.position(|spans| {
                    let mut pairs = part.iter().zip(spans);
                    pairs.all(|(wanted, span)| {
                        wanted.as_ref().is_none_or(|term| term == text.term(span))
                    })
                })?;
                let start = found.map_or(sequence[at].range.start, |found| found.start);
                found = Some(start..sequence[at + part.len() - 1].range.end);
                sequence = &sequence[at + part.len()..];
            }
            found
        };
        while let Some(found) = next_match() {
            marks.push(wide(&found));
        }
    }
}

fn mark_phrase(phrase: &Phrase, text: &Text<'_>, splits_at_hyphens: bool, marks: &mut Marks) {
    let split = |text: &str| splits_at_hyphens.then(|| without_hyphens(text)).flatten();
    let words = phrase.slop.and_then(|_| split(&phrase.text));
    let wanted = Text::new(words.as_ref().unwrap_or(&phrase.text), text.analysis, None);
    let Some(last_word) = wanted.primary.len().checked_sub(1) else {
        let signs = plain(&phrase.text);
        if text.may_continue(text.lexical.len()) && plain(text.lexical).contains(&signs) {
            let found = text.lexical.match_indices(&phrase.text);
            // An empty mark stands for a match that is spelt in the other normal form.
            marks.extend(found.map(|(at, signs)| at..at + signs.len()).chain([Range::default()]));
        }
        return;
    };
    if let Some(slop) = phrase.slop {
        let lexical = split(text.lexical);
        let apart = lexical.as_ref().map(|lexical| Text::new(lexical, text.analysis, text.cancel));
        return mark_near(&wanted, apart.as_ref().unwrap_or(text), slop, marks);
    }
    let core = plain(&phrase.text[wanted.between(0, last_word)]);
    let (lead, trail) = (plain(wanted.gap_before(0)), plain(wanted.gap_before(last_word + 1)));
    let places = text.primary.windows(wanted.primary.len()).enumerate();
    for (first, spans) in places.take_while(|_| text.may_continue(wanted.primary.len())) {
        let (last, mut pairs) = (first + last_word, wanted.primary.iter().zip(spans));
        let range = text.between(first, last);
        if pairs.all(|(word, span)| wanted.term(word) == text.term(span))
            && plain(&text.lexical[range.clone()]) == core
            && plain(text.gap_before(first)).ends_with(&lead)
            && plain(text.gap_before(last + 1)).starts_with(&trail)
        {
            marks.push(range);
        }
    }
}

/// As in Lucene, each word may stand up to `slop` places after its place in the phrase. So two
/// words in the other order take a slop of 2.
fn mark_near(wanted: &Text<'_>, text: &Text<'_>, slop: usize, marks: &mut Marks) {
    let (words, length) = (wanted.primary.len(), text.primary.len());
    let (slop, mut taken) = (slop.min(length + words), Vec::with_capacity(words));
    // The phrase is aligned so that its last word is at `end`. It may start before the text.
    for end in (0..length + words).take_while(|_| text.may_continue(words.saturating_mul(slop + 1)))
    {
        taken.clear();
        for (index, word) in wanted.primary.iter().enumerate() {
            let [first, after] =
                [1, slop + 2].map(|more| (end + index + more).saturating_sub(words).min(length));
            let is_free = |at: &usize| {
                text.term(&text.primary[*at]) == wanted.term(word) && !taken.contains(at)
            };
            let Some(at) = (first..after).find(is_free) else { break };
            taken.push(at);
        }
        if taken.len() == words
            && let (Some(first), Some(last)) = (taken.iter().min(), taken.iter().max())
        {
            marks.push(text.between(*first, *last));
        }
    }
}

/// In NFC, with one space for each run of white space.
fn plain(text: &str) -> String {
    let mut plain = String::with_capacity(text.len());
    for letter in text.nfc() {
        if !letter.is_whitespace() {
            plain.push(letter);
        } else if !plain.ends_with(' ') {
            plain.push(' ');
        }
    }
    plain
}
