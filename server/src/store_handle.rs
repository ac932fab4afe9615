//! Where a command runs: on a store that it opens, or in the daemon that holds that store.

use std::io::{self, Read, Write};

use quadmill_database::operations::{Operation, Streams};
use quadmill_database::{Access, Address, Database, Opened, Result, Role, Settings, Status};
use tokio_util::sync::CancellationToken;

use crate::Client;

pub enum StoreHandle {
    Store(Box<Database>),
    Daemon(Client),
}

impl StoreHandle {
    pub fn open(settings: &Settings, access: Access) -> Result<Self> {
        Self::open_until(&CancellationToken::new(), settings, access)
    }

    /// A request to stop ends the wait for the store's lock.
    pub(crate) fn open_until(
        stop: &CancellationToken,
        settings: &Settings,
        access: Access,
    ) -> Result<Self> {
        let find_daemon = || {
            let client = Address::read(settings.data_folder())?.map(|address| Client::at(&address));
            let client = client.transpose()?.filter(Client::is_answered);
            client.map(|client| client.choose(settings.repository.clone(), access)).transpose()
        };
        Ok(match Database::open(settings, access, || stop.is_cancelled(), find_daemon)? {
            Opened::Database(database) => Self::Store(database),
            Opened::Daemon(client) => Self::Daemon(client),
        })
    }

    pub fn run<O: Operation>(&self, operation: O) -> Result<O::Answer> {
        self.write_to(operation, &mut io::sink())
    }

    /// Runs an operation that has an output but no input.
    pub fn write_to<O: Operation>(
        &self,
        operation: O,
        output: &mut (dyn Write + Send),
    ) -> Result<O::Answer> {
        self.stream(operation, &mut io::empty(), output)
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
                operation.run(database, Streams { input, output, cancel, role: Role::Admin })?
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

    /// See [`Database::defer_merges`]. A daemon goes on merging.
    pub fn defer_merges(&self) {
        if let Self::Store(database) = self {
            database.defer_merges();
        }
    }

    /// Runs the index jobs that are due, unless a daemon will.
    pub fn finish_indexing(&self) -> Result<()> {
        match self {
            Self::Store(database) => database.finish_indexing(),
            Self::Daemon(_) => Ok(()),
        }
    }

    /// Removes the store again if this command created it and it is empty. Returns whether it did.
    pub fn discard_if_empty(&self) -> Result<bool> {
        match self {
            Self::Store(database) => database.discard_if_empty(),
            Self::Daemon(client) => client.discard_if_empty(),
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
