//! Resolves the oldest unresolved chunks, and publishes the outcome in one manifest: their filters,
//! the deletion bitmaps of every chunk that has lost rows, and a period of history.

use std::sync::Arc;

use roaring::RoaringBitmap;

use super::history::{PeriodWriter, is_wanted};
use crate::chunk::{Chunk, Deletions, Files, OriginFile};
use crate::disk::Draft;
use crate::folder::ORIGINS;
use crate::origin::now;
use crate::read::{EntryFinder, Resolution, Resolver, Run, positions_in};
use crate::renewals::Repeats;
use crate::revision::Revision;
use crate::row::MAX_SPAN;
use crate::table::Caching;
use crate::{Cancel, Error, Memory, Result, Store};

/// Each chunk that is resolved in one job is compared with those before it.
const MOST_CHUNKS: usize = 48;

/// Resolves every chunk that the store has now.
pub fn resolve_all(store: &Store, cancel: &Cancel) -> Result<()> {
    let last = store.core().state().manifest.generation();
    let is_left = |chunk: &Arc<Chunk>| !chunk.meta.resolved && chunk.meta.generation <= last;
    while store.core().state().chunks.iter().any(is_left) {
        match resolve_chunks(store, cancel) {
            Err(Error::LostRace(_)) => cancel.check()?,
            result => result?,
        }
    }
    Ok(())
}

/// Resolves the oldest chunk that needs it, and as many after that as fit in memory with it.
pub fn resolve_chunks(store: &Store, cancel: &Cancel) -> Result<()> {
    let (core, _marking) = (store.core(), store.core().marking.lock());
    let (files, state) = (&core.files, core.state());
    let (mut chunks, known_renewals) = (state.chunks.to_vec(), state.renewals.clone());
    let mut origins = EntryFinder::in_files(&state.chunks, &state.periods);
    drop(state);
    let first = chunks.iter().take_while(|chunk| chunk.meta.resolved).count();
    chunks.truncate(first + fitting(&chunks[first..], files.memory));
    let Some(newest) = chunks[first..].last().map(|chunk| chunk.meta.generation) else {
        return Ok(());
    };
    let terms = chunks[first..].iter().map(|chunk| chunk.meta.terms.rows as usize).sum::<usize>();
    let _reservation = files.cache.reserve(64 * files.memory.resolved_at_once() + 4 * terms);
    let mut period = PeriodWriter::new(store, is_wanted(store, &chunks[first..])?);
    let mut repeats = Repeats::new(&chunks);
    let mut outcomes = Vec::from_iter(chunks.iter().map(Outcome::of));
    let mut runs = Vec::from_iter(chunks[..first].iter().cloned().map(Run::from));
    for at in first..chunks.len() {
        outcomes[at].add_filter(files, cancel)?;
        runs.push(Arc::new(outcomes[at].chunk.clone()).into());
        let resolver = Resolver { runs: &runs, files, caching: Caching::Bypass, cancel };
        let (first_id, mut to_period) = (chunks[at].meta.first_id, period.begin_chunk(&chunks[at]));
        let dead = resolver.dead_rows(|spent| {
            to_period(spent);
            if let Some(add) = spent.met.filter(|_| !spent.row.is_delete()) {
                repeats.push(add, first_id + u64::from(spent.row.id()));
            }
        })?;
        outcomes.iter_mut().zip(&dead).for_each(|(outcome, dead)| outcome.dead |= dead);
        Resolution::of(dead).apply(&mut runs);
    }
    outcomes.retain(|outcome| !outcome.known.meta.resolved || !outcome.dead.is_empty());
    outcomes.iter_mut().try_for_each(|outcome| outcome.write(files, cancel))?;
    let mut drafts = Vec::from_iter(outcomes.iter_mut().flat_map(|it| it.drafts.drain(..)));
    let renewals =
        known_renewals.with(files, repeats, &mut |id| origins.assertion(id), &mut drafts)?;
    let (lost_to, deletes_below) = (period.lost_without_period(newest), period.deletes_below());
    let period = period.write(&chunks, newest, &mut drafts, cancel)?;
    core.publish(drafts, |next| {
        outcomes.iter().try_for_each(|outcome| outcome.apply(next))?;
        if next.renewals.meta() != known_renewals.meta() {
            return Err(Error::LostRace("the renewals have changed".into()));
        }
        next.renewals = renewals.clone();
        match &period {
            Some(period) => next.periods.push(period.clone()),
            None => next.lose_history(lost_to, now(), deletes_below),
        }
        Ok(())
    })
}

/// How many of these chunks one job takes.
fn fitting(unresolved: &[Arc<Chunk>], memory: Memory) -> usize {
    let mut rows = 0;
    let fits = |(at, chunk): &(usize, &Arc<Chunk>)| {
        rows += chunk.meta.rows;
        let span = chunk.meta.end() - unresolved[0].meta.first_id;
        *at == 0 || rows <= 2 * memory.resolved_at_once() as u64 && span <= MAX_SPAN
    };
    unresolved.iter().take(MOST_CHUNKS).enumerate().take_while(fits).count()
}

/// What becomes of one chunk.
struct Outcome {
    known: Arc<Chunk>,
    /// The same with its new files.
    chunk: Chunk,
    /// The positions in `spogi` of the rows that are newly dead.
    dead: RoaringBitmap,
    drafts: Vec<Draft>,
}

impl Outcome {
    fn of(known: &Arc<Chunk>) -> Self {
        Self {
            known: known.clone(),
            chunk: Chunk::clone(known),
            dead: RoaringBitmap::new(),
            drafts: Vec::new(),
        }
    }

    fn add_filter(&mut self, files: &Files, cancel: &Cancel) -> Result<()> {
        self.chunk.add_filter(files, &mut self.drafts, cancel)
    }

    fn is_spent(&self) -> bool {
        self.known.meta.dead + self.dead.len() == self.known.meta.rows
    }

    fn write(&mut self, files: &Files, cancel: &Cancel) -> Result<()> {
        if self.is_spent() {
            self.drafts.clear();
            return Ok(());
        }
        mark_dead(files, &mut self.chunk, &self.dead, &mut self.drafts, cancel)?;
        // Entries without rows belong to the history.
        if let Some(origins) = self.known.origins().filter(|origins| origins.meta.empty > 0) {
            let with_rows = origins.entries_where(|entry| entry.share.rows > 0);
            self.chunk.set_origins(OriginFile::write(files, ORIGINS, with_rows, &mut self.drafts)?);
        }
        Ok(())
    }

    fn apply(&self, next: &mut Revision) -> Result<()> {
        let known = &self.known.meta;
        let at = next.chunks.iter().position(|it| it.meta.is_unchanged_from(known));
        let changed = || Error::LostRace(format!("the chunk {} has changed", known.name));
        let at = at.ok_or_else(changed)?;
        if self.is_spent() {
            next.replace(at..at + 1, None);
        } else {
            // The chunk may have lost a flavour meanwhile.
            let chunk = Arc::make_mut(&mut next.chunks[at]);
            chunk.take_loose_files(&self.chunk);
            chunk.meta.resolved = true;
        }
        Ok(())
    }
}

/// Adds the rows at these positions of `spogi` to the chunk's deletion bitmaps.
pub(super) fn mark_dead(
    files: &Files,
    chunk: &mut Chunk,
    dead: &RoaringBitmap,
    drafts: &mut Vec<Draft>,
    cancel: &Cancel,
) -> Result<()> {
    if !dead.is_empty() {
        let (run, flavours) = (Run::with_dead_rows(chunk), chunk.meta.marked_flavours());
        let positions = positions_in(&run, dead, flavours, (Caching::Bypass, cancel))?;
        let deletions = Deletions::write(files, chunk.deletions(), &positions, drafts)?;
        chunk.set_deletions(Some(deletions), chunk.meta.dead + dead.len());
    }
    Ok(())
}
