//! Where a command runs: on a store that it opens, or in the daemon that holds that store.

use std::io::{self, Read, Write};
use std::sync::Once;
use std::thread;
use std::time::{Duration, Instant};

use quadmill_database::operations::{Operation, Streams};
use quadmill_database::{Access, Address, Database, Error, Result, Role, Settings, Status};
use tokio_util::sync::CancellationToken;

use crate::{Client, Stop};

/// Long enough for another short command to end, or for a daemon to announce itself.
const LOCK_PATIENCE: Duration = Duration::from_secs(3);
/// A daemon outwaits the one that it replaces.
const DAEMON_LOCK_PATIENCE: Duration = Duration::from_secs(30);
const LOCK_RETRY: Duration = Duration::from_millis(20);

pub enum Target {
    Store(Box<Database>),
    Daemon(Client),
}

impl Target {
    pub fn open(settings: &Settings, access: Access) -> Result<Self> {
        Self::open_until(&Stop::default(), settings, access)
    }

    /// Tries the lock first, so an address that a killed daemon left is never trusted over it.
    /// A request to stop ends the wait for the lock with [`Error::Stopping`].
    pub(crate) fn open_until(stop: &Stop, settings: &Settings, access: Access) -> Result<Self> {
        let started = Instant::now();
        let is_daemon = access.is_daemon();
        let patience = if is_daemon { DAEMON_LOCK_PATIENCE } else { LOCK_PATIENCE };
        let announce = Once::new();
        while !stop.is_requested() {
            // A daemon holds no lock on a repository that is yet to be made.
            if !settings.repository.is_main()
                && settings.cluster.is_none()
                && let Some(daemon) = Self::daemon(settings, access)?
            {
                return Ok(daemon);
            }
            if let Some(database) = Database::try_open(settings, access)? {
                return Ok(Self::Store(Box::new(database)));
            }
            if let Some(daemon) = Self::daemon(settings, access)? {
                return Ok(daemon);
            }
            if started.elapsed() > patience {
                return Err(Error::failed(format!(
                    "another process holds the store at {}: a command, or a daemon that is \
                     starting or stopping; wait for it, or run `quadmill serve` so that commands \
                     can share the store",
                    settings.store.display()
                )));
            }
            if is_daemon {
                announce.call_once(|| {
                    tracing::info!("waiting for another process to let go of the store")
                });
            }
            thread::sleep(LOCK_RETRY);
        }
        Err(Error::Stopping)
    }

    fn daemon(settings: &Settings, access: Access) -> Result<Option<Self>> {
        let client = Address::read(settings.data_folder())?.map(|address| Client::at(&address));
        let client = client.transpose()?.filter(Client::is_answered);
        let chosen = client.map(|client| client.choose(settings.repository.clone(), access));
        Ok(chosen.transpose()?.map(Self::Daemon))
    }

    pub fn run<O: Operation>(&self, operation: O) -> Result<O::Answer> {
        self.stream(operation, &mut io::empty(), &mut io::sink())
    }

    pub fn stream<O: Operation>(
        &self,
        operation: O,
        input: &mut (dyn Read + Send),
        output: &mut (dyn Write + Send),
    ) -> Result<O::Answer> {
        let answer = match self {
            Self::Store(database) => {
                let cancel = &CancellationToken::new();
                operation.run(database, Streams::new(input, output, cancel, Role::Admin))?
            }
            Self::Daemon(client) => client.run(&operation, input, output)?,
        };
        output.flush()?;
        Ok(answer)
    }

    pub fn status(&self) -> Result<Status> {
        match self {
            Self::Store(database) => Ok(database.status()),
            Self::Daemon(client) => client.status(),
        }
    }

    /// Leaves most merging to [`settle`](Self::settle), unless others may be reading the store.
    pub fn defer_merges(&self) {
        if let Self::Store(database) = self
            && !database.store.is_remote()
        {
            database.indexer.defer_merges();
        }
    }

    /// Runs the index jobs that are due, unless a daemon will.
    pub fn settle(&self) -> Result<()> {
        match self {
            Self::Store(database) => database.settle(),
            Self::Daemon(_) => Ok(()),
        }
    }

    /// Removes the store again if it was made for this command and is empty. Says whether it was.
    pub fn withdraw(&self) -> Result<bool> {
        match self {
            Self::Store(database) => database.withdraw(),
            Self::Daemon(client) => client.withdraw(),
        }
    }

    /// Commits what is in flight and closes the store, even while operations are running.
    pub fn close(&self) -> Result<()> {
        match self {
            Self::Store(database) => database.close(),
            Self::Daemon(_) => Ok(()),
        }
    }
}
