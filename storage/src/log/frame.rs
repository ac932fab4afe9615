//! The bytes of one commit in the log.
//!
//! A frame is a header, then a body. The header holds the magic, the generation, the body's length,
//! the body's CRC-32 and its own, all little-endian. The body is the commit's fields in postcard,
//! followed by its batches.

use std::sync::Arc;

use crate::commit::Commit;
use crate::{Batch, Error, Generation, Result};

pub(super) const MAGIC: &[u8; 4] = b"qLOG";
pub(crate) const HEADER_BYTES: usize = 28;

impl Commit {
    pub(super) fn decode(body: &[u8]) -> Option<Self> {
        let (mut commit, mut rest) = postcard::take_from_bytes::<Self>(body).ok()?;
        while !rest.is_empty() {
            commit.batches.push(Arc::new(Batch::decode(&mut rest)?));
        }
        Some(commit)
    }
}

pub(crate) struct Header {
    pub generation: Generation,
    pub body_length: u64,
    pub body_crc: u32,
}

/// Seeds header checksums from the store's key, so that stored text cannot pass for a frame.
#[derive(Clone, Copy)]
pub(crate) struct Framing {
    seed: u32,
}

impl Framing {
    pub fn new(key: [u8; 16]) -> Self {
        Self { seed: crc32fast::hash(&key) }
    }

    fn header_crc(self, fields: &[u8]) -> [u8; 4] {
        let mut hasher = crc32fast::Hasher::new_with_initial(self.seed);
        hasher.update(fields);
        hasher.finalize().to_le_bytes()
    }

    pub fn encode(self, generation: Generation, commit: &Commit, out: &mut Vec<u8>) -> Result<()> {
        out.clear();
        out.resize(HEADER_BYTES, 0);
        postcard::to_io(commit, &mut *out).map_err(Error::internal)?;
        for batch in &commit.batches {
            batch.encode(out);
        }
        let (header, body) = out.split_at_mut(HEADER_BYTES);
        header[..4].copy_from_slice(MAGIC);
        header[4..12].copy_from_slice(&generation.0.to_le_bytes());
        header[12..20].copy_from_slice(&(body.len() as u64).to_le_bytes());
        header[20..24].copy_from_slice(&crc32fast::hash(body).to_le_bytes());
        let crc = self.header_crc(&header[..24]);
        header[24..].copy_from_slice(&crc);
        Ok(())
    }

    /// The intact header that `bytes` start with, if any.
    pub fn header(self, bytes: &[u8]) -> Option<Header> {
        let (fields, crc) = bytes.get(..HEADER_BYTES)?.split_at(24);
        let (generation, rest) = fields.strip_prefix(MAGIC)?.split_first_chunk()?;
        let (body_length, rest) = rest.split_first_chunk()?;
        (crc == self.header_crc(fields)).then_some(Header {
            generation: Generation(u64::from_le_bytes(*generation)),
            body_length: u64::from_le_bytes(*body_length),
            body_crc: u32::from_le_bytes(*rest.first_chunk()?),
        })
    }
}
