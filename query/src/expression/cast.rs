//! The functions that XML Schema's types name, such as `xsd:integer(?x)`.

use quadmill_upi::{Encoder, Family, Kind, Tag};

use super::exact::Rounding;
use super::moment::{Calendar, Units, XsdDuration};
use super::number::Number;
use super::term::{Need, Term, Text, Value, XSD, lexical_form, part_of, quote};
use super::{EvalError, Outcome};

#[derive(Clone, Debug)]
pub(super) struct Target {
    /// The local name of the type.
    name: Box<str>,
    kind: CastKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum CastKind {
    String,
    Boolean,
    Integer,
    Decimal,
    Float,
    Double,
    Moment(Calendar),
    XsdDuration(Units),
}

impl Target {
    pub fn named(iri: &str) -> Option<Self> {
        let name = iri.strip_prefix(XSD)?;
        // Every subtype of integer holds one of these.
        let is_integer = ["1", "-1"].iter().any(|number| {
            let upi = Encoder::inline_literal(&format!("\"{number}\"^^<{iri}>"));
            upi.is_some_and(|upi| upi.tag().family() == Some(Family::Integer))
        });
        let kind = match name {
            "string" => CastKind::String,
            "boolean" => CastKind::Boolean,
            "decimal" => CastKind::Decimal,
            "float" => CastKind::Float,
            "double" => CastKind::Double,
            _ if is_integer => CastKind::Integer,
            _ => Calendar::named(name)
                .map(CastKind::Moment)
                .or(Units::named(name).map(CastKind::XsdDuration))?,
        };
        Some(Self { name: name.into(), kind })
    }

    pub fn need(&self) -> Need {
        if self.kind == CastKind::String { Need::Text } else { Need::Literal }
    }

    pub fn cast<'a>(&self, term: Term<'a>, encoder: &Encoder) -> Outcome<Term<'a>> {
        if self.kind == CastKind::String {
            return to_string(term, encoder).map(Term::Computed);
        }
        let value = match term.into_value() {
            Value::String(Text { text, tag }) if tag.is_empty() => {
                let text = text.trim_matches([' ', '\t', '\n', '\r']);
                self.read(text, encoder)?.into_value()
            }
            value => value,
        };
        let value = self.convert(value).ok_or(EvalError::Type)?;
        if !matches!(self.kind, CastKind::Integer | CastKind::Moment(Calendar::DateTime))
            || matches!(&*self.name, "integer" | "dateTime")
        {
            return Ok(value.into());
        }
        let mut text = String::new();
        value.write_typed(&mut text).ok_or(EvalError::Type)?;
        self.read(&text, encoder)
    }

    /// The encoder judges the lexical form, so a cast and the store agree on what is ill-typed.
    fn read(&self, text: &str, encoder: &Encoder) -> Outcome<Term<'static>> {
        match Term::written(quote(text) + "^^<" + XSD + &self.name + ">", encoder) {
            Term::Written(upi, _) if upi.tag() == Tag::ILL_TYPED => Err(EvalError::Type),
            term => Ok(term),
        }
    }

    fn convert(&self, value: Value<'_>) -> Option<Value<'static>> {
        let number = match (value, self.kind) {
            (Value::Moment(moment), CastKind::Moment(to)) => {
                return moment.convert(to).map(Value::Moment);
            }
            (Value::XsdDuration(span), CastKind::XsdDuration(to)) => {
                return XsdDuration::convert(span, to).map(Value::XsdDuration);
            }
            (Value::Boolean(value), _) => Number::integer(u8::from(value)),
            (Value::Number(number), _) => number,
            _ => return None,
        };
        Some(Value::Number(match self.kind {
            CastKind::Boolean => return Some(Value::Boolean(number.is_true())),
            CastKind::Integer => Number::Integer(number.to_exact()?.round(Rounding::TowardZero)?),
            CastKind::Decimal => Number::Decimal(number.to_exact()?),
            CastKind::Float => Number::Float(number.to_f32()),
            CastKind::Double => Number::Double(number.to_f64()),
            _ => return None,
        }))
    }
}

/// Unlike STR, a cast writes the canonical form of the value, not the term's lexical form.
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
    .ok_or(EvalError::Type)?;
    Ok(Value::string(text))
}
