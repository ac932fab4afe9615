//! The literals that JSON's strings, numbers and booleans stand for, and JSON literals.

use std::io;

use oxrdf::vocab::{rdf, xsd};
use oxrdf::{BaseDirection, Literal, NamedNode};

use super::budget::Budget;
use super::invalid;
use super::tape::{Json, Kind};
use crate::syntax::term::tagged;
use crate::syntax::{Fault, MAX_TERM_BYTES, excerpt};

/// RDF has no direction without a language.
pub(super) fn string(
    text: impl Into<String>,
    language: Option<&str>,
    direction: Option<BaseDirection>,
) -> Literal {
    match language {
        Some(tag) => tagged(text, tag, direction),
        None => Literal::new_simple_literal(text),
    }
}

/// A string, a number or a boolean, with this datatype or else the one that JSON gives it.
pub(super) fn typed(value: Json<'_>, datatype: Option<&str>) -> io::Result<Literal> {
    let text = value.text()?;
    let (text, native) = match value.kind {
        Kind::Boolean => (text.into_owned(), xsd::BOOLEAN),
        Kind::Number => match number(&text, datatype == Some(xsd::DOUBLE.as_str())) {
            Number::Integer(text) => (text, xsd::INTEGER),
            Number::Double(text) => (text, xsd::DOUBLE),
        },
        _ => (text.into_owned(), xsd::STRING),
    };
    Ok(Literal::new_typed_literal(text, datatype.map_or(native.into(), NamedNode::new_unchecked)))
}

enum Number {
    Integer(String),
    Double(String),
}

/// The canonical form of a JSON number. It is made from the text, so that no digit is lost.
fn number(text: &str, is_double: bool) -> Number {
    let (sign, unsigned) = text.split_at(usize::from(text.starts_with('-')));
    let (mantissa, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
    let Ok(exponent) = exponent.parse::<i32>() else {
        return Number::Double(text.to_owned());
    };
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let digits = [whole, fraction].concat();
    let digits = digits.trim_start_matches('0');
    // How many digits stand before the point.
    let point = digits.len() as i64 - fraction.len() as i64 + i64::from(exponent);
    match digits.trim_end_matches('0') {
        "" if is_double => Number::Double("0.0E0".into()),
        "" => Number::Integer("0".into()),
        digits if !is_double && (digits.len() as i64..=21).contains(&point) => {
            Number::Integer([sign, digits, &"0".repeat(point as usize - digits.len())].concat())
        }
        digits => {
            let (first, rest) = digits.split_at(1);
            let rest = if rest.is_empty() { "0" } else { rest };
            Number::Double(format!("{sign}{first}.{rest}E{}", point - 1))
        }
    }
}

/// An `rdf:JSON` literal, in the canonical form of RFC 8785.
pub(super) fn json<'a>(value: Json<'_>, budget: &'a Budget<'a>) -> io::Result<Literal> {
    let mut text = String::new();
    write_canonical(value, &mut text, budget)?;
    Ok(Literal::new_typed_literal(text, rdf::JSON))
}

fn write_canonical<'a>(
    value: Json<'_>,
    out: &mut String,
    budget: &'a Budget<'a>,
) -> io::Result<()> {
    match value.kind {
        Kind::Null => out.push_str("null"),
        Kind::Boolean => out.push_str(&value.text()?),
        Kind::String => out.push_str(&serde_json::to_string(&value.text()?)?),
        Kind::Number => {
            let number = value.text()?.parse().ok().filter(|number: &f64| number.is_finite());
            let unfit = || invalid("invalid JSON literal", "a number is too large for a double");
            out.push_str(ryu_js::Buffer::new().format_finite(number.ok_or_else(unfit)?));
        }
        Kind::Array => {
            out.push('[');
            for (index, item) in value.items().enumerate() {
                out.push_str(if index == 0 { "" } else { "," });
                write_canonical(item?, out, budget)?;
            }
            out.push(']');
        }
        Kind::Object => write_object(value, out, budget)?,
    }
    if out.len() > MAX_TERM_BYTES {
        return Err(Fault::too_large("a JSON literal").into());
    }
    Ok(())
}

fn write_object<'a>(object: Json<'_>, out: &mut String, budget: &'a Budget<'a>) -> io::Result<()> {
    let (mut members, held) = (Vec::new(), budget.reserve());
    for member in object.members() {
        let member = member?;
        held.grow(2 * size_of_val(&member) + member.0.len())?;
        members.push(member);
    }
    members.sort_unstable_by(|(a, _), (b, _)| a.encode_utf16().cmp(b.encode_utf16()));
    if let Some(pair) = members.windows(2).find(|pair| pair[0].0 == pair[1].0) {
        let detail = format!("it has the key \"{}\" twice", excerpt(&pair[0].0));
        return Err(invalid("invalid JSON literal", detail));
    }
    out.push('{');
    for (index, (key, value)) in members.iter().enumerate() {
        out.push_str(if index == 0 { "" } else { "," });
        out.push_str(&serde_json::to_string(key)?);
        out.push(':');
        write_canonical(*value, out, budget)?;
    }
    out.push('}');
    Ok(())
}
