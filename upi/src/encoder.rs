//! Terms to UPIs: a value where it decodes to the very same bytes, else a keyed hash of the text.

use std::fmt;
use std::hash::Hasher;

use memchr::memrchr;
use oxrdf::TermRef;
use siphasher::sip128::{Hasher128, SipHasher13};

use crate::encoded_id::Prefixes;
use crate::value::{self, Encoded};
use crate::{BlankNodes, Prefix, Scope, Tag, Upi, blank_node, canonical, iri, short_string};

/// The secret under which a store hashes its terms, so that nobody can craft a collision.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Key([u8; 16]);

impl Key {
    pub const fn from_bytes(bytes: [u8; 16]) -> Self {
        Self(bytes)
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Key(..)")
    }
}

/// Gives each term its UPI, and each UPI its term. It trusts that a term is legal RDF, and never
/// panics if it is not.
#[derive(Clone, Copy, Debug)]
pub struct Encoder {
    key: Key,
    pub(crate) prefixes: Option<&'static Prefixes>,
}

impl Encoder {
    pub fn new(key: Key) -> Self {
        Self { key, prefixes: None }
    }

    /// The encoder that holds the IRIs of exactly these prefixes as encoded ids. A prefix's number
    /// is its place in the list.
    pub fn with_prefixes(self, prefixes: &[Prefix]) -> Self {
        Self { prefixes: (!prefixes.is_empty()).then(|| Prefixes::shared(prefixes)), ..self }
    }

    pub fn prefixes(&self) -> &[Prefix] {
        self.prefixes.map_or(&[], Prefixes::by_number)
    }

    /// The UPI of an IRI, written with its angle brackets, if it is an encoded id.
    #[inline]
    pub fn encoded_id(&self, iri: &str) -> Option<Upi> {
        self.prefixes?.encode(iri.as_bytes())
    }

    /// Encodes a term in its [canonical] form. Blank node labels are store-wide.
    #[inline]
    pub fn encode_text(&self, canonical: &str) -> Upi {
        let text = canonical.as_bytes();
        match text {
            [b'<', b'<', ..] => self.hash(Tag::TRIPLE_TERM, text),
            [b'"', ..] => self.inline_or_hash(encode_literal(text), text),
            [b'_', b':', label @ ..] => blank_node::from_printed(label)
                .unwrap_or_else(|| self.hash(Tag::LABELLED_BLANK_NODE, text)),
            _ => (self.encoded_id(canonical))
                .unwrap_or_else(|| self.inline_or_hash(iri::encode(text), text)),
        }
    }

    /// The UPI of a [canonical] literal if it holds the literal itself. Nothing is hashed.
    #[inline]
    pub fn inline_literal(canonical: &str) -> Option<Upi> {
        match encode_literal(canonical.as_bytes()) {
            Encoded::Inline(upi) => Some(upi),
            Encoded::Hashed(_) => None,
        }
    }

    /// Encodes a term that a user names in a pattern or command. Blank node labels are store-wide.
    pub fn encode<'a>(&self, term: impl Into<TermRef<'a>>) -> Upi {
        self.encode_with_text(term).0
    }

    /// As [`Encoder::encode`], with the text to store: empty unless [`Upi::has_text`].
    pub fn encode_with_text<'a>(&self, term: impl Into<TermRef<'a>>) -> (Upi, String) {
        let mut text = String::new();
        canonical::push_term(&mut text, term.into(), BlankNodes::StoreWide);
        let upi = self.encode_text(&text);
        if !upi.has_text() {
            text.clear();
        }
        (upi, text)
    }

    /// The scope of the document that `parts` identify: the same parts give the same nodes.
    pub fn scope(&self, parts: &[&[u8]]) -> Scope {
        let mut hasher = SipHasher13::new_with_key(&self.key.0);
        // No term starts with this byte, so no scope is the hash of a term.
        hasher.write(&[0xff]);
        for part in parts {
            hasher.write(&(part.len() as u64).to_le_bytes());
            hasher.write(part);
        }
        Scope::from_bytes(hasher.finish128().as_bytes())
    }

    #[inline]
    fn inline_or_hash(&self, encoded: Encoded, text: &[u8]) -> Upi {
        match encoded {
            Encoded::Inline(upi) => upi,
            Encoded::Hashed(tag) => self.hash(tag, text),
        }
    }

    #[inline]
    fn hash(&self, tag: Tag, text: &[u8]) -> Upi {
        Upi::new(tag, SipHasher13::new_with_key(&self.key.0).hash(text).as_u128())
    }
}

pub(crate) fn encode_literal(text: &[u8]) -> Encoded {
    match text {
        [b'"', body @ .., b'"'] => {
            short_string::encode(body).map_or(Encoded::Hashed(Tag::LONG_STRING), Encoded::Inline)
        }
        // An IRI holds no quote, so the last one closes the lexical form.
        [b'"', rest @ .., b'>'] => match memrchr(b'"', rest).map(|at| rest.split_at(at)) {
            Some((lexical, [b'"', b'^', b'^', b'<', datatype @ ..])) => {
                value::encode(lexical, datatype)
            }
            _ => Encoded::Hashed(Tag::OTHER_LITERAL),
        },
        _ => Encoded::Hashed(Tag::TAGGED_STRING),
    }
}
