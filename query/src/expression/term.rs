//! A term as an expression holds it, and the value that it has.

use std::borrow::Cow;

use memchr::{memchr, memrchr};
use oxrdf::{Literal, TermRef};
use quadmill_upi::{BlankNodes, Encoder, Family, Kind, Tag, Upi, Value as Inline, canonical};

use super::exact::Exact;
use super::moment::{Calendar, Moment, Units, XsdDuration};
use super::number::Number;
use super::{EvalError, Outcome};
use crate::Error;

pub(super) const XSD: &str = "http://www.w3.org/2001/XMLSchema#";

/// How much of a term's text an operator can need. Each level includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Need {
    /// No text. The UPI tells which term it is, and of what kind.
    Identity,
    /// The text of terms that compare by value, unless the value is inline in the UPI.
    Value,
    /// The text of strings too.
    Literal,
    Text,
}

impl Need {
    #[inline]
    pub fn includes(self, upi: Upi) -> bool {
        let tag = upi.tag();
        let holds_value = || {
            matches!(tag, Tag::OTHER_LITERAL | Tag::TRIPLE_TERM)
                || tag.has_text() && tag.family().is_some()
        };
        match self {
            Self::Identity => false,
            Self::Value => holds_value(),
            Self::Literal => {
                matches!(tag, Tag::SHORT_STRING | Tag::LONG_STRING | Tag::TAGGED_STRING)
                    || holds_value()
            }
            Self::Text => tag != Tag::DEFAULT_GRAPH,
        }
    }
}

#[derive(Clone, Debug)]
pub(super) enum Term<'a> {
    /// With its canonical N-Triples if they were needed, else with `""`. The query knows its text.
    Known(Upi, &'a str),
    /// A term whose lexical form a function produced, in canonical N-Triples.
    Written(Upi, Cow<'a, str>),
    Computed(Value<'a>),
}

#[derive(Clone, Debug)]
pub(super) struct Text<'a> {
    pub text: Cow<'a, str>,
    /// The language and direction, as in `ar--rtl`, or empty.
    pub tag: Cow<'a, str>,
}

#[derive(Clone, Debug)]
pub(super) enum Value<'a> {
    Boolean(bool),
    Number(Number),
    Moment(Moment),
    XsdDuration(XsdDuration),
    String(Text<'a>),
    Iri(Cow<'a, str>),
    /// In canonical N-Triples.
    Triple(Cow<'a, str>),
    /// A blank node, a literal without a known value, or a term whose text was not needed.
    Opaque(Upi),
}

impl<'a> Text<'a> {
    pub fn plain(text: impl Into<Cow<'a, str>>) -> Self {
        Self { text: text.into(), tag: Cow::Borrowed("") }
    }
}

impl<'a> From<Value<'a>> for Term<'a> {
    #[inline]
    fn from(value: Value<'a>) -> Self {
        Self::Computed(value)
    }
}

impl<'a> Term<'a> {
    pub fn written(text: impl Into<Cow<'a, str>>, encoder: &Encoder) -> Self {
        let text = text.into();
        Self::Written(encoder.encode_text(&text), text)
    }

    #[inline]
    pub fn into_value(self) -> Value<'a> {
        match self {
            Self::Known(upi, text) | Self::Written(upi, Cow::Borrowed(text)) => {
                Value::of(upi, text)
            }
            Self::Written(upi, Cow::Owned(text)) => Value::of(upi, &text).into_owned(),
            Self::Computed(value) => value,
        }
    }

    pub fn kind(&self) -> Option<Kind> {
        match self {
            Self::Known(upi, _) | Self::Written(upi, _) | Self::Computed(Value::Opaque(upi)) => {
                upi.tag().kind()
            }
            Self::Computed(Value::Iri(_)) => Some(Kind::Iri),
            Self::Computed(Value::Triple(_)) => Some(Kind::TripleTerm),
            Self::Computed(_) => Some(Kind::Literal),
        }
    }

    #[inline]
    pub fn upi(&self, encoder: &Encoder) -> Outcome<Upi> {
        match self {
            Self::Known(upi, _) | Self::Written(upi, _) => Ok(*upi),
            Self::Computed(value) => value.upi(encoder),
        }
    }

    /// The canonical N-Triples. A variable has them only if [`Need::Text`] was asked of it.
    pub fn into_canonical(self, encoder: &Encoder) -> Outcome<Cow<'a, str>> {
        Ok(match self {
            Self::Known(upi, "") => encoder.term_text(upi, "").map_err(Error::from)?.into(),
            Self::Known(_, text) => text.into(),
            Self::Written(_, text) => text,
            Self::Computed(value) => value.canonical().ok_or(EvalError::Type)?.into(),
        })
    }
}

impl<'a> Value<'a> {
    pub fn string(text: impl Into<Cow<'a, str>>) -> Self {
        Self::String(Text::plain(text))
    }

    /// The number that a UPI holds. Coordinates and triple ids count as numbers.
    #[inline]
    pub fn inline_number(inline: Inline) -> Option<Number> {
        Some(match inline {
            Inline::Integer(value) => Number::integer(value),
            Inline::TripleId(value) => Number::integer(value),
            Inline::Decimal(value) | Inline::Latitude(value) | Inline::Longitude(value) => {
                Number::Decimal(Exact::new(value.mantissa, value.exponent))
            }
            Inline::Float(value) => Number::Float(value),
            Inline::Double(value) => Number::Double(value),
            _ => return None,
        })
    }

    /// `text` is the term's canonical N-Triples, or empty if they were not needed.
    #[inline]
    pub fn of(upi: Upi, text: &'a str) -> Self {
        let value = match upi.value() {
            Some(Inline::Boolean(value)) => Some(Self::Boolean(value)),
            Some(Inline::DateTime(at)) => {
                Some(Self::Moment(Moment::inline(Calendar::DateTime, at)))
            }
            Some(Inline::Date(at)) => Some(Self::Moment(Moment::inline(Calendar::Date, at))),
            Some(Inline::Time(_) | Inline::GYear(_)) => {
                let text = quadmill_upi::term_text(upi, "").unwrap_or_default();
                Value::read(upi.tag(), &text).map(Value::into_owned)
            }
            Some(inline) => Self::inline_number(inline).map(Self::Number),
            None => Self::read(upi.tag(), text),
        };
        value.unwrap_or(Self::Opaque(upi))
    }

    fn read(tag: Tag, text: &'a str) -> Option<Self> {
        match tag.kind()? {
            _ if text.is_empty() || tag == Tag::ILL_TYPED => return None,
            Kind::BlankNode => return None,
            Kind::Iri => return Some(Self::Iri(text.get(1..text.len() - 1)?.into())),
            Kind::TripleTerm => return Some(Self::Triple(text.into())),
            Kind::Literal => {}
        }
        let (body, suffix) = split_literal(text)?;
        let Some(datatype) = datatype_of(suffix) else {
            let tag = suffix.get(1..).unwrap_or_default().into();
            return Some(Self::String(Text { text: unescape(body), tag }));
        };
        Some(Self::Number(match tag.family() {
            Some(Family::Integer | Family::TripleId) => Number::Integer(Exact::parse(body)?),
            Some(Family::Decimal | Family::Latitude | Family::Longitude) => {
                Number::Decimal(Exact::parse(body)?)
            }
            Some(Family::Float) => Number::Float(body.parse().ok()?),
            Some(Family::Double) => Number::Double(body.parse().ok()?),
            _ => {
                let name = datatype.strip_prefix(XSD)?;
                return match Calendar::named(name) {
                    Some(calendar) => Moment::parse(calendar, body).map(Self::Moment),
                    None => XsdDuration::parse(Units::named(name)?, body).map(Self::XsdDuration),
                };
            }
        }))
    }

    pub fn into_owned(self) -> Value<'static> {
        let own = |text: Cow<'_, str>| Cow::Owned(text.into_owned());
        match self {
            Self::Boolean(value) => Value::Boolean(value),
            Self::Number(value) => Value::Number(value),
            Self::Moment(value) => Value::Moment(value),
            Self::XsdDuration(value) => Value::XsdDuration(value),
            Self::String(Text { text, tag }) => {
                Value::String(Text { text: own(text), tag: own(tag) })
            }
            Self::Iri(iri) => Value::Iri(own(iri)),
            Self::Triple(text) => Value::Triple(own(text)),
            Self::Opaque(upi) => Value::Opaque(upi),
        }
    }

    /// The UPI of a value that needs no text to be encoded.
    #[inline]
    pub fn quick_upi(&self) -> Option<Upi> {
        match self {
            Self::Boolean(value) => Some((*value).into()),
            Self::Number(Number::Integer(value)) => value.to_i64().map(Upi::from),
            Self::Opaque(upi) => Some(*upi),
            _ => None,
        }
    }

    pub fn upi(&self, encoder: &Encoder) -> Outcome<Upi> {
        let encode = || Some(encoder.encode_text(&self.canonical()?));
        self.quick_upi().or_else(encode).ok_or(EvalError::Type)
    }

    /// Appends the lexical form of a typed value, and gives the local name of its type.
    pub fn write_typed(&self, out: &mut String) -> Option<&'static str> {
        match self {
            Self::Boolean(value) => {
                out.push_str(if *value { "true" } else { "false" });
                Some("boolean")
            }
            Self::Number(number) => number.write(out).map(|()| number.datatype()),
            Self::Moment(moment) => moment.write(out).map(|()| moment.calendar.datatype()),
            Self::XsdDuration(span) => span.write(out).map(|()| span.units.datatype()),
            _ => None,
        }
    }

    pub fn canonical(&self) -> Option<String> {
        Some(match self {
            Self::Iri(iri) => ["<", iri, ">"].concat(),
            Self::Triple(text) => text.to_string(),
            Self::String(Text { text, tag }) if tag.is_empty() => quote(text),
            Self::String(Text { text, tag }) => quote(text) + "@" + tag,
            _ => {
                let mut out = String::with_capacity(96);
                out.push('"');
                let datatype = self.write_typed(&mut out)?;
                out + "\"^^<" + XSD + datatype + ">"
            }
        })
    }

    /// The effective boolean value.
    #[inline]
    pub fn is_true(&self) -> Outcome<bool> {
        match self {
            Self::Boolean(value) => Ok(*value),
            Self::Number(number) => Ok(number.is_true()),
            Self::String(Text { text, tag }) if tag.is_empty() => Ok(!text.is_empty()),
            Self::Opaque(upi) if matches!(upi.tag(), Tag::SHORT_STRING | Tag::LONG_STRING) => {
                Ok(upi.short_string(&mut [0; 10]) != Some(""))
            }
            _ => Err(EvalError::Type),
        }
    }
}

/// A string in canonical N-Triples.
pub(super) fn quote(text: &str) -> String {
    let mut out = String::with_capacity(text.len() + 2);
    let literal = oxrdf::LiteralRef::new_simple_literal(text);
    canonical::push_term(&mut out, TermRef::Literal(literal), BlankNodes::StoreWide);
    out
}

/// What stands between the quotes of a canonical literal, and what follows them.
#[inline]
pub(super) fn split_literal(text: &str) -> Option<(&str, &str)> {
    let rest = text.strip_prefix('"')?;
    let end = memrchr(b'"', rest.as_bytes())?;
    Some((&rest[..end], &rest[end + 1..]))
}

#[inline]
pub(super) fn datatype_of(suffix: &str) -> Option<&str> {
    suffix.strip_prefix("^^<")?.strip_suffix('>')
}

#[inline]
pub(super) fn unescape(body: &str) -> Cow<'_, str> {
    if memchr(b'\\', body.as_bytes()).is_none() {
        return body.into();
    }
    let with_text = Upi::from_bytes([Tag::LONG_STRING.to_byte(); 12]);
    match quadmill_upi::decode(with_text, &["\"", body, "\""].concat()) {
        Ok(oxrdf::Term::Literal(literal)) => Literal::destruct(literal).0.into(),
        _ => body.into(),
    }
}

/// What STR gives for a term in canonical N-Triples.
#[inline]
pub(super) fn lexical_form(text: &str) -> Option<Cow<'_, str>> {
    match text.as_bytes() {
        [b'"', ..] => Some(unescape(split_literal(text)?.0)),
        [b'<', b'<', ..] => None,
        [b'<', .., b'>'] => Some(text[1..text.len() - 1].into()),
        _ => None,
    }
}

/// The subject, predicate and object of a canonical triple term. Only an object can hold a space.
pub(crate) fn split_triple(text: &str) -> Option<[&str; 3]> {
    let (subject, rest) = text.strip_prefix("<<( ")?.strip_suffix(" )>>")?.split_once(' ')?;
    let (predicate, object) = rest.split_once(' ')?;
    Some([subject, predicate, object])
}

/// Takes a part of a string, without a copy if it is borrowed.
#[inline]
pub(super) fn part_of<'a>(
    whole: Cow<'a, str>,
    part: impl for<'b> FnOnce(&'b str) -> Option<Cow<'b, str>>,
) -> Outcome<Cow<'a, str>> {
    match whole {
        Cow::Borrowed(whole) => part(whole),
        Cow::Owned(whole) => part(&whole).map(|part| part.into_owned().into()),
    }
    .ok_or(EvalError::Type)
}
