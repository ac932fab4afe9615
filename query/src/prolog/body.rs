//! Plans goals from left to right.
//!
//! Neighbouring patterns go to the planner together, and a test waits until its variables are bound.

use oxrdf::{NamedNode, Term};
use quadmill_formats::syntax::excerpt;
use quadmill_upi::Upi;
use spargebra::algebra::Expression;

use super::compile::{Compiler, DEFAULT_GRAPH};
use super::program::{Argument, Goal, Relation, RuleCall, Test};
use crate::slots::{Operand, SlotSet};
use crate::source::Graphs;

use crate::Result;
use crate::plan::{self, ActiveGraph, Arguments, PlanBuilder, PlanningState, Triple};

pub(super) struct Body<'a, 'b> {
    compiler: &'b mut Compiler<'a>,
    planning: &'b mut PlanningState<'a>,
    pub steps: PlanBuilder,
    /// Patterns that have not become steps yet.
    triples: Vec<Triple>,
    postponed: Vec<(&'a Test, [Operand; 2])>,
}

impl<'a, 'b> Body<'a, 'b> {
    pub fn new(
        compiler: &'b mut Compiler<'a>,
        planning: &'b mut PlanningState<'a>,
        steps: PlanBuilder,
    ) -> Self {
        Self { compiler, planning, steps, triples: Vec::new(), postponed: Vec::new() }
    }

    pub fn all(mut self, goals: &'a [Goal]) -> Result<PlanBuilder> {
        goals.iter().try_for_each(|goal| self.add(goal))?;
        self.finish()
    }

    pub fn add(&mut self, goal: &'a Goal) -> Result<()> {
        self.compiler.count_goal()?;
        match goal {
            Goal::Pattern { terms, graph, is_stored_only } => {
                let [subject, predicate, object] = terms.each_ref().map(|term| self.operand(term));
                let graph = graph.as_ref().map(|graph| self.operand(graph)).transpose()?;
                self.pattern([subject?, predicate?, object?], graph, *is_stored_only)?;
            }
            Goal::Test(test) => {
                let [left, right] = test.sides.each_ref().map(|side| self.operand(side));
                self.postponed.push((test, [left?, right?]));
                // A unification may give the patterns after it a value to look up.
                if test.relation == Relation::Same {
                    self.flush(false)?;
                }
            }
            Goal::Or(alternatives) => {
                let branches = alternatives.iter().map(|goals| self.branch(goals));
                let branches = branches.collect::<Result<_>>()?;
                self.steps.union(branches);
            }
            Goal::Not(goals) => {
                let branch = self.branch(goals)?;
                self.steps.unless(branch, self.planning);
            }
            Goal::Rule(call) => {
                let are_given = self.are_given(call)?;
                let arguments = self.arguments(call, &are_given)?;
                let rule = self.compiler.rule(call, are_given)?;
                self.steps.call(plan::Call { name: excerpt(&call.functor.0), arguments, rule });
            }
        }
        Ok(())
    }

    fn branch(&mut self, goals: &'a [Goal]) -> Result<PlanBuilder> {
        self.flush(false)?;
        let (steps, planning) = (self.steps.branch(), &mut *self.planning);
        self.compiler.nested(|compiler| Body::new(compiler, planning, steps).all(goals))
    }

    fn operand(&mut self, argument: &Argument) -> Result<Operand> {
        Ok(match argument {
            Argument::Variable(name) => Operand::Variable(self.planning.variables.slot(name)),
            Argument::Term(text, location) => Operand::Constant(
                self.planning.catalog.intern(&self.compiler.term(text, location)?)?,
            ),
        })
    }

    /// Which arguments have a value by the time of the call.
    pub fn are_given(&mut self, call: &RuleCall) -> Result<Vec<bool>> {
        self.flush(false)?;
        let is_given = |argument: &Argument| match argument {
            Argument::Variable(name) => {
                self.steps.certain().contains(self.planning.variables.slot(name))
            }
            Argument::Term(..) => true,
        };
        Ok(call.arguments.iter().map(is_given).collect())
    }

    /// Whether `call` knows none of its arguments, and `next` is a pattern that can give it one.
    /// Asked as it stands, a left-recursive rule would find every answer that it has.
    pub fn is_better_after(&mut self, call: &RuleCall, next: &Goal) -> Result<bool> {
        let Goal::Pattern { terms, .. } = next else { return Ok(false) };
        if self.are_given(call)?.contains(&true) {
            return Ok(false);
        }
        let (called, matched) = (self.slots(&call.arguments), self.slots(&**terms));
        Ok(matched.intersects(&called) && matched.intersects(self.steps.certain()))
    }

    fn slots(&mut self, arguments: &[Argument]) -> SlotSet {
        let slot = |argument: &Argument| match argument {
            Argument::Variable(name) => Some(self.planning.variables.slot(name)),
            Argument::Term(..) => None,
        };
        arguments.iter().filter_map(slot).collect()
    }

    pub fn arguments(&mut self, call: &RuleCall, are_given: &[bool]) -> Result<Arguments> {
        let mut sorted = Arguments::default();
        for (argument, is_given) in call.arguments.iter().zip(are_given) {
            let side = if *is_given { &mut sorted.given } else { &mut sorted.open };
            side.push(self.operand(argument)?);
        }
        Ok(sorted)
    }

    fn pattern(
        &mut self,
        terms: [Operand; 3],
        graph: Option<Operand>,
        is_stored_only: bool,
    ) -> Result<()> {
        let catalog = self.planning.catalog;
        let (default, named) = (&catalog.dataset.default, &catalog.dataset.named);
        let triple = |graphs, slot| Triple {
            is_stored_only,
            ..Triple::new(terms, ActiveGraph { graphs, slot })
        };
        match graph {
            None => self.triples.push(triple(default.clone(), None)),
            Some(Operand::Constant(graph)) if named.contains(graph) || default.contains(graph) => {
                self.triples.push(triple(Graphs::One(graph), None));
            }
            Some(Operand::Constant(_)) => {
                self.triples.push(triple(Graphs::Merged([].into()), None))
            }
            Some(Operand::Variable(slot)) => {
                self.flush(false)?;
                let mut branches = vec![self.steps.branch()];
                branches[0].join(vec![triple(named.clone(), Some(slot))], &[], self.planning)?;
                if default.contains(Upi::DEFAULT_GRAPH) {
                    let mut branch = self.steps.branch();
                    let marker = catalog.intern(&NamedNode::new_unchecked(DEFAULT_GRAPH))?;
                    branch.fix(slot, marker, self.planning)?;
                    branch.join(
                        vec![triple(Graphs::One(Upi::DEFAULT_GRAPH), None)],
                        &[],
                        self.planning,
                    )?;
                    branches.push(branch);
                    self.compiler.binds_default_graph = true;
                }
                self.steps.union(branches);
            }
        }
        Ok(())
    }

    /// Turns the collected patterns, and the tests that are ready, into steps. At the end of a
    /// body, a test is ready even if only some solutions bind its variables.
    fn flush(&mut self, is_end: bool) -> Result<()> {
        loop {
            let known = if is_end { self.steps.possible() } else { self.steps.certain() };
            let bound = known.clone().with(self.triples.iter().flat_map(Triple::slots));
            let ready =
                self.postponed.extract_if(.., |(test, sides)| is_ready(test, sides, &bound));
            let (identities, orderings): (Vec<_>, Vec<_>) = ready.partition(|(test, _)| {
                matches!(test.relation, Relation::Same | Relation::Different)
            });
            let tests = orderings.iter().map(|(test, _)| self.ordering(test));
            let tests = tests.collect::<Result<Vec<_>>>()?;
            if !self.triples.is_empty() || !tests.is_empty() {
                self.steps.join(std::mem::take(&mut self.triples), &tests, self.planning)?;
            }
            if identities.is_empty() {
                return Ok(());
            }
            for (test, sides) in identities {
                if test.relation == Relation::Same {
                    unify(&mut self.steps, sides, self.planning)?;
                } else {
                    let mut same = self.steps.branch();
                    unify(&mut same, sides, self.planning)?;
                    self.steps.unless(same, self.planning);
                }
            }
        }
    }

    fn ordering(&self, test: &Test) -> Result<Expression> {
        let [left, right] = test.sides.each_ref().map(|side| match side {
            Argument::Variable(name) => Ok(Box::new(Expression::Variable(name.clone()))),
            Argument::Term(text, location) => match self.compiler.term(text, location)? {
                Term::Literal(literal) => Ok(Box::new(Expression::Literal(literal))),
                _ => Err(crate::Error::from(location.error("only literals have an order"))),
            },
        });
        let compare = match test.relation {
            Relation::Less => Expression::Less,
            Relation::AtMost => Expression::LessOrEqual,
            Relation::Greater => Expression::Greater,
            _ => Expression::GreaterOrEqual,
        };
        Ok(compare(left?, right?))
    }

    pub fn has_postponed(&self) -> bool {
        !self.postponed.is_empty()
    }

    /// Takes the steps so far, which [`Body::are_given`] has flushed. The body continues with new
    /// ones.
    pub fn cut(&mut self) -> PlanBuilder {
        let next = self.steps.branch();
        std::mem::replace(&mut self.steps, next)
    }

    pub fn finish(mut self) -> Result<PlanBuilder> {
        self.flush(false)?;
        self.flush(true)?;
        let Some((test, sides)) = self.postponed.first() else {
            return Ok(self.steps);
        };
        let open = sides.iter().filter_map(|side| side.slot());
        let open = open.filter(|slot| !self.steps.possible().contains(*slot));
        let names = Vec::from_iter(
            open.filter_map(|it| Some(self.planning.variables.variable(it)?.to_string())),
        );
        let problem = format!("no goal gives {} a value before this test", names.join(" or "));
        Err(test.location.error(problem).into())
    }
}

fn is_ready(test: &Test, sides: &[Operand; 2], bound: &SlotSet) -> bool {
    let are_known = sides.map(|side| side.slot().is_none_or(|slot| bound.contains(slot)));
    if test.relation == Relation::Same { are_known.contains(&true) } else { are_known == [true; 2] }
}

fn unify(steps: &mut PlanBuilder, sides: [Operand; 2], planning: &PlanningState<'_>) -> Result<()> {
    use Operand::{Constant, Variable};
    match sides {
        [Variable(one), Variable(other)] => steps.unify(one, other),
        [Variable(slot), Constant(term)] | [Constant(term), Variable(slot)] => {
            steps.fix(slot, term, planning)?
        }
        [Constant(one), Constant(other)] if one != other => steps.fail(),
        [Constant(_), Constant(_)] => {}
    }
    Ok(())
}
