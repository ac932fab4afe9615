//! Where words begin and end. The answer is the same in either Unicode normal form.

use std::ops::Range;

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Class {
    Letter,
    /// A letter of a script that puts no spaces between words.
    Unspaced,
    /// Belongs to the letter before it.
    Mark,
    /// A sign and a letter in one, so it can only open a word.
    Degrees,
    Joiner,
    Wildcard,
    Other,
}

#[inline]
fn class(letter: char, has_wildcards: bool) -> Class {
    match letter {
        'a'..='z' | 'A'..='Z' | '0'..='9' => Class::Letter,
        _ if is_joiner(letter) => Class::Joiner,
        '*' | '?' if has_wildcards => Class::Wildcard,
        _ if letter.is_ascii() => Class::Other,
        '\u{ad}' | '\u{200c}' | '\u{200d}' | '\u{ff9e}' | '\u{ff9f}' => Class::Mark,
        _ if is_combining_mark(letter) => Class::Mark,
        '℃' | '℉' => Class::Degrees,
        // Units in a square, such as ㎏.
        '\u{3371}'..='\u{337a}' | '\u{3380}'..='\u{33df}'
            if std::iter::once(letter).nfkd().all(char::is_alphanumeric) =>
        {
            Class::Letter
        }
        _ if !letter.is_alphanumeric() => Class::Other,
        // Thai and Lao, Myanmar, Khmer, kana with their signs, then Han.
        '\u{e00}'..='\u{eff}'
        | '\u{1000}'..='\u{109f}'
        | '\u{1780}'..='\u{17ff}'
        | '\u{3005}'..='\u{312f}'
        | '\u{31f0}'..='\u{31ff}'
        | '\u{ff66}'..='\u{ff9d}'
        | '\u{3400}'..='\u{9fff}'
        | '\u{f900}'..='\u{faff}'
        | '\u{20000}'..='\u{3ffff}' => Class::Unspaced,
        _ => Class::Letter,
    }
}

#[inline]
pub(crate) fn is_joiner(letter: char) -> bool {
    is_hyphen(letter) || matches!(letter, '.' | '\u{2024}' | '﹒' | '．') || is_underscore(letter)
}

#[inline]
pub(super) fn is_hyphen(letter: char) -> bool {
    matches!(letter, '-' | '\u{2010}' | '\u{2011}' | '﹣' | '－')
}

/// The text with spaces for its hyphens, if it has any. Every other byte keeps its place.
pub(crate) fn without_hyphens(text: &str) -> Option<String> {
    text.contains(is_hyphen).then(|| {
        let mut spaced = text.to_owned();
        for (at, hyphen) in text.match_indices(is_hyphen) {
            spaced.replace_range(at..at + hyphen.len(), &"   "[..hyphen.len()]);
        }
        spaced
    })
}

#[inline]
fn is_underscore(letter: char) -> bool {
    matches!(letter, '_' | '＿' | '\u{fe33}' | '\u{fe34}' | '\u{fe4d}'..='\u{fe4f}')
}

/// A word, or a sequence of characters in a script without spaces.
pub(crate) struct WordRange {
    pub range: Range<usize>,
    pub is_unspaced: bool,
}

/// With `has_wildcards`, `*` and `?` count as letters.
pub(crate) fn split_words(text: &str, has_wildcards: bool) -> impl Iterator<Item = WordRange> {
    let mut end = 0;
    std::iter::from_fn(move || {
        let opens = |letter| {
            matches!(
                class(letter, has_wildcards),
                Class::Letter | Class::Unspaced | Class::Wildcard | Class::Degrees
            )
        };
        let start = end + text[end..].find(opens)?;
        let (length, is_unspaced) = measure(&text[start..], has_wildcards);
        end = start + length;
        Some(WordRange { range: start..end, is_unspaced })
    })
}

/// The length of the piece that `text` opens with, and whether it is unspaced.
#[inline]
fn measure(text: &str, has_wildcards: bool) -> (usize, bool) {
    let mut at = text.bytes().take_while(u8::is_ascii_alphanumeric).count();
    let mut script = (at > 0).then_some(Class::Letter);
    while let Some(letter) = text[at..].chars().next() {
        let mut next = at + letter.len_utf8();
        match class(letter, has_wildcards) {
            Class::Mark | Class::Wildcard => {}
            own @ (Class::Letter | Class::Unspaced) if script.is_none_or(|all| all == own) => {
                script = Some(own);
            }
            Class::Degrees if at == 0 => script = Some(Class::Letter),
            Class::Joiner if script != Some(Class::Unspaced) => {
                // Names double the underscore, while `--` and `...` are punctuation.
                if is_underscore(letter) {
                    next = text.len() - text[next..].trim_start_matches(is_underscore).len();
                }
                let after = text[next..].chars().next().map(|after| class(after, has_wildcards));
                if !matches!(after, Some(Class::Letter | Class::Wildcard)) {
                    break;
                }
                script = Some(Class::Letter);
            }
            _ => break,
        }
        at = next;
    }
    (at, script == Some(Class::Unspaced))
}

/// The characters of an unspaced piece, each with the marks that a normal form may join to it.
pub(crate) fn characters(piece: &str) -> impl Iterator<Item = Range<usize>> {
    // The vowel and tone marks of South-East Asian scripts are typed as separate characters.
    let is_sign = |letter| matches!(letter, '\u{e00}'..='\u{17ff}') && letter != '\u{102e}';
    let stands_alone = move |letter| class(letter, true) != Class::Mark || is_sign(letter);
    let bases = piece.char_indices().filter(move |(_, letter)| stands_alone(*letter));
    let mut starts = bases.map(|(at, _)| at).peekable();
    std::iter::from_fn(move || Some(starts.next()?..starts.peek().copied().unwrap_or(piece.len())))
}
