//! Replays many files: several at once, but one after another wherever their order matters.

use std::collections::HashMap;
use std::io::{self, Read};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;
use std::{fs, slice, thread};

use anyhow::{Result, anyhow, bail};
use indicatif::ProgressBar;
use quadmill_database::operations::{Replay, STACK_BYTES};
use quadmill_formats::input::{self, Detection, Hints};
use quadmill_formats::syntax::Format;
use quadmill_ingest::replay::{self, Input, Options, ReplaceOptions, Report};
use quadmill_server::StoreHandle;

use super::load_state::{Bytes, examine};
use super::totals::Totals;
use crate::commands::Outcome;
use crate::commands::paths::File;
use crate::session::discard_if_empty;
use crate::terminal::{self, Progress, say};

/// Each file waits for an fsync, and meanwhile another can use its core.
const SPARE_THREADS: usize = 3;
const MAX_THREADS: usize = 48;

/// `outcome` is that of finding the files.
pub fn replay(
    store: &StoreHandle,
    (files, outcome): (&[File], Outcome),
    options: &Options,
    how: ReplaceOptions,
) -> Result<Outcome> {
    let started = Instant::now();
    let progress = match files.iter().map(size).sum() {
        Some(total) => Progress::new(terminal::BYTES_BAR, total),
        None => Progress::new(terminal::BYTES_SPINNER, 0),
    };
    let run = FileReplay {
        store,
        bar: &progress.0,
        totals: Mutex::default(),
        stopped: AtomicBool::new(false),
    };
    if !options.replace {
        run.in_order(files, options)?;
    } else if options.graph_per_file {
        let goes_on = |_: &&File| !options.syntax.strict || run.totals().outcome != Outcome::Failed;
        for file in files.iter().take_while(goes_on) {
            run.replace(slice::from_ref(file), options, how)?;
        }
    } else {
        run.replace(files, options, how)?;
    }
    let totals = run.totals.into_inner().unwrap_or_else(PoisonError::into_inner);
    drop(progress);
    let outcome = outcome.max(totals.outcome);
    if how.dry_run {
        say("this was a dry run, and nothing is stored");
        return Ok(outcome);
    } else if outcome == Outcome::Failed && discard_if_empty(store) {
        return Ok(outcome);
    } else if outcome == Outcome::Done && totals.only_deletes() && discard_if_empty(store) {
        bail!("there is no store to delete from; check --store and --repository");
    }
    super::index(store)?;
    totals.summarise(started);
    Ok(outcome)
}

pub struct FileReplay<'a> {
    pub store: &'a StoreHandle,
    bar: &'a ProgressBar,
    totals: Mutex<Totals>,
    stopped: AtomicBool,
}

/// One occurrence of a file on the command line.
struct QueuedFile<'a> {
    file: &'a File,
    /// How often the same path comes before it.
    repeats: u32,
    runs_alone: AtomicBool,
}

impl<'a> FileReplay<'a> {
    pub fn totals(&self) -> MutexGuard<'_, Totals> {
        self.totals.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A patch deletes, so it runs after all before it and before all after it.
    fn in_order(&self, files: &[File], options: &Options) -> Result<()> {
        let mut seen = HashMap::<_, u32>::new();
        let listed = Vec::from_iter(files.iter().map(|file| QueuedFile {
            file,
            repeats: *seen.entry(&file.path).and_modify(|count| *count += 1).or_default(),
            runs_alone: AtomicBool::new(true),
        }));
        if files.len() > 1 && !options.syntax.strict {
            on_threads(&listed, |each| {
                each.runs_alone.store(may_be_patch(each.file, options), Ordering::Relaxed);
                Ok(())
            })?;
        }
        let is_alone = |each: &QueuedFile<'_>| each.runs_alone.load(Ordering::Relaxed);
        for together in listed.chunk_by(|one, next| !is_alone(one) && !is_alone(next)) {
            on_threads(together, |each| self.file(each, options))?;
        }
        Ok(())
    }

    /// Only a failure of the store is an error.
    fn file(&self, listed: &QueuedFile<'_>, options: &Options) -> Result<()> {
        if self.stopped.load(Ordering::Relaxed) {
            return Ok(());
        }
        let loaded = self
            .load(listed, options)
            .inspect_err(|_| self.stopped.store(true, Ordering::Relaxed))?;
        let stops = match loaded {
            Ok((input, report)) => {
                self.totals().add(&input, &report);
                matches!(report.outcome, replay::Outcome::Stopped(_))
            }
            Err(error) => {
                self.totals().add_unreadable(listed.file, &error);
                options.syntax.strict
            }
        };
        self.stopped.fetch_or(stops, Ordering::Relaxed);
        Ok(())
    }

    fn load(
        &self,
        listed: &QueuedFile<'_>,
        options: &Options,
    ) -> Result<io::Result<(Input, Report)>> {
        let (mut input, mut bytes) = match open(listed.file, options) {
            Ok(opened) => opened,
            Err(error) => return Ok(Err(error)),
        };
        (input.repeats, input.after) = (listed.repeats, self.totals().sequences);
        let skipped = examine(self.store, listed.file, &mut input, &mut bytes)?;
        let mut bytes = self.watch(bytes);
        let report = match skipped {
            Some(skipped) => Ok(skipped),
            None => self.store.stream(Replay(input.clone()), &mut bytes, &mut io::sink()),
        };
        self.bar.inc(size(listed.file).unwrap_or(0).saturating_sub(bytes.read));
        match bytes.error {
            Some(error) => Ok(Err(error)),
            None => Ok(Ok((input, report?))),
        }
    }

    pub fn watch(&self, bytes: Bytes) -> ProgressReader<'a> {
        ProgressReader { bytes, bar: self.bar, read: 0, error: None }
    }
}

pub fn open(file: &File, options: &Options) -> io::Result<(Input, Bytes)> {
    if file.is_standard_input() {
        return Ok((Input::pipe(options), Box::new(io::stdin())));
    }
    Ok((Input::file(&file.path, file.in_folder, options)?, Box::new(fs::File::open(&file.path)?)))
}

/// `None` for a pipe.
fn size(file: &File) -> Option<u64> {
    let metadata = fs::metadata(&file.path).ok().filter(|_| !file.is_standard_input())?;
    metadata.is_file().then_some(metadata.len())
}

/// `None` if it cannot be read, or is a pipe, which cannot be looked into twice.
pub fn detect(file: &File, format: Option<Format>, table: bool) -> Option<Detection> {
    if let Some(format) = format {
        return Some(Detection::Format(format));
    }
    let bytes = size(file).and_then(|_| fs::File::open(&file.path).ok())?;
    input::open(bytes).detect(&Hints { path: Some(&file.path), table, ..Hints::default() }).ok()
}

fn may_be_patch(file: &File, options: &Options) -> bool {
    let detected = detect(file, options.format, options.syntax.table.is_some());
    detected.is_none_or(|detected| detected == Detection::Format(Format::Patch))
}

/// Does `work` for each item, begun in order, and gives the first error.
fn on_threads<T: Sync>(items: &[T], work: impl Fn(&T) -> Result<()> + Sync) -> Result<()> {
    let cores = quadmill_database::cores();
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
        let count = items.len().min(cores + SPARE_THREADS).min(MAX_THREADS);
        let threads = (0..count).map(spawn).collect::<io::Result<Vec<_>>>()?;
        let ends = threads.into_iter().map(|thread| {
            thread.join().unwrap_or_else(|_| Err(anyhow!("the replay ran into a bug in quadmill")))
        });
        Vec::from_iter(ends).into_iter().collect()
    })
}

/// Moves the progress bar, and tells a file that cannot be read from a store that fails.
pub struct ProgressReader<'a> {
    bytes: Bytes,
    bar: &'a ProgressBar,
    read: u64,
    error: Option<io::Error>,
}

impl Read for ProgressReader<'_> {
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
