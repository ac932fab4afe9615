//! How a request and its reply travel to the route of an operation and back.
//!
//! Both directions are a sequence of frames: a kind, a length and that many bytes. Each direction
//! ends with a frame of its own, so a broken connection never looks like a complete stream.

use std::io::{self, Read};

use serde::Serialize;

/// The size of a full frame of data.
pub const MAX_PAYLOAD: usize = 256 << 10;
const HEADER: usize = 5;
const LARGEST_DOCUMENT: usize = 256 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Kind {
    /// A request or an answer, as JSON.
    Document = b'J',
    /// A block of the input or the output.
    Data = b'D',
    /// The input is complete.
    End = b'E',
}

fn header(kind: Kind, length: usize) -> io::Result<[u8; HEADER]> {
    let [a, b, c, d] = u32::try_from(length).map_err(io::Error::other)?.to_be_bytes();
    Ok([kind as u8, a, b, c, d])
}

pub fn frame(kind: Kind, bytes: &[u8]) -> io::Result<Vec<u8>> {
    Ok([&header(kind, bytes.len())?, bytes].concat())
}

pub fn document(value: &impl Serialize) -> io::Result<Vec<u8>> {
    frame(Kind::Document, &serde_json::to_vec(value)?)
}

/// Reads frames. As a [`Read`] it gives the data up to the next frame of another kind.
pub struct Unframed<R> {
    frames: R,
    kind: Kind,
    left: usize,
}

impl<R: Read> Unframed<R> {
    pub fn new(frames: R) -> Self {
        Self { frames, kind: Kind::Data, left: 0 }
    }

    pub fn get_mut(&mut self) -> &mut R {
        &mut self.frames
    }

    /// The size of the document that follows the data.
    pub fn document_length(&mut self) -> io::Result<usize> {
        self.skip_to_content()?;
        if self.kind == Kind::Document { Ok(self.left) } else { Err(not_frames()) }
    }

    /// Reads the document that follows the data.
    pub fn document(&mut self) -> io::Result<Vec<u8>> {
        if self.document_length()? > LARGEST_DOCUMENT {
            return Err(not_frames());
        }
        let mut bytes = vec![0; self.left];
        self.frames.read_exact(&mut bytes).map_err(broken_off)?;
        (self.kind, self.left) = (Kind::Data, 0);
        Ok(bytes)
    }

    /// Whether the input ends here. This waits for the next frame.
    pub fn is_complete(&mut self) -> bool {
        self.skip_to_content().is_ok() && self.kind == Kind::End
    }

    /// Reads to the end of the HTTP body, so that its connection can be used again.
    pub fn finish(mut self) {
        let _ = self.frames.read(&mut [0]);
    }

    fn skip_to_content(&mut self) -> io::Result<()> {
        while self.kind == Kind::Data && self.left == 0 {
            let mut header = [0; HEADER];
            self.frames.read_exact(&mut header).map_err(broken_off)?;
            let [kind, length @ ..] = header;
            let mut kinds = [Kind::Document, Kind::Data, Kind::End].into_iter();
            self.kind = kinds.find(|known| *known as u8 == kind).ok_or_else(not_frames)?;
            self.left = u32::from_be_bytes(length) as usize;
        }
        Ok(())
    }
}

impl<R: Read> Read for Unframed<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.skip_to_content()?;
        if self.kind != Kind::Data || buffer.is_empty() {
            return Ok(0);
        }
        let wanted = buffer.len().min(self.left);
        let length = self.frames.read(&mut buffer[..wanted]).map_err(broken_off)?;
        if length == 0 {
            return Err(broken_off(io::ErrorKind::UnexpectedEof.into()));
        }
        self.left -= length;
        Ok(length)
    }
}

/// The request of an operation and its input, as frames.
pub type Framed<'a> = FrameEncoder<&'a mut dyn Read>;

/// Reads as a document, the data of an input and an end frame.
pub struct FrameEncoder<R> {
    input: Option<R>,
    pending: io::Cursor<Vec<u8>>,
    /// Whether any of it has been read. Until then it can be retried on another connection.
    pub is_begun: bool,
    /// Why the input could not be read, which is no fault of the connection.
    pub input_error: Option<io::Error>,
}

impl<R: Read> FrameEncoder<R> {
    pub fn new(request: &impl Serialize, input: R) -> io::Result<Self> {
        let pending = io::Cursor::new(document(request)?);
        Ok(Self { input: Some(input), pending, is_begun: false, input_error: None })
    }

    fn refill(&mut self) -> io::Result<()> {
        let Some(input) = &mut self.input else {
            return Ok(());
        };
        let bytes = self.pending.get_mut();
        bytes.resize(HEADER + MAX_PAYLOAD, 0);
        let length = loop {
            match input.read(&mut bytes[HEADER..]) {
                Ok(length) => break length,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => {
                    self.input_error = Some(error);
                    return Err(io::Error::other("the input cannot be read"));
                }
            }
        };
        let kind = if length == 0 { Kind::End } else { Kind::Data };
        bytes.truncate(HEADER + length);
        bytes[..HEADER].copy_from_slice(&header(kind, length)?);
        self.pending.set_position(0);
        if kind == Kind::End {
            self.input = None;
        }
        Ok(())
    }
}

impl<R: Read> Read for FrameEncoder<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.is_begun = true;
        if self.pending.position() == self.pending.get_ref().len() as u64 {
            self.refill()?;
        }
        self.pending.read(buffer)
    }
}

fn not_frames() -> io::Error {
    let reason = "the other end does not speak quadmill's frames";
    io::Error::new(io::ErrorKind::ConnectionAborted, reason)
}

/// Changes the kind of error, since decompressors report `UnexpectedEof` as a truncated archive.
fn broken_off(error: io::Error) -> io::Error {
    match error.kind() {
        io::ErrorKind::UnexpectedEof => {
            io::Error::new(io::ErrorKind::ConnectionAborted, "the connection broke off")
        }
        _ => error,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn frames_cut_anywhere_never_look_complete() {
        let mut frames = Vec::new();
        let mut input = &b"some input"[..];
        Framed::new(&"request", &mut input).unwrap().read_to_end(&mut frames).unwrap();
        let read = |frames| {
            let mut unframed = Unframed::new(frames);
            Ok::<_, io::Error>((unframed.document()?, io::read_to_string(unframed)?))
        };
        assert_eq!(read(&frames[..]).unwrap(), (b"\"request\"".to_vec(), "some input".to_owned()));
        for length in 0..frames.len() {
            assert!(read(&frames[..length]).is_err(), "cut at {length}");
        }
    }
}
