//! A transaction that reads: a snapshot with private changes, to commit or to throw away.
//!
//! It takes the writers' turn only to commit. It then conflicts if a later commit has changed a
//! statement that matches a pattern which it read, so it is serialisable at its commit.

use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use quadmill_upi::Encoder;

use super::{Outcome, Transaction, Turn, Write};
use crate::chunk;
use crate::disk::Draft;
use crate::read::Footprint;
use crate::tail::Tail;
use crate::{Batch, Error, Result, Snapshot, Store, ValueSelection};

/// How often a commit catches up with other writers before it keeps the turn.
const MOST_CHECKS: usize = 4;

/// Nobody else sees its rows or terms. Dropping it rolls it back and leaves nothing behind.
pub struct Branch {
    store: Store,
    base: Snapshot,
    /// The files of the base's tail, once that has left memory.
    set_aside: Vec<Draft>,
    footprint: Arc<Footprint>,
    /// Each under which it may have read. A prefix registered meanwhile adds one.
    encoders: Vec<Encoder>,
    rows: Transaction,
    shown: Shown,
}

/// The last view and its parts, so that the next one sorts only the rows that came since.
#[derive(Clone, Default)]
struct Shown {
    settings_version: u64,
    view: Option<Snapshot>,
    spills: usize,
    batches: usize,
    pending: Tail,
}

impl Store {
    /// Begins a transaction on the store as it stands.
    pub fn begin(&self) -> Branch {
        self.begin_at(self.snapshot())
    }

    /// Begins one on any snapshot of this store. One on another's view cannot commit, and its
    /// reads count as the other's.
    pub fn begin_at(&self, base: Snapshot) -> Branch {
        let own = || Arc::new(Footprint::new(self.memory().transaction() / 8));
        Branch {
            store: self.clone(),
            set_aside: Vec::new(),
            footprint: base.state.footprint().cloned().unwrap_or_else(own),
            encoders: vec![base.encoder()],
            rows: self.transaction(),
            shown: Shown::default(),
            base,
        }
    }
}

impl Branch {
    /// The snapshot that it began on. Reading that causes no conflict.
    pub fn base(&self) -> &Snapshot {
        &self.base
    }

    /// The base with the changes so far. Whatever is read from it counts at the commit.
    pub fn view(&mut self) -> Result<Snapshot> {
        self.adopt_settings();
        if let Some(view) = &self.shown.view {
            return Ok(view.clone());
        }
        let (spilled, pending) = self.rows.settled(&self.base.state)?;
        if self.shown.spills != spilled.len() {
            self.shown = Shown {
                spills: spilled.len(),
                settings_version: self.shown.settings_version,
                ..Shown::default()
            };
        }
        let mut state = self.base.state.private(self.footprint.clone());
        spilled.iter().for_each(|spill| state.append_chunk(spill.0.clone()));
        if self.shown.batches < pending.len() {
            let first_id = state.ledger.next_id + self.shown.pending.rows();
            self.shown.pending.push_private(first_id, pending[self.shown.batches..].to_vec());
            self.shown.batches = pending.len();
        }
        state.append_tail(&self.shown.pending);
        let view = Snapshot { files: self.base.files.clone(), state: Arc::new(state) };
        Ok(self.shown.view.insert(view).clone())
    }

    /// Prefixes and mappings hold at once, since its rows come encoded by the store's.
    fn adopt_settings(&mut self) {
        let current = self.store.shared().state();
        if self.base.state.rules.version < current.rules.version {
            let mut state = self.base.state.successor();
            (state.ledger.settings, state.rules) =
                (current.ledger.settings.clone(), current.rules.clone());
            self.base.state = Arc::new(state);
            if self
                .encoders
                .last()
                .is_none_or(|last| last.prefixes().len() != self.base.encoder().prefixes().len())
            {
                self.encoders.push(self.base.encoder());
            }
        }
        let settings_version = self.base.state.rules.version;
        if self.shown.settings_version != settings_version {
            self.shown = Shown { settings_version, ..Shown::default() };
        }
    }

    /// Adds and deletes statements. This reads nothing.
    pub fn push(&mut self, batch: Batch) -> Result<()> {
        self.adopt_settings();
        self.shown.view = None;
        self.rows.push_under(batch, &self.base.state)?;
        self.forget_spilled();
        Ok(())
    }

    /// Deletes all that was selected from a [view](Self::view), or nothing, and counts it.
    pub fn delete(&mut self, selection: &ValueSelection) -> Result<u64> {
        let (mut step, mut count) = (self.nest(), 0);
        for found in selection.statements(None)? {
            let batch = found?.batch;
            count += batch.len() as u64;
            step.push(batch.into_deletes())?;
        }
        step.commit();
        Ok(count)
    }

    /// Begins a transaction within this one.
    pub fn nest(&mut self) -> Nested<'_> {
        Nested { before: Some((self.rows.share(), self.shown.clone())), branch: self }
    }

    /// How many rows it has written.
    pub fn rows(&self) -> u64 {
        self.rows.rows()
    }

    /// The memory that its rows and the record of its reads hold.
    pub fn bytes(&self) -> usize {
        self.rows.bytes() + self.footprint.bytes()
    }

    /// Moves its rows from memory to disk, which it does by itself once they fill its share.
    pub fn spill(&mut self) -> Result<()> {
        self.rows.spill_under(&self.base.state)?;
        self.forget_spilled();
        Ok(())
    }

    fn forget_spilled(&mut self) {
        if self.rows.bytes() == 0 {
            self.shown = Shown::default();
        }
    }

    /// The first id and the size of the tail that it keeps in memory though the store has indexed
    /// it. Transactions with the same first id share that memory.
    pub fn outdated_tail(&self) -> Option<(u64, usize)> {
        let (tail, indexed) = (&self.base.state.tail, self.store.shared().state().manifest.clone());
        let first = tail.runs().iter().find(|run| run.rows > 0)?;
        (first.first_id < indexed.covered.next_id).then(|| (first.first_id, tail.footprint()))
    }

    /// Writes the tail of its base to a file of its own, and reads that from now on.
    pub fn set_tail_aside(&mut self) -> Result<()> {
        let state = &self.base.state;
        let build = |(first_id, batches)| {
            chunk::build(&self.base.files, batches, first_id, state.manifest.flavours)
        };
        let (chunks, drafts): (Vec<_>, Vec<_>) =
            state.tail.chunk_inputs().map(build).collect::<Result<_>>()?;
        if !chunks.is_empty() {
            self.base.state = Arc::new(state.with_tail_as(chunks));
            (self.set_aside, self.shown.view) = (drafts, None);
        }
        Ok(())
    }

    /// Fails with [`Error::Conflict`] if a commit now would.
    pub fn check(&self) -> Result<()> {
        match self.rows() {
            0 => Ok(()),
            _ => self.check_between([&self.base, &self.store.snapshot()], &|| Ok(())),
        }
    }

    /// Commits its changes together with `write`. One that has changed nothing never conflicts.
    pub fn commit(self, write: Write) -> Result<Outcome> {
        self.commit_while(write, &|| Ok(()))
    }

    /// Like [`commit`](Self::commit), but gives up, with nothing written, once `go_on` fails.
    pub fn commit_while<E: From<Error>>(
        mut self,
        write: Write,
        go_on: &dyn Fn() -> Result<(), E>,
    ) -> Result<Outcome, E> {
        self.check_is_outermost()?;
        if self.rows() == 0 && write.is_empty() {
            return Ok(Outcome { generation: self.base.generation(), added: 0, deleted: 0 });
        }
        self.shown = Shown::default();
        self.rows.finish_spilling()?;
        let store = self.store.clone();
        let turn = self.checked_turn(&store, go_on)?;
        go_on()?;
        Ok(self.finish(turn, write)?)
    }

    /// Like [`commit`](Self::commit), for a caller that has the turn already.
    pub fn commit_in(self, turn: Turn<'_>, write: Write) -> Result<Outcome> {
        self.check_is_outermost()?;
        self.check_between([&self.base, &turn.snapshot()], &|| Ok::<_, Error>(()))?;
        self.finish(turn, write)
    }

    fn check_is_outermost(&self) -> Result<()> {
        match self.base.is_private() {
            true => Err(Error::Invalid("a change to a transaction's view cannot commit".into())),
            false => Ok(()),
        }
    }

    /// Checks most of the later rows before it takes the turn.
    fn checked_turn<'a, E: From<Error>>(
        &self,
        store: &'a Store,
        go_on: &dyn Fn() -> Result<(), E>,
    ) -> Result<Turn<'a>, E> {
        if self.footprint.is_empty() {
            return Ok(store.turn()?);
        }
        let (mut checked, mut rounds) = (self.base.clone(), 0);
        loop {
            let latest = store.snapshot();
            self.check_between([&checked, &latest], go_on)?;
            (checked, rounds) = (latest, rounds + 1);
            let turn = store.turn()?;
            let current = turn.snapshot();
            // Rows of the tail are quick to check. Those of a chunk are worth giving the turn back.
            let is_quick = current.next_id().0 - checked.next_id().0 <= current.state.tail.rows();
            if is_quick || rounds == MOST_CHECKS {
                return self.check_between([&checked, &current], go_on).map(|()| turn);
            }
        }
    }

    fn check_between<E: From<Error>>(
        &self,
        snapshots: [&Snapshot; 2],
        go_on: &dyn Fn() -> Result<(), E>,
    ) -> Result<(), E> {
        for encoder in &self.encoders {
            if !self.footprint.holds(*encoder, snapshots, go_on)? {
                return Err(Error::Conflict.into());
            }
        }
        Ok(())
    }

    fn finish(self, turn: Turn<'_>, write: Write) -> Result<Outcome> {
        let Self { mut rows, shown, .. } = self;
        drop(shown);
        let current = turn.snapshot();
        rows.reduce(&current)?;
        if rows.rows() == 0 && write.is_empty() {
            return Ok(Outcome { generation: current.generation(), added: 0, deleted: 0 });
        }
        rows.commit_in(turn, write)
    }
}

/// A transaction within another. Dropping it undoes its changes; its reads still count.
pub struct Nested<'a> {
    branch: &'a mut Branch,
    before: Option<(Transaction, Shown)>,
}

impl Nested<'_> {
    /// Hands its changes to the transaction around it.
    pub fn commit(mut self) {
        self.before = None;
    }
}

impl Drop for Nested<'_> {
    fn drop(&mut self) {
        if let Some(before) = self.before.take() {
            (self.branch.rows, self.branch.shown) = before;
        }
    }
}

impl Deref for Nested<'_> {
    type Target = Branch;

    fn deref(&self) -> &Branch {
        self.branch
    }
}

impl DerefMut for Nested<'_> {
    fn deref_mut(&mut self) -> &mut Branch {
        self.branch
    }
}
