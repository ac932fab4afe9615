//! Makes statements of the values that the walk finds, and names their blank nodes.
//!
//! Statements are buffered until their node has ended, so that a node with an error stores none,
//! unless it is too large to buffer.

use std::cell::{Cell, OnceCell};
use std::io;

use oxrdf::vocab::rdf;
use oxrdf::{BlankNode, GraphName, NamedNode, NamedOrBlankNode, Quad, Term};

use super::budget::Budget;
use super::invalid;
use super::iri::is_blank;
use super::output::Output;
use crate::syntax::location::Location;
use crate::syntax::{Fault, blank};

const MAX_PENDING_BYTES: usize = 1 << 20;

/// A node. One without a name is numbered when the first statement mentions it.
#[derive(Default)]
pub(super) struct Node(OnceCell<NamedOrBlankNode>);

impl From<NamedOrBlankNode> for Node {
    fn from(name: NamedOrBlankNode) -> Self {
        Self(name.into())
    }
}

pub(super) enum Object<'o> {
    Node(&'o Node),
    Term(Term),
}

/// Where a value belongs.
#[derive(Clone, Copy)]
pub(super) struct Slot<'s> {
    /// `None` is the default graph.
    pub graph: Option<&'s Node>,
    pub link: Link<'s>,
}

#[derive(Clone, Copy)]
pub(super) enum Link<'s> {
    /// At the top of a document or graph, where only nodes count.
    Free,
    Included,
    Property(&'s Node, &'s str),
    Reverse(&'s Node, &'s str),
    List(&'s List<'s>),
}

/// A list whose items are being added.
pub(super) struct List<'s> {
    owner: Slot<'s>,
    last: Cell<Option<Node>>,
}

impl<'s> List<'s> {
    pub fn new(owner: Slot<'s>) -> io::Result<Self> {
        owner.check_not_node().map(|()| Self { owner, last: Cell::new(None) })
    }

    pub fn slot(&'s self) -> Slot<'s> {
        match self.owner.link {
            // The property gives no statement, so its list has no cells.
            Link::Property(_, predicate) if is_blank(predicate) => self.owner,
            _ => Slot { link: Link::List(self), ..self.owner },
        }
    }
}

impl Slot<'_> {
    /// Checks that a literal or a list may stand here.
    pub fn check_not_node(self) -> io::Result<()> {
        match self.link {
            Link::Included => Err(invalid("invalid @included value", "it holds only nodes")),
            Link::Reverse(..) => {
                Err(invalid("invalid reverse property value", "it must be a node"))
            }
            _ => Ok(()),
        }
    }
}

pub(super) struct Statements<'a> {
    /// The start of the object that is being read.
    pub location: Location,
    /// What is wrong with the node that is being read. While it is set, statements are dropped.
    pub fault: Option<Fault>,
    /// Some statements of that node have reached the sink, because the buffer was full.
    pub has_overflowed: bool,
    pub output: &'a dyn Output,
    budget: &'a Budget<'a>,
    pending: Vec<(Quad, Location)>,
    pending_bytes: usize,
    anonymous_nodes: u64,
    /// Which document of the text the written labels belong to.
    document: u64,
}

impl<'a> Statements<'a> {
    pub fn new(output: &'a dyn Output, budget: &'a Budget<'a>) -> Self {
        Self {
            location: Location::START,
            fault: None,
            has_overflowed: false,
            output,
            budget,
            pending: Vec::new(),
            pending_bytes: 0,
            anonymous_nodes: 0,
            document: 0,
        }
    }

    pub fn start_document(&mut self, start: Location, number: u64) {
        (self.location, self.document) = (start, number);
    }

    /// The node that an expanded IRI or a label names.
    pub fn name(&self, id: impl Into<String>) -> NamedOrBlankNode {
        let id = id.into();
        match id.strip_prefix("_:").map(blank::written) {
            None => NamedNode::new_unchecked(id).into(),
            Some(node) if self.document == 0 => node.into(),
            Some(node) => {
                BlankNode::new_unchecked(format!("-{}-{}", self.document, node.as_str())).into()
            }
        }
    }

    pub fn attach(&mut self, slot: Slot<'_>, object: Object<'_>) -> io::Result<()> {
        match (slot.link, object) {
            (Link::Free, _) | (Link::Included, Object::Node(_)) => Ok(()),
            (Link::Property(subject, predicate), object) => {
                self.add(slot.graph, subject, predicate, object)
            }
            (Link::Reverse(object, predicate), Object::Node(subject)) => {
                self.add(slot.graph, subject, predicate, Object::Node(object))
            }
            (Link::Included | Link::Reverse(..), Object::Term(_)) => slot.check_not_node(),
            (Link::List(list), object) => {
                let cell = Node::default();
                self.extend_list(list, Object::Node(&cell))?;
                self.add(slot.graph, &cell, rdf::FIRST.as_str(), object)?;
                list.last.set(Some(cell));
                Ok(())
            }
        }
    }

    pub fn end_list(&mut self, list: &List<'_>) -> io::Result<()> {
        self.extend_list(list, Object::Term(rdf::NIL.into()))
    }

    fn extend_list(&mut self, list: &List<'_>, rest: Object<'_>) -> io::Result<()> {
        match list.last.take() {
            Some(last) => self.add(list.owner.graph, &last, rdf::REST.as_str(), rest),
            None => self.attach(list.owner, rest),
        }
    }

    pub fn add(
        &mut self,
        graph: Option<&Node>,
        subject: &Node,
        predicate: &str,
        object: Object<'_>,
    ) -> io::Result<()> {
        if let Object::Term(term) = &object {
            self.count_term(term)?;
        }
        // RDF has no such statement. `"@vocab": "_:"` is used to have unknown keys ignored.
        if is_blank(predicate) {
            return Ok(());
        }
        self.count(predicate)?;
        let graph = graph.map(|graph| self.name_of(graph)).transpose()?;
        let subject = self.name_of(subject)?;
        let object = match object {
            Object::Node(node) => self.name_of(node)?.into(),
            Object::Term(term) => term,
        };
        let graph = graph.map_or(GraphName::DefaultGraph, Into::into);
        let quad = Quad::new(subject, NamedNode::new_unchecked(predicate), object, graph);
        self.pending.push((quad, self.location));
        self.pending_bytes += size_of::<(Quad, Location)>();
        if self.pending_bytes > MAX_PENDING_BYTES {
            let has_overflowed = self.has_overflowed || self.fault.is_none();
            self.flush()?;
            self.has_overflowed = has_overflowed;
        }
        Ok(())
    }

    pub fn flush(&mut self) -> io::Result<()> {
        (self.pending_bytes, self.has_overflowed) = (0, false);
        if self.fault.is_some() {
            self.pending.clear();
        }
        self.pending
            .drain(..)
            .try_for_each(|(quad, location)| self.output.statement(&quad, location))
    }

    pub fn name_of(&mut self, node: &Node) -> io::Result<NamedOrBlankNode> {
        let name = node.0.get_or_init(|| {
            self.anonymous_nodes += 1;
            let label = ["-", itoa::Buffer::new().format(self.anonymous_nodes)].concat();
            BlankNode::new_unchecked(label).into()
        });
        self.count(match name {
            NamedOrBlankNode::NamedNode(iri) => iri.as_str(),
            NamedOrBlankNode::BlankNode(node) => node.as_str(),
        })?;
        Ok(name.clone())
    }

    fn count_term(&mut self, term: &Term) -> io::Result<()> {
        match term {
            Term::NamedNode(iri) => self.count(iri.as_str()),
            Term::BlankNode(node) => self.count(node.as_str()),
            Term::Literal(literal) => {
                self.count(literal.value())?;
                self.count(literal.language().unwrap_or(literal.datatype().as_str()))
            }
            Term::Triple(_) => Ok(()),
        }
    }

    fn count(&mut self, text: &str) -> io::Result<()> {
        self.pending_bytes += text.len();
        self.budget.repeat(text)
    }
}
