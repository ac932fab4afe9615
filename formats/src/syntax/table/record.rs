//! One row of a table. `csv_core` splits the text into rows and cells.
//!
//! The library accepts a quote that is out of place, and lets an unclosed one swallow the rows after
//! it. Both are errors here, so a row keeps its original text, which its reject needs as well.

use std::borrow::Cow;
use std::io::{self, BufRead};
use std::ops::Range;

use csv_core::{ReadFieldResult, Reader, ReaderBuilder};

use super::escapes::{closing_quote, unescape};
use super::fault;
use super::notation::Escapes;
use crate::syntax::location::{BoundedBuffer, Location, TrackingReader};
use crate::syntax::scan::is_line_end;
use crate::syntax::{Fault, Reason};

/// Far more than a spreadsheet or a database allows.
const MAX_COLUMNS: usize = 1 << 16;
/// How PostgreSQL and MySQL write NULL in a tab-separated dump.
pub(super) const DATABASE_NULL: &str = "\\N";
/// The line with which `pg_dump` ends a table.
pub(super) const END_OF_COPY: &[u8] = b"\\.";
/// Stands in for a backslash and the byte after it. No separator is outside ASCII.
const ORDINARY_BYTE: &[u8] = &[0xFF];

pub(super) struct Record {
    pub separator: u8,
    escapes: Escapes,
    parser: Reader,
    pub location: Location,
    held: BoundedBuffer,
    /// Where each cell but the last ends.
    ends: Vec<usize>,
    /// The byte that ended the row, unless the text did.
    line_end: Option<u8>,
}

impl Record {
    pub fn new(separator: u8, escapes: Escapes) -> Self {
        Self {
            separator,
            escapes,
            parser: ReaderBuilder::new().delimiter(separator).quoting(escapes.has_quotes()).build(),
            location: Location::START,
            held: BoundedBuffer::default(),
            ends: Vec::new(),
            line_end: None,
        }
    }

    pub fn escapes(&self) -> Escapes {
        self.escapes
    }

    pub fn text(&self) -> &[u8] {
        &self.held.bytes
    }

    /// All that was read for the row.
    pub fn source(&self) -> impl Iterator<Item = u8> {
        self.text().iter().copied().chain(self.line_end)
    }

    pub fn ends_in_cr(&self) -> bool {
        self.line_end == Some(b'\r')
    }

    pub fn is_too_large(&self) -> bool {
        self.held.overflowed
    }

    /// Reads the next row; false at the end. CRLF reads as a row and an empty one.
    pub fn read(&mut self, text: &mut TrackingReader<impl BufRead>) -> io::Result<bool> {
        (self.location, self.line_end) = (text.location, None);
        self.held.clear();
        self.ends.clear();
        // The parser unquotes each cell into this buffer, but only the cells' ends are used.
        let mut unused = [0; 128];
        // At the start of a row it would skip blank lines and a byte-order mark, so it is moved past that.
        self.parser.reset();
        self.parser.read_field(&[self.separator], &mut unused);
        let (mut length, mut is_cell_start, mut is_escaped) = (0, true, false);
        let has_backslash = self.escapes.has_backslash();
        loop {
            let chunk = text.fill_buf()?;
            if chunk.is_empty() {
                return Ok(length > 0);
            }
            let mut count = 0;
            while count < chunk.len() && self.line_end.is_none() {
                // The parser knows neither spaces before a quote nor escapes outside quotes.
                let input = match &chunk[count..chunk.len().min(count + unused.len())] {
                    [first, ..] if is_escaped || has_backslash && *first == b'\\' => {
                        is_escaped = !is_escaped;
                        ORDINARY_BYTE
                    }
                    [b' ', ..] if is_cell_start && self.separator != b' ' => {
                        count += 1;
                        continue;
                    }
                    rest if has_backslash => {
                        &rest[..memchr::memchr(b'\\', rest).unwrap_or(rest.len())]
                    }
                    rest => rest,
                };
                let (result, read, _) = self.parser.read_field(input, &mut unused);
                count += read;
                is_cell_start = matches!(result, ReadFieldResult::Field { .. });
                if result == (ReadFieldResult::Field { record_end: true }) {
                    self.line_end = chunk[..count].last().copied();
                } else if is_cell_start && self.ends.len() < MAX_COLUMNS {
                    self.ends.push(length + count - 1);
                }
            }
            let row = &chunk[..count - usize::from(self.line_end.is_some())];
            self.held.push(row).map_err(|fault| self.location.locate(fault))?;
            text.consume(count);
            length += count;
            // MySQL escapes the LF of a CRLF in a value, but not the CR.
            if has_backslash && self.ends_in_cr() && text.peek()? == Some(b'\\') {
                self.held.push(b"\r").map_err(|fault| self.location.locate(fault))?;
                self.line_end = None;
            } else if self.line_end.is_some() {
                return Ok(true);
            }
        }
    }

    /// The offset of the first opening quote that is not closed at the end of its cell.
    fn find_misquoted(&self) -> Option<usize> {
        let text = self.text();
        if !self.escapes.has_quotes() || !text.contains(&b'"') {
            return None;
        }
        self.ranges().find_map(|cell| {
            let opening = cell.start + text[cell.clone()].iter().position(|&byte| byte != b' ')?;
            let inside = text[opening..cell.end].strip_prefix(b"\"")?;
            let closing = closing_quote(inside, self.escapes.has_backslash());
            let is_last = |at: usize| inside[at + 1..].iter().all(|&byte| byte == b' ');
            (!closing.is_some_and(is_last)).then_some(opening)
        })
    }

    fn ranges(&self) -> impl Iterator<Item = Range<usize>> {
        let starts = std::iter::once(0).chain(self.ends.iter().map(|end| end + 1));
        let ends = self.ends.iter().copied().chain([self.text().len()]);
        starts.zip(ends).map(|(start, end)| start..end)
    }

    /// The cells as they are written.
    pub fn raw_cells(&self) -> impl Iterator<Item = &[u8]> {
        self.ranges().filter_map(|range| self.text().get(range))
    }

    pub fn location_of(&self, cell: usize) -> Location {
        self.location.within(self.text(), self.ranges().nth(cell).map_or(0, |range| range.start))
    }

    /// The values. White space around a cell is not part of it, unless it is inside the quotes
    /// or the table is a dump.
    pub fn cells(&self) -> Result<Vec<Cow<'_, str>>, Fault> {
        if self.held.overflowed {
            return Err(self.location.locate(Fault::too_large("a row")));
        }
        if self.ends.len() == MAX_COLUMNS {
            let message = format!("a row has more than the limit of {MAX_COLUMNS} cells");
            return Err(self.location.locate(Fault::new(Reason::TooLarge, message)));
        }
        let text = self.location.utf8(self.text())?;
        if let Some(offset) = self.find_misquoted() {
            let message = "this quote is not closed at the end of its cell; inside quotes, a quote \
                           is written twice; if quotes are text in this file, add --escapes none, \
                           or --escapes backslash for a database dump; if it writes \\\" for a quote, --escapes both";
            return Err(self.location.within(self.text(), offset).locate(fault(message)));
        }
        if self.escapes.has_backslash() && self.text() == END_OF_COPY {
            return Ok(Vec::new());
        }
        let mut cells = Vec::with_capacity(self.ends.len() + 1);
        for range in self.ranges() {
            cells.push(self.value(&text[range]).ok_or_else(|| {
                let message = "the escapes of this cell give bytes that are not UTF-8";
                self.location_of(cells.len()).locate(Fault::new(Reason::Encoding, message))
            })?);
        }
        Ok(cells)
    }

    fn value<'a>(&self, cell: &'a str) -> Option<Cow<'a, str>> {
        if cell == DATABASE_NULL && (self.separator == b'\t' || self.escapes.has_backslash()) {
            return Some(Cow::Borrowed(""));
        }
        match self.escapes {
            Escapes::Quotes => Some(unquote(cell)),
            Escapes::Backslash => unescape(cell, false),
            Escapes::Both => match inside_quotes(cell) {
                Some(inside) => unescape(inside, true),
                None => unescape(cell.trim(), false),
            },
            Escapes::None => Some(cell.trim().into()),
        }
    }

    /// Databases dump tab-separated rows without quoting, so there a quote that seems to open a
    /// cell may be text, and the lines up to the next quote may be rows.
    pub fn check_joins_no_rows(&self, columns: usize) -> Result<(), Fault> {
        let text = self.text();
        let is_quoted_tsv = self.separator == b'\t' && self.escapes == Escapes::Quotes;
        if !is_quoted_tsv || columns < 2 || memchr::memchr2(b'\n', b'\r', text).is_none() {
            return Ok(());
        }
        let is_row = |line: &[u8]| memchr::memchr_iter(b'\t', line).count() + 1 >= columns;
        let mut lines = text.split(|&byte| is_line_end(byte));
        if lines.next().is_some_and(is_row) && lines.any(is_row) {
            return Err(self.location.locate(fault(
                "a quote on this line opens a cell that takes in later lines, but those have the \
                 tabs of whole rows, as in a database dump that does not quote; add --escapes \
                 backslash for a dump, or --escapes quotes if the lines are one row",
            )));
        }
        Ok(())
    }
}

fn inside_quotes(cell: &str) -> Option<&str> {
    cell.trim_matches(' ').strip_prefix('"')?.strip_suffix('"')
}

fn unquote(cell: &str) -> Cow<'_, str> {
    match inside_quotes(cell) {
        // A line end inside a cell is LF, however the file was saved.
        Some(inside) if inside.contains(['"', '\r']) => {
            inside.replace("\"\"", "\"").replace("\r\n", "\n").replace('\r', "\n").into()
        }
        Some(inside) => inside.into(),
        None => cell.trim().into(),
    }
}
