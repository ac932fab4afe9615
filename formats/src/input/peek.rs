//! A buffered reader that can look ahead. It returns an error only after the bytes that came before
//! it.

use std::io::{self, BufRead, Read};

const BUFFER_BYTES: usize = 64 << 10;
/// A decoder needs room for a whole character in every read.
const CHARACTER_ROOM: usize = 8;

pub(super) struct Peek<R> {
    source: R,
    buffer: Vec<u8>,
    start: usize,
    end: usize,
    /// The end of the source or its error, once a read has met either.
    last: Option<io::Result<()>>,
}

impl<R: Read> Peek<R> {
    pub fn new(source: R) -> Self {
        Self { source, buffer: Vec::new(), start: 0, end: 0, last: None }
    }

    /// The next `count` bytes, or fewer if the source ends or fails before that.
    pub fn peek(&mut self, count: usize) -> &[u8] {
        while self.end - self.start < count && self.last.is_none() {
            self.extend(self.start + count + CHARACTER_ROOM);
        }
        &self.buffer[self.start..self.end.min(self.start + count)]
    }

    /// All that has arrived, once that is more than `count` bytes or the source has ended or failed.
    pub fn peek_beyond(&mut self, count: usize) -> &[u8] {
        while self.end - self.start <= count && self.last.is_none() {
            self.extend(self.end + BUFFER_BYTES);
        }
        &self.buffer[self.start..self.end]
    }

    /// Fails if the source has failed, even if bytes from before that are still to be read.
    pub fn check(&mut self) -> io::Result<()> {
        let Some(Err(error)) = &mut self.last else { return Ok(()) };
        // A failed stream keeps failing, so that it can never look complete.
        let again = io::Error::new(error.kind(), error.to_string());
        Err(std::mem::replace(error, again))
    }

    fn extend(&mut self, end: usize) {
        if self.buffer.len() < end {
            self.buffer.resize(end, 0);
        }
        match self.source.read(&mut self.buffer[self.end..]) {
            Ok(0) => self.last = Some(Ok(())),
            Ok(count) => self.end += count,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => self.last = Some(Err(error)),
        }
    }
}

impl<R: Read> BufRead for Peek<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.start == self.end {
            if self.last.is_some() {
                self.check()?;
                break;
            }
            (self.start, self.end) = (0, 0);
            // A long look ahead may have made the buffer large.
            self.buffer.truncate(2 * BUFFER_BYTES);
            self.buffer.shrink_to(2 * BUFFER_BYTES);
            self.extend(BUFFER_BYTES);
        }
        Ok(&self.buffer[self.start..self.end])
    }

    fn consume(&mut self, count: usize) {
        self.start = self.end.min(self.start + count);
    }
}

impl<R: Read> Read for Peek<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if self.start == self.end && self.last.is_none() && out.len() >= BUFFER_BYTES / 4 {
            match self.source.read(out) {
                Err(error) if error.kind() != io::ErrorKind::Interrupted => {
                    self.last = Some(Err(error));
                }
                outcome => return outcome,
            }
        }
        let count = self.fill_buf()?.read(out)?;
        self.consume(count);
        Ok(count)
    }
}
