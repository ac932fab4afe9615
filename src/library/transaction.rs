//! Changes that nobody else sees until they commit.

use oxrdf::Quad;
use quadmill_storage::{Branch, Change, Nested, Write};

use crate::{Pattern, Result, Snapshot, Store, rows};

/// A snapshot with private changes, of any size. Dropping it rolls it back and leaves no trace.
///
/// It holds up no other writer. A call that fails leaves it as it was.
#[must_use = "a transaction that is dropped is rolled back"]
pub struct Transaction<'a> {
    level: Level<'a>,
    store: Store,
}

enum Level<'a> {
    Outermost(Box<Branch>),
    Nested(Box<Nested<'a>>),
}

impl Transaction<'_> {
    pub(crate) fn new(store: Store, branch: Branch) -> Self {
        Self { level: Level::Outermost(branch.into()), store }
    }

    fn branch(&mut self) -> &mut Branch {
        match &mut self.level {
            Level::Outermost(branch) => branch,
            Level::Nested(nested) => nested,
        }
    }

    /// What it began on, with its changes so far. All that is read from this counts at the commit.
    pub fn snapshot(&mut self) -> Result<Snapshot> {
        Ok(Snapshot::new(self.store.clone(), self.branch().view()?))
    }

    /// Adds statements. This reads nothing, so it never causes a conflict.
    pub fn add(&mut self, quads: impl IntoIterator<Item = Quad>) -> Result<()> {
        rows::push(self.store.clone().database().store(), self.branch(), Change::Add, quads)
    }

    /// Deletes statements. This reads nothing either.
    pub fn remove(&mut self, quads: impl IntoIterator<Item = Quad>) -> Result<()> {
        rows::push(self.store.clone().database().store(), self.branch(), Change::Delete, quads)
    }

    /// Deletes the stored statements that match, and counts them.
    pub fn remove_matching(&mut self, pattern: &Pattern) -> Result<u64> {
        let selection = pattern.stored_in(&self.branch().view()?)?;
        Ok(self.branch().delete(&selection)?)
    }

    /// Runs a SPARQL update within it.
    pub fn update(&mut self, text: &str) -> Result<()> {
        let store = self.store.clone();
        let (database, (sparql, budget)) = (store.database(), store.request(&text.into()));
        let parsed = sparql.parse_update(database)?;
        sparql.update_in(database, &database.update_request(&parsed), self.branch(), budget)?;
        Ok(())
    }

    /// Begins a transaction within this one.
    pub fn nest(&mut self) -> Transaction<'_> {
        Transaction { store: self.store.clone(), level: Level::Nested(self.branch().nest().into()) }
    }

    /// Makes its changes durable and visible, or hands them to the transaction around it.
    ///
    /// It fails with [`Error::Conflict`](crate::Error::Conflict) if it has changes, and a later
    /// commit has changed a statement that matches a pattern which it read.
    pub fn commit(self) -> Result<()> {
        match self.level {
            Level::Outermost(branch) => _ = branch.commit(Write::default())?,
            Level::Nested(nested) => nested.commit(),
        }
        Ok(())
    }
}
