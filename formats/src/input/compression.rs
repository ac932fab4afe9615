//! gzip, bzip2, xz and zstd, with any number of streams one after another.

use std::io::{self, BufRead, Read};

use bzip2::bufread::MultiBzDecoder;
use liblzma::bufread::XzDecoder;
use liblzma::stream::{CONCATENATED, Error as XzError, Stream};

use super::gzip::GzipStreams;
use super::peek::Peek;
use crate::syntax::{Fault, Reason};

/// A stream names the window that its decoder must allocate. 128 MiB covers every preset.
const MAX_WINDOW_LOG: u32 = 27;

/// Whether the bytes start with the signature of gzip, bzip2, xz or zstd.
pub fn is_compressed(head: &[u8]) -> bool {
    Codec::of(head).is_some()
}

#[derive(Clone, Copy)]
enum Codec {
    Gzip,
    Bzip2,
    Xz,
    Zstd,
}

impl Codec {
    fn of(head: &[u8]) -> Option<Self> {
        match head {
            [0x1F, 0x8B, ..] => Some(Self::Gzip),
            [b'B', b'Z', b'h', b'1'..=b'9', 0x31, 0x41, ..]
            | [b'B', b'Z', b'h', b'1'..=b'9', 0x17, 0x72, ..] => Some(Self::Bzip2),
            [0xFD, b'7', b'z', b'X', b'Z', ..] => Some(Self::Xz),
            // The second form is a skippable frame, with which pzstd starts.
            [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => Some(Self::Zstd),
            _ => None,
        }
    }
}

pub(super) enum Decompressed<R: Read> {
    Plain(Peek<R>),
    Gzip(Box<GzipStreams<Source<R>>>),
    Bzip2(MultiBzDecoder<Source<R>>),
    Xz(XzDecoder<Source<R>>),
    Zstd(zstd::Decoder<'static, Source<R>>),
    /// The decoder could not be set up.
    Failed(io::Error),
}

impl<R: Read> Decompressed<R> {
    pub fn new(bytes: R) -> Self {
        let mut bytes = Peek::new(bytes);
        match Codec::of(bytes.peek(6)) {
            Some(codec) => Self::with(codec, Source(bytes)).unwrap_or_else(Self::Failed),
            None => Self::Plain(bytes),
        }
    }

    fn with(codec: Codec, source: Source<R>) -> io::Result<Self> {
        Ok(match codec {
            Codec::Gzip => Self::Gzip(Box::new(GzipStreams::new(source))),
            Codec::Bzip2 => Self::Bzip2(MultiBzDecoder::new(source)),
            Codec::Xz => {
                let memory = (1 << MAX_WINDOW_LOG) + (1 << 20);
                let stream = Stream::new_stream_decoder(memory, CONCATENATED)?;
                Self::Xz(XzDecoder::new_stream(source, stream))
            }
            Codec::Zstd => {
                let mut decoder = zstd::Decoder::with_buffer(source)?;
                decoder.window_log_max(MAX_WINDOW_LOG)?;
                Self::Zstd(decoder)
            }
        })
    }
}

impl<R: Read> Read for Decompressed<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let (name, outcome) = match self {
            Self::Plain(bytes) => return bytes.read(out),
            Self::Failed(error) => return Err(io::Error::new(error.kind(), error.to_string())),
            Self::Gzip(decoder) => ("gzip", decoder.read(out)),
            Self::Bzip2(decoder) => ("bzip2", decoder.read(out)),
            Self::Xz(decoder) => ("xz", decoder.read(out)),
            Self::Zstd(decoder) => ("zstd", decoder.read(out)),
        };
        outcome.map_err(|error| match error.downcast() {
            Ok(SourceFailure(error)) => error,
            Err(error) => to_fault(name, &error).into(),
        })
    }
}

fn to_fault(codec: &str, error: &io::Error) -> Fault {
    let cause = error.to_string();
    let xz_error = error.get_ref().and_then(|inner| inner.downcast_ref());
    // The reader of zstd keeps no code of its errors, only their text.
    let needs_memory = xz_error == Some(&XzError::MemLimit) || cause.contains("too much memory");
    if error.kind() == io::ErrorKind::UnexpectedEof {
        Fault::new(Reason::CutOff, format!("the {codec} stream is cut off"))
    } else if needs_memory {
        let limit = 1 << (MAX_WINDOW_LOG - 20);
        let message = format!(
            "the {codec} stream needs a window larger than the limit of {limit} MiB; \
             decompress it first"
        );
        Fault::new(Reason::TooLarge, message)
    } else {
        Fault::new(Reason::Compression, format!("the {codec} stream is damaged: {cause}"))
    }
}

/// Wraps the I/O errors of the source, so that they are not reported as a damaged stream.
pub(super) struct Source<R>(Peek<R>);

#[derive(Debug, thiserror::Error)]
#[error(transparent)]
struct SourceFailure(io::Error);

fn as_source_failure(error: io::Error) -> io::Error {
    io::Error::other(SourceFailure(error))
}

impl<R: Read> Read for Source<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.0.read(out).map_err(as_source_failure)
    }
}

impl<R: Read> BufRead for Source<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.0.fill_buf().map_err(as_source_failure)
    }

    fn consume(&mut self, count: usize) {
        self.0.consume(count);
    }
}
