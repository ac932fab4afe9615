//! A change of any size that becomes visible whole or not at all.
//!
//! A transaction is optimistic: it takes the write lock only to commit, and then conflicts if a later
//! commit has changed a statement that matches a pattern which it read. So it is serialisable. One
//! that takes the lock [early](Transaction::lock) reads the newest state, and no writer of this
//! process can conflict with it.

mod reads;
mod replace;
mod rows;

use reads::{CachedView, Reads};
pub use replace::Sizes;
use rows::WriteSet;

use crate::backend::{ListGraphs, WriteLock};
use crate::settings::Settings;
use crate::{
    Batch, Error, Generation, Pattern, Replaced, Result, Snapshot, Store, Table, ValueSelection,
    Write,
};

/// How many rounds of validation a commit makes before it validates the rest under the lock.
const MOST_CHECKS: usize = 4;

/// What a transaction wrote.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Outcome {
    pub generation: Generation,
    pub added: u64,
    pub deleted: u64,
}

/// No one else sees its rows or terms before the commit. Dropping it rolls it back.
pub struct Transaction {
    lock: Option<WriteLock>,
    rows: WriteSet,
    /// `None` until it has a base, so that a long load keeps no snapshot alive.
    reads: Option<Reads>,
    /// This is dropped last, so that the store is open while the lock and the files are released.
    store: Store,
}

/// A state that a transaction can roll back to. It must be dropped before the commit.
pub struct Savepoint(WriteSet, CachedView);

impl Transaction {
    /// Its [base](Self::base) will be the store as it stands when it first reads.
    pub fn begin(store: &Store) -> Self {
        Self { store: store.clone(), rows: WriteSet::default(), reads: None, lock: None }
    }

    /// Sets the snapshot to read from. Call it before the first read. If `base` is another
    /// transaction's view, this one cannot commit, and its reads are added to the other's read set.
    pub fn set_base(&mut self, base: Snapshot) {
        self.reads = Some(Reads::new(base));
    }

    /// Blocks all other writers until the transaction ends. Returns the current snapshot of the
    /// store, without the transaction's own rows.
    pub fn lock(&mut self) -> Result<Snapshot> {
        self.take_lock(None)
    }

    /// Like [`lock`](Self::lock), for a writer that reads only these graphs. It does not block
    /// other nodes of a cluster, so the caller must retry after [`Error::LostRace`].
    pub fn lock_reading_graphs(&mut self, graphs: ListGraphs<'_>) -> Result<Snapshot> {
        self.take_lock(Some(graphs))
    }

    fn take_lock(&mut self, graphs: Option<ListGraphs<'_>>) -> Result<Snapshot> {
        if self.lock.is_none() {
            self.lock = Some(WriteLock::take(self.store.core(), graphs)?);
        }
        Ok(self.store.snapshot())
    }

    /// Blocks while the tail is full, and counts that time against `source`.
    pub fn wait_for_room(&self, source: &str) -> Result<()> {
        self.store.core().wait_for_room(Some(source))
    }

    /// The snapshot that it reads from. Direct reads of it are not checked for conflicts. A
    /// transaction that has a base omits rows that would change nothing, where that is cheap to
    /// tell.
    pub fn base(&mut self) -> &Snapshot {
        &self.reads.get_or_insert_with(|| Reads::new(self.store.snapshot())).base
    }

    /// The base with the changes so far. Whatever is read from it is checked at the commit.
    pub fn view(&mut self) -> Result<Snapshot> {
        let reads = self.reads.get_or_insert_with(|| Reads::new(self.store.snapshot()));
        reads.adopt_settings(&self.store.snapshot());
        reads.view(&mut self.rows)
    }

    /// Adds and deletes statements. This reads nothing.
    pub fn push(&mut self, batch: Batch) -> Result<()> {
        self.take_rows(&mut Write::from(batch))
    }

    fn take_rows(&mut self, write: &mut Write) -> Result<()> {
        write.check()?;
        write.rows = 0;
        for batch in write.batches.drain(..) {
            self.reads.iter_mut().for_each(|reads| reads.cached.view = None);
            self.rows.push(batch);
            self.spill_if_full()?;
        }
        Ok(())
    }

    fn spill_if_full(&mut self) -> Result<()> {
        if self.rows.bytes() >= self.store.memory().transaction() { self.spill() } else { Ok(()) }
    }

    /// Deletes all the selected statements, or none, and counts them. The selection comes from a
    /// [view](Self::view), or from the snapshot that [`lock`](Self::lock) gave.
    pub fn delete(&mut self, selection: &ValueSelection) -> Result<u64> {
        self.atomically(|transaction| {
            let before = transaction.rows();
            if let Some(Pattern { subject: None, predicate: None, object: None, graph }) =
                selection.as_pattern()
            {
                transaction.note_replaced(Replaced::of(graph.map(|graph| vec![graph])));
            }
            selection.deletes()?.try_for_each(|batch| transaction.push(batch?))?;
            Ok(transaction.rows() - before)
        })
    }

    /// Records that it decides the whole content of these graphs, as [`replace`](Self::replace)
    /// does by itself. While history is kept, it then commits even if it changes nothing.
    pub fn note_replaced(&mut self, replaced: Replaced) {
        self.rows.effects.replaced.extend(replaced);
    }

    /// Keeps the start of a SPARQL update with the history, if the transaction writes anything.
    pub fn note_text(&mut self, text: &str) {
        self.rows.effects.add_text(text);
    }

    pub fn savepoint(&self) -> Savepoint {
        let cached = self.reads.as_ref().map(|reads| reads.cached.clone());
        Savepoint(self.rows.clone(), cached.unwrap_or_default())
    }

    /// Undoes the changes since then. What was read meanwhile still counts.
    pub fn roll_back_to(&mut self, Savepoint(rows, cached): Savepoint) {
        self.rows = rows;
        if let Some(reads) = &mut self.reads {
            reads.cached = cached;
        }
    }

    /// Runs `change`, and undoes it if it fails.
    pub fn atomically<T, E>(
        &mut self,
        change: impl FnOnce(&mut Self) -> Result<T, E>,
    ) -> Result<T, E> {
        let savepoint = self.savepoint();
        change(self).inspect_err(|_| self.roll_back_to(savepoint))
    }

    /// How many rows it has written.
    pub fn rows(&self) -> u64 {
        self.rows.added + self.rows.deleted
    }

    /// The memory that its rows and the record of its reads hold.
    pub fn bytes(&self) -> usize {
        self.rows.bytes() + self.reads.as_ref().map_or(0, |reads| reads.read_set.bytes())
    }

    /// Moves its rows from memory to disk. This happens by itself once they exceed its memory
    /// share.
    pub fn spill(&mut self) -> Result<()> {
        let Some(reads) = &mut self.reads else { return self.rows.spill(&self.store.snapshot()) };
        reads.adopt_settings(&self.store.snapshot());
        reads.cached = CachedView::default();
        // A view reads the chunk in the flavours of the base.
        self.rows.spill(&reads.base)
    }

    /// If its base holds a tail that the store has since indexed, returns that tail's first id and
    /// size. Transactions with the same first id share that memory.
    pub fn outdated_tail(&self) -> Option<(u64, usize)> {
        self.reads.as_ref()?.outdated_tail(&self.store.snapshot())
    }

    /// Writes the tail of its base to a file of its own, and reads that from now on.
    pub fn spill_base_tail(&mut self) -> Result<()> {
        self.reads.as_mut().map_or(Ok(()), Reads::spill_base_tail)
    }

    /// Fails with [`Error::Conflict`] if a commit now would.
    pub fn check(&self) -> Result<()> {
        let reads = self.reads.as_ref().filter(|_| self.rows() > 0);
        reads.map_or(Ok(()), |it| it.check([&it.base, &self.store.snapshot()], &|| Ok(())))
    }

    /// Commits its changes together with `write`. One that has changed nothing never conflicts.
    pub fn commit(self, write: Write) -> Result<Outcome> {
        self.commit_while(write, &|| Ok(()))
    }

    /// Like [`commit`](Self::commit), but gives up, with nothing written, once `check_cancel`
    /// fails.
    pub fn commit_while<E: From<Error>>(
        mut self,
        mut write: Write,
        check_cancel: &dyn Fn() -> Result<(), E>,
    ) -> Result<Outcome, E> {
        let unchanged =
            |at: &Snapshot| Outcome { generation: at.generation(), added: 0, deleted: 0 };
        if self.lock.is_some() {
            write.apply_mappings(&self.store.snapshot().state)?;
        }
        self.take_rows(&mut write)?;
        let is_recorded = !self.rows.versions.is_empty()
            || !self.rows.effects.replaced.is_empty()
                && self.store.snapshot().manifest().history.is_kept();
        let mut reads = self.reads.take();
        if let Some(reads) = &mut reads {
            if reads.base.is_private() {
                let why = "a change to a transaction's view cannot commit";
                return Err(Error::Invalid(why.into()).into());
            }
            if self.rows() == 0 && write.is_empty() && !is_recorded {
                return Ok(unchanged(&reads.base));
            }
            reads.cached = CachedView::default();
        }
        // If some rows have spilled, the rest must too. Doing it before locking blocks nobody.
        if self.rows.has_spilled() {
            self.spill()?;
        }
        let lock = self.lock_for_commit(reads.as_ref(), check_cancel)?;
        check_cancel()?;
        let current = self.store.snapshot();
        let (mut added, mut deleted) = (self.rows.added, self.rows.deleted);
        if reads.take().is_some() {
            (added, deleted) = self.rows.reduce(&current)?;
            if self.rows() == 0 && write.is_empty() && !is_recorded {
                return Ok(unchanged(&current));
            }
        }
        self.store.complete_origin(&mut write);
        self.rows.move_into(&mut write, &current)?;
        drop(current);
        Ok(Outcome { generation: lock.commit(write)?.generation, added, deleted })
    }

    /// Takes the lock, and checks for conflicts. Most later rows are checked before it is taken.
    fn lock_for_commit<E: From<Error>>(
        &mut self,
        reads: Option<&Reads>,
        check_cancel: &dyn Fn() -> Result<(), E>,
    ) -> Result<WriteLock, E> {
        let (held, store) = (self.lock.take(), &self.store);
        let take = || WriteLock::take(store.core(), None);
        let Some(reads) = reads.filter(|reads| !reads.read_set.is_empty()) else {
            return Ok(held.map_or_else(take, Ok)?);
        };
        if let Some(lock) = held {
            return reads.check([&reads.base, &store.snapshot()], check_cancel).map(|()| lock);
        }
        let (mut checked, mut rounds) = (reads.base.clone(), 0);
        loop {
            let latest = store.snapshot();
            reads.check([&checked, &latest], check_cancel)?;
            (checked, rounds) = (latest, rounds + 1);
            let (lock, current) = (take()?, store.snapshot());
            // Rows in the tail are quick to check. For rows in a chunk, the lock is released again.
            let is_quick = current.next_id().0 - checked.next_id().0 <= current.state.tail.rows();
            if is_quick || rounds == MOST_CHECKS {
                return reads.check([&checked, &current], check_cancel).map(|()| lock);
            }
        }
    }

    /// Commits a change to the mappings or the prefixes of encoded ids.
    pub(crate) fn change_settings(mut self, change: impl FnOnce(&mut Settings)) -> Result<()> {
        let mut settings = Settings::clone(&self.lock()?.state.meta.settings);
        change(&mut settings);
        settings.version += 1;
        let mut write = Write::default();
        write.put(Table::Mappings, &[], serde_json::to_vec(&settings).map_err(Error::internal)?);
        self.commit(write).map(drop)
    }
}
