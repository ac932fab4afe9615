//! The `quadmill` command: arguments, configuration, wiring and shutdown.
//!
//! Results go to standard output, and everything else to standard error.

mod allocator;
mod commands;
mod config;
mod demo;
mod session;
mod signals;
mod terminal;

use std::io;
use std::process::ExitCode;

use clap::Parser;
use quadmill_database::Error;

use commands::{Cli, Outcome};

const FAILED: u8 = 1;
const WRONG_USAGE: u8 = 2;
const SOME_REJECTED: u8 = 3;

fn main() -> ExitCode {
    let cli = Cli::parse();
    raise_open_file_limit();
    let outcome = cli.run();
    session::yield_to_signal();
    match outcome {
        Ok(Outcome::Done) => ExitCode::SUCCESS,
        Ok(Outcome::SomeRejected) => SOME_REJECTED.into(),
        Ok(Outcome::Failed) => FAILED.into(),
        Err(error) if reader_has_gone(&error) => ExitCode::SUCCESS,
        Err(error) => {
            terminal::report_error(format_args!("{error:#}"));
            match error.downcast_ref() {
                Some(Error::Usage(_)) => WRONG_USAGE.into(),
                _ => FAILED.into(),
            }
        }
    }
}

/// `quadmill export | head` has had all that it wants.
fn reader_has_gone(error: &anyhow::Error) -> bool {
    matches!(error.downcast_ref(), Some(Error::OutputClosed))
        || error
            .downcast_ref()
            .is_some_and(|error: &io::Error| error.kind() == io::ErrorKind::BrokenPipe)
}

/// Every chunk keeps its files open, and the usual soft limit is only 1,024.
fn raise_open_file_limit() {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
    const WANTED: u64 = 1 << 16;
    let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
    // Some systems report no hard limit, yet refuse a high soft one.
    for wanted in [WANTED, 10_240] {
        let wanted = maximum.map_or(wanted, |maximum| maximum.min(wanted));
        let raised = Rlimit { current: Some(wanted), maximum };
        if current.is_none_or(|current| current >= wanted)
            || setrlimit(Resource::Nofile, raised).is_ok()
        {
            return;
        }
    }
}
