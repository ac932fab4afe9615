//! Reads parenthesised forms.

use std::sync::Arc;

use crate::parse::{MAX_BYTES, SyntaxError};

/// How deep forms, and rules that call rules, may nest.
pub(super) const MOST_DEPTH: usize = 128;

/// Where something was written.
#[derive(Clone, Debug)]
pub(super) struct Spot {
    text: Arc<str>,
    at: usize,
}

impl Spot {
    pub fn error(&self, problem: impl Into<String>) -> SyntaxError {
        SyntaxError::at(&self.text, self.at, problem)
    }
}

pub(super) enum Shape {
    /// A symbol, a variable or a term, as it was written.
    Word(String),
    List(Vec<Form>),
}

pub(super) struct Form {
    pub shape: Shape,
    pub spot: Spot,
    pub bytes: usize,
}

impl Form {
    pub fn word(&self) -> Option<&str> {
        match &self.shape {
            Shape::Word(word) => Some(word),
            Shape::List(_) => None,
        }
    }

    /// The word that a list starts with, and its other members.
    pub fn call(&self) -> Option<(&str, &[Self])> {
        let Shape::List(members) = &self.shape else {
            return None;
        };
        let (first, rest) = members.split_first()?;
        Some((first.word()?, rest))
    }
}

/// The forms of a text, and the spot at its end.
pub(super) fn read(text: &str) -> Result<(Vec<Form>, Spot), SyntaxError> {
    let text: Arc<str> = text.strip_prefix('\u{feff}').unwrap_or(text).into();
    let spot = |at| Spot { text: text.clone(), at };
    if text.len() > MAX_BYTES {
        let problem = "the text is longer than the limit of 1 MiB";
        return Err(spot(text.floor_char_boundary(MAX_BYTES)).error(problem));
    }
    let (mut forms, mut open, mut at) = (Vec::new(), Vec::new(), 0);
    while let Some(first) = text[at..].chars().next() {
        let (start, rest) = (at, &text[at..]);
        at += first.len_utf8();
        match first {
            _ if first.is_whitespace() => {}
            ';' => at = start + rest.find(['\n', '\r']).unwrap_or(rest.len()),
            '(' if open.len() == MOST_DEPTH => {
                let problem = format!("forms nest deeper than the limit of {MOST_DEPTH}");
                return Err(spot(start).error(problem));
            }
            '(' => open.push((start, std::mem::take(&mut forms))),
            ')' => {
                let (opened, outer) =
                    open.pop().ok_or_else(|| spot(start).error("this `)` closes nothing"))?;
                let shape = Shape::List(std::mem::replace(&mut forms, outer));
                forms.push(Form { shape, spot: spot(opened), bytes: at - opened });
            }
            _ => {
                let bytes = word_length(rest).map_err(|problem| spot(start).error(problem))?;
                forms.push(Form {
                    shape: Shape::Word(rest[..bytes].into()),
                    spot: spot(start),
                    bytes,
                });
                at = start + bytes;
            }
        }
    }
    match open.pop() {
        Some((opened, _)) => Err(spot(opened).error("this `(` is never closed")),
        None => Ok((forms, spot(text.len()))),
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
