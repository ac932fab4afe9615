//! IRIs that are made from cells.

use std::fmt::Write;

use serde::{Deserialize, Serialize};

use super::{fault, names};
use crate::namespaces::Namespaces;
use crate::syntax::{Fault, check_iri, excerpt, parse_iri};

/// An IRI with cells in it: `start`, then each column followed by its text. `C` is how a column is
/// known: by its name, or, once the header is read, by its number.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Template<C> {
    pub start: String,
    pub holes: Vec<(C, String)>,
}

impl Template<String> {
    pub fn bind(&self, header: &[String]) -> Result<Template<usize>, Fault> {
        let hole =
            |(name, text): &(String, String)| Ok((names::position(header, name)?, text.clone()));
        let holes = self.holes.iter().map(hole).collect::<Result<_, Fault>>()?;
        Ok(Template { start: self.start.clone(), holes })
    }

    pub fn parse(text: &str, namespaces: &Namespaces) -> Result<Self, Fault> {
        let malformed = || {
            let text = excerpt(text);
            fault(format!(
                "'{text}' is not a template: an IRI with {{column}} in it, as in https://e/person/{{id}}"
            ))
        };
        let inner = text.strip_prefix('<').and_then(|text| text.strip_suffix('>'));
        let mut pieces = inner.unwrap_or(text).split('{');
        let start = match pieces.next().unwrap_or_default() {
            "" => String::new(),
            start if inner.is_some() => start.to_owned(),
            start => parse_iri(start, namespaces)?,
        };
        let hole = |piece: &str| {
            let (name, text) = piece.split_once('}').filter(|(name, _)| !name.trim().is_empty())?;
            Some((name.trim().to_owned(), text.to_owned()))
        };
        let holes: Vec<_> = pieces.map(hole).collect::<Option<_>>().ok_or_else(malformed)?;
        if holes.is_empty() {
            return Err(malformed());
        }
        let sample: String = holes.iter().flat_map(|(_, text)| ["x", text]).collect();
        check_iri(&[if start.is_empty() { "x:" } else { &start }, &sample].concat())
            .enforce(false)?;
        Ok(Self { start, holes })
    }
}

/// Percent-encodes all but letters, digits and `-._~`, so that a cell cannot change an IRI's shape.
pub(super) fn push_encoded(text: &str, iri: &mut String) {
    for character in text.chars() {
        if character.is_alphanumeric() || "-._~".contains(character) {
            iri.push(character);
        } else {
            for byte in character.encode_utf8(&mut [0; 4]).bytes() {
                let _ = write!(iri, "%{byte:02X}");
            }
        }
    }
}
