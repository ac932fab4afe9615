//! Temporary: the writers of `formats` under the signatures that `server` and `src` still use.

use std::io::{self, Write};

use quadmill_formats::export::{self, PatchPart};
pub use quadmill_formats::export::{Format, Options};
use quadmill_storage::{Result as Read, Statements, Step};
use quadmill_upi::Encoder;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(transparent)]
    Storage(#[from] quadmill_storage::Error),
    #[error(transparent)]
    Term(#[from] quadmill_upi::DecodeError),
    #[error("{format} cannot express {what}; export as nquads, turtle or trig")]
    Inexpressible { format: crate::syntax::Format, what: String },
    #[error(transparent)]
    Other(export::Error),
}

impl From<export::Error> for Error {
    fn from(error: export::Error) -> Self {
        match error {
            export::Error::Io(error) => Self::Io(error),
            export::Error::Storage(error) => Self::Storage(error.into()),
            export::Error::Inexpressible { format, what } => Self::Inexpressible { format, what },
            other => Self::Other(other),
        }
    }
}

pub fn write(
    statements: impl IntoIterator<Item = Read<Statements>>,
    format: Format,
    options: &Options,
    out: impl Write,
) -> Result<u64, Error> {
    Ok(export::write(statements, format, options, out)?)
}

pub fn write_binary(
    statements: impl IntoIterator<Item = Read<Statements>>,
    options: &Options,
    out: impl Write,
) -> Result<u64, Error> {
    Ok(export::write_binary(statements, options, out)?)
}

pub fn write_change(step: &Step, encoder: &Encoder, out: &mut dyn Write) -> Result<(), Error> {
    let part = match step {
        Step::Begin(generation) => PatchPart::Begin(generation.0),
        Step::Rows(batch) => PatchPart::Rows(batch),
        Step::Prefix(name, iri) => PatchPart::Prefix(name, iri.as_deref()),
        Step::End(_) => PatchPart::End,
    };
    Ok(export::write_patch_part(part, encoder, out)?)
}
