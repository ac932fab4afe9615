//! Context processing: applies a `@context` to the active context. Results are cached, since the
//! nodes of a document tend to repeat the same contexts.

use std::io;
use std::rc::Rc;

use foldhash::HashMap;
use serde_json::{Map, Value};

use super::budget::{Budget, Reservation};
use super::context::{Context, Relative};
use super::definition::Definitions;
use super::invalid;
use super::iri::{is_resource, resolve};
use super::local::{self, Files};
use super::tape::Json;
use crate::syntax::{Fault, MAX_DEPTH, Options, Reason, excerpt, has_scheme};

const MAX_CACHED: usize = 4096;
/// The cache is cleared when the memory in use has grown by this much.
const MAX_CACHED_BYTES: usize = 16 << 20;

pub(super) struct Contexts<'a> {
    pub budget: &'a Budget<'a>,
    pub initial: Rc<Context<'a>>,
    files: Files<'a>,
    /// By the number of the active context, and the context that was applied to it.
    embedded: HashMap<(u64, Value), (Rc<Context<'a>>, Reservation<'a>)>,
    scoped: HashMap<(u64, u64, ScopedBy), Rc<Context<'a>>>,
    held_when_cleared: usize,
    count: u64,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum ScopedBy {
    Property,
    Type,
    /// The key of a map of types.
    MapKey,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Rules<'r> {
    /// The remote context in which the text stands.
    pub url: Option<&'r Rc<str>>,
    /// The remote contexts that are being applied.
    pub open: &'r [Rc<str>],
    pub overrides_protected: bool,
    pub stops_at_nodes: bool,
    /// The result is dropped: a scoped context is only being checked for errors.
    pub is_check: bool,
    pub depth: usize,
}

impl Rules<'_> {
    pub fn deeper(self) -> io::Result<Self> {
        if self.depth > MAX_DEPTH {
            return Err(Fault::too_deep().into());
        }
        Ok(Self { depth: self.depth + 1, ..self })
    }
}

impl<'a> Contexts<'a> {
    pub fn new(options: &'a Options, budget: &'a Budget<'a>) -> Self {
        Self {
            budget,
            initial: Rc::new(Context::new(options.base.as_deref().map(Rc::from), budget)),
            files: Files::new(&options.contexts),
            embedded: HashMap::default(),
            scoped: HashMap::default(),
            held_when_cleared: 0,
            count: 0,
        }
    }

    pub fn next_number(&mut self) -> u64 {
        self.count += 1;
        self.count
    }

    /// Applies the value of a `@context` key.
    pub fn embedded(
        &mut self,
        mut active: Rc<Context<'a>>,
        context: Json<'_>,
    ) -> io::Result<Rc<Context<'a>>> {
        // Each item of an array is cached, because often only the last one varies.
        for item in context.items() {
            let held = self.budget.reserve();
            let key = (active.number, local::read(item?, context.kind, &held)?);
            active = match self.embedded.get(&key) {
                Some((known, _)) => known.clone(),
                None => {
                    let made = self.derive(&active, &key.1, Rules::default())?;
                    self.embedded.insert(key, (made.clone(), held));
                    made
                }
            };
        }
        Ok(active)
    }

    /// Applies the scoped context that `term` has in `source`, if it has one.
    pub fn scoped(
        &mut self,
        active: &Rc<Context<'a>>,
        source: &Context<'a>,
        term: &str,
        by: ScopedBy,
    ) -> io::Result<Rc<Context<'a>>> {
        let definition = if source.has_scoped_terms { source.term(term) } else { None };
        let Some(scoped) = definition.and_then(|definition| definition.scoped.as_ref()) else {
            return Ok(active.clone());
        };
        let key = (active.number, scoped.number, by);
        if let Some(known) = self.scoped.get(&key) {
            return Ok(known.clone());
        }
        let rules = Rules {
            url: scoped.url.as_ref(),
            overrides_protected: by == ScopedBy::Property,
            stops_at_nodes: by == ScopedBy::Type,
            ..Rules::default()
        };
        let made = self.derive(active, &scoped.value, rules)?;
        self.scoped.insert(key, made.clone());
        Ok(made)
    }

    fn derive(
        &mut self,
        active: &Rc<Context<'a>>,
        local: &Value,
        mut rules: Rules<'_>,
    ) -> io::Result<Rc<Context<'a>>> {
        if self.embedded.len() + self.scoped.len() >= MAX_CACHED
            || self.budget.held() > self.held_when_cleared + MAX_CACHED_BYTES
        {
            self.embedded.clear();
            self.scoped.clear();
            self.held_when_cleared = self.budget.held();
        }
        let mut context = Context::clone(active);
        if let Some(propagates) = local.get("@propagate").and_then(Value::as_bool) {
            rules.stops_at_nodes = !propagates;
        }
        if rules.stops_at_nodes {
            context.previous.get_or_insert_with(|| active.clone());
        }
        self.apply(&mut context, local, rules)?;
        context.number = self.next_number();
        Ok(Rc::new(context))
    }

    pub fn apply(
        &mut self,
        context: &mut Context<'a>,
        local: &Value,
        rules: Rules<'_>,
    ) -> io::Result<()> {
        for item in local.as_array().map_or(std::slice::from_ref(local), Vec::as_slice) {
            self.budget.spend(1)?;
            match item {
                Value::Null => self.reset(context, rules)?,
                Value::String(url) => self.apply_remote(context, url, rules)?,
                Value::Object(entries) => self.apply_entries(context, entries, rules)?,
                _ => {
                    return Err(invalid("invalid local context", "it is an object, a URL or null"));
                }
            }
        }
        Ok(())
    }

    fn reset(&self, context: &mut Context<'a>, rules: Rules<'_>) -> io::Result<()> {
        if context.protected_terms > 0 && !rules.overrides_protected {
            return Err(invalid("invalid context nullification", "it would drop protected terms"));
        }
        let previous = context.previous.take().filter(|_| rules.stops_at_nodes);
        *context = Context::clone(&self.initial);
        context.previous = previous;
        Ok(())
    }

    fn load(&mut self, url: &str, rules: Rules<'_>) -> io::Result<(Rc<str>, Rc<Value>)> {
        self.budget.repeat(url)?;
        let url: Rc<str> = match rules.url.or(self.initial.base.as_ref()) {
            Some(base) if !has_scheme(url) && !self.files.has(url) => resolve(base, url).into(),
            _ => url.into(),
        };
        Ok((url.clone(), self.files.load(&url)?))
    }

    fn apply_remote(
        &mut self,
        context: &mut Context<'a>,
        url: &str,
        rules: Rules<'_>,
    ) -> io::Result<()> {
        let (url, remote) = self.load(url, rules)?;
        if rules.open.contains(&url) {
            // A term may well have the context that defines it as its scoped context.
            if rules.is_check {
                return Ok(());
            }
            let detail = format!("{} includes itself", excerpt(&url));
            return Err(invalid("recursive context inclusion", detail));
        }
        let open = [rules.open, std::slice::from_ref(&url)].concat();
        let mut rules = Rules { url: Some(&url), open: &open, ..rules.deeper()? };
        if remote.get("@propagate") == Some(&Value::Bool(false)) {
            rules.stops_at_nodes = true;
            if context.previous.is_none() {
                let mut previous = context.clone();
                previous.number = self.next_number();
                context.previous = Some(Rc::new(previous));
            }
        }
        let outcome = self.apply(context, &remote, rules);
        outcome.map_err(|error| within(error, format!("in the context {}", excerpt(&url))))
    }

    fn apply_entries(
        &mut self,
        context: &mut Context<'a>,
        entries: &Map<String, Value>,
        rules: Rules<'_>,
    ) -> io::Result<()> {
        let imported = entries.get("@import").map(|url| self.import(url, entries, rules));
        let imported = imported.transpose()?;
        let entries = imported.as_ref().unwrap_or(entries);
        apply_defaults(context, entries, rules)?;
        Definitions::new(self, context, entries, rules)?.define_all()
    }

    /// The entries of the imported context, with `own` laid over them.
    fn import(
        &mut self,
        url: &Value,
        own: &Map<String, Value>,
        rules: Rules<'_>,
    ) -> io::Result<Map<String, Value>> {
        let url = url.as_str().ok_or_else(|| invalid("invalid @import value", "it is a URL"))?;
        let (url, remote) = self.load(url, rules)?;
        let Some(mut entries) = remote.as_object().cloned() else {
            let detail =
                format!("the @context of {} must be one object to be imported", excerpt(&url));
            return Err(invalid("invalid remote context", detail));
        };
        if entries.contains_key("@import") {
            return Err(invalid("invalid context entry", "an imported context cannot import"));
        }
        entries.extend(own.clone());
        Ok(entries)
    }
}

/// Applies the entries of a context that define no term.
fn apply_defaults(
    context: &mut Context<'_>,
    entries: &Map<String, Value>,
    rules: Rules<'_>,
) -> io::Result<()> {
    if entries.get("@version").is_some_and(|version| version.as_f64() != Some(1.1)) {
        return Err(invalid("invalid @version value", "it is the number 1.1"));
    }
    local::flag(entries.get("@propagate"), "invalid @propagate value")?;
    if let Some(base) = entries.get("@base").filter(|_| rules.open.is_empty()) {
        let name = "invalid base IRI";
        context.base = match (local::text(base, name, "@base")?, &context.base) {
            (None, _) => None,
            (Some(base), _) if has_scheme(base) => Some(base.into()),
            (Some(base), Some(outer)) => Some(resolve(outer, base).into()),
            (Some(_), None) => return Err(invalid(name, "@base is relative, and has no base")),
        };
        context.hold_text(context.base.clone())?;
    }
    if let Some(vocabulary) = entries.get("@vocab") {
        let name = "invalid vocab mapping";
        context.vocabulary = match local::text(vocabulary, name, "@vocab")? {
            None => None,
            Some(text) => match context.expand(text, Relative::VocabularyOrBase)? {
                Some(iri) if is_resource(&iri) => Some(iri.into()),
                _ => return Err(invalid(name, "@vocab is no IRI, or is relative and has no base")),
            },
        };
        context.hold_text(context.vocabulary.clone())?;
    }
    if let Some(language) = entries.get("@language") {
        let tag = local::text(language, "invalid default language", "@language")?;
        context.language = tag.map(Rc::from);
        context.hold_text(context.language.clone())?;
    }
    if let Some(direction) = entries.get("@direction") {
        context.direction = local::direction(direction)?;
    }
    Ok(())
}

/// Adds to a grammar error which part of a context has it, since its line and column are those of
/// the node.
pub(super) fn within(error: io::Error, location: String) -> io::Error {
    match Fault::from_io(error) {
        Ok(fault) if fault.reason == Reason::Syntax => {
            Fault::syntax(format!("{}, {location}", fault.message)).into()
        }
        Ok(fault) => fault.into(),
        Err(error) => error,
    }
}
