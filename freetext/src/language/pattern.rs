//! The usual syntax, `oak (elm | ash) -pine`, and Lucene's, which differs in how clauses combine.

use std::iter::Peekable;
use std::vec::IntoIter;

use super::tokens::{Token, tokens};
use super::{LeafBuilder, Node, ParseFailure, Parsed, joined, without_loose_signs};

pub(super) fn parse(text: &str, is_lucene: bool, leaves: &mut LeafBuilder) -> Parsed {
    let tokens = tokens(text, is_lucene)?.into_iter().peekable();
    let mut parser = Parser { tokens, end: text.trim_end().len(), is_lucene, leaves };
    let node = parser.group(0)?;
    match parser.tokens.next() {
        Some((at, _)) => Err(ParseFailure::at(at, "this parenthesis closes nothing")),
        None => Ok(node),
    }
}

/// The edits that Lucene allows after `~`: at most 2. A number below 1 is a least similarity.
fn lucene_distance(argument: &str, word: &str) -> Option<u8> {
    let edits = match if argument.is_empty() { 2.0 } else { argument.parse::<f32>().ok()? } {
        similarity if similarity > 0.0 && similarity < 1.0 => {
            (1.0 - similarity) * word.chars().count() as f32
        }
        edits => edits,
    };
    (edits >= 0.0).then_some(edits.min(2.0) as u8)
}

struct Parser<'a> {
    tokens: Peekable<IntoIter<(usize, Token)>>,
    end: usize,
    is_lucene: bool,
    leaves: &'a mut LeafBuilder,
}

impl Parser<'_> {
    fn take(&mut self, wanted: &Token) -> bool {
        self.tokens.next_if(|(_, token)| token == wanted).is_some()
    }

    fn is_at_group_end(&mut self) -> bool {
        matches!(self.tokens.peek(), None | Some((_, Token::Close)))
    }

    fn group(&mut self, depth: usize) -> Parsed {
        if self.is_lucene { self.clauses(depth) } else { self.alternatives(depth) }
    }

    /// Words bind more tightly than `|`.
    fn alternatives(&mut self, depth: usize) -> Parsed {
        let (mut any, mut all) = (Vec::new(), Vec::new());
        loop {
            all.push(self.signed(depth)?);
            let is_last = self.is_at_group_end();
            if is_last || self.take(&Token::Or) {
                any.push(joined(without_loose_signs(std::mem::take(&mut all)), Node::All));
            } else {
                self.take(&Token::And);
            }
            if is_last {
                return Ok(joined(any, Node::Any));
            }
        }
    }

    /// As in Lucene, `AND` makes both its neighbours required, and the rest then only add to the score.
    fn clauses(&mut self, depth: usize) -> Parsed {
        let (mut required, mut optional) = (Vec::new(), Vec::new());
        let (mut follows_and, mut has_or) = (false, false);
        let start = self.tokens.peek().map_or(self.end, |(at, _)| *at);
        loop {
            let has_plus = self.take(&Token::Required);
            let clause = self.signed(depth)?;
            let is_last = self.is_at_group_end();
            let precedes_or = self.take(&Token::Or);
            has_or |= precedes_or;
            let precedes_and = !precedes_or && self.take(&Token::And);
            let is_negated = matches!(clause, Node::Not(_));
            match has_plus || follows_and || precedes_and || is_negated {
                true => required.push(clause),
                false => optional.push(clause),
            }
            if is_last {
                break;
            }
            follows_and = precedes_and;
        }
        let stands_alone = required.iter().any(|clause| !matches!(clause, Node::Not(_)));
        if !stands_alone && optional.is_empty() {
            let reason = "in Lucene's syntax, exclusions alone find nothing; put `*` before them";
            return Err(ParseFailure::at(start, reason));
        }
        let mut required = without_loose_signs(required);
        if !optional.is_empty() {
            let optional = if has_or { optional } else { without_loose_signs(optional) };
            let any = joined(optional, Node::Any);
            required.push(if stands_alone { Node::Optional(any.into()) } else { any });
        }
        Ok(joined(required, Node::All))
    }

    fn signed(&mut self, depth: usize) -> Parsed {
        let Some((at, token)) = self.tokens.next() else {
            return Err(ParseFailure::at(self.end, "a word must follow here"));
        };
        ParseFailure::check_depth(at, depth)?;
        let near = match token {
            Token::Bare(_) | Token::Term(_) | Token::Quoted(_) => self.near(),
            _ => None,
        };
        let node = match (token, near) {
            (Token::Not, _) => return Ok(Node::Not(self.signed(depth + 1)?.into())),
            (Token::Required, _) => return self.signed(depth + 1),
            (Token::Open, _) => {
                let inner = self.group(depth + 1)?;
                if !self.take(&Token::Close) {
                    return Err(ParseFailure::at(at, "this parenthesis is never closed"));
                }
                inner
            }
            (Token::Escaped(signs), _) => self.leaves.words(at, &signs, false)?,
            (Token::Regex(source), _) => self.leaves.regex(at, &source)?,
            (Token::Term(text), None) => self.leaves.any_word(at, &text)?,
            (Token::Bare(text), None) if self.is_lucene => self.leaves.lucene_words(at, &text)?,
            (Token::Bare(text), None) => self.leaves.words(at, &text, true)?,
            (Token::Bare(text) | Token::Term(text), Some((sign, distance))) => {
                let distance = match &*distance {
                    _ if self.is_lucene => {
                        let wrong = || ParseFailure::at(sign, "after a word, `~` takes a number");
                        Some(lucene_distance(&distance, &text).ok_or_else(wrong)?)
                    }
                    "" => None,
                    "0" | "1" | "2" => distance.parse().ok(),
                    _ => return Err(ParseFailure::at(sign, "the distance after `~` is 0, 1 or 2")),
                };
                self.leaves.fuzzy(at, &text, distance)?
            }
            (Token::Quoted(text), None) => {
                self.leaves.phrase(at, &text, self.is_lucene.then_some(0))?
            }
            (Token::Quoted(text), Some((sign, slop))) if self.is_lucene => {
                let wrong = |_| ParseFailure::at(sign, "after a phrase, `~` takes a whole number");
                self.leaves.phrase(at, &text, Some(slop.parse().map_err(wrong)?))?
            }
            (Token::Quoted(_), Some((sign, _))) => {
                return Err(ParseFailure::at(sign, "a phrase is exact, so it takes no `~`"));
            }
            (Token::Near(_) | Token::Boost(_), _) => {
                return Err(ParseFailure::at(at, "this sign must follow a word"));
            }
            (Token::Close | Token::And | Token::Or, _) => {
                return Err(ParseFailure::at(at, "a word must come before this"));
            }
        };
        self.boosted(node)
    }

    fn near(&mut self) -> Option<(usize, String)> {
        match self.tokens.next_if(|(_, token)| matches!(token, Token::Near(_)))? {
            (at, Token::Near(argument)) => Some((at, argument)),
            _ => None,
        }
    }

    fn boosted(&mut self, node: Node) -> Parsed {
        let boost = self.tokens.next_if(|(_, token)| matches!(token, Token::Boost(_)));
        let Some((at, Token::Boost(factor))) = boost else {
            return Ok(node);
        };
        let factor = factor.parse().ok().filter(|factor| (0.0..=1e6).contains(factor));
        let factor =
            factor.ok_or_else(|| ParseFailure::at(at, "`^` takes a number up to a million"))?;
        Ok(Node::Boosted(node.into(), factor))
    }
}
