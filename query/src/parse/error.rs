//! Refusals, with their place in the user's text.

/// A query or update that is malformed or beyond a limit.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}, column {column}: {problem}")]
pub struct SyntaxError {
    pub line: usize,
    /// In characters, from 1.
    pub column: usize,
    pub problem: String,
}

impl SyntaxError {
    pub(crate) fn at(text: &str, byte: usize, problem: impl Into<String>) -> Self {
        Fault::new(byte, problem).locate(text)
    }
}

/// A problem at a byte of the text.
#[derive(Debug)]
pub(super) struct Fault {
    at: usize,
    problem: String,
}

impl Fault {
    pub fn new(at: usize, problem: impl Into<String>) -> Self {
        Self { at, problem: problem.into() }
    }

    pub fn locate(self, text: &str) -> SyntaxError {
        let (mut line, mut column, mut previous) = (1, 1, ' ');
        for character in text.get(..self.at).unwrap_or(text).chars() {
            match (previous, character) {
                ('\r', '\n') => {}
                (_, '\r' | '\n') => (line, column) = (line + 1, 1),
                _ => column += 1,
            }
            previous = character;
        }
        SyntaxError { line, column, problem: self.problem }
    }
}

/// The start of a user's text, safe to show on a terminal or in a log.
pub(super) fn excerpt(text: &str) -> String {
    quadmill_formats::syntax::printable(text, 60)
}

impl From<SyntaxError> for crate::Error {
    fn from(error: SyntaxError) -> Self {
        Self::Syntax(error.to_string())
    }
}
