//! The entities that a document declares, expanded within a budget. External ones are never read.

use std::borrow::Cow;
use std::rc::Rc;

use foldhash::HashMap;
use quick_xml::escape::resolve_xml_entity;

use crate::syntax::{Fault, MAX_DEPTH, MAX_EXPANSION, MAX_TERM_BYTES, Reason, excerpt};

#[derive(Clone)]
pub(super) enum Entity {
    /// With its replacement text.
    Internal(Rc<str>),
    External,
    /// Declared after a parameter entity that was not read, and that may have declared it first.
    Doubtful,
}

#[derive(Default)]
pub(super) struct Entities {
    general: HashMap<String, Entity>,
    /// The bytes that expansion may still read. Counting these, not the bytes written, also
    /// bounds the time that empty entities take.
    budget: u64,
}

/// A reference in content whose replacement text must itself be parsed.
pub(super) struct Nested {
    pub replacement: Rc<str>,
    /// Where the text goes on after the reference.
    pub end: usize,
}

enum Resolved {
    Character(char),
    Replacement(Rc<str>),
}

impl Entities {
    /// Adds to the budget for `bytes` of input.
    pub fn add_input(&mut self, bytes: usize) {
        self.budget += bytes as u64 * MAX_EXPANSION;
    }

    pub fn spend(&mut self, bytes: usize) -> Result<(), Fault> {
        self.budget = self.budget.checked_sub(bytes as u64).ok_or_else(|| {
            let message =
                format!("entity expansion is over the limit of {MAX_EXPANSION} times the input");
            Fault::new(Reason::Expansion, message)
        })?;
        Ok(())
    }

    /// The first declaration of a name holds.
    pub fn declare(&mut self, name: &str, entity: Entity) {
        self.general.entry(name.to_owned()).or_insert(entity);
    }

    pub fn forget(&mut self) {
        self.general.clear();
    }

    /// Appends content with its references resolved, up to the first one that may hold markup.
    pub fn expand_content(
        &mut self,
        text: &str,
        out: &mut String,
    ) -> Result<Option<Nested>, Fault> {
        let mut rest = text;
        while let Some((plain, reference)) = rest.split_once('&') {
            push_within_limit(plain, out)?;
            let resolved;
            (resolved, rest) = self.resolve(reference)?;
            match resolved {
                Resolved::Character(character) => out.push(character),
                Resolved::Replacement(replacement) if replacement.contains(['<', '&']) => {
                    return Ok(Some(Nested { replacement, end: text.len() - rest.len() }));
                }
                Resolved::Replacement(replacement) => push_within_limit(&replacement, out)?,
            }
        }
        push_within_limit(rest, out).map(|()| None)
    }

    /// The value of an attribute, with its references resolved and its white space made spaces.
    pub fn expand_attribute(&mut self, text: &str) -> Result<String, Fault> {
        let mut value = String::new();
        self.push_attribute(text, 0, &mut value).map(|()| value)
    }

    fn push_attribute(
        &mut self,
        mut rest: &str,
        depth: usize,
        out: &mut String,
    ) -> Result<(), Fault> {
        while let Some((plain, reference)) = rest.split_once('&') {
            push_within_limit(&with_spaces(plain), out)?;
            let resolved;
            (resolved, rest) = self.resolve(reference)?;
            match resolved {
                Resolved::Character(character) => out.push(character),
                Resolved::Replacement(_) if depth == MAX_DEPTH => return Err(Fault::too_deep()),
                Resolved::Replacement(replacement) if replacement.contains('<') => {
                    let name = excerpt(&reference[..reference.len() - rest.len()]);
                    return Err(Fault::syntax(format!(
                        "&{name} holds a <, which no attribute may"
                    )));
                }
                Resolved::Replacement(text) => self.push_attribute(&text, depth + 1, out)?,
            }
        }
        push_within_limit(&with_spaces(rest), out)
    }

    /// Reads the reference that follows a `&`, and gives the text after it too.
    fn resolve<'a>(&mut self, reference: &'a str) -> Result<(Resolved, &'a str), Fault> {
        let Some((name, rest)) = reference.split_once(';') else {
            return Err(Fault::syntax("a bare & must be written &amp;"));
        };
        if let Some(number) = name.strip_prefix('#') {
            return Ok((Resolved::Character(character(number)?), rest));
        }
        if let Some(predefined) = resolve_xml_entity(name).and_then(|text| text.chars().next()) {
            return Ok((Resolved::Character(predefined), rest));
        }
        let problem = match self.general.get(name).cloned() {
            Some(Entity::Internal(replacement)) => {
                self.spend(replacement.len())?;
                return Ok((Resolved::Replacement(replacement), rest));
            }
            Some(Entity::External) => "is external, and no other file or URL is ever opened",
            Some(Entity::Doubtful) => {
                "is declared after an external parameter entity, which is never opened and could \
                 give it another value; declare it before that"
            }
            None => "is not a declared entity",
        };
        Err(Fault::syntax(format!("&{}; {problem}", excerpt(name))))
    }
}

/// The character of a reference, given as what stands between `&#` and `;`.
pub(super) fn character(number: &str) -> Result<char, Fault> {
    let code = match number.strip_prefix('x') {
        Some(hex) => u32::from_str_radix(hex, 16),
        None => number.parse(),
    };
    (code.ok().filter(|&code| code != 0).and_then(char::from_u32))
        .ok_or_else(|| Fault::syntax(format!("&#{}; is not a character", excerpt(number))))
}

pub(super) fn push_within_limit(text: &str, out: &mut String) -> Result<(), Fault> {
    if out.len() + text.len() > MAX_TERM_BYTES {
        return Err(Fault::too_large("a term"));
    }
    out.push_str(text);
    Ok(())
}

/// XML reads each line end of a document as LF.
pub(super) fn with_line_feeds(text: &str) -> Cow<'_, str> {
    if text.contains('\r') {
        text.replace("\r\n", "\n").replace('\r', "\n").into()
    } else {
        text.into()
    }
}

fn with_spaces(text: &str) -> Cow<'_, str> {
    match memchr::memchr3(b'\r', b'\n', b'\t', text.as_bytes()) {
        Some(_) => text.replace(['\r', '\n', '\t'], " ").into(),
        None => text.into(),
    }
}
