//! The entities that a document declares, expanded within a budget. External ones are refused.

use foldhash::HashMap;
use quick_xml::escape::resolve_xml_entity;

use crate::syntax::{Fault, MAX_DEPTH, MAX_EXPANSION, MAX_TERM_BYTES, Reason, excerpt};

#[derive(Default)]
pub(super) struct Entities {
    values: HashMap<String, String>,
    /// The bytes that expansion may still read. Counting these, not the bytes written, also
    /// bounds the time that empty entities take.
    budget: u64,
}

impl Entities {
    /// Adds to the budget for `bytes` of input.
    pub fn earn(&mut self, bytes: usize) {
        self.budget += bytes as u64 * MAX_EXPANSION;
    }

    pub fn declare(&mut self, doctype: &str) -> Result<(), Fault> {
        let mut rest = doctype;
        while let Some((_, markup)) = rest.split_once("<!") {
            rest = if let Some(comment) = markup.strip_prefix("--") {
                comment.split_once("-->").map_or("", |(_, rest)| rest)
            } else if let Some(declaration) = markup.strip_prefix("ENTITY") {
                self.declare_one(declaration.trim_ascii_start())?
            } else {
                markup
            };
        }
        Ok(())
    }

    fn declare_one<'a>(&mut self, declaration: &'a str) -> Result<&'a str, Fault> {
        let malformed = || Fault::syntax("an entity declaration needs a name and a quoted value");
        let general = declaration.strip_prefix('%').map_or(declaration, str::trim_ascii_start);
        let (name, rest) =
            general.split_once(|c: char| c.is_ascii_whitespace()).ok_or_else(malformed)?;
        let rest = rest.trim_ascii_start();
        if rest.starts_with("SYSTEM") || rest.starts_with("PUBLIC") {
            let name = excerpt(name);
            let message =
                format!("the entity {name} is external, and no other file or URL is ever opened");
            return Err(Fault::syntax(message));
        }
        let quote =
            rest.chars().next().filter(|c| matches!(c, '"' | '\'')).ok_or_else(malformed)?;
        let (value, rest) = rest[1..].split_once(quote).ok_or_else(malformed)?;
        if !declaration.starts_with('%') {
            self.values.entry(name.to_owned()).or_insert_with(|| value.to_owned());
        }
        Ok(rest)
    }

    /// Appends text with its references resolved and its line ends normalised, as XML demands.
    pub fn expand(
        &mut self,
        text: &str,
        in_attribute: bool,
        out: &mut String,
    ) -> Result<(), Fault> {
        Expansion { values: &self.values, budget: &mut self.budget, in_attribute, out }.run(text, 0)
    }
}

struct Expansion<'a> {
    values: &'a HashMap<String, String>,
    budget: &'a mut u64,
    in_attribute: bool,
    out: &'a mut String,
}

impl Expansion<'_> {
    fn run(&mut self, mut text: &str, depth: usize) -> Result<(), Fault> {
        loop {
            let (plain, reference) = match text.split_once('&') {
                Some((plain, reference)) => (plain, Some(reference)),
                None => (text, None),
            };
            if self.out.len() + plain.len() > MAX_TERM_BYTES {
                return Err(Fault::too_large("a term"));
            }
            push_normalised(plain, self.in_attribute, self.out);
            let Some(reference) = reference else {
                return Ok(());
            };
            let Some((name, rest)) = reference.split_once(';') else {
                return Err(Fault::syntax("a bare & must be written &amp;"));
            };
            self.resolve(name, depth)?;
            text = rest;
        }
    }

    fn resolve(&mut self, name: &str, depth: usize) -> Result<(), Fault> {
        let fault = |problem: &str| Fault::syntax(format!("&{}; {problem}", excerpt(name)));
        if let Some(number) = name.strip_prefix('#') {
            let code = match number.strip_prefix('x') {
                Some(hex) => u32::from_str_radix(hex, 16),
                None => number.parse(),
            };
            let character = code.ok().filter(|&code| code != 0).and_then(char::from_u32);
            self.out.push(character.ok_or_else(|| fault("is not a character"))?);
        } else if let Some(value) = resolve_xml_entity(name) {
            self.out.push_str(value);
        } else {
            let value = self.values.get(name).ok_or_else(|| fault("is not a declared entity"))?;
            if value.contains('<') {
                return Err(fault("holds markup, and entities are read as text only"));
            }
            if depth == MAX_DEPTH {
                return Err(Fault::too_deep());
            }
            *self.budget = self.budget.checked_sub(value.len() as u64).ok_or_else(|| {
                let message = format!(
                    "entity expansion is over the limit of {MAX_EXPANSION} times the input"
                );
                Fault::new(Reason::Expansion, message)
            })?;
            self.run(value, depth + 1)?;
        }
        Ok(())
    }
}

pub(super) fn push_normalised(text: &str, in_attribute: bool, out: &mut String) {
    if !text.bytes().any(|byte| byte == b'\r' || in_attribute && matches!(byte, b'\n' | b'\t')) {
        return out.push_str(text);
    }
    let unified = text.replace("\r\n", "\n");
    out.push_str(&if in_attribute {
        unified.replace(['\r', '\n', '\t'], " ")
    } else {
        unified.replace('\r', "\n")
    });
}
