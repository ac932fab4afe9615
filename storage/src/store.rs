//! An open store: its lock, its current state and the thread that commits.

mod maintenance;
mod publish;
mod room;
mod state;

use std::any::Any;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;

use parking_lot::{Mutex, RwLock};
use quadmill_metrics::Metrics;
use quadmill_upi::{Encoder, Key};

pub use maintenance::Cancel;
pub(crate) use publish::{Revision, warn_of_gap};
pub(crate) use room::TailRoom;
pub(crate) use state::State;

use crate::chunk::Files;
use crate::disk::{Device, Disk, LocalDevice};
use crate::log::Log;
use crate::log::history::History;
use crate::manifest::{self, Manifest};
use crate::remote::Link;
use crate::safekeeping::{Crash, Findings, Space};
use crate::write::{Queue, commit_until_closed};
use crate::{
    Error, Flavours, Generation, Layout, Memory, Pattern, Pipeline, Result, Snapshot, Transaction,
    folder,
};

/// A handle on an open store. One process holds a store until its last handle is dropped.
#[derive(Clone)]
pub struct Store(Arc<Owner>);

struct Owner {
    shared: Arc<Shared>,
    committer: Mutex<Option<JoinHandle<()>>>,
    is_closed: AtomicBool,
    _lock: Mutex<Box<dyn Any + Send>>,
}

type Watcher = Box<dyn Fn() -> bool + Send + Sync>;

/// Locks are taken in the order of the fields, after the queue's turn.
pub(crate) struct Shared {
    pub files: Files,
    pub queue: Queue,
    /// On a node of a cluster.
    pub link: Option<Link>,
    /// One build at a time, since a manifest covers a prefix of the log.
    building: Mutex<()>,
    pub log: Mutex<Log>,
    publishing: Mutex<()>,
    state: RwLock<Arc<State>>,
    watchers: Mutex<Vec<Watcher>>,
    pub history: Arc<History>,
    /// Of the last verification.
    pub findings: Mutex<Findings>,
    pub crashes: Mutex<Vec<Crash>>,
}

#[derive(Clone, Copy)]
pub(crate) enum Opening {
    Existing,
    New(Flavours),
    Either,
}

impl Store {
    pub fn open(path: &Path, memory: Memory) -> Result<Self> {
        Self::open_local(path, memory, Opening::Existing)
    }

    pub fn create(path: &Path, flavours: Flavours, memory: Memory) -> Result<Self> {
        Self::open_local(path, memory, Opening::New(flavours.check()?))
    }

    pub fn open_or_create(path: &Path, memory: Memory) -> Result<Self> {
        Self::open_local(path, memory, Opening::Either)
    }

    /// Opens another store that shares this one's memory. With `flavours`, a missing one is made.
    pub fn open_beside(&self, path: &Path, flavours: Option<Flavours>) -> Result<Self> {
        let open = |opening| Self::open_in(self.shared().files.beside(Disk::local(path)?), opening);
        match (open(Opening::Existing), flavours) {
            (Err(Error::Missing { .. }), Some(flavours)) => open(Opening::New(flavours.check()?)),
            (opened, _) => opened,
        }
    }

    fn open_local(path: &Path, memory: Memory, opening: Opening) -> Result<Self> {
        Self::open_on(Arc::new(LocalDevice(path.into())), path, memory, opening)
    }

    /// Removes the store in a folder, if there is one. Other files in the folder stay.
    pub fn destroy(path: &Path) -> Result<()> {
        folder::supersede(&Disk::local(path)?, false)
    }

    /// Notes that the repository in this folder is about to be dropped, so that the next one of
    /// its name uses none of its generations.
    pub fn note_drop(path: &Path) -> Result<()> {
        folder::note_drop(path)
    }

    /// Refuses all later writes if it holds no statement and never had a reject. Says whether it did.
    pub fn refuse_writes_if_empty(&self) -> Result<bool> {
        let _turn = self.turn();
        let snapshot = self.snapshot();
        let is_empty = snapshot.rejected_total() == 0
            && snapshot.quads(Pattern::default())?.next().transpose()?.is_none();
        if is_empty {
            self.shared().queue.refuse(Error::Closed);
        }
        Ok(is_empty)
    }

    /// Removes the files of a closed store that should not have been made.
    pub fn erase(&self) -> Result<()> {
        let disk = &self.shared().files.disk;
        folder::clear(disk)?;
        [crate::log::DURABLE_MARK, folder::LOCK].iter().try_for_each(|name| disk.remove(name))?;
        disk.retire();
        Ok(())
    }

    pub(crate) fn open_on(
        device: Arc<dyn Device>,
        path: &Path,
        memory: Memory,
        opening: Opening,
    ) -> Result<Self> {
        Self::open_in(Files::new(Disk::new(device, path.into())?, memory), opening)
    }

    fn open_in(files: Files, opening: Opening) -> Result<Self> {
        let (disk, path) = (files.disk.clone(), &files.disk.root());
        match opening {
            Opening::Existing if !folder::holds_store(&disk)? => {
                return Err(Error::Missing { path: path.into() });
            }
            Opening::Existing => {}
            Opening::New(_) | Opening::Either => disk.create_folder("")?,
        }
        let lock = disk.lock()?;
        let manifest = match (opening, folder::holds_store(&disk)?) {
            (Opening::New(_), true) => return Err(Error::Exists { path: path.into() }),
            (Opening::New(flavours), false) => initialise(&disk, flavours)?,
            (Opening::Either, false) => initialise(&disk, Flavours::default())?,
            _ => Manifest::read_newest(&disk)?,
        };
        Self::start(files, manifest, lock, None)
    }

    pub(crate) fn start(
        files: Files,
        manifest: Manifest,
        lock: Box<dyn Any + Send>,
        link: Option<Link>,
    ) -> Result<Self> {
        let path = files.disk.root();
        let shared = Arc::new(Shared::recover(files, manifest, link)?);
        let for_thread = shared.clone();
        let committer = std::thread::Builder::new()
            .name("commit".into())
            .spawn(move || commit_until_closed(&for_thread))
            .map_err(|cause| Error::io("start a thread for", path, cause))?;
        Ok(Self(Arc::new(Owner {
            shared,
            committer: Mutex::new(Some(committer)),
            is_closed: AtomicBool::new(false),
            _lock: Mutex::new(lock),
        })))
    }

    pub(crate) fn shared(&self) -> &Shared {
        &self.0.shared
    }

    pub fn path(&self) -> PathBuf {
        self.shared().files.disk.root()
    }

    /// Encodes terms under this store's key and its present settings.
    pub fn encoder(&self) -> Encoder {
        self.snapshot().encoder()
    }

    pub fn metrics(&self) -> &Metrics {
        self.shared().files.disk.metrics()
    }

    pub fn memory(&self) -> Memory {
        self.shared().files.memory
    }

    pub fn space(&self) -> Result<Space> {
        self.shared().files.disk.space()
    }

    /// Why writing has stopped, or why the last commit failed. A full disk counts while it is full.
    pub fn failure(&self) -> Option<Error> {
        let failure = self.shared().queue.failure();
        let failure = failure.filter(|failure| !matches!(failure, Error::DiskFull { .. }));
        failure.or_else(|| self.shared().files.disk.shortage())
    }

    pub fn snapshot(&self) -> Snapshot {
        Snapshot { files: self.shared().files.clone(), state: self.shared().state() }
    }

    /// The present layout, with the room that other stores leave for the tail.
    pub fn layout(&self) -> Layout {
        let layout = self.snapshot().layout();
        let room = self.shared().files.tail_room.most(layout.tail_bytes as usize) as u64;
        Layout { most_tail_bytes: layout.most_tail_bytes.min(room / 2), ..layout }
    }

    /// `source` labels the statements and the waiting time in the metrics.
    pub fn pipeline(&self, source: &str) -> Pipeline {
        Pipeline::new(self.clone(), source)
    }

    pub fn transaction(&self) -> Transaction {
        Transaction::new(self.clone())
    }

    /// Calls `watcher` after every commit and manifest, until it returns false. It must be quick.
    pub fn watch(&self, watcher: impl Fn() -> bool + Send + Sync + 'static) {
        self.shared().watchers.lock().push(Box::new(watcher));
    }

    /// Commits what is queued and refuses all later writes. Reading goes on.
    pub fn close(&self) -> Result<()> {
        self.0.close()
    }

    /// Whether the last commit has been made.
    pub(crate) fn is_closed(&self) -> bool {
        self.0.is_closed.load(Ordering::Acquire)
    }

    /// Makes sure that no handle changes the folder again, so that it can be given to another store.
    pub fn retire(&self) {
        self.shared().files.disk.retire();
    }
}

impl Owner {
    fn close(&self) -> Result<()> {
        self.shared.queue.refuse(Error::Closed);
        let mut committer = self.committer.lock();
        // A commit's callback may hold the last handle, and a thread cannot wait for itself.
        let is_other =
            |thread: &JoinHandle<()>| thread.thread().id() != std::thread::current().id();
        if let Some(thread) = committer.take().filter(is_other) {
            (thread.join()).map_err(|_| Error::internal("the thread that commits panicked"))?;
        }
        self.shared.history.wait_for_volumes();
        self.is_closed.store(true, Ordering::Release);
        self.shared.history.wake();
        self.shared.queue.check_not_stopped()?;
        self.shared.log.lock().close()
    }
}

impl Drop for Owner {
    fn drop(&mut self) {
        if let Err(error) = self.close() {
            tracing::debug!("closing the store: {error}");
        }
    }
}

fn initialise(disk: &Disk, flavours: Flavours) -> Result<Manifest> {
    folder::check_unused(disk)?;
    folder::create_folders(disk)?;
    Log::create(disk)?;
    let mut manifest = Manifest::first(flavours)?;
    if folder::held_store(&disk.root()) || crate::followed::mark_at(&disk.root()).is_some() {
        manifest.covered.gaps.skip(Generation(0), Generation(0), 0);
    }
    manifest.install(disk, Vec::new())?;
    Ok(manifest)
}

impl Shared {
    fn recover(files: Files, manifest: Manifest, link: Option<Link>) -> Result<Self> {
        let disk = &files.disk;
        // Copying tools and version control leave out empty folders.
        folder::create_folders(disk)?;
        // A killed process may not have synced its last manifest, and older files are about to go.
        disk.sync_folder(manifest::FOLDER)?;
        let key = Key::from_bytes(manifest.key);
        let mut state = State::open(&files, manifest)?;
        let covered = state.ledger.clone();
        let log = Log::recover(disk, key, &covered, |commit| state.apply(commit))?;
        state.manifest.discard_unlisted(disk)?;
        let queue = Queue::new(files.tail_room.clone());
        queue.set_tail_bytes(state.tail.footprint());
        Ok(Self {
            history: Arc::new(History::open(disk, &covered)?),
            files,
            queue,
            link,
            building: Mutex::new(()),
            log: Mutex::new(log),
            publishing: Mutex::new(()),
            state: RwLock::new(Arc::new(state)),
            watchers: Mutex::default(),
            findings: Mutex::default(),
            crashes: Mutex::default(),
        })
    }

    /// About the most that waiting writers put into one commit. On a node, that is a chunk.
    pub fn commit_bytes(&self) -> usize {
        let memory = self.files.memory;
        if self.link.is_some() { memory.build_at() } else { memory.commit() }
    }

    pub fn state(&self) -> Arc<State> {
        self.state.read().clone()
    }

    /// Runs `look` while nothing is committed or published, so that files and state agree.
    pub fn held_still<T>(&self, look: impl FnOnce(&Arc<State>, &mut Log) -> T) -> T {
        let mut log = self.log.lock();
        let _publishing = self.publishing.lock();
        look(&self.state(), &mut log)
    }

    pub fn change_state(&self, change: impl FnOnce(&mut State)) {
        let mut current = self.state.write();
        let mut next = current.successor();
        change(&mut next);
        self.queue.set_tail_bytes(next.tail.footprint());
        let previous = std::mem::replace(&mut *current, Arc::new(next));
        // Freeing a tail takes a while, and readers need not wait for it.
        drop(current);
        drop(previous);
    }

    pub fn announce(&self) {
        self.watchers.lock().retain(|watcher| watcher());
        self.history.wake();
    }

    /// Ends all writing if `result` says that the state of the files is in doubt.
    pub fn stop_on_doubt<T>(&self, result: Result<T>) -> Result<T> {
        if let Err(stopped @ Error::Stopped(_)) = &result {
            self.queue.refuse(stopped.clone());
        }
        result
    }
}
