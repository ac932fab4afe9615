//! The statements of a node: its types, its properties and its graph.

use std::io;
use std::rc::Rc;

use oxrdf::vocab::rdf;

use super::context::{Context, Relative};
use super::contexts::ScopedBy;
use super::iri::{is_blank, is_resource};
use super::maps::MapKey;
use super::outline::Outline;
use super::recovery::Unit;
use super::statements::{Link, Node, Object, Slot};
use super::tape::{Json, Kind};
use super::walk::{Item, Position, Walk, Wrap};
use super::{invalid, literal};

/// Is given a key and its value, with the context in force there.
type Visit<'v, 't, 'a> =
    dyn FnMut(&mut Walk<'a>, &Rc<Context<'a>>, &str, Json<'t>) -> io::Result<()> + 'v;

/// The node whose members are being read.
#[derive(Clone, Copy)]
struct Subject<'s> {
    graph: Option<&'s Node>,
    node: &'s Node,
    /// Inside its `@reverse`.
    is_reversed: bool,
}

impl<'a> Walk<'a> {
    /// Visits the members of an object, and in place of a `@nest` the members in that.
    pub fn members<'t>(
        &mut self,
        context: &Rc<Context<'a>>,
        object: Json<'t>,
        visit: &mut Visit<'_, 't, 'a>,
    ) -> io::Result<()> {
        for member in object.members() {
            let (key, value) = member?;
            let _held = self.budget.hold(key.len())?;
            if context.keyword(&key) == Some("@nest") {
                self.nested_members(context, &key, value, visit)?;
            } else {
                let outcome = visit(self, context, &key, value);
                self.defer(outcome)?;
            }
        }
        Ok(())
    }

    fn nested_members<'t>(
        &mut self,
        context: &Rc<Context<'a>>,
        key: &str,
        nests: Json<'t>,
        visit: &mut Visit<'_, 't, 'a>,
    ) -> io::Result<()> {
        let context = self.contexts.scoped(context, context, key, ScopedBy::Property)?;
        let unfit = || invalid("invalid @nest value", "it holds objects that have no @value");
        for nest in nests.items() {
            let nest = nest?;
            match nest.kind {
                Kind::Null => continue,
                Kind::Object => {}
                _ => return Err(unfit()),
            }
            for member in nest.members() {
                if context.keyword(&member?.0) == Some("@value") {
                    return Err(unfit());
                }
            }
            self.members(&context, nest, visit)?;
        }
        Ok(())
    }

    /// A node that is named by its own `@id`, or else by its key in a map.
    pub fn new_node(&self, id: Option<&str>, at: &Position<'_>) -> Node {
        match (id, at.map_key) {
            (Some(id), _) => self.statements.name(id).into(),
            (None, Some(MapKey::Id(id))) => self.statements.name(id).into(),
            (None, _) => Node::default(),
        }
    }

    /// Links a node to what holds it.
    pub fn place_node(&mut self, node: &Node, at: &Position<'_>) -> io::Result<()> {
        self.statements.attach(at.slot, Object::Node(node))?;
        match at.map_key {
            Some(MapKey::Property(predicate, object)) => {
                self.statements.add(at.slot.graph, node, predicate, Object::Term(object.clone()))
            }
            _ => Ok(()),
        }
    }

    /// Anonymous nodes are numbered as statements mention them, so the order here is stored
    /// format: the link to the node, its types, its other members as written, and its graph.
    pub fn node(&mut self, outline: &Outline<'_, 'a>, at: &Position<'_>) -> io::Result<()> {
        if at.unit.is_some() {
            outline.check_has_context()?;
        }
        let node = self.new_node(outline.id.as_deref(), at);
        self.place_node(&node, at)?;
        let subject = Subject { graph: at.slot.graph, node: &node, is_reversed: false };
        if outline.has_more_types {
            self.each("@type", outline, &mut |walk, _, _, types| {
                walk.types(&outline.type_context, types, subject)
            })?;
        } else if let Some(types) = outline.types {
            let outcome = self.types(&outline.type_context, types, subject);
            self.defer(outcome)?;
        }
        self.members(&outline.context, outline.object, &mut |walk, context, key, value| {
            match context.keyword(key) {
                None => walk.property(context, key, value, subject),
                Some("@reverse") => walk.reverse(context, value, subject),
                Some("@included") => {
                    walk.value(context, value, &Position::new(subject.graph, Link::Included))
                }
                Some(_) => Ok(()),
            }
        })?;
        if self.statements.fault.is_some() {
            // Once it is mended, a statement will mention it.
            self.statements.name_of(&node)?;
        }
        if !outline.has_graph {
            return Ok(());
        }
        let is_default = at.is_root && outline.is_bare_graph();
        let unit = at.unit.filter(|_| self.statements.fault.is_none());
        let unit = unit.map(|outer| Unit::InGraph(outline.object, outer));
        if unit.is_some() {
            self.statements.flush()?;
        }
        let graph = (!is_default).then_some(&node);
        let inside = Position { unit: unit.as_ref(), ..Position::new(graph, Link::Free) };
        self.each("@graph", outline, &mut |walk, context, _, nodes| {
            walk.value(context, nodes, &inside)
        })
    }

    /// Visits the members whose keys stand for `keyword`.
    fn each<'t>(
        &mut self,
        keyword: &str,
        outline: &Outline<'t, 'a>,
        visit: &mut Visit<'_, 't, 'a>,
    ) -> io::Result<()> {
        self.members(&outline.context, outline.object, &mut |walk, context, key, value| {
            let is_wanted = context.keyword(key) == Some(keyword);
            if is_wanted { visit(walk, context, key, value) } else { Ok(()) }
        })
    }

    fn types(&mut self, context: &Context<'a>, types: Json<'_>, of: Subject<'_>) -> io::Result<()> {
        for item in types.items() {
            let unfit =
                || invalid("invalid type value", "@type is a string or an array of strings");
            let name = item?.string()?.ok_or_else(unfit)?;
            if let Some(iri) = context.expand(&name, Relative::VocabularyOrBase)? {
                let class = Object::Term(self.statements.name(iri).into());
                self.statements.add(of.graph, of.node, rdf::TYPE.as_str(), class)?;
            }
        }
        Ok(())
    }

    fn reverse(
        &mut self,
        context: &Rc<Context<'a>>,
        object: Json<'_>,
        subject: Subject<'_>,
    ) -> io::Result<()> {
        if object.kind != Kind::Object {
            return Err(invalid("invalid @reverse value", "it must be an object"));
        }
        let context = self.context_in(context, object, &Position::new(None, Link::Free))?;
        for member in object.members() {
            let (key, value) = member?;
            let _held = self.budget.hold(key.len())?;
            match context.keyword(&key) {
                None => {
                    self.property(&context, &key, value, Subject { is_reversed: true, ..subject })?
                }
                Some("@context") => {}
                Some(_) => return Err(invalid("invalid reverse property map", "it has a keyword")),
            }
        }
        Ok(())
    }

    fn property(
        &mut self,
        context: &Rc<Context<'a>>,
        key: &str,
        value: Json<'_>,
        subject: Subject<'_>,
    ) -> io::Result<()> {
        let Some(predicate) = context.expand(key, Relative::Vocabulary)? else { return Ok(()) };
        let is_defined = is_resource(&predicate);
        if !is_defined || is_blank(&predicate) {
            self.statements.output.undefined_key(key);
        }
        if !is_defined {
            return Ok(());
        }
        let _held = self.budget.hold(predicate.len())?;
        let definition = context.term(key);
        let container = definition.map(|it| it.container).unwrap_or_default();
        let link = match subject.is_reversed != definition.is_some_and(|it| it.is_reverse) {
            true => Link::Reverse(subject.node, &predicate),
            false => Link::Property(subject.node, &predicate),
        };
        let wrap = match container.map {
            None if container.list => Wrap::List,
            None if container.graph => Wrap::Graph,
            _ => Wrap::Nothing,
        };
        let slot = Slot { graph: subject.graph, link };
        let at = Position { slot, key: Some(key), wrap, map_key: None, is_root: false, unit: None };
        match (definition, container.map) {
            (Some(definition), _) if definition.coercion.as_deref() == Some("@json") => {
                self.item(Item::Literal(literal::json(value, self.budget)?), &at)
            }
            (Some(definition), Some(kind)) if value.kind == Kind::Object => {
                self.map(context, definition, kind, value, &at)
            }
            _ => self.value(context, value, &at),
        }
    }
}
