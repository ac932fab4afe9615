//! Tells a database dump from a plain table.
//!
//! PostgreSQL and MySQL write `\n`, `\t` and `\\`, and give quotes no meaning. Spreadsheets do the
//! opposite. Both separate cells with tabs, so only the cells can show which of them wrote a file.

use std::borrow::Cow;

use super::fault;
use super::notation::Escapes;
use super::record::{DATABASE_NULL, END_OF_COPY, Record};
use crate::syntax::{Fault, excerpt};

/// Collects the signs of either kind of file in the rows.
#[derive(Default)]
pub(super) struct DumpDetector {
    /// A `\N`, or the line that ends a `COPY`.
    has_dump_marker: bool,
    /// A backslash that no database writes, as in `C:\Users`.
    has_stray_backslash: bool,
    /// A quoted cell that holds a separator or a line end, so that as a dump its row is not whole.
    has_spanning_quotes: bool,
    escape: Option<Example>,
    /// A cell that needs its quotes: it holds a quote, a separator or a line end.
    needed_quotes: Option<Example>,
    /// A cell whose quotes may as well be text.
    needless_quotes: Option<Example>,
    /// A cell of the last line that opens a quote and does not close it.
    open: Option<Example>,
}

#[derive(Clone)]
struct Example {
    line: u64,
    cell: String,
}

impl DumpDetector {
    /// Whether a dump and a plain table would give different values for this line.
    pub fn matters_for(&mut self, line: &Record) -> bool {
        line.raw_cells().any(|cell| match cell {
            _ if cell == DATABASE_NULL.as_bytes() => {
                self.has_dump_marker = true;
                line.separator != b'\t'
            }
            [b'"' | b' ', ..] | [.., b' '] => true,
            _ => cell.contains(&b'\\'),
        })
    }

    /// Examines a row that was split as in a dump. Returns whether more rows are needed.
    pub fn note(&mut self, row: &Record, columns: usize) -> bool {
        if row.text().is_empty() || row.text() == END_OF_COPY {
            self.has_dump_marker |= row.text() == END_OF_COPY;
            return true;
        }
        let fits = row.raw_cells().count() == columns;
        let opened_before = self.open.take();
        for cell in row.raw_cells() {
            let example = || {
                let start = String::from_utf8_lossy(&cell[..cell.len().min(400)]);
                Example { line: row.location.line(), cell: excerpt(&start) }
            };
            if cell == DATABASE_NULL.as_bytes() {
                self.has_dump_marker = true;
            } else {
                self.note_backslashes(cell, fits.then_some(row.separator), example);
                self.note_quotes(cell.trim_ascii(), row.ends_in_cr(), example);
            }
        }
        // A dump has the same number of cells in every row.
        if !fits && let Some(open) = opened_before.or_else(|| self.open.clone()) {
            self.has_spanning_quotes = true;
            self.needed_quotes.get_or_insert(open);
        }
        // With weaker evidence, an escape or a `\N` further down could still change the result.
        let is_plain =
            self.has_stray_backslash || self.has_spanning_quotes && !self.has_dump_marker;
        !(is_plain && self.needed_quotes.is_some())
    }

    /// MySQL puts a backslash before a real separator or line end, which leaves the row whole.
    fn note_backslashes(&mut self, cell: &[u8], whole: Option<u8>, example: impl Fn() -> Example) {
        let mut rest = cell;
        while let Some(at) = memchr::memchr(b'\\', rest) {
            match rest.get(at + 1) {
                Some(b'\\' | b'n' | b't' | b'r' | b'b' | b'f' | b'v' | b'0' | b'\'') => {}
                Some(&byte) if whole.is_some_and(|it| byte == it || byte == b'\n') => {}
                _ => return self.has_stray_backslash = true,
            }
            self.escape.get_or_insert_with(&example);
            rest = &rest[at + 2..];
        }
    }

    fn note_quotes(&mut self, cell: &[u8], ends_in_cr: bool, example: impl Fn() -> Example) {
        let Some(inside) = cell.strip_prefix(b"\"") else {
            return;
        };
        let Some(closing) = closing_quote(inside, false) else {
            self.open = Some(example());
            self.needless_quotes.get_or_insert_with(example);
            return;
        };
        let value = &inside[..closing];
        // Excel, which ends its lines with CRLF, quotes a cell for a comma even between tabs.
        let is_needed = matches!(value, b"" | b"\\N")
            || value.contains(&b'"')
            || ends_in_cr && value.contains(&b',');
        let has_text_after = closing + 1 < inside.len();
        if is_needed && !has_text_after {
            self.needed_quotes.get_or_insert_with(example);
        } else {
            self.needless_quotes.get_or_insert_with(example);
        }
    }

    pub fn verdict(&self, separator: u8) -> Result<Escapes, Fault> {
        let is_dump = self.has_dump_marker && !self.has_stray_backslash;
        let escape = self.escape.as_ref().filter(|_| !self.has_stray_backslash);
        let problem = match &self.needed_quotes {
            None if is_dump => return Ok(Escapes::Backslash),
            Some(quoted) if is_dump => Some(quoted),
            _ if self.has_dump_marker && self.escape.is_some() => self.escape.as_ref(),
            Some(_) => escape.filter(|_| !self.has_spanning_quotes),
            // Between bars, it is usual to quote all text.
            None => escape.or(self.needless_quotes.as_ref().filter(|_| separator == b'\t')),
        };
        let Some(Example { line, cell }) = problem else {
            return Ok(Escapes::Quotes);
        };
        Err(fault(format!(
            "the cell {cell} on line {line} is ambiguous, since the file may be a database dump or \
             a plain table; add --escapes backslash for PostgreSQL's COPY or MySQL, --escapes \
             quotes for a spreadsheet, or --escapes none to keep all quotes and backslashes"
        )))
    }
}

/// The offset of the quote that closes a cell, in the text after its opening quote.
pub(super) fn closing_quote(inside: &[u8], has_backslash: bool) -> Option<usize> {
    let (escape, mut at) = (if has_backslash { b'\\' } else { b'"' }, 0);
    loop {
        at += memchr::memchr2(b'"', escape, inside.get(at..)?)?;
        if inside[at] == b'"' && inside.get(at + 1) != Some(&b'"') {
            return Some(at);
        }
        at += 2;
    }
}

/// Undoes the escapes of PostgreSQL's `COPY` and of MySQL. `None` if the result is not UTF-8.
pub(super) fn unescape(cell: &str, is_quoted: bool) -> Option<Cow<'_, str>> {
    // Inside quotes, a quote may also be escaped by another.
    let other = if is_quoted { b'"' } else { b'\\' };
    let find = |text: &[u8]| memchr::memchr2(b'\\', other, text).filter(|at| at + 1 < text.len());
    if find(cell.as_bytes()).is_none() {
        return Some(cell.into());
    }
    let (mut value, mut rest) = (Vec::with_capacity(cell.len()), cell.as_bytes());
    while let Some(at) = find(rest) {
        value.extend_from_slice(&rest[..at]);
        rest = &rest[at + 1..];
        let (byte, length) = match rest {
            [b'n', ..] => (b'\n', 1),
            [b't', ..] => (b'\t', 1),
            [b'r', ..] => (b'\r', 1),
            [b'b', ..] => (0x08, 1),
            [b'f', ..] => (0x0C, 1),
            [b'v', ..] => (0x0B, 1),
            [b'Z', ..] => (0x1A, 1),
            // PostgreSQL has no NUL and writes no octal, so this is MySQL's, whatever follows.
            [b'0', ..] => (0, 1),
            [b'1'..=b'7', ..] => leading_number(rest, 8, 3),
            [b'x', digit, ..] if digit.is_ascii_hexdigit() => {
                let (byte, length) = leading_number(&rest[1..], 16, 2);
                (byte, length + 1)
            }
            _ => (rest[0], 1),
        };
        value.push(byte);
        rest = &rest[length..];
    }
    value.extend_from_slice(rest);
    String::from_utf8(value).ok().map(Cow::Owned)
}

/// The low byte of a number of up to `most` digits, and its length.
fn leading_number(text: &[u8], radix: u8, most: usize) -> (u8, usize) {
    let digits = text.iter().take(most).map_while(|&byte| char::from(byte).to_digit(radix.into()));
    digits.fold((0, 0), |(byte, length), digit| {
        (byte.wrapping_mul(radix).wrapping_add(digit as u8), length + 1)
    })
}
