//! The entry point of every read: a snapshot, or a subscription to the commits that follow one.

use std::io::Write;
use std::time::Duration;

use quadmill_formats::export::{PatchPart, write_patch_part};
use quadmill_formats::namespaces::Namespaces;
use quadmill_query::limits::Budget;
use quadmill_query::walk::LiteralFilter;
use quadmill_query::{self as query, reason};
use quadmill_storage::{
    self as storage, Feed, FeedError, FeedEvent, FeedOptions, FeedReach, Generation, Graphs,
    Snapshot, Statements, Store, ValueSelection, When, maintenance,
};
use quadmill_upi::Encoder;

use crate::{Database, Error, Result};

impl Database {
    /// The latest committed state. No other code in this crate takes a snapshot from the store. A
    /// transaction's view is one of these snapshots with the transaction's changes laid over it.
    pub fn snapshot(&self) -> Snapshot {
        self.store.snapshot()
    }

    /// A snapshot through which the caller may read the history too.
    pub fn history(&self) -> Result<Snapshot> {
        let why = "the past holds deleted statements, and so needs the role in `auth.history`, which \
                   is write unless the configuration says otherwise";
        (self.reach == FeedReach::History)
            .then(|| self.snapshot())
            .ok_or_else(|| Error::Forbidden(why.into()))
    }

    /// The store as it stood then, or the [latest state](Self::snapshot).
    pub fn snapshot_as_of(&self, when: Option<When>) -> Result<Snapshot> {
        let Some(when) = when else { return Ok(self.snapshot()) };
        // The caller may have the generation from a node that is further on.
        if matches!(when, When::Generation(generation) if generation > self.history()?.generation())
        {
            self.store.refresh()?;
        }
        Ok(self.history()?.as_of(when)?)
    }

    /// The stored and the built-in prefixes.
    pub fn namespaces(&self) -> storage::Result<Namespaces> {
        Namespaces::load(&self.snapshot())
    }

    /// The selected statements that pass `filter`: first the stored ones, of which at most
    /// `stored_limit` are read, and then the inferred ones if there is a budget to `infer` with.
    pub fn matching(
        selection: &ValueSelection,
        filter: Option<LiteralFilter>,
        stored_limit: Option<u64>,
        infer: Option<&Budget>,
    ) -> query::Result<impl Iterator<Item = query::Result<Statements>> + Send + use<>> {
        let inferred = infer.map(|budget| reason::inferred(selection, budget)).transpose()?;
        let stored = selection.statements(stored_limit)?.map(|batch| Ok(batch?));
        let encoder = selection.snapshot().encoder();
        Ok(stored.chain(inferred.into_iter().flatten()).map(move |batch| match &filter {
            Some(filter) => filter.keep(batch?, &encoder),
            None => batch,
        }))
    }

    /// The commits after `since`, and then each one as it happens.
    pub fn subscribe(
        &self,
        since: Generation,
        is_exact: bool,
        graphs: Option<Graphs>,
    ) -> Result<Subscription, FeedError> {
        let feed =
            Feed::open(&self.store, since, FeedOptions { is_exact, graphs, reach: self.reach })?;
        // The note matters only if a restore replaces the store, which a node's cache never is.
        if !self.is_node() {
            maintenance::note_follower(&self.store);
        }
        Ok(Subscription { feed, store: self.store.clone() })
    }
}

/// Committed changes in their order. It ends when the database is closed.
pub struct Subscription {
    feed: Feed,
    store: Store,
}

impl Subscription {
    /// `None` if nothing was committed within `timeout`.
    pub fn next(&mut self, timeout: Duration) -> Result<Option<FeedEvent>, FeedError> {
        self.feed.next(timeout)
    }

    /// The last generation that has been delivered completely.
    pub fn reached(&self) -> Generation {
        self.feed.reached()
    }

    /// Writes one event as RDF Patch.
    pub fn write_patch(&self, event: &FeedEvent, out: &mut dyn Write) -> Result<()> {
        let part = match event {
            FeedEvent::Begin(generation) => PatchPart::Begin(generation.0),
            FeedEvent::Rows(batch) => PatchPart::Rows(batch),
            FeedEvent::Prefix(name, iri) => PatchPart::Prefix(name, iri.as_deref()),
            FeedEvent::End(_) => PatchPart::End,
        };
        Ok(write_patch_part(part, &self.encoder(), out)?)
    }

    /// Decodes the terms of every commit so far.
    pub fn encoder(&self) -> Encoder {
        self.store.encoder()
    }
}
