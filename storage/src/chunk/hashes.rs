//! A hash of each row of a chunk, in a scratch file, for input whose subjects are scattered.
//!
//! The filter rules nothing out when most subjects are in most chunks, as in a dump that is split
//! by predicate. One pass over these hashes then finds the few statements that two chunks may share.
//! They are worked out when resolving first needs them, so other stores never pay for them.

use std::ops::Range;

use super::{Chunk, Files};
use crate::disk::{Extent, File};
use crate::row::subject_hash;
use crate::table::Caching;
use crate::{Cancel, Flavour, Result};

/// With 40 bits, one new row in a thousand passes for one of a billion others.
const HASH_BYTES: usize = 5;
const BLOCK_ROWS: usize = if cfg!(test) { 16 } else { 1 << 15 };

pub(crate) struct RowHashes {
    file: File,
    blocks: Vec<Extent>,
}

impl RowHashes {
    /// `None` if the disk has too little room to spare.
    pub(super) fn write(files: &Files, chunk: &Chunk, cancel: &Cancel) -> Result<Option<Self>> {
        let bytes = chunk.meta.rows * HASH_BYTES as u64;
        if files.disk.space().is_ok_and(|space| space.usable() < 4 * bytes) {
            return Ok(None);
        }
        let _reservation = files.cache.reserve(4 * chunk.terms.len() as usize);
        let mut terms = chunk.terms.reader(Caching::Bypass);
        let terms = (0..chunk.terms.len()).map(|ordinal| terms.upi(ordinal).map(subject_hash));
        let terms = terms.collect::<Result<Vec<_>>>()?;
        let (mut hashes, mut block) =
            (Self { file: files.disk.scratch()?, blocks: Vec::new() }, Vec::new());
        for page in chunk.rows(Flavour::Spogi)?.pages() {
            cancel.check()?;
            for row in &page?.values {
                let hash = combine(row.terms.map(|term| terms[term as usize]));
                block.extend_from_slice(&hash.to_le_bytes()[..HASH_BYTES]);
                if block.len() == BLOCK_ROWS * HASH_BYTES {
                    hashes.append(&mut block)?;
                }
            }
        }
        hashes.append(&mut block).map(|()| Some(hashes))
    }

    fn append(&mut self, block: &mut Vec<u8>) -> Result<()> {
        let offset = (self.blocks.len() * BLOCK_ROWS * HASH_BYTES) as u64;
        self.file.write_at(offset, block)?;
        self.blocks.push(Extent::of(offset, block));
        block.clear();
        Ok(())
    }

    /// Visits the hashes of the rows at these positions of `spogi`.
    #[inline]
    pub fn visit(&self, rows: Range<u64>, mut visit: impl FnMut(u64)) -> Result<()> {
        let (start, end) = (rows.start as usize, rows.end as usize);
        for number in start / BLOCK_ROWS..end.div_ceil(BLOCK_ROWS) {
            let (block, first) =
                (self.file.read_checked(self.blocks[number])?, number * BLOCK_ROWS);
            let hashes = block.as_chunks::<HASH_BYTES>().0;
            for &[a, b, c, d, e] in
                &hashes[start.saturating_sub(first)..hashes.len().min(end - first)]
            {
                visit(u64::from_le_bytes([a, b, c, d, e, 0, 0, 0]));
            }
        }
        Ok(())
    }
}

#[inline]
fn combine([s, p, o, g]: [u32; 4]) -> u64 {
    const ODD: u64 = 0x9e37_79b9_7f4a_7c15;
    let pair = |high: u32, low: u32| u64::from(high) << 32 | u64::from(low);
    let mixed = pair(s, p).wrapping_mul(ODD).rotate_left(29) ^ pair(g, o);
    mixed.wrapping_mul(ODD) >> (64 - 8 * HASH_BYTES)
}

/// The hashes of some rows, among which those of another chunk are looked up.
pub(crate) struct RowHashSet {
    hashes: Vec<u64>,
    /// Two bits for each hash. It fits in the processor's cache, and rules out nearly all others.
    sieve: Vec<u64>,
    /// Open addressing: indexes into `hashes`, plus one.
    slots: Vec<u32>,
}

impl RowHashSet {
    pub fn of(all: &RowHashes, rows: Range<u64>) -> Result<Self> {
        let mut hashes = Vec::with_capacity((rows.end - rows.start) as usize);
        all.visit(rows, |hash| hashes.push(hash))?;
        let size = hashes.len().next_power_of_two();
        let (mut sieve, mut slots) = (vec![0; size.div_ceil(8)], vec![0; 2 * size]);
        for (index, hash) in hashes.iter().enumerate() {
            // Further rows of a statement follow its first, and need no place of their own.
            if index > 0 && hashes[index - 1] == *hash {
                continue;
            }
            let (word, bits) = sieve_bits(*hash, sieve.len());
            sieve[word] |= bits;
            let mut slot = *hash as usize & (slots.len() - 1);
            while slots[slot] != 0 {
                slot = (slot + 1) & (slots.len() - 1);
            }
            slots[slot] = index as u32 + 1;
        }
        Ok(Self { hashes, sieve, slots })
    }

    /// For each of its rows, whether `other` has a row with the same hash.
    pub fn shared_with(&self, other: &RowHashes, rows: u64) -> Result<Vec<bool>> {
        let (mut is_shared, mask) = (vec![false; self.hashes.len()], self.slots.len() - 1);
        other.visit(0..rows, |hash| {
            let (word, bits) = sieve_bits(hash, self.sieve.len());
            let mut slot = hash as usize & mask;
            while self.sieve[word] & bits == bits
                && let Some(index) = self.slots[slot].checked_sub(1)
            {
                is_shared[index as usize] |= self.hashes[index as usize] == hash;
                slot = (slot + 1) & mask;
            }
        })?;
        for index in 1..is_shared.len() {
            is_shared[index] |=
                is_shared[index - 1] && self.hashes[index - 1] == self.hashes[index];
        }
        Ok(is_shared)
    }
}

#[inline]
fn sieve_bits(hash: u64, words: usize) -> (usize, u64) {
    (hash as usize & (words - 1), 1 << (hash >> 34) | 1 << (hash >> 28 & 63))
}
