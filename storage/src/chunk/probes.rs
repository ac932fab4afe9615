//! Tests many subjects at once against the sorted subject hashes of a run.

use std::cell::OnceCell;

use quadmill_upi::Upi;

use crate::Result;
use crate::row::{gallop, subject_hash};

/// Searching for one subject costs about as much as sifting this many hashes.
const SIFTED_PER_SEARCH: u64 = 16;

/// Many subjects in the order of their hashes, so that one pass tests them all.
pub(crate) struct Probes {
    /// Each is a hash, and then the index of its subject.
    sorted: Vec<u64>,
    /// Two words for each subject, in which each has set the bit of its hash.
    bits: OnceCell<Vec<u32>>,
}

/// Takes the hashes of a run in rising order. Most miss the bits, which the processor predicts well.
pub(crate) struct Sieve<'a> {
    rest: &'a [u64],
    bits: &'a [u32],
    /// The indexes of the subjects whose hash has come.
    pub passed: Vec<u32>,
}

/// The word that a hash has among so many, and its bit there. Words rise with the hashes.
fn bit_of(hash: u32, words: usize) -> (usize, u32) {
    (((u64::from(hash) * words as u64) >> 32) as usize, 1 << (hash % 32))
}

impl Sieve<'_> {
    pub fn sift(&mut self, hashes: impl Iterator<Item = u32>) {
        for hash in hashes {
            let (word, bit) = bit_of(hash, self.bits.len());
            if self.bits[word] & bit != 0 {
                let rest = &self.rest[gallop(self.rest, |probe| probe >> 32 < hash.into())..];
                let equal = rest.iter().take_while(|probe| *probe >> 32 == u64::from(hash)).count();
                self.passed.extend(rest[..equal].iter().map(|probe| *probe as u32));
                self.rest = &rest[equal..];
            }
        }
    }
}

impl Probes {
    pub fn of(subjects: impl Iterator<Item = Upi>) -> Self {
        let probe = |(subject, index)| u64::from(subject_hash(subject)) << 32 | index;
        let mut sorted = Vec::from_iter(subjects.zip(0_u64..).map(probe));
        sorted.sort_unstable();
        Self { sorted, bits: OnceCell::new() }
    }

    /// A sieve, if sifting so many hashes is quicker than searching them for each subject.
    pub fn sieve_for(&self, hashes: u64) -> Option<Sieve<'_>> {
        let set_bits = || {
            let mut bits = vec![0; 2 * self.sorted.len()];
            for probe in &self.sorted {
                let (word, bit) = bit_of((probe >> 32) as u32, bits.len());
                bits[word] |= bit;
            }
            bits
        };
        let is_quicker = hashes < SIFTED_PER_SEARCH * self.sorted.len() as u64;
        let (rest, passed) = (self.sorted.as_slice(), Vec::new());
        is_quicker.then(|| Sieve { rest, bits: self.bits.get_or_init(set_bits), passed })
    }

    /// The indexes of the subjects whose hash `holds` accepts. It gets the hashes in rising order.
    #[inline]
    pub fn passing(&self, mut holds: impl FnMut(u32) -> Result<bool>) -> Result<Vec<u32>> {
        let mut passed = Vec::new();
        for probe in &self.sorted {
            if holds((probe >> 32) as u32)? {
                passed.push(*probe as u32);
            }
        }
        Ok(passed)
    }
}
