//! Which IRIs and language tags may be stored.
//!
//! No IRI that passes can end its own token when it is written raw between `<` and `>`.

use oxilangtag::LanguageTag;
use oxiri::Iri;
use oxrdf::Term;
use oxrdf::vocab::rdf;
use quadmill_upi::needs_language;

use super::{Fault, MAX_STATEMENT_BYTES, Reason, excerpt};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Verdict {
    Fine,
    /// The syntaxes allow it, but its RFC or RDF itself does not: kept, unless the read is strict.
    Odd(Fault),
    /// Never stored.
    Forbidden(Fault),
}

impl Verdict {
    /// The fault, if the term is to be refused.
    pub fn enforce(self, strict: bool) -> Result<(), Fault> {
        match self {
            Self::Forbidden(fault) => Err(fault),
            Self::Odd(fault) if strict => Err(fault),
            Self::Odd(_) | Self::Fine => Ok(()),
        }
    }
}

/// Checks an IRI whose escapes are resolved.
pub fn check_iri(iri: &str) -> Verdict {
    if is_plain_web_iri(iri.as_bytes()) {
        return Verdict::Fine;
    }
    let fault =
        |problem: String| Fault::new(Reason::Iri, format!("the IRI <{}> {problem}", excerpt(iri)));
    if let Some(character) = iri.chars().find(|&c| is_forbidden_in_iri(c)) {
        return Verdict::Forbidden(fault(format!("holds {}", describe_forbidden(character))));
    }
    if !has_scheme(iri) {
        return Verdict::Forbidden(fault("is relative, and there is no base for it".into()));
    }
    match Iri::parse(iri) {
        Ok(_) => Verdict::Fine,
        Err(error) => Verdict::Odd(fault(format!("breaks RFC 3987: {error}"))),
    }
}

/// Checks a language tag, given without `@` and direction.
pub fn check_language(tag: &str) -> Verdict {
    let fault = |problem: String| {
        Fault::new(Reason::Language, format!("the language tag \"{}\" {problem}", excerpt(tag)))
    };
    let fits = |(index, subtag): (usize, &str)| {
        let allowed = |byte: u8| byte.is_ascii_alphabetic() || index > 0 && byte.is_ascii_digit();
        !subtag.is_empty() && subtag.bytes().all(allowed)
    };
    if !tag.split('-').enumerate().all(fits) {
        return Verdict::Forbidden(fault("is not letters and digits joined by hyphens".into()));
    }
    match LanguageTag::parse(tag) {
        Ok(_) => Verdict::Fine,
        Err(error) => Verdict::Odd(fault(format!("breaks RFC 5646: {error}"))),
    }
}

/// Checks the datatype of a literal that has no language tag.
pub fn check_untagged(datatype: &str) -> Verdict {
    if needs_language(datatype.as_bytes()) {
        let message = format!("a literal of the datatype <{datatype}> must have a language tag");
        return Verdict::Odd(Fault::new(Reason::Language, message));
    }
    check_iri(datatype)
}

/// Refuses a statement, given as the stored texts of its terms, whose exported line would be too
/// long to load again.
#[inline]
pub fn check_size(texts: [&str; 4]) -> Result<(), Fault> {
    /// For the terms that store no text, and for what an export writes between terms.
    const ROOM: usize = 4 << 10;
    if texts.iter().map(|text| text.len()).sum::<usize>() > MAX_STATEMENT_BYTES - ROOM {
        return Err(Fault::too_large("a statement"));
    }
    Ok(())
}

/// Refuses a literal whose datatype promises a language tag that it lacks.
pub(super) fn check_datatype(mut object: &Term) -> Result<(), Fault> {
    while let Term::Triple(triple) = object {
        object = &triple.object;
    }
    match object {
        Term::Literal(literal)
            if literal.language().is_none()
                && [rdf::LANG_STRING, rdf::DIR_LANG_STRING].contains(&literal.datatype()) =>
        {
            let message = format!("a literal of type {} needs a language tag", literal.datatype());
            Err(Fault::new(Reason::Language, message))
        }
        _ => Ok(()),
    }
}

pub(super) const fn is_forbidden_in_iri(character: char) -> bool {
    matches!(character, '\0'..='\x1F' | '\x7F'..='\u{9F}')
        || matches!(character, ' ' | '<' | '>' | '"' | '{' | '}' | '|' | '^' | '`' | '\\')
}

pub(super) fn describe_forbidden(character: char) -> String {
    let mut bytes = [0; 4];
    let bytes = character.encode_utf8(&mut bytes).bytes();
    let escaped: String = bytes.map(|byte| format!("%{byte:02X}")).collect();
    format!("the forbidden character {character:?}; write it as {escaped}")
}

pub fn has_scheme(iri: &str) -> bool {
    let in_scheme = |byte: &u8| byte.is_ascii_alphanumeric() || b"+-.".contains(byte);
    iri.starts_with(|c: char| c.is_ascii_alphabetic())
        && iri.bytes().find(|byte| !in_scheme(byte)) == Some(b':')
}

const HOST: u8 = 1;
const PATH: u8 = 2;
const CLASSES: [u8; 256] = {
    let mut classes = [0; 256];
    let mut byte = 0_u8;
    while byte < 128 {
        classes[byte as usize] = match byte {
            b'a'..=b'z' | b'A'..=b'Z' | b'0'..=b'9' | b'-' | b'.' | b'_' | b'~' => HOST | PATH,
            b'!' | b'$' | b'&'..=b',' | b'/' | b':' | b';' | b'=' | b'?' | b'@' => PATH,
            _ => 0,
        };
        byte += 1;
    }
    classes
};

/// A fast path that accepts the most common form of IRI, since every distinct IRI is checked.
fn is_plain_web_iri(iri: &[u8]) -> bool {
    let Some(rest) = iri.strip_prefix(b"http://").or_else(|| iri.strip_prefix(b"https://")) else {
        return false;
    };
    let after = |bytes: &[u8], class: u8| {
        bytes.iter().position(|&byte| CLASSES[usize::from(byte)] & class == 0)
    };
    let Some(host) = after(rest, HOST) else {
        return true;
    };
    let path = &rest[host..];
    path[0] == b'/'
        && after(path, PATH)
            .is_none_or(|end| path[end] == b'#' && after(&path[end + 1..], PATH).is_none())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_quick_yes_never_contradicts_the_rfc() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut plain = 0;
        for _ in 0..50_000 {
            let mut iri = String::from("http://");
            for _ in 0..random.usize(..8) {
                let common = char::from(*random.choice(b"a/#:?@.%").unwrap());
                iri.push(if random.bool() { common } else { char::from(random.u8(..128)) });
            }
            if is_plain_web_iri(iri.as_bytes()) {
                plain += 1;
                assert!(Iri::parse(iri.as_str()).is_ok(), "{iri}");
            }
        }
        assert!(plain > 1000);
    }
}
