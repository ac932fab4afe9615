//! Type mappings: rules that give literals another datatype, by their predicate or their datatype.
//!
//! A mapping never changes a lexical form, and mapping a mapped term changes nothing.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::encoder::encode_literal;
use crate::value::{self, QUADMILL_NAMESPACE, XSD};
use crate::{Encoder, Family, Kind, Tag, Upi};

const XSD_STRING: &str = "http://www.w3.org/2001/XMLSchema#string";

/// A type that values can be mapped to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(into = "&'static str")]
pub struct ValueType {
    name: &'static str,
    namespace: &'static str,
    local_name: &'static str,
    values: &'static str,
}

impl ValueType {
    pub const ALL: [Self; 22] = [
        Self::xsd("byte", "byte", "-128 to 127"),
        Self::xsd("short", "short", "-32768 to 32767"),
        Self::xsd("int", "int", "-2^31 to 2^31-1"),
        Self::xsd("long", "long", "-2^63 to 2^63-1"),
        Self::xsd("unsigned-byte", "unsignedByte", "0 to 255"),
        Self::xsd("unsigned-short", "unsignedShort", "0 to 65535"),
        Self::xsd("unsigned-int", "unsignedInt", "0 to 2^32-1"),
        Self::xsd("unsigned-long", "unsignedLong", "0 to 2^64-1"),
        Self::xsd("integer", "integer", "whole numbers of any size"),
        Self::xsd("decimal", "decimal", "numbers such as -1.50, with no exponent"),
        Self::xsd("single-float", "float", "numbers within the range of 32-bit floats"),
        Self::xsd("double-float", "double", "numbers within the range of 64-bit floats"),
        Self::xsd("boolean", "boolean", "true, false, 1 and 0"),
        Self::xsd("date", "date", "dates such as 2024-02-29"),
        Self::xsd("date-time", "dateTime", "moments such as 2024-02-29T13:45:00+01:00"),
        Self::xsd("time", "time", "times such as 13:45:00Z"),
        Self::xsd("gyear", "gYear", "years such as 2024"),
        Self::ours("latitude", "-90 to 90"),
        Self::ours("longitude", "-180 to 180"),
        Self::ours("telephone-number", "an optional +, then digits, spaces and ( ) - . /"),
        Self::xsd("literal-short", "string", "strings of at most 10 bytes"),
        Self::ours("triple-id", "the ids of statements, 0 to 2^64-1"),
    ];

    const fn xsd(name: &'static str, local_name: &'static str, values: &'static str) -> Self {
        Self { name, namespace: XSD, local_name, values }
    }

    const fn ours(name: &'static str, values: &'static str) -> Self {
        Self { name, namespace: QUADMILL_NAMESPACE, local_name: name, values }
    }

    /// The IRI that mapped values have as their datatype.
    pub fn datatype(self) -> String {
        [self.namespace, self.local_name].concat()
    }

    /// Says which values fit.
    pub fn values(self) -> &'static str {
        self.values
    }

    /// `None` for `literal-short`.
    pub fn family(self) -> Option<Family> {
        value::family_of(self.datatype().as_bytes()).map(|(family, _)| family)
    }

    /// The canonical literal of this type with that text between its quotes, if the text fits.
    fn literal(self, body: &str) -> Option<String> {
        let literal = match self.local_name {
            "string" => ["\"", body, "\""].concat(),
            name => ["\"", body, "\"^^<", self.namespace, name, ">"].concat(),
        };
        let tag = encode_literal(literal.as_bytes()).tag();
        let fits = match tag.family() {
            Some(Family::Float) => is_in_float_range(body, body.parse::<f32>().ok()?.into()),
            Some(Family::Double) => is_in_float_range(body, body.parse().ok()?),
            Some(_) => true,
            None => tag == Tag::SHORT_STRING,
        };
        fits.then_some(literal)
    }
}

/// XML Schema rounds a number beyond the range of a float to infinity or zero, which would clamp it.
fn is_in_float_range(lexical: &str, rounded: f64) -> bool {
    rounded.is_finite() && rounded != 0.0
        || value::significant_digits(lexical.as_bytes()).is_none_or(|(digits, _)| digits.is_empty())
}

impl fmt::Display for ValueType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name)
    }
}

impl From<ValueType> for &'static str {
    fn from(kind: ValueType) -> Self {
        kind.name
    }
}

impl FromStr for ValueType {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        Self::ALL.into_iter().find(|kind| kind.name == name).ok_or_else(|| {
            format!(
                "there is no such type; they are {}",
                Self::ALL.map(|kind| kind.name).join(", ")
            )
        })
    }
}

impl<'de> Deserialize<'de> for ValueType {
    fn deserialize<D: serde::Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        String::deserialize(input)?.parse().map_err(serde::de::Error::custom)
    }
}

/// Which literals a mapping takes: the objects of a predicate, or those of a datatype.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Selector {
    Predicate(String),
    Datatype(String),
}

impl fmt::Display for Selector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Predicate(iri) => write!(f, "predicate <{iri}>"),
            Self::Datatype(iri) => write!(f, "datatype <{iri}>"),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Mapping {
    pub selector: Selector,
    pub to: ValueType,
}

impl Mapping {
    /// Whether `next` would convert again what this mapping has converted. A mapping by predicate
    /// has the last word, so only those by datatype can chain.
    pub fn feeds(&self, next: &Self) -> bool {
        matches!(self.selector, Selector::Datatype(_))
            && next.selector == Selector::Datatype(self.to.datatype())
            && next.to != self.to
    }
}

/// The result of applying the mappings to an object.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Mapped {
    Unchanged,
    /// The new UPI, and the text to store with it.
    To(Upi, String),
    /// It stays as written, since it is no value of this type.
    Misfit(ValueType),
}

/// A store's mappings, ready to apply. None may [feed](Mapping::feeds) another.
#[derive(Debug)]
pub struct Mappings {
    encoder: Encoder,
    by_predicate: BTreeMap<Upi, ValueType>,
    by_datatype: BTreeMap<String, ValueType>,
    /// The tags of the literals that `by_datatype` may take, and that of triple terms.
    tags: Vec<Tag>,
}

impl Mappings {
    pub fn new(encoder: Encoder, mappings: &[Mapping]) -> Self {
        let (mut by_predicate, mut by_datatype) = (BTreeMap::new(), BTreeMap::new());
        let mut tags = vec![Tag::TRIPLE_TERM];
        for Mapping { selector, to } in mappings {
            match selector {
                Selector::Predicate(iri) => {
                    by_predicate.insert(encoder.encode_text(&format!("<{iri}>")), *to);
                }
                Selector::Datatype(iri) => {
                    by_datatype.insert(iri.clone(), *to);
                    tags.extend(tags_of(iri));
                }
            }
        }
        tags.sort_unstable();
        tags.dedup();
        Self { encoder, by_predicate, by_datatype, tags }
    }

    pub fn is_empty(&self) -> bool {
        self.by_predicate.is_empty() && self.by_datatype.is_empty()
    }

    pub fn predicates(&self) -> impl Iterator<Item = Upi> {
        self.by_predicate.keys().copied()
    }

    #[inline]
    pub fn of_predicate(&self, predicate: Upi) -> Option<ValueType> {
        self.by_predicate.get(&predicate).copied()
    }

    /// The objects that may be mapped whatever their predicate.
    pub fn objects(&self) -> Vec<RangeInclusive<Upi>> {
        self.tags.iter().map(|tag| tag.upis()).collect()
    }

    /// Maps an object, given with its stored text. `by_predicate` is what
    /// [`Mappings::of_predicate`] says of its statement.
    #[inline]
    pub fn map(&self, by_predicate: Option<ValueType>, object: Upi, text: &str) -> Mapped {
        let tag = object.tag();
        if self.tags.contains(&tag) || by_predicate.is_some() && tag.kind() == Some(Kind::Literal) {
            return self.map_candidate(by_predicate, object, text).unwrap_or(Mapped::Unchanged);
        }
        Mapped::Unchanged
    }

    fn map_candidate(
        &self,
        by_predicate: Option<ValueType>,
        object: Upi,
        text: &str,
    ) -> Option<Mapped> {
        let whole = self.encoder.term_text(object, text).ok()?;
        // The statement inside a triple term is mapped as if it were asserted, so the two still
        // match.
        let (mut literal, mut depth, mut predicate) = (whole.as_str(), 0, None);
        while let Some(inner) = literal.strip_prefix("<<( ") {
            let mut parts = inner.strip_suffix(" )>>")?.splitn(3, ' ');
            (predicate, literal, depth) = (parts.nth(1), parts.next()?, depth + 1);
        }
        let by_predicate =
            predicate.map_or(by_predicate, |iri| self.of_predicate(self.encoder.encode_text(iri)));
        let (body, suffix) = literal.strip_prefix('"')?.rsplit_once('"')?;
        let datatype = match suffix {
            "" => Some(XSD_STRING),
            _ => suffix.strip_prefix("^^<").and_then(|rest| rest.strip_suffix('>')),
        };
        let to = by_predicate.or_else(|| self.by_datatype.get(datatype?).copied())?;
        // No target type can keep a language tag.
        let Some(converted) = datatype.and_then(|_| to.literal(body)) else {
            return Some(Mapped::Misfit(to));
        };
        if converted == literal {
            return None;
        }
        let (before, closing) = whole.split_at(whole.len() - depth * " )>>".len());
        let mapped = match depth {
            0 => converted,
            _ => [before.strip_suffix(literal)?, &converted, closing].concat(),
        };
        let upi = self.encoder.encode_text(&mapped);
        Some(Mapped::To(upi, if upi.has_text() { mapped } else { String::new() }))
    }
}

fn tags_of(datatype: &str) -> Vec<Tag> {
    match value::family_of(datatype.as_bytes()) {
        Some((family, _)) => vec![Tag::inline(family), Tag::spilled(family), Tag::ILL_TYPED],
        None if datatype == XSD_STRING => vec![Tag::SHORT_STRING, Tag::LONG_STRING],
        None => vec![value::tag_without_family(datatype.as_bytes())],
    }
}
