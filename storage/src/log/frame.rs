//! The bytes of one commit in the log.
//!
//! A frame is a header, then a body. The header holds the magic, the generation, the body's length,
//! the body's CRC-32 and its own, all little-endian. The body is the commit's fields in postcard,
//! followed by its batches.

use std::sync::Arc;

use crate::commit::Commit;
use crate::origin::{MessagePlace, Share};
use crate::records::Record;
use crate::{Batch, Error, Generation, Result};

pub(super) const MAGIC: &[u8; 4] = b"qLOG";
pub(crate) const HEADER_BYTES: usize = 28;

/// The key of the record that holds a commit's shares. It exists only in the log.
const SHARES: &[u8] = &[14];

/// A share's write, rows, sender unless that of the share before, message and effects.
type StoredShare<'a> = (i64, u64, Option<&'a str>, Option<MessagePlace>, Option<&'a str>);

impl Commit {
    pub(super) fn decode(body: &[u8]) -> Option<Self> {
        let (mut commit, mut rest) = postcard::take_from_bytes::<Self>(body).ok()?;
        while !rest.is_empty() {
            commit.batches.push(Arc::new(Batch::decode(&mut rest)?));
        }
        match commit.records.pop_if(|record| record.key == SHARES) {
            Some(record) => commit.decode_shares(record.value.as_deref()?)?,
            None => commit.attribute_to_nobody(),
        }
        Some(commit)
    }

    fn decode_shares(&mut self, bytes: &[u8]) -> Option<()> {
        let (mut previous, mut left) = (None, self.rows());
        for (write, rows, sender, message, effects) in
            postcard::from_bytes::<Vec<StoredShare<'_>>>(bytes).ok()?
        {
            previous = sender.map(Arc::from).or(previous);
            let (sender, effects) = (previous.clone()?, effects.map(Arc::from));
            self.shares.push(Share { write, rows, sender, message, effects });
            self.new_writes += u64::from(write == self.new_writes as i64);
            left = left
                .checked_sub(rows)
                .filter(|_| (-i64::MAX..self.new_writes as i64).contains(&write))?;
        }
        (left == 0).then_some(())
    }

    fn encode_fields(&self, out: &mut Vec<u8>) -> postcard::Result<()> {
        let mut previous = None;
        let shares = self.shares.iter().map(|share| -> StoredShare<'_> {
            let sender = Some(&*share.sender).filter(|it| previous.replace(*it) != Some(*it));
            (share.write, share.rows, sender, share.message, share.effects.as_deref())
        });
        let value = Some(postcard::to_stdvec(&Vec::from_iter(shares))?);
        let shares = Record { key: SHARES.into(), value };
        let records = Vec::from_iter(self.records.iter().map(Arc::as_ref).chain([&shares]));
        let fields = (self.time, &self.positions, self.rejects, records);
        *out = postcard::to_extend(&fields, std::mem::take(out))?;
        Ok(())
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
        commit.encode_fields(out).map_err(Error::internal)?;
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
