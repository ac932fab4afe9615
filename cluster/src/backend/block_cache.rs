//! A cache for blocks of the bucket's files, in one local file of bounded size.

use std::io;
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use quadmill_storage::backend::{self, DeviceFile};
use quick_cache::sync::Cache;

pub(super) const BLOCK: u64 = backend::BLOCK as u64;

/// The number of a file, and of a block in it.
pub(super) type Key = (u64, u64);

pub(super) struct BlockCache {
    file: Arc<dyn DeviceFile>,
    held: Cache<Key, Arc<Slot>>,
    slots: Arc<Mutex<Slots>>,
}

#[derive(Default)]
struct Slots {
    free: Vec<u64>,
    made: u64,
}

/// One block of the cache file. It is reused only after it is evicted and its readers finish.
struct Slot {
    number: u64,
    length: usize,
    file: Arc<dyn DeviceFile>,
    slots: Arc<Mutex<Slots>>,
}

impl Drop for Slot {
    fn drop(&mut self) {
        // Purged data must not stay in the cache file. If this fails, the next use overwrites it.
        drop(self.file.write_at(self.number * BLOCK, &vec![0; self.length]));
        self.slots.lock().free.push(self.number);
    }
}

impl BlockCache {
    pub fn new(file: Box<dyn DeviceFile>, most_bytes: u64) -> Self {
        // The remaining space is for blocks that are being fetched, or evicted but still read.
        let blocks =
            (most_bytes / BLOCK * 3 / 4).max(most_bytes.saturating_sub(256 * BLOCK) / BLOCK);
        Self { file: file.into(), held: Cache::new(blocks.max(1) as usize), slots: Arc::default() }
    }

    /// Reads from `offset` within a block. If several threads miss it, only one fetches it.
    pub fn read(
        &self,
        key: Key,
        offset: u64,
        into: &mut [u8],
        fetch: impl FnOnce() -> io::Result<Bytes>,
    ) -> io::Result<()> {
        let slot = self.held.get_or_insert_with(&key, || {
            let bytes = fetch()?;
            let slot = self.take_slot(bytes.len());
            self.file.write_at(slot.number * BLOCK, &bytes).map(|()| Arc::new(slot))
        })?;
        self.file.read_at(slot.number * BLOCK + offset, into)
    }

    pub fn forget(&self, key: Key) {
        self.held.remove(&key);
    }

    fn take_slot(&self, length: usize) -> Slot {
        let mut slots = self.slots.lock();
        let number = slots.free.pop().unwrap_or(slots.made);
        slots.made = slots.made.max(number + 1);
        Slot { number, length, file: self.file.clone(), slots: self.slots.clone() }
    }
}
