//! Takes writes back, so that the store holds what it would hold had they never come.
//!
//! The change is planned on a snapshot, while other writers go on. Whatever they write meanwhile is
//! newer than anything that the plan has seen, and so decides its statements. Those are withdrawn
//! from the plan, the last of them under the write lock, and the rest is one commit.

mod messages;
mod plan;
mod rows;
mod scope;

use std::collections::BTreeSet;

use rangemap::RangeSet;
use serde::{Deserialize, Serialize};

use plan::{Changes, Restored, plan};
use rows::UndoRows;
use scope::Scope;

use crate::batcher::Batcher;
use crate::expiry::Assertions;
use crate::read::Event;
use crate::{
    Batch, Cancel, Error, Generation, Replaced, Result, SeekTarget, Snapshot, Store, Table, Write,
};

/// An undo starts again if another one, a purge or new settings get in its way.
const MOST_ATTEMPTS: usize = 4;

/// How often it catches up with other writers before it does so under the write lock.
const MOST_ROUNDS: usize = 4;

/// Catching up with this many rows is quick enough to hold up other writers for.
const FEW_ROWS: u64 = 1 << 14;

/// The writes to take back.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum UndoTarget {
    Writes(BTreeSet<u64>),
    /// The messages that a Kafka source has read from `from` up to `to`, which is excluded.
    Messages {
        source: String,
        from: SeekTarget,
        to: SeekTarget,
    },
}

/// What an undo did, or would do.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Undone {
    /// How many writes it takes back. Those that were undone already do not count.
    pub writes: u64,
    pub added: u64,
    pub deleted: u64,
    /// The number and the generation of its own write, if it made one.
    pub commit: Option<(u64, Generation)>,
}

pub fn undo(store: &Store, target: &UndoTarget, cancel: &Cancel) -> Result<Undone> {
    store.check_writable()?;
    for _ in 0..MOST_ATTEMPTS {
        store.refresh()?;
        match attempt(store, target, cancel) {
            Err(Error::LostRace(_)) => cancel.check()?,
            result => return result,
        }
    }
    Err(Error::LostRace("other undos, purges or new mappings keep getting in the way".into()))
}

impl Snapshot {
    /// Calls `show` with what an undo would change: each statement once, with its texts.
    pub fn preview_undo<E: From<Error>>(
        &self,
        target: &UndoTarget,
        cancel: &Cancel,
        mut show: impl FnMut(&Batch) -> Result<(), E>,
    ) -> Result<Undone, E> {
        let Some(scope) = Scope::of(self, target, cancel)? else { return Ok(Undone::default()) };
        let (mut undone, mut failure) =
            (Undone { writes: scope.writes, ..Undone::default() }, None);
        let all = self.all_rows(scope.from_id)?;
        let planned = plan(self, &all, &scope, cancel, &mut |Changes { deletes, adds }| {
            undone.deleted += deletes.len() as u64;
            undone.added += adds.len() as u64;
            let deletes = all.batches(deletes).map(|batch| batch.map(Batch::into_deletes));
            for batch in deletes.chain(all.batches(adds.iter().map(|it| it.at).collect())) {
                failure = show(&batch?).err();
                if failure.is_some() {
                    return Err(Error::Cancelled);
                }
            }
            Ok(())
        });
        failure.map_or(Ok(()), Err)?;
        Ok(planned.map(|()| undone)?)
    }
}

fn attempt(store: &Store, target: &UndoTarget, cancel: &Cancel) -> Result<Undone> {
    let mut seen = store.snapshot();
    let Some(scope) = Scope::of(&seen, target, cancel)? else { return Ok(Undone::default()) };
    let (all, mut rows) = (seen.all_rows(scope.from_id)?, UndoRows::new(store, &seen));
    let mut assertions = (!seen.positions().is_empty()).then(|| Assertions::of(&seen));
    plan(&seen, &all, &scope, cancel, &mut |Changes { deletes, adds }| {
        rows.delete(all.without_texts(&deletes)?)?;
        let expiry = |add: &Restored| match &mut assertions {
            Some(known) => known.inherited(add.graph, &add.ids, scope.has_expiry),
            None => Ok(None),
        };
        let expiries = adds.iter().map(expiry).collect::<Result<Vec<_>>>()?;
        rows.add(&all, expiries.into_iter().zip(adds.iter().map(|add| add.at)))
    })?;
    rows.fetch_texts(&all)?;
    drop((all, assertions));
    cancel.failpoint("undo-planned")?;
    for _ in 0..MOST_ROUNDS {
        let latest = store.snapshot();
        let is_near = latest.next_id().0 - seen.next_id().0 <= FEW_ROWS;
        catch_up(&mut rows, &scope, [&seen, &latest], cancel)?;
        seen = latest;
        if is_near {
            break;
        }
    }
    let current = rows.lock()?;
    catch_up(&mut rows, &scope, [&seen, &current], cancel)?;
    cancel.check()?;
    let mut write = Write::default();
    scope.offsets.store(&current, &mut write)?;
    scope.progress.iter().for_each(|key| write.remove(Table::Files, key));
    write.attribution.effects.undo = Some(scope.undoes);
    let number = current.state.meta.next_write;
    drop((seen, current));
    let outcome = rows.commit(write)?;
    let (added, deleted, commit) = (outcome.added, outcome.deleted, (number, outcome.generation));
    Ok(Undone { writes: scope.writes, added, deleted, commit: Some(commit) })
}

/// Withdraws the statements that the commits between the two snapshots decide.
fn catch_up(
    rows: &mut UndoRows,
    scope: &Scope,
    [seen, latest]: [&Snapshot; 2],
    cancel: &Cancel,
) -> Result<()> {
    let (history, known) = (&latest.manifest().history, &seen.manifest().history);
    let mut is_outdated = scope.undoes.after < scope::horizon(latest)?
        || history.follow_from != known.follow_from
        || latest.state.rules.version != seen.state.rules.version;
    let mut replaced = Replaced::default();
    for entry in latest.state.entries_after(seen.generation())? {
        let entry = entry?;
        let effects = entry.effects()?;
        // A file that is being undone may still be loading.
        is_outdated |= effects.undo.is_some() || scope.undoes.writes.contains(&entry.write());
        replaced.extend(effects.replaced);
    }
    if is_outdated {
        return Err(Error::LostRace("the store has changed under the undo".into()));
    }
    replaced.sort();
    rows.withdraw_graphs(latest, &replaced)?;
    let ids = seen.next_id().0..latest.next_id().0;
    if ids.is_empty() {
        return Ok(());
    }
    let later = latest.rows_from(ids.start)?;
    let mut found = Batcher::new(latest.files.memory, |found: Vec<Event>| {
        cancel.check()?;
        let quads = later.quads(&Vec::from_iter(found.iter().map(|event| event.at)))?;
        rows.withdraw(latest, quads)
    });
    later.visit_ids(&RangeSet::from_iter([ids]), |event| found.push(event))?;
    found.finish()
}
