//! The S-expression syntax: `(and "oak" (or (match "el*") (phrase "red ash")))`.

use super::tokens::quoted;
use super::{LeafBuilder, Node, ParseFailure, Parsed, joined, without_loose_signs};

const OPERATORS: [&str; 6] = ["and", "or", "not", "phrase", "match", "fuzzy"];

/// Whether a search is written in the notation. `(match box)` is two words in parentheses.
pub(super) fn opens(text: &str) -> bool {
    let Some(rest) = text.trim_start().strip_prefix('(') else {
        return false;
    };
    let (operator, arguments) = split_word(rest.trim_start());
    let operator = operator.to_ascii_lowercase();
    matches!(&*operator, "and" | "or")
        || (OPERATORS.contains(&&*operator)
            && !rest.trim_start().starts_with("NOT")
            && arguments.trim_start().starts_with(['"', '(']))
}

fn split_word(text: &str) -> (&str, &str) {
    let ends = |letter: char| letter.is_whitespace() || matches!(letter, '(' | ')' | '"');
    text.split_at(text.find(ends).unwrap_or(text.len()))
}

pub(super) fn parse(text: &str, leaves: &mut LeafBuilder) -> Parsed {
    let mut parser = Parser { text, at: 0, leaves };
    let node = parser.expression(0)?;
    match parser.peek() {
        Some(_) => Err(ParseFailure::at(parser.at, "the expression has ended before this")),
        None => Ok(node),
    }
}

struct Parser<'a> {
    text: &'a str,
    at: usize,
    leaves: &'a mut LeafBuilder,
}

impl<'a> Parser<'a> {
    /// Moves past any space.
    fn peek(&mut self) -> Option<char> {
        let rest = self.text[self.at..].trim_start();
        self.at = self.text.len() - rest.len();
        rest.chars().next()
    }

    fn word(&mut self) -> &'a str {
        self.peek();
        let word = split_word(&self.text[self.at..]).0;
        self.at += word.len();
        word
    }

    /// A string in quotes, or a bare word, with its place.
    fn string(&mut self) -> Result<(usize, String), ParseFailure> {
        let (first, at) = (self.peek(), self.at);
        let string = if first == Some('"') {
            let (content, length) = quoted(self.text, at)?;
            self.at += length;
            content
        } else {
            self.word().to_owned()
        };
        match string.trim() {
            "" => Err(ParseFailure::at(at, "a word in quotes must stand here")),
            _ => Ok((at, string)),
        }
    }

    fn expression(&mut self, depth: usize) -> Parsed {
        if self.peek() != Some('(') {
            let (at, text) = self.string()?;
            return self.leaves.words(at, &text, false);
        }
        let open = self.at;
        ParseFailure::check_depth(open, depth)?;
        self.at += 1;
        self.peek();
        let place = self.at;
        let node = match &*self.word().to_ascii_lowercase() {
            "and" => joined(without_loose_signs(self.operands(depth)?), Node::All),
            "or" => joined(self.operands(depth)?, Node::Any),
            "not" => Node::Not(self.expression(depth + 1)?.into()),
            "phrase" => self.string().and_then(|(at, text)| self.leaves.phrase(at, &text, None))?,
            "match" => self.string().and_then(|(at, text)| self.leaves.words(at, &text, true))?,
            "fuzzy" => self.fuzzy()?,
            _ => {
                return Err(ParseFailure::at(
                    place,
                    format!("a list opens with one of: {}", OPERATORS.join(", ")),
                ));
            }
        };
        match self.peek() {
            Some(')') => self.at += 1,
            Some(_) => return Err(ParseFailure::at(self.at, "the list must close before this")),
            None => return Err(ParseFailure::at(open, "this parenthesis is never closed")),
        }
        Ok(node)
    }

    fn operands(&mut self, depth: usize) -> Result<Vec<Node>, ParseFailure> {
        let mut operands = Vec::new();
        loop {
            operands.push(self.expression(depth + 1)?);
            if matches!(self.peek(), None | Some(')')) {
                return Ok(operands);
            }
        }
    }

    fn fuzzy(&mut self) -> Parsed {
        let (at, text) = self.string()?;
        self.peek();
        let place = self.at;
        let distance = match self.word() {
            "" => None,
            distance @ ("0" | "1" | "2") => distance.parse().ok(),
            _ => return Err(ParseFailure::at(place, "the distance is 0, 1 or 2")),
        };
        self.leaves.fuzzy(at, &text, distance)
    }
}
