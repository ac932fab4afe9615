//! What people read: messages, logs, progress bars, numbers and tables.
//!
//! Text may come from a file's name or content, so control characters are shown, never sent.

mod logging;
mod progress;

use std::fmt::{self, Display};
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::os::fd::AsFd;
use std::sync::atomic::Ordering;

use indicatif::HumanCount;
use serde::Serialize;

use logging::LOGS_JSON;
pub use logging::{log_everything, log_warnings};
use progress::AboveBar;
pub use progress::{BYTES_BAR, BYTES_SPINNER, MESSAGES_BAR, Progress, clear_progress};

pub const OUTPUT_BUFFER: usize = 128 << 10;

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

/// Standard output with a large buffer. `io::stdout` would flush at every line end.
pub fn standard_output() -> io::Result<impl Write + Send> {
    let file = File::from(io::stdout().as_fd().try_clone_to_owned()?);
    Ok(BufWriter::with_capacity(OUTPUT_BUFFER, file))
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
    quadmill_formats::syntax::printable(text, usize::MAX)
}

/// A number and its noun, as in "1 file" and "1,200 files".
pub struct Counted(pub u64, pub &'static str);

impl Display for Counted {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self(count, noun) = *self;
        write!(out, "{} {noun}{}", HumanCount(count), if count == 1 { "" } else { "s" })
    }
}
