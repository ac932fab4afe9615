//! Child processes: started, watched for time and memory, and never left behind.

use std::ffi::OsStr;
use std::fmt;
use std::io::{Read, Write};
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{Child, ChildStdin, Command, Stdio};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};

use super::PATIENCE;

/// A command line that has not been run yet.
pub struct Invocation {
    command: Command,
    stdin: Vec<u8>,
    timeout: Duration,
    memory_cap: Option<u64>,
}

impl Invocation {
    /// Any program, run in `folder`.
    pub fn new(program: impl AsRef<OsStr>, folder: &Path) -> Self {
        let mut command = Command::new(program);
        command
            .current_dir(folder)
            .env_remove("QUADMILL_TOKEN")
            .env_remove("QUADMILL_CA_CERTIFICATE");
        Self { command, stdin: Vec::new(), timeout: PATIENCE, memory_cap: None }
    }

    pub fn arg(self, argument: impl AsRef<OsStr>) -> Self {
        self.args([argument])
    }

    pub fn args(mut self, arguments: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Self {
        self.command.args(arguments);
        self
    }

    pub fn env(mut self, name: &str, value: impl AsRef<OsStr>) -> Self {
        self.command.env(name, value);
        self
    }

    pub fn stdin(mut self, bytes: impl Into<Vec<u8>>) -> Self {
        self.stdin = bytes.into();
        self
    }

    /// Fails the test if the process takes longer.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout;
        self
    }

    /// Ends the process and fails the test if its resident memory passes `bytes`.
    pub fn memory_cap(mut self, bytes: u64) -> Self {
        self.memory_cap = Some(bytes);
        self
    }

    #[track_caller]
    pub fn run(mut self) -> Output {
        let input = std::mem::take(&mut self.stdin);
        let mut running = self.spawn();
        let mut stdin = running.take_stdin();
        // A process may end without reading all of its input.
        thread::spawn(move || drop(stdin.write_all(&input)));
        running.wait()
    }

    /// Starts the process with its standard input left open.
    #[track_caller]
    pub fn spawn(mut self) -> Running {
        let label = format!("{:?}", self.command);
        let command = &mut self.command;
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = match command.spawn() {
            Ok(child) => child,
            Err(error) => panic!("cannot start {label}: {error}"),
        };
        Running {
            stdout: Capture::start(child.stdout.take().unwrap()),
            stderr: Capture::start(child.stderr.take().unwrap()),
            child,
            label,
            timeout: self.timeout,
            memory_cap: self.memory_cap,
        }
    }
}

/// A process that is killed when this is dropped.
pub struct Running {
    child: Child,
    label: String,
    stdout: Capture,
    stderr: Capture,
    timeout: Duration,
    memory_cap: Option<u64>,
}

impl Running {
    pub fn take_stdin(&mut self) -> ChildStdin {
        self.child.stdin.take().unwrap()
    }

    /// What it has written to standard output so far.
    pub fn stdout(&self) -> String {
        self.stdout.text()
    }

    /// What it has written to standard error so far.
    pub fn stderr(&self) -> String {
        self.stderr.text()
    }

    pub fn has_ended(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }

    /// The most resident memory that it has held, in bytes, while it lives.
    pub fn peak_memory(&self) -> Option<u64> {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.child.id())).ok()?;
        let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?;
        Some(line.trim_end_matches("kB").trim().parse::<u64>().ok()? * 1024)
    }

    /// Makes it fail to open a file whose descriptor would be `limit` or more.
    #[cfg(target_os = "linux")]
    pub fn limit_open_files(&self, limit: u64) {
        use rustix::process::{Resource, Rlimit, getrlimit, prlimit};
        let limit = Rlimit { current: Some(limit), ..getrlimit(Resource::Nofile) };
        prlimit(Some(Pid::from_child(&self.child)), Resource::Nofile, limit).unwrap();
    }

    pub fn signal(&mut self, signal: Signal) {
        // Once it has been waited for, its id may belong to another process.
        if !self.has_ended() {
            kill_process(Pid::from_child(&self.child), signal).unwrap();
        }
    }

    /// Sends SIGTERM and waits.
    #[track_caller]
    pub fn terminate(mut self) -> Output {
        self.signal(Signal::TERM);
        self.finish()
    }

    /// `kill -9`.
    #[track_caller]
    pub fn kill(mut self) -> Output {
        self.signal(Signal::KILL);
        self.finish()
    }

    /// Closes its standard input and waits.
    #[track_caller]
    pub fn wait(mut self) -> Output {
        drop(self.child.stdin.take());
        self.finish()
    }

    #[track_caller]
    fn finish(mut self) -> Output {
        let started = Instant::now();
        let status = loop {
            if let Some(status) = self.child.try_wait().unwrap() {
                break status;
            }
            if let Some(cap) = self.memory_cap {
                let peak = self.peak_memory().unwrap_or(0);
                assert!(peak <= cap, "{} held {peak} bytes, over its cap of {cap}", self.label);
            }
            assert!(started.elapsed() < self.timeout, "{} did not end in time", self.label);
            thread::sleep(Duration::from_millis(2));
        };
        let bytes = self.stdout.finish();
        Output {
            label: self.label.clone(),
            code: status.code().or(status.signal().map(|signal| 128 + signal)).unwrap(),
            stdout: String::from_utf8_lossy(&bytes).into_owned(),
            stderr: String::from_utf8_lossy(&self.stderr.finish()).into_owned(),
            bytes,
        }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if thread::panicking() {
            eprintln!("--- standard error of {}\n{}", self.label, shorten(&self.stderr()));
        }
    }
}

/// What a process left.
pub struct Output {
    label: String,
    /// Its exit status, or 128 plus the signal that ended it.
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
    /// Standard output as it was written.
    pub bytes: Vec<u8>,
}

impl Output {
    /// Asserts exit status 0.
    #[track_caller]
    pub fn ok(self) -> Self {
        self.exits(0)
    }

    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert!(self.code == code, "expected exit status {code}\n{self:?}");
        assert!(!self.stderr.contains("panicked at"), "a thread panicked\n{self:?}");
        self
    }

    /// Asserts that standard error holds `text`.
    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        assert!(self.stderr.contains(text), "expected {text:?} on standard error\n{self:?}");
        self
    }

    /// Asserts that standard output holds `text`.
    #[track_caller]
    pub fn prints(self, text: &str) -> Self {
        assert!(self.stdout.contains(text), "expected {text:?} on standard output\n{self:?}");
        self
    }

    /// The lines of standard output, sorted.
    pub fn sorted_lines(&self) -> Vec<String> {
        let mut lines: Vec<_> = self.stdout.lines().map(str::to_owned).collect();
        lines.sort();
        lines
    }

    #[track_caller]
    pub fn json(&self) -> serde_json::Value {
        match serde_json::from_str(&self.stdout) {
            Ok(value) => value,
            Err(error) => panic!("standard output is not JSON: {error}\n{self:?}"),
        }
    }
}

impl fmt::Debug for Output {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{} ended with {}", self.label, self.code)?;
        writeln!(f, "--- standard output\n{}", shorten(&self.stdout))?;
        write!(f, "--- standard error\n{}", shorten(&self.stderr))
    }
}

fn shorten(text: &str) -> String {
    const EACH_END: usize = 2000;
    if text.len() <= 2 * EACH_END {
        return text.to_owned();
    }
    let head = &text[..text.floor_char_boundary(EACH_END)];
    let tail = &text[text.floor_char_boundary(text.len() - EACH_END)..];
    format!("{head}\n[...]\n{tail}")
}

/// Drains a pipe, so that the process never waits for its reader.
struct Capture {
    bytes: Arc<Mutex<Vec<u8>>>,
    reader: Option<JoinHandle<()>>,
}

impl Capture {
    fn start(mut pipe: impl Read + Send + 'static) -> Self {
        let bytes = Arc::new(Mutex::new(Vec::new()));
        let seen = Arc::clone(&bytes);
        let reader = thread::spawn(move || {
            let mut buffer = vec![0; 64 << 10];
            while let Ok(length @ 1..) = pipe.read(&mut buffer) {
                seen.lock().unwrap().extend_from_slice(&buffer[..length]);
            }
        });
        Self { bytes, reader: Some(reader) }
    }

    fn text(&self) -> String {
        String::from_utf8_lossy(&self.bytes.lock().unwrap()).into_owned()
    }

    fn finish(&mut self) -> Vec<u8> {
        if let Some(reader) = self.reader.take() {
            reader.join().unwrap();
        }
        std::mem::take(&mut self.bytes.lock().unwrap())
    }
}
