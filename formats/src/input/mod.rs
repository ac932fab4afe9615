//! Bytes to UTF-8 text: compression, encodings, the choice of format, and folders.
//!
//! Compression and encoding are detected from the bytes, never from a file's name. Plain UTF-8
//! passes through unchecked and uncopied; the parsers validate it, since they know the line. If the
//! bytes are malformed, a read first returns all the valid text before them, and then an error that
//! carries a [`Fault`] (see [`Fault::from_io`]). So the end of the text always means that the input
//! was complete.

mod compression;
mod detect;
mod encoding;
mod folder;
mod gzip;
mod peek;
mod turtle_family;
mod unsupported;

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, BufRead, Read};
use std::path::Path;

use compression::Decompressed;
pub use compression::is_compressed;
pub use detect::{Detection, Hints};
use detect::{Guess, NOT_RDF, guess, has_sign_of_rdf};
use encoding::Decoded;
pub use folder::{Found, walk};
use peek::Peek;

use crate::syntax::{Fault, Format, Location, MAX_TERM_BYTES, Reason};

/// How much text is first read ahead to detect its format, and how much at most.
const HEAD_BYTES: usize = 64 << 10;
const MAX_HEAD_BYTES: usize = 16 << 20;

/// The text of an input. Large reads of plain UTF-8 go straight to the source.
pub struct Text<R: Read>(Peek<Decoded<Decompressed<R>>>);

/// Opens bytes as text. It reads the first few bytes; a failure shows at the first read.
pub fn open<R: Read>(bytes: R) -> Text<R> {
    Text(Peek::new(Decoded::new(Decompressed::new(bytes))))
}

impl<R: Read> Text<R> {
    /// Decides the format before the text is read. Fails if the text cannot be read far enough for
    /// that, and with [`Reason::Format`] if it holds RDF in a form that is not read.
    pub fn detect(&mut self, hints: &Hints<'_>) -> io::Result<Detection> {
        if let Some(format) = hints.format {
            return Ok(Detection::Format(format));
        }
        if self.0.peek(HEAD_BYTES).is_empty() {
            self.0.fill_buf()?;
        }
        let mut wanted = HEAD_BYTES;
        let found = loop {
            let head = self.0.peek(wanted);
            match guess(head, head.len() < wanted, hints) {
                Guess::Undecided | Guess::NoRdfYet if wanted < MAX_HEAD_BYTES => wanted *= 4,
                found => break found,
            }
        };
        let fault = |why| Fault::new(Reason::Format, why);
        match (found, hints.claimed_rdf()) {
            (Guess::Unsupported(why), _) => Err(fault(why).into()),
            (Guess::Format(format), _) | (_, Some(format)) => Ok(Detection::Format(format)),
            (Guess::NotRdf(why), _) => self.0.check().map(|()| Detection::NotRdf(fault(why))),
            (Guess::NoRdfYet, _) if !self.search_rest()? => Ok(Detection::NotRdf(fault(NOT_RDF))),
            (Guess::NoRdfYet | Guess::Undecided, _) => {
                let limit = MAX_HEAD_BYTES >> 20;
                let why =
                    format!("its first {limit} MiB do not show its format; name it with --format");
                Err(Fault::new(Reason::Format, why).into())
            }
        }
    }

    /// As [`Text::detect`], but a slow pipe may take hours to deliver enough text for that. So its
    /// first lines decide, if they are N-Quads or a patch.
    pub fn detect_as_it_arrives(&mut self, hints: &Hints<'_>) -> io::Result<Detection> {
        let mut seen = 0;
        while hints.format.is_none() && seen < HEAD_BYTES {
            let head = self.0.peek_beyond(seen);
            if head.len() == std::mem::replace(&mut seen, head.len()) {
                break;
            }
            let lines = &head[..memchr::memrchr2(b'\n', b'\r', head).map_or(0, |end| end + 1)];
            if !turtle_family::after_comments(lines).is_empty() {
                match guess(lines, true, hints) {
                    Guess::Format(early @ (Format::NQuads | Format::Patch)) => {
                        return Ok(Detection::Format(early));
                    }
                    _ => break,
                }
            }
        }
        self.detect(hints)
    }

    /// Consumes the rest of the text, to find out whether any of it looks like RDF.
    fn search_rest(&mut self) -> io::Result<bool> {
        /// Covers a match that spans two reads.
        const OVERLAP: usize = 1 << 10;
        let mut window = Vec::new();
        while self.by_ref().take(HEAD_BYTES as u64).read_to_end(&mut window)? > 0 {
            if has_sign_of_rdf(&window) {
                return Ok(true);
            }
            window.drain(..window.len().saturating_sub(OVERLAP));
        }
        Ok(false)
    }
}

impl<R: Read> Read for Text<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer)
    }
}

impl<R: Read> BufRead for Text<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.0.fill_buf()
    }

    fn consume(&mut self, count: usize) {
        self.0.consume(count);
    }
}

/// The text of a whole message, within the size limit. Plain UTF-8 is borrowed.
pub fn decode(message: &[u8]) -> Result<Cow<'_, [u8]>, Fault> {
    if message.len() > MAX_TERM_BYTES {
        return Err(Fault::too_large("the message"));
    }
    if !is_compressed(message)
        && let (encoding, mark) = encoding::declared(message)?
        && encoding == encoding_rs::UTF_8
    {
        return Ok(Cow::Borrowed(&message[mark..]));
    }
    read_whole(message, "the message").map(Cow::Owned).map_err(|error| {
        Fault::from_io(error)
            .unwrap_or_else(|error| Fault::new(Reason::Encoding, error.to_string()))
    })
}

/// A small file, such as a configuration or a context, as text whose lines end in LF.
pub fn read_text(path: &Path) -> io::Result<String> {
    let bytes = read_whole(File::open(path)?, "the file")?;
    Ok(Location::START.utf8(&bytes)?.replace("\r\n", "\n").replace('\r', "\n"))
}

fn read_whole(bytes: impl Read, what: &str) -> io::Result<Vec<u8>> {
    let mut text = Vec::new();
    open(bytes).take(MAX_TERM_BYTES as u64 + 1).read_to_end(&mut text)?;
    if text.len() > MAX_TERM_BYTES {
        return Err(Fault::too_large(what).into());
    }
    Ok(text)
}
