//! Runs a command and takes its time, its peak memory and the bytes that it wrote.

use std::io::{Read, Seek};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::{Context, Result, ensure};

pub struct Cost {
    pub seconds: f64,
    pub peak_mib: f64,
    pub written_bytes: u64,
}

/// The number after `label` in a file of `/proc`.
fn proc_number(file: &str, label: &str) -> Option<u64> {
    let text = fs::read_to_string(format!("/proc/{file}")).ok()?;
    let value = text.lines().find_map(|line| line.strip_prefix(label))?;
    value.split_whitespace().next()?.parse().ok()
}

/// The most that a running process has had resident.
pub fn peak_mib(process: &Child) -> Option<f64> {
    proc_number(&format!("{}/status", process.id()), "VmHWM:").map(|kib| kib as f64 / 1024.0)
}

/// The processor time of this process, all threads together.
pub fn cpu_seconds() -> Result<f64> {
    cpu_seconds_of("self")
}

pub fn cpu_seconds_of(process: &str) -> Result<f64> {
    let stat = fs::read_to_string(format!("/proc/{process}/stat"))?;
    let fields = stat.rsplit(')').next().unwrap_or_default().split_whitespace();
    let ticks = fields.skip(11).take(2).map(str::parse::<f64>).sum::<Result<f64, _>>()?;
    Ok(ticks / 100.0)
}

/// Hands standard output to `consume`, and fails unless the command succeeds.
pub fn run_with<T: Send>(
    command: &mut Command,
    consume: impl FnOnce(&mut dyn Read) -> Result<T> + Send,
) -> Result<(Cost, T)> {
    // What an earlier command left unwritten must not be charged to this one.
    rustix::fs::sync();
    let mut messages = tempfile::tempfile()?;
    command.stdout(Stdio::piped()).stderr(messages.try_clone()?);
    let began = Instant::now();
    let mut child = command.spawn().with_context(|| format!("cannot run {command:?}"))?;
    let mut output = child.stdout.take().context("no standard output")?;
    let (mut peak, mut written_bytes) = (0.0, 0);
    let (status, consumed) = thread::scope(|scope| {
        let consumer = scope.spawn(move || consume(&mut output));
        loop {
            peak = peak_mib(&child).unwrap_or(peak);
            let io = format!("{}/io", child.id());
            written_bytes = proc_number(&io, "wchar:").unwrap_or(written_bytes);
            if let Some(status) = child.try_wait().transpose() {
                break (status, consumer.join());
            }
            thread::sleep(Duration::from_millis(5));
        }
    });
    let cost = Cost { seconds: began.elapsed().as_secs_f64(), peak_mib: peak, written_bytes };
    let mut said = String::new();
    messages.rewind()?;
    messages.read_to_string(&mut said)?;
    ensure!(status?.success(), "{command:?} failed:\n{said}");
    Ok((cost, consumed.ok().context("reading the output panicked")??))
}

pub fn run(command: &mut Command) -> Result<Cost> {
    Ok(run_with(command, |output| Ok(std::io::copy(output, &mut std::io::sink())?))?.0)
}

/// The one number that a command prints.
pub fn number(command: &mut Command) -> Result<f64> {
    let (_, text) = run_with(command, |output| Ok(std::io::read_to_string(output)?))?;
    text.trim().parse().with_context(|| format!("{command:?} printed {text:?}"))
}

pub fn folder_bytes(folder: &Path) -> Result<u64> {
    let entries = walkdir::WalkDir::new(folder).into_iter();
    entries.map(|entry| Ok(entry?.metadata()?.len())).sum()
}

/// The value that `share` of the values do not exceed.
pub fn quantile(values: &mut [f64], share: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    values[((values.len() as f64 * share).ceil() as usize).max(1) - 1]
}
