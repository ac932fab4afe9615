//! Typed literals whose UPI holds their value, in sort order, and then how it was spelled.
//!
//! Each family reads its lexical space exactly as XML Schema 1.1 gives it, with no whitespace
//! around it. A literal outside that space is ill-typed. A valid one that does not fit in a UPI is
//! "spilled": its UPI is a hash, and its text is stored.

mod inline;
mod integer;
mod moment;
mod numeral;
mod spelling;
mod telephone;

pub use inline::{Decimal, Moment, Value};
pub use moment::instant;
pub(crate) use numeral::significant_digits;

use oxrdf::vocab::rdf;

use crate::{Family, Tag, Upi};

pub(crate) const XSD: &str = "http://www.w3.org/2001/XMLSchema#";
/// The namespace of the types that XML Schema lacks.
pub(crate) const QUADMILL_NAMESPACE: &str = "urn:quadmill:type:";
const BOOLEANS: [(&[u8], u128); 4] = [
    (b"false", spelling::pack(0, 0)),
    (b"0", spelling::pack(0, 1)),
    (b"true", spelling::pack(1, 0)),
    (b"1", spelling::pack(1, 1)),
];

/// A term's UPI, or the tag under which its text is to be hashed.
pub(crate) enum Encoded {
    Inline(Upi),
    Hashed(Tag),
}

impl Encoded {
    pub fn tag(&self) -> Tag {
        match self {
            Self::Inline(upi) => upi.tag(),
            Self::Hashed(tag) => *tag,
        }
    }
}

/// Whether a valid value fits in a UPI.
enum Fit {
    Inline(u128),
    Spilled,
}

pub(crate) fn encode(lexical: &[u8], datatype: &[u8]) -> Encoded {
    let Some((family, subtype)) = family_of(datatype) else {
        return Encoded::Hashed(tag_without_family(datatype));
    };
    let fit = match family {
        Family::Integer => integer::encode(lexical, subtype),
        Family::TripleId => integer::encode_id(lexical),
        Family::Decimal | Family::Float | Family::Double | Family::Latitude | Family::Longitude => {
            numeral::encode(lexical, family)
        }
        Family::DateTime | Family::Date | Family::Time | Family::GYear => {
            moment::encode(lexical, family, subtype == 1)
        }
        Family::Boolean => {
            let known = BOOLEANS.iter().find(|(text, _)| *text == lexical);
            known.map(|(_, payload)| Fit::Inline(*payload))
        }
        Family::TelephoneNumber => telephone::encode(lexical),
    };
    match fit {
        Some(Fit::Inline(payload)) => Encoded::Inline(Upi::new(Tag::inline(family), payload)),
        Some(Fit::Spilled) => Encoded::Hashed(Tag::spilled(family)),
        None => Encoded::Hashed(Tag::ILL_TYPED),
    }
}

impl Family {
    /// `None` if the store has no values of the datatype with this IRI.
    pub fn of_datatype(iri: &str) -> Option<Self> {
        family_of(iri.as_bytes()).map(|(family, _)| family)
    }
}

/// Whether a literal with this lexical form and datatype IRI would be ill-typed.
pub fn is_ill_typed(lexical: &str, datatype: &str) -> bool {
    encode(lexical.as_bytes(), datatype.as_bytes()).tag() == Tag::ILL_TYPED
}

/// Whether only a literal with a language tag has a value of this datatype.
pub fn needs_language(datatype: &[u8]) -> bool {
    [rdf::LANG_STRING, rdf::DIR_LANG_STRING].iter().any(|iri| iri.as_str().as_bytes() == datatype)
}

/// The tag of a literal whose datatype is in no family.
pub(crate) fn tag_without_family(datatype: &[u8]) -> Tag {
    if needs_language(datatype) { Tag::ILL_TYPED } else { Tag::OTHER_LITERAL }
}

/// A datatype's family, and its number among the datatypes of that family.
pub(crate) fn family_of(datatype: &[u8]) -> Option<(Family, usize)> {
    let family = match datatype.strip_prefix(XSD.as_bytes()) {
        Some(b"decimal") => Family::Decimal,
        Some(b"float") => Family::Float,
        Some(b"double") => Family::Double,
        Some(b"dateTime") => Family::DateTime,
        Some(b"dateTimeStamp") => return Some((Family::DateTime, 1)),
        Some(b"date") => Family::Date,
        Some(b"time") => Family::Time,
        Some(b"gYear") => Family::GYear,
        Some(b"boolean") => Family::Boolean,
        Some(name) => return Some((Family::Integer, integer::subtype_named(name)?)),
        None => match datatype.strip_prefix(QUADMILL_NAMESPACE.as_bytes())? {
            b"latitude" => Family::Latitude,
            b"longitude" => Family::Longitude,
            b"telephone-number" => Family::TelephoneNumber,
            b"triple-id" => Family::TripleId,
            _ => return None,
        },
    };
    Some((family, 0))
}

fn datatype_of(family: Family, payload: u128) -> Option<(&'static str, &'static str)> {
    Some(match family {
        Family::Integer => (XSD, integer::subtype_name(payload)?),
        Family::Decimal => (XSD, "decimal"),
        Family::Float => (XSD, "float"),
        Family::Double => (XSD, "double"),
        Family::DateTime if moment::is_stamp(payload) => (XSD, "dateTimeStamp"),
        Family::DateTime => (XSD, "dateTime"),
        Family::Date => (XSD, "date"),
        Family::Time => (XSD, "time"),
        Family::GYear => (XSD, "gYear"),
        Family::Boolean => (XSD, "boolean"),
        Family::Latitude => (QUADMILL_NAMESPACE, "latitude"),
        Family::Longitude => (QUADMILL_NAMESPACE, "longitude"),
        Family::TelephoneNumber => (QUADMILL_NAMESPACE, "telephone-number"),
        Family::TripleId => (QUADMILL_NAMESPACE, "triple-id"),
    })
}

/// The characters of an inline telephone number.
pub(crate) fn telephone_number(payload: u128) -> Vec<u8> {
    let mut text = Vec::new();
    telephone::write(payload, &mut text);
    text
}

/// Writes the whole literal. Returns `None` if the payload is not valid for this family.
pub(crate) fn write(family: Family, payload: u128, out: &mut Vec<u8>) -> Option<()> {
    out.push(b'"');
    match family {
        Family::Integer => integer::write(payload, out),
        Family::TripleId => integer::write_id(payload, out),
        Family::Decimal | Family::Float | Family::Double | Family::Latitude | Family::Longitude => {
            numeral::write(payload, out);
        }
        Family::DateTime | Family::Date | Family::Time | Family::GYear => {
            moment::write(payload, family, out)?;
        }
        Family::Boolean => {
            out.extend_from_slice(BOOLEANS.iter().find(|(_, known)| *known == payload)?.0);
        }
        Family::TelephoneNumber => telephone::write(payload, out),
    }
    let (namespace, name) = datatype_of(family, payload)?;
    out.extend_from_slice(b"\"^^<");
    out.extend_from_slice(namespace.as_bytes());
    out.extend_from_slice(name.as_bytes());
    out.push(b'>');
    Some(())
}
