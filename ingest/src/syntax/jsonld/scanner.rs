//! Cuts JSON values out of a stream, within the limits of size and depth.

use std::io::{self, BufRead};

use serde::de::IgnoredAny;

use crate::syntax::place::{Place, Tracked};
use crate::syntax::{Fault, MAX_DEPTH, MAX_STATEMENT_BYTES, Reason};

/// oxjsonld takes some hundred bytes for each value of the object that it holds.
pub(super) const MAX_VALUES: usize = 500_000;

/// Well-formed JSON.
pub(super) struct Part {
    pub text: Vec<u8>,
    pub place: Place,
    /// About how many values it holds.
    pub values: usize,
}

impl Part {
    pub fn extend(&mut self, text: &[u8]) -> Result<(), Fault> {
        if self.text.len() + text.len() > MAX_STATEMENT_BYTES {
            return Err(self.place.mark(Fault::too_large("a JSON-LD node")));
        }
        if self.values > MAX_VALUES {
            let message = format!(
                "a JSON-LD node holds more than the limit of {MAX_VALUES} values; \
                 put its nodes in a top-level array or @graph"
            );
            return Err(self.place.mark(Fault::new(Reason::TooLarge, message)));
        }
        self.text.extend_from_slice(text);
        Ok(())
    }

    pub fn append(&mut self, other: &Self) -> Result<(), Fault> {
        self.values += other.values;
        self.extend(&other.text)
    }
}

pub(super) struct Scanner<R> {
    text: Tracked<R>,
}

impl<R: BufRead> Scanner<R> {
    pub fn new(text: R) -> Self {
        Self { text: Tracked::new(text) }
    }

    /// An empty part that starts here.
    pub fn part(&self) -> Part {
        Part { text: Vec::new(), place: self.text.place, values: 1 }
    }

    /// The next byte that is not white space.
    pub fn peek(&mut self) -> io::Result<Option<u8>> {
        loop {
            let chunk = self.text.fill_buf()?;
            match chunk.len() - chunk.trim_ascii_start().len() {
                0 => return self.text.peek(),
                spaces => self.text.consume(spaces),
            }
        }
    }

    pub fn eat(&mut self, byte: u8) -> io::Result<bool> {
        let found = self.peek()? == Some(byte);
        self.text.consume(found.into());
        Ok(found)
    }

    pub fn unexpected(&mut self, wanted: &str) -> io::Result<Fault> {
        let fault = match self.peek()? {
            Some(_) => Fault::syntax(format!("expected {wanted}")),
            None => cut_off(),
        };
        Ok(self.text.place.mark(fault))
    }

    /// Moves to the next item of an array or object, or past its end.
    pub fn has_item(&mut self, close: u8, first: &mut bool) -> io::Result<bool> {
        if self.eat(close)? {
            return Ok(false);
        }
        if !std::mem::take(first) && !self.eat(b',')? {
            return Err(self.unexpected(&format!("a comma or {}", char::from(close)))?.into());
        }
        Ok(true)
    }

    /// The next value, which stands inside `outer` arrays and objects.
    pub fn value(&mut self, outer: usize) -> io::Result<Part> {
        if matches!(self.peek()?, None | Some(b',' | b':' | b']' | b'}')) {
            return Err(self.unexpected("a JSON value")?.into());
        }
        let mut part = self.part();
        let (mut depth, mut in_string, mut escaped) = (outer, false, false);
        loop {
            let chunk = self.text.fill_buf()?;
            if chunk.is_empty() {
                // A stray quote or bracket earlier on is the likelier cause.
                check(&part)?;
                return Err(self.text.place.mark(cut_off()).into());
            }
            // A string that fills whole chunks is passed quickly.
            let dull = if in_string && !escaped {
                memchr::memchr2(b'"', b'\\', chunk).unwrap_or(chunk.len())
            } else {
                0
            };
            let end = chunk[dull..].iter().zip(dull..).find_map(|(&byte, at)| {
                match byte {
                    _ if escaped => escaped = false,
                    b'\\' if in_string => escaped = true,
                    b'"' => in_string = !in_string,
                    _ if in_string => {}
                    b',' | b']' | b'}' if depth == outer => return Some(at),
                    b'[' | b'{' => (depth, part.values) = (depth + 1, part.values + 1),
                    b']' | b'}' => depth -= 1,
                    b',' => part.values += 1,
                    _ => {}
                }
                let closed = depth == outer && !in_string && matches!(byte, b'"' | b']' | b'}');
                (closed || depth > MAX_DEPTH).then_some(at + 1)
            });
            let count = end.unwrap_or(chunk.len());
            part.extend(&chunk[..count])?;
            self.text.consume(count);
            if depth > MAX_DEPTH {
                return Err(self.text.place.mark(Fault::too_deep()).into());
            }
            if end.is_some() {
                check(&part)?;
                return Ok(part);
            }
        }
    }
}

/// Finds a syntax error while its place is still known.
fn check(part: &Part) -> Result<(), Fault> {
    let text = part.place.utf8(&part.text)?;
    let Err(error) = serde_json::from_str::<IgnoredAny>(text) else {
        return Ok(());
    };
    let lines = text.split_inclusive('\n').take(error.line().saturating_sub(1));
    let offset = lines.map(str::len).sum::<usize>() + error.column().saturating_sub(1);
    let message = error.to_string();
    let message = message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause);
    let fault = if error.is_eof() { cut_off() } else { Fault::syntax(message) };
    Err(part.place.within(&part.text, offset).mark(fault))
}

fn cut_off() -> Fault {
    Fault::new(Reason::CutOff, "the document is cut off: it ends before its brackets are closed")
}
