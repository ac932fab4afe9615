//! Compares names and words however they were typed.

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use super::fault;
use crate::syntax::{Fault, excerpt};

/// Whether two names differ only in letter case, Unicode form or word separators.
pub(super) fn are_alike(one: &str, other: &str) -> bool {
    if one.is_ascii() && other.is_ascii() {
        fn letters(name: &str) -> impl Iterator<Item = char> {
            name.chars().filter(is_significant).map(|letter| letter.to_ascii_uppercase())
        }
        return letters(one).eq(letters(other)) && (one == other || letters(one).next().is_some());
    }
    fn letters(name: &str) -> impl Iterator<Item = char> {
        name.nfkd().filter(is_significant).flat_map(char::to_uppercase)
    }
    letters(one).eq(letters(other)) && (one == other || letters(one).next().is_some())
}

/// U+0307 is the dot that a capital I takes in Turkish. R writes a point for a space.
fn is_significant(character: &char) -> bool {
    !character.is_whitespace()
        && !matches!(character, '_' | '-' | '.' | '\u{AD}' | '\u{307}' | '\u{200B}' | '\u{FEFF}')
}

/// Where `wanted` is among `names`: the one that is spelled so, or else the only one that is alike.
pub(super) fn position(names: &[impl AsRef<str>], wanted: &str) -> Result<usize, Fault> {
    let names = || names.iter().map(AsRef::as_ref).enumerate();
    if let Some((number, _)) = names().find(|(_, name)| *name == wanted) {
        return Ok(number);
    }
    let mut alike = names().filter(|(_, name)| are_alike(name, wanted));
    match (alike.next(), alike.next()) {
        (Some((number, _)), None) => Ok(number),
        (Some((_, one)), Some((_, other))) => Err(fault(format!(
            "\"{}\" may mean the column \"{}\" or \"{}\"; spell it as one of them in the flags",
            excerpt(wanted),
            excerpt(one),
            excerpt(other)
        ))),
        (None, _) => Err(fault(format!("there is no column \"{}\"", excerpt(wanted)))),
    }
}

/// The text in lower case, without accents, and with plain spaces and digits.
pub(super) fn folded(text: &str) -> String {
    if text.is_ascii() {
        return text.to_ascii_lowercase();
    }
    text.nfkd().filter(|&mark| !is_combining_mark(mark)).flat_map(char::to_lowercase).collect()
}
