//! N-Triples and N-Quads, a line at a time. A line is accepted or rejected as a whole.

use std::io::{self, BufRead};

use oxrdf::Quad;
use oxttl::NQuadsParser;
use quadmill_upi::Change;

use super::location::{BoundedBuffer, Location, TrackingReader};
use super::splitter::check_line;
use super::{Fault, Format, MAX_STATEMENT_BYTES, Options, ReadError, Sink, Skipped, catch_panic};

/// Parses one line, given without its end; `None` if it is blank or a comment.
///
/// A fault has the line number 1.
pub fn read_line(format: Format, line: &[u8], strict: bool) -> Result<Option<Quad>, Fault> {
    if line.len() > MAX_STATEMENT_BYTES {
        return Err(Fault::too_large("a line").at(1, 1));
    }
    // Files that were joined together keep their byte-order marks.
    let line = line.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(line);
    if line.trim_ascii_start().starts_with(b"#") {
        return Ok(None);
    }
    Location::START.utf8(line)?;
    check_line(line)?;
    let parser = if strict { NQuadsParser::new() } else { NQuadsParser::new().lenient() };
    let mut quads = parser.for_slice(line);
    let mut found = None;
    while let Some(parsed) = catch_panic(|| quads.next()).map_err(|fault| fault.at(1, 1))? {
        let quad = parsed.map_err(|error| {
            let offset = error.location().start.offset as usize;
            Location::START.locate_parser_fault(line, offset, Fault::syntax(error.message()))
        })?;
        if found.replace(quad).is_some() {
            return Err(Fault::syntax("a line holds one statement").at(1, 1));
        }
    }
    let Some(quad) = found else { return Ok(None) };
    if format == Format::NTriples && !quad.graph_name.is_default_graph() {
        let message = "N-Triples has no graph names; if this is N-Quads, name the format nquads";
        let offset = memchr::memmem::rfind(line, quad.graph_name.to_string().as_bytes());
        let location = Location::START.within(line, offset.unwrap_or(0));
        return Err(location.locate(Fault::syntax(message)));
    }
    Ok(Some(quad))
}

pub(super) fn read<S: Sink>(
    format: Format,
    text: impl BufRead,
    options: &Options,
    sink: &mut S,
) -> Result<(), ReadError<S::Error>> {
    let mut text = TrackingReader::new(text);
    let mut line = BoundedBuffer::default();
    while let Some(location) = next_line(&mut text, &mut line)? {
        let parsed = if line.overflowed {
            Err(Fault::too_large("a line").at(1, 1))
        } else {
            read_line(format, &line.bytes, options.strict)
        };
        let outcome = match parsed {
            Ok(None) => continue,
            Ok(Some(quad)) => {
                sink.statement(Change::Add, &quad).map_err(|halt| halt.with_location(location))
            }
            Err(fault) => Err(location.locate_on_line(fault).into()),
        };
        match outcome {
            Ok(()) => sink.accept()?,
            Err(ReadError::Fault(fault)) => {
                super::skip(sink, options, Skipped { fault, text: &line.bytes, prelude: "" })?;
            }
            Err(halt) => return Err(halt),
        }
    }
    Ok(())
}

/// Reads up to the next CR or LF, and returns where the line began.
fn next_line(
    text: &mut TrackingReader<impl BufRead>,
    line: &mut BoundedBuffer,
) -> io::Result<Option<Location>> {
    let location = text.location;
    line.clear();
    loop {
        let chunk = text.fill_buf()?;
        if chunk.is_empty() {
            return Ok((!line.bytes.is_empty()).then_some(location));
        }
        let end = memchr::memchr2(b'\n', b'\r', chunk);
        line.push(&chunk[..end.unwrap_or(chunk.len())]).map_err(|fault| location.locate(fault))?;
        let count = end.map_or(chunk.len(), |end| end + 1);
        text.consume(count);
        if end.is_some() {
            return Ok(Some(location));
        }
    }
}
