//! IRIs with an encoding of their own: statement ids, and `urn:quadmill:value:` IRIs, which wrap a
//! literal so that it can be used as a graph name.
//!
//! Only the one spelling that is written back is recognised; any other is an ordinary IRI.

use oxrdf::{NamedNode, TermRef};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode, percent_encode};

use crate::encoder::encode_literal;
use crate::value::Encoded;
use crate::{BlankNodes, Tag, Upi, canonical};

const QUADMILL_NAMESPACE: &[u8] = b"<urn:quadmill:";
const STATEMENT: &[u8] = b"statement:";
const VALUE: &[u8] = b"value:";
/// All but the unreserved characters of RFC 3986.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
/// Holds any inline literal, so that only a spilled one needs the heap.
const LITERAL_BUFFER_BYTES: usize = 160;

impl Upi {
    /// The IRI `urn:quadmill:statement:N`.
    pub const fn of_statement(id: u64) -> Self {
        Self::new(Tag::STATEMENT_ID, id as u128)
    }

    /// The inverse of [`Upi::of_statement`].
    pub fn statement(self) -> Option<u64> {
        u64::try_from(self.payload()).ok().filter(|_| self.tag() == Tag::STATEMENT_ID)
    }
}

/// Encodes an IRI with its angle brackets.
#[inline]
pub(crate) fn encode(text: &[u8]) -> Encoded {
    text.strip_prefix(QUADMILL_NAMESPACE)
        .and_then(encode_quadmill_iri)
        .unwrap_or(Encoded::Hashed(Tag::IRI))
}

fn encode_quadmill_iri(rest: &[u8]) -> Option<Encoded> {
    let rest = rest.strip_suffix(b">")?;
    if let Some(digits) = rest.strip_prefix(STATEMENT) {
        let id: u64 = str::from_utf8(digits).ok()?.parse().ok()?;
        let same = itoa::Buffer::new().format(id).as_bytes() == digits;
        return same.then_some(Encoded::Inline(Upi::of_statement(id)));
    }
    let escaped = rest.strip_prefix(VALUE)?;
    let length = percent_decode(escaped).count();
    if length > LITERAL_BUFFER_BYTES {
        return encode_carried(&percent_decode(escaped).collect::<Vec<u8>>(), escaped);
    }
    let mut literal = [0; LITERAL_BUFFER_BYTES];
    literal.iter_mut().zip(percent_decode(escaped)).for_each(|(slot, byte)| *slot = byte);
    encode_carried(&literal[..length], escaped)
}

fn encode_carried(literal: &[u8], escaped: &[u8]) -> Option<Encoded> {
    if !percent_encode(literal, ESCAPED).flat_map(str::bytes).eq(escaped.iter().copied()) {
        return None;
    }
    if let [b'"', body @ .., b'"'] = literal
        && !(str::from_utf8(body).is_ok() && canonical::is_string_body(body))
    {
        return None;
    }
    Some(match encode_literal(literal) {
        Encoded::Inline(upi) => Encoded::Inline(Upi::new(upi.tag().value_iri()?, upi.payload())),
        Encoded::Hashed(tag) => Encoded::Hashed(tag.value_iri()?),
    })
}

pub(crate) fn write_statement(id: u64, out: &mut Vec<u8>) {
    out.extend_from_slice(QUADMILL_NAMESPACE);
    out.extend_from_slice(STATEMENT);
    out.extend_from_slice(itoa::Buffer::new().format(id).as_bytes());
    out.push(b'>');
}

/// The IRI that carries a term into the graph slot, if the term is a value or a short string.
pub fn value_iri(term: TermRef<'_>) -> Option<NamedNode> {
    let mut literal = String::new();
    canonical::push_term(&mut literal, term, BlankNodes::StoreWide);
    encode_literal(literal.as_bytes()).tag().value_iri()?;
    let escaped = percent_encode(literal.as_bytes(), ESCAPED);
    Some(NamedNode::new_unchecked(format!("urn:quadmill:value:{escaped}")))
}

/// The canonical literal that an IRI, written with its angle brackets, carries.
pub(crate) fn carried_literal(iri: &str) -> Option<String> {
    let escaped =
        iri.as_bytes().strip_prefix(QUADMILL_NAMESPACE)?.strip_prefix(VALUE)?.strip_suffix(b">")?;
    String::from_utf8(percent_decode(escaped).collect()).ok()
}

/// Replaces the inline literal at `out[start..]` by the IRI that carries it.
pub(crate) fn wrap_literal(out: &mut Vec<u8>, start: usize) -> Option<()> {
    let mut buffer = [0; LITERAL_BUFFER_BYTES];
    let literal = buffer.get_mut(..out.len() - start)?;
    literal.copy_from_slice(&out[start..]);
    out.truncate(start);
    out.extend_from_slice(QUADMILL_NAMESPACE);
    out.extend_from_slice(VALUE);
    percent_encode(literal, ESCAPED).for_each(|piece| out.extend_from_slice(piece.as_bytes()));
    out.push(b'>');
    Some(())
}
