//! XPath's regular expressions, on the regex crate, which never backtracks.
//!
//! A search cannot be interrupted, but it takes at most the pattern's size times the text's length.
//! So that product is limited before the search starts.

use std::borrow::Cow;
use std::cell::RefCell;
use std::rc::Rc;

use foldhash::HashMap;
use quadmill_formats::syntax::excerpt;
use regex::{Regex, RegexBuilder};

use super::{EvalError, Evaluation, Outcome};
use crate::Error;
use crate::limits::{Budget, Reservation};

const MAX_PATTERN_BYTES: usize = 1 << 16;
const MAX_STEPS: usize = 1 << 28;
/// The library says only whether a pattern fits a size limit, so these are tried in order.
const SIZES: [usize; 5] = [32 << 10, 256 << 10, 2 << 20, 10 << 20, 32 << 20];
const MAX_CACHE_BYTES: usize = 10 << 20;
/// Forward and reverse search each have an automaton and a cache of its states.
const DIRECTIONS: usize = 2;
/// The compiled patterns of a query are forgotten once they take this part of the pool.
const SHARE_OF_POOL: usize = 4;
const NAME_START: &str = r"\p{L}_:";
const NAME_PART: &str = r"\p{L}\p{M}\p{Nd}_:.\x{B7}\-";

pub(super) struct Pattern {
    regex: Regex,
    /// The characters and classes in it, with its counted repetitions written out.
    atoms: usize,
    /// Under the flag `q`, a replacement too is plain text.
    is_literal: bool,
}

/// A pattern under each set of flags that it came with; `None` if it is malformed.
type Variants = Vec<(Box<str>, Option<Rc<Pattern>>)>;

pub(super) struct Patterns {
    known: RefCell<(HashMap<Box<str>, Variants>, Reservation)>,
    budget: Budget,
}

impl Patterns {
    pub fn new(budget: &Budget) -> Self {
        Self { known: RefCell::new((HashMap::default(), budget.reserve())), budget: budget.clone() }
    }

    /// Fails, and says why, where [`Patterns::get`] or [`Pattern::replace`] would give a type error.
    pub fn check(
        &self,
        pattern: &str,
        flags: &str,
        replacement: Option<&str>,
    ) -> crate::Result<()> {
        let problem = match (super::absorb(self.get(pattern, flags))?, replacement) {
            (None, _) if !are_flags(flags) => {
                format!(
                    "the flags of a regular expression are s, m, i, x and q, not \"{}\"",
                    excerpt(flags)
                )
            }
            (None, _) => {
                let (shown, cause) = (excerpt(pattern), syntax_fault(pattern, flags));
                format!("the regular expression \"{shown}\" is malformed: {cause}")
            }
            (Some(pattern), Some(with)) if pattern.parse_replacement(with).is_none() => format!(
                "the replacement \"{}\" is malformed: `$` takes the number of a group, and a \
                 backslash escapes only `$` or a backslash",
                excerpt(with)
            ),
            _ => return Ok(()),
        };
        Err(Error::Invalid(problem))
    }

    pub fn get(&self, pattern: &str, flags: &str) -> Outcome<Rc<Pattern>> {
        let (known, memory) = &mut *self.known.borrow_mut();
        let mut variants = known.get(pattern).into_iter().flatten();
        if let Some((_, compiled)) = variants.find(|(known, _)| **known == *flags) {
            return compiled.clone().ok_or(EvalError::Type);
        }
        self.budget.check()?;
        if pattern.len() + flags.len() > MAX_PATTERN_BYTES {
            return Err(limit("is longer than the limit of 64 KiB"));
        }
        if memory.bytes() > self.budget.pool().limit() / SHARE_OF_POOL {
            known.clear();
            memory.resize(0)?;
        }
        memory.grow(pattern.len() + flags.len() + size_of::<Variants>() * 8)?;
        let compiled = super::absorb(compile(pattern, flags, memory))?.map(Rc::new);
        known.entry(pattern.into()).or_default().push((flags.into(), compiled.clone()));
        compiled.ok_or(EvalError::Type)
    }
}

fn limit(problem: &str) -> EvalError {
    Error::Limit(format!("a regular expression {problem}")).into()
}

fn unsupported(what: &str) -> EvalError {
    Error::Invalid(format!("a regular expression has {what}, which quadmill does not support"))
        .into()
}

fn are_flags(flags: &str) -> bool {
    flags.chars().all(|flag| "smixq".contains(flag))
}

/// Why a pattern did not compile. The library's last line has the cause, and the others its source.
fn syntax_fault(pattern: &str, flags: &str) -> String {
    let error = translate(pattern, flags).ok().and_then(|(source, _)| Regex::new(&source).err());
    let message = error.map(|error| error.to_string()).unwrap_or_default();
    let cause = message.lines().last().unwrap_or("it ends within a count or an escape");
    cause.trim_start_matches("error: ").to_owned()
}

fn compile(pattern: &str, flags: &str, memory: &mut Reservation) -> Outcome<Pattern> {
    if !are_flags(flags) {
        return Err(EvalError::Type);
    }
    let is_literal = flags.contains('q');
    let (source, atoms) = if is_literal {
        (regex::escape(pattern), pattern.len())
    } else {
        translate(pattern, flags)?
    };
    let mut builder = RegexBuilder::new(&source);
    builder.case_insensitive(flags.contains('i')).multi_line(flags.contains('m'));
    builder.dot_matches_new_line(flags.contains('s'));
    let before = memory.bytes();
    for size in SIZES {
        let cache = size.min(MAX_CACHE_BYTES);
        memory.resize(before + (size + cache) * DIRECTIONS)?;
        match builder.size_limit(size).dfa_size_limit(cache).build() {
            Ok(regex) => return Ok(Pattern { regex, atoms: atoms.max(1), is_literal }),
            Err(regex::Error::CompiledTooBig(_)) => {}
            Err(_) => {
                memory.resize(before)?;
                return Err(EvalError::Type);
            }
        }
    }
    Err(limit(
        "compiles to more than the limit of 32 MiB; use smaller counts, or [A-Za-z0-9_] for \\w",
    ))
}

/// The pattern in the library's syntax, and its number of atoms.
fn translate(pattern: &str, flags: &str) -> Outcome<(String, usize)> {
    let (mut out, mut rest) = (String::with_capacity(pattern.len()), pattern.chars());
    let (mut atoms, mut last, mut groups, mut classes) = (0_usize, 0, Vec::new(), 0);
    while let Some(character) = rest.next() {
        let in_class = classes > 0;
        match (character, in_class) {
            (' ' | '\t' | '\n' | '\r', false) if flags.contains('x') => continue,
            ('\\', _) => escape(&mut rest, in_class, &mut out)?,
            ('.', false) if !flags.contains('s') => out.push_str(r"[^\n\r]"),
            ('-', true) if rest.as_str().starts_with('[') => out.push_str("--"),
            ('&' | '~', true) => out.extend(['\\', character]),
            ('[', true) if !out.ends_with("--") && !rest.as_str().starts_with(':') => {
                out.push_str(r"\[");
            }
            ('[', _) | (']', true) => {
                classes += if character == '[' { 1 } else { -1 };
                out.push(character);
            }
            ('{', false) => {
                let (count, after) = rest.as_str().split_once('}').ok_or(EvalError::Type)?;
                let times = count.split(',').filter_map(|n| n.trim().parse::<usize>().ok()).max();
                let before = atoms - last;
                last = last.saturating_mul(times.unwrap_or(1));
                atoms = before.saturating_add(last);
                out.extend(["{", count, "}"]);
                rest = after.chars();
                continue;
            }
            ('(', false) if starts_with_any(&rest, &["?=", "?!", "?<=", "?<!"]) => {
                return Err(unsupported("a look-ahead or look-behind"));
            }
            ('(', false) if starts_with_any(&rest, &["?>"]) => {
                return Err(unsupported("an atomic group"));
            }
            ('(' | ')' | '*' | '+' | '?' | '|', false) => {
                match character {
                    '(' => groups.push(atoms),
                    ')' => last = atoms.saturating_sub(groups.pop().unwrap_or(0)),
                    _ => {}
                }
                out.push(character);
                continue;
            }
            _ => out.push(character),
        }
        if !in_class {
            (atoms, last) = (atoms.saturating_add(1), 1);
        }
    }
    Ok((out, atoms))
}

fn starts_with_any(rest: &std::str::Chars<'_>, starts: &[&str]) -> bool {
    starts.iter().any(|start| rest.as_str().starts_with(start))
}

fn escape(rest: &mut std::str::Chars<'_>, in_class: bool, out: &mut String) -> Outcome<()> {
    match rest.next().ok_or(EvalError::Type)? {
        '1'..='9' | 'k' if !in_class => return Err(unsupported("a back-reference")),
        // Java's, which would otherwise be a type error that a filter hides.
        letter @ ('Q' | 'Z' | 'G' | 'R' | 'X' | 'h' | 'H') => {
            return Err(unsupported(&format!("the escape \\{letter}")));
        }
        'p' | 'P' if rest.as_str().starts_with("{Is") => {
            return Err(unsupported(
                "a Unicode block such as \\p{IsGreek} (\\p{Greek} is the script)",
            ));
        }
        letter @ ('p' | 'P' | 'x' | 'u') if rest.as_str().starts_with('{') => {
            out.extend(['\\', letter]);
            out.extend(rest.take_while(|character| *character != '}'));
            out.push('}');
        }
        letter @ ('i' | 'I' | 'c' | 'C') => {
            let open = if letter.is_uppercase() { "[^" } else { "[" };
            out.extend([
                open,
                if matches!(letter, 'i' | 'I') { NAME_START } else { NAME_PART },
                "]",
            ]);
        }
        // To the library, these two escaped are the edges of a word.
        bracket @ ('<' | '>') => out.push(bracket),
        other => out.extend(['\\', other]),
    }
    Ok(())
}

enum ReplacementPart {
    Character(char),
    Group(usize),
}

impl Pattern {
    fn check_cost(&self, text: &str, evaluation: &Evaluation) -> Outcome<()> {
        let steps = self.atoms.saturating_mul(text.len());
        if steps > MAX_STEPS {
            return Err(limit(&format!(
                "of {} steps on a text of {} bytes passes the limit of what one search may take",
                self.atoms,
                text.len()
            )));
        }
        Ok(evaluation.charge(steps / 8)?)
    }

    pub fn is_match(&self, text: &str, evaluation: &Evaluation) -> Outcome<bool> {
        self.check_cost(text, evaluation)?;
        Ok(self.regex.is_match(text))
    }

    pub fn replace<'a>(
        &self,
        text: Cow<'a, str>,
        replacement: &str,
        evaluation: &Evaluation,
    ) -> Outcome<Cow<'a, str>> {
        let length = replacement.len() * size_of::<ReplacementPart>();
        evaluation.allocate(length, 0)?;
        let parts = self.parse_replacement(replacement).ok_or(EvalError::Type)?;
        let (mut out, mut done) = (String::new(), 0);
        let mut push = |more: &str| {
            evaluation.allocate(more.len(), out.len() + more.len()).map(|()| out.push_str(more))
        };
        let mut groups = self.regex.capture_locations();
        let (mut from, mut has_matched) = (0, false);
        while let Some(rest) = text.get(from..) {
            self.check_cost(rest, evaluation)?;
            evaluation.charge(parts.len())?;
            let Some(found) = self.regex.captures_read_at(&mut groups, &text, from) else { break };
            from = found.end();
            // XPath forbids a pattern that matches the empty text, but other stores allow it. An
            // empty match counts unless it touches the match before it.
            if found.is_empty() {
                from += text[from..].chars().next().map_or(1, char::len_utf8);
                if has_matched && found.start() == done {
                    continue;
                }
            }
            has_matched = true;
            push(&text[done..found.start()])?;
            for part in &parts {
                match part {
                    ReplacementPart::Character(character) => {
                        push(character.encode_utf8(&mut [0; 4]))?
                    }
                    ReplacementPart::Group(n) => {
                        push(groups.get(*n).map_or("", |(from, to)| &text[from..to]))?
                    }
                }
            }
            done = found.end();
        }
        if !has_matched {
            return Ok(text);
        }
        push(&text[done..])?;
        Ok(out.into())
    }

    /// `$12` is the twelfth group if there is one, else the first and then a `2`.
    fn parse_replacement(&self, replacement: &str) -> Option<Vec<ReplacementPart>> {
        let (mut parts, mut rest) = (Vec::new(), replacement.chars().peekable());
        while let Some(character) = rest.next() {
            parts.push(match character {
                _ if self.is_literal => ReplacementPart::Character(character),
                '\\' => ReplacementPart::Character(
                    rest.next().filter(|next| matches!(next, '\\' | '$'))?,
                ),
                '$' => {
                    let mut group = rest.next()?.to_digit(10)? as usize;
                    while let Some(digit) = rest.peek().and_then(|next| next.to_digit(10))
                        && group * 10 + (digit as usize) < self.regex.captures_len()
                    {
                        group = group * 10 + digit as usize;
                        rest.next();
                    }
                    ReplacementPart::Group(group)
                }
                _ => ReplacementPart::Character(character),
            });
        }
        Some(parts)
    }
}
