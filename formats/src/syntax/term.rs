//! Single terms in Turtle's spelling, for patch rows and the command line.

use oxrdf::{BaseDirection, Literal, NamedNode, NamedOrBlankNode, Term, Triple};

use super::check::has_scheme;
use super::token::{bare_datatype, is_name_char, unescape};
use super::{Fault, MAX_DEPTH, Reason, blank, check_iri, check_language, excerpt};
use crate::namespaces::Namespaces;

/// Parses a term as a user types it: Turtle with known prefixes, or a bare absolute IRI.
pub fn parse_term(text: &str, namespaces: &Namespaces) -> Result<Term, Fault> {
    let mut terms = Terms { rest: text, namespaces: Some(namespaces) };
    let term = terms.term(0).and_then(|term| match terms.peek() {
        None => Ok(term),
        Some(_) => Err(terms.unexpected("the end")),
    });
    term.map_err(|fault| {
        Fault::new(fault.reason, format!("'{}' is not a term: {}", excerpt(text), fault.message))
    })
}

/// Parses an IRI as a user types it.
pub fn parse_iri(text: &str, namespaces: &Namespaces) -> Result<String, Fault> {
    match parse_term(text, namespaces)? {
        Term::NamedNode(node) => Ok(node.into_string()),
        _ => Err(Fault::new(Reason::Iri, format!("'{}' is not an IRI", excerpt(text)))),
    }
}

/// Schemes without `//`. Any other unknown word before a colon is taken for a mistyped prefix.
const BARE_SCHEMES: [&str; 14] = [
    "urn", "mailto", "tag", "file", "tel", "uuid", "did", "doi", "geo", "data", "info", "news",
    "ark", "sms",
];

/// A cursor that stays at the start of the term that it fails on.
pub(super) struct Terms<'a> {
    pub rest: &'a str,
    /// `None` in a patch, whose terms are never abbreviated.
    pub namespaces: Option<&'a Namespaces>,
}

impl<'a> Terms<'a> {
    /// The next character that is not white space or in a comment.
    pub fn peek(&mut self) -> Option<char> {
        loop {
            self.rest = self.rest.trim_ascii_start();
            if !self.rest.starts_with('#') {
                return self.rest.chars().next();
            }
            self.rest = self.rest.trim_start_matches(|c| c != '\n' && c != '\r');
        }
    }

    pub fn eat(&mut self, token: &str) -> bool {
        self.peek();
        self.rest.strip_prefix(token).map(|rest| self.rest = rest).is_some()
    }

    /// Takes the characters that fit, less any dots at their end.
    pub fn word(&mut self, fits: impl Fn(char) -> bool) -> &'a str {
        let length = self.rest.find(|c| !fits(c)).unwrap_or(self.rest.len());
        let word = self.rest[..length].trim_end_matches('.');
        self.rest = &self.rest[word.len()..];
        word
    }

    pub fn unexpected(&self, wanted: &str) -> Fault {
        Fault::syntax(match self.rest.split_ascii_whitespace().next() {
            Some(found) => format!("expected {wanted}, found '{}'", excerpt(found)),
            None => format!("expected {wanted}, but the text ends"),
        })
    }

    pub fn node(&mut self, depth: usize) -> Result<NamedOrBlankNode, Fault> {
        self.narrowed(depth, "an IRI or a blank node", |term| term.try_into().ok())
    }

    pub fn iri(&mut self, depth: usize) -> Result<NamedNode, Fault> {
        self.narrowed(depth, "an IRI", |term| term.try_into().ok())
    }

    fn narrowed<T>(
        &mut self,
        depth: usize,
        wanted: &str,
        narrow: impl Fn(Term) -> Option<T>,
    ) -> Result<T, Fault> {
        // Ruling these out first also keeps `"a"^^"a"^^…` from recursing.
        if matches!(self.peek(), None | Some('"' | '\'')) || self.rest.starts_with("<<") {
            return Err(self.unexpected(wanted));
        }
        let start = self.rest;
        narrow(self.term(depth)?).ok_or_else(|| {
            self.rest = start;
            self.unexpected(wanted)
        })
    }

    pub fn term(&mut self, depth: usize) -> Result<Term, Fault> {
        match self.peek() {
            Some('<') if self.rest.starts_with("<<") => self.triple(depth + 1),
            Some('<') => self.bracketed(),
            Some('"' | '\'') => self.literal(depth),
            Some('_') if self.eat("_:") => match self.word(|c| is_name_char(c) || c == '.') {
                "" => Err(self.unexpected("a blank node label")),
                label => Ok(blank::written(label).into()),
            },
            _ => {
                let start = self.rest;
                self.bare(depth).inspect_err(|_| self.rest = start)
            }
        }
    }

    /// `<<( s p o )>>`, or `<< s p o >>` as Jena wrote it before RDF 1.2.
    fn triple(&mut self, depth: usize) -> Result<Term, Fault> {
        if depth > MAX_DEPTH {
            return Err(Fault::too_deep());
        }
        let close = if self.eat("<<(") || !self.eat("<<") { ")>>" } else { ">>" };
        let triple = Triple::new(self.node(depth)?, self.iri(depth)?, self.term(depth)?);
        if !self.eat(close) {
            return Err(self.unexpected(close));
        }
        Ok(triple.into())
    }

    fn bracketed(&mut self) -> Result<Term, Fault> {
        let Some((inside, rest)) = self.rest[1..].split_once('>') else {
            return Err(Fault::syntax("this IRI has no closing >"));
        };
        let iri = unescape(inside, false)?;
        let term = match iri.strip_prefix("_:") {
            Some(label) => blank::written(label).into(),
            None => self.named(iri)?,
        };
        self.rest = rest;
        Ok(term)
    }

    fn named(&self, iri: String) -> Result<Term, Fault> {
        // In a patch this is left to the sink, which checks each IRI once.
        if self.namespaces.is_some() {
            check_iri(&iri).enforce(false)?;
        }
        Ok(NamedNode::new_unchecked(iri).into())
    }

    fn literal(&mut self, depth: usize) -> Result<Term, Fault> {
        let value = self.string()?;
        let literal = if self.eat("^^") {
            Literal::new_typed_literal(value, self.iri(depth)?)
        } else if self.eat("@") {
            let tag = self.word(|c| c.is_ascii_alphanumeric() || c == '-');
            let (language, direction) = match tag.split_once("--") {
                None => (tag, None),
                Some((language, "ltr")) => (language, Some(BaseDirection::Ltr)),
                Some((language, "rtl")) => (language, Some(BaseDirection::Rtl)),
                Some(_) => return Err(Fault::new(Reason::Language, "a direction is ltr or rtl")),
            };
            check_language(language).enforce(false)?;
            tagged(value, language, direction)
        } else {
            Literal::new_simple_literal(value)
        };
        Ok(literal.into())
    }

    /// Reads the string that the cursor stands at, in any of the four quotings.
    pub fn string(&mut self) -> Result<String, Fault> {
        let quotes = ["\"\"\"", "'''", "\"", "'"].into_iter().find(|q| self.rest.starts_with(q));
        let quotes = quotes.ok_or_else(|| self.unexpected("a string"))?;
        let body = &self.rest[quotes.len()..];
        let mut end = 0;
        loop {
            match body.as_bytes().get(end..) {
                Some(rest) if rest.starts_with(quotes.as_bytes()) => break,
                Some([b'\\', ..]) => end += 2,
                Some([_, ..]) => end += 1,
                _ => return Err(Fault::syntax("this string is not closed")),
            }
        }
        let value = unescape(&body[..end], true)?;
        self.rest = &body[end + quotes.len()..];
        Ok(value)
    }

    /// A number, a boolean, `a`, a prefixed name or a bare IRI.
    fn bare(&mut self, depth: usize) -> Result<Term, Fault> {
        let fault = self.unexpected("a term");
        let word = match self.namespaces {
            Some(_) if depth == 0 => std::mem::take(&mut self.rest).trim_ascii_end(),
            _ => self.word(|c| !c.is_ascii_whitespace() && !"<>)\"".contains(c)),
        };
        if let Some(datatype) = bare_datatype(word) {
            return Ok(Literal::new_typed_literal(word, datatype).into());
        }
        let Some(namespaces) = self.namespaces else {
            return Err(fault);
        };
        let Some((prefix, local)) = word.split_once(':') else {
            return match word {
                "a" => Ok(oxrdf::vocab::rdf::TYPE.into()),
                _ => Err(Fault::syntax("write an IRI as <http://…>, and text in double quotes")),
            };
        };
        let is_bare_iri = BARE_SCHEMES.contains(&prefix.to_ascii_lowercase().as_str());
        match namespaces.get(prefix) {
            _ if local.starts_with("//") && has_scheme(word) => self.named(word.to_owned()),
            Some(namespace) => match namespaces.mismatch_error(prefix) {
                Ok(None) => self.named([namespace, &local.replace('\\', "")].concat()),
                Ok(Some(mismatch_error)) => Err(Fault::new(Reason::Iri, mismatch_error)),
                Err(error) => Err(Fault::new(Reason::Iri, error.to_string())),
            },
            None if is_bare_iri => self.named(word.to_owned()),
            None => Err(Fault::syntax(format!(
                "the prefix {}: is unknown; declare it with `namespace add`, or put an IRI in <>",
                excerpt(prefix)
            ))),
        }
    }
}

pub(super) fn tagged(
    value: impl Into<String>,
    tag: &str,
    direction: Option<BaseDirection>,
) -> Literal {
    let tag = tag.to_ascii_lowercase();
    match direction {
        Some(direction) => {
            Literal::new_directional_language_tagged_literal_unchecked(value, tag, direction)
        }
        None => Literal::new_language_tagged_literal_unchecked(value, tag),
    }
}

/// An IRI without the angle brackets that it may stand in.
pub fn bare_iri(iri: &str) -> &str {
    iri.strip_prefix('<').and_then(|iri| iri.strip_suffix('>')).unwrap_or(iri)
}
