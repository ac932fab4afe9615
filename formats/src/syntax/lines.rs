//! N-Triples and N-Quads, a line at a time. A line stands or falls whole.

use std::io::{self, BufRead};

use oxrdf::Quad;
use oxttl::NQuadsParser;
use quadmill_upi::Change;

use super::place::{Held, Place, Tracked};
use super::splitter::check_line;
use super::{Fault, Format, Halt, MAX_STATEMENT_BYTES, Options, Sink, Skipped, contained};

/// Parses one line, given without its end; `None` if it is blank or a comment.
///
/// A fault is placed on line 1.
pub fn read_line(format: Format, line: &[u8], strict: bool) -> Result<Option<Quad>, Fault> {
    if line.len() > MAX_STATEMENT_BYTES {
        return Err(Fault::too_large("a line").at(1, 1));
    }
    // Files that were joined together keep their byte-order marks.
    let line = line.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(line);
    if line.trim_ascii_start().starts_with(b"#") {
        return Ok(None);
    }
    Place::START.utf8(line)?;
    check_line(line)?;
    let parser = if strict { NQuadsParser::new() } else { NQuadsParser::new().lenient() };
    let mut quads = parser.for_slice(line);
    let mut found = None;
    while let Some(parsed) = contained(|| quads.next()).map_err(|fault| fault.at(1, 1))? {
        let quad = parsed.map_err(|error| {
            let offset = error.location().start.offset as usize;
            Place::START.mark_parsed(line, offset, Fault::syntax(error.message()))
        })?;
        if found.replace(quad).is_some() {
            return Err(Fault::syntax("a line holds one statement").at(1, 1));
        }
    }
    let Some(quad) = found else { return Ok(None) };
    if format == Format::NTriples && !quad.graph_name.is_default_graph() {
        let message = "N-Triples has no graph names; if this is N-Quads, name the format nquads";
        let offset = memchr::memmem::rfind(line, quad.graph_name.to_string().as_bytes());
        let place = Place::START.within(line, offset.unwrap_or(0));
        return Err(place.mark(Fault::syntax(message)));
    }
    Ok(Some(quad))
}

pub(super) fn read<S: Sink>(
    format: Format,
    text: impl BufRead,
    options: &Options,
    sink: &mut S,
) -> Result<(), Halt<S::Error>> {
    let mut text = Tracked::new(text);
    let mut line = Held::default();
    while let Some(place) = next_line(&mut text, &mut line)? {
        let parsed = if line.overflowed {
            Err(Fault::too_large("a line").at(1, 1))
        } else {
            read_line(format, &line.bytes, options.strict)
        };
        let outcome = match parsed {
            Ok(None) => continue,
            Ok(Some(quad)) => sink.statement(Change::Add, &quad).map_err(|halt| halt.near(place)),
            Err(fault) => Err(place.mark_on_line(fault).into()),
        };
        match outcome {
            Ok(()) => sink.accept()?,
            Err(Halt::Fault(fault)) => {
                super::skip(sink, options, Skipped { fault, text: &line.bytes, prelude: "" })?;
            }
            Err(halt) => return Err(halt),
        }
    }
    Ok(())
}

/// Reads up to the next CR or LF, and returns where the line began.
fn next_line(text: &mut Tracked<impl BufRead>, line: &mut Held) -> io::Result<Option<Place>> {
    let place = text.place;
    line.clear();
    loop {
        let chunk = text.fill_buf()?;
        if chunk.is_empty() {
            return Ok((!line.bytes.is_empty()).then_some(place));
        }
        let end = memchr::memchr2(b'\n', b'\r', chunk);
        line.push(&chunk[..end.unwrap_or(chunk.len())]).map_err(|fault| place.mark(fault))?;
        let count = end.map_or(chunk.len(), |end| end + 1);
        text.consume(count);
        if end.is_some() {
            return Ok(Some(place));
        }
    }
}
