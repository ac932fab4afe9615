//! The next commits of a follower, as many as it can hold the rows of.

use std::collections::VecDeque;
use std::ops::Range;

use super::rows::{Rows, Source};
use crate::{Generation, Result, Snapshot};

/// A window also ends after this many commits, which may have few rows or none.
const MOST_COMMITS: usize = 1 << 15;

/// A commit, or the part of it that lies in one window.
pub(super) struct CommitPart {
    pub generation: Generation,
    pub prefixes: Vec<(String, Option<String>)>,
    pub ids: Range<u64>,
    /// Whether the next window has more of it.
    pub is_cut: bool,
}

pub(super) struct Window {
    pub commits: VecDeque<CommitPart>,
    pub rows: Rows,
    pub store: Snapshot,
    /// The generation that the follower has reached after the window, unless its end is cut.
    pub last: Generation,
}

impl Window {
    /// `resume` is the id at which the commit after `reached` was cut, if it was.
    pub fn after(
        store: &Snapshot,
        reached: Generation,
        resume: Option<u64>,
        is_exact: bool,
    ) -> Result<Self> {
        let state = &store.state;
        let whole = state.periods.iter().rfind(|period| period.meta.whole);
        let new_chunks = state.chunks.iter().filter(|chunk| !chunk.meta.resolved);
        let resolved_below = new_chunks.map(|chunk| chunk.meta.first_id).min().unwrap_or(u64::MAX);
        let source_of = |generation, id| match whole {
            Some(period) if generation <= period.meta.generation => Source::WholePeriods,
            _ if generation > state.manifest.generation() => Source::Tail,
            _ if id < resolved_below => Source::Resolved,
            _ => Source::NewChunks,
        };
        // An exact follower also remembers the statements of the window.
        let most_rows =
            (store.files.memory.results() as u64 / if is_exact { 256 } else { 64 }).max(1);
        let mut first_source = None;
        let (mut commits, mut rows, mut last) =
            (VecDeque::<CommitPart>::new(), 0, store.generation());
        for entry in state.entries_after(reached)? {
            let entry = entry?;
            let (generation, first) = (entry.generation, commits.front().map(|it| it.generation));
            let resumed = resume.filter(|_| first.is_none_or(|first| first == generation));
            let start = entry.first_id.max(resumed.unwrap_or(0));
            let source = source_of(generation, start);
            let is_alike = *first_source.get_or_insert(source) == source;
            if let Some(previous) =
                commits.back().map(|it| it.generation).filter(|it| *it < generation)
                && (rows >= most_rows || commits.len() == MOST_COMMITS || !is_alike)
            {
                last = previous;
                break;
            }
            if commits.back().is_none_or(|commit| commit.generation < generation) {
                let (prefixes, ids) = (Vec::new(), start..start);
                commits.push_back(CommitPart { generation, prefixes, ids, is_cut: false });
            }
            let Some(commit) = commits.back_mut() else { continue };
            // All prefixes of a commit come before its rows, so a cut commit is read to its end.
            if entry.share.rows == 0 && resumed.is_none() {
                commit.prefixes.extend(entry.effects()?.prefixes);
            }
            let wanted = entry.end().saturating_sub(start);
            // The batches of the tail are in memory anyway.
            let taken = if source == Source::Tail {
                wanted
            } else if is_alike && !commit.is_cut {
                wanted.min(most_rows.saturating_sub(rows))
            } else {
                // The chunks of a large transaction are resolved one after another.
                0
            };
            (rows, commit.is_cut) = (rows + taken, commit.is_cut || taken < wanted);
            if taken > 0 {
                commit.ids.end = start + taken;
            }
        }
        let source = first_source.unwrap_or(Source::Tail);
        let ends = commits.front().zip(commits.back());
        let ids =
            ends.filter(|_| rows > 0).map_or(0..0, |(first, last)| first.ids.start..last.ids.end);
        let rows = Rows::read(store, source, (ids, rows), is_exact)?;
        Ok(Self { rows, store: store.clone(), commits, last })
    }
}
