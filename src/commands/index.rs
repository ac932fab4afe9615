//! `index`.

use anyhow::Result;
use quadmill_database::{Access, Flavour, operations};

use super::index_summary;
use crate::session::Location;
use crate::terminal::{Progress, say};

/// Build and merge chunks now, or change flavours and thresholds
#[derive(clap::Subcommand)]
#[command(after_help = "Example:\n  quadmill index all")]
pub enum Index {
    /// Put the unindexed rows into a chunk
    #[command(after_help = "Example:\n  quadmill index new")]
    New,
    /// Merge the chunks that were built since the last `index all`
    #[command(after_help = "Example:\n  quadmill index merge")]
    Merge,
    /// Index and merge everything
    #[command(after_help = "Example:\n  quadmill index all")]
    All,
    /// Keep one more sort order, and build it for every chunk
    #[command(after_help = "Example:\n  quadmill index add ispog")]
    Add {
        /// posgi, ospgi, gspoi, gposi, gospi or ispog
        flavour: Flavour,
    },
    /// Stop keeping a sort order. Patterns that used it still work, more slowly
    #[command(after_help = "Example:\n  quadmill index drop gospi")]
    Drop {
        /// Any but spogi
        flavour: Flavour,
    },
    /// Change a threshold of the running daemon, until it restarts
    #[command(after_help = "Example:\n  quadmill index set max_unindexed_age 5m")]
    Set {
        /// unindexed_threshold, max_unindexed_age, max_chunks or workers
        name: String,
        /// As in the configuration file
        value: String,
    },
}

impl Index {
    pub fn run(self, location: &Location) -> Result<()> {
        let access = if matches!(self, Self::Add { .. }) { Access::Write } else { Access::Change };
        let operation = match self {
            Self::New => operations::Index::New,
            Self::Merge => operations::Index::Merge,
            Self::All => operations::Index::All,
            Self::Add { flavour } => operations::Index::Add(flavour),
            Self::Drop { flavour } => operations::Index::Drop(flavour),
            Self::Set { name, value } => {
                let done = format!("{name} is {value} until the daemon restarts");
                let set = operations::Index::Set { name, value };
                location.run(Access::Read, set)?;
                say(done);
                return Ok(());
            }
        };
        let status = location.with_store(access, |store| {
            let _progress = Progress::spinner("indexing");
            Ok(store.run(operation)?)
        })?;
        say(index_summary(&status));
        Ok(())
    }
}
