//! Plans the parts of a query that have a scope of their own, most of them as inner plans.

use super::node::{Condition, Node};
use super::planner::{FILTER_SHARE, Flow, Planner};
use super::statistics::Expectation;
use super::{Action, Plan, Side, Step, Verdict};
use crate::Result;
use crate::slots::{Slot, SlotSet};

impl Planner<'_> {
    /// Plans the inner part of a step. Returns it with the flow that leaves it.
    fn nested(
        &mut self,
        flow: Flow,
        node: Node,
        conditions: Vec<Condition>,
    ) -> Result<(Plan, Flow)> {
        let mut inner = Planner {
            catalog: self.catalog,
            variables: self.variables,
            flow,
            plan: Plan::default(),
        };
        inner.add(node, conditions)?;
        Ok((inner.plan, inner.flow))
    }

    /// Plans a node that is evaluated anew for each solution. Equal solutions share an evaluation,
    /// so if that would show, they are numbered first.
    pub(super) fn for_each_solution(
        &mut self,
        node: Node,
        add: impl FnOnce(&mut Self, Node) -> Result<()>,
    ) -> Result<()> {
        if !node.has_volatile {
            return add(self, node);
        }
        self.bind_graph();
        let serial = self.variables.hidden();
        self.push(Action::Number(serial), 1.0);
        self.flow.possible.insert(serial);
        self.flow.is_numbered = true;
        let outer = self.flow.serial.replace(serial);
        add(self, node)?;
        (self.flow.serial, self.flow.is_numbered) = (outer, false);
        self.flow.possible = self.flow.possible.without(&SlotSet::from_iter([serial]));
        Ok(())
    }

    /// Inside `GRAPH ?g`, makes sure that each solution knows its graph.
    pub(super) fn bind_graph(&mut self) {
        /// Counting the graphs would cost as much as listing them.
        const ASSUMED_GRAPHS: f64 = 10.0;
        if let Some(slot) = self.flow.active_graph.filter(|slot| !self.flow.certain.contains(*slot))
        {
            let fan_out = if self.flow.possible.contains(slot) { 1.0 } else { ASSUMED_GRAPHS };
            self.push(Action::Graphs(slot, self.catalog.dataset.named.clone()), fan_out);
            self.flow.certain.insert(slot);
            self.flow.possible.insert(slot);
        }
    }

    pub(super) fn add_graph(
        &mut self,
        inner: Node,
        variable: Slot,
        active: Slot,
        conditions: &mut Vec<Condition>,
    ) -> Result<()> {
        if self.flow.possible.contains(variable) {
            self.push(Action::Copy { from: variable, to: active }, 1.0);
            self.flow.possible.insert(active);
        }
        let outer_graph = self.flow.active_graph.replace(active);
        let outer_nodes = std::mem::take(&mut self.flow.nodes);
        self.flow.fixed.insert(active);
        // An `EXISTS` from outside belongs to another graph, and ?g is not yet bound within.
        let mut held = Vec::from_iter(conditions.extract_if(.., |condition| {
            !condition.formula.tests.is_empty() || condition.needs.contains(variable)
        }));
        self.add_with_ready(inner, conditions)?;
        conditions.append(&mut held);
        self.bind_graph();
        self.push(Action::Copy { from: active, to: variable }, 1.0);
        (self.flow.active_graph, self.flow.nodes) = (outer_graph, outer_nodes);
        Ok(())
    }

    pub(super) fn add_optional(&mut self, right: Node, conditions: Vec<Condition>) -> Result<()> {
        self.bind_graph();
        let origin = self.variables.hidden();
        let (plan, flow) =
            self.nested(Flow { is_start: false, ..self.flow.clone() }, right, conditions)?;
        self.push_giving(
            Action::Optional { plan, origin },
            flow.expected.rows.max(self.flow.expected.rows),
        );
        Ok(())
    }

    pub(super) fn add_minus(
        &mut self,
        right: Node,
        shared: &SlotSet,
        is_certain: bool,
    ) -> Result<()> {
        // The graphs that patterns are matched in are no variables of the query.
        let shared: SlotSet =
            shared.iter().filter(|slot| self.variables.variable(*slot).is_some()).collect();
        if shared.is_empty() {
            return Ok(());
        }
        if !is_certain {
            return self.add_apart(right, Some(shared));
        }
        self.bind_graph();
        let flow = self.flow.narrowed_to(&self.flow.passed_to(&right).or(&shared));
        self.add_test(right, flow, Verdict::Drop)
    }

    pub(super) fn add_union(&mut self, branches: Vec<Node>) -> Result<()> {
        let (mut plans, mut rows, mut has_graph) = (Vec::new(), 0.0, true);
        for branch in branches {
            let (plan, flow) = self.nested(self.flow.clone(), branch, Vec::new())?;
            has_graph &= flow.active_graph.is_some_and(|slot| flow.certain.contains(slot));
            rows += flow.expected.rows;
            self.flow
                .possible
                .extend(flow.active_graph.filter(|slot| flow.possible.contains(*slot)));
            plans.push(plan);
        }
        self.flow.certain.extend(self.flow.active_graph.filter(|_| has_graph));
        self.push_giving(Action::Union(plans), rows);
        Ok(())
    }

    /// Runs a node on its own. With `minus`, the variables that it shares with the left side.
    pub(super) fn add_apart(&mut self, node: Node, minus: Option<SlotSet>) -> Result<()> {
        self.bind_graph();
        let passed = self.flow.passed_to(&node);
        let (certain, binds) = (node.certain.clone(), node.possible.clone());
        let flow = Flow {
            is_start: true,
            expected: Expectation::default(),
            ..self.flow.narrowed_to(&passed)
        };
        let (mut plan, flow) = self.nested(flow, node, Vec::new())?;
        let shared = minus.clone().unwrap_or_else(|| binds.and(&self.flow.possible));
        let (ours, theirs) = (self.flow.expected.rows, flow.expected.rows);
        let rows = if minus.is_some() {
            let action = Action::Distinct { slots: shared.to_vec(), is_exact: true };
            plan.0.push(Step { action, estimate: theirs, keep: SlotSet::default() });
            ours * (1.0 - FILTER_SHARE)
        } else {
            self.note_bound(&certain, &binds);
            if shared.is_empty() {
                ours * theirs
            } else {
                ours.min(theirs).max(ours * FILTER_SHARE)
            }
        };
        let binds = if minus.is_some() { shared.clone() } else { binds };
        let side = Side::Plan { plan, binds, shared };
        self.push_giving(
            Action::Join { side, passed: passed.to_vec(), is_minus: minus.is_some() },
            rows,
        );
        Ok(())
    }

    pub(super) fn add_exists(&mut self, pattern: Node, verdict: Verdict) -> Result<()> {
        self.bind_graph();
        self.for_each_solution(pattern, |this, pattern| {
            let passed =
                this.flow.possible.and(&pattern.mentioned).or(&this.flow.passed_to(&pattern));
            let flow = Flow { fixed: passed.clone(), ..this.flow.narrowed_to(&passed) };
            this.add_test(pattern, flow, verdict)
        })
    }

    fn add_test(&mut self, pattern: Node, flow: Flow, verdict: Verdict) -> Result<()> {
        let (origin, passed) = (self.variables.hidden(), flow.possible.to_vec());
        let (plan, flow) = self.nested(flow, pattern, Vec::new())?;
        let matching = (flow.expected.rows / self.flow.expected.rows.max(1.0)).min(1.0);
        let fan_out = match verdict {
            Verdict::Keep => matching,
            Verdict::Drop => (1.0 - matching).max(FILTER_SHARE),
            Verdict::Mark(_) => 1.0,
        };
        self.push(Action::Exists { plan, origin, passed, verdict }, fan_out);
        Ok(())
    }
}
