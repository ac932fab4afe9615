//! The first bytes of an input, kept as hashes so that a later input can be compared with them.

use std::io::{self, Read, Write};

use blake3::Hasher;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::ContentHash;

const FIRST_MARK: u64 = 16;

/// Rising lengths, each with the hash of that many bytes. It is stored format.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Start(Vec<(u64, ContentHash)>);

/// How some bytes stand to a [`Start`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Likeness {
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
    pub fn compare(&self, mut bytes: impl Read, mut copy: impl Write) -> io::Result<Likeness> {
        let (mut hasher, mut buffer) = (Hasher::new(), vec![0; 64 << 10]);
        for (length, hash) in &self.0 {
            while hasher.count() < *length {
                match bytes.by_ref().take(length - hasher.count()).read(&mut buffer) {
                    Ok(0) => return Ok(Likeness::Shorter),
                    Ok(count) => {
                        hasher.update(&buffer[..count]);
                        copy.write_all(&buffer[..count])?;
                    }
                    Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                    Err(error) => return Err(error),
                }
            }
            if hasher.finalize() != hash.0 {
                return Ok(Likeness::Differs);
            }
        }
        Ok(Likeness::Continues)
    }
}

/// What a pipe has given so far. Its marks double, so another pipe is soon told from it.
#[derive(Default)]
pub(super) struct Trail(Mutex<(Hasher, Start)>);

impl Trail {
    fn add(&self, mut bytes: &[u8]) {
        let (hasher, Start(marks)) = &mut *self.0.lock();
        while !bytes.is_empty() {
            let next = FIRST_MARK << marks.len();
            let (now, later) =
                bytes.split_at((next - hasher.count()).min(bytes.len() as u64) as usize);
            if hasher.update(now).count() == next {
                marks.push((next, ContentHash(hasher.finalize().into())));
            }
            bytes = later;
        }
    }

    pub fn start(&self) -> Start {
        let (hasher, Start(marks)) = &*self.0.lock();
        let all = (hasher.count(), ContentHash(hasher.finalize().into()));
        Start(marks.iter().copied().chain([all]).collect())
    }
}

/// Adds what is read through it to a trail, if it has one.
pub(super) struct Trailed<'a, R>(pub R, pub Option<&'a Trail>);

impl<R: Read> Read for Trailed<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.0.read(buffer)?;
        self.1.inspect(|trail| trail.add(&buffer[..count]));
        Ok(count)
    }
}
