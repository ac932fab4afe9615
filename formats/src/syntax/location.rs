//! Locations in a text. A line ends at LF, CRLF or CR, and a column counts characters.

use std::io::{self, BufRead, Read};

use super::{Fault, suggest_fix};

#[derive(Clone, Copy, Debug, serde::Serialize, serde::Deserialize)]
pub(crate) struct Location {
    line: u64,
    column: u64,
    after_cr: bool,
}

impl Location {
    pub const START: Self = Self { line: 1, column: 1, after_cr: false };

    pub fn line(self) -> u64 {
        self.line
    }

    pub fn advance(&mut self, text: &[u8]) {
        let mut line_start = 0;
        for at in memchr::memchr2_iter(b'\n', b'\r', text) {
            let follows_cr = if at == 0 { self.after_cr } else { text[at - 1] == b'\r' };
            self.line += u64::from(text[at] == b'\r' || !follows_cr);
            self.column = 1;
            line_start = at + 1;
        }
        let line = &text[line_start..];
        self.column += match simdutf8::basic::from_utf8(line) {
            Ok(line) => line.chars().count(),
            Err(_) => line.iter().filter(|&&byte| byte & 0xC0 != 0x80).count(),
        } as u64;
        self.after_cr = text.last().map_or(self.after_cr, |&byte| byte == b'\r');
    }

    /// The location `offset` bytes into a text that starts here.
    pub fn within(mut self, text: &[u8], offset: usize) -> Self {
        self.advance(&text[..offset.min(text.len())]);
        self
    }

    /// The location `count` characters earlier on the same line.
    pub fn back(self, count: u64) -> Self {
        Self { column: self.column.saturating_sub(count).max(1), ..self }
    }

    pub fn locate(self, fault: Fault) -> Fault {
        fault.at(self.line, self.column)
    }

    /// Locates a parser's fault `offset` bytes into a text that starts here, and adds any
    /// suggestion.
    pub fn locate_parser_fault(self, text: &[u8], offset: usize, mut fault: Fault) -> Fault {
        let found = text.get(offset..).and_then(|rest| rest.utf8_chunks().next());
        if let Some(advice) = found.and_then(|found| suggest_fix(found.valid())) {
            fault.message = format!("{}; {advice}", fault.message);
        }
        self.within(text, offset).locate(fault)
    }

    fn locate_io_error(self, error: io::Error) -> io::Error {
        Fault::from_io(error).map_or_else(|error| error, |fault| self.locate(fault).into())
    }

    /// Moves a fault to this line, in the column that it has.
    pub fn locate_on_line(self, fault: Fault) -> Fault {
        Fault { line: self.line, ..fault }
    }

    /// Validates the UTF-8 of a text that starts here.
    pub fn utf8(self, text: &[u8]) -> Result<&str, Fault> {
        simdutf8::compat::from_utf8(text).map_err(|error| {
            let offset = error.valid_up_to();
            self.within(text, offset).locate(Fault::not_utf8(text[offset]))
        })
    }
}

/// A reader that tracks its line and column.
pub(super) struct TrackingReader<R> {
    text: R,
    pub location: Location,
    /// Taken from `text` for a look ahead, and not yet consumed.
    ahead: Vec<u8>,
}

impl<R: BufRead> TrackingReader<R> {
    pub fn new(text: R) -> Self {
        Self { text, location: Location::START, ahead: Vec::new() }
    }

    pub fn peek(&mut self) -> io::Result<Option<u8>> {
        Ok(self.fill_buf()?.first().copied())
    }

    /// Consumes `expected` if the text continues with it, even across several reads.
    pub fn eat(&mut self, expected: &[u8]) -> io::Result<bool> {
        let location = self.location;
        while self.ahead.len() < expected.len() && expected.starts_with(&self.ahead) {
            match self.text.fill_buf().map_err(|error| location.locate_io_error(error))?.first() {
                Some(&byte) if byte == expected[self.ahead.len()] => self.ahead.push(byte),
                _ => break,
            }
            self.text.consume(1);
        }
        let is_next = self.ahead.starts_with(expected);
        if is_next {
            self.consume(expected.len());
        }
        Ok(is_next)
    }
}

impl<R: BufRead> BufRead for TrackingReader<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if !self.ahead.is_empty() {
            return Ok(&self.ahead);
        }
        let location = self.location;
        self.text.fill_buf().map_err(|error| location.locate_io_error(error))
    }

    fn consume(&mut self, count: usize) {
        if !self.ahead.is_empty() {
            self.location.advance(&self.ahead[..count]);
            self.ahead.drain(..count);
            return;
        }
        // The bytes are still buffered, so this reads nothing.
        if count > 0
            && let Ok(buffered) = self.text.fill_buf()
        {
            self.location.advance(&buffered[..count]);
            self.text.consume(count);
        }
    }
}

impl<R: BufRead> Read for TrackingReader<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(out)?;
        self.consume(count);
        Ok(count)
    }
}

/// The text of one line, statement or row. Once it exceeds the size limit, only its start is kept.
#[derive(Default)]
pub(super) struct BoundedBuffer {
    pub bytes: Vec<u8>,
    pub overflowed: bool,
    seen: usize,
}

impl BoundedBuffer {
    const KEPT_OF_OVERFLOW: usize = 4 << 10;

    pub fn clear(&mut self) {
        self.bytes.clear();
        self.bytes.shrink_to(1 << 20);
        (self.overflowed, self.seen) = (false, 0);
    }

    /// Fails once the unit is so long that looking for its end is hopeless.
    pub fn push(&mut self, more: &[u8]) -> Result<(), Fault> {
        self.seen += more.len();
        if self.seen > super::MAX_SKIPPED_BYTES {
            return Err(Fault::too_large("text with no end in sight"));
        }
        if self.overflowed {
            return Ok(());
        }
        if self.seen > super::MAX_STATEMENT_BYTES {
            self.bytes.extend(more.iter().take(Self::KEPT_OF_OVERFLOW));
            self.bytes = self.bytes[..Self::KEPT_OF_OVERFLOW].to_vec();
            self.overflowed = true;
        } else {
            self.bytes.extend_from_slice(more);
        }
        Ok(())
    }
}
