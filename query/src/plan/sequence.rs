//! Builds a plan step by step, for goals that run in the order in which they were written.
//!
//! Only the patterns of one [`PlanBuilder::join`] are put in order by the planner.

use quadmill_upi::Upi;
use spargebra::algebra::Expression;

use super::lower::Lowering;
use super::node::{Kind, Value};
use super::planner::{FILTER_SELECTIVITY, Planner, StreamInfo};
use super::{
    ActiveGraph, Call, ExistsMode, JoinSide, Lifetime, Plan, PlanOp, PlanStep, Triple, Variables,
};
use crate::Result;
use crate::catalog::Catalog;
use crate::limits::Reservation;
use crate::rows::Rows;
use crate::slots::{Slot, SlotSet};

/// A rule is assumed to have this many answers for a call that leaves an argument open.
const RULE_ANSWERS: f64 = 10.0;

/// The state shared by the builders of one clause or select.
pub(crate) struct PlanningState<'a> {
    pub catalog: &'a Catalog,
    pub variables: Variables,
    pub memory: Reservation,
    values_memory: Reservation,
}

impl<'a> PlanningState<'a> {
    pub fn new(catalog: &'a Catalog) -> Self {
        let (memory, values_memory) = (catalog.budget().reserve(), catalog.budget().reserve());
        Self { catalog, variables: Variables::default(), memory, values_memory }
    }

    fn lowering(&mut self) -> Lowering<'_> {
        let Self { catalog, variables, memory, values_memory } = self;
        let graph = ActiveGraph { graphs: catalog.dataset.default.clone(), slot: None };
        Lowering { catalog, variables, graph, memory, values_memory }
    }
}

#[derive(Default)]
pub(crate) struct PlanBuilder {
    stream: StreamInfo,
    plan: Plan,
}

impl PlanBuilder {
    /// An empty builder whose input is the output of this one.
    pub fn branch(&self) -> Self {
        Self { stream: self.stream.clone(), plan: Plan::default() }
    }

    /// The variables that every solution binds.
    pub fn certain(&self) -> &SlotSet {
        &self.stream.certain
    }

    pub fn possible(&self) -> &SlotSet {
        &self.stream.possible
    }

    /// Records that every solution binds these from here on.
    pub fn note_bound(&mut self, slots: impl IntoIterator<Item = Slot>) {
        self.stream.certain.extend(slots);
        self.stream.possible = self.stream.possible.or(&self.stream.certain);
    }

    pub fn push(&mut self, op: PlanOp, fan_out: f64) {
        self.stream.expected.multiply(fan_out);
        let estimate = self.stream.expected.rows;
        self.plan.0.push(PlanStep { op, estimate, keep: SlotSet::default() });
    }

    /// Joins with the patterns, and keeps the solutions that pass the tests.
    pub fn join(
        &mut self,
        triples: Vec<Triple>,
        tests: &[Expression],
        planning: &mut PlanningState<'_>,
    ) -> Result<()> {
        let mut lowering = planning.lowering();
        let members = triples.into_iter().map(|triple| lowering.triple(triple));
        let members = members.collect::<Result<_>>()?;
        let mut node = lowering.node(Kind::Join(members, Vec::new()))?;
        let (in_scope, mut conditions) = (self.stream.possible.or(&node.possible), Vec::new());
        for test in tests {
            conditions.extend(lowering.conditions(test, &in_scope, &mut node)?);
        }
        let Self { stream, plan } = std::mem::take(self);
        let (catalog, variables) = (planning.catalog, &mut planning.variables);
        let mut planner = Planner { catalog, variables, stream, plan };
        planner.add(node, conditions)?;
        *self = Self { stream: planner.stream, plan: planner.plan };
        Ok(())
    }

    /// Joins with solutions that are known beforehand.
    fn table(&mut self, rows: Rows, label: String) {
        let count = rows.len() as f64;
        self.note_bound(rows.columns().map(|(slot, _)| slot));
        let side = JoinSide::Values(rows, label);
        self.push(PlanOp::Join { side, passed: Vec::new(), is_minus: false }, count);
    }

    /// Binds a variable to a term, and drops the solutions in which it is another.
    pub fn fix(&mut self, slot: Slot, term: Upi, planning: &PlanningState<'_>) -> Result<()> {
        let mut rows = Rows::new(1);
        rows.set(slot, vec![term]);
        let name = planning.variables.variable(slot).map(ToString::to_string).unwrap_or_default();
        self.table(rows, format!("bind {name} to {}", planning.catalog.text(term)?));
        Ok(())
    }

    pub fn fail(&mut self) {
        self.table(Rows::new(0), "nothing".into());
    }

    /// Gives two variables one value, and drops the solutions in which they have two.
    pub fn unify(&mut self, one: Slot, other: Slot) {
        for (from, to) in [(one, other), (other, one)] {
            if self.stream.possible.contains(from) {
                self.push(PlanOp::Copy { from, to }, 1.0);
                self.stream.possible.insert(to);
            }
            if self.stream.certain.contains(from) {
                self.stream.expected.copy(from, to);
                return self.note_bound([to]);
            }
        }
    }

    /// A new variable with the value of an expression, if that has one.
    pub fn bind(
        &mut self,
        expression: &Expression,
        planning: &mut PlanningState<'_>,
    ) -> Result<Slot> {
        Ok(match planning.lowering().value(expression)? {
            Value::Variable(slot) => slot,
            Value::Formula(formula) => {
                let slot = planning.variables.hidden();
                self.push(PlanOp::Bind(slot, formula.calculation, Lifetime::Query), 1.0);
                slot
            }
        })
    }

    pub fn call(&mut self, call: Call) {
        self.note_bound(call.arguments.slots());
        let fan_out =
            if call.arguments.open.is_empty() { FILTER_SELECTIVITY } else { RULE_ANSWERS };
        self.push(PlanOp::Call(call), fan_out);
    }

    /// The solutions of each of the [branches](Sequence::branch).
    pub fn union(&mut self, branches: Vec<Self>) {
        let flows = || branches.iter().map(|branch| &branch.stream);
        self.stream.possible =
            flows().fold(self.stream.possible.clone(), |all, it| all.or(&it.possible));
        self.stream.certain =
            flows().fold(self.stream.possible.clone(), |all, it| all.and(&it.certain));
        self.stream.expected.rows = flows().map(|stream| stream.expected.rows).sum();
        self.push(PlanOp::Union(branches.into_iter().map(|branch| branch.plan).collect()), 1.0);
    }

    /// Drops the solutions for which a [branch](Sequence::branch) has any.
    pub fn unless(&mut self, Self { mut plan, .. }: Self, planning: &mut PlanningState<'_>) {
        let passed = plan.prune(SlotSet::default()).and(&self.stream.possible).to_vec();
        let origin = planning.variables.hidden();
        self.push(
            PlanOp::Exists { plan, origin, passed, mode: ExistsMode::Drop },
            1.0 - FILTER_SELECTIVITY,
        );
    }

    /// The plan, which carries only what it takes to give the `wanted` variables.
    pub fn finish(mut self, wanted: SlotSet) -> Plan {
        self.plan.prune(wanted);
        self.plan
    }
}
