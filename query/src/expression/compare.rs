//! `=` and `<` on values.

use std::cmp::Ordering;

use quadmill_upi::{Encoder, Kind, Tag, Upi};

use super::term::{Value, split_triple};
use super::{EvalError, Outcome};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Comparison {
    Less,
    LessOrEqual,
    Equal,
    GreaterOrEqual,
    Greater,
}

impl Comparison {
    /// The comparison that says the same with its operands swapped.
    pub fn mirrored(self) -> Self {
        match self {
            Self::Less => Self::Greater,
            Self::LessOrEqual => Self::GreaterOrEqual,
            Self::Equal => Self::Equal,
            Self::GreaterOrEqual => Self::LessOrEqual,
            Self::Greater => Self::Less,
        }
    }

    #[inline]
    pub fn accepts(self, order: Option<Ordering>) -> bool {
        order.is_some_and(|order| match self {
            Self::Less => order.is_lt(),
            Self::LessOrEqual => order.is_le(),
            Self::Equal => order.is_eq(),
            Self::GreaterOrEqual => order.is_ge(),
            Self::Greater => order.is_gt(),
        })
    }

    #[inline]
    pub fn holds(self, a: &Value<'_>, b: &Value<'_>, encoder: &Encoder) -> Outcome<bool> {
        match self {
            Self::Equal => equal(a, b, encoder),
            _ => Ok(self.accepts(order(a, b)?)),
        }
    }
}

/// `None` if a number is NaN.
#[inline]
fn order(a: &Value<'_>, b: &Value<'_>) -> Outcome<Option<Ordering>> {
    Ok(Some(match (a, b) {
        (Value::Number(a), Value::Number(b)) => return Ok(a.compare(b)),
        (Value::Moment(a), Value::Moment(b)) if a.calendar == b.calendar => {
            a.instant.cmp(&b.instant)
        }
        (Value::String(a), Value::String(b)) if a.tag == b.tag => a.text.cmp(&b.text),
        (Value::Boolean(a), Value::Boolean(b)) => a.cmp(b),
        (Value::XsdDuration(a), Value::XsdDuration(b)) => {
            a.duration.partial_cmp(&b.duration).ok_or(EvalError::Type)?
        }
        _ => return Err(EvalError::Type),
    }))
}

/// Whether a term equals only itself, and is known to differ from every other.
#[inline]
pub(super) fn equals_only_itself(upi: Upi) -> bool {
    matches!(upi.tag(), Tag::SHORT_STRING | Tag::LONG_STRING | Tag::TAGGED_STRING)
        || matches!(upi.tag().kind(), Some(Kind::Iri | Kind::BlankNode))
}

/// Values of different known types are unequal. For a literal with no known value, it is a type
/// error.
#[inline]
pub(super) fn equal(a: &Value<'_>, b: &Value<'_>, encoder: &Encoder) -> Outcome<bool> {
    Ok(match (a, b) {
        (Value::Number(a), Value::Number(b)) => a.compare(b) == Some(Ordering::Equal),
        (Value::Moment(a), Value::Moment(b)) => a.calendar == b.calendar && a.instant == b.instant,
        (Value::String(a), Value::String(b)) => a.text == b.text && a.tag == b.tag,
        (Value::Boolean(a), Value::Boolean(b)) => a == b,
        (Value::XsdDuration(a), Value::XsdDuration(b)) => a.duration == b.duration,
        (Value::Iri(a), Value::Iri(b)) => a == b,
        (Value::Triple(a), Value::Triple(b)) => equal_triples(a, b, encoder)?,
        (Value::Opaque(a), Value::Opaque(b)) if a == b => true,
        (Value::Opaque(upi), other) | (other, Value::Opaque(upi))
            if !equals_only_itself(*upi) && may_be_any_value(other) =>
        {
            return Err(EvalError::Type);
        }
        (Value::Opaque(upi), other @ (Value::String(_) | Value::Iri(_)))
        | (other @ (Value::String(_) | Value::Iri(_)), Value::Opaque(upi)) => {
            *upi == other.upi(encoder)?
        }
        _ => false,
    })
}

/// Whether a literal of an unknown datatype could stand for this.
fn may_be_any_value(value: &Value<'_>) -> bool {
    match value {
        Value::Iri(_) | Value::Triple(_) => false,
        Value::String(string) => string.tag.is_empty(),
        Value::Opaque(upi) => {
            upi.tag() != Tag::TAGGED_STRING && upi.tag().kind() == Some(Kind::Literal)
        }
        _ => true,
    }
}

fn equal_triples<'a>(mut a: &'a str, mut b: &'a str, encoder: &Encoder) -> Outcome<bool> {
    while let (Some([s, p, object]), Some([t, q, other])) = (split_triple(a), split_triple(b)) {
        if (s, p) != (t, q) {
            return Ok(false);
        }
        (a, b) = (object, other);
    }
    let [a, b] = [a, b].map(|text| Value::of(encoder.encode_text(text), text));
    match (&a, &b) {
        (Value::Triple(_), _) | (_, Value::Triple(_)) => Ok(false),
        _ => equal(&a, &b, encoder),
    }
}
