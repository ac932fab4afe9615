//! IRIs and language tags as the store takes them.
//!
//! The store keeps what the syntax allows and the RFC forbids, so a query must be able to name it.

use std::borrow::Cow;

use foldhash::HashMap;
use oxiri::Iri;
use quadmill_formats::syntax::has_scheme;

use super::Context;
use super::error::{Fault, excerpt};
use super::lexer::{Kind, Token, unescape};

/// The base and the prefixes that are in force.
pub(super) struct Names<'a> {
    defaults: &'a dyn Fn(&str) -> Option<String>,
    pub prefixes: HashMap<&'a str, String>,
    pub base: Option<Iri<String>>,
}

impl<'a> Names<'a> {
    pub fn new(context: &Context<'a>) -> Result<Self, Fault> {
        let base = context.base.map(|base| resolve(base, None)).transpose();
        let base = base.map_err(|problem| Fault::new(0, format!("bad base: {problem}")))?;
        let base = base.map(|base| Iri::parse_unchecked(base.into_owned()));
        Ok(Self { defaults: context.prefixes, prefixes: HashMap::default(), base })
    }

    /// The absolute IRI that an IRI or a prefixed name stands for.
    pub fn iri(&mut self, token: Token<'a>) -> Result<String, Fault> {
        let iri = match token.kind {
            Kind::Iri => unescape_iri(&token.text[1..token.text.len() - 1]),
            _ => self.expand(token.text),
        };
        let iri = iri.and_then(|iri| resolve(iri, self.base.as_ref()));
        iri.map(Cow::into_owned).map_err(|problem| token.fault(problem))
    }

    fn expand(&mut self, name: &'a str) -> Result<String, String> {
        let (prefix, local) = name.split_once(':').unwrap_or((name, ""));
        if !self.prefixes.contains_key(prefix) {
            let namespace = (self.defaults)(prefix).ok_or_else(|| {
                let prefix = excerpt(prefix);
                format!(
                    "unknown prefix `{prefix}:`; declare it with `PREFIX {prefix}: <…>`, \
                     or store it with `quadmill namespace add`"
                )
            })?;
            self.prefixes.insert(prefix, namespace);
        }
        Ok([self.prefixes[prefix].as_str(), &local.replace('\\', "")].concat())
    }
}

fn unescape_iri(text: &str) -> Result<String, String> {
    let problem = "the only escapes in an IRI are \\uXXXX and \\UXXXXXXXX, of whole characters";
    let are_code_points = text.split('\\').skip(1).all(|rest| rest.starts_with(['u', 'U']));
    unescape(text).filter(|_| are_code_points).ok_or_else(|| problem.into())
}

/// The absolute form of an IRI, if the store would take it.
pub(crate) fn resolve<'a>(
    iri: impl Into<Cow<'a, str>>,
    base: Option<&Iri<String>>,
) -> Result<Cow<'a, str>, String> {
    let iri = iri.into();
    if let Some(character) = iri.chars().find(|&character| is_forbidden(character)) {
        return Err(format!("the IRI <{}> may not hold {character:?}", excerpt(&iri)));
    }
    if has_scheme(&iri) {
        return Ok(iri);
    }
    let base = base.ok_or_else(|| {
        format!("the IRI <{}> is relative; write it in full, or give a BASE", excerpt(&iri))
    })?;
    Ok(base.resolve_unchecked(&iri).into_inner().into())
}

/// What would let an exported IRI read as other terms.
fn is_forbidden(character: char) -> bool {
    character.is_control()
        || matches!(character, ' ' | '<' | '>' | '"' | '{' | '}' | '|' | '^' | '`' | '\\')
}

/// Whether the syntaxes of RDF can write this language tag.
pub(crate) fn is_language(tag: &str) -> bool {
    tag.split('-').enumerate().all(|(index, subtag)| {
        let allowed = |byte: u8| byte.is_ascii_alphabetic() || index > 0 && byte.is_ascii_digit();
        !subtag.is_empty() && subtag.bytes().all(allowed)
    })
}
