//! How much to fetch at once, so that a compressed backlog stays within memory.
//!
//! Kafka limits a fetch in compressed bytes and librdkafka decompresses all of it, so no fixed
//! limit is both fast and safe. The window starts at a size that brings one record batch. It grows
//! only after a round in which every waiting partition was read and no fetch came out large, and
//! it shrinks at once when one does.

use quadmill_storage::Memory;

const KIB: usize = 1 << 10;
const MIB: usize = 1 << 20;
const SMALLEST: usize = KIB;

/// One source's share of the memory for Kafka, divided among its stages.
#[derive(Clone, Copy, Debug)]
pub(super) struct Budget {
    /// Bytes of messages that are parsed as one lot.
    pub lot: usize,
    /// Threads that parse.
    pub workers: usize,
    largest_window: usize,
}

impl Budget {
    /// The share of each of `sources`. Half the memory for parsing is left to files and requests.
    pub fn share(memory: Memory, sources: usize) -> Self {
        let cores = quadmill_storage::cores();
        Self::new((memory.kafka() + memory.ingest() / 2) / sources.max(1), cores)
    }

    fn new(bytes: usize, cores: usize) -> Self {
        let lot = (bytes / 24).clamp(256 * KIB, 4 * MIB);
        Self {
            lot,
            // A lot takes about twice its size once parsed, and half the share is librdkafka's.
            workers: (bytes / (4 * lot)).saturating_sub(2).clamp(1, cores.max(1)),
            largest_window: (bytes / 128).clamp(64 * KIB, MIB),
        }
    }

    /// Bytes in librdkafka's queue at which it stops fetching.
    pub fn queue(&self) -> usize {
        self.lot / 4
    }
}

/// The limit on a fetch, steered by the sizes of the lots that fetches bring.
pub(super) struct Window {
    budget: Budget,
    pub bytes: usize,
    largest_lot: usize,
}

impl Window {
    pub fn new(budget: Budget) -> Self {
        Self { budget, bytes: SMALLEST, largest_lot: 0 }
    }

    /// Notes the decompressed size of what was found in the queue.
    pub fn observe(&mut self, lot: usize) {
        self.largest_lot = self.largest_lot.max(lot);
        if lot >= self.budget.lot {
            self.bytes = (self.bytes / 4).max(SMALLEST);
        }
    }

    /// Whether fetches fill the window, and twice as much would still fit a lot.
    pub fn is_narrow(&self) -> bool {
        self.bytes < self.budget.largest_window
            && (self.bytes / 2..self.budget.lot / 2).contains(&self.largest_lot)
    }

    pub fn end_round(&mut self) {
        if self.is_narrow() {
            let factor = if self.largest_lot < self.budget.lot / 8 { 4 } else { 2 };
            self.bytes = (self.bytes * factor).min(self.budget.largest_window);
        } else if self.largest_lot < self.bytes / 8 {
            // What a quiet topic brings next may compress quite differently.
            self.bytes = (self.largest_lot * 4).max(SMALLEST);
        }
        self.largest_lot = 0;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The window after many rounds over partitions that compress by `ratios`, and the largest
    /// fetch on the way.
    fn settle(window: &mut Window, ratios: &[usize]) -> (usize, usize) {
        let mut peak = 0;
        for _ in 0..50 {
            for ratio in ratios {
                peak = peak.max(window.bytes * ratio);
                window.observe(window.bytes * ratio);
            }
            window.end_round();
        }
        (window.bytes, peak)
    }

    #[test]
    fn plain_messages_open_the_window_and_silence_closes_it() {
        let mut window = Window::new(Budget::new(128 << 20, 2));
        assert_eq!(settle(&mut window, &[1]).0, MIB);
        window.end_round();
        assert_eq!(window.bytes, SMALLEST);
    }

    #[test]
    fn the_partition_that_compresses_best_sets_the_window() {
        let budget = Budget::new(32 << 20, 2);
        for ratio in [3, 20, 150, 1000] {
            let (_, peak) = settle(&mut Window::new(budget), &[1, 1, ratio, 1]);
            assert!(peak <= budget.lot, "{peak} bytes at a ratio of {ratio}");
        }
    }
}
