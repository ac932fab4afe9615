//! One registered prefix: the IRIs that are its text, its separator and a match of its template.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::TemplateError;
use super::template::{CharPattern, Template};

const MAX_HEAD_BYTES: usize = 2048;
/// Statement ids and values in the graph slot have encodings of their own.
const RESERVED: &str = "<urn:quadmill:";

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum PrefixError {
    #[error("the template is refused: {0}")]
    Template(#[from] TemplateError),
    #[error("the prefix and its separator are longer than the limit of {MAX_HEAD_BYTES} bytes")]
    TooLong,
    #[error("IRIs under urn:quadmill: are quadmill's own; choose another prefix or template")]
    Reserved,
}

/// Cheap to clone.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Definition", into = "Definition")]
pub struct Prefix(Arc<ParsedPrefix>);

#[derive(Debug, PartialEq, Eq)]
struct ParsedPrefix {
    definition: Definition,
    /// The opening bracket, the prefix and the separator.
    head: String,
    template: Template,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Definition {
    prefix: String,
    separator: String,
    template: String,
}

impl Prefix {
    /// The caller checks that `prefix` and `separator` make an IRI.
    pub fn new(prefix: &str, separator: &str, template: &str) -> Result<Self, PrefixError> {
        let [prefix, separator, template] = [prefix, separator, template].map(str::to_owned);
        Definition { prefix, separator, template }.try_into()
    }

    pub fn text(&self) -> &str {
        &self.0.definition.prefix
    }

    pub fn separator(&self) -> &str {
        &self.0.definition.separator
    }

    pub fn template(&self) -> &str {
        &self.0.definition.template
    }

    /// How many IRIs match. Their numbers count from zero.
    pub fn size(&self) -> u128 {
        self.0.template.size()
    }

    /// Whether new ids can be handed out: the template is `plain` or of a fixed width.
    pub fn allocates(&self) -> bool {
        self.0.template.allocates()
    }

    /// The number of an IRI, written with its angle brackets, if it matches.
    #[inline]
    pub fn number_of(&self, iri: &[u8]) -> Option<u64> {
        self.0.template.number_of(iri.strip_prefix(self.head())?.strip_suffix(b">")?)
    }

    /// Appends the IRI with its angle brackets; `None` if the template has no such number.
    #[inline]
    pub fn write(&self, number: u64, out: &mut Vec<u8>) -> Option<()> {
        (u128::from(number) < self.size()).then(|| {
            out.extend_from_slice(self.head());
            self.0.template.write(number, out);
            out.push(b'>');
        })
    }

    /// The IRI that has this number, with its angle brackets.
    pub fn iri(&self, number: u64) -> Option<String> {
        let mut bytes = Vec::new();
        self.write(number, &mut bytes)?;
        String::from_utf8(bytes).ok()
    }

    /// Whether some IRI could match both.
    pub fn overlaps(&self, other: &Self) -> bool {
        let shared = self.head().len().min(other.head().len());
        if self.head()[..shared] != other.head()[..shared] {
            return false;
        }
        let char_patterns = |prefix: &Self| -> Vec<CharPattern> {
            let rest = prefix.head()[shared..].iter().map(|byte| CharPattern::only(*byte));
            rest.chain(prefix.0.template.char_patterns()).collect()
        };
        CharPattern::can_match_same_text(&char_patterns(self), &char_patterns(other))
    }

    #[inline]
    pub(super) fn head(&self) -> &[u8] {
        self.0.head.as_bytes()
    }
}

impl TryFrom<Definition> for Prefix {
    type Error = PrefixError;

    fn try_from(definition: Definition) -> Result<Self, PrefixError> {
        let head = ["<", &definition.prefix, &definition.separator].concat();
        if head.len() > MAX_HEAD_BYTES + 1 {
            return Err(PrefixError::TooLong);
        }
        let template = definition.template.parse()?;
        if can_match_reserved(&head, &template) {
            return Err(PrefixError::Reserved);
        }
        Ok(Self(Arc::new(ParsedPrefix { template, definition, head })))
    }
}

fn can_match_reserved(head: &str, template: &Template) -> bool {
    let Some(rest) = RESERVED.strip_prefix(head) else {
        return head.starts_with(RESERVED);
    };
    let char_patterns = template.char_patterns();
    let reserved = rest
        .bytes()
        .map(CharPattern::only)
        .chain(char_patterns.iter().map(|_| CharPattern::ANY_OR_NONE));
    CharPattern::can_match_same_text(&char_patterns, &reserved.collect::<Vec<_>>())
}

impl From<Prefix> for Definition {
    fn from(prefix: Prefix) -> Self {
        prefix.0.definition.clone()
    }
}
