//! Expansion: finds out what each JSON value is, and puts it where it belongs.

use std::io;
use std::rc::Rc;

use oxrdf::{Literal, NamedOrBlankNode};

use super::budget::Budget;
use super::context::{Context, Definition, Relative};
use super::contexts::{Contexts, ScopedBy};
use super::maps::MapKey;
use super::outline::{Outline, Shape};
use super::output::Output;
use super::recovery::Unit;
use super::statements::{Link, List, Node, Object, Slot, Statements};
use super::tape::{Json, Kind, Tape};
use super::{invalid, literal};
use crate::syntax::Options;

pub(super) struct Walk<'a> {
    pub contexts: Contexts<'a>,
    pub statements: Statements<'a>,
    pub budget: &'a Budget<'a>,
    /// Whether a grammar error rejects only its node, and does not end the read.
    pub can_recover: bool,
}

/// Where in a document a value stands.
#[derive(Clone, Copy)]
pub(super) struct Position<'p> {
    pub slot: Slot<'p>,
    /// The key that it is a value of, which the standard calls the active property.
    pub key: Option<&'p str>,
    pub wrap: Wrap,
    /// What the key of the map that it stands in says about it.
    pub map_key: Option<&'p MapKey>,
    /// It is the whole document, where a lone `@graph` is the default graph.
    pub is_root: bool,
    /// `None` if it is accepted or rejected together with the node around it.
    pub unit: Option<&'p Unit<'p>>,
}

/// What a term's `@container` makes of its values.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Wrap {
    Nothing,
    List,
    /// Among the items of such a list, an array is another list.
    ArrayInList,
    Graph,
    /// In a map of graphs, a graph is not put into another.
    GraphIfNone,
}

impl<'p> Position<'p> {
    pub fn new(graph: Option<&'p Node>, link: Link<'p>) -> Self {
        let slot = Slot { graph, link };
        Self { slot, key: None, wrap: Wrap::Nothing, map_key: None, is_root: false, unit: None }
    }
}

/// A value that is neither null nor a set of values.
pub(super) enum Item<'i, 'a> {
    Literal(Literal),
    Reference(NamedOrBlankNode),
    List(&'i Rc<Context<'a>>, Json<'i>),
    Node(&'i Outline<'i, 'a>),
}

impl<'a> Walk<'a> {
    pub fn new(options: &'a Options, budget: &'a Budget<'a>, output: &'a dyn Output) -> Self {
        let (contexts, statements) =
            (Contexts::new(options, budget), Statements::new(output, budget));
        Self { contexts, statements, budget, can_recover: !options.strict }
    }

    /// Reads a top-level object, or an element of a top-level array.
    pub fn top(&mut self, value: Json<'_>, is_in_array: bool) -> io::Result<()> {
        let context = self.contexts.initial.clone();
        let at = Position::new(None, Link::Free);
        self.value(
            &context,
            value,
            &Position { is_root: !is_in_array, unit: Some(&Unit::Top), ..at },
        )
    }

    pub fn value(
        &mut self,
        context: &Rc<Context<'a>>,
        value: Json<'_>,
        at: &Position<'_>,
    ) -> io::Result<()> {
        match value.kind {
            Kind::Null => Ok(()),
            Kind::Object => self.object(context, value, at),
            Kind::Array if matches!(at.wrap, Wrap::List | Wrap::ArrayInList) => {
                self.item(Item::List(context, value), at)
            }
            Kind::Array => {
                for item in value.items() {
                    self.value(context, item?, at)?;
                }
                Ok(())
            }
            _ => self.scalar(context, value, at),
        }
    }

    fn scalar(
        &mut self,
        context: &Rc<Context<'a>>,
        value: Json<'_>,
        at: &Position<'_>,
    ) -> io::Result<()> {
        let Some(key) = at.key else {
            return at.slot.check_not_node();
        };
        let context = self.contexts.scoped(context, context, key, ScopedBy::Property)?;
        let definition = context.term(key).map(Rc::as_ref);
        let item = match value.string()? {
            Some(text) => self.string(&context, definition, text.into_owned())?,
            None => Some(Item::Literal(literal::typed(value, datatype(definition))?)),
        };
        item.map_or(Ok(()), |item| self.item(item, at))
    }

    /// What a string stands for as the value of a term.
    pub fn string(
        &self,
        context: &Context<'a>,
        definition: Option<&Definition>,
        text: String,
    ) -> io::Result<Option<Item<'a, 'a>>> {
        let relative = match definition.and_then(|it| it.coercion.as_deref()) {
            Some("@id") => Relative::Base,
            Some("@vocab") => Relative::VocabularyOrBase,
            _ => return Ok(Some(Item::Literal(string_literal(context, definition, text)))),
        };
        Ok(context.expand(&text, relative)?.map(|id| Item::Reference(self.statements.name(id))))
    }

    fn object(
        &mut self,
        context: &Rc<Context<'a>>,
        object: Json<'_>,
        at: &Position<'_>,
    ) -> io::Result<()> {
        // An object is read several times.
        let copy = object.copy()?;
        let object = copy.as_ref().map_or(Ok(object), Tape::root)?;
        let outer = std::mem::replace(&mut self.statements.location, object.location()?);
        let outcome = self.expand(context, object, at);
        self.defer(outcome)?;
        self.statements.location = outer;
        at.unit.map_or(Ok(()), |unit| self.end_unit(object, unit))
    }

    fn expand(
        &mut self,
        context: &Rc<Context<'a>>,
        object: Json<'_>,
        at: &Position<'_>,
    ) -> io::Result<()> {
        let outline = self.outline(context, object, at)?;
        let shape = outline.shape(self.budget).or_else(|error| {
            // A stand-in takes the place of the bad value, so that a list keeps its length.
            self.defer(Err(error)).map(|()| Shape::Literal(Literal::new_simple_literal("")))
        });
        match shape? {
            Shape::Nothing => Ok(()),
            Shape::Literal(literal) => self.item(Item::Literal(literal), at),
            Shape::List(items) => self.item(Item::List(&outline.context, items), at),
            Shape::Set(items) => {
                self.value(&outline.context, items, &Position { is_root: false, unit: None, ..*at })
            }
            Shape::Node => self.item(Item::Node(&outline), at),
        }
    }

    pub fn item(&mut self, item: Item<'_, 'a>, at: &Position<'_>) -> io::Result<()> {
        match (at.wrap, item) {
            (Wrap::GraphIfNone, Item::Node(outline)) if outline.is_graph() => {
                self.node(outline, at)
            }
            (Wrap::Graph | Wrap::GraphIfNone, item) => self.in_graph(item, at),
            (_, Item::List(context, items)) => self.list(context, items, at),
            (Wrap::List, item) => self.in_list(item, at),
            (_, Item::Node(outline)) => self.node(outline, at),
            (_, Item::Reference(name)) => self.place_node(&name.into(), at),
            (_, Item::Literal(literal)) => {
                check_takes_no_property(at)?;
                self.statements.attach(at.slot, Object::Term(literal.into()))
            }
        }
    }

    fn in_graph(&mut self, item: Item<'_, 'a>, at: &Position<'_>) -> io::Result<()> {
        let graph = self.new_node(None, at);
        self.place_node(&graph, at)?;
        self.item(item, &Position::new(Some(&graph), Link::Free))
    }

    fn in_list(&mut self, item: Item<'_, 'a>, at: &Position<'_>) -> io::Result<()> {
        let list = List::new(at.slot)?;
        self.item(item, &Position { slot: list.slot(), wrap: Wrap::Nothing, ..*at })?;
        self.statements.end_list(&list)
    }

    fn list(
        &mut self,
        context: &Rc<Context<'a>>,
        items: Json<'_>,
        at: &Position<'_>,
    ) -> io::Result<()> {
        if let Link::Free = at.slot.link {
            return Ok(());
        }
        check_takes_no_property(at)?;
        let list = List::new(at.slot)?;
        let nests = at.key.and_then(|key| context.term(key)).is_some_and(|it| it.container.list);
        let wrap = if nests { Wrap::ArrayInList } else { Wrap::Nothing };
        let inside = Position { slot: list.slot(), wrap, map_key: None, ..*at };
        for item in items.items() {
            self.value(context, item?, &inside)?;
        }
        self.statements.end_list(&list)
    }
}

/// The key of a map may stand for a statement about its values, which only a node can take.
fn check_takes_no_property(at: &Position<'_>) -> io::Result<()> {
    match at.map_key {
        Some(MapKey::Property(..)) => {
            Err(invalid("invalid value object", "a map by type or property holds only nodes"))
        }
        _ => Ok(()),
    }
}

fn datatype(definition: Option<&Definition>) -> Option<&str> {
    definition?.coercion.as_deref().filter(|coercion| !coercion.starts_with('@'))
}

fn string_literal(context: &Context<'_>, definition: Option<&Definition>, text: String) -> Literal {
    if let Some(datatype) = datatype(definition) {
        return Literal::new_typed_literal(text, oxrdf::NamedNode::new_unchecked(datatype));
    }
    let language = definition.and_then(|it| it.language.as_ref()).unwrap_or(&context.language);
    let direction = definition.and_then(|it| it.direction).unwrap_or(context.direction);
    literal::string(text, language.as_deref(), direction)
}
