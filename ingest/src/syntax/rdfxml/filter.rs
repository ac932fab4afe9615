//! Rewrites an XML document into the plain form that oxrdfxml reads correctly and safely.
//!
//! Entities are expanded, line ends are normalised, and text that comments or CDATA sections cut
//! up is joined. Size and depth are bounded, and an end with open elements is a fault. Each read
//! yields at most one tag, so the parser is never ahead of the place that the filter knows.

use std::io::{self, BufRead, Read, Take};
use std::sync::Arc;

use quick_xml::Reader;
use quick_xml::events::{BytesStart, Event};

use super::bases::Bases;
use super::entities::{Entities, push_normalised};
use super::literal::{Attribute, Scopes, XmlLiteral, push_attribute, push_text};
use crate::syntax::blank::Blanks;
use crate::syntax::place::{Place, Tracked};
use crate::syntax::{Fault, MAX_DEPTH, MAX_STATEMENT_BYTES, MAX_TERM_BYTES, Reason};

const RDF: &str = "http://www.w3.org/1999/02/22-rdf-syntax-ns#";
/// Stands in for `xml:lang=""`, which oxrdfxml takes for a tag.
pub(super) const NO_LANGUAGE: &str = "x-quadmill-none";
/// The check for repeated attributes is quadratic.
const MAX_ATTRIBUTES: usize = 4096;

pub(super) struct Filter<R> {
    reader: Reader<Take<Tracked<R>>>,
    entities: Entities,
    /// Text that waits for the next tag.
    text: String,
    out: String,
    delivered: usize,
    depth: usize,
    in_rdf_root: bool,
    scopes: Scopes,
    bases: Bases,
    literal: Option<XmlLiteral>,
    gathering: Option<Gathering>,
    pub blanks: Blanks,
    pub event_place: Place,
    /// Why the last read failed, which the parser would not pass on whole.
    pub failure: Option<io::Error>,
}

/// An element that the parser holds whole: a collection or a triple term.
struct Gathering {
    depth: usize,
    bytes: usize,
}

impl<R: BufRead> Filter<R> {
    pub fn new(text: R, base: Option<&str>) -> Self {
        Self {
            reader: Reader::from_reader(Tracked::new(text).take(0)),
            entities: Entities::default(),
            text: String::new(),
            out: String::new(),
            delivered: 0,
            depth: 0,
            in_rdf_root: false,
            scopes: Scopes::default(),
            bases: Bases::new(base),
            literal: None,
            gathering: None,
            blanks: Blanks::default(),
            event_place: Place::START,
            failure: None,
        }
    }

    /// Fills `out` up to the end of the next tag; leaves it empty at the end of the document.
    fn next_tag(&mut self) -> io::Result<()> {
        let mut buffer = Vec::new();
        let mut after_text = false;
        while self.out.is_empty() {
            buffer.clear();
            let source = self.reader.get_mut();
            source.set_limit(MAX_STATEMENT_BYTES as u64);
            // The reader takes the `<` that ends a text along with that text.
            self.event_place = source.get_ref().place.back(after_text.into());
            let event = self.reader.read_event_into(&mut buffer);
            let left = self.reader.get_ref().limit() as usize;
            if left == 0 {
                return Err(Fault::too_large("a term").into());
            }
            self.entities.earn(MAX_STATEMENT_BYTES - left);
            let event = event.map_err(from_xml)?;
            after_text = matches!(event, Event::Text(_));
            let content = self.event_place.utf8(&event)?;
            match &event {
                Event::Text(_) => self.entities.expand(content, false, &mut self.text)?,
                Event::CData(_) if self.text.len() + content.len() > MAX_TERM_BYTES => {
                    return Err(Fault::too_large("a term").into());
                }
                Event::CData(_) => push_normalised(content, false, &mut self.text),
                Event::Start(tag) => self.start(tag)?,
                Event::Empty(tag) => {
                    self.start(tag)?;
                    self.end(&String::from_utf8_lossy(tag.name().as_ref()));
                }
                Event::End(_) => self.end(content),
                Event::DocType(_) => self.entities.declare(content)?,
                Event::Comment(_) => self.aside("<!--", content, "-->"),
                Event::PI(_) => self.aside("<?", content, "?>"),
                Event::Decl(_) => {}
                Event::Eof if self.depth > 0 => return Err(cut_off().into()),
                Event::Eof => {
                    self.flush_text();
                    break;
                }
            }
            if self.literal.as_ref().is_some_and(|literal| literal.text.len() > MAX_TERM_BYTES) {
                return Err(Fault::too_large("an XML literal").into());
            }
        }
        if let Some(gathering) = &mut self.gathering {
            gathering.bytes += self.out.len();
            if gathering.bytes > MAX_TERM_BYTES {
                return Err(Fault::too_large("a collection or triple term").into());
            }
        }
        Ok(())
    }

    fn flush_text(&mut self) {
        let out = self.literal.as_mut().map_or(&mut self.out, |literal| &mut literal.text);
        push_text(&std::mem::take(&mut self.text), out);
    }

    /// Comments and processing instructions count only inside an XML literal.
    fn aside(&mut self, open: &str, content: &str, close: &str) {
        if let Some(literal) = &mut self.literal {
            push_text(&std::mem::take(&mut self.text), &mut literal.text);
            push_normalised(&[open, content, close].concat(), false, &mut literal.text);
        }
    }

    fn start(&mut self, tag: &BytesStart<'_>) -> Result<(), Fault> {
        match self.depth {
            0 => self.in_rdf_root = tag.local_name().as_ref() == b"RDF",
            1 if self.in_rdf_root => self.blanks.forget(),
            MAX_DEPTH => return Err(Fault::too_deep()),
            _ => {}
        }
        self.depth += 1;
        self.flush_text();
        let name = String::from_utf8_lossy(tag.name().into_inner());
        let mut attributes = self.attributes(tag)?;
        self.scopes.open(&attributes);
        if let Some(literal) = &mut self.literal {
            return literal.start(&name, &attributes, &self.scopes);
        }
        self.adjust(&mut attributes)?;
        self.out.extend(["<", &name]);
        for (name, value) in &attributes {
            push_attribute(name, value, &mut self.out);
        }
        self.out.push('>');
        Ok(())
    }

    fn attributes(&mut self, tag: &BytesStart<'_>) -> Result<Vec<Attribute>, Fault> {
        let (mut attributes, mut bytes) = (Vec::new(), 0);
        for attribute in tag.attributes() {
            if attributes.len() == MAX_ATTRIBUTES {
                let message =
                    format!("an element has more than the limit of {MAX_ATTRIBUTES} attributes");
                return Err(Fault::new(Reason::TooLarge, message));
            }
            let attribute = attribute.map_err(|error| Fault::syntax(error.to_string()))?;
            let mut value = String::new();
            self.entities.expand(&String::from_utf8_lossy(&attribute.value), true, &mut value)?;
            bytes += value.len();
            if bytes > MAX_STATEMENT_BYTES {
                return Err(Fault::too_large("a tag"));
            }
            attributes.push((String::from_utf8_lossy(attribute.key.as_ref()).into_owned(), value));
        }
        Ok(attributes)
    }

    fn adjust(&mut self, attributes: &mut [Attribute]) -> Result<(), Fault> {
        let mut describes_a_node = false;
        for (name, value) in attributes {
            let (prefix, local) = name.split_once(':').unwrap_or(("", name));
            match (self.scopes.namespace(prefix) == RDF, local) {
                _ if name == "xml:lang" && value.is_empty() => NO_LANGUAGE.clone_into(value),
                _ if name == "xml:base" => self.bases.open(self.depth, value)?,
                (true, "parseType") => match value.as_str() {
                    "Resource" => {}
                    "Collection" | "Triple" => {
                        self.gathering.get_or_insert(Gathering { depth: self.depth, bytes: 0 });
                    }
                    // Every other parse type means Literal. The parser gets it as typed text.
                    _ => {
                        (*name, *value) =
                            (format!("{prefix}:datatype"), format!("{RDF}XMLLiteral"));
                        self.literal = Some(XmlLiteral::default());
                    }
                },
                (true, "annotationNodeID") => self.blanks.note_label(value.as_bytes()),
                (true, "nodeID") => {
                    self.blanks.note_label(value.as_bytes());
                    describes_a_node = true;
                }
                (_, "ID" | "annotation" | "version" | "dir") => {}
                _ => describes_a_node |= !name.starts_with("xml"),
            }
        }
        if describes_a_node && self.literal.is_some() {
            return Err(Fault::syntax(
                "an XML literal cannot also name a resource or have properties",
            ));
        }
        Ok(())
    }

    fn end(&mut self, name: &str) {
        self.flush_text();
        if let Some(literal) = self.literal.take_if(|literal| !literal.is_inside_element()) {
            push_text(&literal.text, &mut self.out);
        }
        match &mut self.literal {
            Some(literal) => literal.end(name),
            None => self.out.extend(["</", name, ">"]),
        }
        self.scopes.close();
        self.bases.close(self.depth);
        self.gathering.take_if(|gathering| gathering.depth == self.depth);
        self.depth = self.depth.saturating_sub(1);
    }
}

impl<R: BufRead> Read for Filter<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if self.delivered == self.out.len() {
            self.out.clear();
            self.delivered = 0;
            if let Err(error) = self.next_tag() {
                self.failure = Some(error);
                return Err(io::ErrorKind::InvalidData.into());
            }
        }
        let count = (&self.out.as_bytes()[self.delivered..]).read(out)?;
        self.delivered += count;
        Ok(count)
    }
}

fn cut_off() -> Fault {
    Fault::new(Reason::CutOff, "the document is cut off: it ends before its elements are closed")
}

fn from_xml(error: quick_xml::Error) -> io::Error {
    use quick_xml::errors::SyntaxError;
    match error {
        quick_xml::Error::Io(error) => Arc::try_unwrap(error).unwrap_or_else(io::Error::other),
        // The other errors of this kind all mean that the input ended inside markup.
        quick_xml::Error::Syntax(error) if error != SyntaxError::InvalidBangMarkup => {
            cut_off().into()
        }
        error => Fault::syntax(error.to_string()).into(),
    }
}
