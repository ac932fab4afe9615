//! Finds a table's separator and its header row.

use std::borrow::Cow;

use super::names::are_alike;
use super::notation::Escapes;
use super::record::Record;
use super::{TableMapping, fault};
use crate::syntax::location::{Location, TrackingReader};
use crate::syntax::{Fault, Format, Reason, excerpt};

const SEPARATORS: [u8; 4] = [b',', b';', b'\t', b'|'];
const MAX_TITLE_ROWS: usize = 100;

pub(super) struct Header {
    pub separator: u8,
    pub names: Vec<String>,
    pub is_quoted: bool,
    /// Whether all the first rows have more cells than the header, as when each ends in a separator.
    pub has_wider_rows: bool,
    pub location: Location,
    /// The offset of the row after it.
    pub end: usize,
    /// Text that gives a later reading the same header.
    pub prelude: String,
}

impl Header {
    /// How many unnamed columns come first. pandas and R number their rows there.
    pub fn index_columns(&self) -> usize {
        self.names.iter().take_while(|name| name.is_empty()).count()
    }

    pub fn is_repeated_by(&self, cells: &[Cow<'_, str>]) -> bool {
        (0..cells.len().max(self.names.len())).all(|column| {
            let cell = cells.get(column).map_or("", |cell| cell.trim());
            are_alike(cell, self.names.get(column).map_or("", String::as_str))
        })
    }

    /// Whether a later row could be a header too. `wanted` are the names in the flags. One cell that
    /// is merely like one of them proves nothing: `ID` is also the code of Idaho.
    pub fn is_resembled_by(&self, cells: &[Cow<'_, str>], wanted: &[&str]) -> bool {
        let cells = || cells.iter().map(|cell| cell.trim());
        if !wanted.iter().all(|name| cells().any(|cell| are_alike(cell, name))) {
            return false;
        }
        let is_spelled_so = |name: &&str| {
            let in_header = |cell| are_alike(cell, name) && self.names.iter().any(|it| it == cell);
            cells().any(|cell| cell == *name || in_header(cell))
        };
        let named = self.names.iter().filter(|name| !name.is_empty());
        wanted.iter().all(is_spelled_so)
            || named.filter(|name| cells().any(|cell| are_alike(cell, name))).nth(1).is_some()
    }

    fn has(&self, wanted: &str) -> bool {
        self.names.iter().any(|name| are_alike(name, wanted))
    }

    /// The error for a later row that could be the header just as well. Either guess could store
    /// wrong predicates, since a row of data may hold a column's name too.
    pub fn second_header_error(&self, location: Location) -> Fault {
        location.locate(fault(format!(
            "line {} looks like another header than line {}; give each table a file of its own, \
             with no title that holds the columns' names; if the line is data, name one more \
             column with --column NAME=xsd:string",
            location.line(),
            self.location.line()
        )))
    }
}

/// `None` if the table is empty.
pub(super) fn find(
    format: Format,
    head: &[u8],
    mapping: &TableMapping,
) -> Result<Option<Header>, Fault> {
    if head.trim_ascii().is_empty() {
        return Ok(None);
    }
    // Excel reads, and some programs write, a first line that names the separator.
    let separators = match head.strip_prefix(b"\"").unwrap_or(head) {
        [b's', b'e', b'p', b'=', separator, b'"' | b'\r' | b'\n', ..] if separator.is_ascii() => {
            vec![*separator]
        }
        _ => SEPARATORS.to_vec(),
    };
    let escapes = mapping.notation().escapes.unwrap_or(Escapes::Quotes);
    let mut rows = Vec::new();
    let mut undecodable = None;
    for separator in separators {
        rows.extend(first_rows(head, Record::new(separator, escapes), &mut undecodable));
    }
    let wanted = mapping.columns_named();
    let missing = |row: &Header| wanted.iter().filter(|name| !row.has(name)).count();
    // The earliest row that fits best, split as finely as it can be.
    rows.sort_by_key(|row| {
        (missing(row), if missing(row) == 0 { row.end } else { 0 }, usize::MAX - row.names.len())
    });
    let Some(best) = rows.first().filter(|row| missing(row) == 0) else {
        return Err(undecodable.unwrap_or_else(|| no_header(rows.first(), &wanted)));
    };
    let fits = |row: &&Header| row.end == best.end && missing(row) == 0 && row.names.len() > 1;
    let rivals: Vec<char> = rows.iter().filter(fits).map(|row| char::from(row.separator)).collect();
    let chosen = match rivals.as_slice() {
        // A table of one column shows no separator.
        [] if format == Format::Tsv || escapes == Escapes::Backslash => {
            let is_tabbed = |row: &Header| row.separator == b'\t' && row.names == best.names;
            rows.iter().position(is_tabbed).unwrap_or(0)
        }
        [] | [_] => 0,
        _ if format == Format::Tsv && rivals.contains(&'\t') => {
            rows.iter().position(|row| row.separator == b'\t' && fits(&row)).unwrap_or(0)
        }
        [one, other, ..] => {
            return Err(best.location.locate(fault(format!(
                "the header can be split at {one:?} or at {other:?}; \
                 quote its names, or start the file with a line such as sep={one}"
            ))));
        }
    };
    let mut header = rows.swap_remove(chosen);
    let is_below = |row: &&Header| row.separator == header.separator && row.end > header.end;
    // A line with no separator is a note.
    let widths = rows.iter().filter(is_below).map(|row| row.names.len()).filter(|&it| it > 1);
    let widths = Vec::from_iter(widths);
    header.has_wider_rows = widths.len() > 1 && widths.iter().all(|&it| it > header.names.len());
    Ok(Some(header))
}

fn first_rows(head: &[u8], mut record: Record, undecodable: &mut Option<Fault>) -> Vec<Header> {
    let mut rest = head;
    let mut location = Location::START;
    let separator = record.separator;
    let mut rows = Vec::new();
    while rows.len() <= MAX_TITLE_ROWS {
        let mut text = TrackingReader::new(&mut rest);
        text.location = location;
        if !matches!(record.read(&mut text), Ok(true)) {
            break;
        }
        location = text.location;
        match record.cells() {
            Ok(cells) if cells.iter().all(|cell| cell.is_empty()) => {}
            Ok(cells) => rows.push(Header {
                separator,
                names: cells.iter().map(|cell| cell.trim().to_owned()).collect(),
                is_quoted: record.raw_cells().any(|cell| cell.trim_ascii().starts_with(b"\"")),
                has_wider_rows: false,
                location: record.location,
                end: head.len() - rest.len(),
                prelude: format!(
                    "sep={}\n{}\n",
                    char::from(separator),
                    String::from_utf8_lossy(record.text())
                ),
            }),
            Err(fault) if fault.reason == Reason::Encoding => {
                undecodable.get_or_insert(fault);
            }
            Err(_) => {}
        }
    }
    rows
}

fn no_header(nearest: Option<&Header>, wanted: &[&str]) -> Fault {
    let Some(row) = nearest else {
        return Location::START
            .locate(fault("no header row can be read; is a quote out of place?"));
    };
    let absent = wanted.iter().find(|name| !row.has(name)).unwrap_or(&"");
    let names: Vec<String> =
        row.names.iter().map(|name| format!("\"{}\"", excerpt(name))).collect();
    let dump = match row.separator {
        b'\t' => {
            " (PostgreSQL writes one with COPY ... (HEADER); read that with --escapes backslash)"
        }
        _ => "",
    };
    row.location.locate(fault(format!(
        "no header row has the column \"{}\"; the likeliest has {}; if that is a row of data, add \
         a header row above it{dump}",
        excerpt(absent),
        names.join(", ")
    )))
}
