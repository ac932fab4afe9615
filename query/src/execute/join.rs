//! Joins its input with solutions that are computed separately: a subquery, `VALUES`, freetext
//! hits, another server's answer, or a group whose scoping rules out lookups.

use std::rc::Rc;

use oxrdf::Term;
use quadmill_upi::Upi;

use super::table::{Table, TableJoin, subtract};
use super::{Context, Names, Operator, Pipeline, Solvers};
use crate::plan::{JoinSide, Service};
use crate::rows::{Rows, UNBOUND};
use crate::slots::{Slot, SlotSet};
use crate::text::TextSearch;
use crate::{Error, Result};

enum BuildSide {
    Table(Rc<Table>, String),
    Pipeline(Pipeline),
    Search(TextSearch),
    Service(Service),
}

pub(super) struct Join {
    build_side: BuildSide,
    passed: Vec<Slot>,
    is_minus: bool,
    keep: SlotSet,
    context: Rc<Context>,
    /// The last build side, with the values of `passed` that it was computed for.
    cached: Option<(Vec<Upi>, Rc<Table>)>,
    waiting: Vec<Rows>,
    matcher: Option<TableJoin>,
}

impl Join {
    pub fn new(
        side: JoinSide,
        passed: Vec<Slot>,
        is_minus: bool,
        keep: SlotSet,
        context: &Rc<Context>,
        solvers: &Solvers,
    ) -> Result<Self> {
        let build_side = match side {
            JoinSide::Values(rows, label) => {
                BuildSide::Table(Rc::new(Table::new(rows, context.terms.budget())?), label)
            }
            JoinSide::Plan { plan, .. } => {
                BuildSide::Pipeline(Pipeline::new(plan, context, solvers)?)
            }
            JoinSide::Search(search) => BuildSide::Search(search),
            JoinSide::Service(service) => BuildSide::Service(service),
        };
        let context = context.clone();
        Ok(Self {
            build_side,
            passed,
            is_minus,
            keep,
            context,
            cached: None,
            waiting: Vec::new(),
            matcher: None,
        })
    }

    /// `rows` agree on the passed variables.
    fn side_for(&mut self, rows: &Rows) -> Result<Rc<Table>> {
        let values: Vec<Upi> = self.passed.iter().map(|slot| rows.get(0, *slot)).collect();
        if let Some((_, table)) = self.cached.as_ref().filter(|(cached, _)| *cached == values) {
            return Ok(table.clone());
        }
        self.cached = None;
        let (seed, budget) = (rows.slice(0..1).only(&self.passed), self.context.terms.budget());
        let table = match &mut self.build_side {
            BuildSide::Table(table, _) => table.clone(),
            BuildSide::Pipeline(pipeline) => {
                pipeline.start(seed);
                Rc::new(Table::collect(budget, || pipeline.next())?)
            }
            BuildSide::Search(search) => {
                let pattern = search.pattern(&seed, &self.context.terms)?;
                let hits = search.hits(&pattern, &self.context.search, &self.context.terms)?;
                Rc::new(Table::new(hits, budget)?)
            }
            BuildSide::Service(service) => {
                let answer = match call_service(service, &seed, &self.context) {
                    Err(Error::Remote(_) | Error::Forbidden(_) | Error::Invalid(_))
                        if service.is_silent =>
                    {
                        Rows::new(1)
                    }
                    answer => answer?,
                };
                Rc::new(Table::new(answer, budget)?)
            }
        };
        Ok(self.cached.insert((values, table)).1.clone())
    }
}

fn call_service(service: &Service, seed: &Rows, context: &Context) -> Result<Rows> {
    let Context { terms, remote, .. } = context;
    let endpoint = Some(seed.values(service.endpoint)[0]).filter(|endpoint| *endpoint != UNBOUND);
    let Some(Term::NamedNode(endpoint)) =
        endpoint.map(|endpoint| terms.term(endpoint)).transpose()?
    else {
        let advice = "the variable of a SERVICE must be bound to an IRI by the patterns beside it";
        return Err(Error::Invalid(advice.into()));
    };
    let answer = remote.service(
        endpoint.as_str(),
        &service.pattern,
        context.evaluation.base(),
        terms.budget(),
    )?;
    let mut rows = Rows::new(answer.rows.len());
    for (variable, slot) in &service.variables {
        if let Some(at) = answer.variables.iter().position(|each| each == variable) {
            let values = answer.rows.iter().map(|row| match row.get(at) {
                Some(Some(term)) => terms.intern(term),
                _ => Ok(UNBOUND),
            });
            rows.set(*slot, values.collect::<Result<_>>()?);
        }
    }
    Ok(rows)
}

impl Operator for Join {
    fn restart(&mut self, _: &Rows) {
        self.waiting.clear();
        self.matcher = None;
    }

    fn push(&mut self, rows: Rows) -> Result<Option<Rows>> {
        self.waiting = rows.split_by_value(&self.passed);
        Ok(None)
    }

    fn pull(&mut self) -> Result<Option<Rows>> {
        if let Some(matcher) = &mut self.matcher
            && let Some(rows) = matcher.next(&self.keep)?
        {
            return Ok(Some(rows));
        }
        self.matcher = None;
        let Some(rows) = self.waiting.pop() else {
            return Ok(None);
        };
        let side = self.side_for(&rows)?;
        if self.is_minus {
            return subtract(rows, &side, self.context.terms.budget()).map(Some);
        }
        let matcher = self.matcher.insert(TableJoin::new(side));
        matcher.feed(rows);
        matcher.next(&self.keep)
    }

    fn describe(&self, names: &Names<'_>) -> Result<String> {
        let name = match &self.build_side {
            BuildSide::Table(_, label) => return Ok(label.clone()),
            BuildSide::Service(service) => {
                return Ok(format!("service {}", names.operand(service.endpoint)?));
            }
            BuildSide::Search(_) => "search",
            BuildSide::Pipeline(_) if self.is_minus => "minus",
            BuildSide::Pipeline(_) => "hash join",
        };
        Ok(match self.passed[..] {
            [] => name.into(),
            _ => format!("{name} for each {}", names.slots(self.passed.iter().copied())),
        })
    }

    fn inner(&self) -> &[Pipeline] {
        match &self.build_side {
            BuildSide::Pipeline(pipeline) => std::slice::from_ref(pipeline),
            _ => &[],
        }
    }
}
