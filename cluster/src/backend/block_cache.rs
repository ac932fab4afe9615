//! Blocks of the bucket's files, kept in one local file of bounded size.

use std::io;
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use quadmill_storage::backend::{self, DeviceFile};
use quick_cache::sync::Cache;

pub(super) const BLOCK: u64 = backend::BLOCK as u64;

/// The number of a file, and of a block in it.
pub(super) type Key = (u64, u64);

pub(super) struct Blocks {
    file: Arc<dyn DeviceFile>,
    held: Cache<Key, Arc<Slot>>,
    slots: Arc<Mutex<Slots>>,
}

#[derive(Default)]
struct Slots {
    free: Vec<u64>,
    made: u64,
}

/// A place in the file. It is used again only once it has left the cache and its last reader.
struct Slot {
    number: u64,
    length: usize,
    file: Arc<dyn DeviceFile>,
    slots: Arc<Mutex<Slots>>,
}

impl Drop for Slot {
    fn drop(&mut self) {
        // A purged text must not linger here. If this fails, the next use overwrites it.
        drop(self.file.write_at(self.number * BLOCK, &vec![0; self.length]));
        self.slots.lock().free.push(self.number);
    }
}

impl Blocks {
    pub fn new(file: Box<dyn DeviceFile>, most_bytes: u64) -> Self {
        // The rest is for blocks that are on their way in or out.
        let blocks =
            (most_bytes / BLOCK * 3 / 4).max(most_bytes.saturating_sub(256 * BLOCK) / BLOCK);
        Self { file: file.into(), held: Cache::new(blocks.max(1) as usize), slots: Arc::default() }
    }

    /// Reads from `offset` within a block. Of several threads that miss it, one fetches.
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
