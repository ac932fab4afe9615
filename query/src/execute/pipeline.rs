//! Moves batches through the operators of a plan, in a loop and not by recursion.
//!
//! A batch goes as far as it can before the next is asked for, so a limit stops the scans early.

use std::rc::Rc;

use super::call::RuleJoin;
use super::describe::Describe;
use super::graphs::NamedGraphs;
use super::group::Group;
use super::join::Join;
use super::nested::{Exists, Optional, Union};
use super::order::Order;
use super::path::PathJoin;
use super::scan::Scan;
use super::stateless::{Bind, CopyColumn, Distinct, Filter, Number, Project, Slice};
use super::template::Construct;
use super::triple_term::{Pack, Unpack};
use super::{Context, Names, Operator, Solvers};
use crate::limits::{Budget, Reservation};
use crate::plan::{Plan, PlanOp, PlanStep};
use crate::rows::Rows;
use crate::slots::SlotSet;
use crate::{ExplainedStep, Result};

/// Smaller batches are not charged to the shared memory pool.
const UNCOUNTED_BYTES: usize = 4096;

struct Stage {
    operator: Box<dyn Operator>,
    keep: SlotSet,
    /// For the batch that the operator is working on.
    memory: Reservation,
    estimate: f64,
    actual: u64,
}

pub(crate) struct Pipeline {
    stages: Vec<Stage>,
    budget: Budget,
    /// A batch on its way into the stage `at`.
    in_flight: Option<Rows>,
    at: usize,
    /// The stages before this one are done.
    first_active: usize,
    is_first_active_finished: bool,
    /// The solutions that all runs have started from.
    seeds: u64,
}

impl Pipeline {
    pub fn new(plan: Plan, context: &Rc<Context>, solvers: &Solvers) -> Result<Self> {
        let budget = context.terms.budget().clone();
        let stages = plan.0.into_iter().map(|PlanStep { op, estimate, keep }| {
            let operator = operator(op, &keep, context, solvers)?;
            Ok(Stage { operator, keep, memory: budget.reserve(), estimate, actual: 0 })
        });
        let stages = stages.collect::<Result<Vec<_>>>()?;
        let first_active = stages.len();
        Ok(Self {
            stages,
            budget,
            in_flight: None,
            at: first_active,
            first_active,
            is_first_active_finished: false,
            seeds: 0,
        })
    }

    /// Begins a run whose whole input is `seed`.
    pub fn start(&mut self, seed: Rows) {
        self.stages.iter_mut().for_each(|stage| stage.operator.restart(&seed));
        (self.at, self.first_active, self.is_first_active_finished) = (0, 0, false);
        self.seeds += seed.len() as u64;
        self.in_flight = Some(seed);
    }

    /// The next batch, never an empty one.
    pub fn next(&mut self) -> Result<Option<Rows>> {
        loop {
            let Some(stage) = self.stages.get_mut(self.at) else {
                if self.in_flight.is_some() || self.first_active == self.at {
                    return Ok(self.in_flight.take());
                }
                self.at -= 1;
                continue;
            };
            self.budget.check()?;
            let output = match self.in_flight.take() {
                Some(rows) => {
                    let bytes = rows.bytes();
                    stage.memory.resize(if bytes < UNCOUNTED_BYTES { 0 } else { bytes })?;
                    match stage.operator.push(rows)? {
                        Some(rows) => {
                            stage.memory.resize(0)?;
                            Some(rows)
                        }
                        None => stage.operator.pull()?,
                    }
                }
                None => stage.operator.pull()?,
            };
            match output {
                Some(rows) if rows.is_empty() => {}
                Some(mut rows) => {
                    stage.actual += rows.len() as u64;
                    rows.retain_slots(|slot| stage.keep.contains(slot));
                    (self.in_flight, self.at) = (Some(rows), self.at + 1);
                }
                None if stage.operator.is_satisfied()
                    || (self.at == self.first_active && self.is_first_active_finished) =>
                {
                    self.close_up_to(self.at)?;
                }
                None if self.at == self.first_active => {
                    stage.operator.finish()?;
                    self.is_first_active_finished = true;
                }
                None => {
                    stage.memory.resize(0)?;
                    self.at -= 1;
                }
            }
        }
    }

    fn close_up_to(&mut self, last: usize) -> Result<()> {
        for stage in &mut self.stages[self.first_active..=last] {
            stage.memory.resize(0)?;
        }
        (self.at, self.first_active, self.is_first_active_finished) = (last + 1, last + 1, false);
        Ok(())
    }

    pub fn explain(
        &self,
        names: &Names<'_>,
        depth: usize,
        steps: &mut Vec<ExplainedStep>,
    ) -> Result<()> {
        for Stage { operator, estimate, actual, .. } in &self.stages {
            let step = operator.describe(names)?;
            steps.push(ExplainedStep {
                depth,
                step,
                estimated: estimate.ceil() as u64,
                actual: *actual,
            });
            for (number, inner) in (1..).zip(operator.inner()) {
                let is_branch = operator.inner().len() > 1;
                if is_branch {
                    let last = inner.stages.last();
                    let (estimate, actual) = last
                        .map_or((inner.seeds as f64, inner.seeds), |last| {
                            (last.estimate, last.actual)
                        });
                    let (step, estimated) = (format!("branch {number}"), estimate.ceil() as u64);
                    steps.push(ExplainedStep { depth: depth + 1, step, estimated, actual });
                }
                inner.explain(names, depth + 1 + usize::from(is_branch), steps)?;
            }
        }
        Ok(())
    }
}

fn operator(
    op: PlanOp,
    keep: &SlotSet,
    context: &Rc<Context>,
    solvers: &Solvers,
) -> Result<Box<dyn Operator>> {
    let terms = context.terms.clone();
    let inner = |plan| Pipeline::new(plan, context, solvers);
    Ok(match op {
        PlanOp::Scan { triple, expected_input } => {
            Box::new(Scan::new(triple, expected_input, keep.clone(), terms))
        }
        PlanOp::Path { path, is_graph_node } => {
            Box::new(PathJoin::new(path, is_graph_node, keep.clone(), terms))
        }
        PlanOp::Call(call) => {
            let solver = solvers.0[call.rule].clone();
            Box::new(RuleJoin::new(call, solver))
        }
        PlanOp::Pack(term) => Box::new(Pack { term, terms }),
        PlanOp::Unpack(term) => Box::new(Unpack { term, terms }),
        PlanOp::Graphs(slot, graphs) => {
            Box::new(NamedGraphs::new(slot, graphs, keep.clone(), terms))
        }
        PlanOp::Number(slot) => Box::new(Number { slot, next: 0 }),
        PlanOp::Filter(calculation) => Box::new(Filter { calculation, context: context.clone() }),
        PlanOp::Bind(slot, calculation, lifetime) => {
            Box::new(Bind { slot, calculation, lifetime, context: context.clone() })
        }
        PlanOp::Copy { from, to } => Box::new(CopyColumn { from, to }),
        PlanOp::Optional { plan, origin } => Box::new(Optional::new(inner(plan)?, origin)),
        PlanOp::Exists { plan, origin, passed, mode } => {
            Box::new(Exists { inner: inner(plan)?, origin, passed, mode, terms })
        }
        PlanOp::Union(plans) => {
            Box::new(Union::new(plans.into_iter().map(inner).collect::<Result<_>>()?))
        }
        PlanOp::Join { side, passed, is_minus } => {
            Box::new(Join::new(side, passed, is_minus, keep.clone(), context, solvers)?)
        }
        PlanOp::Group { keys, aggregates, carried } => {
            Box::new(Group::new(keys, aggregates, carried, context))
        }
        PlanOp::Order(ordering) => Box::new(Order::new(ordering, terms)),
        PlanOp::Project(slots) => Box::new(Project(slots)),
        PlanOp::Distinct { slots, is_exact } => {
            Box::new(Distinct::new(slots, is_exact, terms.budget()))
        }
        PlanOp::Slice { start, length } => Box::new(Slice { start, length, seen: 0 }),
        PlanOp::Construct { template, output } => Box::new(Construct::new(template, output, terms)),
        PlanOp::Describe { resources, output } => Box::new(Describe::new(resources, output, terms)),
    })
}
