//! Running a parsed query: what it needs, and what it answers.

mod dataset;
mod lookup;
mod solutions;
mod source;

use std::rc::Rc;
use std::time::Instant;

use oxiri::Iri;
use quadmill_storage::Snapshot;
use spargebra::Query;
use spargebra::algebra::{GraphPattern, QueryDataset};

pub(crate) use dataset::Dataset;
pub use dataset::Graphs;
pub(crate) use lookup::Allowed;
pub use lookup::Lookup;
pub use solutions::{Page, Solutions};
pub(crate) use source::Matches;
pub use source::Source;

use crate::execute::{Context, Names, Pipeline};
use crate::expression::Evaluation;
use crate::limits::Budget;
use crate::plan::{self, Form, Output, Plan, Variables};
use crate::remote::Remote;
use crate::terms::Terms;
use crate::text::Search;
use crate::{Error, Explanation, Result, Rows};

/// What a query runs against.
#[derive(Clone)]
pub struct Environment {
    pub source: Source,
    pub budget: Budget,
    /// Whether the default graph is the merge of all graphs, unless the query has `FROM`.
    pub union: bool,
    /// Whether patterns match inferred statements too.
    pub infer: bool,
    pub search: Search,
    pub remote: Remote,
}

impl Environment {
    /// With the store's own default graph, no freetext and no other servers.
    pub fn new(snapshot: Snapshot, budget: Budget) -> Self {
        let (search, remote) = Default::default();
        Self { source: Source::new(snapshot), budget, union: false, infer: false, search, remote }
    }

    pub(crate) fn into_context(
        self,
        dataset: Option<&QueryDataset>,
        base: Option<&Iri<String>>,
    ) -> Result<Rc<Context>> {
        let Self { source, budget, union, infer, search, remote } = self;
        let source = if infer { source.inferring(&budget)? } else { source };
        let terms = Rc::new(Terms::new(source, budget));
        Ok(Rc::new(Context {
            evaluation: Rc::new(Evaluation::new(terms.clone(), base)),
            dataset: Dataset::new(dataset, union, &terms)?,
            terms,
            search,
            remote,
        }))
    }
}

pub enum Answer {
    Solutions(Solutions),
    Boolean(bool),
    /// Legal triples, in the columns subject, predicate and object.
    Graph(Solutions),
}

/// Plans a query. Its solutions are found as they are read.
pub fn run(query: &Query, environment: Environment) -> Result<Answer> {
    let (mut solutions, _) = Parts::of(query).start(environment)?;
    Ok(match query {
        Query::Select { .. } => Answer::Solutions(solutions),
        Query::Ask { .. } => Answer::Boolean(solutions.next_rows()?.is_some()),
        Query::Construct { .. } | Query::Describe { .. } => Answer::Graph(solutions),
    })
}

/// The solutions of a pattern, for every variable that is in scope in it.
pub fn select(
    pattern: &GraphPattern,
    dataset: Option<&QueryDataset>,
    base: Option<&Iri<String>>,
    environment: Environment,
) -> Result<Solutions> {
    Ok(Parts { form: Form::Select, pattern, dataset, base }.start(environment)?.0)
}

/// Runs a query to its end or to a limit, and returns the plan in place of the answer.
pub fn explain(query: &Query, environment: Environment) -> Result<Explanation> {
    explain_run(|| Parts::of(query).start(environment))
}

pub(crate) fn explain_run(
    plan: impl FnOnce() -> Result<(Solutions, Variables)>,
) -> Result<Explanation> {
    let start = Instant::now();
    let (mut solutions, variables) = plan()?;
    let (planning, mut rows) = (start.elapsed(), 0);
    let stopped = loop {
        match solutions.next_rows() {
            Ok(Some(found)) => rows += found.len() as u64,
            Ok(None) => break None,
            Err(limit @ (Error::Time { .. } | Error::Memory { .. })) => {
                break Some(limit.to_string());
            }
            Err(error) => return Err(error),
        }
    };
    let running_seconds = (start.elapsed() - planning).as_secs_f64();
    let (names, mut steps) =
        (Names { variables: &variables, terms: solutions.terms() }, Vec::new());
    solutions.pipeline().explain(&names, 0, &mut steps)?;
    Ok(Explanation {
        steps,
        rows,
        planning_seconds: planning.as_secs_f64(),
        running_seconds,
        stopped,
    })
}

/// What all four forms of query have.
struct Parts<'a> {
    form: Form<'a>,
    pattern: &'a GraphPattern,
    dataset: Option<&'a QueryDataset>,
    base: Option<&'a Iri<String>>,
}

impl<'a> Parts<'a> {
    fn of(query: &'a Query) -> Self {
        let form = match query {
            Query::Select { .. } => Form::Select,
            Query::Ask { .. } => Form::Ask,
            Query::Construct { template, .. } => Form::Construct(template),
            Query::Describe { .. } => Form::Describe,
        };
        let (Query::Select { pattern, dataset, base_iri }
        | Query::Ask { pattern, dataset, base_iri }
        | Query::Construct { pattern, dataset, base_iri, .. }
        | Query::Describe { pattern, dataset, base_iri }) = query;
        Self { form, pattern, dataset: dataset.as_ref(), base: base_iri.as_ref() }
    }

    fn start(self, environment: Environment) -> Result<(Solutions, Variables)> {
        let context = environment.into_context(self.dataset, self.base)?;
        let (plan, variables, output) = plan::plan(self.pattern, self.form, &context)?;
        Ok((start(plan, output, &context)?, variables))
    }
}

pub(crate) fn start(plan: Plan, output: Output, context: &Rc<Context>) -> Result<Solutions> {
    let mut pipeline = Pipeline::new(plan, context)?;
    pipeline.start(Rows::new(1));
    Ok(Solutions::new(output, pipeline, context.terms.clone()))
}
