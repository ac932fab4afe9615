//! Holds an operation's inserts until all of its deletes are known, on disk once they are many.

use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, Write};
use std::path::PathBuf;

use quadmill_upi::Upi;
use tempfile::SpooledTempFile;

use super::changes::Statement;
use crate::limits::{Budget, Reservation};
use crate::{Error, Result};

const MEMORY_BYTES: usize = 256 << 10;

pub(super) struct Spool {
    file: BufWriter<SpooledTempFile>,
    folder: PathBuf,
    _held: Reservation,
}

impl Spool {
    /// The folder is the store's, since the system's temporary one may be memory.
    pub fn new(folder: PathBuf, budget: &Budget) -> Result<Self> {
        let mut held = budget.reserve();
        held.grow(MEMORY_BYTES)?;
        let file = BufWriter::new(SpooledTempFile::new_in(MEMORY_BYTES, &folder));
        Ok(Self { file, folder, _held: held })
    }

    pub fn push(&mut self, statement: Statement<'_>) -> Result<()> {
        let written = statement.into_iter().try_for_each(|(upi, text)| {
            let text = if upi.has_text() { text } else { "" };
            self.file.write_all(&upi.to_bytes())?;
            self.file.write_all(&(text.len() as u64).to_le_bytes())?;
            self.file.write_all(text.as_bytes())
        });
        written.map_err(|error| self.failure(error))
    }

    pub fn drain(mut self, mut take: impl FnMut(Statement<'_>) -> Result<()>) -> Result<()> {
        self.file.rewind().map_err(|error| self.failure(error))?;
        let mut reader = BufReader::new(self.file.get_mut());
        let mut terms: [(Upi, String); 4] = Default::default();
        loop {
            match read_statement(&mut reader, &mut terms) {
                Ok(true) => take(terms.each_ref().map(|(upi, text)| (*upi, text.as_str())))?,
                Ok(false) => return Ok(()),
                Err(error) => return Err(self.failure(error)),
            }
        }
    }

    fn failure(&self, error: io::Error) -> Error {
        Error::Internal(format!(
            "cannot hold the update's statements in {}: {error}; it changed nothing, so free some \
             space or mend the disk, and send it again",
            self.folder.display()
        ))
    }
}

/// Returns false at the end.
fn read_statement(reader: &mut impl BufRead, terms: &mut [(Upi, String); 4]) -> io::Result<bool> {
    if reader.fill_buf()?.is_empty() {
        return Ok(false);
    }
    for (upi, text) in terms {
        let (mut bytes, mut length) = ([0; 12], [0; 8]);
        reader.read_exact(&mut bytes)?;
        reader.read_exact(&mut length)?;
        *upi = Upi::from_bytes(bytes);
        text.clear();
        let length = u64::from_le_bytes(length);
        if reader.take(length).read_to_string(text)? as u64 != length {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
    }
    Ok(true)
}
