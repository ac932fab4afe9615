//! `config check`, `completions` and `manual`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use bytesize::ByteSize;
use clap::CommandFactory;
use quadmill_database::Role;
use quadmill_server::HttpSettings;

use super::Cli;
use crate::config::Config;
use crate::session::{Location, usage};
use crate::terminal::{Counted, print, printable, say};

#[derive(clap::Subcommand)]
pub enum Commands {
    /// Work with a configuration file
    #[command(subcommand, after_help = "Example:\n  quadmill config check --config quadmill.toml")]
    Config(ConfigCommand),
    /// Print a script that lets a shell complete commands and flags
    #[command(after_help = "\
Examples:
  quadmill completions bash > ~/.local/share/bash-completion/completions/quadmill
  quadmill completions fish > ~/.config/fish/completions/quadmill.fish
  quadmill completions zsh > ~/.zfunc/_quadmill")]
    Completions { shell: clap_complete::Shell },
    /// Write a manual page for each command into a folder
    #[command(after_help = "Example:\n  quadmill manual ~/.local/share/man/man1")]
    Manual {
        /// It is made if need be
        #[arg(value_name = "DIR")]
        folder: PathBuf,
    },
}

#[derive(clap::Subcommand)]
pub enum ConfigCommand {
    /// Read a configuration as `serve` would, and say what it means. Opens no store and no port
    #[command(after_help = "Example:\n  quadmill config check --config quadmill.toml")]
    Check {
        /// The file, in place of --config
        #[arg(value_name = "FILE")]
        file: Option<PathBuf>,
    },
}

impl Commands {
    pub fn run(self, location: &Location) -> Result<()> {
        match self {
            Self::Config(ConfigCommand::Check { file }) => {
                location.refuse_server("config check")?;
                match (&file, &location.config) {
                    (Some(path), None) => check(path, &location.configure(Some(path))?)?,
                    (None, Some(path)) => check(path, &location.config()?)?,
                    _ => return Err(usage("name the one file to check, with --config FILE")),
                }
            }
            Self::Manual { folder } => std::fs::create_dir_all(&folder)
                .and_then(|()| clap_mangen::generate_to(Cli::command(), &folder))
                .with_context(|| format!("cannot write the manual into {}", folder.display()))?,
            Self::Completions { shell } => {
                // The generator panics at a closed pipe, so it writes to memory.
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Cli::command(), "quadmill", &mut script);
                io::stdout().write_all(&script)?;
            }
        }
        Ok(())
    }
}

fn check(path: &Path, config @ Config { settings, http, .. }: &Config) -> Result<()> {
    http.check().with_context(|| path.display().to_string())?;
    if let Some(cluster) = &settings.cluster {
        cluster.check().with_context(|| path.display().to_string())?;
    }
    for source in &settings.sources {
        let place = || format!("{}: source {}", path.display(), printable(&source.name));
        source.client.check_connection_settings().with_context(place)?;
    }
    for sink in &settings.sinks {
        let place = || format!("{}: sink {}", path.display(), printable(&sink.name));
        sink.check_connection_settings().with_context(place)?;
    }
    let mut lines = vec![
        format!("{} is valid.", path.display()),
        format!("store   {}", config.store()),
        format!("memory  {}", ByteSize(settings.memory.bytes())),
        format!("listen  {}://{}", http.scheme(), http.listen),
        format!("access  {}", access(http)),
    ];
    lines.extend(settings.sources.iter().map(|source| {
        format!("source  {}: {} from {}", source.name, source.topics.join(", "), source.brokers)
    }));
    let sinks = settings.sinks.iter();
    lines.extend(
        sinks.map(|sink| format!("sink    {}: {} at {}", sink.name, sink.topic, sink.brokers)),
    );
    lines.iter().try_for_each(|line| print(printable(line)))?;
    http.warnings().into_iter().for_each(|warning| say(format_args!("warning: {warning}")));
    Ok(())
}

fn access(http: &HttpSettings) -> String {
    let tokens = http.auth.as_ref().map_or(&[][..], |auth| &auth.tokens);
    let count = |role| tokens.iter().filter(|token| token.role == role).count() as u64;
    let anonymous = match http.anonymous() {
        Role::Anyone => "use only /healthz and /readyz",
        Role::Read => "read",
        Role::Write => "read and write",
        Role::Admin => "do everything",
    };
    format!(
        "{}, {}, {}; without one, callers may {anonymous}",
        Counted(count(Role::Read), "read token"),
        Counted(count(Role::Write), "write token"),
        Counted(count(Role::Admin), "admin token"),
    )
}
