//! gzip streams one after another, and the zeros with which tapes and block devices pad them.

use std::io::{self, BufRead, Read};

use flate2::bufread::GzDecoder;

/// `None` after the last stream.
pub(super) struct GzipStreams<R>(Option<GzDecoder<R>>);

impl<R: BufRead> GzipStreams<R> {
    pub fn new(bytes: R) -> Self {
        Self(Some(GzDecoder::new(bytes)))
    }
}

impl<R: BufRead> Read for GzipStreams<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while let Some(stream) = &mut self.0 {
            let count = stream.read(out)?;
            if count > 0 || out.is_empty() {
                return Ok(count);
            }
            let more = has_more(stream.get_mut())?;
            self.0 = self.0.take().filter(|_| more).map(|done| GzDecoder::new(done.into_inner()));
        }
        Ok(0)
    }
}

/// Zeros are padding only at the end. Before more data they may be a stream that was wiped out.
fn has_more(bytes: &mut impl BufRead) -> io::Result<bool> {
    if bytes.fill_buf()?.first().is_some_and(|&byte| byte != 0) {
        return Ok(true);
    }
    loop {
        let chunk = bytes.fill_buf()?;
        if chunk.iter().any(|&byte| byte != 0) {
            return Err(io::Error::new(io::ErrorKind::InvalidData, "data follows a run of zeros"));
        }
        match chunk.len() {
            0 => return Ok(false),
            count => bytes.consume(count),
        }
    }
}
