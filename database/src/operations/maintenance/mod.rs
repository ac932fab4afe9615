//! `verify`, `backup`, `restore` and `delete --purge`.

mod backup;
#[cfg(feature = "cluster")]
mod copy;
mod purge;
mod verify;

use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use quadmill_indexer::Indexer;
use quadmill_storage::Cancel;
use tokio_util::sync::CancellationToken;

pub use backup::Backup;
#[cfg(feature = "cluster")]
pub use copy::{Destination, Replacing, Site, restore};
pub use purge::{Purge, Purged};
pub use verify::{Verified, Verify};

use crate::{Database, Error, Result};

operations! {
    "backup" => Backup: Admin,
    "purge" => Purge: Admin,
    "verify" => Verify: Admin,
}

const CLIENT_CHECK: Duration = Duration::from_millis(50);

/// Runs long `work` on the store's files, and cancels it when its client goes away.
pub(super) fn while_awaited<T>(
    database: &Database,
    client: &CancellationToken,
    work: impl FnOnce(&Indexer, &Cancel) -> Result<T>,
) -> Result<T> {
    let (indexer, cancel) = database.indexer.cancellable();
    thread::scope(|scope| {
        let (_working, ended) = mpsc::channel::<()>();
        let cancel = &cancel;
        let watch = move || {
            while ended.recv_timeout(CLIENT_CHECK) == Err(RecvTimeoutError::Timeout) {
                if client.is_cancelled() {
                    return cancel.cancel();
                }
            }
        };
        let watcher = thread::Builder::new().name("client".into()).spawn_scoped(scope, watch);
        watcher.map_err(|cause| Error::failed(format!("cannot start a thread: {cause}")))?;
        work(&indexer, cancel)
    })
}
