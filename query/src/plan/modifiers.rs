//! Plans grouping, sorting, projection and limits. They run only at the start of a plan, where
//! no solutions from outside could be mixed into theirs.

use oxrdf::Literal;

use super::node::{Kind, Modifier, Node};
use super::planner::Planner;
use super::{Aggregate, JoinSide, PlanOp};
use crate::Result;
use crate::rows::Rows;
use crate::slots::{Slot, SlotSet};

impl Planner<'_> {
    pub(super) fn add_modifier(&mut self, inner: Node, modifier: Modifier) -> Result<()> {
        let outside = self.stream.clone();
        if let Modifier::Group(keys, aggregates) = &modifier
            && keys.is_empty()
            && self.add_known_count(&inner, aggregates)?
        {
            return Ok(());
        }
        let visible = inner.possible.clone();
        self.add(inner, Vec::new())?;
        let rows = self.stream.expected.rows;
        match modifier {
            Modifier::Group(keys, aggregates) => {
                let groups = if keys.is_empty() { 1.0 } else { self.distinct_among(&keys)? };
                let carried = outside.possible.to_vec();
                self.stream = self.stream.narrowed_to(&outside.possible.with(keys.iter().copied()));
                self.push_with_rows(PlanOp::Group { keys, aggregates, carried }, groups);
            }
            Modifier::Order(ordering) => {
                let rows = ordering.top.map_or(rows, |top| rows.min(top as f64));
                self.push_with_rows(PlanOp::Order(ordering), rows);
            }
            Modifier::Project(slots) => {
                let slots = slots.or(&outside.possible);
                self.stream = self.stream.narrowed_to(&slots);
                self.push(PlanOp::Project(slots), 1.0);
            }
            Modifier::Distinct { is_exact } => {
                let slots = visible.to_vec();
                let rows = self.distinct_among(&slots)?;
                self.push_with_rows(PlanOp::Distinct { slots, is_exact }, rows);
            }
            Modifier::Slice { start, length } => {
                let rows =
                    (rows - start as f64).clamp(0.0, length.map_or(f64::MAX, |max| max as f64));
                self.push_with_rows(PlanOp::Slice { start, length }, rows);
            }
        }
        self.stream.fixed = outside.fixed;
        Ok(())
    }

    fn distinct_among(&self, slots: &[Slot]) -> Result<f64> {
        let expected = &self.stream.expected;
        match slots {
            [slot] => expected.distinct(*slot, self.catalog),
            _ => Ok(expected.rows),
        }
    }

    /// Answers `COUNT(*)` of one pattern from the page directories, where they are exact.
    fn add_known_count(&mut self, inner: &Node, aggregates: &[Aggregate]) -> Result<bool> {
        let Kind::Join(members, conditions) = &inner.kind else {
            return Ok(false);
        };
        let [Node { kind: Kind::Triple(triple), .. }] = &members[..] else {
            return Ok(false);
        };
        let counts_rows = |each: &Aggregate| each.function.is_none() && !each.is_distinct;
        let is_bare = conditions.is_empty() && self.stream.possible.is_empty() && triple.is_plain();
        if !is_bare || !aggregates.iter().all(counts_rows) {
            return Ok(false);
        }

        let Some(count) = self.catalog.known_count(&triple.lookup())? else {
            return Ok(false);
        };
        let (count, mut rows) = (self.catalog.intern(&Literal::from(count))?, Rows::new(1));
        let slots: SlotSet = aggregates.iter().map(|aggregate| aggregate.slot).collect();
        slots.iter().for_each(|slot| rows.set(slot, vec![count]));
        let side = JoinSide::Values(rows, "count from the index".into());
        self.push(PlanOp::Join { side, passed: Vec::new(), is_minus: false }, 1.0);
        Ok(true)
    }
}
