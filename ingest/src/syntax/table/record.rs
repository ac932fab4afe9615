//! The rows of a table, quoted as in RFC 4180.
//!
//! The `csv` crate never reports a quote that is out of place, and lets an unclosed one swallow
//! the rows after it. Here both are faults, and a row keeps its text for the reject.

use std::borrow::Cow;
use std::io::{self, BufRead};

use super::fault;
use crate::syntax::place::{Held, Place, Tracked};
use crate::syntax::scan::is_line_end;
use crate::syntax::{Fault, Reason};

/// Far more than a spreadsheet or a database allows.
const MAX_COLUMNS: usize = 1 << 16;
/// How PostgreSQL and MySQL write NULL in a tab-separated dump.
const DATABASE_NULL: &str = "\\N";

pub(super) struct Record {
    pub separator: u8,
    pub place: Place,
    held: Held,
    /// Where each cell but the last ends.
    ends: Vec<usize>,
    misquoted: Option<usize>,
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
    pub fn new(separator: u8) -> Self {
        Self {
            separator,
            place: Place::START,
            held: Held::default(),
            ends: Vec::new(),
            misquoted: None,
        }
    }

    pub fn text(&self) -> &[u8] {
        &self.held.bytes
    }

    /// Reads the next row; false at the end. CRLF reads as a row and an empty one.
    pub fn read(&mut self, text: &mut Tracked<impl BufRead>) -> io::Result<bool> {
        (self.place, self.misquoted) = (text.place, None);
        self.held.clear();
        self.ends.clear();
        let (mut state, mut offset, mut opened) = (State::Start, 0, 0);
        loop {
            let chunk = text.fill_buf()?;
            if chunk.is_empty() {
                if state == State::Quoted {
                    self.misquoted.get_or_insert(opened);
                }
                return Ok(offset > 0);
            }
            let dull = match state {
                State::Quoted => memchr::memchr(b'"', chunk),
                State::Plain => memchr::memchr3(self.separator, b'\n', b'\r', chunk),
                _ => Some(0),
            };
            let dull = dull.unwrap_or(chunk.len());
            let end = chunk[dull..].iter().zip(offset + dull..).position(|(&byte, at)| {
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
                    (State::Start, b'"') => {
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
            let count = end.map_or(chunk.len(), |end| end + 1);
            text.consume(count);
            offset += count;
            if end.is_some() {
                return Ok(true);
            }
        }
    }

    /// The values. White space around a cell is not part of it, unless it is inside the quotes.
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
            let message = "this quote is not closed at the end of its cell; inside quotes, a quote is written twice";
            return Err(self.place.within(self.text(), offset).mark(fault(message)));
        }
        let starts = std::iter::once(0).chain(self.ends.iter().map(|end| end + 1));
        let ends = self.ends.iter().copied().chain([text.len()]);
        let value = |cell| match cell {
            DATABASE_NULL if self.separator == b'\t' => Cow::Borrowed(""),
            cell => unquote(cell),
        };
        Ok(starts.zip(ends).map(|(start, end)| value(&text[start..end])).collect())
    }

    /// Databases dump tab-separated rows without quoting, so there a quote that seems to open a
    /// cell may be text, and the lines up to the next quote may be rows.
    pub fn check_joins_no_rows(&self, columns: usize) -> Result<(), Fault> {
        let text = self.text();
        if self.separator != b'\t' || columns < 2 || memchr::memchr2(b'\n', b'\r', text).is_none() {
            return Ok(());
        }
        let is_row = |line: &[u8]| memchr::memchr_iter(b'\t', line).count() + 1 >= columns;
        let mut lines = text.split(|&byte| is_line_end(byte));
        if lines.next().is_some_and(is_row) && lines.any(is_row) {
            return Err(self.place.mark(fault(
                "a quote on this line opens a cell that takes in later lines, but those have the \
                 tabs of whole rows, as in a database dump that does not quote; export it as CSV",
            )));
        }
        Ok(())
    }
}

fn unquote(cell: &str) -> Cow<'_, str> {
    match cell.trim_matches(' ').strip_prefix('"').and_then(|cell| cell.strip_suffix('"')) {
        // A line end inside a cell is LF, however the file was saved.
        Some(inside) if inside.contains(['"', '\r']) => {
            inside.replace("\"\"", "\"").replace("\r\n", "\n").replace('\r', "\n").into()
        }
        Some(inside) => inside.into(),
        None => cell.trim().into(),
    }
}
