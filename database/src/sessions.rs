//! The open transactions of a daemon. An RDF4J transaction ends with its commit, whereas an
//! AllegroGraph session then begins the next one. Both expire when they are idle for too long.

use std::collections::HashMap;
use std::mem;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use quadmill_query::prolog::Rules;
use quadmill_storage::{self as storage, Memory, Snapshot};

use crate::address::random_token;

use crate::{Database, Error, Role, Transaction};

/// The `source` label of statements and rejects that arrive over HTTP.
pub const SOURCE: &str = "http";
/// Readers get half of them, so that they cannot keep writers out.
const MAX_OPEN: usize = 4096;
const EXPIRY_CHECK: Duration = Duration::from_millis(250);

#[derive(Debug, thiserror::Error)]
pub enum SessionError {
    #[error(
        "there is no such transaction: it has ended, was idle for too long, or the daemon has \
         restarted; what it had not committed is gone, so begin another"
    )]
    Ended,
    #[error(transparent)]
    Store(#[from] storage::Error),
}

#[derive(Clone, Default)]
pub struct Sessions(Arc<Mutex<Registry>>);

#[derive(Default)]
struct Registry {
    by_id: HashMap<String, Arc<Session>>,
    has_expiry_thread: bool,
}

struct Session {
    id: String,
    database: Arc<Database>,
    /// The least role that a caller needs to use it.
    role: Role,
    lifetime: Duration,
    last_used: Mutex<Instant>,
    /// The memory of its transaction, readable without locking `state`.
    bytes: AtomicUsize,
    state: Mutex<State>,
    rules: Mutex<Rules>,
}

enum State {
    Open(Box<Transaction<'static>>),
    /// Each request commits by itself.
    AutoCommit,
    Ended,
}

/// What follows the end of a transaction.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum NextMode {
    Transaction,
    AutoCommit,
    /// The session stays in its current mode.
    Same,
    Nothing,
}

impl Sessions {
    /// Begins a session and returns its id, which cannot be guessed.
    pub fn begin(
        &self,
        database: &Arc<Database>,
        role: Role,
        lifetime: Duration,
        first: NextMode,
    ) -> Result<String, Error> {
        let (id, role) = (random_token()?, role.min(Role::Write));
        let state = Mutex::new(State::of(first, database));
        let mut registry = self.0.lock();
        if registry.by_id.len() >= if role == Role::Write { MAX_OPEN } else { MAX_OPEN / 2 } {
            let reason = "too many transactions are open; end some, or wait until they expire";
            return Err(Error::Unavailable(reason.into()));
        }
        if !registry.has_expiry_thread {
            let (sessions, thread) = (self.clone(), std::thread::Builder::new());
            (thread.name("transactions".into()).spawn(move || sessions.expire_until_empty()))
                .map_err(|cause| Error::failed(format!("cannot start a thread: {cause}")))?;
            registry.has_expiry_thread = true;
        }
        let session = Session {
            id: id.clone(),
            database: database.clone(),
            last_used: Mutex::new(Instant::now()),
            bytes: AtomicUsize::new(0),
            state,
            rules: Mutex::default(),
            role,
            lifetime,
        };
        registry.by_id.insert(id.clone(), Arc::new(session));
        Ok(id)
    }

    /// `require` is given the role that a caller needs to use the session.
    pub fn find<E: From<SessionError>>(
        &self,
        database: &Arc<Database>,
        id: &str,
        require: impl FnOnce(Role) -> Result<(), E>,
    ) -> Result<SessionGuard, E> {
        let found = self.0.lock().by_id.get(id).cloned();
        let session = found.filter(|it| it.database.is(database)).ok_or(SessionError::Ended)?;
        require(session.role)?;
        Ok(SessionGuard { session, sessions: self.clone() })
    }

    /// Rolls back the sessions of a store that is being dropped.
    pub fn end_all_of(&self, database: &Arc<Database>) {
        drop(self.remove(|session| session.database.is(database)));
    }

    /// The caller drops the removed sessions outside the lock, since that may delete files.
    fn remove(&self, ends: impl Fn(&Arc<Session>) -> bool) -> Vec<(String, Arc<Session>)> {
        self.0.lock().by_id.extract_if(|_, session| ends(session)).collect()
    }

    fn all(&self) -> Vec<Arc<Session>> {
        self.0.lock().by_id.values().cloned().collect()
    }

    /// Spills the largest transactions while all together hold more than their share of memory.
    fn spill_largest(&self, memory: Memory) {
        let bytes = |session: &Arc<Session>| session.bytes.load(Relaxed);
        let mut total: usize = self.0.lock().by_id.values().map(bytes).sum();
        if total <= memory.ingest() {
            return;
        }
        let mut all = self.all();
        all.sort_by_cached_key(bytes);
        while let Some(session) = all.pop().filter(|_| total > memory.ingest() / 2) {
            total = total.saturating_sub(bytes(&session));
            session.if_unused(|it| it.inner().spill());
        }
    }

    fn expire_until_empty(&self) {
        loop {
            std::thread::sleep(EXPIRY_CHECK);
            let is_idle = |session: &Arc<Session>| {
                Arc::strong_count(session) == 1
                    && session.last_used.lock().elapsed() > session.lifetime
            };
            for (_, session) in self.remove(is_idle) {
                let idle = humantime::format_duration(session.lifetime);
                tracing::info!("rolled back a transaction that was idle for {idle}");
            }
            self.spill_old_tails();
            let mut registry = self.0.lock();
            if registry.by_id.is_empty() {
                registry.has_expiry_thread = false;
                return;
            }
        }
    }

    /// Open transactions keep tails that the store has indexed since. Together these may take as
    /// much memory as one tail does; the oldest beyond that go to disk.
    fn spill_old_tails(&self) {
        let mut holders = Vec::new();
        for session in self.all() {
            let tail = session.if_unused(|it| Ok(it.inner().outdated_tail())).flatten();
            holders.extend(tail.map(|tail| (tail, session)));
        }
        holders.sort_unstable_by_key(|(tail, _)| std::cmp::Reverse(*tail));
        let mut held = 0;
        let shares = |a: &((u64, usize), Arc<Session>), b: &((u64, usize), Arc<Session>)| {
            a.0.0 == b.0.0 && a.1.database.is(&b.1.database)
        };
        for same in holders.chunk_by(shares) {
            let ((_, bytes), first) = &same[0];
            held += *bytes as u64;
            if held > first.database.snapshot().layout().most_tail_bytes {
                same.iter().for_each(|(_, session)| {
                    _ = session.if_unused(|it| it.inner().spill_base_tail())
                });
            }
        }
    }
}

impl Session {
    /// Runs `work` unless a request is using the session. A failure changes nothing.
    fn if_unused<T>(
        &self,
        work: impl FnOnce(&mut Transaction<'_>) -> storage::Result<T>,
    ) -> Option<T> {
        let State::Open(transaction) = &mut *self.state.try_lock()? else { return None };
        let outcome = work(transaction);
        self.bytes.store(transaction.inner().bytes(), Relaxed);
        outcome.inspect_err(|error| tracing::debug!("a transaction stays in memory: {error}")).ok()
    }
}

impl State {
    fn of(next: NextMode, database: &Database) -> Self {
        match next {
            NextMode::Transaction | NextMode::Same => {
                // While the object store is down it may still read, and its commit will fail.
                drop(database.store.refresh_to_write());
                Self::Open(database.begin(SOURCE, database.snapshot()).into())
            }
            NextMode::AutoCommit => Self::AutoCommit,
            NextMode::Nothing => Self::Ended,
        }
    }
}

/// A session in use. It cannot expire meanwhile.
pub struct SessionGuard {
    session: Arc<Session>,
    sessions: Sessions,
}

impl Drop for SessionGuard {
    fn drop(&mut self) {
        *self.session.last_used.lock() = Instant::now();
    }
}

impl SessionGuard {
    pub fn lifetime(&self) -> Duration {
        self.session.lifetime
    }

    /// The Prolog rules that have been defined. They outlive a commit and a rollback.
    pub fn rules(&self) -> &Mutex<Rules> {
        &self.session.rules
    }

    /// Returns `None` in auto-commit mode.
    fn with<T, E: From<SessionError>>(
        &self,
        work: impl FnOnce(&mut Transaction<'_>) -> Result<T, E>,
    ) -> Result<Option<T>, E> {
        match &mut *self.session.state.lock() {
            State::Open(transaction) => {
                let outcome = work(transaction);
                self.session.bytes.store(transaction.inner().bytes(), Relaxed);
                outcome.map(Some)
            }
            State::AutoCommit => Ok(None),
            State::Ended => Err(SessionError::Ended.into()),
        }
    }

    pub fn view(&self) -> Result<Option<Snapshot>, SessionError> {
        self.with(|transaction| Ok(transaction.view()?))
    }

    /// A change that fails leaves the transaction as it was. In auto-commit mode this runs nothing
    /// and returns false.
    pub fn change<E: From<SessionError> + From<storage::Error>>(
        &self,
        change: impl FnOnce(&mut Transaction<'_>) -> Result<(), E>,
    ) -> Result<bool, E> {
        let database = &self.session.database;
        database.store.check_writable()?;
        let done = self.with(|transaction| {
            let mut nested = transaction.nest();
            change(&mut nested)?;
            Ok::<_, E>(database.commit(nested)?)
        })?;
        done.inspect(|()| self.sessions.spill_largest(database.memory()));
        Ok(done.is_some())
    }

    /// Fails if a commit would conflict now.
    pub fn check(&self) -> Result<(), SessionError> {
        self.with(|transaction| Ok(transaction.inner().check()?)).map(drop)
    }

    /// Commits or rolls back. A commit that fails has rolled back.
    pub fn end(&self, commits: bool, next: NextMode) -> Result<(), SessionError> {
        let (database, mut state) = (&self.session.database, self.session.state.lock());
        let (outcome, same) = match mem::replace(&mut *state, State::Ended) {
            State::Open(transaction) if commits => {
                (database.commit(*transaction), NextMode::Transaction)
            }
            State::Open(..) => (Ok(()), NextMode::Transaction),
            State::AutoCommit => (Ok(()), NextMode::AutoCommit),
            State::Ended => return Err(SessionError::Ended),
        };
        let stays = next == NextMode::Same || outcome.is_err() && next != NextMode::Nothing;
        *state = State::of(if stays { same } else { next }, database);
        self.session.bytes.store(0, Relaxed);
        if next == NextMode::Nothing {
            self.sessions.0.lock().by_id.remove(&self.session.id);
        }
        Ok(outcome?)
    }

    pub fn is_in_transaction(&self) -> bool {
        matches!(*self.session.state.lock(), State::Open(..))
    }
}
