//! Where `tracing` writes, for a daemon and for any other command.

use std::io::{self, IsTerminal, Write};
use std::sync::atomic::{AtomicBool, Ordering};

use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use super::AboveBar;
use crate::config::{LogFormat, LogLevel};

pub(super) static LOGS_JSON: AtomicBool = AtomicBool::new(false);

/// Takes one event of a log at each write, and keeps it to one line, so that text from a message
/// or a file's name cannot pass for another event.
struct OneLine;

impl Write for OneLine {
    fn write(&mut self, event: &[u8]) -> io::Result<usize> {
        let text = String::from_utf8_lossy(event);
        let line = text.trim_end_matches('\n').replace('\n', "\\n").replace('\r', "\\r");
        AboveBar.write_all((line + "\n").as_bytes()).map(|()| event.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// The log of a daemon.
pub fn log_everything(format: LogFormat, level: LogLevel) {
    let layer = tracing_subscriber::fmt::layer().with_writer(|| OneLine).with_target(false);
    let layer = match format {
        LogFormat::Text => layer.with_ansi(io::stderr().is_terminal()).boxed(),
        LogFormat::Json => layer.json().flatten_event(true).boxed(),
    };
    let level = match level {
        LogLevel::Error => Level::ERROR,
        LogLevel::Warn => Level::WARN,
        LogLevel::Info => Level::INFO,
        LogLevel::Debug => Level::DEBUG,
    };
    // What libraries say below a warning may hold headers and passwords.
    let levels = Targets::new().with_default(level.min(Level::WARN)).with_target("quadmill", level);
    tracing_subscriber::registry().with(layer).with(levels).init();
    if format == LogFormat::Json {
        LOGS_JSON.store(true, Ordering::Relaxed);
        std::panic::set_hook(Box::new(|panic| {
            tracing::error!(thread = std::thread::current().name(), "{panic}");
        }));
    }
}

/// The log of any other command: warnings, and what happens to the store as a whole.
pub fn log_warnings() {
    let layer = tracing_subscriber::fmt::layer().with_writer(|| OneLine).with_ansi(false);
    let layer = layer.without_time().with_target(false).with_level(false);
    let levels = Targets::new()
        .with_default(Level::WARN)
        .with_target("quadmill_database", Level::INFO)
        .with_target("quadmill_server", Level::INFO);
    tracing_subscriber::registry().with(layer).with(levels).init();
}
