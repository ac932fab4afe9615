//! Replays many files: several at once, but one after another wherever order could show.

use std::fs;
use std::io::{self, Read};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError};
use std::thread;
use std::time::Instant;

use anyhow::{Result, anyhow};
use indicatif::ProgressBar;
use quadmill_ingest::input::{self, Detection, Hints};
use quadmill_ingest::replay::{self, Input, Oddities, Options, Report, Verdict};
use quadmill_ingest::syntax::Format;
use quadmill_server::Target;
use quadmill_server::operations::{
    InputSeries, IsReplayed, ReplaceGraph, Replaced, Replay, STACK_BYTES,
};

use crate::commands::Outcome;
use crate::commands::paths::{File, shown};
use crate::terminal::{self, Counted, Progress, report_error, say};

/// Each file waits for an fsync, and meanwhile another can use its core.
const SPARE_THREADS: usize = 3;
const MOST_THREADS: usize = 48;
/// Running a large folder again should not print a line for every file.
const NAMED_SKIPS: u64 = 10;
pub const GRAPH_KEPT: &str = "the graph keeps its content, since --replace takes all files or none";

pub fn replay(target: &Target, files: &[File], options: &Options) -> Result<Outcome> {
    let started = Instant::now();
    let progress = match files.iter().map(size).sum() {
        Some(total) => Progress::new(terminal::BYTES_BAR, total),
        None => Progress::new(terminal::BYTES_SPINNER, 0),
    };
    let run =
        Run { target, bar: &progress.0, tally: Mutex::default(), stopped: AtomicBool::new(false) };
    if options.replace && !options.graph_per_file && files.len() > 1 {
        run.as_one(files, options)?;
    } else if options.syntax.strict || options.replace {
        files.iter().try_for_each(|file| run.file(file, options))?;
    } else {
        run.in_parallel(files, options)?;
    }
    let tally = run.tally.into_inner().unwrap_or_else(PoisonError::into_inner);
    drop(progress);
    super::index(target)?;
    tally.summarise(started);
    Ok(tally.outcome)
}

struct Run<'a> {
    target: &'a Target,
    bar: &'a ProgressBar,
    tally: Mutex<Tally>,
    stopped: AtomicBool,
}

impl Run<'_> {
    /// The files together are the new content of a graph.
    fn as_one(&self, files: &[File], options: &Options) -> Result<()> {
        let mut begun = Vec::new();
        let mut series = InputSeries::new(files.iter().map(|file| {
            begun.push(file);
            let (input, bytes) = open(file, options)?;
            Ok((input, Watched { bytes, bar: self.bar, read: 0, error: None }))
        }));
        let replaced = self.target.stream(ReplaceGraph, &mut series, &mut io::sink());
        let mut tally = self.tally.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((error, file)) = series.failure.zip(begun.last()) {
            tally.add_unreadable(file, &error);
            say(GRAPH_KEPT);
            return Ok(());
        }
        match replaced? {
            Replaced::Done { reports, deleted } => {
                tally.deleted = deleted;
                for (file, report) in files.iter().zip(&reports) {
                    tally.add(&unopened(file, options), report);
                }
            }
            Replaced::Abandoned { index, report } => {
                if let Some(file) = files.get(index) {
                    tally.add(&unopened(file, options), &report);
                }
                say(GRAPH_KEPT);
            }
        }
        Ok(())
    }

    /// A patch deletes, so it runs after all before it and before all after it.
    fn in_parallel(&self, files: &[File], options: &Options) -> Result<()> {
        let flagged: Vec<_> = files.iter().map(|file| (file, AtomicBool::new(true))).collect();
        if files.len() > 1 {
            on_threads(&flagged, |(file, alone)| {
                alone.store(may_be_patch(file, options), Ordering::Relaxed);
                Ok(())
            })?;
        }
        let is_alone = |(_, alone): &(_, AtomicBool)| alone.load(Ordering::Relaxed);
        for together in flagged.chunk_by(|one, next| !is_alone(one) && !is_alone(next)) {
            on_threads(together, |(file, _)| self.file(file, options))?;
        }
        Ok(())
    }

    /// Only a failure of the store is an error.
    fn file(&self, file: &File, options: &Options) -> Result<()> {
        if self.stopped.load(Ordering::Relaxed) {
            return Ok(());
        }
        let loaded = self
            .load(file, options)
            .inspect_err(|_| self.stopped.store(true, Ordering::Relaxed))?;
        let mut tally = self.tally.lock().unwrap_or_else(PoisonError::into_inner);
        let stops = match loaded {
            Ok((input, report)) => {
                tally.add(&input, &report);
                matches!(report.outcome, replay::Outcome::Stopped(_))
            }
            Err(error) => {
                tally.add_unreadable(file, &error);
                options.syntax.strict
            }
        };
        self.stopped.fetch_or(stops, Ordering::Relaxed);
        Ok(())
    }

    fn load(&self, file: &File, options: &Options) -> Result<io::Result<(Input, Report)>> {
        let (input, bytes) = match open(file, options) {
            Ok(opened) => opened,
            Err(error) => return Ok(Err(error)),
        };
        let mut bytes = Watched { bytes, bar: self.bar, read: 0, error: None };
        let report = match self.target.run(IsReplayed(input.clone()))? {
            true => Ok(Report::already_loaded()),
            false => self.target.stream(Replay(input.clone()), &mut bytes, &mut io::sink()),
        };
        self.bar.inc(size(file).unwrap_or(0).saturating_sub(bytes.read));
        match bytes.error {
            Some(error) => Ok(Err(error)),
            None => Ok(Ok((input, report?))),
        }
    }
}

fn open(file: &File, options: &Options) -> io::Result<(Input, Box<dyn Read + Send>)> {
    if file.is_standard_input() {
        return Ok((Input::pipe(options), Box::new(io::stdin())));
    }
    Ok((Input::file(&file.path, file.in_folder, options)?, Box::new(fs::File::open(&file.path)?)))
}

/// As much of a file's input as its report needs.
fn unopened(file: &File, options: &Options) -> Input {
    let pipe = Input::pipe(options);
    if file.is_standard_input() {
        return pipe;
    }
    Input { name: file.path.display().to_string(), in_folder: file.in_folder, ..pipe }
}

/// `None` for a pipe.
fn size(file: &File) -> Option<u64> {
    let metadata = fs::metadata(&file.path).ok().filter(|_| !file.is_standard_input())?;
    metadata.is_file().then_some(metadata.len())
}

fn may_be_patch(file: &File, options: &Options) -> bool {
    if let Some(format) = options.format {
        return format == Format::Patch;
    }
    // A pipe cannot be looked into twice.
    let Some(bytes) = size(file).and_then(|_| fs::File::open(&file.path).ok()) else {
        return true;
    };
    let hints =
        Hints { path: Some(&file.path), table: options.syntax.table.is_some(), ..Hints::default() };
    matches!(input::open(bytes).detect(&hints), Ok(Detection::Format(Format::Patch)))
}

/// Does `work` for each item, begun in order, and gives the first error.
fn on_threads<T: Sync>(items: &[T], work: impl Fn(&T) -> Result<()> + Sync) -> Result<()> {
    let cores = quadmill_storage::cores();
    let next = AtomicUsize::new(0);
    let worker = || {
        std::iter::from_fn(|| items.get(next.fetch_add(1, Ordering::Relaxed))).try_for_each(&work)
    };
    thread::scope(|scope| {
        let spawn = |_| {
            thread::Builder::new()
                .name("replay".into())
                .stack_size(STACK_BYTES)
                .spawn_scoped(scope, worker)
        };
        let count = items.len().min(cores + SPARE_THREADS).min(MOST_THREADS);
        let threads = (0..count).map(spawn).collect::<io::Result<Vec<_>>>()?;
        let ends = threads.into_iter().map(|thread| {
            thread.join().unwrap_or_else(|_| Err(anyhow!("the replay ran into a bug in quadmill")))
        });
        Vec::from_iter(ends).into_iter().collect()
    })
}

/// Moves the progress bar, and tells a file that cannot be read from a store that fails.
struct Watched<'a> {
    bytes: Box<dyn Read + Send>,
    bar: &'a ProgressBar,
    read: u64,
    error: Option<io::Error>,
}

impl Read for Watched<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.bytes.read(buffer) {
            Ok(length) => {
                self.read += length as u64;
                self.bar.inc(length as u64);
                Ok(length)
            }
            Err(error) if error.kind() == io::ErrorKind::Interrupted => Err(error),
            Err(error) => Err(io::Error::other(self.error.insert(error).to_string())),
        }
    }
}

#[derive(Default)]
struct Tally {
    outcome: Outcome,
    files: u64,
    already_loaded: u64,
    statements: u64,
    deleted: u64,
    rejected: u64,
    oddities: Oddities,
}

impl Tally {
    fn add(&mut self, input: &Input, report: &Report) {
        let was_loaded = matches!(
            report.outcome,
            replay::Outcome::AlreadyLoaded | replay::Outcome::LeftToAnother
        );
        self.already_loaded += u64::from(was_loaded);
        self.files +=
            u64::from(!was_loaded && !matches!(report.outcome, replay::Outcome::NotRdf(_)));
        self.statements += report.statements;
        self.deleted += report.deleted;
        self.rejected += report.rejected;
        self.oddities.merge(&report.oddities);
        self.outcome = self.outcome.max(match report.verdict(input) {
            Verdict::Clean => Outcome::Done,
            Verdict::Rejected => Outcome::SomeRejected,
            Verdict::Failed => Outcome::Failed,
        });
        if !was_loaded || self.already_loaded <= NAMED_SKIPS {
            report.messages(input).into_iter().for_each(say);
        }
    }

    fn add_unreadable(&mut self, file: &File, error: &io::Error) {
        report_error(format_args!("cannot read {}: {error}", shown(&file.path)));
        self.outcome = Outcome::Failed;
    }

    fn summarise(&self, started: Instant) {
        self.oddities.messages().into_iter().for_each(say);
        if self.already_loaded > NAMED_SKIPS {
            let skipped = Counted(self.already_loaded, "file");
            say(format_args!("skipped {skipped} that had been loaded; --force loads them again"));
        }
        let (statements, files) =
            (Counted(self.statements, "statement"), Counted(self.files, "file"));
        let mut summary =
            format!("loaded {statements} from {files} in {:.1} s", started.elapsed().as_secs_f64());
        if self.deleted > 0 {
            summary += &format!(", and deleted {}", indicatif::HumanCount(self.deleted));
        }
        if self.rejected > 0 {
            summary += &format!(
                "; {}, which `quadmill rejects list` shows",
                Counted(self.rejected, "reject")
            );
        }
        say(summary);
    }
}
