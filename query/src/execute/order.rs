//! `ORDER BY`. Under a limit only the best rows are kept, and a later key is read only for the
//! rows that tie on the earlier ones.

use std::ops::Range;
use std::rc::Rc;

use quadmill_upi::Upi;

use super::keys::KeySet;
use super::{Names, Operator};
use crate::expression::order::{self, Key};
use crate::limits::Reservation;
use crate::plan::SortSpec;
use crate::rows::{BATCH_ROWS, Rows, batch_rows};
use crate::slots::Slot;
use crate::terms::Terms;
use crate::{Error, Result};

/// What a row takes while it is sorted: its number, its rank and its key's UPI.
const SORTING_BYTES: usize = 32;

pub(super) struct Order {
    ordering: SortSpec,
    terms: Rc<Terms>,
    rows: Rows,
    /// Once enough rows are held: the first key of the worst of them.
    threshold: Option<Key>,
    /// Once the input has ended: the numbers of the rows in order, and how many have been sent.
    sorted: (Vec<u32>, usize),
    memory: Reservation,
}

impl Order {
    pub fn new(ordering: SortSpec, terms: Rc<Terms>) -> Self {
        let memory = terms.budget().reserve();
        Self {
            ordering,
            terms,
            rows: Rows::default(),
            threshold: None,
            sorted: (Vec::new(), 0),
            memory,
        }
    }

    /// The rank of each value. Values that compare equal have the same rank.
    fn ranks(&self, values: &[Upi]) -> Result<Vec<u32>> {
        let mut distinct = KeySet::new(1, self.terms.budget());
        let mut numbers = Vec::with_capacity(values.len());
        for values in values.chunks(BATCH_ROWS) {
            numbers.extend(distinct.number(&[values], values.len())?);
        }
        let (count, mut memory) = (distinct.len(), self.terms.budget().reserve());
        memory.grow(count * (size_of::<(Key, u32)>() + size_of::<u32>()))?;
        let mut keys = Vec::with_capacity(count);
        for first in (0..count).step_by(BATCH_ROWS) {
            self.terms.budget().check()?;
            let values = Vec::from_iter(
                (first..count.min(first + BATCH_ROWS)).map(|number| distinct.key(number)[0]),
            );
            let more = order::keys(&values, &self.terms)?;
            memory.grow(more.iter().map(Key::bytes).sum())?;
            keys.extend(more.into_iter().zip(first as u32..));
        }
        keys.sort_unstable_by(|a, b| a.0.cmp(&b.0));
        let mut ranks = vec![0; count];
        for (rank, equal) in (0..).zip(keys.chunk_by(|a, b| a.0.cmp(&b.0).is_eq())) {
            equal.iter().for_each(|(_, number)| ranks[*number as usize] = rank);
        }
        Ok(numbers.into_iter().map(|number| ranks[number as usize]).collect())
    }

    /// Sorts each of the `ties` by one key. Returns those that remain and begin before `top`.
    fn refine(
        &self,
        rows: &Rows,
        sorted: &mut [u32],
        ties: &[Range<usize>],
        (slot, is_descending): (Slot, bool),
        top: usize,
    ) -> Result<Vec<Range<usize>>> {
        let column = rows.column(slot);
        let tied = ties.iter().flat_map(|tie| &sorted[tie.clone()]);
        let values = Vec::from_iter(tied.map(|row| crate::rows::cell(column, *row as usize)));
        let mut ranks = self.ranks(&values)?.into_iter();
        let (mut remaining, mut ranked) = (Vec::new(), Vec::new());
        for tie in ties {
            ranked.clear();
            let rows = sorted[tie.clone()].iter().zip(&mut ranks);
            ranked.extend(rows.map(|(row, rank)| (if is_descending { !rank } else { rank }, *row)));
            ranked.sort_unstable();
            let mut start = tie.start;
            for equal in ranked.chunk_by(|a, b| a.0 == b.0) {
                let places = start..start + equal.len();
                sorted[places.clone()]
                    .iter_mut()
                    .zip(equal)
                    .for_each(|(place, (_, row))| *place = *row);
                start = places.end;
                remaining.extend((equal.len() > 1 && places.start < top).then_some(places));
            }
        }
        Ok(remaining)
    }

    /// The numbers of the rows that are wanted, in order.
    fn sort(&self, rows: &Rows) -> Result<Vec<u32>> {
        let SortSpec { keys, top, distinct } = &self.ordering;
        let mut memory = self.terms.budget().reserve();
        memory.grow(rows.len() * SORTING_BYTES)?;
        let mut sorted: Vec<u32> = (0..rows.len() as u32).collect();
        let mut ties = Vec::from_iter((sorted.len() > 1).then_some(0..sorted.len()));
        let exact = top.filter(|_| distinct.is_none()).unwrap_or(usize::MAX);
        for key in keys {
            self.terms.budget().check()?;
            if !ties.is_empty() {
                ties = self.refine(rows, &mut sorted, &ties, *key, exact)?;
            }
        }
        if let Some(slots) = distinct {
            let mut seen = KeySet::new(slots.len(), self.terms.budget());
            let numbers = seen.number_rows(rows, slots)?;
            let mut is_new = vec![true; seen.len()];
            sorted.retain(|row| std::mem::take(&mut is_new[numbers[*row as usize] as usize]));
        }
        sorted.truncate(top.unwrap_or(usize::MAX));
        Ok(sorted)
    }

    /// Sorts the rows that are held. Under a limit, long texts may fit a few at a time.
    fn sort_held(&mut self) -> Result<Vec<u32>> {
        let len = self.rows.len();
        match self.sort(&self.rows) {
            Err(Error::Memory { .. }) if self.ordering.top.is_some_and(|top| top < len) => {}
            sorted => return sorted,
        }
        let (mut best, mut done, mut chunk_size) = (self.rows.slice(0..0), 0, len.div_ceil(8));
        while done < len {
            let (mut candidates, end) = (best.clone(), len.min(done + chunk_size));
            candidates.append(&self.rows.slice(done..end));
            match self.sort(&candidates) {
                Err(Error::Memory { .. }) if chunk_size > 1 => chunk_size = chunk_size.div_ceil(8),
                sorted => (best, done) = (candidates.take(&sorted?), end),
            }
        }
        self.rows = best;
        Ok((0..self.rows.len() as u32).collect())
    }
}

impl Operator for Order {
    fn restart(&mut self, _: &Rows) {
        (self.rows, self.threshold, self.sorted) = Default::default();
    }

    fn push(&mut self, mut rows: Rows) -> Result<Option<Rows>> {
        let first = self.ordering.keys.first().copied();
        if let (Some(threshold), Some((slot, is_descending))) = (&self.threshold, first) {
            let mut may_enter = vec![false; rows.len()];
            order::each_key(&rows.full_column(slot), &self.terms, |at, key| {
                may_enter[at] = if is_descending { key >= *threshold } else { key <= *threshold };
                Ok(())
            })?;
            rows = rows.filtered(&may_enter);
        }
        rows.columns().try_for_each(|(_, column)| self.terms.make_permanent(column))?;
        self.rows.append(&rows);
        self.memory.resize(self.rows.bytes() + self.rows.len() * size_of::<u32>())?;
        if let Some(top) =
            self.ordering.top.filter(|top| self.rows.len() >= top.saturating_mul(2).max(64))
        {
            let best = self.sort_held()?;
            self.rows = self.rows.take(&best);
            if let Some((slot, _)) = first.filter(|_| top > 0 && self.rows.len() == top) {
                self.threshold = order::keys(&[self.rows.get(top - 1, slot)], &self.terms)?.pop();
            }
        }
        Ok(None)
    }

    fn finish(&mut self) -> Result<()> {
        self.sorted = (self.sort_held()?, 0);
        Ok(())
    }

    fn pull(&mut self) -> Result<Option<Rows>> {
        let (sorted, sent) = &mut self.sorted;
        let next = &sorted[*sent..sorted.len().min(*sent + batch_rows(self.rows.width()))];
        *sent += next.len();
        Ok((!next.is_empty()).then(|| self.rows.take(next)))
    }

    fn describe(&self, names: &Names<'_>) -> Result<String> {
        let keys = self.ordering.keys.iter().map(|(slot, is_descending)| match is_descending {
            true => format!("DESC({})", names.slot(*slot)),
            false => names.slot(*slot),
        });
        let keys = keys.collect::<Vec<_>>().join(" ");
        Ok(self
            .ordering
            .top
            .map_or_else(|| format!("sort by {keys}"), |top| format!("top {top} by {keys}")))
    }
}
