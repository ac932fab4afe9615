//! The operators that answer each batch with one batch.

use std::rc::Rc;

use super::keys::KeySet;
use super::{Context, Names, Operator};
use crate::limits::Budget;
use crate::plan::{Lifetime, ScalarExpression};
use crate::rows::{Rows, from_number};
use crate::slots::{Slot, SlotSet};
use crate::{Error, Result};

/// Where repeats are allowed, remembering rows takes at most this share of all queries' memory.
const REDUCED_SHARE: usize = 4;

/// Evaluates over a batch, in halves if the texts that it needs do not fit in memory at once.
fn in_parts<T>(rows: &Rows, evaluate: &impl Fn(&Rows) -> Result<Vec<T>>) -> Result<Vec<T>> {
    match evaluate(rows) {
        Err(Error::Memory { .. }) if rows.len() > 1 => {
            let mut values = Vec::with_capacity(rows.len());
            for half in [0..rows.len() / 2, rows.len() / 2..rows.len()] {
                values.extend(in_parts(&rows.slice(half), evaluate)?);
            }
            Ok(values)
        }
        outcome => outcome,
    }
}

pub(super) struct Filter {
    pub calculation: ScalarExpression,
    pub context: Rc<Context>,
}

impl Operator for Filter {
    fn push(&mut self, mut rows: Rows) -> Result<Option<Rows>> {
        let Context { terms, evaluation, .. } = &*self.context;
        rows.number(|count| terms.number_solutions(count));
        let evaluator = self.calculation.compiled.evaluator(evaluation);
        let passes = in_parts(&rows, &|rows| evaluator.test(rows))?;
        Ok(Some(rows.filtered(&passes)))
    }

    fn describe(&self, names: &Names<'_>) -> Result<String> {
        Ok(format!("filter {}", names.calculation(&self.calculation)))
    }
}

pub(super) struct Bind {
    pub slot: Slot,
    pub calculation: ScalarExpression,
    pub lifetime: Lifetime,
    pub context: Rc<Context>,
}

impl Operator for Bind {
    fn push(&mut self, mut rows: Rows) -> Result<Option<Rows>> {
        let Context { terms, evaluation, .. } = &*self.context;
        rows.number(|count| terms.number_solutions(count));
        let evaluator = self.calculation.compiled.evaluator(evaluation);
        let evaluate = || in_parts(&rows, &|rows| evaluator.values(rows));
        let values = match self.lifetime {
            Lifetime::Query => evaluate()?,
            Lifetime::Batch { level, is_first } => {
                if is_first {
                    terms.clear_temporary(level)?;
                }
                terms.with_temporary(level, evaluate)?
            }
        };
        Ok(Some(rows.bound(self.slot, values)))
    }

    fn describe(&self, names: &Names<'_>) -> Result<String> {
        Ok(format!("bind {} to {}", names.slot(self.slot), names.calculation(&self.calculation)))
    }
}

pub(super) struct CopyColumn {
    pub from: Slot,
    pub to: Slot,
}

impl Operator for CopyColumn {
    fn push(&mut self, rows: Rows) -> Result<Option<Rows>> {
        let values = rows.column(self.from).to_vec();
        Ok(Some(rows.bound(self.to, values)))
    }

    fn describe(&self, names: &Names<'_>) -> Result<String> {
        Ok(format!("bind {} to {}", names.slot(self.to), names.slot(self.from)))
    }
}

pub(super) struct Number {
    pub slot: Slot,
    /// A restart keeps it, since later steps remember what they found for a number.
    pub next: usize,
}

impl Operator for Number {
    fn push(&mut self, mut rows: Rows) -> Result<Option<Rows>> {
        let numbers = self.next..self.next + rows.len();
        self.next = numbers.end;
        rows.set(self.slot, numbers.map(from_number).collect());
        Ok(Some(rows))
    }

    fn describe(&self, names: &Names<'_>) -> Result<String> {
        Ok(format!("number as {}", names.slot(self.slot)))
    }
}

pub(super) struct Project(pub SlotSet);

impl Operator for Project {
    fn push(&mut self, mut rows: Rows) -> Result<Option<Rows>> {
        rows.retain_slots(|slot| self.0.contains(slot));
        Ok(Some(rows))
    }

    fn describe(&self, names: &Names<'_>) -> Result<String> {
        Ok(format!("select {}", names.slots(self.0.iter())).trim_end().into())
    }
}

pub(super) struct Distinct {
    slots: Vec<Slot>,
    is_exact: bool,
    seen: KeySet,
    budget: Budget,
}

impl Distinct {
    pub fn new(slots: Vec<Slot>, is_exact: bool, budget: &Budget) -> Self {
        Self { seen: KeySet::new(slots.len(), budget), slots, is_exact, budget: budget.clone() }
    }

    fn forget(&mut self) {
        self.seen = KeySet::new(self.slots.len(), &self.budget);
    }
}

impl Operator for Distinct {
    fn restart(&mut self, _: &Rows) {
        self.forget();
    }

    fn push(&mut self, rows: Rows) -> Result<Option<Rows>> {
        if !self.is_exact && self.seen.bytes() > self.budget.pool().limit() / REDUCED_SHARE {
            self.forget();
        }
        match self.seen.mark_new_rows(&rows, &self.slots) {
            Err(Error::Memory { .. }) if !self.is_exact => {
                self.forget();
                Ok(Some(rows))
            }
            is_new => Ok(Some(rows.filtered(&is_new?))),
        }
    }

    fn finish(&mut self) -> Result<()> {
        self.forget();
        Ok(())
    }

    fn describe(&self, _: &Names<'_>) -> Result<String> {
        Ok(if self.is_exact { "distinct" } else { "reduced" }.into())
    }
}

pub(super) struct Slice {
    pub start: usize,
    pub length: Option<usize>,
    pub seen: usize,
}

impl Slice {
    fn end(&self) -> usize {
        self.start.saturating_add(self.length.unwrap_or(usize::MAX))
    }
}

impl Operator for Slice {
    fn restart(&mut self, _: &Rows) {
        self.seen = 0;
    }

    fn push(&mut self, rows: Rows) -> Result<Option<Rows>> {
        let [start, end] =
            [self.start, self.end()].map(|at| at.saturating_sub(self.seen).min(rows.len()));
        self.seen += rows.len();
        Ok(Some(if end - start == rows.len() { rows } else { rows.slice(start..end) }))
    }

    fn is_satisfied(&self) -> bool {
        self.seen >= self.end()
    }

    fn describe(&self, _: &Names<'_>) -> Result<String> {
        Ok(match (self.start, self.length) {
            (0, Some(length)) => format!("limit {length}"),
            (start, Some(length)) => format!("offset {start}, limit {length}"),
            (start, None) => format!("offset {start}"),
        })
    }
}
