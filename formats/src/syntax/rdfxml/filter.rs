//! Rewrites an XML document into the plain form that oxrdfxml reads correctly and safely.
//!
//! Each read returns at most one tag, so the filter's location is also that of the parser.

use std::io::{self, BufRead, Read};
use std::mem;

use super::attributes::{
    Content, Role, adjust_property, check_distinct, check_node, qualify, rdf_name,
};
use super::bases::Bases;
use super::document::{Document, Markup};
use super::inherited::Inherited;
use super::literal::{Attribute, Scopes, XmlLiteral, push_attribute, push_text};
use crate::namespaces::RDF;
use crate::syntax::blank::BlankNodeLabels;
use crate::syntax::location::Location;
use crate::syntax::{Fault, MAX_TERM_BYTES, Options, excerpt};

pub(super) struct Filter<R> {
    document: Document<R>,
    strict: bool,
    out: String,
    delivered: usize,
    /// The open elements, but for those inside an XML literal.
    open: Vec<Element>,
    scopes: Scopes,
    bases: Bases,
    literal: Option<XmlLiteral>,
    buffered: Option<BufferedElement>,
    pub blanks: BlankNodeLabels,
    /// Why the last read failed. It is kept here, because the parser does not pass the error on
    /// intact.
    pub failure: Option<io::Error>,
}

#[derive(Clone, Copy)]
struct Element {
    role: Role,
    content: Content,
    inherited: Inherited,
}

/// An element that the parser holds whole: a collection or a triple term.
struct BufferedElement {
    depth: usize,
    bytes: usize,
}

impl<R: BufRead> Filter<R> {
    pub fn new(text: R, options: &Options) -> Self {
        Self {
            document: Document::new(text),
            strict: options.strict,
            out: String::new(),
            delivered: 0,
            open: Vec::new(),
            scopes: Scopes::default(),
            bases: Bases::new(options.base.as_deref()),
            literal: None,
            buffered: None,
            blanks: BlankNodeLabels::default(),
            failure: None,
        }
    }

    pub fn location(&self) -> Location {
        self.document.location
    }

    pub fn try_spend(&mut self, bytes: usize) -> bool {
        self.document.try_spend(bytes)
    }

    /// Fills `out` up to the end of the next tag; leaves it empty at the end of the document.
    fn next_tag(&mut self) -> io::Result<()> {
        while self.out.is_empty() {
            match self.document.next()? {
                Some(Markup::Start(name, attributes)) => self.start(&name, attributes)?,
                Some(Markup::End(name)) => self.end(&name),
                Some(Markup::CommentOrInstruction(written)) => {
                    self.comment_or_instruction(&written)
                }
                None => {
                    self.flush_text();
                    break;
                }
            }
            if self.literal.as_ref().is_some_and(|literal| literal.text.len() > MAX_TERM_BYTES) {
                return Err(Fault::too_large("an XML literal").into());
            }
        }
        if let Some(buffered) = &mut self.buffered {
            buffered.bytes += self.out.len();
            if buffered.bytes > MAX_TERM_BYTES {
                return Err(Fault::too_large("a collection or triple term").into());
            }
        }
        Ok(())
    }

    fn flush_text(&mut self) {
        let out = self.literal.as_mut().map_or(&mut self.out, |literal| &mut literal.text);
        push_text(&mem::take(&mut self.document.text), out);
    }

    /// Comments and processing instructions count only inside an XML literal.
    fn comment_or_instruction(&mut self, written: &str) {
        if let Some(literal) = &mut self.literal {
            push_text(&mem::take(&mut self.document.text), &mut literal.text);
            literal.text.push_str(written);
        }
    }

    fn start(&mut self, name: &str, mut attributes: Vec<Attribute>) -> Result<(), Fault> {
        self.flush_text();
        if let Some(literal) = &mut self.literal {
            self.scopes.open(&attributes);
            return literal.start(name, &attributes, &self.scopes);
        }
        let had_unprefixed = qualify(&mut attributes)?;
        self.scopes.open(&attributes);
        if had_unprefixed {
            check_distinct(&attributes, &self.scopes)?;
        }
        let role = self.role(name)?;
        if self.open.last().is_some_and(|parent| parent.role == Role::Root) {
            self.blanks.forget();
        }
        self.note_base_and_labels(&mut attributes)?;
        let outer = self.open.last().map(|parent| parent.inherited).unwrap_or_default();
        let inherited = outer.enter(&mut attributes, &self.scopes);
        let content = match role {
            Role::Root => Content::Nodes,
            Role::Node => check_node(&attributes, &self.scopes).map(|()| Content::Properties)?,
            Role::Property => {
                adjust_property(&mut attributes, &self.scopes, inherited.has_language)?
            }
        };
        self.open.push(Element { role, content, inherited });
        match content {
            // The standard has a parser drop the statement in silence, and a strict read obeys.
            Content::TripleTerm if !inherited.has_triple_terms && !self.strict => {
                let why = "a triple term needs rdf:version=\"1.2\", here or on the root element";
                return Err(Fault::syntax(why));
            }
            Content::Collection | Content::TripleTerm => {
                self.buffered.get_or_insert(BufferedElement { depth: self.open.len(), bytes: 0 });
            }
            Content::XmlLiteral => self.literal = Some(XmlLiteral::default()),
            Content::Nodes | Content::Properties => {}
        }
        self.out.extend(["<", name]);
        for (name, value) in &attributes {
            push_attribute(name, value, &mut self.out);
        }
        self.out.push('>');
        Ok(())
    }

    fn role(&self, name: &str) -> Result<Role, Fault> {
        if let Some(parent) = self.open.last() {
            let is_property = parent.content == Content::Properties;
            return Ok(if is_property { Role::Property } else { Role::Node });
        }
        match self.scopes.resolve(name) {
            (RDF, "RDF") => Ok(Role::Root),
            // As a node it would make nodes of the properties, and properties of the nodes.
            (other, "RDF") => Err(Fault::syntax(format!(
                "the namespace of {} must be \"{RDF}\", and not \"{}\"",
                excerpt(name),
                excerpt(other)
            ))),
            _ => Ok(Role::Node),
        }
    }

    fn note_base_and_labels(&mut self, attributes: &mut [Attribute]) -> Result<(), Fault> {
        for (name, value) in attributes {
            if name == "xml:base" {
                self.bases.open(self.open.len() + 1, value)?;
            } else if matches!(rdf_name(name, &self.scopes), Some("nodeID" | "annotationNodeID")) {
                self.blanks.note_label(value.as_bytes());
            }
        }
        Ok(())
    }

    fn end(&mut self, name: &str) {
        self.flush_text();
        self.scopes.close();
        if let Some(literal) = self.literal.take_if(|literal| !literal.is_inside_element()) {
            push_text(&literal.text, &mut self.out);
        }
        if let Some(literal) = &mut self.literal {
            return literal.end(name);
        }
        self.out.extend(["</", name, ">"]);
        self.bases.close(self.open.len());
        self.buffered.take_if(|buffered| buffered.depth == self.open.len());
        self.open.pop();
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
