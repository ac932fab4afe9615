//! Opening a store that another process may hold, and what is done to a store that is not open.

use std::path::Path;
use std::sync::Once;
use std::thread;
use std::time::{Duration, Instant};

use quadmill_storage::maintenance::{self, Damage};
use quadmill_storage::{self as storage, Flavours, Memory, Store};

use crate::{Access, Database, Error, Result, Settings};

/// Long enough for another short command to end, or for a daemon to announce itself.
const LOCK_TIMEOUT: Duration = Duration::from_secs(3);
/// A daemon waits longer, so that the one that it replaces has time to stop.
const DAEMON_LOCK_TIMEOUT: Duration = Duration::from_secs(30);
const LOCK_RETRY: Duration = Duration::from_millis(20);

pub enum Opened<D> {
    Database(Box<Database>),
    /// A daemon holds the store.
    Daemon(D),
}

impl Database {
    /// Opens the store, or returns the daemon that `find_daemon` finds while the store is locked.
    ///
    /// It tries the lock first, so an address that a killed daemon left is never trusted over it.
    /// Once `is_stopped`, the wait for the lock ends with [`Error::Stopping`].
    pub fn open<D>(
        settings: &Settings,
        access: Access,
        is_stopped: impl Fn() -> bool,
        find_daemon: impl Fn() -> Result<Option<D>>,
    ) -> Result<Opened<D>> {
        let started = Instant::now();
        let is_daemon = access.is_daemon();
        let timeout = if is_daemon { DAEMON_LOCK_TIMEOUT } else { LOCK_TIMEOUT };
        let announce = Once::new();
        while !is_stopped() {
            // A daemon holds no lock on a repository that is yet to be made.
            if !settings.repository.is_main()
                && settings.cluster.is_none()
                && let Some(daemon) = find_daemon()?
            {
                return Ok(Opened::Daemon(daemon));
            }
            if let Some(database) = Self::try_open(settings, access)? {
                return Ok(Opened::Database(Box::new(database)));
            }
            if let Some(daemon) = find_daemon()? {
                return Ok(Opened::Daemon(daemon));
            }
            if started.elapsed() > timeout {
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
}

/// Makes an empty store in a folder, and leaves it closed.
pub fn create_store(folder: &Path, flavours: Flavours, memory: Memory) -> storage::Result<()> {
    Store::create(folder, flavours, memory)?.close()
}

/// Removes the store in a folder, with its freetext index. Other files stay.
pub fn destroy_store(folder: &Path) -> Result<()> {
    maintenance::destroy(folder).map_err(|error| match error {
        storage::Error::Locked { .. } => Error::failed(format!(
            "another process holds the store at {}; stop it first, or empty the store with \
             `quadmill delete --all`",
            folder.display()
        )),
        other => other.into(),
    })?;
    Ok(quadmill_freetext::remove(folder)?)
}

/// The damage that keeps the store in a folder from opening, if that is the cause.
pub fn damage_on_opening(folder: &Path, memory: Memory) -> Option<Damage> {
    match Store::open(folder, memory) {
        Err(fault @ storage::Error::Damaged { .. }) => {
            Some(Damage { message: fault.to_string(), repairable: false })
        }
        _ => None,
    }
}
