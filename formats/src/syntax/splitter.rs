//! Cuts Turtle, TriG and patches into statements, without parsing them.
//!
//! It knows only strings, IRIs, comments and brackets. That is enough to limit size and depth
//! before a parser runs, to know exactly which text to reject after an error, and to catch what a
//! lenient parser accepts: a line end in a short string, or a bad escape in a name.

use std::io::{self, BufRead};

use super::directives::DirectiveDetector;
use super::location::{BoundedBuffer, Location, TrackingReader};
use super::scan::{StatementScanner, is_line_end, is_space};
use super::{Fault, Format, MAX_STATEMENT_BYTES};

pub(super) struct Splitter<R> {
    text: TrackingReader<R>,
    format: Format,
    held: BoundedBuffer,
}

pub(super) struct Statement<'a> {
    pub text: &'a [u8],
    pub location: Location,
    /// Set if the text must not be stored.
    pub fault: Option<Fault>,
    /// The only faults are forbidden characters in IRIs, so a parser can still follow the text.
    pub has_only_bad_iris: bool,
    /// The text opens a TriG graph.
    pub opens_graph: bool,
    /// The input ended first.
    pub unterminated: bool,
    /// The text was too large to keep, and may have held a directive.
    pub lost_directive: bool,
}

impl<R: BufRead> Splitter<R> {
    pub fn new(format: Format, text: R) -> Self {
        Self { text: TrackingReader::new(text), format, held: BoundedBuffer::default() }
    }

    /// For a text that starts at `location` in a larger one.
    pub fn starting_at(mut self, location: Location) -> Self {
        self.text.location = location;
        self
    }

    pub fn next(&mut self) -> io::Result<Option<Statement<'_>>> {
        if !self.skip_blank()? {
            return Ok(None);
        }
        let location = self.text.location;
        let mut scan = StatementScanner::new(self.format);
        self.held.clear();
        let mut unterminated;
        let mut detector = DirectiveDetector::default();
        loop {
            let chunk = self.text.fill_buf()?;
            unterminated = chunk.is_empty();
            let end = if unterminated { Some(0) } else { scan.feed(chunk) };
            let count = end.unwrap_or(chunk.len());
            if self.held.overflowed {
                detector.feed(&chunk[..count]);
            } else if self.held.bytes.len() + count > MAX_STATEMENT_BYTES {
                detector.feed(&self.held.bytes);
                detector.feed(&chunk[..count]);
            }
            self.held.push(&chunk[..count]).map_err(|fault| location.locate(fault))?;
            self.text.consume(count);
            // Only Turtle reads on after a fault, so only Turtle needs the end of a huge statement.
            if end.is_some() || self.held.overflowed && self.format != Format::Turtle {
                break;
            }
        }
        let text = self.held.bytes.as_slice();
        let fault = if self.held.overflowed {
            Some(location.locate(Fault::too_large("a statement")))
        } else {
            let scanned =
                scan.fault.map(|(offset, fault)| location.within(text, offset).locate(fault));
            location.utf8(text).err().or(scanned)
        };
        Ok(Some(Statement {
            text,
            location,
            has_only_bad_iris: !scan.is_malformed
                && fault.as_ref().is_some_and(Fault::is_of_one_term),
            fault,
            opens_graph: scan.opens_graph,
            unterminated,
            lost_directive: detector.saw_one,
        }))
    }

    pub fn location(&self) -> Location {
        self.text.location
    }

    /// Skips white space and comments. Returns whether any text is left.
    fn skip_blank(&mut self) -> io::Result<bool> {
        let mut in_comment = false;
        loop {
            let chunk = self.text.fill_buf()?;
            if chunk.is_empty() {
                return Ok(false);
            }
            let start = chunk.iter().position(|&byte| {
                in_comment = byte == b'#' || in_comment && !is_line_end(byte);
                !in_comment && !is_space(byte)
            });
            let count = start.unwrap_or(chunk.len());
            self.text.consume(count);
            // Files that were joined together keep their byte-order marks.
            if start.is_some() && !self.text.eat("\u{FEFF}".as_bytes())? {
                return Ok(true);
            }
        }
    }
}

/// Refuses a line that nests too deep or has a forbidden character in an IRI.
pub(super) fn check_line(line: &[u8]) -> Result<(), Fault> {
    let mut rest = line;
    loop {
        let mut scan = StatementScanner::new(Format::NQuads);
        let end = scan.feed(rest);
        if let Some((offset, fault)) = scan.fault {
            return Err(Location::START
                .within(line, line.len() - rest.len() + offset)
                .locate(fault));
        }
        match end {
            Some(end) => rest = &rest[end..],
            None => return Ok(()),
        }
    }
}
