//! From the text of a query or an update to its answer, whoever has sent it.

use std::cell::{Cell, OnceCell};
use std::io::Write;
use std::str::FromStr;
use std::time::Duration;

use oxrdf::NamedNode;
use quadmill_formats::encode::Warnings;
use quadmill_formats::syntax::excerpt;
use quadmill_query::bindings::Bindings;
use quadmill_query::limits::Budget;
use quadmill_query::parse::{self, Parsed, SyntaxError};
use quadmill_query::prolog::{self, Program, Rules};
use quadmill_query::results::{self, Shape};
use quadmill_query::{self as query, Answer, Environment, Graphs, rewrite, update};
use quadmill_storage::{Outcome, Snapshot};
use serde::{Deserialize, Serialize};
use spargebra::GraphUpdateOperation;
use spargebra::Query::{Ask, Construct, Describe, Select};
use spargebra::algebra::{GraphPattern, QueryDataset};

use super::Updated;
use crate::{Database, Transaction};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Language {
    #[default]
    Sparql,
    Prolog,
}

impl FromStr for Language {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        match &*name.to_ascii_lowercase() {
            "sparql" => Ok(Self::Sparql),
            "prolog" => Ok(Self::Prolog),
            _ => Err(format!("the languages are sparql and prolog, not {}", excerpt(name))),
        }
    }
}

/// A query or an update, as its sender gave it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Sparql {
    pub text: String,
    pub language: Language,
    pub base: Option<String>,
    /// `None` leaves it to the configuration.
    pub union: Option<bool>,
    pub infer: bool,
    pub timeout: Option<Duration>,
}

/// What a client may give a query beside its text.
#[derive(Default)]
pub struct QueryOptions {
    pub bindings: Bindings,
    pub rules: Rules,
    pub is_distinct: bool,
    pub offset: usize,
    pub limit: Option<usize>,
}

/// What a client may give an update beside its text. The default is standard SPARQL.
#[derive(Default)]
pub struct UpdateOptions {
    pub bindings: Bindings,
    /// The dataset that `WHERE` reads.
    pub using: Option<QueryDataset>,
    /// Whether the request also names a dataset with the parameters of a query.
    pub has_query_dataset: bool,
    /// The graphs that take the place of the default graph in inserts and in deletes.
    pub insert_into: Vec<NamedNode>,
    pub delete_from: Vec<NamedNode>,
    /// Whether a delete that names no graph applies to every graph.
    pub deletes_everywhere: bool,
}

impl Sparql {
    fn environment(&self, database: &Database, snapshot: Snapshot, budget: Budget) -> Environment {
        Environment {
            union: self.union.unwrap_or(database.query.union_default_graph),
            infer: self.infer,
            remote: database.query.remote.clone(),
            search: database.freetext.clone().into(),
            ..Environment::new(snapshot, budget)
        }
    }

    /// The store's prefixes are read only if the text uses one that it does not declare.
    fn parse<T>(
        &self,
        database: &Database,
        parser: fn(&str, &parse::Context<'_>) -> Result<T, SyntaxError>,
    ) -> query::Result<T> {
        let (stored, mismatch_error) = (OnceCell::new(), Cell::new(Ok(None)));
        let prefixes = |name: &str| {
            let stored = stored.get_or_init(|| database.namespaces());
            let stored = stored.as_ref().ok()?;
            match stored.mismatch_error(name) {
                Ok(None) => stored.get(name).map(str::to_owned),
                other => {
                    mismatch_error.set(other);
                    None
                }
            }
        };
        let parsed =
            parser(&self.text, &parse::Context { base: self.base.as_deref(), prefixes: &prefixes });
        stored.into_inner().transpose()?;
        match (parsed, mismatch_error.into_inner()?) {
            (Err(error), Some(problem)) => {
                Err(SyntaxError { problem: problem.into(), ..error }.into())
            }
            (parsed, _) => Ok(parsed?),
        }
    }

    pub fn prepare(
        &self,
        database: &Database,
        snapshot: Snapshot,
        budget: Budget,
        given: &QueryOptions,
    ) -> query::Result<PreparedQuery> {
        let query = match self.language {
            Language::Sparql => {
                let mut query = self.parse(database, parse::query)?;
                parse::with_stack(query.stack(), || given.apply(&mut query))??;
                ParsedQuery::Sparql(Box::new(query))
            }
            Language::Prolog if given.bindings.is_empty() => {
                let program = Program::parse(&self.text, &given.rules, database.namespaces()?)?;
                ParsedQuery::Prolog(Box::new(program.sliced(given.offset, given.limit)))
            }
            Language::Prolog => {
                return Err(query::Error::Invalid(
                    "a Prolog select takes no bindings; use (= ?x !term)".into(),
                ));
            }
        };
        Ok(PreparedQuery { query, environment: self.environment(database, snapshot, budget) })
    }

    pub fn prepare_update<'a>(
        &'a self,
        database: &'a Database,
        options: UpdateOptions,
    ) -> query::Result<PreparedUpdate<'a>> {
        database.store.refresh_to_write()?;
        if self.language == Language::Prolog {
            return Err(query::Error::Invalid("an update is written in SPARQL".into()));
        }
        let mut update = self.parse(database, parse::update)?;
        parse::with_stack(update.stack(), || {
            rewrite::update(&mut update);
            options.insert_into.iter().for_each(|graph| update::insert_into(&mut update, graph));
            if !options.delete_from.is_empty() {
                update::delete_from(&mut update, &options.delete_from);
            }
            options.bindings.apply_to_update(&mut update)
        })??;
        Ok(PreparedUpdate { sparql: self, database, update, options })
    }
}

/// A parsed update, ready to run by itself or within a transaction.
pub struct PreparedUpdate<'a> {
    sparql: &'a Sparql,
    database: &'a Database,
    update: Parsed<spargebra::Update>,
    options: UpdateOptions,
}

impl PreparedUpdate<'_> {
    /// Runs the update in one commit.
    pub fn commit(&self, budget: &Budget) -> query::Result<Updated> {
        let Self { sparql, database, .. } = self;
        database.store.check_writable()?;
        let environment = sparql.environment(database, database.snapshot(), budget.clone());
        let latest = || database.snapshot();
        let run = || update::run(&self.request(), &database.store, &latest, environment);
        let update::Applied { outcome, warnings } = parse::with_stack(self.update.stack(), run)??;
        self.log_load_warnings(&warnings);
        let Outcome { added, deleted, generation } = outcome;
        Ok(Updated { added, deleted, generation: generation.0, warnings: warnings.messages() })
    }

    /// Adds the update to an open transaction, whole or not at all.
    pub fn run_in(&self, transaction: &mut Transaction<'_>, budget: &Budget) -> query::Result<()> {
        let (Self { sparql, database, .. }, inner) = (self, transaction.inner());
        let environment = sparql.environment(database, inner.base().clone(), budget.clone());
        let run = || update::run_in(&self.request(), &database.store, inner, environment);
        let warnings = parse::with_stack(self.update.stack(), run)??;
        self.log_load_warnings(&warnings);
        transaction.warn(&warnings);
        Ok(())
    }

    fn request(&self) -> update::Request<'_> {
        update::Request {
            update: &self.update,
            text: &self.sparql.text,
            using: self.options.using.as_ref(),
            has_query_dataset: self.options.has_query_dataset,
            contexts: &self.database.contexts,
            max_pause: self.database.query.max_pause,
            deletes_everywhere: self.options.deletes_everywhere,
        }
    }

    /// Warnings about a document that `LOAD` fetched are logged, like those about an uploaded one.
    fn log_load_warnings(&self, warnings: &Warnings) {
        if self.update.operations.iter().any(|it| matches!(it, GraphUpdateOperation::Load { .. })) {
            for message in warnings.messages() {
                tracing::warn!(source = "update", "{message}; more of this kind are only counted");
            }
        }
    }
}

impl QueryOptions {
    fn apply(&self, query: &mut spargebra::Query) -> query::Result<()> {
        rewrite::query(query);
        self.bindings.apply_to_query(query)?;
        if let Select { pattern, .. } = query
            && self.is_distinct
        {
            *pattern = GraphPattern::Distinct { inner: Box::new(std::mem::take(pattern)) };
        }
        match query {
            _ if self.offset == 0 && self.limit.is_none() => {}
            Select { pattern, .. } | Construct { pattern, .. } => {
                let inner = Box::new(std::mem::take(pattern));
                *pattern = GraphPattern::Slice { inner, start: self.offset, length: self.limit };
            }
            Describe { .. } => {
                let problem =
                    "`limit` and `offset` do not apply to DESCRIBE; write them in the query";
                return Err(query::Error::Invalid(problem.into()));
            }
            Ask { .. } => {}
        }
        Ok(())
    }
}

enum ParsedQuery {
    Sparql(Box<Parsed<spargebra::Query>>),
    Prolog(Box<Program>),
}

/// A parsed query and the snapshot that it will read.
pub struct PreparedQuery {
    query: ParsedQuery,
    environment: Environment,
}

impl PreparedQuery {
    pub fn shape(&self) -> Shape {
        match &self.query {
            ParsedQuery::Sparql(query) => Shape::of(query),
            ParsedQuery::Prolog(_) => Shape::Solutions,
        }
    }

    /// Calls `take` with the answer, on a deep enough stack. `dataset` overrides that of the query.
    pub fn run<T: Send>(
        &self,
        dataset: Option<QueryDataset>,
        take: impl FnOnce(Answer) -> query::Result<T> + Send,
    ) -> query::Result<T> {
        self.start(dataset, (query::run, prolog::run), take)
    }

    /// The answer, to be read on this thread; `None` if the query needs a deeper stack.
    pub fn run_here(&self) -> Option<query::Result<Answer>> {
        let environment = self.environment.clone();
        match &self.query {
            ParsedQuery::Sparql(query) => {
                query.stack().is_none().then(|| query::run(query, environment))
            }
            ParsedQuery::Prolog(program) => Some(prolog::run(program, None, environment)),
        }
    }

    fn start<A, T: Send>(
        &self,
        dataset: Option<QueryDataset>,
        (sparql, prolog): Starters<A>,
        take: impl FnOnce(A) -> query::Result<T> + Send,
    ) -> query::Result<T> {
        let environment = self.environment.clone();
        match &self.query {
            ParsedQuery::Sparql(query) => parse::with_stack(query.stack(), || {
                let replaced = dataset.map(|dataset| with_dataset((***query).clone(), dataset));
                take(sparql(replaced.as_ref().unwrap_or(query), environment)?)
            })?,
            ParsedQuery::Prolog(program) => take(prolog(program, dataset.as_ref(), environment)?),
        }
    }

    /// Writes the answer and returns its size, or with no `options` writes the plan.
    pub fn write(
        &self,
        dataset: Option<QueryDataset>,
        options: Option<results::Options>,
        output: &mut (dyn Write + Send),
    ) -> query::Result<u64> {
        match options {
            Some(options) => self.run(dataset, |answer| results::write(answer, options, output)),
            None => self.start(dataset, (query::explain, prolog::explain), |plan| {
                Ok(writeln!(output, "{}", plan.to_string().trim_end()).map(|()| 0)?)
            }),
        }
    }

    /// Whether the user may have missed that the statements lie in named graphs.
    pub(super) fn may_want_union(&self, text: &str, size: u64) -> query::Result<bool> {
        let source = &self.environment.source;
        let mut words =
            text.split(|letter: char| letter.is_whitespace() || "{}.<".contains(letter));
        let looks_elsewhere = self.environment.union
            || !matches!(&self.query, ParsedQuery::Sparql(query) if query.dataset().is_none())
            || words.any(|word| {
                word.eq_ignore_ascii_case("GRAPH") || word.eq_ignore_ascii_case("SERVICE")
            });
        if looks_elsewhere {
            return Ok(false);
        }
        // A `COUNT` over no statements still gives one row.
        let default = Graphs::One(quadmill_upi::Upi::DEFAULT_GRAPH);
        let is_empty = size == 0 || (size == 1 && !source.has_match(&default.lookup())?);
        Ok(is_empty && source.has_match(&Graphs::Named.lookup())?)
    }
}

/// The functions that start a SPARQL query and a Prolog select.
type Starters<A> = (
    fn(&spargebra::Query, Environment) -> query::Result<A>,
    fn(&Program, Option<&QueryDataset>, Environment) -> query::Result<A>,
);

fn with_dataset(mut query: spargebra::Query, replacement: QueryDataset) -> spargebra::Query {
    let (Select { dataset, .. }
    | Construct { dataset, .. }
    | Describe { dataset, .. }
    | Ask { dataset, .. }) = &mut query;
    *dataset = Some(replacement);
    query
}
