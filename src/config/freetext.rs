//! `[freetext]`.

use std::fmt;

use quadmill_database::Settings;
use quadmill_database::operations::TextOptions;
use serde::de::value::MapAccessDeserializer;
use serde::de::{MapAccess, Visitor};
use serde::{Deserialize, Deserializer};
use toml::Spanned;

use super::ConfigError;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table, headed [freetext]")]
pub(super) struct Section {
    predicates: Vec<Spanned<Predicate>>,
}

/// A name alone, or a table that has options too.
struct Predicate(String, Option<TextOptions>);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct WithOptions {
    predicate: String,
    #[serde(default)]
    fold_accents: bool,
    #[serde(default)]
    stem: bool,
    #[serde(default)]
    parts: bool,
}

impl Section {
    pub fn apply(self, settings: &mut Settings) -> Result<(), ConfigError> {
        let listed = &mut settings.freetext.predicates;
        for entry in &self.predicates {
            let Predicate(name, options) = entry.get_ref();
            // Prefixes are the store's, so only its opening can tell whether they are known.
            let is_forbidden = |letter: char| letter == '"' || letter.is_whitespace();
            if !name.contains(':') || name.contains(is_forbidden) {
                let why = "a predicate is an IRI or a name such as rdfs:label";
                return Err(ConfigError::at(entry, why));
            }
            if listed.iter().any(|(earlier, _)| earlier == name) {
                return Err(ConfigError::at(entry, "this predicate is listed twice"));
            }
            listed.push((name.clone(), *options));
        }
        Ok(())
    }
}

// An untagged enum would hide which key of a table is wrong.
impl<'de> Deserialize<'de> for Predicate {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        input.deserialize_any(NameOrTable)
    }
}

struct NameOrTable;

impl<'de> Visitor<'de> for NameOrTable {
    type Value = Predicate;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(r#""rdfs:label" or { predicate = "rdfs:label", stem = true }"#)
    }

    fn visit_str<E>(self, name: &str) -> Result<Predicate, E> {
        Ok(Predicate(name.to_owned(), None))
    }

    fn visit_map<M: MapAccess<'de>>(self, table: M) -> Result<Predicate, M::Error> {
        let WithOptions { predicate, fold_accents, stem, parts } =
            WithOptions::deserialize(MapAccessDeserializer::new(table))?;
        Ok(Predicate(predicate, Some(TextOptions { fold_accents, stem, parts })))
    }
}
