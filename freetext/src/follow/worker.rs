//! The thread that keeps the sidecar up to date. It works in short rounds.
//!
//! After a failure it closes the index, waits, and reopens it at its last commit. Opening checks
//! the files, and starts an empty index if they are damaged.

use std::thread;
use std::time::{Duration, Instant};

use super::CommitPolicy;
use super::feed::Feeds;
use super::resident::ResidentMemory;
use super::shared::{Command, Shared, View};
use super::sweep::{GRACE_PERIOD, PendingDeletes, Sweep};
use crate::sidecar::{DeleteSet, Folder, Progress, Writer};
use crate::{Error, Result};

/// The minimum time between commits, unless a search is waiting for one.
const LIVE_COMMIT_INTERVAL: Duration = Duration::from_millis(300);
const IDLE_COMMIT_INTERVAL: Duration = Duration::from_secs(10);
/// Lets small commits of the store accumulate, so that the thread does not wake for each.
const BATCHING_DELAY: Duration = Duration::from_millis(10);
const SWEEP_CHECK_INTERVAL: Duration = GRACE_PERIOD.saturating_mul(5);
const FIRST_RETRY: Duration = Duration::from_millis(250);
const MAX_RETRY: Duration = Duration::from_secs(30);

pub(super) fn run(shared: &Shared) {
    let mut retry = FIRST_RETRY;
    let mut failed = Instant::now();
    while !shared.is_stopping() {
        let mut worker = Worker { shared, open: None, is_cleared: false };
        let outcome = shared.store.supervisor().run("freetext", || worker.run());
        let panicked =
            || Err(Error::Sidecar("its thread ran into a bug; the log has the place".into()));
        let Err(error) = outcome.unwrap_or_else(panicked) else {
            return;
        };
        if shared.is_stopping() {
            return;
        }
        worker.close();
        retry = if failed.elapsed() > 2 * MAX_RETRY { FIRST_RETRY } else { retry };
        failed = Instant::now();
        tracing::warn!("search is not keeping up, and tries again in {retry:?}: {error}");
        shared.set_failure(Some(error));
        while failed.elapsed() < retry && !shared.is_stopping() && !shared.has_commands() {
            shared.notifier.wait(retry.saturating_sub(failed.elapsed()));
        }
        retry = MAX_RETRY.min(2 * retry);
    }
}

struct Worker<'a> {
    shared: &'a Shared,
    /// `None` while nothing is registered.
    open: Option<OpenIndex>,
    /// Whether the folder is known to hold no index.
    is_cleared: bool,
}

struct OpenIndex {
    writer: Writer,
    progress: Progress,
    /// The progress at the last commit. It is saved rarely if no document was added.
    saved: Progress,
    committed: Instant,
    /// How long that commit took.
    commit_time: Duration,
    feeds: Feeds,
    pending_deletes: PendingDeletes,
    sweep: Option<Sweep>,
    sweep_checked: Instant,
    resident: ResidentMemory,
    may_merge: bool,
}

impl Worker<'_> {
    /// Returns `Ok` only when it has been told to stop.
    fn run(&mut self) -> Result<()> {
        while !self.shared.is_stopping() {
            if let Some((command, reply)) = self.shared.take_command() {
                let outcome = self.run_command(command);
                self.shared.set_failure(outcome.clone().err());
                let _ = reply.send(outcome.clone());
                outcome?;
            } else if !self.round()? {
                self.wait_for_work();
            }
        }
        self.open.as_mut().map_or(Ok(()), |open| open.save(self.shared))
    }

    fn wait_for_work(&self) {
        let pending = |open: &OpenIndex| open.writer.is_dirty || open.writer.is_merging();
        self.shared.notifier.wait(match &self.open {
            Some(open) if pending(open) => BATCHING_DELAY,
            Some(open) if !open.pending_deletes.is_empty() => GRACE_PERIOD / 4,
            _ => IDLE_COMMIT_INTERVAL,
        });
        if !self.shared.is_anybody_waiting() && !self.shared.is_stopping() {
            thread::sleep(BATCHING_DELAY);
        }
    }

    fn close(&mut self) {
        if let Some(open) = self.open.take() {
            open.writer.abandon();
        }
    }

    fn discard(&mut self) -> Result<()> {
        self.close();
        self.shared.publish(View::default());
        Folder::of(&self.shared.store).clear()?;
        self.shared.set_failure(None);
        self.is_cleared = true;
        Ok(())
    }

    /// Does one step of each task that is due. Returns whether there is more to do.
    fn round(&mut self) -> Result<bool> {
        let (shared, store) = (self.shared, &self.shared.store);
        shared.check_files_if_due();
        let reports = shared.take_reports();
        if reports.suspects_damage || reports.has_lost_files {
            self.is_cleared = false;
            self.close();
        }
        if reports.has_lost_files {
            // Checksums are no help here: a merge may have copied the damage and given it new ones.
            Folder::of(store).clear()?;
        }
        let registered = shared.registry()?.encoded(store);
        if registered.is_empty() {
            if !self.is_cleared {
                self.discard()?;
            }
            return Ok(false);
        }
        let Some(open) = &mut self.open else {
            self.is_cleared = false;
            self.open = Some(OpenIndex::new(shared)?);
            return Ok(true);
        };
        let slots = &mut open.progress.slots;
        for dropped in
            slots.extract_if(.., |slot| !registered.iter().any(|each| slot.serves(*each)))
        {
            open.writer.delete(DeleteSet::of_slot(dropped.number, 0))?;
        }
        for predicate in registered {
            if !open.progress.slots.iter().any(|slot| slot.serves(predicate)) {
                open.progress.add_slot(predicate);
            }
        }
        for (key, tombstone) in reports.dead {
            open.pending_deletes.push(key, tombstone);
        }
        if reports.has_mapped_pages && open.resident.is_excessive() {
            open.writer.remap()?;
            open.publish_segments(shared);
            open.resident.note_remapped();
        }
        open.round(shared)
    }

    /// Goes on with the usual work until `is_done`.
    fn run_until(&mut self, is_done: impl Fn(&OpenIndex) -> bool) -> Result<()> {
        loop {
            let is_busy = self.round()?;
            if self.open.as_ref().is_none_or(&is_done) {
                return Ok(());
            }
            if self.shared.is_stopping() {
                return Err(Error::stopping());
            }
            if !is_busy {
                self.shared.notifier.wait(BATCHING_DELAY / 4);
            }
        }
    }

    fn with_open(&mut self, work: impl FnOnce(&mut OpenIndex) -> Result<()>) -> Result<()> {
        self.open.as_mut().map_or(Ok(()), work)
    }

    fn run_command(&mut self, command: Command) -> Result<()> {
        let shared = self.shared;
        if command == Command::Rebuild {
            return self.discard();
        }
        // The first round may only open the index. The second applies changes to the registry.
        self.round()?;
        self.round()?;
        if command == Command::Commit {
            return self.with_open(|open| open.save(shared));
        }
        let next_id = shared.store.snapshot().next_id().0;
        self.run_until(|open| open.progress.slots.iter().all(|slot| slot.position >= next_id))?;
        self.with_open(|open| {
            open.save(shared)?;
            match command {
                Command::Purge => open.sweep = Some(Sweep::new(open.writer.segments.clone())),
                _ => open.sweep_if_due(shared)?,
            }
            Ok(())
        })?;
        self.run_until(|open| open.sweep.is_none())?;
        self.with_open(|open| {
            open.may_merge = command != Command::Purge;
            open.save(shared)
        })?;
        self.run_until(|open| !open.writer.is_merging())?;
        if command == Command::Purge { self.rewrite_segments_with_dead() } else { Ok(()) }
    }

    /// A deleted document is only marked, and its words stay until its segment is merged.
    fn rewrite_segments_with_dead(&mut self) -> Result<()> {
        let segments = self.open.iter().flat_map(|open| open.writer.segments.0.iter());
        let marked = segments.filter(|segment| segment.reader.has_deletes());
        for id in Vec::from_iter(marked.map(|segment| segment.reader.segment_id())) {
            self.with_open(|open| open.writer.start_merge(&[id]))?;
            self.run_until(|open| !open.writer.is_merging())?;
        }
        self.with_open(|open| {
            open.may_merge = true;
            open.writer.remove_unused_files()
        })
    }
}

impl OpenIndex {
    fn new(shared: &Shared) -> Result<Self> {
        let (writer, progress) = Writer::open(&shared.store)?;
        let memory = shared.store.memory().freetext();
        let mut open = Self {
            writer,
            saved: progress.clone(),
            progress,
            committed: Instant::now(),
            commit_time: Duration::ZERO,
            feeds: Feeds::default(),
            pending_deletes: PendingDeletes::new(memory / 8, shared.gaps.clone()),
            sweep: None,
            sweep_checked: Instant::now(),
            resident: ResidentMemory::new(memory),
            may_merge: true,
        };
        if open.writer.is_dirty {
            open.commit(shared)?;
        }
        open.publish(shared);
        Ok(open)
    }

    fn round(&mut self, shared: &Shared) -> Result<bool> {
        // The snapshot is dropped at once, because it keeps the whole tail in memory.
        self.feeds.open(&shared.store.snapshot(), &mut self.progress.slots, &shared.gaps);
        let mut is_busy = self.feeds.step(
            &mut self.progress.slots,
            &mut self.writer,
            &mut self.pending_deletes,
        )?;
        if let Some(sweep) = &mut self.sweep {
            is_busy = true;
            if !sweep.step(
                &shared.store.snapshot(),
                &self.progress.slots,
                &mut self.pending_deletes,
            )? {
                (self.sweep, self.sweep_checked) = (None, Instant::now());
            }
        } else if self.sweep_checked.elapsed() >= SWEEP_CHECK_INTERVAL
            && shared.commit_policy == CommitPolicy::Live
        {
            self.sweep_if_due(shared)?;
            is_busy |= self.sweep.is_some();
        }
        let is_short_of_memory = self.pending_deletes.apply_due(&mut self.writer)?;
        if is_short_of_memory || self.writer.has_segments_to_merge() || self.is_commit_due(shared) {
            self.commit(shared)?;
        } else if !self.writer.is_dirty {
            self.publish(shared);
        }
        if self.writer.poll_merge()? {
            self.publish_segments(shared);
        }
        if self.may_merge && !self.writer.is_merging() {
            self.writer.start_due_merge()?;
        }
        if !is_busy && !self.writer.is_dirty && shared.failure().is_some() {
            shared.set_failure(None);
        }
        Ok(is_busy)
    }

    fn sweep_if_due(&mut self, shared: &Shared) -> Result<()> {
        self.sweep_checked = Instant::now();
        let segments = &self.writer.segments;
        if self.sweep.is_none()
            && Sweep::is_due(segments, &self.progress.slots, &shared.store.snapshot())?
        {
            self.sweep = Some(Sweep::new(segments.clone()));
        }
        Ok(())
    }

    fn is_commit_due(&self, shared: &Shared) -> bool {
        let since = self.committed.elapsed();
        if !self.writer.is_dirty {
            return since >= IDLE_COMMIT_INTERVAL && self.progress != self.saved;
        }
        // However many searches wait, at least half of the time is left for indexing.
        since
            >= if shared.commit_policy == CommitPolicy::Live {
                LIVE_COMMIT_INTERVAL
            } else {
                IDLE_COMMIT_INTERVAL
            }
            || (since >= self.commit_time && shared.is_awaited(&self.progress.slots))
    }

    /// Commits everything, including the deletes whose grace period is not over.
    fn save(&mut self, shared: &Shared) -> Result<()> {
        self.pending_deletes.apply_all(&mut self.writer)?;
        if self.writer.is_dirty || self.progress != self.saved {
            self.commit(shared)?;
        }
        Ok(())
    }

    fn commit(&mut self, shared: &Shared) -> Result<()> {
        let began = Instant::now();
        let had_documents = self.writer.is_dirty;
        self.writer.commit(&self.progress)?;
        self.saved = self.progress.clone();
        if had_documents {
            shared.set_failure(None);
        }
        (self.committed, self.commit_time) = (Instant::now(), began.elapsed());
        self.publish(shared);
        Ok(())
    }

    /// Publishes the segments and the positions. Call it only when no document is uncommitted.
    fn publish(&self, shared: &Shared) {
        shared.publish(View {
            segments: self.writer.segments.clone(),
            slots: self.progress.slots.clone(),
        });
    }

    /// Publishes new segments that hold the same documents, and keeps the published positions.
    fn publish_segments(&self, shared: &Shared) {
        let slots = shared.view().map(|view| view.slots.clone()).unwrap_or_default();
        shared.publish(View { segments: self.writer.segments.clone(), slots });
    }
}
