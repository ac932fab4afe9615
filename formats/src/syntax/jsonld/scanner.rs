//! Reads JSON text onto a tape, one top-level object or one element of a top-level array at a time.

use std::io::{self, BufRead};

use json_event_parser::{JsonEvent, JsonSyntaxError, LowLevelJsonParser};

use super::budget::Budget;
use super::tape::{Kind, Tape};
use crate::syntax::location::Location;
use crate::syntax::{Fault, MAX_DEPTH, MAX_STATEMENT_BYTES, Reason};

const CHUNK_BYTES: usize = 64 << 10;

pub(super) struct Scanner<'a, R> {
    text: R,
    buffer: Vec<u8>,
    /// How much of `buffer` is parsed.
    parsed: usize,
    /// The location of the byte at the offset `located` in `buffer`. It is advanced only when it is
    /// needed.
    location: Location,
    located: usize,
    is_at_end: bool,
    /// An error of `text`, which waits until all that came before it is parsed.
    failure: Option<io::Error>,
    budget: &'a Budget<'a>,
    document: Document,
}

#[derive(Default)]
struct Document {
    parser: LowLevelJsonParser,
    /// The bytes parsed so far, from which the parser counts its offsets.
    offset: u64,
    is_array: bool,
    is_complete: bool,
    is_after_key: bool,
}

impl<'a, R: BufRead> Scanner<'a, R> {
    pub fn new(text: R, budget: &'a Budget<'a>) -> Self {
        Self {
            text,
            buffer: Vec::new(),
            parsed: 0,
            location: Location::START,
            located: 0,
            is_at_end: false,
            failure: None,
            budget,
            document: Document::default(),
        }
    }

    /// Where the next document starts, unless the text has ended.
    pub fn next_document(&mut self) -> io::Result<Option<Location>> {
        self.document = Document::default();
        loop {
            self.parsed = self.buffer.len() - self.buffer[self.parsed..].trim_ascii_start().len();
            if self.parsed < self.buffer.len() {
                return Ok(Some(self.location_at(self.parsed)));
            }
            if self.is_at_end {
                return Ok(None);
            }
            self.refill(0)?;
        }
    }

    pub fn is_in_array(&self) -> bool {
        self.document.is_array
    }

    /// Replaces what is on the tape by the next value, or says that the document has no more.
    pub fn record(&mut self, tape: &mut Tape) -> io::Result<bool> {
        tape.clear();
        while !self.document.is_complete {
            let document = &mut self.document;
            let step = document.parser.parse_next(&self.buffer[self.parsed..], self.is_at_end);
            self.parsed += step.consumed_bytes;
            document.offset += step.consumed_bytes as u64;
            self.budget.add_input(step.consumed_bytes);
            let event = match step.event {
                Some(Ok(event)) => event,
                Some(Err(error)) => return Err(self.fault_of(&error).into()),
                None => {
                    self.refill(tape.bytes())?;
                    continue;
                }
            };
            let depth = tape.depth() + usize::from(document.is_array);
            document.is_after_key = matches!(event, JsonEvent::ObjectKey(_));
            match event {
                JsonEvent::StartArray | JsonEvent::StartObject if depth == MAX_DEPTH => {
                    return Err(self.location_at(self.parsed - 1).locate(Fault::too_deep()).into());
                }
                JsonEvent::StartArray if depth == 0 => {
                    document.is_array = true;
                    continue;
                }
                JsonEvent::EndArray if tape.depth() == 0 => break,
                JsonEvent::StartArray => tape.open_array()?,
                JsonEvent::StartObject => tape.open_object(self.location_at(self.parsed - 1))?,
                JsonEvent::EndArray | JsonEvent::EndObject => tape.close()?,
                _ if depth == 0 => {
                    return Err(Fault::syntax("expected a JSON object or array").into());
                }
                JsonEvent::ObjectKey(key) => tape.key(&key)?,
                JsonEvent::String(text) => tape.scalar(Kind::String, &text)?,
                JsonEvent::Number(text) => tape.scalar(Kind::Number, &text)?,
                JsonEvent::Boolean(true) => tape.scalar(Kind::Boolean, "true")?,
                JsonEvent::Boolean(false) => tape.scalar(Kind::Boolean, "false")?,
                JsonEvent::Null => tape.scalar(Kind::Null, "")?,
                JsonEvent::Eof => return Err(self.cut_off().into()),
            }
            if tape.depth() == 0 {
                self.document.is_complete = !self.document.is_array;
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn location_at(&mut self, at: usize) -> Location {
        let at = at.clamp(self.located, self.buffer.len());
        self.location.advance(&self.buffer[self.located..at]);
        self.located = at;
        self.location
    }

    /// Drops the text that is parsed, and reads more.
    fn refill(&mut self, tape_bytes: usize) -> io::Result<()> {
        let location = self.location_at(self.parsed);
        self.buffer.drain(..self.parsed);
        (self.parsed, self.located) = (0, 0);
        let token = self.buffer.len();
        if let Some(error) = self.failure.take() {
            let end = self.location_at(token);
            return Err(
                Fault::from_io(error).map_or_else(|io| io, |fault| end.locate(fault).into())
            );
        }
        if token > MAX_STATEMENT_BYTES {
            return Err(location.locate(Fault::too_large("a JSON string or number")).into());
        }
        // The parser starts an unfinished token afresh, so a long one gets twice the room.
        let wanted = if token < CHUNK_BYTES { token + 1 } else { 2 * token };
        let wanted = wanted.min(MAX_STATEMENT_BYTES + 1);
        self.buffer.shrink_to(wanted + 2 * CHUNK_BYTES);
        if token >= CHUNK_BYTES {
            self.buffer.reserve_exact(wanted + CHUNK_BYTES - token);
        }
        self.budget.set_buffers(self.buffer.capacity() + tape_bytes);
        while self.buffer.len() < wanted && !self.is_at_end && self.failure.is_none() {
            match self.text.fill_buf() {
                Ok(chunk) => {
                    let count = chunk.len().min(CHUNK_BYTES);
                    self.buffer.extend_from_slice(&chunk[..count]);
                    self.text.consume(count);
                    self.is_at_end = count == 0;
                }
                Err(error) => self.failure = Some(error),
            }
        }
        self.budget.report(self.buffer.len() - token)
    }

    /// Gives the parser's error its location, and explains common mistakes.
    fn fault_of(&mut self, error: &JsonSyntaxError) -> Fault {
        let back = self.document.offset.saturating_sub(error.location().start.offset);
        let at = self.parsed.saturating_sub(back as usize);
        let message = error.message();
        let is_stray =
            ["Unexpected char", "Unexpected byte"].iter().any(|s| message.starts_with(s));
        let fault = match self.buffer.get(at) {
            None => return self.cut_off(),
            _ if message.starts_with("Unexpected end") => return self.cut_off(),
            Some(&byte) if message.starts_with("Invalid UTF-8") => Fault::not_utf8(byte),
            Some(b'/' | b'#') if is_stray => Fault::syntax("JSON has no comments; remove this one"),
            Some(b'`') if is_stray => {
                Fault::syntax("JSON has no backticks; remove the Markdown fence around it")
            }
            Some(b'N' | b'I' | b'T' | b'F') if is_stray => Fault::syntax(
                "JSON has no NaN, Infinity, None, True or False; write null, true, false or a string",
            ),
            Some(b'<') if is_stray => {
                Fault::syntax("HTML is not read; save only the JSON between <script> and </script>")
            }
            Some(&byte @ ..0x20) if message.ends_with("in JSON strings") => {
                let escaped = serde_json::Value::from(char::from(byte).to_string());
                Fault::syntax(format!(
                    "a string holds a line break or another control character, or lacks its \
                     closing quote; write this character as {escaped}"
                ))
            }
            Some(b'\'' | 0x80..) if is_stray => {
                Fault::syntax("JSON needs straight double quotes around text, and plain spaces")
            }
            Some(_) if self.document.is_after_key && message.starts_with("Object keys") => {
                Fault::syntax("expected a colon")
            }
            Some(_) => Fault::syntax(message),
        };
        self.location_at(at).locate(fault)
    }

    fn cut_off(&mut self) -> Fault {
        let message = "the document is cut off: it ends before its brackets are closed";
        self.location_at(self.buffer.len()).back(1).locate(Fault::new(Reason::CutOff, message))
    }
}
