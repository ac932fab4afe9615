//! UPIs back to terms. Bytes that no encoder made give an error, never a panic.

use oxrdf::{BaseDirection, BlankNode, Literal, NamedNode, NamedOrBlankNode, Term, Triple};

use crate::{EncodedId, Encoder, Tag, Upi, blank_node, canonical, iri, short_string, value};

/// A UPI that stands for no term.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DecodeError {
    #[error("the default graph is no term")]
    DefaultGraph,
    #[error("the text of term {0} is missing; the store may be damaged")]
    MissingText(Upi),
    #[error("term {0} is an encoded id whose prefix this store does not know")]
    UnknownPrefix(Upi),
    #[error("term {0} cannot be decoded; the store is damaged or from a newer quadmill")]
    Malformed(Upi),
}

impl Encoder {
    /// Appends a term in canonical N-Triples. `text` is the stored one, or empty if the UPI has none.
    #[inline]
    pub fn write_term(&self, upi: Upi, text: &str, out: &mut Vec<u8>) -> Result<(), DecodeError> {
        let Some(id) = EncodedId::from_upi(upi) else {
            return write_term(upi, text, out);
        };
        let prefix = self.prefixes().get(id.prefix as usize);
        let prefix = prefix.ok_or(DecodeError::UnknownPrefix(upi))?;
        prefix.write(id.number, out).ok_or(DecodeError::Malformed(upi))
    }

    /// What [`Encoder::write_term`] writes, as a string.
    pub fn term_text(&self, upi: Upi, text: &str) -> Result<String, DecodeError> {
        let mut bytes = Vec::new();
        self.write_term(upi, text, &mut bytes)?;
        String::from_utf8(bytes).map_err(|_| DecodeError::Malformed(upi))
    }

    /// The term itself. It is not validated again: an IRI that its RFC forbids comes back as written.
    pub fn decode(&self, upi: Upi, text: &str) -> Result<Term, DecodeError> {
        match upi.tag() {
            Tag::ENCODED_ID => {
                parse_term(&self.term_text(upi, text)?).ok_or(DecodeError::Malformed(upi))
            }
            _ => decode(upi, text),
        }
    }
}

/// [`Encoder::write_term`] for a term that is known to be no encoded id.
#[inline]
pub fn write_term(upi: Upi, text: &str, out: &mut Vec<u8>) -> Result<(), DecodeError> {
    if upi.has_text() {
        if text.is_empty() {
            return Err(DecodeError::MissingText(upi));
        }
        out.extend_from_slice(text.as_bytes());
        return Ok(());
    }
    let start = out.len();
    write_inline(upi, out).ok_or_else(|| {
        out.truncate(start);
        match upi {
            Upi::DEFAULT_GRAPH => DecodeError::DefaultGraph,
            _ if EncodedId::from_upi(upi).is_some() => DecodeError::UnknownPrefix(upi),
            _ => DecodeError::Malformed(upi),
        }
    })
}

fn write_inline(upi: Upi, out: &mut Vec<u8>) -> Option<()> {
    match upi.tag() {
        Tag::SHORT_STRING => short_string::write(upi, out)?,
        Tag::SCOPED_BLANK_NODE => {
            out.extend_from_slice(b"_:");
            out.extend_from_slice(&blank_node::printed(upi));
        }
        Tag::STATEMENT_ID => iri::write_statement(upi.statement()?, out),
        tag => match tag.carried_literal() {
            Some(literal) => {
                let start = out.len();
                write_inline(Upi::new(literal, upi.payload()), out)?;
                iri::wrap_literal(out, start)?;
            }
            None => value::write(tag.family()?, upi.payload(), out)?,
        },
    }
    Some(())
}

/// [`Encoder::term_text`] for a term that is known to be no encoded id.
pub fn term_text(upi: Upi, text: &str) -> Result<String, DecodeError> {
    let mut bytes = Vec::new();
    write_term(upi, text, &mut bytes)?;
    String::from_utf8(bytes).map_err(|_| DecodeError::Malformed(upi))
}

/// [`Encoder::decode`] for a term that is known to be no encoded id.
pub fn decode(upi: Upi, text: &str) -> Result<Term, DecodeError> {
    let term = if upi.has_text() && !text.is_empty() {
        parse_term(text)
    } else {
        parse_term(&term_text(upi, text)?)
    };
    term.ok_or(DecodeError::Malformed(upi))
}

/// Reads canonical N-Triples, as a store writes it.
pub fn parse_term(mut text: &str) -> Option<Term> {
    let mut enclosing = Vec::new();
    while let Some(inner) = text.strip_prefix("<<( ") {
        let (subject, inner) = inner.strip_suffix(" )>>")?.split_once(' ')?;
        let (predicate, object) = inner.split_once(' ')?;
        enclosing.push((parse_node(subject)?, parse_iri(predicate)?));
        text = object;
    }
    let innermost = match text.strip_prefix('"') {
        Some(rest) => parse_literal(rest)?.into(),
        None => parse_node(text)?.into(),
    };
    Some(enclosing.into_iter().rfold(innermost, |object: Term, (subject, predicate)| {
        Triple::new(subject, predicate, object).into()
    }))
}

fn parse_node(text: &str) -> Option<NamedOrBlankNode> {
    match text.strip_prefix("_:") {
        Some(label) => Some(BlankNode::new_unchecked(label).into()),
        None => parse_iri(text).map(Into::into),
    }
}

fn parse_iri(text: &str) -> Option<NamedNode> {
    Some(NamedNode::new_unchecked(text.strip_prefix('<')?.strip_suffix('>')?))
}

pub(crate) fn parse_literal(after_quote: &str) -> Option<Literal> {
    let (mut body, suffix) = after_quote.rsplit_once('"')?;
    let mut value = String::with_capacity(body.len());
    while let Some((plain, rest)) = body.split_once('\\') {
        let (character, taken) = canonical::unescape(rest.as_bytes())?;
        value.push_str(plain);
        value.push(character);
        body = &rest[taken..];
    }
    value.push_str(body);
    if suffix.is_empty() {
        return Some(Literal::new_simple_literal(value));
    }
    if let Some(datatype) = suffix.strip_prefix("^^") {
        return Some(Literal::new_typed_literal(value, parse_iri(datatype)?));
    }
    let tag = suffix.strip_prefix('@')?;
    let (language, direction) = match tag.rsplit_once("--") {
        Some((language, "ltr")) => (language, BaseDirection::Ltr),
        Some((language, "rtl")) => (language, BaseDirection::Rtl),
        _ => return Some(Literal::new_language_tagged_literal_unchecked(value, tag)),
    };
    Some(Literal::new_directional_language_tagged_literal_unchecked(value, language, direction))
}
