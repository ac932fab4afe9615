//! `index`.

use quadmill_indexer::{IndexStatus, Indexer};
use quadmill_storage::Flavour;
use serde::{Deserialize, Serialize};

use super::maintenance::run_cancellable;
use super::{Operation, Streams};
use crate::{Database, Error, Result};

/// Answers when the work is done. If its client goes away, the running merge is cancelled.
#[derive(Serialize, Deserialize)]
pub enum Index {
    New,
    Merge,
    All,
    Add(Flavour),
    Drop(Flavour),
    Set { name: String, value: String },
}

impl Operation for Index {
    type Answer = IndexStatus;

    fn run(self, database: &Database, streams: Streams<'_>) -> Result<IndexStatus> {
        database.store.refresh()?;
        run_cancellable(database, streams.cancel, |indexer, _| self.carry_out(database, indexer))
    }
}

impl Index {
    fn carry_out(self, database: &Database, indexer: &Indexer) -> Result<IndexStatus> {
        match self {
            Self::New => indexer.index_new()?,
            Self::Merge => indexer.merge_new()?,
            Self::All => indexer.index_all()?,
            Self::Add(flavour) => indexer.add_flavour(flavour)?,
            Self::Drop(flavour) => indexer.drop_flavour(flavour)?,
            Self::Set { name, value } if database.is_daemon() => indexer.set(&name, &value)?,
            Self::Set { .. } => {
                return Err(Error::failed(
                    "`index set` changes a running daemon, and none holds this store; put the \
                     setting under [index] in a configuration file",
                ));
            }
        }
        Ok(indexer.status())
    }
}
