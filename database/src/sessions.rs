//! The open transactions of a daemon. RDF4J's ends with its commit, and AllegroGraph's session
//! goes on to the next; both end when they are idle for too long.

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

/// The `source` of the statements that come this way.
pub const SOURCE: &str = "http";
/// Readers get half of them, so that they cannot keep writers out.
const MOST_OPEN: usize = 4096;
const SWEEP: Duration = Duration::from_millis(250);

#[derive(Debug, thiserror::Error)]
pub enum SessionError {
    #[error(
        "there is no such transaction: it has ended, was idle for too long, or the daemon has \
         restarted; what it had not committed is gone, so begin another"
    )]
    Over,
    #[error(transparent)]
    Store(#[from] storage::Error),
}

#[derive(Clone, Default)]
pub struct Sessions(Arc<Mutex<Registry>>);

#[derive(Default)]
struct Registry {
    by_id: HashMap<String, Arc<Session>>,
    is_swept: bool,
}

struct Session {
    id: String,
    database: Arc<Database>,
    /// The least that a caller needs to use it.
    role: Role,
    lifetime: Duration,
    last_used: Mutex<Instant>,
    /// The memory of its transaction, for those who cannot wait for `state`.
    bytes: AtomicUsize,
    state: Mutex<State>,
    rules: Mutex<Rules>,
}

enum State {
    Open(Box<Transaction<'static>>),
    /// Each request commits by itself.
    AutoCommit,
    Over,
}

/// What follows the end of a transaction.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Next {
    Transaction,
    AutoCommit,
    /// Whichever of the two it has now.
    Same,
    Nothing,
}

impl Sessions {
    /// Answers with the id, which nobody can guess.
    pub fn begin(
        &self,
        database: &Arc<Database>,
        role: Role,
        lifetime: Duration,
        first: Next,
    ) -> Result<String, Error> {
        let (id, role) = (random_token()?, role.min(Role::Write));
        let state = Mutex::new(State::of(first, database));
        let mut registry = self.0.lock();
        if registry.by_id.len() >= if role == Role::Write { MOST_OPEN } else { MOST_OPEN / 2 } {
            let reason = "too many transactions are open; end some, or wait until they expire";
            return Err(Error::Unavailable(reason.into()));
        }
        if !registry.is_swept {
            let (sessions, thread) = (self.clone(), std::thread::Builder::new());
            (thread.name("transactions".into()).spawn(move || sessions.sweep_until_empty()))
                .map_err(|cause| Error::failed(format!("cannot start a thread: {cause}")))?;
            registry.is_swept = true;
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
    ) -> Result<Lease, E> {
        let found = self.0.lock().by_id.get(id).cloned();
        let session =
            found.filter(|it| Arc::ptr_eq(&it.database, database)).ok_or(SessionError::Over)?;
        require(session.role)?;
        Ok(Lease { session, sessions: self.clone() })
    }

    /// Rolls back those of a store that is being dropped.
    pub fn end_all_of(&self, database: &Arc<Database>) {
        drop(self.remove(|session| Arc::ptr_eq(&session.database, database)));
    }

    /// The caller drops them, since that may remove files.
    fn remove(&self, ends: impl Fn(&Arc<Session>) -> bool) -> Vec<(String, Arc<Session>)> {
        self.0.lock().by_id.extract_if(|_, session| ends(session)).collect()
    }

    fn all(&self) -> Vec<Arc<Session>> {
        self.0.lock().by_id.values().cloned().collect()
    }

    /// Spills the largest transactions while all together hold more than their share of memory.
    fn relieve(&self, memory: Memory) {
        let bytes = |session: &Arc<Session>| session.bytes.load(Relaxed);
        let mut total: usize = self.0.lock().by_id.values().map(bytes).sum();
        if total <= memory.ingest() {
            return;
        }
        let mut all = self.all();
        all.sort_by_cached_key(bytes);
        while let Some(session) = all.pop().filter(|_| total > memory.ingest() / 2) {
            total = total.saturating_sub(bytes(&session));
            session.if_free(|it| it.inner().spill());
        }
    }

    fn sweep_until_empty(&self) {
        loop {
            std::thread::sleep(SWEEP);
            let is_idle = |session: &Arc<Session>| {
                Arc::strong_count(session) == 1
                    && session.last_used.lock().elapsed() > session.lifetime
            };
            for (_, session) in self.remove(is_idle) {
                let idle = humantime::format_duration(session.lifetime);
                tracing::info!("rolled back a transaction that was idle for {idle}");
            }
            self.set_tails_aside();
            let mut registry = self.0.lock();
            if registry.by_id.is_empty() {
                registry.is_swept = false;
                return;
            }
        }
    }

    /// Open transactions keep tails that the store has indexed since. Together these may take as
    /// much memory as one tail does; the oldest beyond that go to disk.
    fn set_tails_aside(&self) {
        let mut holders = Vec::new();
        for session in self.all() {
            let tail = session.if_free(|it| Ok(it.inner().outdated_tail())).flatten();
            holders.extend(tail.map(|tail| (tail, session)));
        }
        holders.sort_unstable_by_key(|(tail, _)| std::cmp::Reverse(*tail));
        let mut held = 0;
        let shares = |a: &((u64, usize), Arc<Session>), b: &((u64, usize), Arc<Session>)| {
            a.0.0 == b.0.0 && Arc::ptr_eq(&a.1.database, &b.1.database)
        };
        for same in holders.chunk_by(shares) {
            let ((_, bytes), first) = &same[0];
            held += *bytes as u64;
            if held > first.database.snapshot().layout().most_tail_bytes {
                same.iter()
                    .for_each(|(_, session)| _ = session.if_free(|it| it.inner().set_tail_aside()));
            }
        }
    }
}

impl Session {
    /// Upkeep, which leaves the transaction as it was if it fails.
    fn if_free<T>(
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
    fn of(next: Next, database: &Database) -> Self {
        match next {
            Next::Transaction | Next::Same => {
                // While the object store is down it may still read, and its commit will fail.
                drop(database.store.refresh_to_write());
                Self::Open(database.begin(SOURCE, database.snapshot()).into())
            }
            Next::AutoCommit => Self::AutoCommit,
            Next::Nothing => Self::Over,
        }
    }
}

/// A session in use. It cannot expire meanwhile.
pub struct Lease {
    session: Arc<Session>,
    sessions: Sessions,
}

impl Drop for Lease {
    fn drop(&mut self) {
        *self.session.last_used.lock() = Instant::now();
    }
}

impl Lease {
    pub fn lifetime(&self) -> Duration {
        self.session.lifetime
    }

    /// The Prolog rules that have been defined. They outlive a commit and a rollback.
    pub fn rules(&self) -> &Mutex<Rules> {
        &self.session.rules
    }

    /// `None` if each request commits by itself.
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
            State::Over => Err(SessionError::Over.into()),
        }
    }

    pub fn view(&self) -> Result<Option<Snapshot>, SessionError> {
        self.with(|transaction| Ok(transaction.view()?))
    }

    /// A change that fails leaves the transaction as it was. False, and nothing is run, if each
    /// request commits by itself.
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
        done.inspect(|()| self.sessions.relieve(database.memory()));
        Ok(done.is_some())
    }

    /// Fails if a commit would conflict now.
    pub fn check(&self) -> Result<(), SessionError> {
        self.with(|transaction| Ok(transaction.inner().check()?)).map(drop)
    }

    /// Commits or rolls back. A commit that fails has rolled back.
    pub fn end(&self, commits: bool, next: Next) -> Result<(), SessionError> {
        let (database, mut state) = (&self.session.database, self.session.state.lock());
        let (outcome, same) = match mem::replace(&mut *state, State::Over) {
            State::Open(transaction) if commits => {
                (database.commit(*transaction), Next::Transaction)
            }
            State::Open(..) => (Ok(()), Next::Transaction),
            State::AutoCommit => (Ok(()), Next::AutoCommit),
            State::Over => return Err(SessionError::Over),
        };
        let stays = next == Next::Same || outcome.is_err() && next != Next::Nothing;
        *state = State::of(if stays { same } else { next }, database);
        self.session.bytes.store(0, Relaxed);
        if next == Next::Nothing {
            self.sessions.0.lock().by_id.remove(&self.session.id);
        }
        Ok(outcome?)
    }

    pub fn is_in_transaction(&self) -> bool {
        matches!(*self.session.state.lock(), State::Open(..))
    }
}
