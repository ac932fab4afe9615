//! Running a parsed query: what it needs, and what it answers.

mod solutions;

use std::rc::Rc;
use std::sync::Arc;
use std::time::Instant;

use oxiri::Iri;
use quadmill_storage::Snapshot;
use spargebra::Query;
use spargebra::algebra::{GraphPattern, QueryDataset};

pub use solutions::{Page, Solutions};

use crate::catalog::{Catalog, Dataset};
use crate::execute::{Context, Names, Pipeline, Solvers};
use crate::expression::Evaluation;
use crate::limits::{Budget, Reservation};
use crate::plan::{self, Form, QueryPlan, Variables};
use crate::reason::Reasoner;
use crate::remote::Remote;
use crate::rows::Rows;
use crate::source::Source;
use crate::terms::Terms;
use crate::text::Search;
use crate::{Error, Explanation, Result};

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
}

pub enum Answer {
    Solutions(Solutions),
    Boolean(bool),
    /// Legal triples, in the columns subject, predicate and object.
    Graph(Solutions),
}

/// Plans a query. Its solutions are found as they are read.
pub fn run(query: &Query, environment: Environment) -> Result<Answer> {
    let (mut solutions, _) = QueryParts::of(query).start(environment)?;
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
    Ok(QueryParts { form: Form::Select, pattern, dataset, base }.start(environment)?.0)
}

/// Runs a query to its end or to a limit, and returns the plan in place of the answer.
pub fn explain(query: &Query, environment: Environment) -> Result<Explanation> {
    explain_run(|| QueryParts::of(query).start(environment))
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
struct QueryParts<'a> {
    form: Form<'a>,
    pattern: &'a GraphPattern,
    dataset: Option<&'a QueryDataset>,
    base: Option<&'a Iri<String>>,
}

impl<'a> QueryParts<'a> {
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

    fn start(self, mut environment: Environment) -> Result<(Solutions, Variables)> {
        if takes_a_page(self.pattern) {
            environment.source = environment.source.keeping_order();
        }
        start(environment, self.dataset, self.base, |catalog| {
            plan::plan(self.pattern, self.form, catalog)
        })
    }
}

/// Whether it has `LIMIT` or `OFFSET` but no `ORDER BY`. Clients page in this way, and their pages
/// must fit together even if chunks are merged in between.
fn takes_a_page(pattern: &GraphPattern) -> bool {
    use GraphPattern::{
        Distinct, Extend, Filter, Graph, Group, Join, LeftJoin, OrderBy, Project, Reduced, Slice,
    };
    let (mut open, mut is_paged) = (vec![(pattern, false)], false);
    while let Some((pattern, is_sliced)) = open.pop() {
        match pattern {
            Slice { inner, .. } => open.push((inner, true)),
            Project { inner, .. } | Distinct { inner } | Reduced { inner } => {
                open.push((inner, is_sliced))
            }
            OrderBy { inner, .. } => open.push((inner, false)),
            _ if is_sliced => is_paged = true,
            Extend { inner, .. }
            | Filter { inner, .. }
            | Graph { inner, .. }
            | Group { inner, .. } => open.push((inner, false)),
            Join { left, right } | LeftJoin { left, right, .. } => {
                open.extend([(&**left, false), (right, false)])
            }
            _ => {}
        }
    }
    is_paged
}

/// Makes a plan with `plan`, and builds the operators that run it.
pub(crate) fn start(
    environment: Environment,
    dataset: Option<&QueryDataset>,
    base: Option<&Iri<String>>,
    plan: impl FnOnce(&Catalog) -> Result<(QueryPlan, Reservation)>,
) -> Result<(Solutions, Variables)> {
    let Environment { mut source, budget, union, infer, search, remote } = environment;
    if infer && let Some(reasoner) = Reasoner::of(&source, &budget)? {
        source = source.with_reasoner(Arc::new(reasoner));
    }
    let terms = Rc::new(Terms::new(source, budget));
    let evaluation = Rc::new(Evaluation::new(terms.clone(), base));
    let dataset = Dataset::new(dataset, union, &terms)?;
    let catalog = Catalog::new(dataset, terms.clone(), evaluation.clone(), search.clone());
    let (QueryPlan { root, rules, variables, output }, memory) = plan(&catalog)?;

    let context = Rc::new(Context { terms: terms.clone(), evaluation, search, remote });
    let mut pipeline = Pipeline::new(root, &context, &Solvers::new(rules, &context)?)?;
    pipeline.start(Rows::new(1));
    Ok((Solutions::new(output, pipeline, terms, memory), variables))
}
