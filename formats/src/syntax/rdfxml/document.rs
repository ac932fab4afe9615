//! An XML document as tags and text, with the work done that quick-xml leaves to its user.
//!
//! The DOCTYPE is read, entities are expanded, line ends and attributes are normalised, and text
//! that CDATA sections cut up is joined. Size and depth are bounded, and an end with open elements
//! is a fault.

use std::borrow::Cow;
use std::io::{self, BufRead, Cursor, Read, Take};
use std::rc::Rc;
use std::sync::Arc;

use quick_xml::Reader;
use quick_xml::errors::SyntaxError;
use quick_xml::events::{BytesStart, Event};

use super::attlists::{AttributeLists, MAX_ATTRIBUTES, too_many_attributes};
use super::doctype;
use super::entities::{Entities, Nested, push_within_limit, with_line_feeds};
use super::literal::Attribute;
use crate::syntax::location::{Location, TrackingReader};
use crate::syntax::{Fault, MAX_DEPTH, MAX_STATEMENT_BYTES, Reason};

pub(super) enum Markup {
    Start(String, Vec<Attribute>),
    End(String),
    /// A comment or a processing instruction, as it is written.
    CommentOrInstruction(String),
}

pub(super) struct Document<R> {
    reader: Reader<Take<TrackingReader<R>>>,
    /// The reader takes the `<` that ends a text along with that text.
    after_text: bool,
    is_standalone: bool,
    entities: Entities,
    attribute_lists: AttributeLists,
    inclusions: Vec<Inclusion>,
    /// The name of an empty element whose end has not been given yet.
    empty: Option<String>,
    depth: usize,
    /// The text that has gathered since the caller last took it.
    pub text: String,
    /// Where the last markup or text began. Within an entity, where the text that uses it did.
    pub location: Location,
}

/// An entity whose replacement text is being read as content.
struct Inclusion {
    reader: Reader<Cursor<Rc<[u8]>>>,
    /// The elements that were open at the reference.
    depth: usize,
    /// The text that holds the reference, and where that goes on.
    outer: (String, usize),
}

impl<R: BufRead> Document<R> {
    pub fn new(text: R) -> Self {
        Self {
            reader: Reader::from_reader(TrackingReader::new(text).take(0)),
            after_text: false,
            is_standalone: false,
            entities: Entities::default(),
            attribute_lists: AttributeLists::default(),
            inclusions: Vec::new(),
            empty: None,
            depth: 0,
            text: String::new(),
            location: Location::START,
        }
    }

    /// Reads up to the next markup. `None` at the end of a whole document.
    pub fn next(&mut self) -> io::Result<Option<Markup>> {
        if let Some(name) = self.empty.take() {
            return Ok(Some(self.end(name)));
        }
        let mut buffer = Vec::new();
        loop {
            buffer.clear();
            let event = match self.inclusions.last_mut() {
                Some(inclusion) => {
                    inclusion.reader.read_event_into(&mut buffer).map_err(|_| bad_entity())?
                }
                None => self.read_event(&mut buffer)?,
            };
            let content = self.location.utf8(&event)?;
            return Ok(Some(match &event {
                Event::Start(tag) => self.start(tag)?,
                Event::Empty(tag) => {
                    self.empty = Some(String::from_utf8_lossy(tag.name().as_ref()).into_owned());
                    self.start(tag)?
                }
                Event::End(_) => self.end(content.to_owned()),
                Event::Comment(_) => {
                    Markup::CommentOrInstruction(["<!--", &self.lines(content), "-->"].concat())
                }
                Event::PI(_) => {
                    Markup::CommentOrInstruction(["<?", &self.lines(content), "?>"].concat())
                }
                Event::Text(_) => {
                    self.content(self.lines(content), 0)?;
                    continue;
                }
                Event::CData(_) => {
                    push_within_limit(&self.lines(content), &mut self.text)?;
                    continue;
                }
                Event::Decl(declaration) => {
                    let standalone = declaration.standalone().and_then(Result::ok);
                    self.is_standalone = standalone.is_some_and(|value| *value == *b"yes");
                    continue;
                }
                Event::DocType(_) => {
                    return Err(Fault::syntax("a DOCTYPE must come before the root element").into());
                }
                Event::Eof => match self.inclusions.pop() {
                    Some(Inclusion { depth, outer: (text, from), .. }) if depth == self.depth => {
                        self.content(text.into(), from)?;
                        continue;
                    }
                    Some(_) => return Err(bad_entity().into()),
                    None if self.depth > 0 => return Err(cut_off().into()),
                    None => return Ok(None),
                },
            }));
        }
    }

    /// Takes `bytes` from the budget for entity expansion. Returns false if too few are left.
    pub fn try_spend(&mut self, bytes: usize) -> bool {
        self.entities.spend(bytes).is_ok()
    }

    fn read_event<'b>(&mut self, buffer: &'b mut Vec<u8>) -> io::Result<Event<'b>> {
        if self.depth == 0 && !self.after_text {
            self.prolog()?;
        }
        self.location = self.reader.get_ref().get_ref().location.back(self.after_text.into());
        let event =
            self.within_limit(|reader| reader.read_event_into(buffer))?.map_err(from_xml)?;
        self.after_text = matches!(event, Event::Text(_));
        Ok(event)
    }

    /// Runs one step of reading, and adds what it read to the budget for entity expansion.
    fn within_limit<T>(
        &mut self,
        read: impl FnOnce(&mut Reader<Take<TrackingReader<R>>>) -> T,
    ) -> Result<T, Fault> {
        self.reader.get_mut().set_limit(MAX_STATEMENT_BYTES as u64);
        let outcome = read(&mut self.reader);
        let left = self.reader.get_ref().limit() as usize;
        if left == 0 {
            return Err(Fault::too_large("a term"));
        }
        self.entities.add_input(MAX_STATEMENT_BYTES - left);
        Ok(outcome)
    }

    /// Skips white space outside the root element, and reads any DOCTYPE before quick-xml sees it.
    fn prolog(&mut self) -> io::Result<()> {
        loop {
            let source = self.reader.get_mut().get_mut();
            let spaces =
                source.fill_buf()?.iter().take_while(|it| it.is_ascii_whitespace()).count();
            source.consume(spaces);
            self.location = source.location;
            // Files that were joined together keep their byte-order marks.
            if spaces > 0 || source.eat("\u{FEFF}".as_bytes())? {
                continue;
            }
            if !source.eat(b"<!DOCTYPE")? && !source.eat(b"<!doctype")? {
                return Ok(());
            }
            let location = source.location;
            let text = self.within_limit(|reader| doctype::take_text(reader.get_mut()))??;
            let text = text.ok_or_else(cut_off)?;
            self.attribute_lists = doctype::declare(
                location.utf8(&text)?,
                location,
                self.is_standalone,
                &mut self.entities,
            )?;
        }
    }

    /// A carriage return in a replacement text came from a character reference, and stays.
    fn lines<'a>(&self, text: &'a str) -> Cow<'a, str> {
        if self.inclusions.is_empty() { with_line_feeds(text) } else { text.into() }
    }

    /// Gathers a text from the byte `from`, until an entity in it has to be read first.
    fn content(&mut self, text: Cow<'_, str>, from: usize) -> Result<(), Fault> {
        let nested = self.entities.expand_content(&text[from..], &mut self.text)?;
        let Some(Nested { replacement, end }) = nested else { return Ok(()) };
        if self.inclusions.len() == MAX_DEPTH {
            return Err(Fault::too_deep());
        }
        self.inclusions.push(Inclusion {
            reader: Reader::from_reader(Cursor::new(replacement.into())),
            depth: self.depth,
            outer: (text.into_owned(), from + end),
        });
        Ok(())
    }

    fn start(&mut self, tag: &BytesStart<'_>) -> Result<Markup, Fault> {
        if self.depth == MAX_DEPTH {
            return Err(Fault::too_deep());
        }
        self.depth += 1;
        let (mut attributes, mut bytes) = (Vec::new(), 0);
        for attribute in tag.attributes() {
            if attributes.len() == MAX_ATTRIBUTES {
                return Err(too_many_attributes());
            }
            let attribute = attribute.map_err(|error| Fault::syntax(error.to_string()))?;
            let written = String::from_utf8_lossy(&attribute.value);
            let value = self.entities.expand_attribute(&self.lines(&written))?;
            bytes += value.len();
            if bytes > MAX_STATEMENT_BYTES {
                return Err(Fault::too_large("a tag"));
            }
            attributes.push((String::from_utf8_lossy(attribute.key.as_ref()).into_owned(), value));
        }
        let name = String::from_utf8_lossy(tag.name().as_ref()).into_owned();
        self.attribute_lists.apply(&name, &mut attributes, &mut self.entities)?;
        Ok(Markup::Start(name, attributes))
    }

    fn end(&mut self, name: String) -> Markup {
        self.depth = self.depth.saturating_sub(1);
        Markup::End(name)
    }
}

fn cut_off() -> Fault {
    Fault::new(Reason::CutOff, "the document is cut off: it ends before its elements are closed")
}

fn bad_entity() -> Fault {
    Fault::syntax(
        "an entity that is used here holds broken markup, or an element that is not whole",
    )
}

fn from_xml(error: quick_xml::Error) -> io::Error {
    match error {
        quick_xml::Error::Io(error) => Arc::try_unwrap(error).unwrap_or_else(io::Error::other),
        // The other errors of this kind all mean that the input ended inside markup.
        quick_xml::Error::Syntax(error) if error != SyntaxError::InvalidBangMarkup => {
            cut_off().into()
        }
        error => Fault::syntax(error.to_string()).into(),
    }
}
