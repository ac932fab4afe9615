//! Opens an input as text and tells its format, without waiting for more of a pipe than it must.

use std::io::{self, BufRead, Read};

use super::{Input, content_hash};
use crate::input::{self, Detection, HEAD_BYTES, Hints, Text};
use crate::syntax::{Fault, Format, Reason};

/// The text that was taken to tell the format, then what stopped that, then the rest.
pub(super) struct Reopened<R: Read> {
    head: io::Cursor<Vec<u8>>,
    failure: Option<io::Error>,
    rest: Text<R>,
}

/// Compression is told by the first bytes, so an archive that has none would pass for empty text.
pub(super) fn empty_archive(input: &Input) -> Option<Fault> {
    let name = input.name.to_ascii_lowercase();
    let is_archive = name
        .rsplit_once('.')
        .is_some_and(|(_, last)| crate::syntax::COMPRESSION_SUFFIXES.contains(&last));
    (is_archive && input.content? == content_hash(io::empty()).ok()?)
        .then(|| Fault::new(Reason::CutOff, "the archive is cut off before its first byte"))
}

/// Fails only if no text at all can be read.
pub(super) fn open<R: Read>(bytes: R, input: &Input) -> io::Result<(Detection, Reopened<R>)> {
    let hints = Hints {
        format: input.options.format,
        path: input.location.as_ref().map(|_| input.name.as_ref()),
        strict: input.options.syntax.strict,
        table: input.options.syntax.table.is_some(),
    };
    let mut text =
        Reopened { head: io::Cursor::default(), failure: None, rest: input::open(bytes) };
    let detection = if input.content.is_some() || hints.format.is_some() {
        text.rest.detect(&hints)?
    } else {
        text.detect_as_it_arrives(&hints)?
    };
    Ok((detection, text))
}

impl<R: Read> Reopened<R> {
    /// A slow pipe may take hours to fill the head, so first lines of N-Quads or of a patch decide.
    fn detect_as_it_arrives(&mut self, hints: &Hints<'_>) -> io::Result<Detection> {
        let head = self.head.get_mut();
        let mut only_comments = Some(0);
        while head.len() < HEAD_BYTES {
            let before = head.len();
            match self.rest.fill_buf() {
                Ok([]) => break,
                Ok(arrived) => head.extend_from_slice(arrived),
                Err(error) if head.is_empty() => return Err(error),
                Err(error) => {
                    self.failure = Some(error);
                    break;
                }
            }
            self.rest.consume(head.len() - before);
            let Some((looked, last_end)) = only_comments.zip(memchr::memrchr2(b'\n', b'\r', head))
            else {
                continue;
            };
            let mut fresh = head[looked..last_end].split(|byte| matches!(byte, b'\n' | b'\r'));
            let is_comment = |line: &[u8]| matches!(line.trim_ascii_start(), [] | [b'#', ..]);
            only_comments = fresh.all(is_comment).then_some(last_end);
            if only_comments.is_none()
                && let early @ Detection::Format(Format::NQuads | Format::Patch) =
                    input::detect(&head[..last_end], hints)
            {
                return Ok(early);
            }
        }
        Ok(input::detect(head, hints))
    }

    fn is_past_head(&self) -> bool {
        self.head.position() == self.head.get_ref().len() as u64
    }
}

impl<R: Read> BufRead for Reopened<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if !self.is_past_head() {
            return self.head.fill_buf();
        }
        self.failure.take().map_or_else(|| self.rest.fill_buf(), Err)
    }

    fn consume(&mut self, count: usize) {
        if self.is_past_head() { self.rest.consume(count) } else { self.head.consume(count) }
    }
}

impl<R: Read> Read for Reopened<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(buffer)?;
        self.consume(count);
        Ok(count)
    }
}
