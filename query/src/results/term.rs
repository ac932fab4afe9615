//! The parts of a term in canonical N-Triples, as slices of its text.

use quadmill_upi::canonical::unescape;

const XSD: &str = "http://www.w3.org/2001/XMLSchema#";
const NUMERIC: [&str; 16] = [
    "integer",
    "decimal",
    "double",
    "float",
    "long",
    "int",
    "short",
    "byte",
    "unsignedLong",
    "unsignedInt",
    "unsignedShort",
    "unsignedByte",
    "positiveInteger",
    "negativeInteger",
    "nonPositiveInteger",
    "nonNegativeInteger",
];

pub(crate) enum Parts<'a> {
    Iri(&'a str),
    /// The label, without `_:`.
    BlankNode(&'a str),
    Literal(Literal<'a>),
    Triple([&'a str; 3]),
}

pub(crate) struct Literal<'a> {
    /// What stands between the quotes. Its escapes are those of JSON too.
    pub escaped: &'a str,
    pub suffix: Suffix<'a>,
}

#[derive(Clone, Copy)]
pub(crate) enum Suffix<'a> {
    None,
    Datatype(&'a str),
    Language { tag: &'a str, direction: Option<&'a str> },
}

impl<'a> Parts<'a> {
    /// `None` if the text does not look like a term.
    #[inline]
    pub fn of(text: &'a str) -> Option<Self> {
        Some(match text.as_bytes() {
            [b'<', b'<', ..] => {
                let inner = text.strip_prefix("<<( ")?.strip_suffix(" )>>")?;
                let (subject, inner) = inner.split_once(' ')?;
                let (predicate, object) = inner.split_once(' ')?;
                Self::Triple([subject, predicate, object])
            }
            [b'<', .., b'>'] => Self::Iri(&text[1..text.len() - 1]),
            [b'"', rest @ ..] => {
                let end = 1 + memchr::memrchr(b'"', rest)?;
                let suffix = Suffix::of(&text[end + 1..])?;
                Self::Literal(Literal { escaped: &text[1..end], suffix })
            }
            _ => Self::BlankNode(text.strip_prefix("_:")?),
        })
    }
}

impl<'a> Suffix<'a> {
    #[inline]
    fn of(text: &'a str) -> Option<Self> {
        if text.is_empty() {
            return Some(Self::None);
        }
        let Some(tag) = text.strip_prefix('@') else {
            return Some(Self::Datatype(text.strip_prefix("^^<")?.strip_suffix('>')?));
        };
        Some(match tag.strip_suffix("--ltr").or_else(|| tag.strip_suffix("--rtl")) {
            Some(language) => {
                Self::Language { tag: language, direction: Some(&tag[language.len() + 2..]) }
            }
            None => Self::Language { tag, direction: None },
        })
    }
}

impl<'a> Literal<'a> {
    /// The lexical form. `buffer` is used only if there is an escape to resolve.
    #[inline]
    pub fn value(&self, buffer: &'a mut String) -> &'a str {
        if memchr::memchr(b'\\', self.escaped.as_bytes()).is_none() {
            return self.escaped;
        }
        buffer.clear();
        let mut rest = self.escaped;
        while let Some((plain, escape)) = rest.split_once('\\') {
            let (character, length) = unescape(escape.as_bytes()).unwrap_or(('\\', 0));
            buffer.push_str(plain);
            buffer.push(character);
            rest = &escape[length..];
        }
        buffer.push_str(rest);
        buffer
    }

    /// Whether Turtle can write the literal as its lexical form alone, as in `-5` or `true`.
    pub fn is_bare(&self) -> bool {
        let Some(datatype) = self.xsd_type() else {
            return false;
        };
        match datatype {
            "boolean" => matches!(self.escaped, "true" | "false"),
            _ => numeral_type(self.escaped) == Some(datatype),
        }
    }

    /// Whether it has a numeric datatype and is spelled as a number.
    pub fn is_numeral(&self) -> bool {
        self.xsd_type().is_some_and(|name| NUMERIC.contains(&name))
            && numeral_type(self.escaped).is_some()
    }

    fn xsd_type(&self) -> Option<&'a str> {
        match self.suffix {
            Suffix::Datatype(iri) => iri.strip_prefix(XSD),
            _ => None,
        }
    }
}

/// The datatype that Turtle gives to `text`, if that is one of its numbers.
fn numeral_type(text: &str) -> Option<&'static str> {
    fn unsigned(text: &str) -> &str {
        text.strip_prefix(['+', '-']).unwrap_or(text)
    }
    let digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    let some_digits = |text: &str| !text.is_empty() && digits(text);
    let text = unsigned(text);
    if some_digits(text) {
        return Some("integer");
    }
    if let Some((mantissa, exponent)) = text.split_once(['e', 'E']) {
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        let fits = digits(whole) && digits(fraction) && whole.len() + fraction.len() > 0;
        return (fits && some_digits(unsigned(exponent))).then_some("double");
    }
    let (whole, fraction) = text.split_once('.')?;
    (digits(whole) && some_digits(fraction)).then_some("decimal")
}
