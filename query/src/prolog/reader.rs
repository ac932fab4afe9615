//! Reads parenthesised forms.

use std::sync::Arc;

use crate::parse::{MAX_BYTES, SyntaxError};

/// How deep forms, and rules that call rules, may nest.
pub(super) const MAX_DEPTH: usize = 128;

/// Where something was written.
#[derive(Clone, Debug)]
pub(super) struct Location {
    text: Arc<str>,
    at: usize,
}

impl Location {
    pub fn error(&self, problem: impl Into<String>) -> SyntaxError {
        SyntaxError::at(&self.text, self.at, problem)
    }
}

pub(super) enum SExprKind {
    /// A symbol, a variable or a term, as it was written.
    Word(String),
    List(Vec<SExpr>),
}

pub(super) struct SExpr {
    pub shape: SExprKind,
    pub location: Location,
    pub bytes: usize,
}

impl SExpr {
    pub fn word(&self) -> Option<&str> {
        match &self.shape {
            SExprKind::Word(word) => Some(word),
            SExprKind::List(_) => None,
        }
    }

    /// The word that a list starts with, and its other members.
    pub fn call(&self) -> Option<(&str, &[Self])> {
        let SExprKind::List(members) = &self.shape else {
            return None;
        };
        let (first, rest) = members.split_first()?;
        Some((first.word()?, rest))
    }
}

/// The forms of a text, and the spot at its end.
pub(super) fn read(text: &str) -> Result<(Vec<SExpr>, Location), SyntaxError> {
    let text: Arc<str> = text.strip_prefix('\u{feff}').unwrap_or(text).into();
    let location = |at| Location { text: text.clone(), at };
    if text.len() > MAX_BYTES {
        let problem = "the text is longer than the limit of 1 MiB";
        return Err(location(text.floor_char_boundary(MAX_BYTES)).error(problem));
    }
    let (mut forms, mut open, mut at) = (Vec::new(), Vec::new(), 0);
    while let Some(first) = text[at..].chars().next() {
        let (start, rest) = (at, &text[at..]);
        at += first.len_utf8();
        match first {
            _ if first.is_whitespace() => {}
            ';' => at = start + rest.find(['\n', '\r']).unwrap_or(rest.len()),
            '(' if open.len() == MAX_DEPTH => {
                let problem = format!("forms nest deeper than the limit of {MAX_DEPTH}");
                return Err(location(start).error(problem));
            }
            '(' => open.push((start, std::mem::take(&mut forms))),
            ')' => {
                let (opened, outer) =
                    open.pop().ok_or_else(|| location(start).error("this `)` closes nothing"))?;
                let shape = SExprKind::List(std::mem::replace(&mut forms, outer));
                forms.push(SExpr { shape, location: location(opened), bytes: at - opened });
            }
            _ => {
                let bytes = word_length(rest).map_err(|problem| location(start).error(problem))?;
                forms.push(SExpr {
                    shape: SExprKind::Word(rest[..bytes].into()),
                    location: location(start),
                    bytes,
                });
                at = start + bytes;
            }
        }
    }
    match open.pop() {
        Some((opened, _)) => Err(location(opened).error("this `(` is never closed")),
        None => Ok((forms, location(text.len()))),
    }
}

/// A word ends at a space, a parenthesis or a comment, but not within a string or an IRI.
fn word_length(text: &str) -> Result<usize, &'static str> {
    let (mut letters, mut previous) = (text.char_indices(), ' ');
    while let Some((at, letter)) = letters.next() {
        match letter {
            '(' | ')' | ';' => return Ok(at),
            _ if letter.is_whitespace() => return Ok(at),
            '"' => loop {
                match letters.next().ok_or("this string is never closed")?.1 {
                    '"' => break,
                    '\\' => _ = letters.next(),
                    _ => {}
                }
            },
            '<' if matches!(previous, '!' | '^') => {
                let end = letters.find(|(_, letter)| *letter == '>' || letter.is_whitespace());
                end.filter(|(_, letter)| *letter == '>').ok_or("this IRI has no closing `>`")?;
            }
            _ => {}
        }
        previous = letter;
    }
    Ok(text.len())
}
