//! The store or daemon that a command works on, from opening it to an orderly end.

use std::cell::OnceCell;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::{fs, process, thread};

use anyhow::Result;
use quadmill_database::operations::{ListNamespaces, Operation};
use quadmill_database::{
    Access, Error, Flavours, HOW_TO_FINISH, Repository, Settings, create_store,
};
use quadmill_server::{Client, StoreHandle, Trust};

use crate::config::Config;
use crate::{FAILED, allocator, signals, terminal};

static INTERRUPTED: AtomicBool = AtomicBool::new(false);
static UNFINISHED_FILE: Mutex<Option<PathBuf>> = Mutex::new(None);

/// The flags of every command.
#[derive(clap::Args)]
#[command(next_help_heading = "Which store")]
pub struct Location {
    /// The store's folder, or s3://bucket/prefix for that of a cluster [default: quadmill-data]
    #[arg(long, global = true, value_name = "DIR", display_order = 100)]
    pub store: Option<PathBuf>,
    /// A configuration file; flags beat it
    #[arg(long, global = true, value_name = "FILE", display_order = 101)]
    pub config: Option<PathBuf>,
    /// A daemon's address. One that holds the store is found without this
    #[arg(long, global = true, value_name = "URL", display_order = 102)]
    pub server: Option<String>,
    /// One of the further stores in that folder or daemon [default: main]
    #[arg(long, global = true, value_name = "NAME", display_order = 102)]
    pub repository: Option<Repository>,
    /// A token for --server, with the role that the command needs
    #[arg(long, global = true, env = "QUADMILL_TOKEN", hide_env_values = true)]
    #[arg(allow_hyphen_values = true, display_order = 103)]
    pub token: Option<String>,
    /// The PEM certificate that signed that of an https --server [default: the system's]
    #[arg(long, global = true, env = "QUADMILL_CA_CERTIFICATE", value_name = "FILE")]
    #[arg(hide_env_values = true, display_order = 104)]
    pub ca_certificate: Option<PathBuf>,
    /// The file may be a pipe, so it is read only once.
    #[arg(skip)]
    loaded: OnceCell<Config>,
}

impl Location {
    pub fn config(&self) -> Result<Config> {
        if let Some(config) = self.loaded.get() {
            return Ok(config.clone());
        }
        let config = self.configure(self.config.as_deref())?;
        allocator::keep_within(config.settings.memory);
        Ok(self.loaded.get_or_init(|| config).clone())
    }

    /// The configuration in `file`, overridden by the flags.
    pub fn configure(&self, file: Option<&Path>) -> Result<Config> {
        if self.store.is_some() && self.server.is_some() {
            return Err(usage("give --store or --server, not both"));
        }
        let mut config = file.map_or_else(|| Ok(Config::default()), Config::load)?;
        if let Some(store) = &self.store {
            config.set_store(store, Path::new("")).map_err(usage)?;
        }
        if let Some(repository) = &self.repository {
            config.settings = config.settings.for_repository(repository.clone());
        }
        Ok(config)
    }

    /// The configuration of a command that needs the store's folder itself.
    pub fn local_config(&self, command: &str) -> Result<Config> {
        self.refuse_server(command)?;
        self.config()
    }

    pub fn refuse_server(&self, command: &str) -> Result<()> {
        match self.server {
            Some(_) => Err(usage(format!(
                "`{command}` cannot go through --server; run it where the store is, with --store"
            ))),
            None => Ok(()),
        }
    }

    /// Runs `work` on the store or its daemon. Then it finishes indexing and closes the store.
    pub fn with_store<T>(
        &self,
        access: Access,
        work: impl FnOnce(&StoreHandle) -> Result<T>,
    ) -> Result<T> {
        work_on(self.open(access)?, access, work)
    }

    /// Opens the store for one operation.
    pub fn run<O: Operation>(&self, access: Access, operation: O) -> Result<O::Answer> {
        self.with_store(access, |store| Ok(store.run(operation)?))
    }

    /// Opens the store for one operation that only reads, and sends its output to standard output.
    pub fn print<O: Operation>(&self, operation: O) -> Result<O::Answer> {
        self.with_store(Access::Read, |store| {
            Ok(store.write_to(operation, &mut terminal::standard_output()?)?)
        })
    }

    /// For `work` that stores nothing. If there is no store, an empty, temporary one is used.
    pub fn with_store_or_empty<T>(
        &self,
        work: impl FnOnce(&StoreHandle) -> Result<T>,
    ) -> Result<T> {
        // A daemon tells of a missing repository only when it is asked something.
        let found =
            self.open(Access::Read).and_then(|it| Ok(it.run(ListNamespaces).map(|_| it)?));
        match found {
            Err(error) if matches!(error.downcast_ref(), Some(Error::NoStore(_))) => {
                let folder = tempfile::TempDir::with_prefix("quadmill-")?;
                let Settings { memory, contexts, .. } = self.config()?.settings;
                // Made here, since opening would tell the user of a new store.
                create_store(folder.path(), Flavours::default(), memory)?;
                let store = folder.path().into();
                let settings = Settings { store, memory, contexts, ..Settings::default() };
                work_on(StoreHandle::open(&settings, Access::Write)?, Access::Read, work)
            }
            found => work_on(found?, Access::Read, work),
        }
    }

    fn open(&self, access: Access) -> Result<StoreHandle> {
        let config = self.config()?;
        Ok(match &self.server {
            Some(url) => {
                let trust = self.ca_certificate.clone().map_or(Trust::System, Trust::File);
                let client = Client::trusting(url, self.token.clone(), trust)?;
                StoreHandle::Daemon(client.choose(config.settings.repository, access)?)
            }
            None => StoreHandle::open(&config.settings, access)?,
        })
    }
}

fn work_on<T>(
    store: StoreHandle,
    access: Access,
    work: impl FnOnce(&StoreHandle) -> Result<T>,
) -> Result<T> {
    let store = Arc::new(store);
    let interrupted = Arc::clone(&store);
    signals::on_signal(signals::Hangups::EndTheProcess, move || interrupt(&interrupted, access))?;
    let outcome = work(&store);
    if outcome.is_err() {
        discard_if_empty(&store);
    }
    let finished = store.finish_indexing().and(store.close());
    let value = outcome?;
    finished?;
    Ok(value)
}

/// A command that fails leaves no empty store behind.
pub fn discard_if_empty(store: &StoreHandle) -> bool {
    store.discard_if_empty().inspect_err(|error| terminal::report_error(error)).unwrap_or(false)
}

pub fn usage(reason: impl ToString) -> anyhow::Error {
    Error::Usage(reason.to_string()).into()
}

/// Names the file that a signal must not leave behind.
pub fn remove_on_signal(path: PathBuf) {
    *UNFINISHED_FILE.lock().unwrap_or_else(PoisonError::into_inner) = Some(path);
}

/// After a signal, errors are only its side effects. This waits for its thread to end the process.
pub fn yield_to_signal() {
    while INTERRUPTED.load(Ordering::SeqCst) {
        thread::park();
    }
}

/// The command is not done, so unlike the daemon it does not exit with 0.
fn interrupt(store: &StoreHandle, access: Access) {
    INTERRUPTED.store(true, Ordering::SeqCst);
    terminal::clear_progress();
    if let Some(path) = UNFINISHED_FILE.lock().unwrap_or_else(PoisonError::into_inner).take() {
        let _ = fs::remove_file(path);
    }
    discard_if_empty(store);
    if let Err(error) = store.close() {
        terminal::report_error(error);
    }
    match access {
        Access::Read => terminal::report_error("interrupted"),
        _ => terminal::report_error(format_args!("interrupted; {HOW_TO_FINISH}")),
    }
    process::exit(FAILED.into());
}
