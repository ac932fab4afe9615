//! SPARQL Update. A request is one commit, and each operation sees those before it.
//!
//! A request that reads nothing is a plain write. Any other is a transaction, and runs while
//! writers go on. After a conflict it runs again under the write lock, provided that it is quick.

mod changes;
mod graphs;
mod load;
mod spool;
mod step;
mod template;
mod transfer;

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use humantime::format_duration;
use quadmill_formats::encode::Warnings;
use quadmill_storage::{
    self as storage, Change, Outcome, Replaced, Snapshot, Store, Transaction, Write,
};
use spargebra::algebra::QueryDataset;
use spargebra::{GraphUpdateOperation, Update};

pub use graphs::{delete_from, insert_into};
use step::{Modify, Step};
use transfer::Transfer;

use crate::extensions::check_graph;
use crate::limits::{Budget, Reservation};
use crate::parse::Parsed;
use crate::{Environment, Error, Result, Source};

/// The `source` label of the statements that updates add.
const SOURCE: &str = "update";
/// For an update that is too slow to run under the write lock.
const MOST_ATTEMPTS: usize = 3;

pub struct Request<'a> {
    pub update: &'a Parsed<Update>,
    /// What it was parsed from, for the history.
    pub text: &'a str,
    /// The dataset of every `WHERE`, as the protocol's `using-graph-uri` gives it.
    pub using: Option<&'a QueryDataset>,
    /// Whether the request gave `default-graph-uri` or `named-graph-uri`, which are for queries.
    pub has_query_dataset: bool,
    /// The JSON-LD contexts that `LOAD` knows.
    pub contexts: &'a BTreeMap<String, String>,
    /// The longest that the update may run while other writers wait.
    pub max_pause: Duration,
    /// A delete from the default graph takes the triple from every graph, as in RDF4J.
    pub deletes_everywhere: bool,
}

pub struct Applied {
    pub outcome: Outcome,
    /// The added terms that break their RFC, their datatype or their mapping.
    pub warnings: Warnings,
}

/// Applies all of a request or nothing. Each attempt reads a snapshot of `store` from `latest`.
pub fn run(
    request: &Request<'_>,
    store: &Store,
    latest: &dyn Fn() -> Snapshot,
    environment: Environment,
) -> Result<Applied> {
    let job = Job::new(request, store, environment)?;
    let is_data = |step: &Step<'_>| match step {
        Step::DeleteData(_) => !request.deletes_everywhere,
        step => matches!(step, Step::InsertData(_)),
    };
    if job.steps.iter().all(is_data) {
        job.write_data()
    } else {
        job.serialise(latest, request.max_pause)
    }
}

/// Adds all of a request to an open transaction on `store`, or nothing.
pub fn run_in(
    request: &Request<'_>,
    store: &Store,
    transaction: &mut Transaction,
    environment: Environment,
) -> Result<Warnings> {
    let job = Job::new(request, store, environment)?;
    transaction.atomically(|it| Ok(job.evaluate(it, &job.environment.budget)?.0))
}

fn steps<'a>(
    request: &Request<'a>,
    store: &Store,
    environment: &Environment,
) -> Result<Vec<Step<'a>>> {
    use GraphUpdateOperation as Operation;
    let has_own_dataset =
        |operation: &Operation| matches!(operation, Operation::DeleteInsert { using: Some(_), .. });
    if request.using.is_some() && request.update.operations.iter().any(has_own_dataset) {
        return Err(Error::Invalid(
            "give `using-graph-uri` and `using-named-graph-uri`, or USING and WITH, not both"
                .into(),
        ));
    }

    let lacks_dataset = |(place, operation): (usize, &Operation)| {
        matches!(operation, Operation::DeleteInsert { using: None, .. })
            && !request.update.is_transfer(place)
    };
    let operations = request.update.operations.iter().enumerate();
    if request.has_query_dataset && request.using.is_none() && operations.clone().any(lacks_dataset)
    {
        return Err(Error::Invalid(
            "`default-graph-uri` and `named-graph-uri` are for queries; an update takes \
             `using-graph-uri` and `using-named-graph-uri`, or WITH. Nothing was changed"
                .into(),
        ));
    }

    let mut steps = Vec::new();
    for (place, operation) in operations {
        graphs::check_written(operation, &environment.source)?;
        if let Some(written) = request.update.transfer_at(place) {
            if place == written.places.start {
                let parts = &request.update.operations[written.places.clone()];
                let transfer = Transfer::of(parts, written.is_silent)?;
                transfer
                    .from
                    .map_or(Ok(()), |iri| check_graph(iri.as_ref(), &environment.source))?;
                steps.push(Step::Transfer(transfer));
            }
            continue;
        }
        steps.push(match operation {
            Operation::InsertData { data } => Step::InsertData(data),
            Operation::DeleteData { data } => Step::DeleteData(data),
            // A graph exists while it holds a statement, so these are one and none can fail.
            Operation::Clear { graph, .. } | Operation::Drop { graph, .. } => Step::Clear(graph),
            Operation::Create { .. } => continue,
            Operation::Load { silent, source, destination } => {
                match load::load(source, destination, request.contexts, store, environment) {
                    Err(Error::Remote(_) | Error::Forbidden(_)) if *silent => continue,
                    loaded => Step::Load(loaded?),
                }
            }
            Operation::DeleteInsert { delete, insert, using, pattern } => {
                let base = request.update.base_iri.as_ref();
                let using = using.as_ref().or(request.using);
                Step::Modify(Modify { delete, insert, using, pattern, base })
            }
        });
    }
    Ok(steps)
}

struct Job<'a> {
    steps: Vec<Step<'a>>,
    store: &'a Store,
    environment: Environment,
    text: &'a str,
    deletes_everywhere: bool,
}

impl<'a> Job<'a> {
    fn new(request: &Request<'a>, store: &'a Store, environment: Environment) -> Result<Self> {
        let Request { text, deletes_everywhere, .. } = *request;
        let steps = steps(request, store, &environment)?;
        Ok(Self { steps, store, environment, text, deletes_everywhere })
    }

    /// Reads nothing, so it shares a sync with other writers.
    fn write_data(&self) -> Result<Applied> {
        let (mut write, mut added, mut warnings) = (Write::default(), 0, Warnings::default());
        let mut held = self.environment.budget.reserve();
        for step in &self.steps {
            step.run(
                self.store,
                self.environment.clone(),
                &mut Replaced::default(),
                &mut |batch| {
                    added +=
                        batch.rows().filter(|(change, _)| *change == Change::Add).count() as u64;
                    warnings.merge(&Warnings::of_adds(self.environment.source.snapshot(), &batch));
                    held.grow(batch.bytes())?;
                    write.push(batch);
                    self.environment.budget.check()
                },
            )?;
        }
        self.label(&warnings, &mut write);
        write.note_text(self.text);
        let deleted = write.rows() - added;
        let generation = match write.is_empty() {
            true => self.store.snapshot().generation(),
            false => self.store.append(write)?.generation,
        };
        Ok(Applied { outcome: Outcome { generation, added, deleted }, warnings })
    }

    fn serialise(&self, latest: &dyn Fn() -> Snapshot, max_pause: Duration) -> Result<Applied> {
        let budget = &self.environment.budget;
        for _ in 0..MOST_ATTEMPTS {
            let (started, mut transaction) = (Instant::now(), Transaction::begin(self.store));
            transaction.set_base(latest());
            let (warnings, held) = self.evaluate(&mut transaction, budget)?;
            let is_quick = started.elapsed() < max_pause;
            match transaction.commit_while(self.counting(&warnings), &|| budget.check()) {
                Err(Error::Storage(storage::Error::Conflict)) => drop(held),
                outcome => return Ok(Applied { outcome: outcome?, warnings }),
            }
            if is_quick {
                let mut transaction = Transaction::begin(self.store);
                transaction.lock()?;
                transaction.set_base(latest());
                let (warnings, _held) =
                    match self.evaluate(&mut transaction, &budget.within(max_pause)) {
                        Err(Error::Time { .. }) if budget.check().is_ok() => break,
                        evaluated => evaluated?,
                    };
                budget.check()?;
                let outcome = transaction.commit(self.counting(&warnings))?;
                return Ok(Applied { outcome, warnings });
            }
        }
        Err(Error::Conflict(format!(
            "other writers keep changing what the update reads, and it takes longer than the {} \
             that it may hold them up; it changed nothing, so narrow it, pause the sources, or \
             raise `query.max_pause`",
            format_duration(max_pause)
        )))
    }

    /// Gives the transaction the rows of all steps. The reservation is for their memory.
    fn evaluate(
        &self,
        transaction: &mut Transaction,
        budget: &Budget,
    ) -> Result<(Warnings, Reservation)> {
        let (mut warnings, mut held) = (Warnings::default(), budget.reserve());
        let (earlier_bytes, mut replaced) = (transaction.bytes(), Replaced::default());
        for step in &self.steps {
            let spreads = self.deletes_everywhere && step.has_written_deletes();
            // A view sorts the rows so far, which a step that does not read can do without.
            let reads = spreads || !step.is_blind();
            let view = if reads { transaction.view()? } else { transaction.base().clone() };
            let (source, own) = (Source::new(view.clone()), self.environment.clone());
            let environment = Environment { source, budget: budget.clone(), ..own };
            step.run(self.store, environment, &mut replaced, &mut |batch| {
                budget.check()?;
                warnings.merge(&Warnings::of_adds(&view, &batch));
                if spreads {
                    transaction.push(graphs::deletes_in_named_graphs(&batch, &view, budget)?)?;
                }
                transaction.push(batch)?;
                held.resize(transaction.bytes().saturating_sub(earlier_bytes))
            })?;
        }
        transaction.note_replaced(replaced);
        transaction.note_text(self.text);
        Ok((warnings, held))
    }

    /// Has the metrics count the rows of `write`, and the warnings, once it has committed.
    fn label(&self, warnings: &Warnings, write: &mut Write) {
        write.set_source(SOURCE);
        warnings.record(self.store.metrics(), SOURCE, write);
    }

    fn counting(&self, warnings: &Warnings) -> Write {
        let mut write = Write::default();
        self.label(warnings, &mut write);
        write
    }
}
