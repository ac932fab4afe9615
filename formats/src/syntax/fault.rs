//! Errors in the input. A *fault* is such an error, as opposed to a failure of I/O or of the store.

use std::{fmt, io};

use quadmill_upi::is_printable;
use serde::{Deserialize, Serialize};

/// The kinds of fault. Their labels go into metrics, so the set is small and fixed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Reason {
    /// The text breaks the grammar of its format.
    Syntax,
    /// The bytes are not text in a declared encoding.
    Encoding,
    /// An IRI is relative, holds a forbidden character or, in a strict read, breaks its RFC.
    Iri,
    /// A language tag is malformed.
    Language,
    /// A term, statement or message is over its limit.
    TooLarge,
    /// Nesting is over its limit.
    TooDeep,
    /// Entities or prefixes expand beyond their limit.
    Expansion,
    /// The input ends before it is complete.
    CutOff,
    /// A compressed stream is damaged.
    Compression,
    /// The format is unknown, or is not read here.
    Format,
    /// A JSON-LD context has no file.
    Context,
    /// A table does not fit its mapping.
    Table,
    /// A message's key, or a graph in it, does not fit its target graph.
    Graph,
    /// A version of a document is older than the stored one, from another partition.
    Stale,
}

impl Reason {
    pub const ALL: [Self; 14] = [
        Self::Syntax,
        Self::Encoding,
        Self::Iri,
        Self::Language,
        Self::TooLarge,
        Self::TooDeep,
        Self::Expansion,
        Self::CutOff,
        Self::Compression,
        Self::Format,
        Self::Context,
        Self::Table,
        Self::Graph,
        Self::Stale,
    ];

    pub fn label(self) -> &'static str {
        match self {
            Self::Syntax => "syntax",
            Self::Encoding => "encoding",
            Self::Iri => "iri",
            Self::Language => "language",
            Self::TooLarge => "too-large",
            Self::TooDeep => "too-deep",
            Self::Expansion => "expansion",
            Self::CutOff => "cut-off",
            Self::Compression => "compression",
            Self::Format => "format",
            Self::Context => "context",
            Self::Table => "table",
            Self::Graph => "graph",
            Self::Stale => "stale",
        }
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.label())
    }
}

impl std::str::FromStr for Reason {
    type Err = String;

    fn from_str(label: &str) -> Result<Self, String> {
        Self::ALL.into_iter().find(|reason| reason.label() == label).ok_or_else(|| {
            let known = Self::ALL.map(Self::label).join(", ");
            format!("{label:?} is not a reason; the reasons are {known}")
        })
    }
}

/// A fault of the input. Its message is short and holds no control character.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Fault {
    pub reason: Reason,
    pub message: String,
    /// From 1; 0 when the fault has no location.
    pub line: u64,
    /// In characters, from 1.
    pub column: u64,
}

impl Fault {
    /// A fault with no location yet.
    pub fn new(reason: Reason, message: impl AsRef<str>) -> Self {
        let message = printable(message.as_ref(), 600);
        Self { reason, message, line: 0, column: 0 }
    }

    #[must_use]
    pub fn at(self, line: u64, column: u64) -> Self {
        Self { line, column, ..self }
    }

    /// `what` is over [`MAX_TERM_BYTES`](super::MAX_TERM_BYTES), as in "a line" or "the message".
    pub fn too_large(what: &str) -> Self {
        let limit = super::MAX_TERM_BYTES >> 20;
        Self::new(Reason::TooLarge, format!("{what} is larger than the limit of {limit} MiB"))
    }

    pub fn too_deep() -> Self {
        let limit = super::MAX_DEPTH;
        Self::new(Reason::TooDeep, format!("nesting is deeper than the limit of {limit}"))
    }

    pub fn not_utf8(byte: u8) -> Self {
        let message = format!(
            "the byte {byte:#04X} is not UTF-8; if the text is in a legacy encoding such as \
             Latin-1 or Windows-1252, save it as UTF-8"
        );
        Self::new(Reason::Encoding, message)
    }

    pub(super) fn syntax(message: impl AsRef<str>) -> Self {
        Self::new(Reason::Syntax, message)
    }

    /// Whether it is about an IRI or a language tag, which leaves the text around it readable.
    pub(super) fn is_of_one_term(&self) -> bool {
        matches!(self.reason, Reason::Iri | Reason::Language)
    }

    /// The fault behind a failed read of [`crate::input::Text`], unless the source itself failed.
    pub fn from_io(error: io::Error) -> Result<Self, io::Error> {
        error.downcast()
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.line > 0 {
            write!(f, "line {}, column {}: ", self.line, self.column)?;
        }
        f.write_str(&self.message)
    }
}

impl std::error::Error for Fault {}

impl From<Fault> for io::Error {
    fn from(fault: Fault) -> Self {
        Self::new(io::ErrorKind::InvalidData, fault)
    }
}

/// The start of a user's text, made safe to show in a message.
pub fn excerpt(text: &str) -> String {
    printable(text, 100)
}

/// Up to `most` characters, on one line that cannot move the cursor or reorder its neighbours.
pub fn printable(text: &str, most: usize) -> String {
    let mut shown = String::new();
    for (count, character) in text.chars().enumerate() {
        if count == most {
            shown.push('…');
            break;
        }
        if is_printable(character) {
            shown.push(character);
        } else {
            shown.extend(character.escape_default());
        }
    }
    shown
}
