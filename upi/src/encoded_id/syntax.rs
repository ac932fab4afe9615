//! Reads a template: literal characters and classes, each with an optional `{n}` or `{m,n}`.

use std::iter::Peekable;
use std::ops::RangeInclusive;
use std::str::{Chars, FromStr};

use super::template::{Segment, Template, class_of};

const MAX_ID_LENGTH: usize = 255;
/// What may stand anywhere in the path, query or fragment of an IRI, besides letters and digits.
const PUNCTUATION: &str = "-._~!$&'()*+,;=:@/?";

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum TemplateError {
    #[error("it matches the empty text; write one such as [0-9]{{6}}, or `plain`")]
    Empty,
    #[error("`{0}` sets no bound on the length; write a count such as {{1,6}}, or use `plain`")]
    Unbounded(char),
    #[error(
        "`{0}` is not supported, only literal characters and classes with {{n}} or {{m,n}}; \
         write \\{0} for the character itself"
    )]
    Operator(char),
    #[error("{0:?} cannot stand in an id, which takes ASCII letters, digits and {PUNCTUATION}")]
    Character(char),
    #[error("`\\` must be followed by `d` or by a punctuation mark")]
    Escape,
    #[error("a class lacks its closing `]`")]
    OpenClass,
    #[error("a class must list its characters, as [0-9a-f] does; it cannot be empty or negated")]
    Class,
    #[error("the range {0}-{1} runs backwards")]
    Backwards(char, char),
    #[error("a count must follow a character or a class, as {{n}} or {{m,n}} with m ≤ n and n > 0")]
    Count,
    #[error("it matches texts of more than {MAX_ID_LENGTH} characters")]
    TooLong,
    #[error("it matches more than 2^64 texts, which is all that an id can number; shorten it")]
    TooMany,
    #[error(
        "it is ambiguous: a part of varying width shares characters with what follows it; \
         put a character such as `-` between them"
    )]
    Ambiguous,
}

type TemplateChars<'a> = Peekable<Chars<'a>>;

impl FromStr for Template {
    type Err = TemplateError;

    fn from_str(text: &str) -> Result<Self, TemplateError> {
        if text == "plain" {
            return Ok(Self::Plain);
        }
        let mut source = text.chars().peekable();
        let (mut segments, mut size, mut longest) = (Vec::new(), 1u128, 0usize);
        while let Some(first) = source.next() {
            let (class, widths) = (read_class(first, &mut source)?, read_widths(&mut source)?);
            longest = longest.saturating_add(*widths.end());
            if longest > MAX_ID_LENGTH {
                return Err(TemplateError::TooLong);
            }
            let segment = Segment::new(class, widths).ok_or(TemplateError::TooMany)?;
            size = size.saturating_mul(segment.size());
            segments.push(segment);
        }
        if size > 1 << 64 {
            return Err(TemplateError::TooMany);
        }
        if segments.iter().all(|segment| *segment.widths.start() == 0) {
            return Err(TemplateError::Empty);
        }
        resolve_widths(&mut segments)?;
        Ok(Self::Segments { segments, size })
    }
}

/// A text must split into segments in only one way, and without backtracking. So a segment of
/// varying width either takes what the fixed ones after it leave, or ends at the first character
/// outside its class.
fn resolve_widths(segments: &mut [Segment]) -> Result<(), TemplateError> {
    let (mut fixed_rest, mut next_characters) = (Some(0), 0);
    for segment in segments.iter_mut().rev() {
        if fixed_rest.is_none() && !segment.is_fixed() && segment.class & next_characters != 0 {
            return Err(TemplateError::Ambiguous);
        }
        let min = *segment.widths.start();
        segment.followed_by = fixed_rest;
        fixed_rest = fixed_rest.filter(|_| segment.is_fixed()).map(|rest| rest + min);
        next_characters = segment.class | if min == 0 { next_characters } else { 0 };
    }
    Ok(())
}

fn read_class(first: char, source: &mut TemplateChars<'_>) -> Result<u128, TemplateError> {
    match first {
        '[' => read_listed(source),
        '\\' => read_escape(source),
        '+' | '*' => Err(TemplateError::Unbounded(first)),
        '(' | ')' | '?' | '$' => Err(TemplateError::Operator(first)),
        '{' | '}' => Err(TemplateError::Count),
        _ => characters(first..=first),
    }
}

fn read_listed(source: &mut TemplateChars<'_>) -> Result<u128, TemplateError> {
    let mut class = 0;
    loop {
        class |= match source.next().ok_or(TemplateError::OpenClass)? {
            ']' | '^' if class == 0 => return Err(TemplateError::Class),
            ']' => return Ok(class),
            '[' | '{' => return Err(TemplateError::OpenClass),
            '\\' => read_escape(source)?,
            first => {
                let mut ahead = source.clone();
                match (ahead.next(), ahead.next()) {
                    (Some('-'), Some(last)) if last != ']' => {
                        *source = ahead;
                        characters(first..=last)?
                    }
                    _ => characters(first..=first)?,
                }
            }
        };
    }
}

fn read_escape(source: &mut TemplateChars<'_>) -> Result<u128, TemplateError> {
    match source.next() {
        Some('d') => characters('0'..='9'),
        Some(mark) if mark.is_ascii_punctuation() => characters(mark..=mark),
        _ => Err(TemplateError::Escape),
    }
}

fn characters(range: RangeInclusive<char>) -> Result<u128, TemplateError> {
    if range.is_empty() {
        return Err(TemplateError::Backwards(*range.start(), *range.end()));
    }
    let is_allowed = |one: &char| one.is_ascii_alphanumeric() || PUNCTUATION.contains(*one);
    match range.clone().find(|one| !is_allowed(one)) {
        Some(forbidden) => Err(TemplateError::Character(forbidden)),
        None => Ok(class_of(range.map(|one| one as u8))),
    }
}

fn read_widths(source: &mut TemplateChars<'_>) -> Result<RangeInclusive<usize>, TemplateError> {
    if source.next_if_eq(&'{').is_none() {
        return Ok(1..=1);
    }
    let count: String = std::iter::from_fn(|| source.next_if(|next| *next != '}')).collect();
    let (min, max) = count.split_once(',').unwrap_or((&count, &count));
    match (min.parse(), max.parse(), source.next()) {
        (Ok(min), Ok(max @ 1..), Some(_)) if min <= max => Ok(min..=max),
        _ => Err(TemplateError::Count),
    }
}
