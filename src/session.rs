//! The store or daemon that a command works on, from opening it to an orderly end.

use std::cell::OnceCell;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::{fs, process, thread};

use anyhow::Result;
use quadmill_server::{Access, Client, Error, HOW_TO_FINISH, Target};

use crate::config::Config;
use crate::{FAILED, allocator, signals, terminal};

static INTERRUPTED: AtomicBool = AtomicBool::new(false);
static UNFINISHED_FILE: Mutex<Option<PathBuf>> = Mutex::new(None);

/// The flags of every command.
#[derive(clap::Args)]
#[command(next_help_heading = "Which store")]
pub struct Location {
    /// The store's folder [default: quadmill-data]
    #[arg(long, global = true, value_name = "DIR", display_order = 100)]
    pub store: Option<PathBuf>,
    /// A configuration file; flags beat it
    #[arg(long, global = true, value_name = "FILE", display_order = 101)]
    pub config: Option<PathBuf>,
    /// A daemon's address. One that holds the store is found without this
    #[arg(long, global = true, value_name = "URL", display_order = 102)]
    pub server: Option<String>,
    /// The admin token for --server
    #[arg(long, global = true, env = "QUADMILL_TOKEN", hide_env_values = true)]
    #[arg(allow_hyphen_values = true, display_order = 103)]
    pub token: Option<String>,
    /// The file may be a pipe, so it is read only once.
    #[arg(skip)]
    loaded: OnceCell<Config>,
}

impl Location {
    pub fn config(&self) -> Result<Config> {
        if let Some(config) = self.loaded.get() {
            return Ok(config.clone());
        }
        if self.store.is_some() && self.server.is_some() {
            return Err(usage("give --store or --server, not both"));
        }
        let mut config =
            self.config.as_deref().map_or_else(|| Ok(Config::default()), Config::load)?;
        if let Some(store) = &self.store {
            config.settings.store = crate::config::local_folder(store).map_err(usage)?.to_owned();
        }
        allocator::keep_within(config.settings.memory);
        Ok(self.loaded.get_or_init(|| config).clone())
    }

    /// The configuration of a command that needs the store's folder itself.
    pub fn local_config(&self, command: &str) -> Result<Config> {
        match self.server {
            Some(_) => Err(usage(format!("`{command}` cannot go through --server"))),
            None => self.config(),
        }
    }

    /// Does `work` on the store, wherever it is, and leaves the store in order.
    pub fn with_target<T>(
        &self,
        access: Access,
        work: impl FnOnce(&Target) -> Result<T>,
    ) -> Result<T> {
        let config = self.config()?;
        let target = Arc::new(match &self.server {
            Some(url) => Target::Daemon(Client::new(url, self.token.clone())?),
            None => Target::open(&config.settings, access)?,
        });
        let interrupted = Arc::clone(&target);
        signals::on_signal(move || interrupt(&interrupted))?;
        let outcome = work(&target);
        let finished = target.settle().and(target.close());
        let value = outcome?;
        finished?;
        Ok(value)
    }
}

pub fn usage(reason: impl ToString) -> anyhow::Error {
    Error::Usage(reason.to_string()).into()
}

/// Names the file that a signal must not leave behind.
pub fn remove_on_signal(path: PathBuf) {
    *UNFINISHED_FILE.lock().unwrap_or_else(PoisonError::into_inner) = Some(path);
}

/// After a signal, errors are only its echo: this lets its thread end the process.
pub fn yield_to_signal() {
    while INTERRUPTED.load(Ordering::SeqCst) {
        thread::park();
    }
}

/// The command is not done, so unlike the daemon it does not exit with 0.
fn interrupt(target: &Target) {
    INTERRUPTED.store(true, Ordering::SeqCst);
    terminal::clear_progress();
    if let Some(path) = UNFINISHED_FILE.lock().unwrap_or_else(PoisonError::into_inner).take() {
        let _ = fs::remove_file(path);
    }
    if let Err(error) = target.close() {
        terminal::report_error(error);
    }
    terminal::report_error(format_args!("interrupted; {HOW_TO_FINISH}"));
    process::exit(FAILED.into());
}
