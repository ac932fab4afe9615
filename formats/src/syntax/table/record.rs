//! The rows of a table, quoted as in RFC 4180 or escaped as in a database dump.
//!
//! The `csv` crate never reports a quote that is out of place, and lets an unclosed one swallow
//! the rows after it. Here both are faults, and a row keeps its text for the reject.

use std::borrow::Cow;
use std::io::{self, BufRead};
use std::ops::Range;

use super::escapes::unescape;
use super::fault;
use super::notation::Escapes;
use crate::syntax::place::{Held, Place, Tracked};
use crate::syntax::scan::is_line_end;
use crate::syntax::{Fault, Reason};

/// Far more than a spreadsheet or a database allows.
const MAX_COLUMNS: usize = 1 << 16;
/// How PostgreSQL and MySQL write NULL in a tab-separated dump.
pub(super) const DATABASE_NULL: &str = "\\N";
/// The line with which `pg_dump` ends a table.
pub(super) const END_OF_COPY: &[u8] = b"\\.";

pub(super) struct Record {
    pub separator: u8,
    pub escapes: Escapes,
    pub place: Place,
    held: Held,
    /// Where each cell but the last ends.
    ends: Vec<usize>,
    misquoted: Option<usize>,
    /// The byte that ended the row, unless the text did.
    line_end: Option<u8>,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Start,
    Plain,
    Quoted,
    /// After a quote inside quotes: the end, or the first of a pair.
    Quote,
    Closed,
}

impl Record {
    pub fn new(separator: u8, escapes: Escapes) -> Self {
        Self {
            separator,
            escapes,
            place: Place::START,
            held: Held::default(),
            ends: Vec::new(),
            misquoted: None,
            line_end: None,
        }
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
    pub fn read(&mut self, text: &mut Tracked<impl BufRead>) -> io::Result<bool> {
        (self.place, self.misquoted, self.line_end) = (text.place, None, None);
        self.held.clear();
        self.ends.clear();
        let (mut state, mut offset, mut opened) = (State::Start, 0, 0);
        let (quotes, backslash) = (self.escapes.has_quotes(), self.escapes.has_backslash());
        let mut is_escaped = false;
        loop {
            let chunk = text.fill_buf()?;
            if chunk.is_empty() {
                if state == State::Quoted {
                    self.misquoted.get_or_insert(opened);
                }
                return Ok(offset > 0);
            }
            let dull = match state {
                _ if backslash => Some(0),
                State::Quoted => memchr::memchr(b'"', chunk),
                State::Plain => memchr::memchr3(self.separator, b'\n', b'\r', chunk),
                _ => Some(0),
            };
            let dull = dull.unwrap_or(chunk.len());
            let end = chunk[dull..].iter().zip(offset + dull..).position(|(&byte, at)| {
                if std::mem::take(&mut is_escaped) {
                    return false;
                }
                is_escaped = backslash && byte == b'\\';
                state = match (state, byte) {
                    (State::Quoted, b'"') => State::Quote,
                    (State::Quoted, _) | (State::Quote, b'"') => State::Quoted,
                    (_, b'\n' | b'\r') => return true,
                    _ if byte == self.separator => {
                        if self.ends.len() < MAX_COLUMNS {
                            self.ends.push(at);
                        }
                        State::Start
                    }
                    (State::Start, b'"') if quotes => {
                        opened = at;
                        State::Quoted
                    }
                    (State::Start, b' ') => State::Start,
                    (State::Start | State::Plain, _) => State::Plain,
                    (State::Quote | State::Closed, b' ') => State::Closed,
                    (State::Quote | State::Closed, _) => {
                        self.misquoted.get_or_insert(opened);
                        State::Plain
                    }
                };
                false
            });
            let end = end.map(|end| dull + end);
            let held = self.held.push(&chunk[..end.unwrap_or(chunk.len())]);
            held.map_err(|fault| self.place.mark(fault))?;
            self.line_end = end.map(|end| chunk[end]);
            let count = end.map_or(chunk.len(), |end| end + 1);
            text.consume(count);
            offset += count;
            // MySQL escapes the LF of a CRLF in a value, but not the CR.
            if backslash && self.ends_in_cr() && text.peek()? == Some(b'\\') {
                self.held.push(b"\r").map_err(|fault| self.place.mark(fault))?;
                self.line_end = None;
            } else if end.is_some() {
                return Ok(true);
            }
        }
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

    pub fn place_of(&self, cell: usize) -> Place {
        self.place.within(self.text(), self.ranges().nth(cell).map_or(0, |range| range.start))
    }

    /// The values. White space around a cell is not part of it, unless it is inside the quotes
    /// or the table is a dump.
    pub fn cells(&self) -> Result<Vec<Cow<'_, str>>, Fault> {
        if self.held.overflowed {
            return Err(self.place.mark(Fault::too_large("a row")));
        }
        if self.ends.len() == MAX_COLUMNS {
            let message = format!("a row has more than the limit of {MAX_COLUMNS} cells");
            return Err(self.place.mark(Fault::new(Reason::TooLarge, message)));
        }
        let text = self.place.utf8(self.text())?;
        if let Some(offset) = self.misquoted {
            let message = "this quote is not closed at the end of its cell; inside quotes, a quote \
                           is written twice; if quotes are text in this file, add --escapes none, \
                           or --escapes backslash for a database dump; if it writes \\\" for a quote, --escapes both";
            return Err(self.place.within(self.text(), offset).mark(fault(message)));
        }
        if self.escapes.has_backslash() && self.text() == END_OF_COPY {
            return Ok(Vec::new());
        }
        let mut cells = Vec::with_capacity(self.ends.len() + 1);
        for range in self.ranges() {
            cells.push(self.value(&text[range]).ok_or_else(|| {
                let message = "the escapes of this cell give bytes that are not UTF-8";
                self.place_of(cells.len()).mark(Fault::new(Reason::Encoding, message))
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
            return Err(self.place.mark(fault(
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
