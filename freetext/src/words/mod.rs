//! From text to the terms of the index. Indexing, searching and highlighting all come through here.
//!
//! A term starts with a prefix letter that says how it was made, so predicates with different
//! options share one index and never match each other's terms. No word is dropped for being short,
//! long or common. The parts of a hyphenated word get a capital prefix, which only Lucene's syntax
//! searches for.

mod fold;
mod split;

use std::borrow::Cow;
use std::ops::Range;

pub(crate) use fold::{StemLanguage, folded};
pub(crate) use split::{characters, split_words, without_hyphens};

use crate::Options;
use fold::{push_folded, unaccented};
use split::{is_hyphen, is_joiner};

const AS_WRITTEN: char = 'w';
const UNACCENTED: char = 'a';
const STEM: char = 's';
const UNACCENTED_STEM: char = 't';
/// One character of an unspaced script, or two neighbours.
pub(crate) const UNSPACED: char = 'u';

/// Of a longer term the index keeps this much, and a hash of the whole.
const MAX_TERM_BYTES: usize = 4096;

pub(crate) struct Token<'a> {
    pub range: Range<usize>,
    pub term: &'a str,
    /// A whole word or one unspaced character. Only these make up phrases.
    pub is_primary: bool,
}

/// How one literal is tokenized.
#[derive(Clone, Copy)]
pub(crate) struct Analysis {
    pub options: Options,
    pub stems: Option<StemLanguage>,
}

impl Analysis {
    pub fn new(options: Options, language: Option<&str>) -> Self {
        Self { options, stems: language.filter(|_| options.stem).and_then(StemLanguage::of) }
    }

    pub fn tokens(self, text: &str, mut emit: impl FnMut(Token<'_>)) {
        let mut term = String::with_capacity(32);
        for piece in split_words(text, false) {
            if piece.is_unspaced {
                unspaced_tokens(text, piece.range, &mut term, &mut emit);
                continue;
            }
            self.word_tokens(text, piece.range.clone(), true, &mut term, &mut emit);
            let word = &text[piece.range.clone()];
            if self.options.parts && word.contains(is_joiner) {
                for part in parts(text, piece.range, is_joiner).filter(|part| !part.is_empty()) {
                    self.word_tokens(text, part, false, &mut term, &mut emit);
                }
            } else if word.contains(is_hyphen) {
                for part in parts(text, piece.range, is_hyphen) {
                    self.word_tokens(text, part, false, &mut term, &mut |token: Token<'_>| {
                        emit(Token { term: &as_part(token.term), ..token });
                    });
                }
            }
        }
    }

    #[inline]
    fn word_tokens(
        self,
        text: &str,
        range: Range<usize>,
        is_primary: bool,
        term: &mut String,
        emit: &mut impl FnMut(Token<'_>),
    ) {
        let word = &text[range.clone()];
        term.clear();
        term.push(self.prefix());
        push_folded(term, word);
        let is_ascii = word.is_ascii();
        let stems = self.stem_terms(&term[1..]);
        if self.options.fold_accents && !is_ascii {
            *term = unaccented(term);
        }
        emit(Token { range: range.clone(), term, is_primary });
        for stem in stems.iter().flatten() {
            emit(Token { range: range.clone(), term: stem, is_primary: false });
        }
        // Folding makes two letters of ß, but to a `?` it is one.
        if !is_ascii && word.contains('ß') {
            let parts = word.split('ß').map(|part| self.spelling(&folded(part)).into_owned());
            let kept = format!("{}{}", self.prefix(), Vec::from_iter(parts).join("ß"));
            emit(Token { range, term: &kept, is_primary: false });
        }
    }

    /// The prefix letter of the terms for words.
    pub fn prefix(self) -> char {
        if self.options.fold_accents { UNACCENTED } else { AS_WRITTEN }
    }

    /// A folded word as its term spells it.
    pub fn spelling(self, word: &str) -> Cow<'_, str> {
        match self.options.fold_accents && !word.is_ascii() {
            true => unaccented(word).into(),
            false => word.into(),
        }
    }

    /// The terms that a folded word of a search is found under.
    pub fn terms_of(self, word: &str) -> impl Iterator<Item = String> + use<> {
        let spelling = self.spelling(word);
        let term = format!("{}{spelling}", self.prefix());
        [term].into_iter().chain(self.stem_terms(word).into_iter().flatten())
    }

    /// A stemmer needs the accents to know an ending, yet people type without them. So where
    /// accents are folded, a word is stemmed both ways.
    #[inline]
    fn stem_terms(self, word: &str) -> [Option<String>; 2] {
        let Some(stems) = self.stems.filter(|_| word.len() < MAX_TERM_BYTES) else {
            return [None, None];
        };
        let term_of = |word: &str| {
            let folds = self.options.fold_accents;
            let mut term = String::from(if folds { UNACCENTED_STEM } else { STEM });
            stems.push(&mut term, word);
            if folds && !term.is_ascii() { unaccented(&term) } else { term }
        };
        let (first, spelling) = (term_of(word), self.spelling(word));
        let second = (spelling != word).then(|| term_of(&spelling)).filter(|term| *term != first);
        [Some(first), second]
    }
}

fn unspaced_tokens(
    text: &str,
    piece: Range<usize>,
    term: &mut String,
    emit: &mut impl FnMut(Token<'_>),
) {
    let mut previous: Option<Range<usize>> = None;
    for character in characters(&text[piece.clone()]) {
        let range = piece.start + character.start..piece.start + character.end;
        for first in [None].into_iter().chain(previous.map(Some)) {
            term.clear();
            term.push(UNSPACED);
            let start = first.as_ref().map_or(range.start, |first| first.start);
            let is_primary = first.is_none();
            for part in first.into_iter().chain([range.clone()]) {
                push_folded(term, &text[part]);
            }
            emit(Token { range: start..range.end, term, is_primary });
        }
        previous = Some(range);
    }
}

/// Where the parts of a word lie, between the signs that join them.
fn parts(
    text: &str,
    word: Range<usize>,
    joins: impl Fn(char) -> bool + Copy,
) -> impl Iterator<Item = Range<usize>> {
    let mut end = word.start;
    text[word].split_inclusive(joins).map(move |joined| {
        let start = end;
        end += joined.len();
        start..start + joined.trim_end_matches(joins).len()
    })
}

/// Converts the term for a word into the term for that word as part of a hyphenated one.
pub(crate) fn as_part(term: &str) -> String {
    let mut term = term.to_owned();
    term[..1].make_ascii_uppercase();
    term
}

/// The term of one or two folded unspaced characters.
pub(crate) fn unspaced_term(characters: &[String]) -> String {
    format!("{UNSPACED}{}", characters.concat())
}

/// What the index keeps of a term that is too long for it.
#[inline]
pub(crate) fn shortened(term: &str) -> Option<String> {
    (term.len() > MAX_TERM_BYTES).then(|| {
        let hash = xxhash_rust::xxh3::xxh3_128(term.as_bytes());
        format!("{}\0{hash:x}\0", &term[..term.floor_char_boundary(MAX_TERM_BYTES)])
    })
}

/// Whether `pattern`, in which `*` is any run of characters and `?` is one, covers all of `term`.
pub(crate) fn glob_matches(pattern: &str, term: &str) -> bool {
    glob_matches_while(pattern, term, || true)
}

/// Like [`glob_matches`], but returns false as soon as `is_wanted` does.
pub(crate) fn glob_matches_while(pattern: &str, term: &str, is_wanted: impl Fn() -> bool) -> bool {
    let (mut wanted, mut rest) = (pattern.chars(), term.chars());
    // What follows the last `*`, and the text that the `*` has not taken.
    let mut retry = None;
    while is_wanted() {
        let mut ahead = rest.clone();
        match (wanted.next(), ahead.next()) {
            (None, None) => return true,
            (Some('*'), _) if wanted.as_str().is_empty() => return true,
            (Some('*'), _) => retry = Some((wanted.clone(), rest.clone())),
            (Some(letter), Some(found)) if letter == '?' || letter == found => rest = ahead,
            _ => {
                let Some((after_star, untaken)) = &mut retry else { return false };
                if untaken.next().is_none() {
                    return false;
                }
                (wanted, rest) = (after_star.clone(), untaken.clone());
            }
        }
    }
    false
}
