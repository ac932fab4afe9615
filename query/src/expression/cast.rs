//! The functions that XML Schema's types name, such as `xsd:integer(?x)`.

use quadmill_upi::{Encoder, Family, Kind, Tag};

use super::exact::Rounding;
use super::moment::{Calendar, Span, Units};
use super::number::Number;
use super::term::{Need, Term, Text, Value, XSD, lexical_form, part_of, quote};
use super::{Outcome, Stop};

#[derive(Clone, Debug)]
pub(super) struct Target {
    /// The local name of the type.
    name: Box<str>,
    sort: Sort,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Sort {
    String,
    Boolean,
    Integer,
    Decimal,
    Float,
    Double,
    Moment(Calendar),
    Span(Units),
}

impl Target {
    pub fn named(iri: &str) -> Option<Self> {
        let name = iri.strip_prefix(XSD)?;
        // Every subtype of integer holds one of these.
        let is_integer = ["1", "-1"].iter().any(|number| {
            let upi = Encoder::inline_literal(&format!("\"{number}\"^^<{iri}>"));
            upi.is_some_and(|upi| upi.tag().family() == Some(Family::Integer))
        });
        let sort = match name {
            "string" => Sort::String,
            "boolean" => Sort::Boolean,
            "decimal" => Sort::Decimal,
            "float" => Sort::Float,
            "double" => Sort::Double,
            _ if is_integer => Sort::Integer,
            _ => Calendar::named(name).map(Sort::Moment).or(Units::named(name).map(Sort::Span))?,
        };
        Some(Self { name: name.into(), sort })
    }

    pub fn need(&self) -> Need {
        if self.sort == Sort::String { Need::Text } else { Need::Literal }
    }

    pub fn cast<'a>(&self, term: Term<'a>, encoder: &Encoder) -> Outcome<Term<'a>> {
        if self.sort == Sort::String {
            return to_string(term, encoder).map(Term::Computed);
        }
        let value = match term.into_value() {
            Value::String(Text { text, tag }) if tag.is_empty() => {
                let text = text.trim_matches([' ', '\t', '\n', '\r']);
                self.read(text, encoder)?.into_value()
            }
            value => value,
        };
        let value = self.convert(value).ok_or(Stop::Type)?;
        if !matches!(self.sort, Sort::Integer | Sort::Moment(Calendar::DateTime))
            || matches!(&*self.name, "integer" | "dateTime")
        {
            return Ok(value.into());
        }
        let mut text = String::new();
        value.write_typed(&mut text).ok_or(Stop::Type)?;
        self.read(&text, encoder)
    }

    /// The encoder judges the lexical form, so a cast and the store agree on what is ill-typed.
    fn read(&self, text: &str, encoder: &Encoder) -> Outcome<Term<'static>> {
        match Term::written(quote(text) + "^^<" + XSD + &self.name + ">", encoder) {
            Term::Written(upi, _) if upi.tag() == Tag::ILL_TYPED => Err(Stop::Type),
            term => Ok(term),
        }
    }

    fn convert(&self, value: Value<'_>) -> Option<Value<'static>> {
        let number = match (value, self.sort) {
            (Value::Moment(moment), Sort::Moment(to)) => {
                return moment.convert(to).map(Value::Moment);
            }
            (Value::Span(span), Sort::Span(to)) => return Span::convert(span, to).map(Value::Span),
            (Value::Boolean(value), _) => Number::integer(u8::from(value)),
            (Value::Number(number), _) => number,
            _ => return None,
        };
        Some(Value::Number(match self.sort {
            Sort::Boolean => return Some(Value::Boolean(number.is_true())),
            Sort::Integer => Number::Integer(number.to_exact()?.round(Rounding::TowardZero)?),
            Sort::Decimal => Number::Decimal(number.to_exact()?),
            Sort::Float => Number::Float(number.to_f32()),
            Sort::Double => Number::Double(number.to_f64()),
            _ => return None,
        }))
    }
}

/// Unlike STR, a cast spells the value and not the term.
fn to_string<'a>(term: Term<'a>, encoder: &Encoder) -> Outcome<Value<'a>> {
    let mut text = String::new();
    match term.clone().into_value() {
        Value::String(Text { text, .. }) | Value::Iri(text) => return Ok(Value::string(text)),
        Value::Opaque(upi) if upi.tag().kind() == Some(Kind::Literal) => {
            return part_of(term.into_canonical(encoder)?, lexical_form).map(Value::string);
        }
        Value::Number(number) => number.write_plainly(&mut text),
        value => value.write_typed(&mut text).map(drop),
    }
    .ok_or(Stop::Type)?;
    Ok(Value::string(text))
}
