//! Commits that chunks hold already, kept for `history` and for followers that are behind.
//!
//! Nothing here is needed to open a store, so a file that cannot be written only leaves a gap,
//! which a follower is told of.

mod archive;

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant, SystemTime};

use parking_lot::{Condvar, Mutex};

pub(crate) use archive::{lacks_texts, spell_out};

use crate::disk::Disk;
use crate::folder::HISTORY;
use crate::gaps::Gaps;
use crate::store_meta::Ledger;
use crate::{Generation, Result};

/// An empty file whose name goes on with the milliseconds of `history`.
const KEEP: &str = "keep-";
/// How much is kept beyond `history` for followers that have not read it.
const MOST_HELD_BYTES: u64 = 1 << 30;

/// One file. Its name says all of this, so a cut-off file shows.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Volume {
    pub first: Generation,
    pub last: Generation,
    /// Seconds since 1970, rounded up.
    written: u64,
    pub bytes: u64,
}

impl Volume {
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
    book: Mutex<Book>,
    changed: Condvar,
}

struct Book {
    keep: Duration,
    /// Oldest first.
    volumes: Vec<Volume>,
    /// The last generation that each has had whole.
    followers: Vec<Weak<AtomicU64>>,
    /// The log is not to be counted on for commits up to here.
    handed_over: Generation,
    /// The first and last generation of each volume that is being written.
    promised: Vec<(Generation, Generation)>,
    /// Rises with every commit, manifest and volume.
    news: u64,
}

impl Book {
    fn slowest_follower(&mut self) -> Generation {
        self.followers.retain(|follower| follower.strong_count() > 0);
        let reached = self.followers.iter().filter_map(Weak::upgrade);
        Generation(reached.map(|at| at.load(Ordering::Relaxed)).min().unwrap_or(u64::MAX))
    }

    /// The oldest generation from which no commit is missing.
    fn earliest(&self) -> Generation {
        let volumes = self.volumes.iter().map(|volume| (volume.first, volume.last));
        let mut spans = Vec::from_iter(volumes.chain(self.promised.iter().copied()));
        spans.sort_unstable();
        spans.iter().rev().fold(self.handed_over, |reached, (first, last)| {
            if *last >= reached { reached.min(Generation(first.0 - 1)) } else { reached }
        })
    }
}

/// Where a commit that has left the log is.
pub(crate) enum Whereabouts {
    In(Volume),
    Coming,
    Gone { earliest: Generation },
}

/// Makes followers wait for a volume, until it is kept or this is dropped.
pub(crate) struct Promise {
    history: Arc<History>,
    pub(crate) first: Generation,
    pub(crate) last: Generation,
}

impl Promise {
    pub(crate) fn keep(self, volume: Volume) {
        let volumes = &mut self.history.book.lock().volumes;
        volumes.push(volume);
        volumes.sort_unstable();
        volumes.dedup();
    }
}

impl Drop for Promise {
    fn drop(&mut self) {
        self.history.book.lock().promised.retain(|span| *span != (self.first, self.last));
        self.history.wake();
    }
}

impl History {
    /// Clears away what a crash left: drafts, and volumes of commits that are still in the log.
    /// So too the volumes of commits that a restore has undone.
    pub(crate) fn open(disk: &Disk, covered: &Ledger) -> Result<Self> {
        let (gaps, covered) = (covered.gaps.clone(), covered.generation);
        let is_indexed = |last| last <= covered && !gaps.skips(last);
        let (mut keep, mut volumes) = (Duration::ZERO, Vec::new());
        for name in disk.list(HISTORY)? {
            match (Volume::parse(&name), name.strip_prefix(KEEP).map(str::parse)) {
                (Some(volume), _) if volume.first.0 > 0 && is_indexed(volume.last) => {
                    volumes.push(volume);
                }
                (_, Some(Ok(millis))) => keep = keep.max(Duration::from_millis(millis)),
                (None, _) if !name.starts_with(archive::DRAFT) => {}
                _ => disk.discard(&format!("{HISTORY}/{name}")),
            }
        }
        volumes.sort_unstable();
        let (followers, promised) = Default::default();
        let book = Book { keep, volumes, followers, handed_over: covered, promised, news: 0 };
        Ok(Self { disk: disk.clone(), gaps, book: Mutex::new(book), changed: Condvar::new() })
    }

    /// The store remembers it, so that a command without the configuration leaves no gap.
    pub fn set_keep(&self, keep: Duration) -> Result<()> {
        let millis = u64::try_from(keep.as_millis()).unwrap_or(u64::MAX);
        let keep = Duration::from_millis(millis);
        if std::mem::replace(&mut self.book.lock().keep, keep) != keep {
            self.disk.create_folder(HISTORY)?;
            let old = self.disk.list(HISTORY)?.into_iter().filter(|name| name.starts_with(KEEP));
            if millis > 0 {
                self.disk.create(&format!("{HISTORY}/{KEEP}{millis}"))?;
            }
            for name in old.filter(|name| *name != format!("{KEEP}{millis}")) {
                self.disk.remove(&format!("{HISTORY}/{name}"))?;
            }
            self.disk.sync_folder(HISTORY)?;
        }
        self.expire();
        Ok(())
    }

    /// Whether the next commit would be kept.
    pub(crate) fn is_wanted(&self) -> bool {
        let mut book = self.book.lock();
        !book.keep.is_zero() || book.slowest_follower() < Generation(u64::MAX)
    }

    /// Notes that these commits are leaving the log, and asks for a volume if anybody needs one.
    pub(crate) fn hand_over(
        self: &Arc<Self>,
        first: Generation,
        last: Generation,
    ) -> Option<Promise> {
        // A volume starts where the one before it ends, even across a gap.
        let first = self.gaps.before(first).next();
        let mut book = self.book.lock();
        book.handed_over = book.handed_over.max(last);
        let is_needed = !book.keep.is_zero() || book.slowest_follower() < last;
        is_needed.then(|| {
            book.promised.push((first, last));
            Promise { history: self.clone(), first, last }
        })
    }

    /// Takes back a hand-over whose manifest was never installed.
    pub(crate) fn take_back(&self, covered: Generation) {
        self.book.lock().handed_over = covered;
        self.remove(|volume| volume.last > covered).iter().for_each(|name| self.disk.discard(name));
    }

    /// Enrols a follower, or gives the oldest generation that one could start from.
    pub(crate) fn enrol(&self, since: Generation) -> Result<Arc<AtomicU64>, Generation> {
        let mut book = self.book.lock();
        if since < book.earliest() {
            return Err(book.earliest());
        }
        let follower = Arc::new(AtomicU64::new(since.0));
        book.followers.push(Arc::downgrade(&follower));
        Ok(follower)
    }

    pub(crate) fn find(&self, wanted: Generation) -> Whereabouts {
        let book = self.book.lock();
        let holds = |first, last| (first..=last).contains(&wanted);
        match book.volumes.iter().rfind(|volume| holds(volume.first, volume.last)) {
            Some(volume) => Whereabouts::In(*volume),
            None if book.promised.iter().any(|span| holds(span.0, span.1)) => Whereabouts::Coming,
            None => Whereabouts::Gone { earliest: book.earliest() },
        }
    }

    /// Removes the volumes that have had their time, but for those that followers may hold.
    pub fn expire(&self) {
        let mut book = self.book.lock();
        let (slowest, mut held) = (book.slowest_follower(), 0);
        let aged = book.volumes.iter().rev().filter(|volume| volume.is_older_than(book.keep));
        // The newest is held whatever its size, or one large commit would cut off every follower.
        let mut unheld = aged.skip_while(|volume| {
            let fits = held == 0 || held + volume.bytes <= MOST_HELD_BYTES;
            held += volume.bytes;
            fits && volume.last > slowest
        });
        let newest_gone = unheld.next().copied();
        drop(book);
        let gone = self.remove(|volume| Some(*volume) <= newest_gone);
        gone.iter().for_each(|name| self.disk.discard(name));
    }

    /// Removes every volume, for a purge.
    pub(crate) fn clear(&self) -> Result<()> {
        self.wait_for_volumes();
        let names = self.remove(|_| true);
        names.iter().for_each(|name| self.disk.discard(name));
        if names.is_empty() { Ok(()) } else { self.disk.sync_folder(HISTORY) }
    }

    fn remove(&self, goes: impl Fn(&Volume) -> bool) -> Vec<String> {
        self.book.lock().volumes.extract_if(.., |volume| goes(volume)).map(|it| it.name()).collect()
    }

    pub(crate) fn wait_for_volumes(&self) {
        self.changed.wait_while(&mut self.book.lock(), |book| !book.promised.is_empty());
    }

    /// Gives followers a moment to reach `generation`.
    pub(crate) fn wait_for_followers(&self, generation: Generation, patience: Duration) {
        let (mut book, started) = (self.book.lock(), Instant::now());
        while book.slowest_follower() < generation && started.elapsed() < patience {
            self.changed.wait_for(&mut book, Duration::from_millis(10));
        }
    }

    pub fn bytes(&self) -> u64 {
        self.book.lock().volumes.iter().map(|volume| volume.bytes).sum()
    }

    pub(crate) fn wake(&self) {
        self.book.lock().news += 1;
        self.changed.notify_all();
    }

    pub(crate) fn news(&self) -> u64 {
        self.book.lock().news
    }

    /// False if nothing has happened since `seen` by the deadline.
    pub(crate) fn wait_for_news(&self, seen: u64, deadline: Instant) -> bool {
        let is_quiet = |book: &mut Book| book.news == seen;
        !self.changed.wait_while_until(&mut self.book.lock(), is_quiet, deadline).timed_out()
    }
}

pub(crate) fn warn_of_gap(kept: Result<()>) {
    if let Err(error) = kept {
        tracing::warn!("some commits are missing from the history of /changes: {error}");
    }
}
