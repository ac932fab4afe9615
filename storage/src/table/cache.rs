//! The bounded cache of decoded pages and page directories, shared by all files of a store.

use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use quick_cache::Weighter;

use crate::Result;

const TYPICAL_ENTRY_BYTES: usize = 8 << 10;
const ENTRY_OVERHEAD: usize = 256;

/// Whether a read leaves its pages in the cache.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Caching {
    Keep,
    /// For a pass through a whole file, which would only push out pages that lookups need.
    Bypass,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Slot {
    pub file: u64,
    /// `None` for a directory.
    pub column: Option<u8>,
    pub first_row: u64,
}

#[derive(Clone)]
struct Entry {
    value: Arc<dyn Any + Send + Sync>,
    bytes: usize,
}

#[derive(Clone)]
struct ByBytes;

impl Weighter<Slot, Entry> for ByBytes {
    fn weight(&self, _: &Slot, entry: &Entry) -> u64 {
        (entry.bytes + ENTRY_OVERHEAD) as u64
    }
}

pub(crate) struct Cache {
    entries: quick_cache::sync::Cache<Slot, Entry, ByBytes>,
    files: AtomicU64,
}

impl Cache {
    pub fn new(bytes: usize) -> Self {
        let expected = bytes / TYPICAL_ENTRY_BYTES + 1;
        Self {
            entries: quick_cache::sync::Cache::with_weighter(expected, bytes as u64, ByBytes),
            files: AtomicU64::new(0),
        }
    }

    /// A number that tells one open file's slots from all others.
    pub(super) fn enrol_file(&self) -> u64 {
        self.files.fetch_add(1, Ordering::Relaxed)
    }

    /// `load` returns the value and its size.
    pub(super) fn get_or_load<T: Any + Send + Sync>(
        &self,
        slot: Slot,
        caching: Caching,
        load: impl FnOnce() -> Result<(T, usize)>,
    ) -> Result<Arc<T>> {
        let cached = self.entries.get(&slot);
        if let Some(value) = cached.and_then(|entry| entry.value.downcast().ok()) {
            return Ok(value);
        }
        let (value, bytes) = load()?;
        let value = Arc::new(value);
        if caching == Caching::Keep {
            let value = value.clone();
            self.entries.insert(slot, Entry { value, bytes });
        }
        Ok(value)
    }
}
