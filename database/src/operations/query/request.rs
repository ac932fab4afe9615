//! From the text of a query or an update to its answer, whoever has sent it.

use std::cell::{Cell, OnceCell};
use std::io::Write;
use std::str::FromStr;
use std::time::{Duration, Instant};

use quadmill_formats::namespaces::Namespaces;
use quadmill_formats::syntax::excerpt;
use quadmill_query::bindings::Bindings;
use quadmill_query::limits::Budget;
use quadmill_query::parse::{self, Parsed, SyntaxError};
use quadmill_query::prolog::{self, Program, Rules};
use quadmill_query::results::{self, Shape};
use quadmill_query::{self as query, Answer, Environment, Graphs, rewrite, update};
use quadmill_storage::Snapshot;
use serde::{Deserialize, Serialize};
use spargebra::Query::{Ask, Construct, Describe, Select};
use spargebra::algebra::{GraphPattern, QueryDataset};

use super::Updated;
use crate::{Database, Role, Transaction};

#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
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
#[derive(Default, Serialize, Deserialize)]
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
pub struct Given {
    pub bindings: Bindings,
    pub rules: Rules,
    pub is_distinct: bool,
    pub offset: usize,
    pub limit: Option<usize>,
}

impl Sparql {
    /// Only an admin may take more time than the configuration gives.
    pub fn budget(&self, database: &Database, role: Role, arrival: Instant) -> Budget {
        let settings = &database.query;
        let asked = self.timeout.unwrap_or(settings.timeout);
        let timeout = if role == Role::Admin { asked } else { asked.min(settings.timeout) };
        Budget::since(database.query_pool(), arrival, Some(timeout))
    }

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
            let stored = stored.get_or_init(|| Namespaces::load(&database.snapshot()));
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
        given: &Given,
    ) -> query::Result<PreparedQuery> {
        let query = match self.language {
            Language::Sparql => {
                let mut query = self.parse(database, parse::query)?;
                parse::with_stack(query.stack(), || given.apply(&mut query))??;
                Read::Sparql(Box::new(query))
            }
            Language::Prolog if given.bindings.is_empty() => {
                let namespaces = Namespaces::load(&database.snapshot())?;
                let program = Program::parse(&self.text, &given.rules, namespaces)?;
                Read::Prolog(Box::new(program.sliced(given.offset, given.limit)))
            }
            Language::Prolog => {
                return Err(query::Error::Invalid(
                    "a Prolog select takes no bindings; use (= ?x !term)".into(),
                ));
            }
        };
        Ok(PreparedQuery { query, environment: self.environment(database, snapshot, budget) })
    }

    pub fn parse_update(&self, database: &Database) -> query::Result<Parsed<spargebra::Update>> {
        database.store.refresh_to_write()?;
        if self.language == Language::Prolog {
            return Err(query::Error::Invalid("an update is written in SPARQL".into()));
        }
        let mut update = self.parse(database, parse::update)?;
        parse::with_stack(update.stack(), || rewrite::update(&mut update))?;
        Ok(update)
    }

    pub fn commit_update(
        &self,
        database: &Database,
        request: &update::Request<'_>,
        budget: Budget,
    ) -> query::Result<Updated> {
        database.store.check_writable()?;
        let environment = self.environment(database, database.snapshot(), budget);
        let run = || update::run(request, &database.store, environment);
        let update::Applied { outcome, warnings } =
            parse::with_stack(request.update.stack(), run)??;
        Ok(Updated {
            added: outcome.added,
            deleted: outcome.deleted,
            generation: outcome.generation.0,
            warnings: warnings.messages(),
        })
    }

    /// Adds an update to an open transaction, whole or not at all.
    pub fn update_in(
        &self,
        database: &Database,
        request: &update::Request<'_>,
        transaction: &mut Transaction<'_>,
        budget: Budget,
    ) -> query::Result<()> {
        let inner = transaction.inner();
        let environment = self.environment(database, inner.base().clone(), budget);
        let run = || update::run_in(request, &database.store, inner, environment);
        let warnings = parse::with_stack(request.update.stack(), run)??;
        transaction.warn(&warnings);
        Ok(())
    }
}

impl Database {
    /// An update as the standard has it.
    pub fn update_request<'a>(
        &'a self,
        update: &'a Parsed<spargebra::Update>,
    ) -> update::Request<'a> {
        update::Request {
            update,
            using: None,
            has_query_dataset: false,
            contexts: &self.contexts,
            max_pause: self.query.max_pause,
            deletes_everywhere: false,
        }
    }
}

impl Given {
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

enum Read {
    Sparql(Box<Parsed<spargebra::Query>>),
    Prolog(Box<Program>),
}

/// A parsed query and the snapshot that it will read.
pub struct PreparedQuery {
    query: Read,
    environment: Environment,
}

impl PreparedQuery {
    pub fn shape(&self) -> Shape {
        match &self.query {
            Read::Sparql(query) => Shape::of(query),
            Read::Prolog(_) => Shape::Solutions,
        }
    }

    /// Hands `take` the answer, on a stack that is deep enough. `dataset` replaces the query's own.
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
            Read::Sparql(query) => query.stack().is_none().then(|| query::run(query, environment)),
            Read::Prolog(program) => Some(prolog::run(program, None, environment)),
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
            Read::Sparql(query) => parse::with_stack(query.stack(), || {
                let replaced = dataset.map(|dataset| with_dataset((***query).clone(), dataset));
                take(sparql(replaced.as_ref().unwrap_or(query), environment)?)
            })?,
            Read::Prolog(program) => take(prolog(program, dataset.as_ref(), environment)?),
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
            || !matches!(&self.query, Read::Sparql(query) if query.dataset().is_none())
            || words.any(|word| {
                word.eq_ignore_ascii_case("GRAPH") || word.eq_ignore_ascii_case("SERVICE")
            });
        if looks_elsewhere {
            return Ok(false);
        }
        // A count of nothing is one row.
        let default = Graphs::One(quadmill_upi::Upi::DEFAULT_GRAPH);
        let is_empty = size == 0 || (size == 1 && !source.has_match(&default.lookup())?);
        Ok(is_empty && source.has_match(&Graphs::Named.lookup())?)
    }
}

/// What starts a query of each language.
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
