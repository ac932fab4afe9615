//! Moves batches through the operators of a plan, in a loop and not by recursion.
//!
//! A batch goes as far as it can before the next is asked for, so a limit stops the scans early.

use std::rc::Rc;

use super::call::Calling;
use super::describe::Describe;
use super::graphs::NamedGraphs;
use super::group::Group;
use super::join::Join;
use super::nested::{Exists, Optional, Union};
use super::order::Order;
use super::path::Walk;
use super::scan::Scan;
use super::stateless::{Bind, CopyColumn, Distinct, Filter, Number, Project, Slice};
use super::template::Construct;
use super::triple_term::{Pack, Unpack};
use super::{Context, Names, Operator, Solvers};
use crate::limits::{Budget, Reservation};
use crate::plan::{Action, Plan, Step};
use crate::rows::Rows;
use crate::slots::SlotSet;
use crate::{ExplainedStep, Result};

/// Smaller batches are not worth a visit to the shared pool.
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
    moving: Option<Rows>,
    at: usize,
    /// The stages before this one are done.
    floor: usize,
    is_floor_finished: bool,
    /// The solutions that all runs have started from.
    seeds: u64,
}

impl Pipeline {
    pub fn new(plan: Plan, context: &Rc<Context>, solvers: &Solvers) -> Result<Self> {
        let budget = context.terms.budget().clone();
        let stages = plan.0.into_iter().map(|Step { action, estimate, keep }| {
            let operator = operator(action, &keep, context, solvers)?;
            Ok(Stage { operator, keep, memory: budget.reserve(), estimate, actual: 0 })
        });
        let stages = stages.collect::<Result<Vec<_>>>()?;
        let floor = stages.len();
        Ok(Self {
            stages,
            budget,
            moving: None,
            at: floor,
            floor,
            is_floor_finished: false,
            seeds: 0,
        })
    }

    /// Begins a run whose whole input is `seed`.
    pub fn start(&mut self, seed: Rows) {
        self.stages.iter_mut().for_each(|stage| stage.operator.restart(&seed));
        (self.at, self.floor, self.is_floor_finished) = (0, 0, false);
        self.seeds += seed.len() as u64;
        self.moving = Some(seed);
    }

    /// The next batch, never an empty one.
    pub fn next(&mut self) -> Result<Option<Rows>> {
        loop {
            let Some(stage) = self.stages.get_mut(self.at) else {
                if self.moving.is_some() || self.floor == self.at {
                    return Ok(self.moving.take());
                }
                self.at -= 1;
                continue;
            };
            self.budget.check()?;
            let output = match self.moving.take() {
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
                    (self.moving, self.at) = (Some(rows), self.at + 1);
                }
                None if stage.operator.is_satisfied()
                    || (self.at == self.floor && self.is_floor_finished) =>
                {
                    self.close_up_to(self.at)?;
                }
                None if self.at == self.floor => {
                    stage.operator.finish()?;
                    self.is_floor_finished = true;
                }
                None => {
                    stage.memory.resize(0)?;
                    self.at -= 1;
                }
            }
        }
    }

    fn close_up_to(&mut self, last: usize) -> Result<()> {
        for stage in &mut self.stages[self.floor..=last] {
            stage.memory.resize(0)?;
        }
        (self.at, self.floor, self.is_floor_finished) = (last + 1, last + 1, false);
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
    action: Action,
    keep: &SlotSet,
    context: &Rc<Context>,
    solvers: &Solvers,
) -> Result<Box<dyn Operator>> {
    let terms = context.terms.clone();
    let inner = |plan| Pipeline::new(plan, context, solvers);
    Ok(match action {
        Action::Scan { triple, expected_input } => {
            Box::new(Scan::new(triple, expected_input, keep.clone(), terms))
        }
        Action::Path { path, trusted } => Box::new(Walk::new(path, trusted, keep.clone(), terms)),
        Action::Call(call) => {
            let solver = solvers.0[call.rule].clone();
            Box::new(Calling::new(call, solver))
        }
        Action::Pack(term) => Box::new(Pack { term, terms }),
        Action::Unpack(term) => Box::new(Unpack { term, terms }),
        Action::Graphs(slot, graphs) => {
            Box::new(NamedGraphs::new(slot, graphs, keep.clone(), terms))
        }
        Action::Number(slot) => Box::new(Number { slot, next: 0 }),
        Action::Filter(calculation) => Box::new(Filter { calculation, context: context.clone() }),
        Action::Bind(slot, calculation, lifetime) => {
            Box::new(Bind { slot, calculation, lifetime, context: context.clone() })
        }
        Action::Copy { from, to } => Box::new(CopyColumn { from, to }),
        Action::Optional { plan, origin } => Box::new(Optional::new(inner(plan)?, origin)),
        Action::Exists { plan, origin, passed, verdict } => {
            Box::new(Exists { inner: inner(plan)?, origin, passed, verdict, terms })
        }
        Action::Union(plans) => {
            Box::new(Union::new(plans.into_iter().map(inner).collect::<Result<_>>()?))
        }
        Action::Join { side, passed, is_minus } => {
            Box::new(Join::new(side, passed, is_minus, keep.clone(), context, solvers)?)
        }
        Action::Group { keys, aggregates, carried } => {
            Box::new(Group::new(keys, aggregates, carried, context))
        }
        Action::Order(ordering) => Box::new(Order::new(ordering, terms)),
        Action::Project(slots) => Box::new(Project(slots)),
        Action::Distinct { slots, is_exact } => {
            Box::new(Distinct::new(slots, is_exact, terms.budget()))
        }
        Action::Slice { start, length } => Box::new(Slice { start, length, seen: 0 }),
        Action::Construct { template, output } => Box::new(Construct::new(template, output, terms)),
        Action::Describe { resources, output } => Box::new(Describe::new(resources, output, terms)),
    })
}
