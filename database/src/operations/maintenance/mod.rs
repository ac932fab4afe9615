//! `verify`, `backup`, `restore` and `delete --purge`.

mod backup;
#[cfg(feature = "cluster")]
mod copy;
mod purge;
mod verify;

use quadmill_indexer::Indexer;
use quadmill_storage::Cancel;
use tokio_util::sync::CancellationToken;

pub use backup::Backup;
#[cfg(feature = "cluster")]
pub use copy::{Destination, ReplacePolicy, StoreLocation, restore};
pub use purge::{Purge, Purged};
pub use verify::{Verified, Verify};

use crate::{Database, Result};

/// Runs long `work` on the store's files, and cancels it when its client goes away.
pub(super) fn run_cancellable<T>(
    database: &Database,
    client: &CancellationToken,
    work: impl FnOnce(&Indexer, &Cancel) -> Result<T>,
) -> Result<T> {
    let (indexer, cancel) = database.indexer.cancellable();
    let flag = cancel.clone();
    super::query::on_cancel(client, move || flag.cancel(), || work(&indexer, &cancel))
}
