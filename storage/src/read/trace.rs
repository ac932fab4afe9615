//! Finds the origins of rows, and the writes of commits.

use std::ops::Range;
use std::sync::Arc;

use rangemap::RangeSet;

use super::{Snapshot, State};
use crate::chunk::origins::{Entries, OriginReader, Wanted, joined, joined_backwards};
use crate::chunk::{Chunk, OriginFile};
use crate::origin::{Assertion, Entry, Senders, Trace};
use crate::period::Period;
use crate::table::Caching;
use crate::tail::Tail;
use crate::{Generation, Result, StatementId};

impl Snapshot {
    /// Where the statement with this id came from. `None` if that is unknown.
    pub fn origin_of(&self, StatementId(id): StatementId) -> Result<Option<Trace>> {
        let state = self.state.present.as_ref().unwrap_or(&self.state);
        state.entry_finder().find(id)?.map(Entry::trace).transpose()
    }
}

impl State {
    /// The tables that may have entries of the commits after this generation.
    pub fn origin_files(&self, generation: Generation) -> impl Iterator<Item = &OriginFile> {
        let periods = self.periods.iter().filter(move |it| it.meta.generation > generation);
        let chunks = self.chunks.iter().filter(move |it| it.meta.generation > generation);
        (periods.filter_map(|period| period.origins.as_ref()))
            .chain(chunks.filter_map(|chunk| chunk.origins()))
    }

    /// The entries that the store has of the commits after this generation, in their order.
    pub fn entries_after(
        &self,
        generation: Generation,
    ) -> Result<impl Iterator<Item = Result<Entry>> + Send + use<>> {
        let read = |file: &OriginFile| Ok(Box::new(file.after(generation)?) as Entries);
        let in_files = joined(self.origin_files(generation).map(read).collect::<Result<_>>()?);
        Ok(in_files.chain(self.tail.entries_after(generation).map(Ok)))
    }

    /// At least those among them that are `wanted`. It skips the others far faster than it reads them.
    pub fn select_entries(
        &self,
        after: Generation,
        wanted: &Wanted,
    ) -> Result<impl Iterator<Item = Result<Entry>> + Send + use<>> {
        let read = |file: &OriginFile| Ok(Box::new(file.select(after, wanted.clone())?) as Entries);
        let in_files = joined(self.origin_files(after).map(read).collect::<Result<_>>()?);
        Ok(in_files.chain(self.tail.entries_after(after).map(Ok)))
    }

    /// The entries of one commit, in their order.
    pub fn entries_in(&self, commit: Generation) -> Result<impl Iterator<Item = Result<Entry>>> {
        let entries = self.entries_after(self.meta.gaps.before(commit))?;
        Ok(entries.take_while(move |entry| !entry.as_ref().is_ok_and(|it| it.generation > commit)))
    }

    /// The commit in which a write began, if that came after this generation.
    pub fn first_commit_of(&self, write: u64, after: Generation) -> Result<Option<Generation>> {
        let begins = |entry: &Entry| entry.begins_write() && entry.write() == write;
        let mut found = self.tail.entries_after(after).find(begins);
        // Most writes that are asked for are recent.
        let mut files = Vec::from_iter(self.origin_files(after));
        while let Some(file) = files.pop().filter(|_| found.is_none()) {
            let wanted = Wanted::Writes(RangeSet::from_iter(Some(write..write + 1)));
            found = file
                .select(after, wanted)?
                .find(|it| it.as_ref().map_or(true, begins))
                .transpose()?;
        }
        Ok(found.map(|entry| entry.generation))
    }

    /// All of them, the newest first.
    pub fn entries_back_to(
        &self,
        generation: Generation,
    ) -> impl Iterator<Item = Result<Entry>> + Send + use<> {
        let files = self.origin_files(generation).map(|it| Box::new(it.backwards()) as Entries);
        let all = self.tail.entries_backwards().map(Ok).chain(joined_backwards(files.collect()));
        all.take_while(move |entry| !entry.as_ref().is_ok_and(|it| it.generation <= generation))
    }

    /// The id of the first row of the commits after this generation.
    pub fn first_id_after(&self, generation: Generation) -> Result<u64> {
        let in_tail = self.tail.first_entry(|entry| entry.generation > generation);
        let mut id = in_tail.map_or(self.meta.next_id, |entry| entry.first_id);
        for file in self.origin_files(generation) {
            id = file.after(generation)?.next().transpose()?.map_or(id, |it| id.min(it.first_id));
        }
        Ok(id)
    }

    pub fn entry_finder(&self) -> EntryFinder {
        EntryFinder {
            tail: self.tail.clone(),
            ..EntryFinder::in_files(&self.chunks, &self.periods)
        }
    }
}

/// Finds the entries of rows, live or dead. It is quickest when their ids are neighbours.
#[derive(Default)]
pub(crate) struct EntryFinder {
    /// Each with ids among which all of its lie.
    files: Vec<(Range<u64>, OriginReader)>,
    tail: Tail,
    last: Option<Entry>,
    /// That of `last`, once it has been asked for.
    assertion: Option<Assertion>,
    senders: Senders,
}

impl EntryFinder {
    pub fn in_files(chunks: &[Arc<Chunk>], periods: &[Arc<Period>]) -> Self {
        let chunks = chunks.iter().filter_map(|chunk| {
            Some((chunk.meta.first_id..chunk.meta.end(), chunk.origins()?.reader(Caching::Keep)))
        });
        let periods = periods.iter().filter(|period| !period.meta.whole).filter_map(|period| {
            let end = period.chunk.as_ref()?.meta.end();
            Some((0..end, period.origins.as_ref()?.reader(Caching::Keep)))
        });
        Self { files: chunks.chain(periods).collect(), ..Self::default() }
    }

    pub fn find(&mut self, id: u64) -> Result<Option<&Entry>> {
        if self.last.as_ref().is_none_or(|last| !last.ids().contains(&id)) {
            (self.last, self.assertion) = (self.tail.entry_of(id), None);
            let mut files = self.files.iter_mut().filter(|(ids, _)| ids.contains(&id));
            while self.last.is_none()
                && let Some((_, file)) = files.next()
            {
                self.last = file.find(id)?;
            }
        }
        Ok(self.last.as_ref())
    }

    /// By which source and time the add with this id expires.
    pub fn assertion(&mut self, id: u64) -> Result<Assertion> {
        self.find(id)?;
        match (self.assertion, &self.last) {
            (Some(known), _) => Ok(known),
            (None, None) => Ok(Assertion::PERMANENT),
            (None, Some(entry)) => Ok(*self.assertion.insert(self.senders.assertion(entry)?)),
        }
    }
}
