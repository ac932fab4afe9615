//! Decodes text to UTF-8 with `encoding_rs`.
//!
//! The encoding is that of the byte-order mark, or else the one that an XML declaration names, or
//! else UTF-8. Malformed bytes are an error, and are never replaced.

use std::io::{self, BufRead, Read};

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::peek::Peek;
use crate::syntax::{Fault, Reason, excerpt};

const DECLARATION_BYTES: usize = 256;

/// The encoding of a text that starts with `head`, and the length of its byte-order mark.
pub(super) fn declared(head: &[u8]) -> Result<(&'static Encoding, usize), Fault> {
    let refuse =
        |what: &str| Fault::new(Reason::Encoding, format!("the text {what}; save it as UTF-8"));
    match head {
        // XML may declare UTF-16 without a mark.
        [b'<', 0, b'?', 0, ..] => return Ok((UTF_16LE, 0)),
        [0, b'<', 0, b'?', ..] => return Ok((UTF_16BE, 0)),
        // These would decode without an error, and then fail with a message about a zero byte.
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => {
            return Err(refuse("is UTF-32, which is not read"));
        }
        [a, 0, b, 0, c, 0, ..] | [0, a, 0, b, 0, c, ..]
            if [a, b, c].iter().all(|byte| matches!(byte, b'\t'..=b'\r' | b' '..=b'~')) =>
        {
            return Err(refuse("looks like UTF-16, but has no byte-order mark"));
        }
        _ => {}
    }
    let Some(label) = declared_by_xml(head) else {
        return Ok(Encoding::for_bom(head).unwrap_or((UTF_8, 0)));
    };
    let encoding = Encoding::for_label_no_replacement(label).ok_or_else(|| {
        let label = excerpt(&String::from_utf8_lossy(label));
        refuse(&format!("declares the unknown encoding \"{label}\""))
    })?;
    // A declaration that reads as ASCII is not in UTF-16, whatever it says.
    Ok((encoding.output_encoding(), 0))
}

/// Finds nothing after a byte-order mark, which therefore overrides the declaration.
fn declared_by_xml(head: &[u8]) -> Option<&[u8]> {
    let head = &head[..head.len().min(DECLARATION_BYTES)];
    let rest = head.trim_ascii_start().strip_prefix(b"<?xml")?;
    let declaration = &rest[..memchr::memchr(b'>', rest)?];
    let rest = &declaration[memchr::memmem::find(declaration, b"encoding")? + "encoding".len()..];
    let value = rest.trim_ascii_start().strip_prefix(b"=")?.trim_ascii_start();
    let (quote, value) = value.split_first()?;
    Some(&value[..memchr::memchr(*quote, value)?])
}

pub(super) struct Decoded<R> {
    bytes: Peek<R>,
    state: State,
}

enum State {
    /// The bytes pass through uncopied. The parsers validate them, since they know the line.
    Utf8,
    Decoding(Decoder),
    Ended,
    Failed(Fault),
}

impl<R: Read> Decoded<R> {
    pub fn new(bytes: R) -> Self {
        let mut bytes = Peek::new(bytes);
        // Only what may be XML is waited for, so that a slow pipe starts at once.
        let start = bytes.peek(6).trim_ascii_start();
        let may_be_xml = start.starts_with(b"<?") || b"<".starts_with(start);
        let state = match declared(bytes.peek(if may_be_xml { DECLARATION_BYTES } else { 6 })) {
            Ok((encoding, mark)) => {
                bytes.consume(mark);
                match encoding == UTF_8 {
                    true => State::Utf8,
                    false => State::Decoding(encoding.new_decoder_without_bom_handling()),
                }
            }
            Err(fault) => State::Failed(fault),
        };
        Self { bytes, state }
    }
}

/// Reads must have room for a character; those of [`Peek`] are made to.
impl<R: Read> Read for Decoded<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        loop {
            let decoder = match &mut self.state {
                State::Utf8 => return self.bytes.read(out),
                State::Ended => return Ok(0),
                State::Failed(fault) => return Err(fault.clone().into()),
                State::Decoding(decoder) => decoder,
            };
            let bytes = self.bytes.fill_buf()?;
            let last = bytes.is_empty();
            let (result, read, written) =
                decoder.decode_to_utf8_without_replacement(bytes, out, last);
            self.bytes.consume(read);
            match result {
                DecoderResult::Malformed(..) => {
                    let name = decoder.encoding().name();
                    let message = format!("the text is not {name}, which it declares");
                    self.state = State::Failed(Fault::new(Reason::Encoding, message));
                }
                DecoderResult::InputEmpty if last => self.state = State::Ended,
                DecoderResult::InputEmpty | DecoderResult::OutputFull => {}
            }
            if written > 0 {
                return Ok(written);
            }
        }
    }
}
