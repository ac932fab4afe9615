//! The first bytes of an input, kept as hashes so that a later input can be compared with them.

use std::io::{self, Read, Write};

use blake3::Hasher;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::ContentHash;

const FIRST_PREFIX: u64 = 16;

/// Rising lengths, each with the hash of that many bytes. It is stored format.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Start(Vec<(u64, ContentHash)>);

/// The result of comparing some bytes with a [`Start`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum PrefixMatch {
    /// They begin with all of it.
    Continues,
    /// They ended before they could be told from it.
    Shorter,
    Differs,
}

impl Start {
    pub(super) fn of_file(length: u64, content: ContentHash) -> Self {
        Self(vec![(length, content)])
    }

    /// Reads no further than it must, and writes what it has read to `copy`.
    pub fn compare(&self, mut bytes: impl Read, mut copy: impl Write) -> io::Result<PrefixMatch> {
        let (mut hasher, mut buffer) = (Hasher::new(), vec![0; 64 << 10]);
        for (length, hash) in &self.0 {
            while hasher.count() < *length {
                match bytes.by_ref().take(length - hasher.count()).read(&mut buffer) {
                    Ok(0) => return Ok(PrefixMatch::Shorter),
                    Ok(count) => {
                        hasher.update(&buffer[..count]);
                        copy.write_all(&buffer[..count])?;
                    }
                    Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                    Err(error) => return Err(error),
                }
            }
            if hasher.finalize() != hash.0 {
                return Ok(PrefixMatch::Differs);
            }
        }
        Ok(PrefixMatch::Continues)
    }
}

/// Hashes prefixes of a pipe. Their lengths double, so a different pipe is recognised early.
#[derive(Default)]
pub(super) struct PrefixHasher(Mutex<(Hasher, Start)>);

impl PrefixHasher {
    fn add(&self, mut bytes: &[u8]) {
        let (hasher, Start(prefixes)) = &mut *self.0.lock();
        while !bytes.is_empty() {
            let next = FIRST_PREFIX << prefixes.len();
            let (now, later) =
                bytes.split_at((next - hasher.count()).min(bytes.len() as u64) as usize);
            if hasher.update(now).count() == next {
                prefixes.push((next, ContentHash(hasher.finalize().into())));
            }
            bytes = later;
        }
    }

    pub fn start(&self) -> Start {
        let (hasher, Start(prefixes)) = &*self.0.lock();
        let all = (hasher.count(), ContentHash(hasher.finalize().into()));
        Start(prefixes.iter().copied().chain([all]).collect())
    }
}

/// Adds the bytes that are read through it to a hasher, if it has one.
pub(super) struct HashingReader<'a, R>(pub R, pub Option<&'a PrefixHasher>);

impl<R: Read> Read for HashingReader<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.0.read(buffer)?;
        self.1.inspect(|prefix_hasher| prefix_hasher.add(&buffer[..count]));
        Ok(count)
    }
}
