//! How the memory ceiling is shared out. Every large allocation is sized from here.

use crate::{Error, Result};

const MIB: u64 = 1 << 20;

/// The code, the threads' stacks and the allocator's slack, which no share covers.
const BASE: u64 = 48 * MIB;

/// The ceiling for the whole process.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Memory {
    ceiling: u64,
    shared: u64,
}

impl Default for Memory {
    fn default() -> Self {
        Self::of(1024 * MIB)
    }
}

impl Memory {
    const LEAST: u64 = 128 * MIB;

    pub fn new(bytes: u64) -> Result<Self> {
        if bytes < Self::LEAST {
            let least = Self::LEAST / MIB;
            return Err(Error::Invalid(format!("memory must be at least {least}MiB")));
        }
        Ok(Self::of(bytes))
    }

    fn of(ceiling: u64) -> Self {
        Self { ceiling, shared: ceiling - BASE }
    }

    /// Lets a test reach the spilling paths with a few rows.
    #[cfg(test)]
    pub(crate) fn tiny(bytes: u64) -> Self {
        Self { ceiling: bytes, shared: bytes }
    }

    pub fn bytes(self) -> u64 {
        self.ceiling
    }

    fn share(self, sixty_fourths: u64) -> usize {
        usize::try_from(self.shared / 64 * sixty_fourths).unwrap_or(usize::MAX)
    }

    /// For input that is being parsed, all sources together.
    pub fn ingest(self) -> usize {
        self.share(4)
    }

    /// For librdkafka's queues, all sources together.
    pub fn kafka(self) -> usize {
        self.share(4)
    }

    /// For the freetext sidecar.
    pub fn freetext(self) -> usize {
        self.share(4)
    }

    /// For all running queries together.
    pub fn query(self) -> usize {
        self.share(12)
    }

    /// Writers wait while the tail and their queue hold this much.
    pub(crate) fn tail(self) -> usize {
        self.share(20)
    }

    /// The size at which the tail is indexed: half its share, so that writers can fill the other
    /// half.
    pub fn build_at(self) -> usize {
        self.tail() / 2
    }

    /// The most that waiting writers put into one commit.
    pub(crate) fn commit(self) -> usize {
        self.share(1)
    }

    pub(crate) fn cache(self) -> usize {
        self.share(8)
    }

    /// For remapping ordinals in merges, or for sorting a new flavour. The cache fills what they leave.
    pub(crate) fn merge(self) -> usize {
        self.share(16)
    }

    /// The terms that merges may take in at once. Their remap is 4 bytes a term.
    pub(crate) fn merge_terms(self) -> u64 {
        (self.merge() as u64 / 4).min(u64::from(u32::MAX))
    }

    /// How many files a merge writes at once.
    pub(crate) fn merge_threads(self) -> usize {
        crate::cores().min(1 + self.merge() / (32 << 20))
    }

    /// How many rows of a run are resolved at once. Each takes about 64 bytes of the merges' share.
    pub(crate) fn resolved_at_once(self) -> usize {
        (self.merge() / 4 / 64).clamp(1, 1 << 20)
    }

    /// A transaction spills to a chunk at this size.
    pub(crate) fn transaction(self) -> usize {
        self.share(4)
    }

    /// For the ordinals whose texts a large scan fetches in one pass.
    pub(crate) fn scan(self) -> usize {
        self.share(10)
    }

    /// How many statements an undo or an expiry decides at once.
    pub(crate) fn decided_at_once(self) -> usize {
        (self.results() / 256).max(1)
    }

    /// For one batch of results.
    pub(crate) fn results(self) -> usize {
        self.share(2).min(32 << 20)
    }
}
