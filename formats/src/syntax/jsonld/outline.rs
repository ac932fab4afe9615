//! The first pass over an object, which finds its active context and, from its keywords, its kind.

use std::collections::BTreeSet;
use std::io;
use std::rc::Rc;

use oxrdf::Literal;

use super::budget::{Budget, Reservation};
use super::context::{Context, Relative, parse_direction};
use super::contexts::ScopedBy;
use super::iri::{is_blank, is_resource};
use super::tape::{Json, Kind};
use super::walk::{Position, Walk};
use super::{invalid, literal};
use crate::syntax::{Fault, Reason, excerpt};

pub(super) struct Outline<'t, 'a> {
    pub object: Json<'t>,
    pub context: Rc<Context<'a>>,
    /// The context in which its types are read, which lacks their own scoped contexts.
    pub type_context: Rc<Context<'a>>,
    /// Expanded.
    pub id: Option<String>,
    pub has_graph: bool,
    /// A property that is not null, `@reverse` or `@included`.
    has_properties: bool,
    pub types: Option<Json<'t>>,
    pub has_more_types: bool,
    value: Option<Json<'t>>,
    language: Option<Json<'t>>,
    direction: Option<Json<'t>>,
    index: Option<Json<'t>>,
    list: Option<Json<'t>>,
    set: Option<Json<'t>>,
    held: Reservation<'a>,
}

pub(super) enum Shape<'t> {
    Nothing,
    Literal(Literal),
    List(Json<'t>),
    Set(Json<'t>),
    Node,
}

impl<'a> Walk<'a> {
    /// It is boxed to keep the stack small in a deep document.
    pub fn outline<'t>(
        &mut self,
        outer: &Rc<Context<'a>>,
        object: Json<'t>,
        at: &Position<'_>,
    ) -> io::Result<Box<Outline<'t, 'a>>> {
        let type_context = self.context_in(outer, object, at)?;
        let context = self.with_types(&type_context, object)?;
        let mut outline = Box::new(Outline {
            object,
            context: context.clone(),
            type_context,
            id: None,
            has_graph: false,
            has_properties: false,
            types: None,
            has_more_types: false,
            value: None,
            language: None,
            direction: None,
            index: None,
            list: None,
            set: None,
            held: self.budget.reserve(),
        });
        self.members(&context, object, &mut |_, context, key, value| {
            outline.note(context, key, value)
        })?;
        Ok(outline)
    }

    /// The context in an object, before the scoped contexts of its types are applied.
    pub fn context_in(
        &mut self,
        outer: &Rc<Context<'a>>,
        object: Json<'_>,
        at: &Position<'_>,
    ) -> io::Result<Rc<Context<'a>>> {
        let mut context = match &outer.previous {
            Some(previous) if at.map_key.is_none() && is_new_node(outer, object)? => {
                previous.clone()
            }
            _ => outer.clone(),
        };
        if let Some(key) = at.key {
            context = self.contexts.scoped(&context, outer, key, ScopedBy::Property)?;
        }
        let mut embedded = None;
        for member in object.members() {
            let (key, value) = member?;
            if key == "@context" && embedded.replace(value).is_some() {
                return Err(colliding_keywords("@context"));
            }
        }
        match embedded {
            // Without its context, the anonymous nodes of an object cannot be counted.
            Some(embedded) => {
                self.contexts.embedded(context, embedded).inspect_err(|_| self.can_recover = false)
            }
            None => Ok(context),
        }
    }

    /// Applies the scoped contexts of an object's types, in the order of their names.
    fn with_types(
        &mut self,
        source: &Rc<Context<'a>>,
        object: Json<'_>,
    ) -> io::Result<Rc<Context<'a>>> {
        if !source.has_scoped_terms {
            return Ok(source.clone());
        }
        let (mut types, held) = (BTreeSet::new(), self.budget.reserve());
        for member in object.members() {
            let (key, value) = member?;
            if source.keyword(&key) != Some("@type") {
                continue;
            }
            for item in value.items() {
                if let Some(name) = item?.string()?
                    && source.term(&name).is_some_and(|it| it.scoped.is_some())
                {
                    held.grow(64 + key.len() + name.len())?;
                    types.insert((key.clone(), name));
                }
            }
        }
        types.iter().try_fold(source.clone(), |context, (_, name)| {
            self.contexts.scoped(&context, source, name, ScopedBy::Type)
        })
    }
}

/// A context that does not propagate still holds in a value object and in a bare reference.
fn is_new_node(context: &Context<'_>, object: Json<'_>) -> io::Result<bool> {
    let (mut count, mut has_id) = (0, false);
    for member in object.members() {
        match context.keyword(&member?.0) {
            Some("@value") => return Ok(false),
            keyword => has_id |= keyword == Some("@id"),
        }
        count += 1;
    }
    Ok(!has_id || count > 1)
}

fn colliding_keywords(keyword: &str) -> io::Error {
    invalid("colliding keywords", format_args!("an object has {keyword} twice"))
}

impl<'t> Outline<'t, '_> {
    fn note(&mut self, context: &Context<'_>, key: &str, value: Json<'t>) -> io::Result<()> {
        let Some(keyword) = context.keyword(key) else {
            self.has_properties = self.has_properties || is_property(context, key, value)?;
            return Ok(());
        };
        let is_repeated = match keyword {
            "@id" => {
                let Some(id) = value.string()? else {
                    // A node whose @id is a number is not anonymous.
                    self.id = (value.kind != Kind::Null).then(String::new);
                    return Err(invalid("invalid @id value", "it must be a string"));
                };
                let id = context.expand(&id, Relative::Base)?.unwrap_or_default();
                self.held.grow(2 * id.len())?;
                self.id.replace(id.into()).is_some()
            }
            "@index" if value.kind != Kind::String => {
                return Err(invalid("invalid @index value", "it must be a string"));
            }
            "@index" => self.index.replace(value).is_some(),
            "@value" => self.value.replace(value).is_some(),
            "@language" if value.kind != Kind::Null => self.language.replace(value).is_some(),
            "@direction" if value.kind != Kind::Null => self.direction.replace(value).is_some(),
            "@list" => self.list.replace(value).is_some(),
            "@set" => self.set.replace(value).is_some(),
            _ => {
                self.has_more_types |= keyword == "@type" && self.types.replace(value).is_some();
                self.has_graph |= keyword == "@graph";
                self.has_properties |= matches!(keyword, "@reverse" | "@included");
                false
            }
        };
        if is_repeated { Err(colliding_keywords(keyword)) } else { Ok(()) }
    }

    /// Refuses a node that would lose all its keys because it has no `@context`. That is valid
    /// JSON-LD, but never what its sender meant.
    pub fn check_has_context(&self) -> io::Result<()> {
        if !self.context.is_initial() || self.has_properties || self.has_graph {
            return Ok(());
        }
        for member in self.object.members() {
            let key = member?.0;
            if self.context.keyword(&key).is_none() && !is_resource(&key) {
                let key = excerpt(&key);
                let message =
                    format!("no @context defines the keys of this object, such as \"{key}\"");
                return Err(Fault::new(Reason::Context, message).into());
            }
        }
        Ok(())
    }

    /// Whether it is a graph and nothing else, with or without a name.
    pub fn is_graph(&self) -> bool {
        self.has_graph && !self.has_properties && self.types.is_none()
    }

    pub fn is_bare_graph(&self) -> bool {
        self.is_graph() && self.id.is_none() && self.index.is_none()
    }

    pub fn shape<'b>(&self, budget: &'b Budget<'b>) -> io::Result<Shape<'t>> {
        let is_node = self.id.is_some() || self.has_graph || self.has_properties;
        if let Some(value) = self.value {
            if is_node || self.list.or(self.set).is_some() {
                return Err(invalid("invalid value object", "it cannot have an @id or properties"));
            }
            return Ok(self.literal(value, budget)?.map_or(Shape::Nothing, Shape::Literal));
        }
        let has_more = is_node || self.types.or(self.direction).is_some();
        match (self.list, self.set, self.language) {
            (None, None, Some(_)) if !has_more && self.index.is_none() => Ok(Shape::Nothing),
            (None, None, _) => Ok(Shape::Node),
            (Some(list), None, None) if !has_more => Ok(Shape::List(list)),
            (None, Some(set), None) if !has_more => Ok(Shape::Set(set)),
            _ => Err(invalid("invalid set or list object", "it can have no other key but @index")),
        }
    }

    fn literal<'b>(&self, value: Json<'_>, budget: &'b Budget<'b>) -> io::Result<Option<Literal>> {
        let datatype = self.datatype()?;
        match (datatype.as_deref(), value.kind) {
            (Some("@json"), _) => return literal::json(value, budget).map(Some),
            (_, Kind::Null) => return Ok(None),
            (_, Kind::Array | Kind::Object) => {
                let detail = "@value is a string, a number, a boolean or null";
                return Err(invalid("invalid value object value", detail));
            }
            _ => {}
        }
        let direction = self.direction.map(|it| parse_direction(it.string()?.as_deref()));
        let direction = direction.transpose()?;
        let Some(language) = self.language else {
            return literal::typed(value, datatype.as_deref()).map(Some);
        };
        let unfit = |name, key| invalid(name, format_args!("{key} must be a string"));
        let tag = language.string()?;
        let tag = tag.ok_or_else(|| unfit("invalid language-tagged string", "@language"))?;
        let text =
            value.string()?.ok_or_else(|| unfit("invalid language-tagged value", "@value"))?;
        Ok(Some(literal::string(text, Some(&tag), direction)))
    }

    fn datatype(&self) -> io::Result<Option<String>> {
        let Some(types) = self.types else { return Ok(None) };
        if self.language.or(self.direction).is_some() {
            let detail = "it has @language or @direction beside @type";
            return Err(invalid("invalid value object", detail));
        }
        let unfit = || invalid("invalid typed value", "its @type must be one IRI");
        let mut names = types.items();
        let (Some(name), None, false) = (names.next(), names.next(), self.has_more_types) else {
            return Err(unfit());
        };
        let name = name?.string()?.ok_or_else(unfit)?;
        let iri = self.type_context.expand(&name, Relative::VocabularyOrBase)?;
        Ok(Some(iri.filter(|iri| !is_blank(iri)).ok_or_else(unfit)?.into()))
    }
}

/// Whether a member is left when the object is expanded.
fn is_property(context: &Context<'_>, key: &str, value: Json<'_>) -> io::Result<bool> {
    if !context.expand(key, Relative::Vocabulary)?.is_some_and(|iri| is_resource(&iri)) {
        return Ok(false);
    }
    let is_null = match value.kind {
        Kind::Object => {
            let mut is_null = false;
            for member in value.members() {
                let (key, value) = member?;
                if context.keyword(&key) == Some("@type")
                    && value.string()?.as_deref() == Some("@json")
                {
                    return Ok(true);
                }
                is_null |= value.kind == Kind::Null && context.keyword(&key) == Some("@value");
            }
            is_null
        }
        kind => kind == Kind::Null,
    };
    Ok(!is_null || context.term(key).is_some_and(|it| it.coercion.as_deref() == Some("@json")))
}
