//! Maps: objects whose keys are the languages, ids, types or indexes of their values.

use std::io;
use std::rc::Rc;

use oxrdf::Term;
use oxrdf::vocab::rdf;

use super::context::{Context, Definition, MapKind, Relative};
use super::contexts::ScopedBy;
use super::iri::is_resource;
use super::tape::{Json, Kind};
use super::walk::{Item, Position, Walk, Wrap};
use super::{invalid, literal};

/// What a key says about the nodes under it.
pub(super) enum MapKey {
    Nothing,
    Id(String),
    /// A predicate and its object.
    Property(String, Term),
}

impl<'a> Walk<'a> {
    pub fn map(
        &mut self,
        context: &Rc<Context<'a>>,
        definition: &Definition,
        kind: MapKind,
        map: Json<'_>,
        at: &Position<'_>,
    ) -> io::Result<()> {
        let wrap = if definition.container.graph { Wrap::GraphIfNone } else { Wrap::Nothing };
        let outer = context.previous.as_ref().filter(|_| kind != MapKind::Index).unwrap_or(context);
        for member in map.members() {
            let (key, values) = member?;
            let _held = self.budget.hold(2 * key.len())?;
            let stated = (context.keyword(&key) != Some("@none")).then_some(&*key);
            if kind == MapKind::Language {
                self.strings(context, definition, stated, values, at)?;
                continue;
            }
            let inner = match kind {
                MapKind::Type => self.contexts.scoped(outer, outer, &key, ScopedBy::MapKey)?,
                _ => outer.clone(),
            };
            let map_key = stated.map(|key| self.map_key(context, definition, kind, key));
            let map_key = map_key.transpose()?.flatten().unwrap_or(MapKey::Nothing);
            self.value(&inner, values, &Position { wrap, map_key: Some(&map_key), ..*at })?;
        }
        Ok(())
    }

    fn map_key(
        &self,
        context: &Context<'a>,
        definition: &Definition,
        kind: MapKind,
        key: &str,
    ) -> io::Result<Option<MapKey>> {
        Ok(match (kind, &definition.index) {
            (MapKind::Id, _) => {
                context.expand(key, Relative::Base)?.map(|id| MapKey::Id(id.into()))
            }
            (MapKind::Type, _) => context.expand(key, Relative::VocabularyOrBase)?.map(|class| {
                MapKey::Property(rdf::TYPE.as_str().into(), self.statements.name(class).into())
            }),
            (_, Some(index)) => {
                let definition = context.term(index).map(Rc::as_ref);
                let object = match self.string(context, definition, key.into())? {
                    Some(Item::Literal(literal)) => literal.into(),
                    Some(Item::Reference(name)) => name.into(),
                    _ => return Ok(None),
                };
                let predicate = context.expand(index, Relative::Vocabulary)?;
                let predicate = predicate.filter(|iri| is_resource(iri));
                predicate.map(|predicate| MapKey::Property(predicate.into(), object))
            }
            (_, None) => None,
        })
    }

    /// The values under one key of a language map.
    fn strings(
        &mut self,
        context: &Context<'a>,
        definition: &Definition,
        language: Option<&str>,
        values: Json<'_>,
        at: &Position<'_>,
    ) -> io::Result<()> {
        let direction = definition.direction.unwrap_or(context.direction);
        for value in values.items() {
            let value = value?;
            match value.string()? {
                Some(text) => {
                    self.item(Item::Literal(literal::string(text, language, direction)), at)?
                }
                None if value.kind == Kind::Null => {}
                None => return Err(invalid("invalid language map value", "it must be a string")),
            }
        }
        Ok(())
    }
}
