//! A batch of solutions, as one column of UPIs for each variable.

use quadmill_upi::Upi;

use crate::slots::{Operand, Slot};

/// No variable is ever bound to the default graph, so its UPI is free to mean "no value".
pub const UNBOUND: Upi = Upi::DEFAULT_GRAPH;

/// The most rows that an operator puts into one batch, unless its input gave it more.
pub(crate) const BATCH_ROWS: usize = 8192;

/// Each column is as long as the batch, or empty if its variable is unbound in every row.
#[derive(Clone, Debug, Default)]
pub struct Rows {
    len: usize,
    first_number: u64,
    /// In the order of their slots. Sparse, since a query may have thousands of variables.
    columns: Vec<(Slot, Vec<Upi>)>,
}

impl Rows {
    /// `len` solutions that bind nothing.
    pub fn new(len: usize) -> Self {
        Self { len, ..Self::default() }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Where expressions are evaluated, row `i` is solution `first_number() + i` of the query.
    pub fn first_number(&self) -> u64 {
        self.first_number
    }

    /// Numbers the solutions, unless they have numbers already. `allocate` gives the first.
    pub(crate) fn number(&mut self, allocate: impl FnOnce(usize) -> u64) {
        if self.first_number == 0 {
            self.first_number = allocate(self.len);
        }
    }

    pub(crate) fn forget_numbers(&mut self) {
        self.first_number = 0;
    }

    #[inline]
    fn find(&self, slot: Slot) -> Result<usize, usize> {
        self.columns.binary_search_by_key(&slot, |(slot, _)| *slot)
    }

    #[inline]
    pub fn column(&self, slot: Slot) -> &[Upi] {
        self.find(slot).map_or(&[], |at| &self.columns[at].1)
    }

    /// As [`Rows::column`], but always as long as the batch.
    pub fn full_column(&self, slot: Slot) -> Vec<Upi> {
        match self.column(slot) {
            [] => vec![UNBOUND; self.len],
            column => column.to_vec(),
        }
    }

    #[inline]
    pub fn get(&self, row: usize, slot: Slot) -> Upi {
        cell(self.column(slot), row)
    }

    /// The columns that are not empty.
    pub fn columns(&self) -> impl Iterator<Item = (Slot, &[Upi])> {
        self.columns.iter().map(|(slot, column)| (*slot, column.as_slice()))
    }

    pub fn set(&mut self, slot: Slot, column: Vec<Upi>) {
        debug_assert!(column.is_empty() || column.len() == self.len);
        match self.find(slot) {
            Ok(at) if column.is_empty() => drop(self.columns.remove(at)),
            Ok(at) => self.columns[at].1 = column,
            Err(_) if column.is_empty() => {}
            Err(at) => self.columns.insert(at, (slot, column)),
        }
    }

    /// Takes a column out, and leaves its variable unbound.
    pub fn remove(&mut self, slot: Slot) -> Vec<Upi> {
        self.find(slot).map_or_else(|_| Vec::new(), |at| self.columns.remove(at).1)
    }

    pub(crate) fn retain_slots(&mut self, mut keep: impl FnMut(Slot) -> bool) {
        self.columns.retain(|(slot, _)| keep(*slot));
    }

    /// The rows with these numbers, in this order.
    pub fn take(&self, rows: &[u32]) -> Self {
        let columns = self.columns().map(|(slot, column)| (slot, gather(column, rows)));
        let columns = columns.filter(|(_, column)| !column.is_empty()).collect();
        Self { len: rows.len(), first_number: 0, columns }
    }

    /// The rows for which `keep` is true.
    pub(crate) fn filtered(self, keep: &[bool]) -> Self {
        let kept: Vec<u32> = (0..).zip(keep).filter_map(|(at, keep)| keep.then_some(at)).collect();
        if kept.len() == self.len { self } else { self.take(&kept) }
    }

    pub(crate) fn slice(&self, rows: std::ops::Range<usize>) -> Self {
        let columns = self.columns().map(|(slot, column)| (slot, column[rows.clone()].to_vec()));
        let columns = columns.filter(|(_, column)| !column.is_empty()).collect();
        let first_number =
            if self.first_number == 0 { 0 } else { self.first_number + rows.start as u64 };
        Self { len: rows.len(), first_number, columns }
    }

    pub(crate) fn append(&mut self, other: &Self) {
        for (slot, more) in other.columns() {
            match self.find(slot) {
                Ok(at) => self.columns[at].1.extend_from_slice(more),
                Err(at) => {
                    let mut column = vec![UNBOUND; self.len];
                    column.extend_from_slice(more);
                    self.columns.insert(at, (slot, column));
                }
            }
        }
        (self.len, self.first_number) = (self.len + other.len, 0);
        for (_, column) in &mut self.columns {
            column.resize(self.len, UNBOUND);
        }
    }

    /// Binds a variable to `column`. Clears `is_match` for each row in which that contradicts an
    /// existing binding or a constant.
    pub(crate) fn unify(&mut self, operand: Operand, mut column: Vec<Upi>, is_match: &mut [bool]) {
        match operand {
            Operand::Constant(term) => {
                is_match
                    .iter_mut()
                    .zip(column)
                    .for_each(|(is_match, found)| *is_match &= found == term);
            }
            Operand::Variable(_) if column.is_empty() => {}
            Operand::Variable(slot) => {
                for ((found, known), is_match) in
                    column.iter_mut().zip(self.column(slot)).zip(is_match)
                {
                    *is_match &= are_compatible(*found, *known);
                    *found = if *found == UNBOUND { *known } else { *found };
                }
                self.set(slot, column);
            }
        }
    }

    /// Binds a variable, and drops the rows that hold another value for it.
    pub(crate) fn bound(mut self, slot: Slot, column: Vec<Upi>) -> Self {
        let mut is_match = vec![true; self.len];
        self.unify(Operand::Variable(slot), column, &mut is_match);
        self.filtered(&is_match)
    }

    /// The value of an operand in each row.
    pub(crate) fn values(&self, operand: Operand) -> Vec<Upi> {
        match operand {
            Operand::Constant(term) => vec![term; self.len],
            Operand::Variable(slot) => self.full_column(slot),
        }
    }

    /// Only these variables of the rows.
    pub(crate) fn only(&self, slots: &[Slot]) -> Self {
        let mut rows = Self::new(self.len);
        slots.iter().for_each(|slot| rows.set(*slot, self.column(*slot).to_vec()));
        rows
    }

    /// Splits the batch so that in each part, each variable is bound in all rows or in none.
    pub(crate) fn split_by_bound(self, slots: &[Slot]) -> Vec<Self> {
        let mixed: Vec<Slot> =
            slots.iter().copied().filter(|slot| self.column(*slot).contains(&UNBOUND)).collect();
        if mixed.is_empty() {
            return vec![self];
        }
        let mut parts = self.split_by(&mixed, |term| term != UNBOUND);
        for part in &mut parts {
            part.columns.retain(|(slot, column)| column[0] != UNBOUND || !mixed.contains(slot));
        }
        parts
    }

    /// Splits the batch so that in each part, each variable has a single value.
    pub(crate) fn split_by_value(self, slots: &[Slot]) -> Vec<Self> {
        match slots.iter().all(|slot| single_value(self.column(*slot)).is_some()) {
            true => vec![self],
            false => self.split_by(slots, |term| term),
        }
    }

    fn split_by<K: Ord>(&self, slots: &[Slot], key: impl Fn(Upi) -> K) -> Vec<Self> {
        let columns: Vec<&[Upi]> = slots.iter().map(|slot| self.column(*slot)).collect();
        let keys =
            |row: u32| columns.iter().map(move |column| cell(column, row as usize)).map(&key);
        let mut order: Vec<u32> = (0..self.len as u32).collect();
        order.sort_by(|a, b| keys(*a).cmp(keys(*b)));
        order.chunk_by(|a, b| keys(*a).eq(keys(*b))).map(|rows| self.take(rows)).collect()
    }

    pub(crate) fn width(&self) -> usize {
        self.columns.len()
    }

    /// The memory that the columns hold.
    pub fn bytes(&self) -> usize {
        self.columns.iter().map(|(_, column)| column.capacity() * size_of::<Upi>() + 32).sum()
    }
}

/// One value of a column that may be empty.
#[inline]
pub(crate) fn cell(column: &[Upi], row: usize) -> Upi {
    column.get(row).copied().unwrap_or(UNBOUND)
}

pub(crate) fn gather(column: &[Upi], rows: &[u32]) -> Vec<Upi> {
    rows.iter().map(|row| column[*row as usize]).collect()
}

/// The value of a column, if it is the same in every row.
pub(crate) fn single_value(column: &[Upi]) -> Option<Upi> {
    let first = cell(column, 0);
    column.iter().all(|term| *term == first).then_some(first)
}

#[inline]
pub(crate) fn are_compatible(one: Upi, other: Upi) -> bool {
    one == other || one == UNBOUND || other == UNBOUND
}

/// How many rows with so many columns make a batch.
pub(crate) fn batch_rows(width: usize) -> usize {
    (16 * BATCH_ROWS / width.max(1)).clamp(16, BATCH_ROWS)
}

/// A number as a value of a hidden column.
#[inline]
pub(crate) fn from_number(number: usize) -> Upi {
    Upi::from_u128(number as u128 + 1)
}

#[inline]
pub(crate) fn to_number(term: Upi) -> usize {
    term.to_u128() as usize - 1
}
