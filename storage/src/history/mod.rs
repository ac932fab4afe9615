//! The log archive: indexed commits, kept for the `history` setting and for slow followers.
//!
//! The archive is not needed to open a store. A file that cannot be written only leaves a gap,
//! which is reported to followers.

mod archive;

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant, SystemTime};

use parking_lot::{Condvar, Mutex};

pub(crate) use archive::{lacks_texts, with_texts};

use crate::disk::Disk;
use crate::folder::HISTORY;
use crate::gaps::Gaps;
use crate::store_meta::StoreMeta;
use crate::{Generation, Result};

/// The prefix of an empty file whose name holds the retention period in milliseconds.
const RETENTION: &str = "keep-";
/// How much is kept beyond `history` for followers that have not read it.
const MOST_HELD_BYTES: u64 = 1 << 30;

/// One file of the archive. Its name holds all these fields, so truncation is detected.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ArchiveFile {
    pub first: Generation,
    pub last: Generation,
    /// Seconds since 1970, rounded up.
    written: u64,
    pub bytes: u64,
}

impl ArchiveFile {
    pub fn new(first: Generation, last: Generation, bytes: u64) -> Self {
        Self { first, last, written: now().as_secs() + 1, bytes }
    }

    pub fn name(&self) -> String {
        format!("{HISTORY}/{}-{}-{}-{}.log", self.first, self.last, self.written, self.bytes)
    }

    fn parse(name: &str) -> Option<Self> {
        let numbers = name.strip_suffix(".log")?.split('-').map(|number| number.parse().ok());
        let [first, last, written, bytes] = numbers.collect::<Option<Vec<_>>>()?.try_into().ok()?;
        Some(Self { first: Generation(first), last: Generation(last), written, bytes })
    }

    fn is_older_than(&self, age: Duration) -> bool {
        age.is_zero() || now().saturating_sub(Duration::from_secs(self.written)) >= age
    }
}

fn now() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

pub struct History {
    disk: Disk,
    gaps: Gaps,
    catalog: Mutex<Catalog>,
    changed: Condvar,
}

struct Catalog {
    retention: Duration,
    /// Oldest first.
    archives: Vec<ArchiveFile>,
    /// The last generation that each follower has read completely.
    followers: Vec<Weak<AtomicU64>>,
    /// Commits up to this generation may have left the log.
    left_log: Generation,
    /// The first and last generation of each archive file that is being written.
    pending: Vec<(Generation, Generation)>,
    /// Increases with every commit, manifest and archive file.
    version: u64,
}

impl Catalog {
    fn slowest_follower(&mut self) -> Generation {
        self.followers.retain(|follower| follower.strong_count() > 0);
        let reached = self.followers.iter().filter_map(Weak::upgrade);
        Generation(reached.map(|at| at.load(Ordering::Relaxed)).min().unwrap_or(u64::MAX))
    }

    /// The oldest generation from which no commit is missing.
    fn earliest(&self) -> Generation {
        let archives = self.archives.iter().map(|archive| (archive.first, archive.last));
        let mut spans = Vec::from_iter(archives.chain(self.pending.iter().copied()));
        spans.sort_unstable();
        spans.iter().rev().fold(self.left_log, |reached, (first, last)| {
            if *last >= reached { reached.min(Generation(first.0 - 1)) } else { reached }
        })
    }
}

/// Where a commit that has left the log is.
pub(crate) enum CommitLocation {
    In(ArchiveFile),
    Pending,
    Gone { earliest: Generation },
}

/// An archive file that is being written. Followers wait for it until this is dropped.
pub(crate) struct PendingArchive {
    history: Arc<History>,
    pub(crate) first: Generation,
    pub(crate) last: Generation,
}

impl PendingArchive {
    pub(crate) fn register(self, archive: ArchiveFile) {
        let archives = &mut self.history.catalog.lock().archives;
        archives.push(archive);
        archives.sort_unstable();
        archives.dedup();
    }
}

impl Drop for PendingArchive {
    fn drop(&mut self) {
        self.history.catalog.lock().pending.retain(|span| *span != (self.first, self.last));
        self.history.wake();
    }
}

impl History {
    /// Removes what a crash left behind: drafts, and archive files of commits that are still in the
    /// log. It also removes the archive files of commits that a restore has undone.
    pub(crate) fn open(disk: &Disk, covered: &StoreMeta) -> Result<Self> {
        let (gaps, covered) = (covered.gaps.clone(), covered.generation);
        let is_indexed = |last| last <= covered && !gaps.skips(last);
        let (mut retention, mut archives) = (Duration::ZERO, Vec::new());
        for name in disk.list(HISTORY)? {
            match (ArchiveFile::parse(&name), name.strip_prefix(RETENTION).map(str::parse)) {
                (Some(archive), _) if archive.first.0 > 0 && is_indexed(archive.last) => {
                    archives.push(archive);
                }
                (_, Some(Ok(millis))) => retention = retention.max(Duration::from_millis(millis)),
                (None, _) if !name.starts_with(archive::DRAFT) => {}
                _ => disk.discard(&format!("{HISTORY}/{name}")),
            }
        }
        archives.sort_unstable();
        let (followers, pending) = Default::default();
        let catalog =
            Catalog { retention, archives, followers, left_log: covered, pending, version: 0 };
        Ok(Self { disk: disk.clone(), gaps, catalog: Mutex::new(catalog), changed: Condvar::new() })
    }

    /// Sets the retention period. It is stored, so a command without the configuration leaves no
    /// gap.
    pub fn set_retention(&self, retention: Duration) -> Result<()> {
        let millis = u64::try_from(retention.as_millis()).unwrap_or(u64::MAX);
        let retention = Duration::from_millis(millis);
        if std::mem::replace(&mut self.catalog.lock().retention, retention) != retention {
            self.disk.create_folder(HISTORY)?;
            let old =
                self.disk.list(HISTORY)?.into_iter().filter(|name| name.starts_with(RETENTION));
            if millis > 0 {
                self.disk.create(&format!("{HISTORY}/{RETENTION}{millis}"))?;
            }
            for name in old.filter(|name| *name != format!("{RETENTION}{millis}")) {
                self.disk.remove(&format!("{HISTORY}/{name}"))?;
            }
            self.disk.sync_folder(HISTORY)?;
        }
        self.expire();
        Ok(())
    }

    /// Whether the next commit would be kept.
    pub(crate) fn is_wanted(&self) -> bool {
        let mut catalog = self.catalog.lock();
        !catalog.retention.is_zero() || catalog.slowest_follower() < Generation(u64::MAX)
    }

    /// Records that these commits are leaving the log. Returns `None` if they need not be archived.
    pub(crate) fn begin_archiving(
        self: &Arc<Self>,
        first: Generation,
        last: Generation,
    ) -> Option<PendingArchive> {
        // An archive file starts where the previous one ends, even across a gap.
        let first = self.gaps.before(first).next();
        let mut catalog = self.catalog.lock();
        catalog.left_log = catalog.left_log.max(last);
        let is_needed = !catalog.retention.is_zero() || catalog.slowest_follower() < last;
        is_needed.then(|| {
            catalog.pending.push((first, last));
            PendingArchive { history: self.clone(), first, last }
        })
    }

    /// Undoes [`begin_archiving`](Self::begin_archiving) after its manifest failed to install.
    pub(crate) fn cancel_archiving(&self, covered: Generation) {
        self.catalog.lock().left_log = covered;
        self.discard(|archive| archive.last > covered);
    }

    /// Registers a follower, or returns the oldest generation that one could start from.
    pub(crate) fn add_follower(&self, since: Generation) -> Result<Arc<AtomicU64>, Generation> {
        let mut catalog = self.catalog.lock();
        if since < catalog.earliest() {
            return Err(catalog.earliest());
        }
        let follower = Arc::new(AtomicU64::new(since.0));
        catalog.followers.push(Arc::downgrade(&follower));
        Ok(follower)
    }

    pub(crate) fn find(&self, wanted: Generation) -> CommitLocation {
        let catalog = self.catalog.lock();
        let holds = |&(first, last): &(_, _)| (first..=last).contains(&wanted);
        match catalog.archives.iter().rfind(|archive| holds(&(archive.first, archive.last))) {
            Some(archive) => CommitLocation::In(*archive),
            None if catalog.pending.iter().any(holds) => CommitLocation::Pending,
            None => CommitLocation::Gone { earliest: catalog.earliest() },
        }
    }

    /// Removes the archive files that are past their retention period, unless followers need them.
    pub fn expire(&self) {
        let mut catalog = self.catalog.lock();
        let (slowest, mut held) = (catalog.slowest_follower(), 0);
        let aged = catalog.archives.iter().rev().filter(|it| it.is_older_than(catalog.retention));
        // The newest is held whatever its size, or one large commit would cut off every follower.
        let mut unheld = aged.skip_while(|archive| {
            let fits = held == 0 || held + archive.bytes <= MOST_HELD_BYTES;
            held += archive.bytes;
            fits && archive.last > slowest
        });
        let newest_gone = unheld.next().copied();
        drop(catalog);
        self.discard(|archive| Some(*archive) <= newest_gone);
    }

    /// Removes every archive file, for a purge.
    pub(crate) fn clear(&self) -> Result<()> {
        self.wait_for_archives();
        if self.discard(|_| true) == 0 { Ok(()) } else { self.disk.sync_folder(HISTORY) }
    }

    /// Removes the archive files that match, and returns how many there were.
    fn discard(&self, matches: impl Fn(&ArchiveFile) -> bool) -> usize {
        let files = Vec::from_iter(self.catalog.lock().archives.extract_if(.., |it| matches(it)));
        files.iter().for_each(|file| self.disk.discard(&file.name()));
        files.len()
    }

    pub(crate) fn wait_for_archives(&self) {
        self.changed.wait_while(&mut self.catalog.lock(), |catalog| !catalog.pending.is_empty());
    }

    /// Waits until all followers have reached `generation`, or `timeout` has passed.
    pub(crate) fn wait_for_followers(&self, generation: Generation, timeout: Duration) {
        let (mut catalog, started) = (self.catalog.lock(), Instant::now());
        while catalog.slowest_follower() < generation && started.elapsed() < timeout {
            self.changed.wait_for(&mut catalog, Duration::from_millis(10));
        }
    }

    pub fn bytes(&self) -> u64 {
        self.catalog.lock().archives.iter().map(|archive| archive.bytes).sum()
    }

    pub(crate) fn wake(&self) {
        self.catalog.lock().version += 1;
        self.changed.notify_all();
    }

    pub(crate) fn version(&self) -> u64 {
        self.catalog.lock().version
    }

    /// False if nothing has happened since `seen` by the deadline.
    pub(crate) fn wait_for_change(&self, seen: u64, deadline: Instant) -> bool {
        let is_quiet = |catalog: &mut Catalog| catalog.version == seen;
        !self.changed.wait_while_until(&mut self.catalog.lock(), is_quiet, deadline).timed_out()
    }
}

pub(crate) fn warn_of_gap(kept: Result<()>) {
    if let Err(error) = kept {
        tracing::warn!("some commits are missing from the history of /changes: {error}");
    }
}
