//! Text that can be read ahead and then read again, even if it comes from a pipe.

use std::io::{self, BufRead, Read, Seek, Write};

use tempfile::SpooledTempFile;

const BUFFER_BYTES: usize = 64 << 10;
/// Text that was read ahead goes to a temporary file beyond this.
const KEPT_IN_MEMORY: usize = 256 << 10;

pub(super) struct RewindableReader<R> {
    buffer: Vec<u8>,
    /// How much of the buffer is consumed.
    start: usize,
    /// Text that is to be read again before `source`, the last one first.
    again: Vec<SpooledTempFile>,
    /// A copy of all text since [`RewindableReader::mark`].
    kept: Option<SpooledTempFile>,
    failure: Option<io::Error>,
    source: R,
}

impl<R: BufRead> RewindableReader<R> {
    /// Reads `head`, and then `source`, unless a failure of the source ended the head.
    pub fn new(head: Vec<u8>, failure: Option<io::Error>, source: R) -> Self {
        Self { buffer: head, start: 0, again: Vec::new(), kept: None, failure, source }
    }

    /// Puts text back, to be read next.
    pub fn unread(&mut self, text: impl IntoIterator<Item = u8>) {
        self.buffer.splice(..std::mem::take(&mut self.start), text);
    }

    pub fn mark(&mut self) -> io::Result<()> {
        let kept = self.kept.insert(SpooledTempFile::new(KEPT_IN_MEMORY));
        kept.write_all(&self.buffer[self.start..]).map_err(cannot_keep)
    }

    /// Goes back to the mark.
    pub fn reset(&mut self) -> io::Result<()> {
        if let Some(mut kept) = self.kept.take() {
            kept.rewind().map_err(cannot_keep)?;
            self.again.push(kept);
            self.start = self.buffer.len();
        }
        Ok(())
    }

    fn refill(&mut self) -> io::Result<()> {
        self.start = 0;
        self.buffer.clear();
        self.buffer.shrink_to(2 * BUFFER_BYTES);
        while let Some(again) = self.again.last_mut() {
            if again.take(BUFFER_BYTES as u64).read_to_end(&mut self.buffer)? > 0 {
                return Ok(());
            }
            self.again.pop();
        }
        let more = self.failure.take().map_or_else(|| self.source.fill_buf(), Err)?;
        self.buffer.extend_from_slice(&more[..more.len().min(BUFFER_BYTES)]);
        self.source.consume(self.buffer.len());
        Ok(())
    }
}

impl<R: BufRead> BufRead for RewindableReader<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.start == self.buffer.len() {
            self.refill()?;
            if let Some(kept) = &mut self.kept {
                kept.write_all(&self.buffer).map_err(cannot_keep)?;
            }
        }
        Ok(&self.buffer[self.start..])
    }

    fn consume(&mut self, count: usize) {
        self.start += count;
    }
}

impl<R: BufRead> Read for RewindableReader<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(out)?;
        self.consume(count);
        Ok(count)
    }
}

fn cannot_keep(error: io::Error) -> io::Error {
    let folder = std::env::temp_dir();
    let why = format!("rows that are read ahead cannot be kept in {}: {error}", folder.display());
    io::Error::new(error.kind(), why)
}
