//! Removes duplicates from a stream of links, in bounded memory.
//!
//! When the set of links seen reaches its memory limit, half of the hash space is deferred to
//! another pass over the same stream. That pass skips what the earlier one has already returned.

use std::hash::{BuildHasher, Hash};

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::links::{Link, Links};
use crate::limits::{Budget, Reservation};
use crate::{Error, Result};

/// What an item takes in the hash table, at its emptiest.
const TABLE_BYTES: usize = 12;
/// One stream remembers links in at most this share of the memory of all queries.
const MEMORY_SHARE: usize = 4;
/// With room for fewer links than this, further passes would never end.
const MIN_REMEMBERED: usize = 256;
const CHECK_EVERY: u64 = 4096;

/// Distinct items in the order of their first appearance, within a query's memory.
pub(crate) struct OrderedSet<T> {
    items: Vec<T>,
    numbers: HashTable<u32>,
    state: RandomState,
    memory: Reservation,
}

impl<T: Copy + Eq + Hash> OrderedSet<T> {
    const ITEM_BYTES: usize = size_of::<T>() + TABLE_BYTES;

    pub fn new(budget: &Budget) -> Self {
        let (items, numbers, state) = Default::default();
        Self { items, numbers, state, memory: budget.reserve() }
    }

    pub fn items(&self) -> &[T] {
        &self.items
    }

    /// Whether the item is new.
    #[inline]
    pub fn insert(&mut self, item: T) -> Result<bool> {
        let Self { items, numbers, state, memory } = self;
        let hash = state.hash_one(item);
        if numbers.find(hash, |at| items[*at as usize] == item).is_some() {
            return Ok(false);
        }
        if items.len() == items.capacity() {
            let capacity = items.len() + items.len() / 2 + 16;
            // A number has 32 bits, so more items than that count as too much memory.
            memory.resize(
                u32::try_from(capacity).map_or(usize::MAX, |_| capacity * Self::ITEM_BYTES),
            )?;
            items.reserve_exact(capacity - items.len());
        }
        if numbers.len() == numbers.capacity() {
            // Rebuild the table here, because its own rehashing would read the items in random
            // order.
            *numbers = HashTable::with_capacity(numbers.len() + 1);
            number_all(items, numbers, state);
        }
        numbers.insert_unique(hash, items.len() as u32, |at| state.hash_one(items[*at as usize]));
        items.push(item);
        Ok(true)
    }

    /// Keeps the capacity.
    pub fn clear(&mut self) {
        self.items.clear();
        self.numbers.clear();
    }

    fn retain(&mut self, keep: impl FnMut(&T) -> bool) {
        let Self { items, numbers, state, .. } = self;
        items.retain(keep);
        numbers.clear();
        number_all(items, numbers, state);
    }
}

fn number_all<T: Hash>(items: &[T], numbers: &mut HashTable<u32>, state: &RandomState) {
    let hash = |at: &u32| state.hash_one(&items[*at as usize]);
    (0..items.len() as u32).for_each(|at| _ = numbers.insert_unique(hash(&at), at, hash));
}

/// The links whose hash has `bits` under `mask`.
#[derive(Clone, Copy, Default)]
struct Pass {
    mask: u64,
    bits: u64,
    /// Matching links before this position in the stream were returned by an earlier pass.
    given: u64,
}

pub(super) struct Distinct<O, U> {
    open: O,
    is_unique: U,
    links: Links,
    position: u64,
    last: Option<Link>,
    pass: Pass,
    deferred: Vec<Pass>,
    seen: OrderedSet<Link>,
    state: RandomState,
    budget: Budget,
}

impl<O: Fn() -> Links, U: Fn(&Link) -> bool> Distinct<O, U> {
    /// A link that `is_unique` is repeated only straight after itself, and is not remembered.
    pub fn new(open: O, is_unique: U, budget: &Budget) -> Self {
        let (position, last, pass, deferred, state) = Default::default();
        let (links, seen, budget) = (open(), OrderedSet::new(budget), budget.clone());
        Self { open, is_unique, links, position, last, pass, deferred, seen, state, budget }
    }

    fn is_new(&mut self, link: Link) -> Result<bool> {
        self.position += 1;
        if self.position.is_multiple_of(CHECK_EVERY) {
            self.budget.check()?;
        }
        if self.last.replace(link) == Some(link) {
            return Ok(false);
        } else if (self.is_unique)(&link) {
            return Ok(self.pass.bits == 0);
        }
        let max = self.budget.pool().limit() / MEMORY_SHARE / OrderedSet::<Link>::ITEM_BYTES;
        while self.pass.mask == 0 || self.state.hash_one(link) & self.pass.mask == self.pass.bits {
            let held = self.seen.items().len();
            if held < max.max(MIN_REMEMBERED) {
                match self.seen.insert(link) {
                    Err(Error::Memory { .. }) if held >= MIN_REMEMBERED => {}
                    is_new => return Ok(is_new? && self.position > self.pass.given),
                }
            }
            self.split();
        }
        Ok(false)
    }

    fn split(&mut self) {
        let Self { pass, deferred, seen, state, position, .. } = self;
        let bit = pass.mask + 1;
        pass.mask |= bit;
        deferred.push(Pass {
            bits: pass.bits | bit,
            given: pass.given.max(*position - 1),
            ..*pass
        });
        seen.retain(|link| state.hash_one(link) & bit == 0);
    }
}

impl<O: Fn() -> Links, U: Fn(&Link) -> bool> Iterator for Distinct<O, U> {
    type Item = Result<Link>;

    fn next(&mut self) -> Option<Result<Link>> {
        loop {
            let Some(link) = self.links.next() else {
                self.pass = self.deferred.pop()?;
                (self.links, self.position, self.last) = ((self.open)(), 0, None);
                self.seen.clear();
                continue;
            };
            match link.and_then(|link| Ok(self.is_new(link)?.then_some(link))) {
                Ok(None) => {}
                outcome => return outcome.transpose(),
            }
        }
    }
}
