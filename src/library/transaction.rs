//! Changes that nobody else sees until they commit.

use std::time::Instant;

use oxrdf::Quad;
use quadmill_database::{self as database, Change, Role};

use crate::{Pattern, Query, Result, Snapshot, Store};

/// The `source` of these statements in the metrics.
const SOURCE: &str = "library";

/// A snapshot with private changes, of any size. Dropping it rolls it back and leaves no trace.
///
/// It holds up no other writer. A call that fails leaves it as it was.
#[must_use = "a transaction that is dropped is rolled back"]
pub struct Transaction<'a> {
    inner: database::Transaction<'a>,
    store: Store,
}

impl Transaction<'_> {
    pub(crate) fn new(store: Store, base: database::Snapshot) -> Self {
        Self { inner: store.database().begin(SOURCE, base), store }
    }

    /// The base snapshot with the changes so far. Reads from it are checked for conflicts.
    pub fn snapshot(&mut self) -> Result<Snapshot> {
        Ok(Snapshot::new(self.store.clone(), self.inner.view()?))
    }

    /// Adds statements. This reads nothing, so it never causes a conflict.
    pub fn add(&mut self, quads: impl IntoIterator<Item = Quad>) -> Result<()> {
        Ok(self.store.database().push_quads(&mut self.inner, Change::Add, quads)?)
    }

    /// Deletes statements. This reads nothing either.
    pub fn remove(&mut self, quads: impl IntoIterator<Item = Quad>) -> Result<()> {
        Ok(self.store.database().push_quads(&mut self.inner, Change::Delete, quads)?)
    }

    /// Deletes the stored statements that match, and counts them.
    pub fn remove_matching(&mut self, pattern: &Pattern) -> Result<u64> {
        let selection = pattern.stored_in(&self.inner.view()?)?;
        Ok(self.inner.delete(&selection)?)
    }

    /// Runs a SPARQL update within it.
    pub fn update(&mut self, text: &str) -> Result<()> {
        let (database, Query(sparql)) = (self.store.database(), text.into());
        let budget = database.budget(None, Role::Admin, Instant::now());
        Ok(sparql.prepare_update(database, Default::default())?.run_in(&mut self.inner, &budget)?)
    }

    /// Begins a transaction within this one.
    pub fn nest(&mut self) -> Transaction<'_> {
        Transaction { store: self.store.clone(), inner: self.inner.nest() }
    }

    /// Makes its changes durable and visible, or hands them to the transaction around it.
    ///
    /// It fails with [`Error::Conflict`](crate::Error::Conflict) if it has changes, and a later
    /// commit has changed a statement that matches a pattern which it read.
    pub fn commit(self) -> Result<()> {
        Ok(self.store.database().commit(self.inner)?)
    }
}
