//! Progress bars, and writing above them.

use std::io::{self, IsTerminal, Write};
use std::sync::{LazyLock, Mutex, PoisonError};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

static BAR: LazyLock<Mutex<ProgressBar>> = LazyLock::new(|| Mutex::new(ProgressBar::hidden()));

pub const BYTES_BAR: &str = "{wide_bar} {bytes}/{total_bytes}  {bytes_per_sec}  {eta} left";
pub const BYTES_SPINNER: &str = "{spinner} {bytes}  {bytes_per_sec}";
pub const MESSAGES_BAR: &str = "{wide_bar} {human_pos}/{human_len} messages  {eta} left";
const SPINNER: &str = "{spinner} {msg}  {elapsed}";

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

pub(super) struct AboveBar;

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
