//! `backup` streams the store's files to its command.

use quadmill_storage::Cancel;
use quadmill_storage::maintenance::{self, Copied, Predecessor};
use serde::{Deserialize, Serialize};

use crate::operations::{Operation, Streams};
use crate::{Database, Error, Result};

/// Writes the store's files to the output, in the format that `Destination` reads.
#[derive(Serialize, Deserialize)]
pub struct Backup;

impl Operation for Backup {
    type Answer = Copied;

    fn run(self, database: &Database, streams: Streams<'_>) -> Result<Copied> {
        // The output fails once the client has gone.
        let write = |bytes: &[u8]| streams.output.write_all(bytes).map_err(Error::from);
        database.store.refresh()?;
        let mut backup = maintenance::Backup::of(&database.store)?;
        // The copy can be opened as a store, and must not repeat this one's next generations.
        Predecessor::default().renumber(&mut backup)?;
        backup.send(&Cancel::default(), write)
    }
}
