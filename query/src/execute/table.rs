//! Joins solutions that are held in memory with others that stream past.
//!
//! Two sides that are sorted on their one shared variable are merged; any others are hashed. Every
//! join of the engine ends here, so SPARQL's rule for unbound variables is written once.

use std::cell::RefCell;
use std::rc::Rc;

use foldhash::fast::RandomState;
use quadmill_upi::Upi;

use super::keys::hash_key;
use crate::Result;
use crate::limits::{Budget, Reservation};
use crate::rows::{BATCH_ROWS, Rows, UNBOUND, are_compatible, batch_rows, gather};
use crate::slots::{Slot, SlotSet};

const NONE: u32 = u32::MAX;
/// How many pairs one call tries, so that its caller can check the budget between calls.
const MAX_PROBES: usize = 16 * BATCH_ROWS;
/// A table with at most this many rows is searched without an index.
const FEW_ROWS: usize = 2;

pub(super) struct Table {
    rows: Rows,
    /// The variables that every row binds, and whether the rows are sorted by each.
    full: Vec<(Slot, bool)>,
    indexes: RefCell<Vec<Rc<Index>>>,
    memory: RefCell<Reservation>,
}

/// Chains the rows whose keys hash alike.
struct Index {
    keys: Vec<Slot>,
    state: RandomState,
    heads: Vec<u32>,
    next: Vec<u32>,
}

impl Table {
    pub fn new(rows: Rows, budget: &Budget) -> Result<Self> {
        let mut memory = budget.reserve();
        memory.grow(Self::bytes_of(&rows))?;
        let full = rows.columns().filter(|(_, column)| !column.contains(&UNBOUND));
        let full = full.map(|(slot, column)| (slot, column.is_sorted())).collect();
        Ok(Self { rows, full, indexes: RefCell::default(), memory: RefCell::new(memory) })
    }

    /// Gathers all batches that `next` gives.
    pub fn collect(
        budget: &Budget,
        mut next: impl FnMut() -> Result<Option<Rows>>,
    ) -> Result<Self> {
        let (mut all, mut memory) = (Rows::default(), budget.reserve());
        while let Some(rows) = next()? {
            budget.check()?;
            all.append(&rows);
            memory.resize(Self::bytes_of(&all))?;
        }
        drop(memory);
        Self::new(all, budget)
    }

    /// Rows without columns count too, which keeps their number within 32 bits.
    fn bytes_of(rows: &Rows) -> usize {
        if rows.len() < NONE as usize { rows.bytes() + rows.len() } else { usize::MAX }
    }

    fn index(&self, keys: &[Slot]) -> Result<Rc<Index>> {
        let mut indexes = self.indexes.borrow_mut();
        if let Some(index) = indexes.iter().find(|index| index.keys == keys) {
            return Ok(index.clone());
        }
        let (len, buckets) = (self.rows.len(), (2 * self.rows.len()).next_power_of_two());
        self.memory.borrow_mut().grow(size_of::<u32>() * (len + buckets))?;
        let (heads, next) = (vec![NONE; buckets], vec![NONE; len]);
        let mut index = Index { keys: keys.to_vec(), state: RandomState::default(), heads, next };
        let columns = index.columns(&self.rows);
        for row in (0..len).rev() {
            let bucket = index.bucket(&columns, row);
            index.next[row] = std::mem::replace(&mut index.heads[bucket], row as u32);
        }
        let index = Rc::new(index);
        indexes.push(index.clone());
        Ok(index)
    }
}

impl Index {
    fn columns<'a>(&self, rows: &'a Rows) -> Vec<&'a [Upi]> {
        self.keys.iter().map(|slot| rows.column(*slot)).collect()
    }

    #[inline]
    fn bucket(&self, columns: &[&[Upi]], row: usize) -> usize {
        hash_key(&self.state, columns.iter().map(|column| column[row])) as usize
            & (self.heads.len() - 1)
    }
}

/// How one candidate of the table leads to the next.
enum Chain {
    Every,
    Merge(Slot),
    Hash(Rc<Index>),
}

/// Streamed rows that bind the same keys, on their way through a table.
struct Probe {
    rows: Rows,
    chain: Chain,
    /// For each row, the next row of the table to try.
    candidates: Vec<u32>,
    at: usize,
}

impl Probe {
    fn new(rows: Rows, table: &Table) -> Result<Self> {
        let keys = table.full.iter().filter(|(slot, _)| !rows.column(*slot).is_empty());
        let (chain, candidates) = match keys.copied().collect::<Vec<_>>()[..] {
            _ if table.rows.is_empty() => (Chain::Every, Vec::new()),
            ref keys if keys.is_empty() || table.rows.len() <= FEW_ROWS => {
                (Chain::Every, vec![0; rows.len()])
            }
            [(slot, true)] if rows.column(slot).is_sorted() => {
                (Chain::Merge(slot), merge(rows.column(slot), table.rows.column(slot)))
            }
            ref keys => {
                let index = table.index(&Vec::from_iter(keys.iter().map(|(slot, _)| *slot)))?;
                let columns = index.columns(&rows);
                let heads =
                    (0..rows.len()).map(|row| index.heads[index.bucket(&columns, row)]).collect();
                (Chain::Hash(index), heads)
            }
        };
        Ok(Self { rows, chain, candidates, at: 0 })
    }

    /// Calls `visit` with compatible pairs of a streamed row and a table row, and stops once it has
    /// returned true `max` times. If it returns false, the probe skips to the next streamed row.
    fn visit(&mut self, table: &Table, max: usize, mut visit: impl FnMut(usize, usize) -> bool) {
        let shared = self.rows.columns().map(|(slot, column)| (column, table.rows.column(slot)));
        let shared: Vec<_> = shared.filter(|(_, held)| !held.is_empty()).collect();
        let sorted =
            if let Chain::Merge(slot) = self.chain { table.rows.column(slot) } else { &[] };
        let (mut tries, mut taken) = (0, 0);
        while tries < MAX_PROBES && taken < max && self.at < self.candidates.len() {
            let (row, held) = (self.at, self.candidates[self.at] as usize);
            if held == NONE as usize {
                self.at += 1;
                continue;
            }
            self.candidates[row] = match &self.chain {
                Chain::Every if held + 1 < table.rows.len() => held as u32 + 1,
                Chain::Merge(_) if sorted.get(held + 1) == Some(&sorted[held]) => held as u32 + 1,
                Chain::Hash(index) => index.next[held],
                _ => NONE,
            };
            tries += 1;
            if shared.iter().all(|(ours, theirs)| are_compatible(ours[row], theirs[held])) {
                match visit(row, held) {
                    true => taken += 1,
                    false => self.at += 1,
                }
            }
        }
    }

    fn is_done(&self) -> bool {
        self.at >= self.candidates.len()
    }
}

/// For each of the sorted `keys`, the first equal row of `sorted`.
fn merge(keys: &[Upi], sorted: &[Upi]) -> Vec<u32> {
    let mut at = 0;
    let first = |key: &Upi| {
        let mut reach = 1;
        while sorted.get(at + reach).is_some_and(|held| held < key) {
            reach *= 2;
        }
        at += sorted[at..sorted.len().min(at + reach)].partition_point(|held| held < key);
        if sorted.get(at) == Some(key) { at as u32 } else { NONE }
    };
    keys.iter().map(first).collect()
}

/// The join of a table with the batches that it is fed, in batches of bounded size.
pub(super) struct TableJoin {
    table: Rc<Table>,
    waiting: Vec<Rows>,
    probe: Option<Probe>,
    /// Whether some rows were merged and not hashed.
    pub has_merged: bool,
}

impl TableJoin {
    pub fn new(table: Rc<Table>) -> Self {
        Self { table, waiting: Vec::new(), probe: None, has_merged: false }
    }

    pub fn feed(&mut self, rows: Rows) {
        let keys: Vec<Slot> = self.table.full.iter().map(|(slot, _)| *slot).collect();
        self.waiting.extend(rows.split_by_bound(&keys));
    }

    /// Some joined rows, possibly none, with the variables in `keep`.
    pub fn next(&mut self, keep: &SlotSet) -> Result<Option<Rows>> {
        let probe = match &mut self.probe {
            Some(probe) if !probe.is_done() => probe,
            done => match self.waiting.pop() {
                Some(rows) => done.insert(Probe::new(rows, &self.table)?),
                None => return Ok(None),
            },
        };
        self.has_merged |= matches!(probe.chain, Chain::Merge(_));
        let held = &self.table.rows;
        let max = batch_rows(probe.rows.width() + held.width());
        let capacity = max.min(probe.rows.len());
        let (mut ours, mut theirs) = (Vec::with_capacity(capacity), Vec::with_capacity(capacity));
        probe.visit(&self.table, max, |row, held| {
            ours.push(row as u32);
            theirs.push(held as u32);
            true
        });
        let mut joined = Rows::new(ours.len());
        for (slot, column) in probe.rows.columns().filter(|(slot, _)| keep.contains(*slot)) {
            joined.set(slot, gather(column, &ours));
        }
        for (slot, column) in held.columns().filter(|(slot, _)| keep.contains(*slot)) {
            let mut values = joined.remove(slot);
            if values.is_empty() {
                values = gather(column, &theirs);
            } else {
                let gaps = values.iter_mut().zip(&theirs).filter(|(value, _)| **value == UNBOUND);
                gaps.for_each(|(value, row)| *value = column[*row as usize]);
            }
            joined.set(slot, values);
        }
        Ok(Some(joined))
    }
}

/// `MINUS`: keeps the rows for which no table row is compatible and shares a bound variable.
pub(super) fn subtract(rows: Rows, table: &Table, budget: &Budget) -> Result<Rows> {
    let slots: Vec<Slot> = table.rows.columns().map(|(slot, _)| slot).collect();
    let mut left = Rows::default();
    for part in rows.split_by_bound(&slots) {
        let shared = slots.iter().filter(|slot| !part.column(**slot).is_empty());
        let shared: Vec<&[Upi]> = shared.map(|slot| table.rows.column(*slot)).collect();
        let mut stays = vec![true; part.len()];
        let mut probe = Probe::new(part, table)?;
        while !shared.is_empty() && !probe.is_done() {
            budget.check()?;
            probe.visit(table, usize::MAX, |row, held| {
                stays[row] = shared.iter().all(|column| column[held] == UNBOUND);
                stays[row]
            });
        }
        left.append(&probe.rows.filtered(&stays));
    }
    Ok(left)
}
