//! SPARQL's functions on strings. Whatever makes a string is charged for it first.

use std::borrow::Cow;

use md5::{Digest, Md5};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use sha1::Sha1;
use sha2::{Sha256, Sha384, Sha512};
use spargebra::algebra::Function as F;

use super::compile::Expr;
use super::evaluate::Row;
use super::number::{Number, round_half_up};
use super::term::{Text, Value, part_of};
use super::{EvalError, Outcome};

/// All but the unreserved characters of RFC 3986.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

impl<'a> Row<'a> {
    pub fn on_strings(&self, function: &F, operands: &'a [Expr]) -> Outcome<Value<'a>> {
        let holds = |a, b, test: fn(&str, &str) -> bool| {
            self.compatible(a, b).map(|(a, b)| Value::Boolean(test(&a.text, &b)))
        };
        let change_case = |text, change: fn(&str) -> String| {
            let Text { text, tag } = self.string(text)?;
            self.evaluation.allocate(text.len(), text.len())?;
            Ok(Value::String(Text { text: change(&text).into(), tag }))
        };
        match (function, operands) {
            (F::Contains, [a, b]) => holds(a, b, |a, b| a.contains(b)),
            (F::StrStarts, [a, b]) => holds(a, b, |a, b| a.starts_with(b)),
            (F::StrEnds, [a, b]) => holds(a, b, |a, b| a.ends_with(b)),
            (F::StrBefore | F::StrAfter, [a, b]) => self.split(a, b, *function == F::StrAfter),
            (F::StrLen, [text]) => {
                Ok(Value::Number(Number::integer(self.string(text)?.text.chars().count() as u64)))
            }
            (F::SubStr, [text, start, length @ ..]) => self.substring(text, start, length.first()),
            (F::UCase, [text]) => change_case(text, str::to_uppercase),
            (F::LCase, [text]) => change_case(text, str::to_lowercase),
            (F::Concat, _) => self.concatenate(operands),
            (F::EncodeForUri, [text]) => {
                let text = self.string(text)?.text;
                let length = utf8_percent_encode(&text, ESCAPED).map(str::len).sum();
                self.evaluation.allocate(length, length)?;
                Ok(Value::string(utf8_percent_encode(&text, ESCAPED).to_string()))
            }
            (F::LangMatches, [tag, range]) => {
                Ok(Value::Boolean(language_matches(&self.plain(tag)?, &self.plain(range)?)))
            }
            (F::Regex, [text, pattern, flags @ ..]) => {
                let text = self.string(text)?.text;
                let pattern = self.pattern(pattern, flags)?;
                Ok(Value::Boolean(pattern.is_match(&text, self.evaluation)?))
            }
            (F::Replace, [text, pattern, replacement, flags @ ..]) => {
                let (Text { text, tag }, replacement) =
                    (self.string(text)?, self.plain(replacement)?);
                let text =
                    self.pattern(pattern, flags)?.replace(text, &replacement, self.evaluation)?;
                Ok(Value::String(Text { text, tag }))
            }
            (F::Md5, [text]) => self.digest::<Md5>(text),
            (F::Sha1, [text]) => self.digest::<Sha1>(text),
            (F::Sha256, [text]) => self.digest::<Sha256>(text),
            (F::Sha384, [text]) => self.digest::<Sha384>(text),
            (F::Sha512, [text]) => self.digest::<Sha512>(text),
            _ => Err(EvalError::Type),
        }
    }

    #[inline]
    fn string(&self, node: &'a Expr) -> Outcome<Text<'a>> {
        match self.value(node)? {
            Value::String(string) => Ok(string),
            _ => Err(EvalError::Type),
        }
    }

    /// A string without a language.
    #[inline]
    pub fn plain(&self, node: &'a Expr) -> Outcome<Cow<'a, str>> {
        let Text { text, tag } = self.string(node)?;
        if tag.is_empty() { Ok(text) } else { Err(EvalError::Type) }
    }

    #[inline]
    fn compatible(&self, a: &'a Expr, b: &'a Expr) -> Outcome<(Text<'a>, Cow<'a, str>)> {
        let (a, b) = (self.string(a)?, self.string(b)?);
        if b.tag.is_empty() || a.tag == b.tag { Ok((a, b.text)) } else { Err(EvalError::Type) }
    }

    fn pattern(
        &self,
        pattern: &'a Expr,
        flags: &'a [Expr],
    ) -> Outcome<std::rc::Rc<super::pattern::Pattern>> {
        let flags = flags.first().map(|flags| self.plain(flags)).transpose()?.unwrap_or_default();
        self.evaluation.patterns.get(&self.plain(pattern)?, &flags)
    }

    fn split(&self, a: &'a Expr, b: &'a Expr, after: bool) -> Outcome<Value<'a>> {
        let (Text { text, tag }, mark) = self.compatible(a, b)?;
        let part = part_of(text, |text| {
            let (head, tail) = text.split_once(&*mark)?;
            Some(if after { tail } else { head }.into())
        });
        Ok(part.map_or(Value::string(""), |text| Value::String(Text { text, tag })))
    }

    /// As XPath has it: the characters from `start` up to `start + length`, both rounded.
    fn substring(
        &self,
        text: &'a Expr,
        start: &'a Expr,
        length: Option<&'a Expr>,
    ) -> Outcome<Value<'a>> {
        let Text { text, tag } = self.string(text)?;
        let position = |node| self.number(node).map(|number| round_half_up(number.to_f64()));
        let start = position(start)?;
        let end = length.map(position).transpose()?.map_or(f64::INFINITY, |length| start + length);
        let text = part_of(text, |text| {
            // The conversion saturates, so a position before the first is the first.
            let byte = |position: f64| {
                text.char_indices().nth((position - 1.0) as usize).map_or(text.len(), |(at, _)| at)
            };
            Some(if start < end { &text[byte(start)..byte(end)] } else { "" }.into())
        })?;
        Ok(Value::String(Text { text, tag }))
    }

    fn concatenate(&self, operands: &'a [Expr]) -> Outcome<Value<'a>> {
        let (mut all, mut shared) = (String::new(), None);
        for operand in operands {
            let Text { text, tag } = self.string(operand)?;
            self.evaluation.allocate(text.len(), all.len() + text.len())?;
            all.push_str(&text);
            shared = Some(if shared.is_none_or(|shared| shared == tag) { tag } else { "".into() });
        }
        Ok(Value::String(Text { text: all.into(), tag: shared.unwrap_or_default() }))
    }

    fn digest<D: Digest>(&self, text: &'a Expr) -> Outcome<Value<'a>> {
        Ok(Value::string(hex(&D::digest(self.plain(text)?.as_bytes()))))
    }
}

pub(super) fn hex(bytes: &[u8]) -> String {
    let digits = bytes.iter().flat_map(|byte| [byte >> 4, byte & 15]);
    digits.filter_map(|digit| char::from_digit(digit.into(), 16)).collect()
}

/// Basic filtering, by RFC 4647.
pub(crate) fn language_matches(tag: &str, range: &str) -> bool {
    if range == "*" {
        return !tag.is_empty();
    }
    tag.split_at_checked(range.len()).is_some_and(|(head, rest)| {
        head.eq_ignore_ascii_case(range) && (rest.is_empty() || rest.starts_with('-'))
    })
}
