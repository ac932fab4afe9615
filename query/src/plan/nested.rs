//! Plans the parts of a query that have a scope of their own, most of them as inner plans.

use super::node::{Condition, Node};
use super::planner::{FILTER_SELECTIVITY, Planner, StreamInfo};
use super::statistics::Cardinality;
use super::{ExistsMode, JoinSide, Plan, PlanOp, PlanStep};
use crate::Result;
use crate::slots::{Slot, SlotSet};

impl Planner<'_> {
    /// Plans the inner part of a step. Returns the plan, and what is known about its output.
    fn nested(
        &mut self,
        stream: StreamInfo,
        node: Node,
        conditions: Vec<Condition>,
    ) -> Result<(Plan, StreamInfo)> {
        let mut inner = Planner {
            catalog: self.catalog,
            variables: self.variables,
            stream,
            plan: Plan::default(),
        };
        inner.add(node, conditions)?;
        Ok((inner.plan, inner.stream))
    }

    /// Plans a node that is evaluated once for each solution. Equal solutions share an evaluation,
    /// so for a volatile node they are numbered first to keep them distinct.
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
        self.push(PlanOp::Number(serial), 1.0);
        self.stream.possible.insert(serial);
        self.stream.is_numbered = true;
        let outer = self.stream.serial.replace(serial);
        add(self, node)?;
        (self.stream.serial, self.stream.is_numbered) = (outer, false);
        self.stream.possible = self.stream.possible.without(&SlotSet::from_iter([serial]));
        Ok(())
    }

    /// Inside `GRAPH ?g`, makes sure that each solution knows its graph.
    pub(super) fn bind_graph(&mut self) {
        /// Counting the graphs would cost as much as listing them.
        const ASSUMED_GRAPHS: f64 = 10.0;
        if let Some(slot) =
            self.stream.active_graph.filter(|slot| !self.stream.certain.contains(*slot))
        {
            let fan_out = if self.stream.possible.contains(slot) { 1.0 } else { ASSUMED_GRAPHS };
            self.push(PlanOp::Graphs(slot, self.catalog.dataset.named.clone()), fan_out);
            self.stream.certain.insert(slot);
            self.stream.possible.insert(slot);
        }
    }

    pub(super) fn add_graph(
        &mut self,
        inner: Node,
        variable: Slot,
        active: Slot,
        conditions: &mut Vec<Condition>,
    ) -> Result<()> {
        if self.stream.possible.contains(variable) {
            self.push(PlanOp::Copy { from: variable, to: active }, 1.0);
            self.stream.possible.insert(active);
        }
        let outer_graph = self.stream.active_graph.replace(active);
        let outer_nodes = std::mem::take(&mut self.stream.nodes);
        self.stream.fixed.insert(active);
        // An `EXISTS` from outside belongs to another graph, and ?g is not yet bound within.
        let mut held = Vec::from_iter(conditions.extract_if(.., |condition| {
            !condition.formula.tests.is_empty() || condition.needs.contains(variable)
        }));
        self.add_with_ready(inner, conditions)?;
        conditions.append(&mut held);
        self.bind_graph();
        self.push(PlanOp::Copy { from: active, to: variable }, 1.0);
        (self.stream.active_graph, self.stream.nodes) = (outer_graph, outer_nodes);
        Ok(())
    }

    pub(super) fn add_optional(&mut self, right: Node, conditions: Vec<Condition>) -> Result<()> {
        self.bind_graph();
        let origin = self.variables.hidden();
        let (plan, stream) =
            self.nested(StreamInfo { is_start: false, ..self.stream.clone() }, right, conditions)?;
        self.push_with_rows(
            PlanOp::Optional { plan, origin },
            stream.expected.rows.max(self.stream.expected.rows),
        );
        Ok(())
    }

    pub(super) fn add_minus(
        &mut self,
        right: Node,
        shared: &SlotSet,
        is_certain: bool,
    ) -> Result<()> {
        // Hidden slots, such as the active graph, do not count as shared variables.
        let shared: SlotSet =
            shared.iter().filter(|slot| self.variables.variable(*slot).is_some()).collect();
        if shared.is_empty() {
            return Ok(());
        }
        if !is_certain {
            return self.add_hash_join(right, Some(shared));
        }
        self.bind_graph();
        let stream = self.stream.narrowed_to(&self.stream.passed_to(&right).or(&shared));
        self.add_test(right, stream, ExistsMode::Drop)
    }

    pub(super) fn add_union(&mut self, branches: Vec<Node>) -> Result<()> {
        let (mut plans, mut rows, mut has_graph) = (Vec::new(), 0.0, true);
        for branch in branches {
            let (plan, stream) = self.nested(self.stream.clone(), branch, Vec::new())?;
            has_graph &= stream.active_graph.is_some_and(|slot| stream.certain.contains(slot));
            rows += stream.expected.rows;
            self.stream
                .possible
                .extend(stream.active_graph.filter(|slot| stream.possible.contains(*slot)));
            plans.push(plan);
        }
        self.stream.certain.extend(self.stream.active_graph.filter(|_| has_graph));
        self.push_with_rows(PlanOp::Union(plans), rows);
        Ok(())
    }

    /// Evaluates a node separately and joins it. For `MINUS`, `minus` holds the shared variables.
    pub(super) fn add_hash_join(&mut self, node: Node, minus: Option<SlotSet>) -> Result<()> {
        self.bind_graph();
        let passed = self.stream.passed_to(&node);
        let (certain, binds) = (node.certain.clone(), node.possible.clone());
        let stream = StreamInfo {
            is_start: true,
            expected: Cardinality::default(),
            ..self.stream.narrowed_to(&passed)
        };
        let (mut plan, stream) = self.nested(stream, node, Vec::new())?;
        let shared = minus.clone().unwrap_or_else(|| binds.and(&self.stream.possible));
        let (ours, theirs) = (self.stream.expected.rows, stream.expected.rows);
        let rows = if minus.is_some() {
            let op = PlanOp::Distinct { slots: shared.to_vec(), is_exact: true };
            plan.0.push(PlanStep { op, estimate: theirs, keep: SlotSet::default() });
            ours * (1.0 - FILTER_SELECTIVITY)
        } else {
            self.note_bound(&certain, &binds);
            if shared.is_empty() {
                ours * theirs
            } else {
                ours.min(theirs).max(ours * FILTER_SELECTIVITY)
            }
        };
        let binds = if minus.is_some() { shared.clone() } else { binds };
        let side = JoinSide::Plan { plan, binds, shared };
        self.push_with_rows(
            PlanOp::Join { side, passed: passed.to_vec(), is_minus: minus.is_some() },
            rows,
        );
        Ok(())
    }

    pub(super) fn add_exists(&mut self, pattern: Node, mode: ExistsMode) -> Result<()> {
        self.bind_graph();
        self.for_each_solution(pattern, |this, pattern| {
            let passed =
                this.stream.possible.and(&pattern.mentioned).or(&this.stream.passed_to(&pattern));
            let stream = StreamInfo { fixed: passed.clone(), ..this.stream.narrowed_to(&passed) };
            this.add_test(pattern, stream, mode)
        })
    }

    fn add_test(&mut self, pattern: Node, stream: StreamInfo, mode: ExistsMode) -> Result<()> {
        let (origin, passed) = (self.variables.hidden(), stream.possible.to_vec());
        let (plan, stream) = self.nested(stream, pattern, Vec::new())?;
        let matching = (stream.expected.rows / self.stream.expected.rows.max(1.0)).min(1.0);
        let fan_out = match mode {
            ExistsMode::Keep => matching,
            ExistsMode::Drop => (1.0 - matching).max(FILTER_SELECTIVITY),
            ExistsMode::Mark(_) => 1.0,
        };
        self.push(PlanOp::Exists { plan, origin, passed, mode }, fan_out);
        Ok(())
    }
}
