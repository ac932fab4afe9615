//! Starts the jobs that are due, and keeps track of those that run and those that failed.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant, SystemTime};

use parking_lot::{Condvar, Mutex};
use quadmill_storage::{Cancel, Store, run_in_background};

use crate::plan::{self, Job, Kind};
use crate::{Error, Result, Thresholds};

const FIRST_RETRY: Duration = Duration::from_millis(500);
const SLOWEST_RETRY: Duration = Duration::from_secs(60);

/// Bounds a sleep, since the age of the tail follows a clock that can be set.
const LONGEST_SLEEP: Duration = Duration::from_secs(60);

/// Keeps a store indexed from [`start`](Self::start) until [`stop`](Self::stop).
#[derive(Clone)]
pub struct Indexer {
    pub(crate) store: Store,
    pub(crate) board: Arc<Board>,
}

/// Holds no store, so that the store's watcher can hold it.
#[derive(Default)]
pub(crate) struct Board {
    pub work: Mutex<Work>,
    pub changed: Condvar,
    /// Held by the command that is merging.
    pub commanding: Mutex<()>,
    cancel: Cancel,
}

#[derive(Default)]
pub(crate) struct Work {
    pub thresholds: Thresholds,
    pub running: BTreeMap<u64, (Job, Instant)>,
    /// The last failure of each kind of job, until one succeeds or none is due.
    pub failures: BTreeMap<Kind, Failure>,
    /// While a command merges, the scheduler only builds.
    pub commanded: bool,
    started: u64,
    threads: Vec<JoinHandle<()>>,
    is_scheduling: bool,
}

pub(crate) struct Failure {
    pub error: Error,
    pause: Duration,
    retry_at: Instant,
}

impl Work {
    pub fn rewrites(&self) -> Vec<&Job> {
        let jobs = self.running.values().map(|(job, _)| job);
        jobs.filter(|job| job.kind != Kind::Build).collect()
    }

    fn enrol(&mut self, job: &Job) -> u64 {
        self.started += 1;
        self.running.insert(self.started, (job.clone(), Instant::now()));
        self.started
    }

    fn note(&mut self, kind: Kind, result: &Result<()>) {
        let previous = self.failures.remove(&kind);
        if let Err(error) = result.clone() {
            let pause = previous.map_or(FIRST_RETRY, |last| SLOWEST_RETRY.min(last.pause * 2));
            let retry_at = Instant::now() + pause;
            self.failures.insert(kind, Failure { error, pause, retry_at });
        }
    }
}

impl Indexer {
    /// Runs nothing yet, which is enough for [`status`](Self::status) and for the commands.
    pub fn new(store: Store, thresholds: Thresholds) -> Self {
        let board = Arc::<Board>::default();
        board.work.lock().thresholds = thresholds;
        for kind in Kind::ALL {
            let metrics = store.metrics();
            metrics.index_job_failures.with_label_values(&[kind.name()]);
            metrics.index_job_duration.with_label_values(&[kind.name()]);
        }
        Self { store, board }
    }

    pub fn start(&self) -> Result<()> {
        let board = Arc::downgrade(&self.board);
        self.store.watch(move || board.upgrade().inspect(|board| board.wake()).is_some());
        let mut work = self.board.work.lock();
        work.thresholds.check()?;
        if !work.is_scheduling {
            let indexer = self.clone();
            work.threads.push(spawn("index", move || indexer.schedule())?);
            work.is_scheduling = true;
        }
        Ok(())
    }

    /// Cancels merges, lets a build finish, and returns when all workers have ended.
    pub fn stop(&self) {
        self.board.cancel.cancel();
        let threads = std::mem::take(&mut self.board.work.lock().threads);
        self.board.wake();
        for thread in threads {
            // A job's panic has already been turned into its error.
            drop(thread.join());
        }
    }

    /// Waits until no job runs and none is due, or until one has failed.
    pub fn settle(&self) -> Result<()> {
        let mut work = self.board.work.lock();
        loop {
            self.board.cancel.check()?;
            if let Some(failure) = work.failures.values().next() {
                return Err(failure.error.clone());
            }
            if !work.is_scheduling || work.running.is_empty() && self.due(&work).0.is_empty() {
                return Ok(());
            }
            self.board.changed.wait(&mut work);
        }
    }

    fn schedule(&self) {
        let mut work = self.board.work.lock();
        while self.board.cancel.check().is_ok() {
            work.threads.retain(|thread| !thread.is_finished());
            let (jobs, mut sleep) = self.due(&work);
            let busy = jobs.iter().chain(work.running.values().map(|(job, _)| job));
            let busy: Vec<_> = busy.map(|job| job.kind).collect();
            work.failures.retain(|kind, _| busy.contains(kind));
            for job in jobs {
                let failure = work.failures.get(&job.kind);
                let pause =
                    failure.and_then(|last| last.retry_at.checked_duration_since(Instant::now()));
                sleep = sleep.min(pause.unwrap_or_default());
                if pause.is_none() {
                    self.start_worker(&mut work, job);
                }
            }
            self.board.changed.wait_for(&mut work, sleep);
        }
    }

    /// The jobs that could start now, and how long until time alone makes another due.
    fn due(&self, work: &Work) -> (Vec<Job>, Duration) {
        let layout = self.store.snapshot().layout();
        let (mut jobs, mut sleep) = (Vec::new(), LONGEST_SLEEP);
        let rewrites = work.rewrites();
        if rewrites.len() == work.running.len() {
            match plan::build_due_in(&layout, &work.thresholds, SystemTime::now()) {
                Some(Duration::ZERO) => jobs.push(Job::build(&layout)),
                later => sleep = sleep.min(later.unwrap_or(sleep)),
            }
        }
        if !work.commanded && rewrites.len() < work.thresholds.most_rewrites() {
            jobs.extend(plan::rewrite_due(&layout, &work.thresholds, &rewrites));
        }
        (jobs, sleep)
    }

    fn start_worker(&self, work: &mut Work, job: Job) {
        let (indexer, kind, number) = (self.clone(), job.kind, work.enrol(&job));
        // The job reports its own failure.
        let run = move || {
            if kind != Kind::Build {
                run_in_background();
            }
            drop(indexer.run_enrolled(number, &job));
        };
        match spawn(kind.name(), run) {
            Ok(thread) => work.threads.push(thread),
            Err(error) => {
                work.running.remove(&number);
                work.note(kind, &Err(error));
            }
        }
    }

    /// Runs a job on this thread.
    pub(crate) fn run(&self, job: &Job) -> Result<()> {
        let number = self.board.work.lock().enrol(job);
        self.run_enrolled(number, job)
    }

    fn run_enrolled(&self, number: u64, job: &Job) -> Result<()> {
        let (store, cancel, began) = (&self.store, &self.board.cancel, Instant::now());
        let result = Error::catch_panic(|| match job.kind {
            Kind::Build => store.build_chunk(),
            Kind::Merge => store.merge_chunks(&job.chunks, cancel),
            Kind::Sweep => store.sweep_chunks(&job.chunks, cancel),
            Kind::Flavour => {
                (job.chunks.iter()).try_for_each(|name| store.complete_chunk(name, cancel))
            }
        });
        let (metrics, name, seconds) =
            (store.metrics(), job.kind.name(), began.elapsed().as_secs_f64());
        match &result {
            Ok(()) => {
                metrics.index_job_duration.with_label_values(&[name]).observe(seconds);
                tracing::debug!(job = name, rows = job.rows, seconds, "index job done");
            }
            Err(Error::Cancelled) => {}
            Err(error) => {
                metrics.index_job_failures.with_label_values(&[name]).inc();
                tracing::error!(job = name, "index job failed: {error}");
            }
        }
        let mut work = self.board.work.lock();
        work.running.remove(&number);
        work.note(job.kind, &result);
        self.board.changed.notify_all();
        result
    }
}

impl Board {
    /// Taking the lock makes sure that a thread about to sleep has either seen the change or hears this.
    pub fn wake(&self) {
        let _work = self.work.lock();
        self.changed.notify_all();
    }
}

fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> Result<JoinHandle<()>> {
    let thread = thread::Builder::new().name(name.into()).spawn(work);
    thread.map_err(|cause| Error::Internal(format!("cannot start a thread: {cause}")))
}
