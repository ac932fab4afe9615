//! Builds a plan step by step, for goals that run in the order in which they were written.
//!
//! Only the patterns of one [`Sequence::join`] are put in order by the planner.

use quadmill_upi::Upi;
use spargebra::algebra::Expression;

use super::lower::Lowering;
use super::node::{Kind, Value};
use super::planner::{FILTER_SHARE, Flow, Planner};
use super::{Action, ActiveGraph, Call, Lifetime, Plan, Side, Step, Triple, Variables, Verdict};
use crate::Result;
use crate::catalog::Catalog;
use crate::limits::Reservation;
use crate::rows::Rows;
use crate::slots::{Slot, SlotSet};

/// A rule is taken to have this many answers for a call that leaves an argument open.
const RULE_ANSWERS: f64 = 10.0;

/// What the sequences that share their variables are planned with.
pub(crate) struct Drafting<'a> {
    pub catalog: &'a Catalog,
    pub variables: Variables,
    pub memory: Reservation,
    values_memory: Reservation,
}

impl<'a> Drafting<'a> {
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
pub(crate) struct Sequence {
    flow: Flow,
    plan: Plan,
}

impl Sequence {
    /// No steps yet, on the solutions that leave this one.
    pub fn branch(&self) -> Self {
        Self { flow: self.flow.clone(), plan: Plan::default() }
    }

    /// The variables that every solution binds.
    pub fn certain(&self) -> &SlotSet {
        &self.flow.certain
    }

    pub fn possible(&self) -> &SlotSet {
        &self.flow.possible
    }

    /// Takes note that every solution binds these from here on.
    pub fn note_bound(&mut self, slots: impl IntoIterator<Item = Slot>) {
        self.flow.certain.extend(slots);
        self.flow.possible = self.flow.possible.or(&self.flow.certain);
    }

    pub fn push(&mut self, action: Action, fan_out: f64) {
        self.flow.expected.multiply(fan_out);
        let estimate = self.flow.expected.rows;
        self.plan.0.push(Step { action, estimate, keep: SlotSet::default() });
    }

    /// Joins with the patterns, and keeps the solutions that pass the tests.
    pub fn join(
        &mut self,
        triples: Vec<Triple>,
        tests: &[Expression],
        drafting: &mut Drafting<'_>,
    ) -> Result<()> {
        let mut lowering = drafting.lowering();
        let members = triples.into_iter().map(|triple| lowering.triple(triple));
        let members = members.collect::<Result<_>>()?;
        let mut node = lowering.node(Kind::Join(members, Vec::new()))?;
        let (in_scope, mut conditions) = (self.flow.possible.or(&node.possible), Vec::new());
        for test in tests {
            conditions.extend(lowering.conditions(test, &in_scope, &mut node)?);
        }
        let Self { flow, plan } = std::mem::take(self);
        let (catalog, variables) = (drafting.catalog, &mut drafting.variables);
        let mut planner = Planner { catalog, variables, flow, plan };
        planner.add(node, conditions)?;
        *self = Self { flow: planner.flow, plan: planner.plan };
        Ok(())
    }

    /// Joins with solutions that are known beforehand.
    fn table(&mut self, rows: Rows, label: String) {
        let count = rows.len() as f64;
        self.note_bound(rows.columns().map(|(slot, _)| slot));
        let side = Side::Values(rows, label);
        self.push(Action::Join { side, passed: Vec::new(), is_minus: false }, count);
    }

    /// Binds a variable to a term, and drops the solutions in which it is another.
    pub fn fix(&mut self, slot: Slot, term: Upi, drafting: &Drafting<'_>) -> Result<()> {
        let mut rows = Rows::new(1);
        rows.set(slot, vec![term]);
        let name = drafting.variables.variable(slot).map(ToString::to_string).unwrap_or_default();
        self.table(rows, format!("bind {name} to {}", drafting.catalog.text(term)?));
        Ok(())
    }

    pub fn fail(&mut self) {
        self.table(Rows::new(0), "nothing".into());
    }

    /// Gives two variables one value, and drops the solutions in which they have two.
    pub fn unify(&mut self, one: Slot, other: Slot) {
        for (from, to) in [(one, other), (other, one)] {
            if self.flow.possible.contains(from) {
                self.push(Action::Copy { from, to }, 1.0);
                self.flow.possible.insert(to);
            }
            if self.flow.certain.contains(from) {
                self.flow.expected.copy(from, to);
                return self.note_bound([to]);
            }
        }
    }

    /// A new variable with the value of an expression, if that has one.
    pub fn bind(&mut self, expression: &Expression, drafting: &mut Drafting<'_>) -> Result<Slot> {
        Ok(match drafting.lowering().value(expression)? {
            Value::Variable(slot) => slot,
            Value::Formula(formula) => {
                let slot = drafting.variables.hidden();
                self.push(Action::Bind(slot, formula.calculation, Lifetime::Query), 1.0);
                slot
            }
        })
    }

    pub fn call(&mut self, call: Call) {
        self.note_bound(call.arguments.slots());
        let fan_out = if call.arguments.open.is_empty() { FILTER_SHARE } else { RULE_ANSWERS };
        self.push(Action::Call(call), fan_out);
    }

    /// The solutions of each of the [branches](Sequence::branch).
    pub fn union(&mut self, branches: Vec<Self>) {
        let flows = || branches.iter().map(|branch| &branch.flow);
        self.flow.possible =
            flows().fold(self.flow.possible.clone(), |all, it| all.or(&it.possible));
        self.flow.certain =
            flows().fold(self.flow.possible.clone(), |all, it| all.and(&it.certain));
        self.flow.expected.rows = flows().map(|flow| flow.expected.rows).sum();
        self.push(Action::Union(branches.into_iter().map(|branch| branch.plan).collect()), 1.0);
    }

    /// Drops the solutions for which a [branch](Sequence::branch) has any.
    pub fn unless(&mut self, Self { mut plan, .. }: Self, drafting: &mut Drafting<'_>) {
        let passed = plan.prune(SlotSet::default()).and(&self.flow.possible).to_vec();
        let origin = drafting.variables.hidden();
        self.push(
            Action::Exists { plan, origin, passed, verdict: Verdict::Drop },
            1.0 - FILTER_SHARE,
        );
    }

    /// The plan, which carries only what it takes to give the `wanted` variables.
    pub fn finish(mut self, wanted: SlotSet) -> Plan {
        self.plan.prune(wanted);
        self.plan
    }
}
