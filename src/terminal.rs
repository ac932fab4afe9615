//! What people read: messages, logs, progress bars, numbers and tables.
//!
//! Text may come from a file's name or content, so control characters are shown, never sent.

use std::fmt::{self, Display};
use std::io::{self, IsTerminal, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{LazyLock, Mutex, PoisonError};
use std::time::Duration;

use indicatif::{HumanCount, ProgressBar, ProgressFinish, ProgressStyle};
use serde::Serialize;
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::config::LogFormat;

static BAR: LazyLock<Mutex<ProgressBar>> = LazyLock::new(|| Mutex::new(ProgressBar::hidden()));
static LOGS_JSON: AtomicBool = AtomicBool::new(false);

/// Writes a line to standard error, above any progress bar.
pub fn say(message: impl Display) {
    let lines: Vec<_> = message.to_string().lines().map(printable).collect();
    let _ = AboveBar.write_all((lines.join("\n") + "\n").as_bytes());
}

pub fn report_error(message: impl Display) {
    if LOGS_JSON.load(Ordering::Relaxed) {
        tracing::error!("{message}");
    } else {
        say(format_args!("error: {message}"));
    }
}

/// Writes a line of the result. Unlike `println!`, it does not panic at a closed pipe.
pub fn print(line: impl Display) -> io::Result<()> {
    writeln!(io::stdout(), "{line}")
}

pub fn print_json(value: &impl Serialize) -> io::Result<()> {
    print(serde_json::to_string_pretty(value)?)
}

/// Prints rows with their columns lined up.
pub fn print_table<const N: usize>(
    titles: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> io::Result<()> {
    let rows = rows.into_iter().map(|row| row.map(|cell| printable(&cell)));
    let rows: Vec<_> = [titles.map(str::to_owned)].into_iter().chain(rows).collect();
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max();
    let widths: [usize; N] = std::array::from_fn(|column| width(column).unwrap_or(0).min(60));
    for row in &rows {
        let cells = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  "));
        print(cells.collect::<String>().trim_end())?;
    }
    Ok(())
}

/// One line of text that cannot move the cursor or reorder its neighbours.
pub fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for letter in text.chars() {
        if letter.is_control()
            || matches!(letter, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}')
        {
            shown.extend(letter.escape_default());
        } else {
            shown.push(letter);
        }
    }
    shown
}

/// A number and its noun, as in "1 file" and "1,200 files".
pub struct Counted(pub u64, pub &'static str);

impl Display for Counted {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self(count, noun) = *self;
        write!(out, "{} {noun}{}", HumanCount(count), if count == 1 { "" } else { "s" })
    }
}

pub const BYTES_BAR: &str = "{wide_bar} {bytes}/{total_bytes}  {bytes_per_sec}  {eta} left";
pub const BYTES_SPINNER: &str = "{spinner} {bytes}  {bytes_per_sec}";
pub const MESSAGES_BAR: &str = "{wide_bar} {human_pos}/{human_len} messages  {eta} left";
pub const SPINNER: &str = "{spinner} {msg}  {elapsed}";

/// Shows progress, on a terminal only, until it is dropped.
pub struct Progress(pub ProgressBar);

impl Progress {
    pub fn new(template: &str, length: u64) -> Self {
        if !io::stderr().is_terminal() {
            return Self(ProgressBar::hidden());
        }
        let style =
            ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
        let bar = ProgressBar::new(length).with_style(style).with_finish(ProgressFinish::AndClear);
        bar.enable_steady_tick(Duration::from_millis(150));
        *BAR.lock().unwrap_or_else(PoisonError::into_inner) = bar.clone();
        Self(bar)
    }

    pub fn spinner(message: &'static str) -> Self {
        let progress = Self::new(SPINNER, 0);
        progress.0.set_message(message);
        progress
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        clear_progress();
    }
}

pub fn clear_progress() {
    let mut bar = BAR.lock().unwrap_or_else(PoisonError::into_inner);
    std::mem::replace(&mut *bar, ProgressBar::hidden()).finish_and_clear();
}

struct AboveBar;

impl Write for AboveBar {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let bar = BAR.lock().unwrap_or_else(PoisonError::into_inner);
        // Nobody is left to tell that standard error has gone.
        let _ = bar.suspend(|| io::stderr().write_all(line));
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// The log of a daemon.
pub fn log_everything(format: LogFormat) {
    let layer = tracing_subscriber::fmt::layer().with_writer(|| AboveBar).with_target(false);
    let layer = match format {
        LogFormat::Text => layer.with_ansi(io::stderr().is_terminal()).boxed(),
        LogFormat::Json => layer.json().flatten_event(true).boxed(),
    };
    LOGS_JSON.store(format == LogFormat::Json, Ordering::Relaxed);
    let levels = Targets::new().with_default(Level::WARN).with_target("quadmill", Level::INFO);
    tracing_subscriber::registry().with(layer).with(levels).init();
}

/// The log of any other command: warnings, and what happens to the store as a whole.
pub fn log_warnings() {
    let layer = tracing_subscriber::fmt::layer().with_writer(|| AboveBar).with_ansi(false);
    let layer = layer.without_time().with_target(false).with_level(false);
    let levels =
        Targets::new().with_default(Level::WARN).with_target("quadmill_server", Level::INFO);
    tracing_subscriber::registry().with(layer).with(levels).init();
}
