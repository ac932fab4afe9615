//! The bounded cache of decoded pages and page directories, shared by all files of a store.

use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;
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
pub(super) struct CacheKey {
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

impl Weighter<CacheKey, Entry> for ByBytes {
    fn weight(&self, _: &CacheKey, entry: &Entry) -> u64 {
        (entry.bytes + ENTRY_OVERHEAD) as u64
    }
}

pub(crate) struct Cache {
    entries: quick_cache::sync::Cache<CacheKey, Entry, ByBytes>,
    files: AtomicU64,
    reserved_bytes: Mutex<usize>,
    reservable_bytes: usize,
    least_bytes: usize,
}

/// Memory that is taken from the cache until this is dropped.
pub(crate) struct Reservation<'a> {
    cache: &'a Cache,
    bytes: usize,
}

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        self.cache.change_reserved(|reserved| reserved - self.bytes);
    }
}

impl Cache {
    /// The cache also uses the `reservable` bytes while nobody has reserved them.
    pub fn new(least_bytes: usize, reservable: usize) -> Self {
        let bytes = least_bytes + reservable;
        let expected = bytes / TYPICAL_ENTRY_BYTES + 1;
        Self {
            entries: quick_cache::sync::Cache::with_weighter(expected, bytes as u64, ByBytes),
            files: AtomicU64::new(0),
            reserved_bytes: Mutex::new(0),
            reservable_bytes: reservable,
            least_bytes,
        }
    }

    pub fn reserve(&self, bytes: usize) -> Reservation<'_> {
        self.change_reserved(|reserved| reserved + bytes);
        Reservation { cache: self, bytes }
    }

    fn change_reserved(&self, change: impl FnOnce(usize) -> usize) {
        let mut reserved = self.reserved_bytes.lock();
        *reserved = change(*reserved);
        let spare = self.reservable_bytes.saturating_sub(*reserved);
        self.entries.set_capacity((self.least_bytes + spare) as u64);
    }

    /// Returns a number that distinguishes one open file's cache keys from all others.
    pub(super) fn next_file_number(&self) -> u64 {
        self.files.fetch_add(1, Ordering::Relaxed)
    }

    pub(super) fn get<T: Any + Send + Sync>(&self, key: CacheKey) -> Option<Arc<T>> {
        self.entries.get(&key)?.value.downcast().ok()
    }

    /// `load` returns the value and its size.
    pub(super) fn get_or_load<T: Any + Send + Sync>(
        &self,
        key: CacheKey,
        caching: Caching,
        load: impl FnOnce() -> Result<(T, usize)>,
    ) -> Result<Arc<T>> {
        if let Some(value) = self.get(key) {
            return Ok(value);
        }
        let (value, bytes) = load()?;
        let value = Arc::new(value);
        if caching == Caching::Keep {
            let value = value.clone();
            self.entries.insert(key, Entry { value, bytes });
        }
        Ok(value)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reservation_evicts_pages_until_it_is_dropped() {
        const MIB: usize = 1 << 20;
        let cache = Cache::new(8 * MIB, 16 * MIB);
        let fill = || {
            for first_row in 0..10_000 {
                let key = CacheKey { file: 0, column: None, first_row };
                cache.get_or_load(key, Caching::Keep, || Ok(((), 4096))).unwrap();
            }
            cache.entries.weight() as usize
        };
        assert!(fill() > 20 * MIB);
        let reservation = cache.reserve(100 * MIB);
        assert!(cache.entries.weight() as usize <= 8 * MIB);
        assert!((6 * MIB..=8 * MIB).contains(&fill()));
        drop(reservation);
        assert!(fill() > 20 * MIB);
    }
}
