//! The change feed: committed changes in order, read from snapshots without blocking writers.

mod exact;
mod graphs;
mod rows;
mod window;

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

pub use graphs::Graphs;
use window::Window;

use crate::store_meta::StoreMeta;
use crate::{Batch, Error, Generation, Snapshot, Store};

/// A part of a commit. One that changes no statement and no prefix has no parts.
#[derive(Debug)]
pub enum FeedEvent {
    Begin(Generation),
    /// Every term has its text. Unless the feed is exact, an add may be of a statement that is
    /// there, and a delete of one that is not.
    Rows(Arc<Batch>),
    /// A stored prefix, with its new IRI unless it was dropped.
    Prefix(String, Option<String>),
    End(Generation),
}

#[derive(Clone, Debug, thiserror::Error)]
pub enum FeedError {
    #[error(
        "the changes after generation {since} are no longer kept; the oldest generation to follow \
         from is {earliest}. Start again from a new export, and raise `history` to keep more"
    )]
    Gone { since: Generation, earliest: Generation },
    #[error(
        "the changes after generation {since} are kept only for the role in `auth.history`; the \
         oldest generation that this caller can follow from is {earliest}"
    )]
    Forbidden { since: Generation, earliest: Generation },
    #[error(
        "the store stands at generation {current}, before {since}; if it was restored or made \
         anew, start again from a new export"
    )]
    Ahead { since: Generation, current: Generation },
    #[error(
        "the store was restored or made anew, and does not continue generation {since}; start \
         again from a new export"
    )]
    Diverged { since: Generation },
    #[error(transparent)]
    Store(#[from] Error),
}

type Result<T, E = FeedError> = std::result::Result<T, E>;

/// What a follower gets.
#[derive(Clone, Debug, Default)]
pub struct FeedOptions {
    /// Only the rows that really changed the store.
    pub is_exact: bool,
    /// Only the rows of these graphs, and no prefixes.
    pub graphs: Option<Graphs>,
    pub reach: FeedReach,
}

/// How far back a follower may start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum FeedReach {
    #[default]
    History,
    /// As far as a `history` that was set, and without one as [`Self::Unindexed`].
    SetHistory,
    /// At the commits that no chunk holds yet.
    Unindexed,
}

impl FeedOptions {
    /// The oldest generation from which a new follower may start.
    pub fn earliest(&self, snapshot: &Snapshot) -> Generation {
        let (manifest, history) = (snapshot.manifest(), &snapshot.manifest().history);
        let kept = snapshot.expired_to().0.max(history.follow_from);
        let kept = if self.is_exact { kept.max(history.past_from) } else { kept };
        match (self.reach, history.retention.keep) {
            (_, Some(0)) | (FeedReach::Unindexed, _) | (FeedReach::SetHistory, None) => {
                kept.max(manifest.generation())
            }
            _ => kept,
        }
    }
}

/// While it lives, the store keeps what it has not read, up to a limit.
pub struct Feed {
    store: Store,
    options: FeedOptions,
    netting: exact::Netting,
    reached: Arc<AtomicU64>,
    window: Option<Window>,
    ready: VecDeque<FeedEvent>,
    /// Whether the commit after `reached` has had its first event.
    has_begun: bool,
    /// The id at which that commit goes on, if the last window ended within it.
    resume: Option<u64>,
}

impl Feed {
    /// Follows the commits after `since`.
    pub fn open(store: &Store, since: Generation, options: FeedOptions) -> Result<Self> {
        // It registers first, so that what it finds in the store is kept for it.
        let (reached, snapshot) = (store.core().followers.add(since), store.snapshot());
        let (StoreMeta { generation: current, gaps, .. }, earliest) =
            (&snapshot.state.meta, options.earliest(&snapshot));
        if since < gaps.follow_from || gaps.skips(since) {
            return Err(FeedError::Diverged { since });
        }
        if since > *current {
            return Err(FeedError::Ahead { since, current: *current });
        }
        if since < earliest {
            let is_kept =
                FeedOptions { reach: FeedReach::History, ..options }.earliest(&snapshot) <= since;
            let (gone, closed) =
                (FeedError::Gone { since, earliest }, FeedError::Forbidden { since, earliest });
            return Err(if is_kept { closed } else { gone });
        }
        let (netting, window, ready, has_begun, resume) = Default::default();
        Ok(Self {
            store: store.clone(),
            options,
            netting,
            reached,
            window,
            ready,
            has_begun,
            resume,
        })
    }

    /// The last generation that has been handed out whole.
    pub fn reached(&self) -> Generation {
        Generation(self.reached.load(Ordering::Relaxed))
    }

    fn reach(&self, generation: Generation) {
        self.reached.store(generation.0, Ordering::Relaxed);
    }

    /// Returns the next event, or `None` if there is none within `timeout`. It fails with
    /// [`Error::Closed`] once a closed store has no more.
    pub fn next(&mut self, timeout: Duration) -> Result<Option<FeedEvent>> {
        let deadline = Instant::now() + timeout;
        loop {
            if let Some(event) = self.ready.pop_front() {
                if let FeedEvent::End(generation) = event {
                    self.reach(generation);
                }
                return Ok(Some(event));
            }
            if let Some(window) = self.window.take() {
                self.read_from(window)?;
                continue;
            }
            let followers = &self.store.core().followers;
            let (version, is_closed) = (followers.version(), self.store.is_closed());
            if let Some(snapshot) = self.snapshot_with_more()? {
                let (reached, is_exact) = (self.reached(), self.options.is_exact);
                self.window = Some(Window::after(&snapshot, reached, self.resume, is_exact)?);
            } else if is_closed {
                return Err(Error::Closed.into());
            } else if !followers.wait_for_change(version, deadline) {
                return Ok(None);
            }
        }
    }

    /// A snapshot that has the next commit, if that has been made.
    fn snapshot_with_more(&self) -> Result<Option<Snapshot>> {
        let (current, since) = (self.store.snapshot(), self.reached());
        let followers = &self.store.core().followers;
        followers.release();
        if since >= current.manifest().history.followed_from() {
            return Ok(Some(current).filter(|current| current.generation() > since));
        }
        let gone = FeedError::Gone { since, earliest: self.options.earliest(&current) };
        Ok(Some(Snapshot { state: followers.held_for(since).ok_or(gone)?, ..current }))
    }

    /// Takes the next rows of a commit, and returns what can be handed out.
    fn wanted(
        &mut self,
        rows: Arc<Batch>,
        store: &Snapshot,
        commit: Generation,
    ) -> Result<Vec<Arc<Batch>>> {
        let rows = match &self.options.graphs {
            Some(graphs) => Arc::new(graphs.keep(&rows, &self.store.encoder())?),
            None => rows,
        };
        Ok(if self.options.is_exact { self.netting.push(rows, store, commit)? } else { vec![rows] })
    }

    /// Readies the next events of the window, and keeps it unless it has ended.
    fn read_from(&mut self, mut window: Window) -> Result<()> {
        let Some(commit) = window.commits.front_mut() else {
            self.reach(window.last);
            return Ok(());
        };
        let generation = commit.generation;
        let rows = window.rows.next_below(commit.ids.end)?;
        let has_ended = rows.is_none();
        let prefixes = commit.prefixes.drain(..).filter(|_| self.options.graphs.is_none());
        self.ready.extend(prefixes.map(|(name, iri)| FeedEvent::Prefix(name, iri)));
        let rows = match rows {
            Some(rows) => self.wanted(rows, &window.store, generation)?,
            // The rest of a cut commit may still cancel out the rows that are held.
            None if commit.is_cut => Vec::new(),
            None => self.netting.finish(),
        };
        let rows = rows.into_iter().filter(|rows| !rows.is_empty());
        self.ready.extend(rows.map(FeedEvent::Rows));
        if !self.ready.is_empty() && !std::mem::replace(&mut self.has_begun, true) {
            self.ready.push_front(FeedEvent::Begin(generation));
        }
        if has_ended {
            self.resume = commit.is_cut.then_some(commit.ids.end);
            if commit.is_cut {
                return Ok(());
            }
            window.commits.pop_front();
            match std::mem::take(&mut self.has_begun) {
                true => self.ready.push_back(FeedEvent::End(generation)),
                false => self.reach(generation),
            }
        }
        self.window = Some(window);
        Ok(())
    }
}

impl Drop for Feed {
    fn drop(&mut self) {
        self.reach(Generation(u64::MAX));
        self.store.core().followers.release();
    }
}
