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
    lent_bytes: Mutex<usize>,
    lendable_bytes: usize,
    least_bytes: usize,
}

/// Memory that the cache does without until this is dropped.
pub(crate) struct Loan<'a> {
    cache: &'a Cache,
    bytes: usize,
}

impl Drop for Loan<'_> {
    fn drop(&mut self) {
        self.cache.change_lent(|lent| lent - self.bytes);
    }
}

impl Cache {
    /// It also fills `lendable` bytes, while nobody has borrowed them.
    pub fn new(least_bytes: usize, lendable: usize) -> Self {
        let bytes = least_bytes + lendable;
        let expected = bytes / TYPICAL_ENTRY_BYTES + 1;
        Self {
            entries: quick_cache::sync::Cache::with_weighter(expected, bytes as u64, ByBytes),
            files: AtomicU64::new(0),
            lent_bytes: Mutex::new(0),
            lendable_bytes: lendable,
            least_bytes,
        }
    }

    pub fn lend(&self, bytes: usize) -> Loan<'_> {
        self.change_lent(|lent| lent + bytes);
        Loan { cache: self, bytes }
    }

    fn change_lent(&self, change: impl FnOnce(usize) -> usize) {
        let mut lent = self.lent_bytes.lock();
        *lent = change(*lent);
        let spare = self.lendable_bytes.saturating_sub(*lent);
        self.entries.set_capacity((self.least_bytes + spare) as u64);
    }

    /// A number that tells one open file's slots from all others.
    pub(super) fn enrol_file(&self) -> u64 {
        self.files.fetch_add(1, Ordering::Relaxed)
    }

    pub(super) fn get<T: Any + Send + Sync>(&self, slot: Slot) -> Option<Arc<T>> {
        self.entries.get(&slot)?.value.downcast().ok()
    }

    /// `load` returns the value and its size.
    pub(super) fn get_or_load<T: Any + Send + Sync>(
        &self,
        slot: Slot,
        caching: Caching,
        load: impl FnOnce() -> Result<(T, usize)>,
    ) -> Result<Arc<T>> {
        if let Some(value) = self.get(slot) {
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_loan_pushes_pages_out_until_it_is_returned() {
        const MIB: usize = 1 << 20;
        let cache = Cache::new(8 * MIB, 16 * MIB);
        let fill = || {
            for first_row in 0..10_000 {
                let slot = Slot { file: 0, column: None, first_row };
                cache.get_or_load(slot, Caching::Keep, || Ok(((), 4096))).unwrap();
            }
            cache.entries.weight() as usize
        };
        assert!(fill() > 20 * MIB);
        let loan = cache.lend(100 * MIB);
        assert!(cache.entries.weight() as usize <= 8 * MIB);
        assert!((6 * MIB..=8 * MIB).contains(&fill()));
        drop(loan);
        assert!(fill() > 20 * MIB);
    }
}
