//! `query` and `update`, for the command line and for HTTP.

mod request;

use std::pin::pin;
use std::sync::{Arc, OnceLock};
use std::task::{Context, Wake, Waker};
use std::time::{Duration, Instant};

use quadmill_formats::namespaces::Namespaces;
use quadmill_query::limits::{Budget, ResourcePool};
use quadmill_query::remote::Remote;
use quadmill_query::results::{self, Format, Shape};
use quadmill_query::{self as query, parse};
use quadmill_storage::When;
use serde::{Deserialize, Serialize};
use tokio_util::sync::CancellationToken;

pub use request::*;

use super::{Operation, Streams};
use crate::{Database, Error, Result, Role};

#[derive(Clone)]
pub struct QuerySettings {
    pub union_default_graph: bool,
    pub timeout: Duration,
    /// The longest that an update may run while other writers wait.
    pub max_pause: Duration,
    /// How long a client may leave its transaction idle.
    pub transaction_timeout: Duration,
    pub remote: Remote,
    /// Clones share the pool, since the memory limit applies to the whole process.
    pool: Arc<OnceLock<ResourcePool>>,
}

impl Default for QuerySettings {
    fn default() -> Self {
        Self {
            union_default_graph: false,
            timeout: Duration::from_secs(60),
            max_pause: Duration::from_secs(5),
            transaction_timeout: Duration::from_secs(300),
            remote: Remote::default(),
            pool: Arc::default(),
        }
    }
}

impl Database {
    /// The memory of all queries, in all stores of the process.
    fn query_pool(&self) -> &ResourcePool {
        self.query.pool.get_or_init(|| ResourcePool::new(self.store.memory().query()))
    }

    /// The limits of a request that arrived at `arrival` and asks for `timeout`. Only an admin may
    /// take more time than the configuration gives.
    pub fn budget(&self, timeout: Option<Duration>, role: Role, arrival: Instant) -> Budget {
        let asked = timeout.unwrap_or(self.query.timeout);
        let timeout = if role == Role::Admin { asked } else { asked.min(self.query.timeout) };
        Budget::since(self.query_pool(), arrival, Some(timeout))
    }

    /// Limits memory as for a query, but not time.
    pub fn untimed_budget(&self) -> Budget {
        Budget::new(self.query_pool(), None)
    }
}

/// Runs `work`, and cancels `budget` if `token` is cancelled meanwhile.
pub fn until_cancelled<T>(
    token: &CancellationToken,
    budget: &Budget,
    work: impl FnOnce() -> T,
) -> T {
    let budget = budget.clone();
    on_cancel(token, move || budget.cancel(), work)
}

/// Runs `work`, and calls `cancel` if `token` is cancelled meanwhile.
pub(super) fn on_cancel<T>(
    token: &CancellationToken,
    cancel: impl Fn() + Send + Sync + 'static,
    work: impl FnOnce() -> T,
) -> T {
    struct Callback<F>(F);
    impl<F: Fn()> Wake for Callback<F> {
        fn wake(self: Arc<Self>) {
            self.0();
        }
    }
    // Polling once leaves the waker with the token, so no thread or task has to watch it.
    let waker = Waker::from(Arc::new(Callback(cancel)));
    let mut cancelled = pin!(token.cancelled());
    if cancelled.as_mut().poll(&mut Context::from_waker(&waker)).is_ready() {
        waker.wake();
    }
    work()
}

/// Writes the answer to the output.
#[derive(Serialize, Deserialize)]
pub struct Query {
    pub sparql: Sparql,
    pub format: Option<Format>,
    /// Without a format, solutions are a table for a person and TSV for a program.
    pub for_person: bool,
    pub spreadsheet: bool,
    pub explain: bool,
    pub as_of: Option<When>,
}

#[derive(Serialize, Deserialize)]
pub struct Answered {
    /// The answer is empty, and named graphs that the query did not read are not.
    pub may_want_union: bool,
}

impl Query {
    fn format_for(&self, shape: Shape) -> Result<Format> {
        match (self.format, shape) {
            (Some(format), _) => format.suited_to(shape).ok_or_else(|| {
                Error::usage(format!(
                    "{format} is for CONSTRUCT and DESCRIBE; this query takes --format json, xml, \
                     csv, tsv or table"
                ))
            }),
            (None, Shape::Graph) => Ok(shape.formats()[0]),
            (None, _) => Ok(if self.for_person { Format::Table } else { Format::Tsv }),
        }
    }
}

impl Operation for Query {
    type Answer = Answered;

    fn run(self, database: &Database, streams: Streams<'_>) -> Result<Answered> {
        let budget = database.budget(self.sparql.timeout, streams.role, Instant::now());
        until_cancelled(streams.cancel, &budget, || {
            let (snapshot, given) = (database.snapshot_as_of(self.as_of)?, QueryOptions::default());
            let prepared = self.sparql.prepare(database, snapshot, budget.clone(), &given)?;
            let format = self.format_for(prepared.shape())?;
            let options = results::Options { format, spreadsheet: self.spreadsheet };
            let size = prepared.write(None, (!self.explain).then_some(options), streams.output)?;
            // The answer is already written, so a failure to compute the hint is ignored.
            let may_want_union =
                !self.explain && prepared.may_want_union(&self.sparql.text, size).unwrap_or(false);
            Ok(Answered { may_want_union })
        })
    }
}

#[derive(Serialize, Deserialize)]
pub struct Update(pub Sparql);

impl Update {
    /// Whether it can only delete. A syntax error is reported later, when the update runs.
    pub fn only_removes(&self) -> bool {
        use spargebra::GraphUpdateOperation::{Clear, DeleteData, DeleteInsert, Drop};
        // The store's prefixes are not known yet, and what they stand for does not matter.
        let prefixes = |name: &str| Some(format!("urn:prefix:{name}:"));
        let context = parse::Context { base: self.0.base.as_deref(), prefixes: &prefixes };
        parse::update(&self.0.text, &context).is_ok_and(|update| {
            update.operations.iter().all(|operation| match operation {
                DeleteInsert { insert, .. } => insert.is_empty(),
                other => matches!(other, DeleteData { .. } | Clear { .. } | Drop { .. }),
            })
        })
    }

    /// Fails if a new store, which has only the built-in prefixes, could not read the text.
    pub fn check_for_new_store(&self) -> Result<()> {
        let built_in = Namespaces::built_in();
        let prefixes = |name: &str| built_in.get(name).map(str::to_owned);
        let context = parse::Context { base: self.0.base.as_deref(), prefixes: &prefixes };
        parse::update(&self.0.text, &context).map_err(query::Error::from)?;
        Ok(())
    }
}

/// The rows that an update wrote. If it read nothing, rows without effect count too.
#[derive(Serialize, Deserialize)]
pub struct Updated {
    pub added: u64,
    pub deleted: u64,
    pub generation: u64,
    /// A sentence for each kind of warning.
    pub warnings: Vec<String>,
}

impl Operation for Update {
    type Answer = Updated;

    fn run(self, database: &Database, streams: Streams<'_>) -> Result<Updated> {
        let budget = database.budget(self.0.timeout, streams.role, Instant::now());
        let run = || self.0.prepare_update(database, UpdateOptions::default())?.commit(&budget);
        Ok(until_cancelled(streams.cancel, &budget, run)?)
    }
}

impl From<query::Error> for Error {
    fn from(error: query::Error) -> Self {
        match error {
            query::Error::Storage(error) => error.into(),
            query::Error::Cancelled => Self::Stopping,
            query::Error::Io(cause) if cause.kind() == std::io::ErrorKind::BrokenPipe => {
                Self::OutputClosed
            }
            _ => Self::failed(error),
        }
    }
}
