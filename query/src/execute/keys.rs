//! Numbers the distinct combinations of values, for grouping, `DISTINCT` and searches.

use std::hash::{BuildHasher, Hasher};

use foldhash::fast::RandomState;
use hashbrown::HashTable;
use quadmill_upi::Upi;

use crate::Result;
use crate::limits::{Budget, Reservation};
use crate::rows::{Rows, cell};
use crate::slots::Slot;

/// What a key takes in the hash table, at its emptiest.
const TABLE_BYTES: usize = 12;

#[inline]
pub(super) fn hash_key(state: &RandomState, key: impl Iterator<Item = Upi>) -> u64 {
    let mut hasher = state.build_hasher();
    key.for_each(|term| hasher.write_u128(term.to_u128()));
    hasher.finish()
}

/// Keys are numbered from 0 in the order of their first appearance.
pub(super) struct KeySet {
    width: usize,
    /// All keys, concatenated.
    keys: Vec<Upi>,
    numbers: HashTable<u32>,
    capacity: usize,
    state: RandomState,
    memory: Reservation,
}

impl KeySet {
    pub fn new(width: usize, budget: &Budget) -> Self {
        let (keys, numbers, state) = Default::default();
        Self { width, keys, numbers, capacity: 0, state, memory: budget.reserve() }
    }

    pub fn len(&self) -> usize {
        self.numbers.len()
    }

    pub fn bytes(&self) -> usize {
        self.memory.bytes()
    }

    /// Removes the keys but keeps the capacity.
    pub fn clear(&mut self) {
        self.keys.clear();
        self.numbers.clear();
    }

    pub fn key(&self, number: usize) -> &[Upi] {
        &self.keys[number * self.width..][..self.width]
    }

    fn reserve(&mut self, more: usize) -> Result<()> {
        let needed = self.len() + more;
        if needed > self.capacity {
            let capacity = needed.max(self.capacity + self.capacity / 2);
            // A number has 32 bits, so more keys than that count as too much memory.
            let rows = if u32::try_from(capacity).is_ok() { capacity } else { usize::MAX };
            self.memory.resize(rows.saturating_mul(self.width * size_of::<Upi>() + TABLE_BYTES))?;
            self.keys.reserve_exact(capacity * self.width - self.keys.len());
            self.capacity = capacity;
        }
        Ok(())
    }

    /// The number of each row's key. An empty column is unbound.
    pub fn number(&mut self, columns: &[&[Upi]], rows: usize) -> Result<Vec<u32>> {
        self.reserve(rows)?;
        let Self { width, keys, numbers, state, .. } = self;
        let mut found = Vec::with_capacity(rows);
        for row in 0..rows {
            let key = columns.iter().map(|column| cell(column, row));
            let stored = |number: &u32| keys[*number as usize * *width..][..*width].iter().copied();
            if let Some(last) = found.last().filter(|last| stored(last).eq(key.clone())) {
                found.push(*last);
                continue;
            }
            let (next, hash) = (numbers.len() as u32, hash_key(state, key.clone()));
            let rehash = |number: &u32| hash_key(state, stored(number));
            let entry = numbers.entry(hash, |number| stored(number).eq(key.clone()), rehash);
            let number = *entry.or_insert(next).get();
            if number == next {
                keys.extend(key);
            }
            found.push(number);
        }
        Ok(found)
    }

    pub fn number_rows(&mut self, rows: &Rows, slots: &[Slot]) -> Result<Vec<u32>> {
        let columns: Vec<&[Upi]> = slots.iter().map(|slot| rows.column(*slot)).collect();
        self.number(&columns, rows.len())
    }

    /// For each row, whether it is the first with its key.
    pub fn mark_new(&mut self, columns: &[&[Upi]], rows: usize) -> Result<Vec<bool>> {
        let mut next = self.len() as u32;
        let is_new = |number| {
            let is_new = number == next;
            next += u32::from(is_new);
            is_new
        };
        Ok(self.number(columns, rows)?.into_iter().map(is_new).collect())
    }

    pub fn mark_new_rows(&mut self, rows: &Rows, slots: &[Slot]) -> Result<Vec<bool>> {
        let columns: Vec<&[Upi]> = slots.iter().map(|slot| rows.column(*slot)).collect();
        self.mark_new(&columns, rows.len())
    }

    /// The keys with these numbers, as solutions.
    pub fn rows(&self, numbers: std::ops::Range<usize>, slots: &[Slot]) -> Rows {
        let mut rows = Rows::new(numbers.len());
        for (at, slot) in slots.iter().enumerate() {
            rows.set(*slot, numbers.clone().map(|number| self.key(number)[at]).collect());
        }
        rows
    }
}
