//! Splits a search in the default or the Lucene syntax into operators, words and phrases.

use super::ParseFailure;
use crate::words::split_words;

#[derive(Clone, PartialEq)]
pub(super) enum Token {
    Open,
    Close,
    And,
    Or,
    Not,
    Required,
    /// Text up to the next space or sign. Any `*` or `?` in it is a wildcard.
    Bare(String),
    /// In Lucene's syntax, bare text with neither a wildcard nor an escape.
    Term(String),
    /// What stands between slashes in Lucene's syntax.
    Regex(String),
    /// Bare text of signs alone, among them a `*` or `?` that is no wildcard.
    Escaped(String),
    Quoted(String),
    /// `~`, with what follows it.
    Near(String),
    /// `^`, with what follows it.
    Boost(String),
}

fn ends_bare_text(letter: char) -> bool {
    letter.is_whitespace() || matches!(letter, '(' | ')' | '|' | '"')
}

/// Each token comes with its byte offset.
pub(super) fn tokens(text: &str, is_lucene: bool) -> Result<Vec<(usize, Token)>, ParseFailure> {
    let mut tokens = Vec::new();
    let mut at = text.len() - text.trim_start().len();
    while let Some(first) = text[at..].chars().next() {
        let rest = &text[at..];
        // `->` and `!=` are no operators.
        let is_sign = rest[first.len_utf8()..].starts_with(|next: char| {
            !next.is_whitespace() && ![first, ')', '>', '='].contains(&next)
        });
        let suffix = |make: fn(String) -> Token| {
            let length = rest[1..].find(|next| ends_bare_text(next) || next == '^');
            let argument = &rest[1..1 + length.unwrap_or(rest.len() - 1)];
            (make(argument.to_owned()), 1 + argument.len())
        };
        let (token, length) = match first {
            '(' => (Token::Open, 1),
            ')' => (Token::Close, 1),
            '|' => (Token::Or, if rest.starts_with("||") { 2 } else { 1 }),
            '-' if is_sign => (Token::Not, 1),
            '+' if is_sign => (Token::Required, 1),
            '!' if is_sign && is_lucene => (Token::Not, 1),
            '~' => suffix(Token::Near),
            '^' if is_lucene => suffix(Token::Boost),
            '[' | '{' if is_lucene => return Err(ParseFailure::at(at, "ranges are not supported")),
            '/' if is_lucene => regex(text, at)?,
            '"' => quoted(text, at).map(|(phrase, length)| (Token::Quoted(phrase), length))?,
            _ => bare(text, at, is_lucene)?,
        };
        tokens.push((at, token));
        at = text.len() - rest[length..].trim_start().len();
    }
    Ok(tokens)
}

/// The string that opens at `at`, and the bytes that it takes.
pub(super) fn quoted(text: &str, at: usize) -> Result<(String, usize), ParseFailure> {
    let mut content = String::new();
    let mut letters = text[at..].char_indices().skip(1);
    while let Some((offset, letter)) = letters.next() {
        match letter {
            '"' => return Ok((content, offset + 1)),
            '\\' if text[at + offset + 1..].starts_with(['"', '\\']) => {
                content.extend(letters.next().map(|(_, escaped)| escaped));
            }
            _ => content.push(letter),
        }
    }
    Err(ParseFailure::at(at, "this quote is never closed"))
}

fn regex(text: &str, at: usize) -> Result<(Token, usize), ParseFailure> {
    let (rest, mut is_escaped) = (&text[at + 1..], false);
    let length = rest.find(|letter| {
        let closes = letter == '/' && !is_escaped;
        is_escaped = letter == '\\' && !is_escaped;
        closes
    });
    let length =
        length.ok_or_else(|| ParseFailure::at(at, "this regular expression is never closed"))?;
    Ok((Token::Regex(rest[..length].to_owned()), length + 2))
}

fn bare(text: &str, at: usize, is_lucene: bool) -> Result<(Token, usize), ParseFailure> {
    let rest = &text[at..];
    let (mut content, mut length) = (String::new(), rest.len());
    // The content, with the wildcards that were escaped still in it.
    let mut literal = String::new();
    let mut letters = rest.char_indices();
    while let Some((offset, letter)) = letters.next() {
        // The `~` of a path, as in `/~name`, is punctuation.
        let is_suffix = (letter == '~' && !content.ends_with('/')) || (letter == '^' && is_lucene);
        let negates = is_lucene
            && letter == '!'
            && offset > 0
            && rest[offset + 1..].starts_with(char::is_alphanumeric);
        if ends_bare_text(letter) || is_suffix || negates {
            length = offset;
            break;
        }
        let is_field = || {
            let (name, value) = (&rest[..offset], &rest[offset + 1..]);
            name.starts_with(|first: char| first.is_ascii_alphabetic())
                && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-.".contains(&byte))
                && value.starts_with(|next: char| next != ' ')
                && !value.starts_with("//")
        };
        match letter {
            ':' if is_lucene && is_field() => {
                return Err(ParseFailure::at(
                    at,
                    "fields are not supported; name the property instead",
                ));
            }
            '\\' => {
                let escaped = letters.next().map_or(letter, |(_, escaped)| escaped);
                // Neither is ever part of a word.
                content.push(if matches!(escaped, '*' | '?') { ' ' } else { escaped });
                literal.push(escaped);
            }
            _ => {
                content.push(letter);
                literal.push(letter);
            }
        }
    }
    let token = match &rest[..length] {
        "AND" | "&&" => Token::And,
        "OR" => Token::Or,
        "NOT" => Token::Not,
        _ if literal != content && split_words(&content, true).next().is_none() => {
            Token::Escaped(literal)
        }
        plain if is_lucene && !plain.contains(['\\', '*', '?']) => Token::Term(content),
        _ => Token::Bare(content),
    };
    Ok((token, length))
}
