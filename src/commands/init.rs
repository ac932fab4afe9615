//! `init`.

use anyhow::{Result, bail};
use quadmill_database::StorageError::{Exists, Locked};
use quadmill_database::{Access, Flavour, Flavours, Settings, create_store, destroy_store};
use quadmill_server::StoreHandle;

use crate::session::{Location, usage};
use crate::terminal::say;

/// Create a store. Any command that adds to a store does so too
#[derive(clap::Args)]
#[command(after_help = "\
Example:
  quadmill init --store data --flavours spogi,posgi,ospgi")]
pub struct Init {
    /// The sort orders to keep [default: spogi,posgi,ospgi,gspoi,gposi,gospi]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    flavours: Vec<Flavour>,
    /// What to do with a store that is already there
    #[arg(long, value_name = "WHAT", default_value = "error")]
    if_exists: IfExists,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum IfExists {
    /// Fail
    Error,
    /// Leave it as it is
    Open,
    /// Delete it with all its statements, and make an empty one
    Supersede,
}

impl Init {
    pub fn run(self, location: &Location) -> Result<()> {
        let settings = location.local_config("init")?.settings;
        let flavours = match self.flavours.as_slice() {
            [] => settings.flavours.unwrap_or_default(),
            _ => Flavours::from_iter(self.flavours).check().map_err(usage)?,
        };
        if settings.cluster.is_some() {
            return self.if_exists.on_cluster(Settings { flavours: Some(flavours), ..settings });
        }
        let create = || create_store(&settings.store, flavours, settings.memory);
        let path = settings.store.display();
        match (create(), self.if_exists) {
            (Err(Exists { .. } | Locked { .. }), IfExists::Error) => bail!(
                "there is already a store at {path}; `--if-exists open` keeps it and \
                 `--if-exists supersede` empties it"
            ),
            (Err(Exists { .. } | Locked { .. }), IfExists::Open) => {
                location.with_store(Access::Read, |_| Ok(()))?;
                say(format_args!("kept the store at {path} as it is"));
                return Ok(());
            }
            (Err(Exists { .. } | Locked { .. }), IfExists::Supersede) => {
                destroy_store(&settings.store)?;
                create()?
            }
            (created, _) => created?,
        }
        say(format_args!("created a store at {path}"));
        Ok(())
    }
}

impl IfExists {
    fn on_cluster(self, settings: Settings) -> Result<()> {
        // Opening fails for a missing store, and for any other cause again below.
        if let Ok(existing) = StoreHandle::open(&settings, Access::Read) {
            let url = existing.status()?.store;
            existing.close()?;
            if self != Self::Open {
                bail!(
                    "there is already a store at {url}, which other nodes may be using; `--if-exists open` keeps it, and another prefix starts afresh"
                );
            }
            say(format_args!("kept the store at {url} as it is"));
            return Ok(());
        }
        let created = StoreHandle::open(&settings, Access::Write)?;
        say(format_args!("created a store at {}", created.status()?.store));
        Ok(created.close()?)
    }
}
