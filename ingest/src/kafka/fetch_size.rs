//! Adapts `fetch.max.bytes`, so that a compressed backlog stays within memory.
//!
//! Kafka limits a fetch in compressed bytes and librdkafka decompresses all of it, so no fixed
//! limit is both fast and safe. The limit starts so low that a fetch brings one record batch. It
//! grows only after a round of the scheduler in which no fetch was large once decompressed, and it
//! shrinks as soon as one is.

use quadmill_storage::Memory;

const KIB: usize = 1 << 10;
const MIB: usize = 1 << 20;
const SMALLEST: usize = KIB;

/// One source's share of the memory for Kafka, divided among its stages.
#[derive(Clone, Copy, Debug)]
pub(super) struct Budget {
    /// Bytes of messages that are parsed as one batch.
    pub batch_bytes: usize,
    /// Threads that parse.
    pub workers: usize,
    largest_fetch: usize,
}

impl Budget {
    /// The share of each of `sources`. Half the memory for parsing is left to files and requests.
    pub fn share(memory: Memory, sources: usize) -> Self {
        let cores = quadmill_storage::cores();
        Self::new((memory.kafka() + memory.ingest() / 2) / sources.max(1), cores)
    }

    fn new(bytes: usize, cores: usize) -> Self {
        let batch_bytes = (bytes / 24).clamp(256 * KIB, 4 * MIB);
        Self {
            batch_bytes,
            // A batch takes about twice its size once parsed, and half the share is librdkafka's.
            workers: (bytes / (4 * batch_bytes)).saturating_sub(2).clamp(1, cores.max(1)),
            largest_fetch: (bytes / 128).clamp(64 * KIB, MIB),
        }
    }

    /// Bytes in librdkafka's queue at which it stops fetching.
    pub fn queue(&self) -> usize {
        self.batch_bytes / 4
    }
}

/// The limit on the size of a fetch, which follows the sizes of the message batches.
pub(super) struct FetchSize {
    budget: Budget,
    pub bytes: usize,
    largest_batch: usize,
}

impl FetchSize {
    pub fn new(budget: Budget) -> Self {
        Self { budget, bytes: SMALLEST, largest_batch: 0 }
    }

    /// Records the decompressed size of a message batch.
    pub fn observe(&mut self, batch_bytes: usize) {
        self.largest_batch = self.largest_batch.max(batch_bytes);
        if batch_bytes >= self.budget.batch_bytes {
            self.bytes = (self.bytes / 4).max(SMALLEST);
        }
    }

    /// Whether fetches reach the limit, and twice as much would still fit a message batch.
    pub fn can_grow(&self) -> bool {
        self.bytes < self.budget.largest_fetch
            && (self.bytes / 2..self.budget.batch_bytes / 2).contains(&self.largest_batch)
    }

    pub fn end_round(&mut self) {
        if self.can_grow() {
            let factor = if self.largest_batch < self.budget.batch_bytes / 8 { 4 } else { 2 };
            self.bytes = (self.bytes * factor).min(self.budget.largest_fetch);
        } else if self.largest_batch < self.bytes / 8 {
            // What a quiet topic brings next may compress quite differently.
            self.bytes = (self.largest_batch * 4).max(SMALLEST);
        }
        self.largest_batch = 0;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The limit after many rounds over partitions that compress by `ratios`, and the largest fetch
    /// on the way.
    fn converge(fetch_size: &mut FetchSize, ratios: &[usize]) -> (usize, usize) {
        let mut peak = 0;
        for _ in 0..50 {
            for ratio in ratios {
                peak = peak.max(fetch_size.bytes * ratio);
                fetch_size.observe(fetch_size.bytes * ratio);
            }
            fetch_size.end_round();
        }
        (fetch_size.bytes, peak)
    }

    #[test]
    fn the_fetch_size_grows_for_plain_messages_and_shrinks_when_idle() {
        let mut fetch_size = FetchSize::new(Budget::new(128 << 20, 2));
        assert_eq!(converge(&mut fetch_size, &[1]).0, MIB);
        fetch_size.end_round();
        assert_eq!(fetch_size.bytes, SMALLEST);
    }

    #[test]
    fn the_partition_that_compresses_best_sets_the_fetch_size() {
        let budget = Budget::new(32 << 20, 2);
        for ratio in [3, 20, 150, 1000] {
            let (_, peak) = converge(&mut FetchSize::new(budget), &[1, 1, ratio, 1]);
            assert!(peak <= budget.batch_bytes, "{peak} bytes at a ratio of {ratio}");
        }
    }
}
