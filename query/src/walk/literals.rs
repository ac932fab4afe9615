//! Chooses statements by the text and the language of their object. It needs no index.

use std::str::FromStr;

use quadmill_formats::syntax::excerpt;
use quadmill_storage::Statements;
use quadmill_upi::{Encoder, Kind};
use regex::{Regex, RegexBuilder};
use serde::{Deserialize, Serialize};

use crate::expression::language_matches;
use crate::results::term::{Parts, Suffix};
use crate::{Error, Result};

/// How a text is compared with a lexical form. All but `Exact` ignore case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Match {
    Exact,
    Icase,
    Prefix,
    Substring,
    /// With no letter or digit next to it.
    Word,
    /// Whole, with `*` for any run of characters.
    Like,
}

impl FromStr for Match {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        Ok(match name {
            "exact" => Self::Exact,
            "icase" => Self::Icase,
            "prefix" => Self::Prefix,
            "substring" => Self::Substring,
            "word" => Self::Word,
            "like" => Self::Like,
            _ => return Err("the kinds are exact, icase, prefix, substring, word and like"),
        })
    }
}

/// What a user has written for `--lang`, in the form in which it is compared.
pub fn language_range(text: &str) -> Result<String> {
    let range = text.strip_prefix('@').unwrap_or(text).to_ascii_lowercase();
    let is_subtag =
        |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_alphanumeric());
    match &*range {
        "" => Ok("none".to_owned()),
        _ if range == "*" || range.split('-').all(is_subtag) => Ok(range),
        _ => Err(Error::Invalid(format!(
            "'{}' is no language; write a tag such as en or de-CH, * for any, or none",
            excerpt(text)
        ))),
    }
}

/// Lets through only literals, of any datatype.
#[derive(Clone, Debug)]
pub struct LiteralFilter {
    text: Option<Regex>,
    language: Option<String>,
}

impl LiteralFilter {
    /// The language `en` takes `en-GB` too, `*` takes any, and `none` takes literals without one.
    pub fn new(text: Option<(Match, &str)>, language: Option<&str>) -> Result<Self> {
        let language = language.map(language_range).transpose()?;
        let text = text.map(|(kind, text)| expression(kind, text)).transpose()?;
        Ok(Self { text, language })
    }

    /// `term` is in canonical N-Triples.
    pub fn matches(&self, term: &str) -> bool {
        let Some(Parts::Literal(literal)) = Parts::of(term) else {
            return false;
        };
        let tag = if let Suffix::Language { tag, .. } = literal.suffix { tag } else { "" };
        let has_language = |range: &String| {
            if range == "none" { tag.is_empty() } else { language_matches(tag, range) }
        };
        self.language.as_ref().is_none_or(has_language)
            && self
                .text
                .as_ref()
                .is_none_or(|text| text.is_match(literal.value(&mut String::new())))
    }

    /// The statements whose object matches. `encoder` is that of their snapshot.
    pub fn keep(
        &self,
        Statements { batch, ids }: Statements,
        encoder: &Encoder,
    ) -> Result<Statements> {
        let (mut verdicts, mut kept) = (vec![None; batch.term_count()], Vec::new());
        for (_, [_, _, object, _]) in batch.rows() {
            let (upi, text) = (batch.upi(object), batch.text(object));
            let verdict = match verdicts[object as usize] {
                Some(known) => known,
                None if upi.tag().kind() != Some(Kind::Literal) => false,
                None if upi.has_text() => self.matches(text),
                None => self.matches(&encoder.term_text(upi, text)?),
            };
            verdicts[object as usize] = Some(verdict);
            kept.push(verdict);
        }
        let ids = ids.into_iter().zip(&kept).filter_map(|(id, is_kept)| is_kept.then_some(id));
        Ok(Statements { ids: ids.collect(), batch: batch.filtered(|row| kept[row]) })
    }
}

fn expression(kind: Match, text: &str) -> Result<Regex> {
    const BETWEEN_WORDS: &str = r"[^\pL\pN\pM]";
    let plain = regex::escape(text);
    let pattern = match kind {
        Match::Exact | Match::Icase => format!("^{plain}$"),
        Match::Prefix => format!("^{plain}"),
        Match::Substring => plain,
        Match::Word => format!("(?:^|{BETWEEN_WORDS}){plain}(?:{BETWEEN_WORDS}|$)"),
        Match::Like => {
            format!("^{}$", Vec::from_iter(text.split('*').map(regex::escape)).join("(?s:.*)"))
        }
    };
    let built = RegexBuilder::new(&pattern).case_insensitive(kind != Match::Exact).build();
    built.map_err(|_| Error::Limit("the text to match is too long; match a part of it".into()))
}
