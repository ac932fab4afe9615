//! Lucene's regular expressions, as in `/k.ttle/`. One matches a whole word, in any case.

use regex::{Regex, RegexBuilder};
use unicode_normalization::UnicodeNormalization;

use crate::Options;
use crate::words::{Analysis, folded, split_words};

const MAX_COMPILED_BYTES: usize = 1 << 20;

pub(crate) struct WordRegex {
    as_written: Regex,
    unaccented: Regex,
    /// What every word that matches begins with.
    pub start: String,
}

impl WordRegex {
    pub(super) fn new(source: &str) -> Result<Self, String> {
        if split_words(source, false).any(|piece| piece.is_unspaced) {
            return Err("a regular expression cannot match a script without spaces; \
                        use `*` and `?`"
                .into());
        }
        let source = String::from_iter(source.nfc());
        let compile = |fold_accents| {
            let analysis = Analysis::new(Options { fold_accents, ..Options::default() }, None);
            let whole = format!("^(?:{})$", translate(&source, analysis)?);
            RegexBuilder::new(&whole).size_limit(MAX_COMPILED_BYTES).build().map_err(|error| {
                let message = error.to_string();
                let cause = message.lines().last().unwrap_or_default();
                format!("in this regular expression: {}", cause.trim_start_matches("error: "))
            })
        };
        Ok(Self { as_written: compile(false)?, unaccented: compile(true)?, start: start(&source) })
    }

    /// The expression for words as an index with these options spells them.
    pub fn for_options(&self, options: Options) -> &Regex {
        if options.fold_accents { &self.unaccented } else { &self.as_written }
    }
}

fn start(source: &str) -> String {
    let rest = source.trim_start_matches(|letter: char| letter.is_ascii_alphanumeric());
    let may_be_left_out = usize::from(rest.starts_with(['?', '*', '{']));
    let length = (source.len() - rest.len()).saturating_sub(may_be_left_out);
    if source.contains('|') { String::new() } else { source[..length].to_ascii_lowercase() }
}

/// The expression in the library's syntax, with its letters spelled as the index spells them.
fn translate(source: &str, analysis: Analysis) -> Result<String, String> {
    let spelled = |text: &str| analysis.spelling(&folded(text)).into_owned();
    let literal = |text: &str, in_class: bool| match spelled(text) {
        letters if !in_class => format!("(?:{})", regex::escape(&letters)),
        letter if letter.chars().count() == 1 => regex::escape(&letter),
        _ => regex::escape(text),
    };
    let (mut out, mut rest, mut in_class) = (String::new(), source.chars(), false);
    while let Some(sign) = rest.next() {
        match (sign, in_class) {
            ('\\', _) => match rest.next().unwrap_or(sign) {
                class @ ('d' | 'D' | 's' | 'S') => out.extend(['\\', class]),
                'w' => out.push_str("[[:word:]]"),
                'W' => out.push_str("[[:^word:]]"),
                other => out.push_str(&literal(&other.to_string(), in_class)),
            },
            ('[', false) | (']', true) => {
                in_class = !in_class;
                out.push(sign);
            }
            ('^' | '-', true) | ('.' | '*' | '+' | '?' | '|' | ')', false) => out.push(sign),
            ('(', false) => out.push_str("(?:"),
            ('@', false) => out.push_str("(?:.*)"),
            ('{' | '"', false) => {
                let close = if sign == '{' { '}' } else { sign };
                let unclosed = || format!("a `{sign}` of this regular expression is never closed");
                let (inside, after) = rest.as_str().split_once(close).ok_or_else(unclosed)?;
                out += &if sign == '{' { format!("{{{inside}}}") } else { literal(inside, false) };
                rest = after.chars();
            }
            ('&' | '~' | '<' | '#', false) => {
                return Err(format!("`{sign}` is not supported in a regular expression"));
            }
            _ => out.push_str(&literal(&sign.to_string(), in_class)),
        }
    }
    Ok(out)
}
