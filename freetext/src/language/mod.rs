//! The search languages, and the one tree that they all parse to.
//!
//! The words of a tree are folded. Its size and depth are bounded, so walking it may recurse.

mod notation;
mod pattern;
mod regex;
mod tokens;

use std::fmt;
use std::sync::{Arc, OnceLock};

use levenshtein_automata::{DFA, LevenshteinAutomatonBuilder};
use quadmill_upi::is_printable;

pub(crate) use self::regex::WordRegex;
use crate::words::{characters, folded, split_words};

const MAX_SEARCH_BYTES: usize = 64 << 10;
const MAX_DEPTH: usize = 128;
const MAX_WORDS: usize = 1024;
/// Each of these may read all the words of the index.
const MAX_EXPANSIONS: usize = 32;
const MAX_FUZZY_LETTERS: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Syntax {
    /// The language of `search` and `fti:match`, or the notation if the text is written in it.
    Match,
    /// `(and "oak" "elm")`, as in `fti:matchExpression`.
    SExpression,
    /// That of `text:query`: any of the words will do, and phrases ignore case.
    Lucene,
    /// What has been typed so far: all the words, the last perhaps unfinished. No sign is an operator.
    Typeahead,
}

impl Syntax {
    pub const ALL: [Self; 4] = [Self::Match, Self::SExpression, Self::Lucene, Self::Typeahead];
}

/// A parsed search.
#[derive(Clone)]
pub struct Expression {
    pub(crate) root: Arc<Node>,
    /// Lucene ends a word at a hyphen, in literals as in the search.
    pub(crate) splits_at_hyphens: bool,
}

pub(crate) enum Node {
    Word(String),
    /// A word with `*` or `?` in it.
    Pattern(String),
    Fuzzy(Fuzzy),
    Regex(Box<WordRegex>),
    /// Neighbouring characters of an unspaced script, among which `*` and `?` are wildcards.
    Unspaced(Vec<String>),
    Phrase(Phrase),
    /// With no parts it matches every literal.
    All(Vec<Node>),
    /// With no parts it matches none.
    Any(Vec<Node>),
    Not(Box<Node>),
    /// Matches every literal, and raises the score of those that its part matches.
    Optional(Box<Node>),
    Boosted(Box<Node>, f32),
}

pub(crate) struct Phrase {
    pub text: String,
    /// `None` asks for the exact text; a number, for its words with that much slop.
    pub slop: Option<usize>,
    /// Whether this is unquoted punctuation, which is ignored if a word stands next to it.
    is_loose: bool,
}

pub(crate) struct Fuzzy {
    pub word: String,
    pub distance: u8,
    /// Whether swapping two neighbouring letters is one edit, as in Lucene, and not two.
    pub transposes: bool,
}

/// Accepts the words that lie within `distance`, which is 1 or 2, of `word`.
pub(crate) fn levenshtein_dfa(word: &str, distance: u8, transposes: bool) -> DFA {
    static BUILDERS: [[OnceLock<LevenshteinAutomatonBuilder>; 2]; 2] =
        [const { [const { OnceLock::new() }; 2] }; 2];
    let builder = &BUILDERS[usize::from(distance > 1)][usize::from(transposes)];
    builder.get_or_init(|| LevenshteinAutomatonBuilder::new(distance, transposes)).build_dfa(word)
}

pub fn parse(text: &str, syntax: Syntax) -> Result<Expression, SyntaxError> {
    let leaves = &mut LeafBuilder { is_lucene: syntax == Syntax::Lucene, ..LeafBuilder::default() };
    let node = match syntax {
        _ if text.len() > MAX_SEARCH_BYTES => Err(ParseFailure::at(
            text.floor_char_boundary(MAX_SEARCH_BYTES),
            "a search ends at 64 KiB",
        )),
        Syntax::Typeahead => keystrokes(text, leaves),
        _ if text.trim().is_empty() => {
            Err(ParseFailure::at(0, "it is empty; give a word to look for"))
        }
        Syntax::SExpression => notation::parse(text, leaves),
        Syntax::Match if notation::opens(text) => notation::parse(text, leaves),
        Syntax::Match | Syntax::Lucene => pattern::parse(text, syntax == Syntax::Lucene, leaves),
    };
    let node = node.map_err(|failure| SyntaxError::new(text, failure))?;
    Ok(Expression { root: Arc::new(node), splits_at_hyphens: syntax == Syntax::Lucene })
}

fn keystrokes(text: &str, leaves: &mut LeafBuilder) -> Parsed {
    let mut words = Vec::from_iter(words_of(text, false));
    match words.pop() {
        None => return Ok(Node::Any(Vec::new())),
        Some(Node::Word(start)) => words.push(Node::Pattern(start + "*")),
        Some(last) => words.push(last),
    }
    leaves.all(0, text, words)
}

/// A leaf for each word of `text`.
pub(crate) fn words_of(text: &str, has_wildcards: bool) -> impl Iterator<Item = Node> {
    split_words(text, has_wildcards).map(move |piece| {
        let word = &text[piece.range];
        if piece.is_unspaced {
            // Such text is found wherever it stands, so a `*` at either end adds nothing.
            let word = word.trim_matches('*');
            Node::Unspaced(characters(word).map(|range| folded(&word[range])).collect())
        } else if word.bytes().all(|byte| byte == b'*') {
            Node::All(Vec::new())
        } else if word.contains(['*', '?']) {
            let mut letters = Vec::from_iter(folded(word).chars());
            letters.dedup_by(|a, b| (*a, *b) == ('*', '*'));
            Node::Pattern(letters.into_iter().collect())
        } else {
            Node::Word(folded(word))
        }
    })
}

fn joined(mut parts: Vec<Node>, join: fn(Vec<Node>) -> Node) -> Node {
    if parts.len() == 1 { parts.remove(0) } else { join(parts) }
}

/// Punctuation beside words is ignored, as in `oak & elm`, but `€` alone is searched for.
fn without_loose_signs(mut parts: Vec<Node>) -> Vec<Node> {
    let is_loose = |part: &Node| matches!(part, Node::Phrase(Phrase { is_loose: true, .. }));
    if parts.iter().any(|part| !is_loose(part) && !matches!(part, Node::Not(_))) {
        parts.retain(|part| !is_loose(part));
    }
    parts
}

/// Makes the leaves of a tree, and counts them against the limits.
#[derive(Default)]
struct LeafBuilder {
    words: usize,
    expansions: usize,
    is_lucene: bool,
}

impl LeafBuilder {
    /// Matches all the words of `text`, or its punctuation if it has no words.
    fn words(&mut self, at: usize, text: &str, has_wildcards: bool) -> Parsed {
        self.all(at, text, words_of(text, has_wildcards).collect())
    }

    /// Lucene splits a term such as `heat-pump` or `oak,elm` into words, any of which will do.
    fn any_word(&mut self, at: usize, text: &str) -> Parsed {
        let is_number = text.starts_with(|first: char| first.is_ascii_digit());
        let separates = |sign: char| {
            sign.is_ascii_punctuation() && !"'._:".contains(sign) && (sign != ',' || !is_number)
        };
        let parts = text.split(separates).filter(|part| split_words(part, false).next().is_some());
        let parts = Vec::from_iter(parts);
        if parts.len() < 2 {
            return self.words(at, text, false);
        }
        let any = parts.into_iter().chain([text]).map(|part| self.words(at, part, false));
        Ok(Node::Any(any.collect::<Result<_, _>>()?))
    }

    /// Words with wildcards. In `St.*`, the sign may as well end the word as lie within it.
    fn lucene_words(&mut self, at: usize, text: &str) -> Parsed {
        let whole = self.words(at, text, true)?;
        match text.strip_suffix('*').and_then(|start| start.strip_suffix(['.', '-', '_'])) {
            Some(start) if split_words(start, false).next().is_some() => {
                Ok(Node::Any(vec![whole, self.words(at, start, true)?]))
            }
            _ => Ok(whole),
        }
    }

    fn regex(&mut self, at: usize, source: &str) -> Parsed {
        let regex = WordRegex::new(source).map_err(|reason| ParseFailure::at(at, reason))?;
        self.all(at, source, vec![Node::Regex(regex.into())])
    }

    /// Without a distance, a short word may differ in one letter and a longer one in two.
    fn fuzzy(&mut self, at: usize, text: &str, distance: Option<u8>) -> Parsed {
        let fuzzy = |node| match node {
            Node::Word(word) if distance != Some(0) => {
                let letters = word.chars().count();
                if letters > MAX_FUZZY_LETTERS {
                    return Err(ParseFailure::at(at, "a fuzzy word has at most 100 letters"));
                }
                let distance = distance.unwrap_or(if letters <= 4 { 1 } else { 2 });
                Ok(Node::Fuzzy(Fuzzy { word, distance, transposes: self.is_lucene }))
            }
            Node::Pattern(_) => {
                Err(ParseFailure::at(at, "a word cannot be fuzzy and have wildcards"))
            }
            other => Ok(other),
        };
        let leaves = words_of(text, true).map(fuzzy).collect::<Result<_, _>>()?;
        self.all(at, text, leaves)
    }

    fn phrase(&mut self, at: usize, text: &str, slop: Option<usize>) -> Parsed {
        if text.trim().is_empty() {
            return Err(ParseFailure::at(at, "this phrase is empty"));
        }
        // `all` counts the first.
        self.words += split_words(text, false).skip(1).count();
        let phrase = Phrase { text: text.trim().to_owned(), slop, is_loose: false };
        self.all(at, text, vec![Node::Phrase(phrase)])
    }

    fn all(&mut self, at: usize, text: &str, leaves: Vec<Node>) -> Parsed {
        let expands =
            |leaf: &&Node| matches!(leaf, Node::Pattern(_) | Node::Fuzzy(_) | Node::Regex(_));
        self.words += leaves.len().max(1);
        self.expansions += leaves.iter().filter(expands).count();
        if self.words > MAX_WORDS {
            return Err(ParseFailure::at(at, "a search has at most 1,024 words"));
        }
        if self.expansions > MAX_EXPANSIONS {
            return Err(ParseFailure::at(
                at,
                "a search has at most 32 words with `*`, `?` or `~`, or between slashes",
            ));
        }
        if leaves.is_empty() {
            return Ok(Node::Phrase(Phrase { text: text.to_owned(), slop: None, is_loose: true }));
        }
        Ok(joined(leaves, Node::All))
    }
}

type Parsed = Result<Node, ParseFailure>;

struct ParseFailure {
    /// In bytes.
    at: usize,
    reason: String,
}

impl ParseFailure {
    fn at(at: usize, reason: impl Into<String>) -> Self {
        Self { at, reason: reason.into() }
    }

    fn check_depth(at: usize, depth: usize) -> Result<(), Self> {
        match depth < MAX_DEPTH {
            true => Ok(()),
            false => Err(Self::at(at, "a search nests at most 128 deep")),
        }
    }
}

/// Shows the search, with a mark under the place.
#[derive(Clone, Debug, thiserror::Error)]
pub struct SyntaxError {
    /// In characters, from 1.
    pub column: usize,
    reason: String,
    before: String,
    after: String,
}

impl SyntaxError {
    const CONTEXT: usize = 36;

    fn new(text: &str, ParseFailure { at, reason }: ParseFailure) -> Self {
        let (before, after) = text.split_at(at);
        let shown = |letter: char| if is_printable(letter) { letter } else { ' ' };
        let column = before.chars().count() + 1;
        let hidden = column.saturating_sub(Self::CONTEXT);
        Self {
            column,
            reason,
            before: before.chars().skip(hidden).map(shown).collect(),
            after: after.chars().take(Self::CONTEXT).map(shown).collect(),
        }
    }
}

impl fmt::Display for SyntaxError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { column, reason, before, after } = self;
        let is_wide = |letter: &char| matches!(letter, '\u{2e80}'..='\u{d7a3}');
        let indent = before.chars().count() + before.chars().filter(is_wide).count();
        write!(out, "the search is malformed at column {column}: {reason}\n  {before}{after}\n  ")?;
        write!(out, "{:indent$}^", "")
    }
}
