//! Reading rejects again, under the settings that their source has today.
//!
//! A reject is removed in the same commit that stores its statements. The write lock is held from
//! the check for later writes until that commit, so that no write can come between them.

use std::collections::BTreeMap;
use std::fmt;

use quadmill_formats::encode::{Context, Target};
use quadmill_formats::syntax::{Fault, Format, Options, Reason, is_anonymous};
use quadmill_storage::{Batch, Change, Result, Snapshot, StatementId, Store, Table, Transaction};
use quadmill_upi::{Encoder, Scope};
use serde::{Deserialize, Serialize};

use super::patches::is_latest;
use super::{Filter, is_patch};
use crate::message::reject_record::{self, Excerpt, ParseSettings, Reject};
use crate::message::{Address, LABEL_HEADER, Message, Messages, Mode, Settings, is_partial};

/// Other writers wait while a batch is parsed.
const REJECTS_PER_BATCH: usize = 2_000;
const BYTES_PER_BATCH: u64 = 2 << 20;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Retried {
    /// Rejects that were stored, and so are rejects no more.
    pub stored: u64,
    pub statements: u64,
    /// Rejects that were refused again.
    pub failed: u64,
    /// Rejects that were left alone because their document has changed since.
    pub superseded: u64,
    /// Rejects that were left alone because they could undo later writes: patches that others
    /// have followed, and statements that were deleted since.
    pub out_of_order: u64,
    /// Messages that were left alone because their source refuses their `Security-Label`.
    pub labelled: u64,
}

impl fmt::Display for Retried {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { stored, statements, failed, superseded, out_of_order, labelled } = self;
        write!(f, "rejects stored: {stored} (statements: {statements}); rejected again: {failed}")?;
        if *superseded > 0 {
            write!(f, "; left alone because their document has a newer version: {superseded}")?;
        }
        if *out_of_order > 0 {
            write!(
                f,
                "; left alone because they could undo later patches or deletes: {out_of_order} \
                 (`quadmill source seek` to the offset that `rejects list` shows applies messages \
                 in order, and --force stores them regardless)"
            )?;
        }
        if *labelled > 0 {
            write!(
                f,
                "; left alone because they have a {LABEL_HEADER} header: {labelled} (a source with \
                 labels = \"ignore\" stores them for every reader)"
            )?;
        }
        Ok(())
    }
}

/// How rejects are read again.
pub struct Retry {
    /// A source that is not among these is read as it was at the time, with today's `contexts`.
    pub sources: BTreeMap<String, Settings>,
    pub contexts: BTreeMap<String, String>,
    /// Also stores what could undo later patches or deletes.
    pub force: bool,
}

/// Retries the rejects that are there when it starts, oldest first.
pub fn retry(store: &Store, filter: &Filter, retry: &Retry) -> Result<Retried> {
    let Retry { sources, contexts, force } = retry;
    let snapshot = store.snapshot();
    let mut retried = Retried::default();
    let mut batch: Vec<(u64, Reject)> = Vec::new();
    let mut bytes = 0;
    let mut run = |batch: &mut Vec<(u64, Reject)>| match batch.first() {
        Some((_, first)) => {
            let settings = match sources.get(&first.source) {
                Some(today) if first.message().is_some() => today.clone(),
                _ => former_settings(first, contexts.clone()),
            };
            let [messages, trial] =
                [(); 2].map(|()| Messages::new(store, &first.source, settings.clone()));
            RetryBatch { store, settings, force: *force, messages, trial }
                .run(batch.drain(..), &mut retried)
        }
        None => Ok(()),
    };
    for found in filter.scan(&snapshot)? {
        let (number, reject) = found?;
        let fits = batch.len() < REJECTS_PER_BATCH && bytes < BYTES_PER_BATCH;
        if !(fits && batch.first().is_none_or(|(_, first)| is_read_alike(first, &reject))) {
            run(&mut batch)?;
            bytes = 0;
        }
        bytes += reject.size + reject.footprint() as u64;
        batch.push((number, reject));
    }
    run(&mut batch)?;
    Ok(retried)
}

fn former_settings(reject: &Reject, contexts: BTreeMap<String, String>) -> Settings {
    let ParseSettings::Message { mode, graph, format, base, .. } = &reject.parse_settings else {
        return Settings::default();
    };
    let options = Options { base: base.clone(), contexts, ..Options::default() };
    Settings { mode: *mode, graph: graph.clone(), format: *format, options, ..Settings::default() }
}

fn is_read_alike(one: &Reject, other: &Reject) -> bool {
    let settings = |reject| former_settings(reject, BTreeMap::new());
    let is_message = |reject: &Reject| reject.message().is_some();
    one.source == other.source
        && is_message(one) == is_message(other)
        && settings(one) == settings(other)
}

enum RetryOutcome {
    Stored,
    Failed(Fault),
    Superseded,
    OutOfOrder,
    Labelled,
}

impl RetryOutcome {
    fn of(pushed: Result<(), Fault>) -> Self {
        pushed.map_or_else(Self::Failed, |()| Self::Stored)
    }
}

/// Rejects of one source that are retried in one commit.
struct RetryBatch<'a> {
    store: &'a Store,
    settings: Settings,
    force: bool,
    messages: Messages,
    /// Reads each reject first, to see what it would change.
    trial: Messages,
}

impl RetryBatch<'_> {
    fn run(
        mut self,
        rejects: impl Iterator<Item = (u64, Reject)>,
        retried: &mut Retried,
    ) -> Result<()> {
        let mut transaction = Transaction::begin(self.store);
        let snapshot = transaction.lock()?;
        let mut outcomes = Vec::new();
        for (number, reject) in rejects {
            // Another retry or a clear may have taken it meanwhile.
            if let Some(bytes) = reject_record::bytes(&snapshot, number)? {
                let outcome = self.read(&snapshot, &reject, &bytes)?;
                if matches!(outcome, RetryOutcome::Stored) {
                    self.messages.attribute(reject.write_origin(self.store));
                }
                outcomes.push((number, outcome, reject));
            }
        }
        let prepared = self.messages.take();
        retried.statements += prepared.statements;
        let mut write = prepared.add_to(&mut transaction)?;
        for (number, outcome, reject) in outcomes {
            match outcome {
                RetryOutcome::Stored => {
                    retried.stored += 1;
                    reject_record::remove(number, &mut write);
                    if let Some(key) = reject.offset_key() {
                        write.remove(Table::RejectedOffsets, &key);
                    }
                    if let Some((key, version_id)) = reject.document(self.store.encoder()) {
                        version_id.release(&snapshot, key, &mut write)?;
                    }
                }
                RetryOutcome::Failed(fault) => {
                    retried.failed += 1;
                    if fault != reject.fault {
                        let details = Reject { fault, ..reject }.encode()?;
                        write.put(Table::Rejects, &number.to_be_bytes(), details);
                    }
                }
                RetryOutcome::Superseded => retried.superseded += 1,
                RetryOutcome::OutOfOrder => retried.out_of_order += 1,
                RetryOutcome::Labelled => retried.labelled += 1,
            }
        }
        transaction.commit(write).map(drop)
    }

    fn read(&mut self, snapshot: &Snapshot, reject: &Reject, bytes: &[u8]) -> Result<RetryOutcome> {
        let origin = reject.message();
        // Of a line or a request over the size limit only the start is kept; it must never load
        // alone.
        if origin.is_none() && reject.fault.reason == Reason::TooLarge {
            return Ok(RetryOutcome::Failed(reject.fault.clone()));
        }
        let headers = origin.iter().flat_map(|origin| &origin.headers).map(|(name, _)| &**name);
        if self.settings.labels.refuses(headers.clone()) {
            return Ok(RetryOutcome::Labelled);
        }
        let content_type = match &reject.parse_settings {
            ParseSettings::Message { content_type, .. } => content_type,
            ParseSettings::Excerpt(excerpt) => {
                let encoder = self.store.encoder();
                // The original fault is kept, since a new one would not know its line in the file.
                let push = |into: &mut Messages| {
                    push_excerpt(into, encoder, excerpt, bytes).map_err(|_| reject.fault.clone())
                };
                return self.push_in_order(snapshot, reject, excerpt.format == Format::Patch, push);
            }
        };
        let message = Message {
            value: Some(bytes),
            key: origin.and_then(|origin| origin.key.as_deref()),
            content_type: content_type.as_deref(),
            is_partial: is_partial(headers),
            address: origin.map(|origin| Address {
                topic: &origin.topic,
                partition: origin.partition,
                offset: origin.offset,
            }),
        };
        let push = |into: &mut Messages| into.push(&message).map(drop);
        let graph = self.messages.target(message.key).ok().map(|it| it.upi(snapshot.encoder()));
        match (reject.document(self.store.encoder()), self.settings.mode) {
            (Some((key, version_id)), _) if !version_id.is_current(snapshot, key, graph)? => {
                Ok(RetryOutcome::Superseded)
            }
            (Some(_), Mode::ReplaceGraph) => Ok(RetryOutcome::of(push(&mut self.messages))),
            // It was rejected under `add`, so nothing records whether its document has changed
            // since.
            (None, Mode::ReplaceGraph) => Ok(RetryOutcome::Superseded),
            (_, Mode::Add) => {
                let is_patch = is_patch(message.content_type, self.settings.format);
                self.push_in_order(snapshot, reject, is_patch, push)
            }
        }
    }

    /// Takes a reject, unless that could undo what was written after it.
    fn push_in_order(
        &mut self,
        snapshot: &Snapshot,
        reject: &Reject,
        is_patch: bool,
        push: impl Fn(&mut Messages) -> Result<(), Fault>,
    ) -> Result<RetryOutcome> {
        if !self.force {
            if let Err(fault) = push(&mut self.trial) {
                return Ok(RetryOutcome::Failed(fault));
            }
            let (rows, since) = (self.trial.take_trial(), StatementId(reject.next_id));
            let is_followed = match reject.message() {
                Some(origin) => !is_latest(snapshot, &reject.source, origin),
                None => since < snapshot.next_id(),
            };
            if is_patch && is_followed
                || undoes_a_delete(snapshot, &snapshot.apply_mappings(rows), since)?
            {
                return Ok(RetryOutcome::OutOfOrder);
            }
        }
        Ok(RetryOutcome::of(push(&mut self.messages)))
    }
}

/// Whether the rows may add a statement that was deleted from `since` on.
fn undoes_a_delete(snapshot: &Snapshot, rows: &Batch, since: StatementId) -> Result<bool> {
    for (_, terms) in rows.rows().filter(|(change, _)| *change == Change::Add) {
        if snapshot.may_be_deleted_since(terms.map(|term| rows.upi(term)), since)? {
            return Ok(true);
        }
    }
    Ok(false)
}

fn push_excerpt(
    into: &mut Messages,
    encoder: Encoder,
    excerpt: &Excerpt,
    bytes: &[u8],
) -> Result<(), Fault> {
    // Anonymous nodes are numbered afresh here, so they must not meet those of the file.
    let anonymous = quadmill_formats::encode::random_scope();
    let scope_of = |label: &str| match is_anonymous(label) {
        true => Some(anonymous),
        false => (!excerpt.store_wide_labels).then_some(Scope::from_bytes(excerpt.scope)),
    };
    let target = &Target::new(encoder, excerpt.graph.as_deref())?;
    let context = Context { target, scope_of: &scope_of };
    let options =
        Options { base: excerpt.base.clone(), table: excerpt.table.clone(), ..Options::default() };
    let text = [excerpt.prelude.as_bytes(), bytes].concat();
    into.push_excerpt(excerpt.format, &text, &options, context)
}
