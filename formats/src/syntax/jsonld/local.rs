//! Local contexts, which is the standard's name for the JSON of a context: from a document, or
//! from the file that stands in for a URL.

use std::collections::BTreeMap;
use std::io;
use std::rc::Rc;

use foldhash::HashMap;
use oxrdf::BaseDirection;
use serde_json::{Map, Value};

use super::budget::Reservation;
use super::context::parse_direction;
use super::invalid;
use super::tape::{Json, Kind};
use crate::syntax::{Fault, Reason, excerpt};

/// About the memory that a value takes without its text, and that an object takes besides.
const VALUE_BYTES: usize = 96;
const OBJECT_BYTES: usize = 640;

/// Reads one item of a `@context`. An item of an array stays in one, because `@propagate` counts
/// only in a context that stands alone.
pub(super) fn read(item: Json<'_>, whole: Kind, held: &Reservation<'_>) -> io::Result<Value> {
    let value = value_of(item, held)?;
    Ok(if whole == Kind::Array { Value::Array(vec![value]) } else { value })
}

fn value_of(json: Json<'_>, held: &Reservation<'_>) -> io::Result<Value> {
    held.grow(VALUE_BYTES)?;
    Ok(match json.kind {
        Kind::Null => Value::Null,
        Kind::Boolean | Kind::Number => (json.text()?.parse())
            .map_err(|_| invalid("invalid local context", "a number is out of range"))?,
        Kind::String => {
            let text = json.text()?;
            held.grow(text.len())?;
            text.into()
        }
        Kind::Array => json.items().map(|item| value_of(item?, held)).collect::<io::Result<_>>()?,
        Kind::Object => {
            held.grow(OBJECT_BYTES)?;
            let mut entries = Map::new();
            for member in json.members() {
                let (key, value) = member?;
                held.grow(key.len())?;
                entries.insert(key.into_owned(), value_of(value, held)?);
            }
            entries.into()
        }
    })
}

/// About the memory that a copy takes.
pub(super) fn estimated_bytes(value: &Value) -> usize {
    VALUE_BYTES
        + match value {
            Value::String(text) => text.len(),
            Value::Array(items) => items.iter().map(estimated_bytes).sum(),
            Value::Object(entries) => entries
                .iter()
                .fold(OBJECT_BYTES, |sum, (key, value)| sum + key.len() + estimated_bytes(value)),
            _ => 0,
        }
}

/// The value of `key`, which must be a string or null. `name` is that of the error.
pub(super) fn text<'v>(value: &'v Value, name: &str, key: &str) -> io::Result<Option<&'v str>> {
    match value {
        Value::Null => Ok(None),
        Value::String(text) => Ok(Some(text)),
        _ => Err(invalid(name, format_args!("{key} is a string or null"))),
    }
}

/// A value that must be true or false, if it is there.
pub(super) fn flag(value: Option<&Value>, name: &str) -> io::Result<Option<bool>> {
    let flag = |value: &Value| value.as_bool().ok_or_else(|| invalid(name, "it is true or false"));
    value.map(flag).transpose()
}

/// The value of `@direction`, which may be null.
pub(super) fn direction(value: &Value) -> io::Result<Option<BaseDirection>> {
    (!value.is_null()).then(|| parse_direction(value.as_str())).transpose()
}

/// The remote contexts that the user has given files for.
pub(super) struct Files<'a> {
    texts: &'a BTreeMap<String, String>,
    parsed: HashMap<&'a str, Rc<Value>>,
}

impl<'a> Files<'a> {
    pub fn new(texts: &'a BTreeMap<String, String>) -> Self {
        Self { texts, parsed: HashMap::default() }
    }

    pub fn has(&self, url: &str) -> bool {
        self.find(url).is_some()
    }

    fn find(&self, url: &str) -> Option<(&'a String, &'a String)> {
        let bare = url.trim_end_matches('/');
        let alike = || self.texts.iter().find(|(known, _)| known.trim_end_matches('/') == bare);
        self.texts.get_key_value(url).or_else(alike)
    }

    /// The `@context` of the document at `url`.
    pub fn load(&mut self, url: &str) -> io::Result<Rc<Value>> {
        let fault = |message: String| io::Error::from(Fault::new(Reason::Context, message));
        let shown = excerpt(url);
        let (known, text) = self.find(url).ok_or_else(|| {
            fault(format!(
                "loading remote context failed: contexts are never fetched; give a file with \
                 --context {shown}=FILE or under [jsonld.contexts]"
            ))
        })?;
        if let Some(context) = self.parsed.get(known.as_str()) {
            return Ok(context.clone());
        }
        let unfit =
            |why: String| fault(format!("invalid remote context: the file for {shown} {why}"));
        let mut document: Value =
            serde_json::from_str(text).map_err(|error| unfit(format!("is not JSON: {error}")))?;
        let context = document.get_mut("@context").map(Value::take);
        let context = Rc::new(context.ok_or_else(|| unfit("is no object with a @context".into()))?);
        self.parsed.insert(known, context.clone());
        Ok(context)
    }
}
