//! The arguments of `verify`, `backup` and `restore`.

mod copy;
mod verify;

use std::path::PathBuf;

use anyhow::Result;
use quadmill_database::operations::ReplacePolicy;
use quadmill_server::StoreHandle;

use super::Outcome;
use crate::session::Location;
use crate::terminal::say;
use copy::{backup, restore};
use verify::verify;

#[derive(clap::Subcommand)]
pub enum Commands {
    /// Read the whole store, and test every checksum and invariant
    #[command(after_help = "\
Examples:
  quadmill verify
  quadmill verify --repair

Exit status 1 means that some file is damaged.")]
    Verify {
        /// Make damaged files anew from the sound ones, such as a flavour from any other
        #[arg(long)]
        repair: bool,
        /// Print the result as JSON
        #[arg(long)]
        json: bool,
    },
    /// Copy the store with its source positions, even while a daemon writes to it
    #[command(after_help = "\
Examples:
  quadmill backup /backups/monday
  quadmill backup s3://rdf/catalogue --config quadmill.toml")]
    Backup {
        /// A new or empty folder, on the machine that runs this command, or an unused s3://bucket/prefix
        #[arg(value_name = "DIR")]
        folder: PathBuf,
    },
    /// Make the store from a backup. Kafka sources continue from where it was taken
    #[command(after_help = "\
Examples:
  quadmill restore /backups/monday --store data
  quadmill restore /backups/monday --config quadmill.toml --replace")]
    Restore {
        /// A folder or s3://bucket/prefix that `backup` has written, or that a cluster uses. It stays as it is
        #[arg(value_name = "DIR")]
        folder: PathBuf,
        /// Delete the store that is there, once the backup has been found whole
        #[arg(long)]
        replace: bool,
        /// Delete it even if the backup is of another store
        #[arg(long, requires = "replace")]
        accept_loss: bool,
    },
}

impl Commands {
    pub fn run(self, location: &Location) -> Result<Outcome> {
        match self {
            Self::Verify { repair, json } => return verify(repair, json, location),
            Self::Backup { folder } => backup(&folder, location),
            Self::Restore { folder, replace, accept_loss } => {
                let replacing = match (replace, accept_loss) {
                    (false, _) => ReplacePolicy::Nothing,
                    (true, false) => ReplacePolicy::SameStore,
                    (true, true) => ReplacePolicy::AnyStore,
                };
                restore(&folder, replacing, location)
            }
        }?;
        Ok(Outcome::Done)
    }
}

/// So that nobody takes one repository for the whole data folder.
fn mention_others(store: &StoreHandle) {
    // A store that is too damaged to report on can still be verified.
    for name in store.status().map(|status| status.other_repositories).unwrap_or_default() {
        say(format_args!(
            "the repository {name} is not included; repeat this with --repository {name}"
        ));
    }
}
