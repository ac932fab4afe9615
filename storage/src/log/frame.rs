//! One commit and its bytes in the log.
//!
//! A frame is a header, then a body. The header holds the magic, the generation, the body's length,
//! the body's CRC-32 and its own, all little-endian. The body is the commit's fields in postcard,
//! followed by its batches.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::SystemTime;

use quadmill_upi::Key;
use serde::{Deserialize, Serialize};

use crate::records::Record;
use crate::{Batch, Change, Error, Generation, Partition, Position, Result};

pub(super) const MAGIC: &[u8; 4] = b"qLOG";
pub(super) const HEADER_BYTES: usize = 28;

/// Everything that the writers who shared one sync have written.
#[derive(Serialize, Deserialize)]
pub(crate) struct Commit {
    pub time: SystemTime,
    pub positions: BTreeMap<Partition, Position>,
    /// How many new rejects are among the records.
    pub rejects: u64,
    pub records: Vec<Arc<Record>>,
    #[serde(skip)]
    pub batches: Vec<Arc<Batch>>,
}

impl Commit {
    pub fn new() -> Self {
        Self {
            time: SystemTime::now(),
            positions: BTreeMap::new(),
            rejects: 0,
            records: Vec::new(),
            batches: Vec::new(),
        }
    }

    pub fn rows(&self) -> u64 {
        self.batches.iter().map(|batch| batch.len() as u64).sum()
    }

    pub fn is_empty(&self) -> bool {
        self.batches.is_empty() && self.records.is_empty() && self.positions.is_empty()
    }

    /// Whether it brings new data, as opposed to deleting or managing what is there.
    pub(super) fn grows_store(&self) -> bool {
        let mut rows = self.batches.iter().flat_map(|batch| batch.rows());
        self.rejects > 0 || rows.any(|(change, _)| change == Change::Add)
    }

    pub(super) fn decode(body: &[u8]) -> Option<Self> {
        let (mut commit, mut rest) = postcard::take_from_bytes::<Self>(body).ok()?;
        while !rest.is_empty() {
            commit.batches.push(Arc::new(Batch::decode(&mut rest)?));
        }
        Some(commit)
    }
}

pub(super) struct Header {
    pub generation: Generation,
    pub body_length: u64,
    pub body_crc: u32,
}

/// Seeds header checksums from the store's key, so that stored text cannot pass for a frame.
#[derive(Clone, Copy)]
pub(super) struct Framing {
    seed: u32,
}

impl Framing {
    pub fn new(key: Key) -> Self {
        Self { seed: crc32fast::hash(&key.to_bytes()) }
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
