//! Turns a select into a plan, and each rule that it calls into a rule plan.

use hashbrown::HashMap;
use oxrdf::{NamedNode, Term};
use quadmill_formats::namespaces::Namespaces;
use quadmill_formats::syntax::{self, excerpt};
use spargebra::algebra::Expression;

use super::body::Body;
use super::program::{Argument, Clause, Functor, Goal, Program, RuleCall, Rules};
use super::reader::{Location, MAX_DEPTH};
use super::recursion::{MAX_GOALS, RecursiveGroup, too_many_goals};
use crate::catalog::Catalog;
use crate::limits::Reservation;
use crate::plan::{
    Arguments, OutputColumns, Plan, PlanBuilder, PlanOp, PlanningState, QueryPlan, RulePlan,
    Segment, SegmentEnd,
};
use crate::slots::{Operand, SlotSet};
use crate::{Error, Result};

/// Stands for the default graph while a select runs, so that it joins like any other graph.
pub(super) const DEFAULT_GRAPH: &str = "urn:quadmill:prolog:default-graph";

/// A rule, and for each argument whether the caller gives it.
type Mode<'a> = (&'a Functor, Vec<bool>);

pub(super) struct Compiler<'a> {
    rules: &'a Rules,
    catalog: &'a Catalog,
    namespaces: Namespaces,
    /// The index of each planned rule in `rule_plans`, and how deep its own plans nest.
    planned: HashMap<Mode<'a>, (usize, usize)>,
    rule_plans: Vec<RulePlan>,
    memory: Reservation,
    goals: usize,
    depth: usize,
    deepest: usize,
    pub binds_default_graph: bool,
}

pub(super) fn select(program: &Program, catalog: &Catalog) -> Result<(QueryPlan, Reservation)> {
    let mut compiler = Compiler {
        rules: &program.rules,
        catalog,
        namespaces: program.namespaces.clone(),
        planned: HashMap::new(),
        rule_plans: Vec::new(),
        memory: catalog.budget().reserve(),
        goals: 0,
        depth: 0,
        deepest: 0,
        binds_default_graph: false,
    };
    let mut planning = PlanningState::new(catalog);
    let mut steps =
        Body::new(&mut compiler, &mut planning, PlanBuilder::default()).all(&program.goals)?;
    let mut slots = Vec::new();
    for (name, location) in &program.selected {
        if !steps.possible().contains(planning.variables.slot(name)) {
            return Err(location
                .error(format!("{name} is selected, but no goal gives it a value"))
                .into());
        }
        let mut value = Expression::Variable(name.clone());
        if compiler.binds_default_graph {
            let marker = Expression::NamedNode(NamedNode::new_unchecked(DEFAULT_GRAPH));
            let is_marker = Expression::SameTerm(value.clone().into(), marker.into());
            let unbound = Expression::Variable(planning.variables.hidden_variable().1);
            value = Expression::If(is_marker.into(), unbound.into(), value.into());
        }
        slots.push(steps.bind(&value, &mut planning)?);
    }
    if program.is_distinct {
        steps.push(PlanOp::Distinct { slots: slots.clone(), is_exact: true }, 1.0);
    }
    if program.offset > 0 || program.limit.is_some() {
        steps.push(PlanOp::Slice { start: program.offset, length: program.limit }, 1.0);
    }
    let root = steps.finish(slots.iter().copied().collect());
    let variables = program.selected.iter().map(|(name, _)| name.clone()).collect();
    let output = OutputColumns { variables, slots, has_temporary_terms: false };
    compiler.memory.merge(planning.memory);
    let (rules, variables) = (compiler.rule_plans, planning.variables);
    Ok((QueryPlan { root, rules, variables, output }, compiler.memory))
}

/// The rules of one recursive group, while they are being planned.
struct RuleDraft<'a> {
    group: RecursiveGroup<'a>,
    tables: Vec<Mode<'a>>,
    segments: Vec<(Segment, Plan)>,
}

impl<'a> Compiler<'a> {
    pub fn term(&self, text: &str, location: &Location) -> Result<Term> {
        Ok(syntax::parse_term(text, &self.namespaces)
            .map_err(|fault| location.error(fault.message))?)
    }

    pub fn count_goal(&mut self) -> Result<()> {
        self.catalog.budget().check()?;
        self.goals += 1;
        if self.goals > MAX_GOALS { Err(too_many_goals()) } else { Ok(()) }
    }

    /// Plans what runs inside a step. Running it takes stack, so there is a limit.
    pub fn nested<T>(&mut self, plan: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.reach(1)?;
        self.depth += 1;
        let planned = plan(self);
        self.depth -= 1;
        planned
    }

    fn reach(&mut self, further: usize) -> Result<()> {
        self.deepest = self.deepest.max(self.depth + further);
        if self.deepest <= MAX_DEPTH {
            return Ok(());
        }
        Err(Error::Limit(format!("goals and rules nest deeper than the limit of {MAX_DEPTH}")))
    }

    /// Plans a rule for a call from outside its recursion, and returns the plan's index.
    pub fn rule(&mut self, call: &'a RuleCall, are_given: Vec<bool>) -> Result<usize> {
        self.check_known(call)?;
        let mode = (&call.functor, are_given);
        if let Some(&(index, depth)) = self.planned.get(&mode) {
            return self.reach(depth).map(|()| index);
        }
        let deepest = std::mem::replace(&mut self.deepest, self.depth);
        let plan = self.nested(|this| this.group(mode.clone()))?;
        let index = self.rule_plans.len();
        self.rule_plans.push(plan);
        self.planned.insert(mode, (index, self.deepest - self.depth));
        self.deepest = self.deepest.max(deepest);
        Ok(index)
    }

    fn check_known(&self, RuleCall { functor, location, .. }: &RuleCall) -> Result<()> {
        if self.rules.0.contains_key(functor) {
            return Ok(());
        }
        let advice = match self.rules.0.keys().find(|other| other.0 == functor.0) {
            Some((_, other)) => format!(" with {} arguments; its rule takes {other}", functor.1),
            None => "; define it with (<- …) before the select".into(),
        };
        Err(location.error(format!("unknown functor `{}`{advice}", excerpt(&functor.0))).into())
    }

    fn group(&mut self, root: Mode<'a>) -> Result<RulePlan> {
        let (rules, group) = (self.rules, RecursiveGroup::of(root.0, self.rules));
        let mut draft = RuleDraft { group, tables: vec![root], segments: Vec::new() };
        let mut table = 0;
        while let Some(&(functor, _)) = draft.tables.get(table) {
            for clause in &rules.0[functor] {
                for goals in draft.group.bodies(&clause.body)? {
                    self.clause(&mut draft, table, clause, &goals)?;
                }
            }
            table += 1;
        }
        let tables = draft.tables.into_iter().map(|(_, are_given)| are_given).collect();
        Ok(RulePlan { tables, segments: draft.segments })
    }

    fn clause(
        &mut self,
        draft: &mut RuleDraft<'a>,
        table: usize,
        clause: &'a Clause,
        goals: &[&'a Goal],
    ) -> Result<()> {
        self.count_goal()?;
        let mut planning = PlanningState::new(self.catalog);
        let origin = planning.variables.hidden();
        let mut body = Body::new(self, &mut planning, PlanBuilder::default());
        let head = body.arguments(&clause.head, &draft.tables[table].1)?;
        body.steps.note_bound(head.given.iter().filter_map(|it| it.slot()).chain([origin]));
        let (mut parts, mut goals) = (Vec::new(), goals.to_vec());
        for at in 0..goals.len() {
            if let (Some(call), Some(next)) =
                (recursive_call(goals[at], &draft.group), goals.get(at + 1))
                && body.is_better_after(call, next)?
            {
                goals.swap(at, at + 1);
            }
            let goal = goals[at];
            let Some(call) = recursive_call(goal, &draft.group) else {
                body.add(goal)?;
                continue;
            };
            let mode = (&call.functor, body.are_given(call)?);
            let arguments = body.arguments(call, &mode.1)?;
            let called = draft.tables.iter().position(|each| *each == mode).unwrap_or_else(|| {
                draft.tables.push(mode);
                draft.tables.len() - 1
            });
            let is_last = at + 1 == goals.len() && called == table && !body.has_postponed();
            if is_last && is_tail_call(&head, &arguments, body.steps.possible()) {
                parts.push((body.cut(), SegmentEnd::Forward(arguments.given)));
                break;
            }
            let (steps, carried) =
                (body.cut(), body.steps.possible().iter().map(Operand::Variable).collect());
            body.steps.note_bound(arguments.slots());
            parts.push((steps, SegmentEnd::Call { table: called, arguments, carried }));
        }
        if !matches!(parts.last(), Some((_, SegmentEnd::Forward(_)))) {
            let steps = body.finish()?;
            check_answered(&clause.head, &steps, &mut planning)?;
            parts.push((steps, SegmentEnd::Answer));
        }
        for (at, (steps, end)) in parts.into_iter().enumerate() {
            let wanted = match &end {
                SegmentEnd::Answer => &head.open,
                SegmentEnd::Forward(operands) | SegmentEnd::Call { carried: operands, .. } => {
                    operands
                }
            };
            let wanted = wanted.iter().filter_map(|it| it.slot()).chain([origin]).collect();
            let segment = Segment { table, head: head.clone(), is_first: at == 0, origin, end };
            draft.segments.push((segment, steps.finish(wanted)));
        }
        self.memory.merge(planning.memory);
        Ok(())
    }
}

fn recursive_call<'a>(goal: &'a Goal, group: &RecursiveGroup<'_>) -> Option<&'a RuleCall> {
    match goal {
        Goal::Rule(call) if group.holds(call) => Some(call),
        _ => None,
    }
}

/// Whether each answer of the call is, unchanged, an answer of the head.
fn is_tail_call(head: &Arguments, call: &Arguments, bound: &SlotSet) -> bool {
    let free: SlotSet = head.open.iter().filter_map(|operand| operand.slot()).collect();
    head.open == call.open
        && !free.is_empty()
        && free.iter().count() == head.open.len()
        && !free.intersects(bound)
}

fn check_answered(
    head: &RuleCall,
    steps: &PlanBuilder,
    planning: &mut PlanningState<'_>,
) -> Result<()> {
    for (number, argument) in (1..).zip(&head.arguments) {
        if let Argument::Variable(name) = argument
            && !steps.certain().contains(planning.variables.slot(name))
        {
            let problem = format!(
                "argument {number} of `{}` may get no value from this clause; give it in the call, \
                 or bind it in every alternative",
                excerpt(&head.functor.0)
            );
            return Err(head.location.error(problem).into());
        }
    }
    Ok(())
}
