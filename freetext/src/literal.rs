//! The lexical form and the language of a stored literal.

use std::borrow::Cow;

use oxrdf::Term;
use quadmill_upi::Upi;

pub(crate) struct Literal<'a> {
    /// In N-Triples, or empty if the UPI holds the literal.
    pub stored: &'a str,
    pub lexical: Cow<'a, str>,
    pub language: Option<Cow<'a, str>>,
}

impl<'a> Literal<'a> {
    /// `text` is the stored one, empty for an inline term. `None` if the term is no literal.
    pub fn read(upi: Upi, text: &'a str) -> Option<Self> {
        let quoted = text.strip_prefix('"').and_then(|rest| rest.rsplit_once('"'));
        if let Some((body, suffix)) = quoted.filter(|(body, _)| !body.contains('\\')) {
            let tag = suffix.strip_prefix('@');
            let language =
                tag.map(|tag| tag.split_once("--").map_or(tag, |(language, _)| language));
            return Some(Self {
                stored: text,
                lexical: body.into(),
                language: language.map(Cow::from),
            });
        }
        let Ok(Term::Literal(literal)) = quadmill_upi::decode(upi, text) else {
            return None;
        };
        Some(Self {
            stored: text,
            lexical: literal.value().to_owned().into(),
            language: literal.language().map(|tag| tag.to_owned().into()),
        })
    }
}
