//! Turns the entries of one context into term definitions, each after those that it uses.

use std::io;
use std::rc::Rc;

use foldhash::HashMap;
use serde_json::{Map, Value};

use super::context::{Container, Context, Definition, MapKind, Relative, Scoped};
use super::contexts::{Contexts, Rules, within};
use super::iri::{has_keyword_form, is_blank, is_keyword, is_resource, split_compact};
use super::{invalid, local};
use crate::syntax::{excerpt, has_scheme};

/// The entries of a context that define no term.
const DEFAULTS: [&str; 8] = [
    "@base",
    "@direction",
    "@import",
    "@language",
    "@propagate",
    "@protected",
    "@version",
    "@vocab",
];
const KEYS: [&str; 11] = [
    "@id",
    "@reverse",
    "@container",
    "@context",
    "@direction",
    "@index",
    "@language",
    "@nest",
    "@prefix",
    "@protected",
    "@type",
];

pub(super) struct Definitions<'d, 'a> {
    contexts: &'d mut Contexts<'a>,
    context: &'d mut Context<'a>,
    entries: &'d Map<String, Value>,
    rules: Rules<'d>,
    protects: bool,
    /// False while a term is being defined.
    defined: HashMap<&'d str, bool>,
}

fn wrong(name: &str, term: &str, problem: &str) -> io::Error {
    invalid(name, format_args!("the term \"{}\" {problem}", excerpt(term)))
}

impl<'d, 'a> Definitions<'d, 'a> {
    pub fn new(
        contexts: &'d mut Contexts<'a>,
        context: &'d mut Context<'a>,
        entries: &'d Map<String, Value>,
        rules: Rules<'d>,
    ) -> io::Result<Self> {
        let protects =
            local::flag(entries.get("@protected"), "invalid @protected value")? == Some(true);
        Ok(Self { contexts, context, entries, rules, protects, defined: HashMap::default() })
    }

    pub fn define_all(mut self) -> io::Result<()> {
        self.entries.keys().try_for_each(|term| self.define(term))
    }

    /// Defines a term, if this context has an entry for it.
    fn define(&mut self, term: &str) -> io::Result<()> {
        let entry = self.entries.get_key_value(term).filter(|_| !DEFAULTS.contains(&term));
        let Some((term, value)) = entry else { return Ok(()) };
        match self.defined.get(term.as_str()) {
            Some(true) => return Ok(()),
            Some(false) => return Err(wrong("cyclic IRI mapping", term, "is defined by itself")),
            None => self.defined.insert(term, false),
        };
        let outer = self.rules;
        self.rules = outer.deeper()?;
        let previous = self.context.term(term).cloned();
        if previous.is_some() {
            self.context.define(term, None)?;
        }
        let made = self.create(term, value)?;
        self.store(term, made, previous)?;
        self.defined.insert(term, true);
        self.rules = outer;
        Ok(())
    }

    fn store(
        &mut self,
        term: &str,
        made: Option<Box<Definition>>,
        previous: Option<Rc<Definition>>,
    ) -> io::Result<()> {
        let Some(mut made) = made else {
            return self.context.define(term, previous);
        };
        let texts = [&made.iri, &made.coercion, &made.index, &made.nest];
        let bytes = (2 * size_of::<Definition>() + term.len())
            + texts.into_iter().flatten().map(String::len).sum::<usize>()
            + made.language.iter().flatten().map(|tag| tag.len()).sum::<usize>()
            + made.scoped.as_ref().map_or(0, |scoped| local::estimated_bytes(&scoped.value));
        // A context file is the user's choice, so a document may apply it far more often.
        self.contexts.budget.spend(if self.rules.url.is_some() { 1 } else { bytes / 8 })?;
        self.context.hold(bytes)?;
        if let Some(previous) = previous.filter(|it| it.is_protected)
            && !self.rules.overrides_protected
        {
            made.is_protected = true;
            if *made != *previous {
                return Err(wrong("protected term redefinition", term, "is protected"));
            }
            return self.context.define(term, Some(previous));
        }
        self.context.define(term, Some(made.into()))
    }

    /// Expands a string, after defining the terms that it may use.
    fn expand(&mut self, text: &str) -> io::Result<Option<String>> {
        if !has_keyword_form(text) {
            self.define(text)?;
        }
        if let Some((prefix, _)) = split_compact(text).filter(|_| self.context.term(text).is_none())
        {
            self.define(prefix)?;
        }
        Ok(self.context.expand(text, Relative::Vocabulary)?.map(String::from))
    }

    /// `None` if the entry uses the form of a keyword, and so is ignored.
    fn create(&mut self, term: &'d str, value: &Value) -> io::Result<Option<Box<Definition>>> {
        check_shape(term, value)?;
        let id = if value.is_object() { value.get("@id") } else { Some(value) };
        let reverse = value.get("@reverse");
        let is_reserved = |text: &str| has_keyword_form(text) && !is_keyword(text);
        if is_reserved(term) || id.or(reverse).and_then(Value::as_str).is_some_and(is_reserved) {
            return Ok(None);
        }
        let mut made = Box::<Definition>::default();
        if let Some(coercion) = value.get("@type") {
            made.coercion = Some(self.coercion(term, coercion)?);
        }
        match (reverse, id) {
            (Some(reverse), _) => {
                (made.iri, made.is_reverse) = (self.reverse(term, reverse)?, true)
            }
            (None, Some(Value::Null)) => {}
            (None, Some(id)) if id != term => made.iri = self.stated_iri(term, id)?,
            (None, _) => made.iri = Some(self.implied_iri(term)?),
        }
        // A context that states no version may be JSON-LD 1.0, where an object defines a prefix too.
        made.is_prefix = (value.is_string() || !self.entries.contains_key("@version"))
            && !term.contains([':', '/'])
            && (made.iri.as_deref()).is_some_and(|iri| {
                iri.ends_with([':', '/', '?', '#', '[', ']', '@']) || is_blank(iri)
            });
        made.is_protected = local::flag(value.get("@protected"), "invalid @protected value")?
            .unwrap_or(self.protects);
        if let Some(container) = value.get("@container") {
            set_container(&mut made, term, container)?;
        }
        if let Some(index) = value.get("@index") {
            made.index = Some(self.index(term, index, made.container)?);
        }
        if let Some(scoped) = value.get("@context") {
            made.scoped = Some(self.scoped(term, scoped)?);
        }
        set_details(&mut made, term, value).map(|()| Some(made))
    }

    fn coercion(&mut self, term: &str, value: &Value) -> io::Result<String> {
        let iri = value.as_str().map(|text| self.expand(text)).transpose()?.flatten();
        iri.filter(|iri| has_scheme(iri) || matches!(&**iri, "@id" | "@vocab" | "@json" | "@none"))
            .ok_or_else(|| wrong("invalid type mapping", term, "has a @type that is no IRI"))
    }

    fn reverse(&mut self, term: &str, value: &Value) -> io::Result<Option<String>> {
        match value.as_str().map(|text| self.expand(text)).transpose()?.flatten() {
            Some(iri) if is_resource(&iri) => Ok(Some(iri)),
            _ => Err(wrong("invalid IRI mapping", term, "has a @reverse that is no IRI")),
        }
    }

    fn stated_iri(&mut self, term: &'d str, id: &Value) -> io::Result<Option<String>> {
        let unfit = |problem| wrong("invalid IRI mapping", term, problem);
        let id = id.as_str().ok_or_else(|| unfit("has an @id that is no string"))?;
        let Some(iri) = self.expand(id)? else { return Ok(None) };
        if iri == "@context" {
            return Err(wrong("invalid keyword alias", term, "cannot stand for @context"));
        }
        if !is_resource(&iri) && !is_keyword(&iri) {
            return Err(unfit("stands for what is neither an absolute IRI nor a keyword"));
        }
        if term.contains('/')
            || term.match_indices(':').any(|(at, _)| at > 0 && at + 1 < term.len())
        {
            self.defined.insert(term, true);
            if self.expand(term)?.as_ref() != Some(&iri) {
                return Err(unfit("has the form of an IRI, but stands for another"));
            }
        }
        Ok(Some(iri))
    }

    fn implied_iri(&mut self, term: &str) -> io::Result<String> {
        if let Some((prefix, suffix)) = split_compact(term) {
            self.define(prefix)?;
            let namespace = self.context.term(prefix).and_then(|prefix| prefix.iri.as_deref());
            return Ok(namespace.map_or_else(|| term.to_owned(), |iri| [iri, suffix].concat()));
        }
        match self.context.expand(term, Relative::Vocabulary)? {
            Some(iri) if is_resource(&iri) || term == "@type" => Ok(iri.into()),
            _ => Err(wrong("invalid IRI mapping", term, "has no @id, and there is no @vocab")),
        }
    }

    fn index(&mut self, term: &str, value: &Value, container: Container) -> io::Result<String> {
        match value.as_str().filter(|_| container.map == Some(MapKind::Index)) {
            Some(index) if self.expand(index)?.is_some_and(|iri| has_scheme(&iri)) => {
                Ok(index.into())
            }
            _ => {
                let problem = "has an @index, which must be a property and needs that @container";
                Err(wrong("invalid term definition", term, problem))
            }
        }
    }

    /// An error in a scoped context counts even if the term is never used.
    fn scoped(&mut self, term: &str, value: &Value) -> io::Result<Scoped> {
        let rules = Rules { overrides_protected: true, is_check: true, ..self.rules };
        self.contexts.apply(&mut self.context.clone(), value, rules).map_err(|error| {
            within(error, format!("in the invalid scoped context of \"{}\"", excerpt(term)))
        })?;
        let (number, url) = (self.contexts.next_number(), self.rules.url.cloned());
        Ok(Scoped { number, value: value.clone(), url })
    }
}

fn check_shape(term: &str, value: &Value) -> io::Result<()> {
    let keys = || value.as_object().into_iter().flat_map(Map::keys).map(String::as_str);
    let is_set_of_types = term == "@type"
        && keys().next().is_some()
        && keys().all(|key| key == "@protected" || key == "@container" && value[key] == "@set");
    if is_keyword(term) && !is_set_of_types {
        return Err(wrong("keyword redefinition", term, "is a keyword"));
    }
    if has_keyword_form(term) {
        return Ok(());
    }
    let unfit = |problem: &str| Err(wrong("invalid term definition", term, problem));
    if term.is_empty() {
        return unfit("is empty");
    }
    if !(value.is_null() || value.is_string() || value.is_object()) {
        return unfit("must be a string, an object or null");
    }
    if let Some(key) = keys().find(|key| !KEYS.contains(key)) {
        return unfit(&format!("has the unknown key \"{}\"", excerpt(key)));
    }
    if value.get("@reverse").is_some() && keys().any(|key| key == "@id" || key == "@nest") {
        return Err(wrong("invalid reverse property", term, "has @id or @nest beside @reverse"));
    }
    Ok(())
}

fn set_container(made: &mut Definition, term: &str, value: &Value) -> io::Result<()> {
    if made.is_reverse && value.is_null() {
        return Ok(());
    }
    let unfit = || wrong("invalid container mapping", term, "has a @container that does not exist");
    let names = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
    let container = &mut made.container;
    for name in names {
        match (name.as_str(), container.map) {
            (Some("@list"), _) if names.len() == 1 => container.list = true,
            (Some("@set"), _) => container.set = true,
            (Some("@graph"), _) => container.graph = true,
            (Some("@id"), None) => container.map = Some(MapKind::Id),
            (Some("@index"), None) => container.map = Some(MapKind::Index),
            (Some("@language"), None) => container.map = Some(MapKind::Language),
            (Some("@type"), None) => container.map = Some(MapKind::Type),
            _ => return Err(unfit()),
        }
    }
    let Container { list, graph, map, .. } = *container;
    if made.is_reverse && (list || graph || map.is_some_and(|map| map != MapKind::Index)) {
        return Err(wrong("invalid reverse property", term, "can only be a @set or an @index"));
    }
    if graph && matches!(map, Some(MapKind::Language | MapKind::Type)) {
        return Err(unfit());
    }
    if map == Some(MapKind::Type)
        && !matches!(made.coercion.get_or_insert_with(|| "@id".into()).as_str(), "@id" | "@vocab")
    {
        return Err(wrong(
            "invalid type mapping",
            term,
            "maps types, so its @type is @id or @vocab",
        ));
    }
    Ok(())
}

/// Sets the parts of a definition that depend on no other term.
fn set_details(made: &mut Definition, term: &str, value: &Value) -> io::Result<()> {
    let untyped = |key| value.get(key).filter(|_| value.get("@type").is_none());
    if let Some(language) = untyped("@language") {
        let tag = local::text(language, "invalid language mapping", "@language")?;
        made.language = Some(tag.map(Rc::from));
    }
    if let Some(direction) = untyped("@direction") {
        made.direction = Some(local::direction(direction)?);
    }
    if let Some(nest) = value.get("@nest") {
        let nest = nest.as_str().filter(|nest| *nest == "@nest" || !is_keyword(nest));
        let unfit = || wrong("invalid @nest value", term, "must nest under a term or @nest");
        made.nest = Some(nest.ok_or_else(unfit)?.to_owned());
    }
    if let Some(is_prefix) = local::flag(value.get("@prefix"), "invalid @prefix value")? {
        if term.contains([':', '/']) || is_prefix && made.iri.as_deref().is_some_and(is_keyword) {
            return Err(wrong("invalid term definition", term, "cannot be a prefix"));
        }
        made.is_prefix = is_prefix;
    }
    Ok(())
}
