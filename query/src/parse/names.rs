//! The prologue, and IRIs and language tags as the store takes them.
//!
//! The store keeps what the syntax allows and the RFC forbids, so a query must be able to name it.
//! spargebra refuses such a name; it gets a numbered stand-in instead.

use std::borrow::Cow;

use foldhash::HashMap;
use oxilangtag::LanguageTag;
use oxiri::Iri;
use quadmill_formats::syntax::has_scheme;

use super::Context;
use super::error::{Fault, excerpt};
use super::lexer::{Expecting, Kind, Lexer, Token, code_point};

/// Stand-ins and markers start with these. A user's name that does too gets a stand-in itself.
pub(super) const RESERVED_IRI: &str = "urn:quadmill:parse:";
pub(super) const RESERVED_LANGUAGE: &str = "x-quadmill-";

pub(super) struct Names<'a> {
    defaults: &'a dyn Fn(&str) -> Option<String>,
    prefixes: HashMap<&'a str, String>,
    pub base: Option<Iri<String>>,
    /// What each stand-in stands for.
    pub originals: Vec<String>,
}

impl<'a> Names<'a> {
    pub fn new(context: &Context<'a>) -> Result<Self, Fault> {
        let base = context.base.map(|base| resolve(base, None)).transpose();
        let base = base.map_err(|problem| Fault::new(0, format!("bad base: {problem}")))?;
        Ok(Self {
            defaults: context.prefixes,
            prefixes: HashMap::default(),
            base: base.map(|base| Iri::parse_unchecked(base.into_owned())),
            originals: Vec::new(),
        })
    }

    /// Reads the declaration that `keyword` starts, if it starts one.
    pub fn declare(&mut self, keyword: Token<'a>, lexer: &mut Lexer<'a>) -> Result<bool, Fault> {
        let mut read = |fits: fn(&Token<'_>) -> bool, wanted: &str| {
            let token = lexer.read(Expecting::default())?;
            let problem = || format!("{} needs {wanted} here", keyword.text.to_uppercase());
            if fits(&token) { Ok(token) } else { Err(token.fault(problem())) }
        };
        let is_iri: fn(&Token<'_>) -> bool = |token| token.kind == Kind::Iri;
        if keyword.is("BASE") {
            let iri = self.iri(read(is_iri, "an IRI in angle brackets")?)?;
            self.base = Some(Iri::parse_unchecked(iri.into_owned()));
        } else if keyword.is("PREFIX") {
            let name = read(
                |t| t.kind == Kind::PrefixedName && t.text.find(':') == Some(t.text.len() - 1),
                "a name that ends in a colon",
            )?;
            let iri = self.iri(read(is_iri, "an IRI in angle brackets")?)?;
            self.prefixes.insert(name.text.trim_end_matches(':'), iri.into_owned());
        } else if keyword.is("VERSION") {
            read(
                |t| t.kind == Kind::String && !matches!(t.text.get(..3), Some("'''" | "\"\"\"")),
                "a short string",
            )?;
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    /// An IRI or prefixed name, as spargebra is to see it.
    pub fn spell_iri(&mut self, token: Token<'a>) -> Result<String, Fault> {
        let iri = self.iri(token)?;
        Ok(if Iri::parse(&*iri).is_ok() && !iri.starts_with(RESERVED_IRI) {
            ["<", &iri, ">"].concat()
        } else {
            format!("<{RESERVED_IRI}{}>", self.stand_in(iri.into_owned()))
        })
    }

    /// A language tag with its `@` and direction, as spargebra is to see it.
    pub fn spell_language(&mut self, token: Token<'a>) -> Result<Cow<'a, str>, Fault> {
        let (tag, direction) =
            token.text.split_at(token.text.find("--").unwrap_or(token.text.len()));
        if !matches!(direction, "" | "--ltr" | "--rtl") {
            return Err(token.fault("a base direction is either --ltr or --rtl"));
        }
        let tag = tag[1..].to_ascii_lowercase();
        if LanguageTag::parse(&*tag).is_ok() && !tag.starts_with(RESERVED_LANGUAGE) {
            return Ok(token.text.into());
        }
        Ok(format!("@{RESERVED_LANGUAGE}{}{direction}", self.stand_in(tag)).into())
    }

    fn stand_in(&mut self, original: String) -> usize {
        self.originals.push(original);
        self.originals.len() - 1
    }

    fn iri(&mut self, token: Token<'a>) -> Result<Cow<'a, str>, Fault> {
        let iri = match token.kind {
            Kind::Iri => unescape(&token.text[1..token.text.len() - 1]),
            _ => self.expand(token.text).map(Cow::Owned),
        };
        iri.and_then(|iri| resolve(iri, self.base.as_ref())).map_err(|problem| token.fault(problem))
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
        Ok([self.prefixes[prefix].as_str()].into_iter().chain(local.split('\\')).collect())
    }
}

fn unescape(mut text: &str) -> Result<Cow<'_, str>, String> {
    if !text.contains('\\') {
        return Ok(text.into());
    }
    let mut iri = String::new();
    while let Some((plain, escape)) = text.split_once('\\') {
        let (character, taken) = code_point(escape.as_bytes())
            .ok_or("the only escapes in an IRI are \\uXXXX and \\UXXXXXXXX, of whole characters")?;
        iri.push_str(plain);
        iri.push(character);
        text = &escape[taken..];
    }
    Ok((iri + text).into())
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
