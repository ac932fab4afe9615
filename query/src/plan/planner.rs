//! Turns nodes into steps.
//!
//! Where that gives the same answer, a node runs on the solutions found so far, so that its scans
//! become index lookups. Otherwise it runs separately and is hash-joined.

use spargebra::algebra::Expression;

use super::equation::{Equation, resources};
use super::node::{Condition, Formula, Kind, Node, Value};
use super::statistics::Cardinality;
use super::{ExistsMode, JoinSide, Lifetime, Plan, PlanOp, PlanStep, Variables};
use crate::Result;
use crate::catalog::Catalog;
use crate::slots::{Operand, Slot, SlotSet};

/// The assumed selectivity of a condition for which there are no statistics.
pub(super) const FILTER_SELECTIVITY: f64 = 0.3;

/// What is known of the solutions that reach a step.
#[derive(Clone, Default)]
pub(super) struct StreamInfo {
    pub certain: SlotSet,
    pub possible: SlotSet,
    /// Variables that inner patterns treat as constants: the outer variables of `EXISTS` and
    /// `LATERAL`, and the active graph.
    pub fixed: SlotSet,
    /// Bound to a subject or an object of the active graph.
    pub nodes: SlotSet,
    /// Bound to an IRI or a blank node.
    pub resources: SlotSet,
    pub active_graph: Option<Slot>,
    /// Inside an `EXISTS` or `LATERAL` with a volatile part: the number of the outer solution.
    pub serial: Option<Slot>,
    /// Whether no two of these solutions have the same `serial`.
    pub is_numbered: bool,
    /// Whether these are just the one solution that a plan starts from.
    pub is_start: bool,
    pub expected: Cardinality,
}

impl StreamInfo {
    /// Only the `passed` variables of these solutions.
    pub fn narrowed_to(&self, passed: &SlotSet) -> Self {
        Self {
            certain: self.certain.and(passed),
            possible: self.possible.and(passed),
            fixed: self.fixed.and(passed),
            nodes: self.nodes.and(passed),
            resources: self.resources.and(passed),
            serial: self.serial.filter(|slot| passed.contains(*slot)),
            is_start: false,
            ..self.clone()
        }
    }

    /// The fixed variables that a node must be given when it runs on its own.
    pub fn passed_to(&self, node: &Node) -> SlotSet {
        let serial = self.serial.filter(|_| node.has_volatile);
        self.fixed.and(&self.possible).and(&node.mentioned).with(self.active_graph).with(serial)
    }

    fn can_run_on_input(&self, node: &Node) -> bool {
        match node.kind {
            Kind::Modifier(..) => {
                let has_graph = self.active_graph.is_none_or(|slot| self.certain.contains(slot));
                self.is_start && has_graph && self.possible.is_subset(&self.passed_to(node))
            }
            _ if node.kind.is_volatile() && !self.is_start && !self.is_numbered => false,
            _ => !node.must_be_unbound().intersects(&self.possible.without(&self.fixed)),
        }
    }
}

pub(super) struct Planner<'a> {
    pub catalog: &'a Catalog,
    pub variables: &'a mut Variables,
    pub stream: StreamInfo,
    pub plan: Plan,
}

impl Planner<'_> {
    /// Appends a step that gives `fan_out` solutions for each one that it takes.
    pub fn push(&mut self, op: PlanOp, fan_out: f64) {
        (self.stream.is_start, self.stream.is_numbered) = (false, false);
        self.stream.expected.multiply(fan_out);
        let estimate = self.stream.expected.rows;
        self.plan.0.push(PlanStep { op, estimate, keep: SlotSet::default() });
    }

    /// Appends a step that gives `rows` solutions in all.
    pub fn push_with_rows(&mut self, op: PlanOp, rows: f64) {
        self.stream.expected.rows = rows;
        self.push(op, 1.0);
    }

    /// Joins the solutions so far with a node, and keeps those that meet the conditions.
    pub fn add(&mut self, node: Node, mut conditions: Vec<Condition>) -> Result<()> {
        self.catalog.budget().check()?;
        if !self.stream.can_run_on_input(&node) {
            self.add_hash_join(node, None)?;
            return self.filter_all(conditions);
        }
        let Node { kind, certain, possible, statistics, .. } = node;
        match kind {
            Kind::Join(members, own) => self.add_join(members, own, &mut conditions)?,
            Kind::Optional(left, right, own) => {
                self.add_with_ready(*left, &mut conditions)?;
                self.add_optional(*right, own)?;
            }
            Kind::Minus(left, right) => {
                let shared = left.possible.and(&right.possible);
                let is_certain = shared.is_subset(&left.certain.and(&right.certain));
                self.add_with_ready(*left, &mut conditions)?;
                self.add_minus(*right, &shared, is_certain)?;
            }
            Kind::Lateral(left, right) => {
                let fixed = self.stream.fixed.or(&left.possible);
                self.add_with_ready(*left, &mut conditions)?;
                let outer = std::mem::replace(&mut self.stream.fixed, fixed);
                self.for_each_solution(*right, |this, right| this.add(right, Vec::new()))?;
                self.stream.fixed = outer;
            }
            Kind::Union(branches) => self.add_union(branches)?,
            Kind::Graph { inner, variable, active } => {
                self.add_graph(*inner, variable, active, &mut conditions)?;
            }
            Kind::Bind(inner, slot, value) => {
                self.add_with_ready(*inner, &mut conditions)?;
                self.add_bind(slot, value)?;
            }
            Kind::Modifier(inner, modifier) => self.add_modifier(*inner, modifier)?,
            leaf => {
                let leaf = Node { statistics, ..Node::from(leaf) };
                let fan_out =
                    self.stream.expected.join(&leaf, &self.stream.possible, self.catalog)?;
                self.add_leaf(leaf.kind, fan_out);
            }
        }
        self.note_bound(&certain, &possible);
        self.filter_all(conditions)
    }

    /// The active graph counts as bound only once a step has found or checked it.
    pub fn note_bound(&mut self, certain: &SlotSet, possible: &SlotSet) {
        let unchecked = SlotSet::from_iter(self.stream.active_graph);
        self.stream.certain = self.stream.certain.or(&certain.without(&unchecked));
        self.stream.possible = self.stream.possible.or(possible);
    }

    /// Adds a node, with those conditions that can be tested as soon as it has run.
    pub fn add_with_ready(&mut self, node: Node, conditions: &mut Vec<Condition>) -> Result<()> {
        let ready = take_ready(conditions, &self.stream.certain.or(&node.certain));
        self.add(node, ready)
    }

    fn add_join(
        &mut self,
        members: Vec<Node>,
        mut own: Vec<Condition>,
        outer: &mut Vec<Condition>,
    ) -> Result<()> {
        let certain =
            members.iter().fold(self.stream.certain.clone(), |all, each| all.or(&each.certain));
        own.append(&mut take_ready(outer, &certain));
        for member in self.ordered(members, &own)? {
            self.add_keys(&member, &mut own);
            self.add_with_ready(member, &mut own)?;
        }
        self.filter_all(own)
    }

    /// Binds the variables of a member that a condition equates with bound ones.
    fn add_keys(&mut self, member: &Node, conditions: &mut [Condition]) {
        for equation in Equation::all_of(conditions) {
            let StreamInfo { certain, possible, resources, .. } = &self.stream;
            let Some((from, to)) = equation.copy_for(member, certain, possible, resources) else {
                continue;
            };
            self.push(PlanOp::Copy { from, to }, 1.0);
            self.stream.expected.copy(from, to);
            self.stream.certain.insert(to);
            self.stream.possible.insert(to);
            for condition in conditions.iter_mut().filter(|each| each.equation == Some(equation)) {
                condition.has_ranges = true;
            }
        }
    }

    fn add_leaf(&mut self, kind: Kind, fan_out: f64) {
        self.stream.resources = self.stream.resources.or(&resources(&kind));
        let op = match kind {
            Kind::Triple(triple) => {
                self.stream.certain.extend(triple.graph.slot);
                if self.is_active(&triple.graph) {
                    self.stream
                        .nodes
                        .extend([0, 2].into_iter().filter_map(|at| triple.terms[at].slot()));
                }
                PlanOp::Scan { triple, expected_input: self.stream.expected.rows }
            }
            Kind::Path(path) => {
                self.bind_graph();
                let known = match self.is_active(&path.graph) {
                    true => self.stream.nodes.or(&self.stream.fixed),
                    false => self.stream.fixed.clone(),
                };
                let has_constant = path.ends.iter().any(|end| matches!(end, Operand::Constant(_)));
                let is_known = |end: &Operand| end.slot().is_some_and(|slot| known.contains(slot));
                let is_graph_node = path.ends.each_ref().map(|end| has_constant || is_known(end));
                PlanOp::Path { path, is_graph_node }
            }
            Kind::TripleTerm(term) if self.stream.certain.contains(term.whole) => {
                PlanOp::Unpack(term)
            }
            Kind::TripleTerm(term) => PlanOp::Pack(term),
            Kind::Values(rows, label) => PlanOp::Join {
                side: JoinSide::Values(rows, label),
                passed: Vec::new(),
                is_minus: false,
            },
            Kind::Search(search) => {
                let passed = search.input_slots().to_vec();
                PlanOp::Join { side: JoinSide::Search(search), passed, is_minus: false }
            }
            Kind::Service(service) => {
                let passed = service.endpoint.slot().into_iter().collect();
                PlanOp::Join { side: JoinSide::Service(service), passed, is_minus: false }
            }
            _ => return,
        };
        self.push(op, fan_out);
    }

    /// Whether a pattern reads the active graph, which `nodes` refers to, and not a constant one.
    fn is_active(&self, graph: &super::ActiveGraph) -> bool {
        match self.stream.active_graph {
            Some(slot) => graph.slot == Some(slot),
            None => graph.slot.is_none() && graph.graphs == self.catalog.dataset.default,
        }
    }

    fn add_bind(&mut self, slot: Slot, value: Value) -> Result<()> {
        let op = match value {
            Value::Variable(from) => PlanOp::Copy { from, to: slot },
            Value::Formula(formula) => {
                let Formula { calculation, tests, .. } = *formula;
                self.mark_all(tests)?;
                PlanOp::Bind(slot, calculation, Lifetime::Query)
            }
        };
        self.push(op, 1.0);
        Ok(())
    }

    fn filter_all(&mut self, conditions: Vec<Condition>) -> Result<()> {
        for Condition { formula: Formula { calculation, mut tests, .. }, has_ranges, .. } in
            conditions
        {
            let mode = match &calculation.expression {
                Expression::Variable(_) => Some(ExistsMode::Keep),
                Expression::Not(inner) if matches!(**inner, Expression::Variable(_)) => {
                    Some(ExistsMode::Drop)
                }
                _ => None,
            };
            if let Some(mode) = mode
                && let Some((_, pattern)) = tests.pop()
            {
                self.add_exists(pattern, mode)?;
                continue;
            }
            self.mark_all(tests)?;
            self.push(
                PlanOp::Filter(calculation),
                if has_ranges { 1.0 } else { FILTER_SELECTIVITY },
            );
        }
        Ok(())
    }

    fn mark_all(&mut self, tests: Vec<(Slot, Node)>) -> Result<()> {
        tests
            .into_iter()
            .try_for_each(|(slot, pattern)| self.add_exists(pattern, ExistsMode::Mark(slot)))
    }
}

/// Takes out the conditions whose variables are all among `certain`.
fn take_ready(conditions: &mut Vec<Condition>, certain: &SlotSet) -> Vec<Condition> {
    let is_ready =
        |each: &mut Condition| !each.formula.is_volatile && each.needs.is_subset(certain);
    conditions.extract_if(.., is_ready).collect()
}
