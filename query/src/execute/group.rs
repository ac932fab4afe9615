//! `GROUP BY` and aggregates. Groups are told apart by UPI, and counting reads no text.

use std::rc::Rc;

use quadmill_upi::Upi;
use spargebra::algebra::AggregateFunction;

use super::keys::KeySet;
use super::{Context, Names, Operator};
use crate::Result;
use crate::expression::Accumulator;
use crate::limits::Reservation;
use crate::plan::Aggregate;
use crate::rows::{Rows, UNBOUND, batch_rows, cell, from_number};
use crate::slots::Slot;

/// What one aggregate takes for a group: a count, and then its result.
const RESULT_BYTES: usize = 16 + size_of::<Upi>();

enum Total {
    Count(Vec<i64>),
    Other(Accumulator),
}

/// One aggregate, for all groups.
struct AggregateState {
    total: Total,
    /// For `DISTINCT`: the values that each group has had.
    seen: Option<KeySet>,
}

impl AggregateState {
    fn new(aggregate: &Aggregate, context: &Context) -> Result<Self> {
        let total = match &aggregate.function {
            None | Some(AggregateFunction::Count) => Total::Count(Vec::new()),
            Some(function) => Total::Other(Accumulator::new(function, &context.evaluation)?),
        };
        let seen = || KeySet::new(aggregate.inputs.len() + 1, context.terms.budget());
        Ok(Self { total, seen: aggregate.is_distinct.then(seen) })
    }

    fn add(
        &mut self,
        aggregate: &Aggregate,
        rows: &Rows,
        groups: &[u32],
        group_count: usize,
    ) -> Result<()> {
        let argument = aggregate.function.as_ref().and(aggregate.inputs.first());
        let Some(seen) = &mut self.seen else {
            return self.total.add(groups, argument.map(|slot| rows.column(*slot)), group_count);
        };
        let numbers: Vec<Upi> = groups.iter().map(|group| from_number(*group as usize)).collect();
        let columns = aggregate.inputs.iter().map(|slot| rows.column(*slot));
        let is_new = seen.mark_new(&Vec::from_iter(columns.chain([&numbers[..]])), rows.len())?;
        let new = || (0..rows.len()).filter(|row| is_new[*row]);
        let values = argument.map(|slot| Vec::from_iter(new().map(|row| rows.get(row, *slot))));
        self.total.add(
            &Vec::from_iter(new().map(|row| groups[row])),
            values.as_deref(),
            group_count,
        )
    }
}

impl Total {
    /// Without `values`, counts the rows.
    fn add(&mut self, groups: &[u32], values: Option<&[Upi]>, group_count: usize) -> Result<()> {
        match (self, values) {
            (Self::Count(counts), values) => {
                counts.resize(group_count, 0);
                for (row, group) in groups.iter().enumerate() {
                    counts[*group as usize] +=
                        i64::from(values.is_none_or(|values| cell(values, row) != UNBOUND));
                }
                Ok(())
            }
            (Self::Other(accumulator), Some([]) | None) => {
                accumulator.add(groups, &vec![UNBOUND; groups.len()])
            }
            (Self::Other(accumulator), Some(values)) => accumulator.add(groups, values),
        }
    }

    fn finish(self, group_count: usize) -> Result<Vec<Upi>> {
        match self {
            Self::Count(mut counts) => {
                counts.resize(group_count, 0);
                Ok(counts.into_iter().map(Upi::from).collect())
            }
            Self::Other(accumulator) => accumulator.finish(group_count),
        }
    }
}

pub(super) struct Group {
    keys: Vec<Slot>,
    aggregates: Vec<Aggregate>,
    carried: Vec<Slot>,
    context: Rc<Context>,
    constants: Vec<Upi>,
    groups: KeySet,
    states: Vec<AggregateState>,
    /// Once the input has ended: a column for each aggregate.
    results: Vec<Vec<Upi>>,
    unsent: std::ops::Range<usize>,
    memory: Reservation,
}

impl Group {
    pub fn new(
        keys: Vec<Slot>,
        aggregates: Vec<Aggregate>,
        carried: Vec<Slot>,
        context: &Rc<Context>,
    ) -> Self {
        let budget = context.terms.budget();
        Self {
            groups: KeySet::new(keys.len(), budget),
            keys,
            aggregates,
            carried,
            context: context.clone(),
            constants: Vec::new(),
            states: Vec::new(),
            results: Vec::new(),
            unsent: 0..0,
            memory: budget.reserve(),
        }
    }

    /// Without keys there is one group, even of no solutions.
    fn group_count(&self) -> usize {
        if self.keys.is_empty() { 1 } else { self.groups.len() }
    }

    fn prepare(&mut self) -> Result<()> {
        for aggregate in &self.aggregates[self.states.len()..] {
            self.states.push(AggregateState::new(aggregate, &self.context)?);
        }
        self.memory.resize(self.group_count() * self.aggregates.len() * RESULT_BYTES)
    }
}

impl Operator for Group {
    fn restart(&mut self, seed: &Rows) {
        self.constants = self.carried.iter().map(|slot| seed.get(0, *slot)).collect();
        self.groups.clear();
        self.states.clear();
        self.unsent = 0..0;
    }

    fn push(&mut self, rows: Rows) -> Result<Option<Rows>> {
        let groups = match self.keys[..] {
            [] => vec![0; rows.len()],
            _ => self.groups.number_rows(&rows, &self.keys)?,
        };
        self.prepare()?;
        let group_count = self.group_count();
        for (state, aggregate) in self.states.iter_mut().zip(&self.aggregates) {
            self.context.terms.budget().check()?;
            state.add(aggregate, &rows, &groups, group_count)?;
        }
        Ok(None)
    }

    fn finish(&mut self) -> Result<()> {
        self.prepare()?;
        self.unsent = 0..self.group_count();
        let results = self.states.drain(..).map(|state| state.total.finish(self.unsent.end));
        self.results = results.collect::<Result<_>>()?;
        Ok(())
    }

    fn pull(&mut self) -> Result<Option<Rows>> {
        if self.unsent.is_empty() {
            return Ok(None);
        }
        let max = batch_rows(self.keys.len() + self.aggregates.len());
        let groups = self.unsent.start..self.unsent.end.min(self.unsent.start + max);
        self.unsent.start = groups.end;
        let mut rows = self.groups.rows(groups.clone(), &self.keys);
        for (aggregate, results) in self.aggregates.iter().zip(&self.results) {
            rows.set(aggregate.slot, results[groups.clone()].to_vec());
        }
        for (slot, constant) in self.carried.iter().zip(&self.constants) {
            rows = rows.bound(*slot, vec![*constant; groups.len()]);
        }
        Ok(Some(rows))
    }

    fn describe(&self, names: &Names<'_>) -> Result<String> {
        let aggregates = names.slots(self.aggregates.iter().map(|aggregate| aggregate.slot));
        Ok(match (names.slots(self.keys.iter().copied()), aggregates) {
            (keys, aggregates) if keys.is_empty() => format!("aggregate {aggregates}"),
            (keys, aggregates) if aggregates.is_empty() => format!("group by {keys}"),
            (keys, aggregates) => format!("group by {keys}: {aggregates}"),
        })
    }
}
