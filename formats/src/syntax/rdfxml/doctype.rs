//! Reads a DOCTYPE as XML 1.0 demands of a processor that does not validate (section 5.1).
//!
//! quick-xml finds the end of one by counting angle brackets, even in comments and literals, and
//! reads none of its declarations.

use std::io::{self, BufRead};

use foldhash::HashMap;

use super::attlists::AttributeLists;
use super::entities::{Entities, Entity, character, push_within_limit, with_line_feeds};
use crate::syntax::location::Location;
use crate::syntax::token::{is_letter, is_name_char};
use crate::syntax::{Fault, MAX_DEPTH, MAX_TERM_BYTES, excerpt};

/// About the memory that a declaration takes beside its text.
const DECLARATION_BYTES: usize = 256;

/// Takes what follows `<!DOCTYPE`, up to and with its `>`. `None` if the source ends first.
pub(super) fn take_text(source: &mut impl BufRead) -> io::Result<Option<Vec<u8>>> {
    let (mut text, mut in_subset) = (Vec::new(), false);
    // What ends the open literal, comment or processing instruction, and where its content starts.
    let mut open: Option<(&[u8], usize)> = None;
    loop {
        let before = text.len();
        if source.read_until(b'>', &mut text)? == 0 {
            return Ok(None);
        }
        for end in before + 1..=text.len() {
            let so_far = &text[..end];
            match (open, so_far) {
                (Some((closer, start)), _) => {
                    open = open.filter(|_| !so_far[start..].ends_with(closer))
                }
                (None, [.., b'"']) => open = Some((b"\"", end)),
                (None, [.., b'\'']) => open = Some((b"'", end)),
                (None, [.., b'<', b'!', b'-', b'-']) => open = Some((b"-->", end)),
                (None, [.., b'<', b'?']) => open = Some((b"?>", end)),
                (None, [.., b'[']) => in_subset = true,
                (None, [.., b']']) => in_subset = false,
                (None, [.., b'>']) if !in_subset => return Ok(Some(text)),
                (None, _) => {}
            }
        }
    }
}

/// Reads the declarations of a text that [`take_text`] gave, and that starts at `location`.
pub(super) fn declare(
    text: &str,
    location: Location,
    is_standalone: bool,
    entities: &mut Entities,
) -> Result<AttributeLists, Fault> {
    entities.forget();
    let mut subset = Subset {
        entities,
        attribute_lists: AttributeLists::default(),
        parameters: HashMap::default(),
        is_standalone,
        is_doubtful: false,
        held_bytes: 0,
    };
    let mut cursor = Cursor { rest: text, depth: 0 };
    subset.doctype(&mut cursor).map_err(|fault| {
        location.within(text.as_bytes(), text.len() - cursor.rest.len()).locate(fault)
    })?;
    Ok(subset.attribute_lists)
}

struct Subset<'a> {
    entities: &'a mut Entities,
    attribute_lists: AttributeLists,
    parameters: HashMap<String, Entity>,
    is_standalone: bool,
    /// A parameter entity was not read. It may declare anything first, so what follows does not count.
    is_doubtful: bool,
    held_bytes: usize,
}

impl Subset<'_> {
    fn doctype(&mut self, cursor: &mut Cursor<'_>) -> Result<(), Fault> {
        cursor.name("the name of the root element")?;
        cursor.external_id()?;
        if cursor.eat("[") {
            self.declarations(cursor)?;
            cursor.expect("]")?;
        }
        cursor.expect(">")
    }

    fn declarations(&mut self, cursor: &mut Cursor<'_>) -> Result<(), Fault> {
        loop {
            if cursor.eat("<!--") {
                cursor.until("-->")?;
            } else if cursor.eat("<?") {
                cursor.until("?>")?;
            } else if cursor.eat("<!ENTITY") {
                self.entity(cursor)?;
            } else if cursor.eat("<!ATTLIST") {
                self.attribute_list(cursor)?;
            } else if cursor.eat("<!ELEMENT") || cursor.eat("<!NOTATION") {
                cursor.skip_declaration()?;
            } else if cursor.eat("%") {
                let name = cursor.name("the name of a parameter entity")?;
                cursor.expect(";")?;
                self.with_parameter(name, cursor.depth, Self::declarations)?;
            } else if cursor.rest.is_empty() || cursor.depth == 0 && cursor.rest.starts_with(']') {
                return Ok(());
            } else {
                return Err(cursor.unexpected("a declaration"));
            }
        }
    }

    /// Hands `read` the replacement text of a parameter entity, if that is in the document.
    fn with_parameter(
        &mut self,
        name: &str,
        depth: usize,
        read: impl FnOnce(&mut Self, &mut Cursor<'_>) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        match self.parameters.get(name).cloned() {
            Some(Entity::Internal(_)) if depth == MAX_DEPTH => Err(Fault::too_deep()),
            Some(Entity::Internal(replacement)) => {
                self.entities.spend(replacement.len())?;
                read(self, &mut Cursor { rest: &replacement, depth: depth + 1 })
            }
            None if !self.is_doubtful => {
                Err(Fault::syntax(format!("%{}; is not a declared entity", excerpt(name))))
            }
            _ => {
                self.is_doubtful = !self.is_standalone;
                Ok(())
            }
        }
    }

    fn entity(&mut self, cursor: &mut Cursor<'_>) -> Result<(), Fault> {
        let is_parameter = cursor.eat("%");
        let name = cursor.name("the name of an entity")?;
        let mut value = String::new();
        let entity = if cursor.external_id()? {
            if cursor.eat("NDATA") {
                cursor.name("the name of a notation")?;
            }
            Entity::External
        } else {
            let literal = cursor.literal()?;
            self.push_value(&mut Cursor { rest: &literal, depth: cursor.depth }, &mut value)?;
            if self.is_doubtful {
                Entity::Doubtful
            } else {
                Entity::Internal(value.as_str().into())
            }
        };
        self.hold(name.len() + value.len())?;
        if is_parameter {
            self.parameters.entry(name.to_owned()).or_insert(entity);
        } else {
            self.entities.declare(name, entity);
        }
        cursor.expect(">")
    }

    /// Resolves references to characters and parameter entities. Those to general entities wait
    /// until the entity is used. A `%` that starts no reference, as in many IRIs, stays as it is.
    fn push_value(&mut self, cursor: &mut Cursor<'_>, out: &mut String) -> Result<(), Fault> {
        while let Some(at) = cursor.rest.find(['&', '%']) {
            let (plain, rest) = cursor.rest.split_at(at);
            push_within_limit(plain, out)?;
            let (mark, rest) = rest.split_at(if rest.starts_with("&#") { 2 } else { 1 });
            let (name, after) = split_name(rest);
            cursor.rest = match (mark, after.strip_prefix(';')) {
                ("&#", Some(after)) => {
                    out.push(character(name)?);
                    after
                }
                ("%", Some(after)) if name.starts_with(|c| is_letter(c) || c == '_') => {
                    self.with_parameter(name, cursor.depth, |this, it| this.push_value(it, out))?;
                    after
                }
                _ => {
                    out.push_str(mark);
                    rest
                }
            };
        }
        push_within_limit(cursor.rest, out)
    }

    fn attribute_list(&mut self, cursor: &mut Cursor<'_>) -> Result<(), Fault> {
        let element = cursor.name("the name of an element")?;
        while !cursor.eat(">") {
            let name = cursor.name("the name of an attribute")?;
            let is_tokens = cursor.attribute_type()? != "CDATA";
            let literal = if cursor.eat("#REQUIRED") || cursor.eat("#IMPLIED") {
                None
            } else {
                cursor.eat("#FIXED");
                Some(cursor.literal()?)
            };
            if !self.is_doubtful {
                let default = literal.map(|it| self.entities.expand_attribute(&it)).transpose()?;
                self.hold(
                    element.len() + 2 * name.len() + default.as_ref().map_or(0, String::len),
                )?;
                self.attribute_lists.declare(element, name, is_tokens, default);
            }
        }
        Ok(())
    }

    fn hold(&mut self, bytes: usize) -> Result<(), Fault> {
        self.held_bytes += bytes + DECLARATION_BYTES;
        if self.held_bytes > MAX_TERM_BYTES {
            return Err(Fault::too_large("what the DOCTYPE declares"));
        }
        Ok(())
    }
}

/// A position in the DOCTYPE, or in the replacement text of a parameter entity.
struct Cursor<'a> {
    rest: &'a str,
    /// How many parameter entities it is inside.
    depth: usize,
}

impl<'a> Cursor<'a> {
    fn eat(&mut self, token: &str) -> bool {
        self.rest = self.rest.trim_ascii_start();
        self.rest.strip_prefix(token).map(|rest| self.rest = rest).is_some()
    }

    fn expect(&mut self, token: &str) -> Result<(), Fault> {
        if self.eat(token) { Ok(()) } else { Err(self.unexpected(token)) }
    }

    fn unexpected(&self, wanted: &str) -> Fault {
        Fault::syntax(match self.rest.split_ascii_whitespace().next() {
            Some(found) => format!("expected {wanted} in the DOCTYPE, found '{}'", excerpt(found)),
            None => format!("expected {wanted} in the DOCTYPE, but the text ends"),
        })
    }

    fn name(&mut self, wanted: &str) -> Result<&'a str, Fault> {
        let name;
        (name, self.rest) = split_name(self.rest.trim_ascii_start());
        if name.is_empty() { Err(self.unexpected(wanted)) } else { Ok(name) }
    }

    /// Returns the text before `end`, and moves past both.
    fn until(&mut self, end: &str) -> Result<&'a str, Fault> {
        let unclosed = || Fault::syntax(format!("this part of the DOCTYPE has no closing {end}"));
        let text;
        (text, self.rest) = self.rest.split_once(end).ok_or_else(unclosed)?;
        Ok(text)
    }

    fn literal(&mut self) -> Result<String, Fault> {
        let Some(quote) = ["\"", "'"].into_iter().find(|quote| self.eat(quote)) else {
            return Err(self.unexpected("a value in quotes"));
        };
        let text = self.until(quote)?;
        // A carriage return in a replacement text came from a character reference, and stays.
        Ok(if self.depth == 0 { with_line_feeds(text).into_owned() } else { text.to_owned() })
    }

    /// Skips an external identifier, if one follows.
    fn external_id(&mut self) -> Result<bool, Fault> {
        let literals = if self.eat("PUBLIC") { 2 } else { usize::from(self.eat("SYSTEM")) };
        (0..literals).try_for_each(|_| self.literal().map(drop))?;
        Ok(literals > 0)
    }

    /// The keyword of a type; empty for an enumeration.
    fn attribute_type(&mut self) -> Result<&'a str, Fault> {
        if self.eat("(") || self.eat("NOTATION") {
            return self.until(")").map(|_| "");
        }
        self.name("the type of an attribute")
    }

    /// Skips the rest of a declaration that says nothing about the data.
    fn skip_declaration(&mut self) -> Result<(), Fault> {
        loop {
            self.rest = self.rest.trim_start_matches(|c| !matches!(c, '"' | '\'' | '<' | '>'));
            if !self.rest.starts_with(['"', '\'']) {
                return self.expect(">");
            }
            self.literal()?;
        }
    }
}

fn split_name(text: &str) -> (&str, &str) {
    text.split_at(text.find(|c| !is_name_char(c) && c != '.' && c != ':').unwrap_or(text.len()))
}
