//! An open store: opening and closing it, its snapshots, and the blind append.

use std::any::Any;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;

use parking_lot::Mutex;
use quadmill_metrics::Metrics;
use quadmill_upi::Encoder;

use crate::backend::{CommitBackend, Core, LogBackend, commit_until_closed};
use crate::chunk::Files;
use crate::disk::{Device, Disk};
use crate::folder::FolderLock;
use crate::log::Log;
use crate::manifest::Manifest;
use crate::read::State;
use crate::records::RecordFile;
use crate::{
    Error, Flavours, Generation, Layout, Memory, Origin, PendingWrite, Receipt, Result, Sender,
    Snapshot, Space, Supervisor, Write, folder, migration,
};

/// A handle on an open store. One process holds a store until its last handle is dropped.
#[derive(Clone)]
pub struct Store {
    inner: Arc<StoreInner>,
    /// Whose writes those through this handle are.
    user: Option<Arc<str>>,
}

struct StoreInner {
    core: Arc<Core>,
    committer: Mutex<Option<JoinHandle<()>>>,
    is_closed: AtomicBool,
    /// The faults that the last verification found.
    findings: Mutex<Findings>,
    supervisor: Supervisor,
    _lock: Mutex<Box<dyn Any + Send>>,
}

/// The first fault found in each file, by its name within the store.
pub(crate) type Findings = BTreeMap<String, Error>;

#[derive(Clone, Copy)]
pub(crate) enum OpenMode {
    Existing,
    New(Flavours),
    Either,
}

impl Store {
    pub fn open(path: &Path, memory: Memory) -> Result<Self> {
        Self::open_local(path, memory, OpenMode::Existing)
    }

    pub fn create(path: &Path, flavours: Flavours, memory: Memory) -> Result<Self> {
        Self::open_local(path, memory, OpenMode::New(flavours.check()?))
    }

    pub fn open_or_create(path: &Path, memory: Memory) -> Result<Self> {
        Self::open_local(path, memory, OpenMode::Either)
    }

    /// Opens another store that shares this one's memory. With `flavours`, a missing one is made.
    pub fn open_beside(&self, path: &Path, flavours: Option<Flavours>) -> Result<Self> {
        let open = |mode| Self::open_in(self.core().files.beside(Disk::local(path)?), mode);
        match (open(OpenMode::Existing), flavours) {
            (Err(Error::Missing { .. }), Some(flavours)) => open(OpenMode::New(flavours.check()?)),
            (opened, _) => opened,
        }
    }

    fn open_local(path: &Path, memory: Memory, mode: OpenMode) -> Result<Self> {
        Self::open_in(Files::new(Disk::local(path)?, memory), mode)
    }

    pub(crate) fn open_in(files: Files, mode: OpenMode) -> Result<Self> {
        let (disk, path) = (files.disk.clone(), &files.disk.root());
        match mode {
            OpenMode::Existing if !folder::holds_store(&disk)? => {
                return Err(Error::Missing { path: path.into() });
            }
            OpenMode::Existing => {}
            OpenMode::New(_) | OpenMode::Either => disk.create_folder("")?,
        }
        let lock = disk.lock()?;
        let manifest = match (mode, folder::holds_store(&disk)?) {
            (OpenMode::New(_), true) => return Err(Error::Exists { path: path.into() }),
            (OpenMode::New(flavours), false) => initialise(&disk, flavours)?,
            (OpenMode::Either, false) => initialise(&disk, Flavours::default())?,
            _ => Manifest::read_newest(&disk)?,
        };
        // Copying tools and version control leave out empty folders.
        folder::create_folders(&disk)?;
        let mut state = State::open(&files, manifest)?;
        let backend = Arc::new(LogBackend::recover(&disk, &mut state)?);
        let core = Core::new(files, state, backend);
        migration::finish(&core)?;
        Self::start(core, lock)
    }

    /// Opens a remote store, whose files `device` reads. The locked folder is used for drafts, and
    /// its earlier content is removed.
    pub fn open_with_backend(
        backend: Arc<dyn CommitBackend>,
        device: Arc<dyn Device>,
        manifest: Manifest,
        folder: FolderLock,
        memory: Memory,
    ) -> Result<Self> {
        let files = Files::new(Disk::new(device, folder.path)?, memory);
        folder::clear(&files.disk)?;
        folder::create_folders(&files.disk)?;
        let state = State::open(&files, manifest)?;
        state.records.iter().try_for_each(RecordFile::keep_resident)?;
        Self::start(Core::new(files, state, backend), folder.held)
    }

    fn start(core: Core, lock: Box<dyn Any + Send>) -> Result<Self> {
        let (path, core) = (core.path(), Arc::new(core));
        let for_thread = core.clone();
        let committer = std::thread::Builder::new()
            .name("commit".into())
            .spawn(move || commit_until_closed(&for_thread))
            .map_err(|cause| Error::io("start a thread for", path, cause))?;
        let inner = Arc::new(StoreInner {
            core,
            committer: Mutex::new(Some(committer)),
            is_closed: AtomicBool::new(false),
            findings: Mutex::default(),
            supervisor: Supervisor::default(),
            _lock: Mutex::new(lock),
        });
        Ok(Self { inner, user: None })
    }

    /// A handle whose writes name this user in their origins.
    pub fn as_user(&self, user: &str) -> Self {
        Self { inner: self.inner.clone(), user: Some(user.into()) }
    }

    /// The origin of a write through this handle.
    pub fn origin(&self, sender: Sender) -> Origin {
        Origin::new(&Sender { user: self.user.as_deref().map(str::to_owned), ..sender })
    }

    /// Gives a write that has no origin that of its source.
    pub(crate) fn complete_origin(&self, write: &mut Write) {
        if write.attribution.origins.is_empty() {
            let source = write.source().map(str::to_owned);
            write.set_origin(self.origin(Sender { source, ..Sender::default() }));
        }
    }

    /// The part of the store that its backend works with.
    pub fn core(&self) -> &Arc<Core> {
        &self.inner.core
    }

    /// The URL of the store, or `None` for a store in a local folder.
    pub fn url(&self) -> Option<&str> {
        self.core().backend.url()
    }

    pub fn supervisor(&self) -> &Supervisor {
        &self.inner.supervisor
    }

    pub(crate) fn findings(&self) -> &Mutex<Findings> {
        &self.inner.findings
    }

    pub fn path(&self) -> PathBuf {
        self.core().path()
    }

    /// Encodes terms under this store's key and its present settings.
    pub fn encoder(&self) -> Encoder {
        self.snapshot().encoder()
    }

    pub fn metrics(&self) -> &Metrics {
        self.core().metrics()
    }

    pub fn memory(&self) -> Memory {
        self.core().files.memory
    }

    pub fn space(&self) -> Result<Space> {
        self.core().files.disk.space()
    }

    /// Why writing has stopped, or why the last commit failed. A full disk counts while it is full.
    pub fn failure(&self) -> Option<Error> {
        let failure = self.core().queue.failure();
        let failure = failure.filter(|failure| !matches!(failure, Error::DiskFull { .. }));
        failure.or_else(|| self.core().files.disk.disk_full_error())
    }

    pub fn snapshot(&self) -> Snapshot {
        self.core().snapshot()
    }

    /// The present layout, with the room that other stores leave for the tail.
    pub fn layout(&self) -> Layout {
        let layout = self.snapshot().layout();
        let budget = self.core().files.tail_budget.most(layout.tail_bytes as usize) as u64;
        Layout { most_tail_bytes: layout.most_tail_bytes.min(budget / 2), ..layout }
    }

    /// Commits a write without reading anything, and returns once it is durable and visible.
    /// Blocks while the tail is full.
    pub fn append(&self, write: Write) -> Result<Receipt> {
        self.start_append(write, None)?.wait()
    }

    /// The first half of [`append`](Self::append), for a source that goes on parsing meanwhile.
    /// The write commits after `previous`, and only if that does.
    pub fn start_append(
        &self,
        mut write: Write,
        previous: Option<&PendingWrite>,
    ) -> Result<PendingWrite> {
        let core = self.core();
        self.complete_origin(&mut write);
        core.wait_for_room(write.source())?;
        core.enqueue(&core.queue.lock(), write, previous)
    }

    /// How much of one source's writes should be pending at most.
    pub fn most_pending_bytes(&self) -> usize {
        self.core().backend.batching(self.memory()).queued_bytes
    }

    /// Fails on a node that takes no writes.
    pub fn check_writable(&self) -> Result<()> {
        self.core().backend.check_writable()
    }

    /// Fetches what other nodes have committed. For a local store it does nothing.
    pub fn refresh(&self) -> Result<()> {
        self.core().backend.refresh(self.core())
    }

    /// Like [`refresh`](Self::refresh), but only on a node that takes writes.
    pub fn refresh_to_write(&self) -> Result<()> {
        self.check_writable().map_or(Ok(()), |()| self.refresh())
    }

    /// Calls `watcher` after every commit and manifest, until it returns false. It must be quick.
    pub fn watch(&self, watcher: impl Fn() -> bool + Send + Sync + 'static) {
        self.core().watchers.lock().push(Box::new(watcher));
    }

    /// Commits what is queued and refuses all later writes. Reading goes on.
    pub fn close(&self) -> Result<()> {
        self.inner.close()
    }

    /// Whether the store has closed, so that no further commit will follow.
    pub(crate) fn is_closed(&self) -> bool {
        self.inner.is_closed.load(Ordering::Acquire)
    }
}

impl StoreInner {
    fn close(&self) -> Result<()> {
        self.core.queue.refuse(Error::Closed);
        let mut committer = self.committer.lock();
        // A commit's callback may hold the last handle, and a thread cannot wait for itself.
        let is_other =
            |thread: &JoinHandle<()>| thread.thread().id() != std::thread::current().id();
        if let Some(thread) = committer.take().filter(is_other) {
            (thread.join()).map_err(|_| Error::internal("the thread that commits panicked"))?;
        }
        self.is_closed.store(true, Ordering::Release);
        self.core.followers.wake();
        self.core.queue.check_not_stopped()?;
        self.core.backend.close()
    }
}

impl Drop for StoreInner {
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
    if folder::held_store(&disk.root()) || crate::follower_mark::mark_at(&disk.root()).is_some() {
        manifest.covered.gaps.skip(Generation(0), Generation(0), 0);
    }
    manifest.install(disk, Vec::new())?;
    Ok(manifest)
}
