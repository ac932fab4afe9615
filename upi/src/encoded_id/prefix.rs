//! One registered prefix: the IRIs that are its text, its separator and a match of its template.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::TemplateError;
use super::template::{Step, Template};

const LONGEST_HEAD: usize = 2048;
/// Statement ids and values in the graph slot have encodings of their own.
const RESERVED: &str = "<urn:quadmill:";

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum PrefixError {
    #[error("the template is refused: {0}")]
    Template(#[from] TemplateError),
    #[error("the prefix and its separator are longer than the limit of {LONGEST_HEAD} bytes")]
    TooLong,
    #[error("IRIs under urn:quadmill: are quadmill's own; choose another prefix or template")]
    Reserved,
}

/// Cheap to clone.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Written", into = "Written")]
pub struct Prefix(Arc<Parts>);

#[derive(Debug, PartialEq, Eq)]
struct Parts {
    written: Written,
    /// The opening bracket, the prefix and the separator.
    head: String,
    template: Template,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Written {
    prefix: String,
    separator: String,
    template: String,
}

impl Prefix {
    /// The caller checks that `prefix` and `separator` make an IRI.
    pub fn new(prefix: &str, separator: &str, template: &str) -> Result<Self, PrefixError> {
        let [prefix, separator, template] = [prefix, separator, template].map(str::to_owned);
        Written { prefix, separator, template }.try_into()
    }

    pub fn text(&self) -> &str {
        &self.0.written.prefix
    }

    pub fn separator(&self) -> &str {
        &self.0.written.separator
    }

    pub fn template(&self) -> &str {
        &self.0.written.template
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
        let steps = |prefix: &Self| -> Vec<Step> {
            let rest = prefix.head()[shared..].iter().map(|byte| Step::only(*byte));
            rest.chain(prefix.0.template.steps()).collect()
        };
        Step::can_spell_alike(&steps(self), &steps(other))
    }

    #[inline]
    pub(super) fn head(&self) -> &[u8] {
        self.0.head.as_bytes()
    }
}

impl TryFrom<Written> for Prefix {
    type Error = PrefixError;

    fn try_from(written: Written) -> Result<Self, PrefixError> {
        let head = ["<", &written.prefix, &written.separator].concat();
        if head.len() > LONGEST_HEAD + 1 {
            return Err(PrefixError::TooLong);
        }
        let template = written.template.parse()?;
        if can_spell_reserved(&head, &template) {
            return Err(PrefixError::Reserved);
        }
        Ok(Self(Arc::new(Parts { template, written, head })))
    }
}

fn can_spell_reserved(head: &str, template: &Template) -> bool {
    let Some(rest) = RESERVED.strip_prefix(head) else {
        return head.starts_with(RESERVED);
    };
    let steps = template.steps();
    let reserved = rest.bytes().map(Step::only).chain(steps.iter().map(|_| Step::ANY_OR_NONE));
    Step::can_spell_alike(&steps, &reserved.collect::<Vec<_>>())
}

impl From<Prefix> for Written {
    fn from(prefix: Prefix) -> Self {
        prefix.0.written.clone()
    }
}
