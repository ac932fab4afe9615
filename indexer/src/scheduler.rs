//! Starts the jobs that are due, and keeps track of those that run and those that failed.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant, SystemTime};

use parking_lot::{Condvar, Mutex};
use quadmill_storage::{Cancel, Store, compaction, run_in_background};

use crate::plan::{self, Job, Kind};
use crate::pool::{PermitRequest, WorkerPool};
use crate::{Error, Result, Thresholds};

const FIRST_RETRY: Duration = Duration::from_millis(500);
const MAX_RETRY: Duration = Duration::from_secs(60);

/// How often free disk space is checked while a job waits for it.
const DISK_SPACE_CHECK: Duration = Duration::from_millis(500);

/// How often a node of a cluster checks which jobs are assigned to it.
const ASSIGNMENT_CHECK: Duration = Duration::from_secs(1);

/// A node of a cluster resolves at most this often, because each time races for a manifest.
const CLUSTER_RESOLVE_INTERVAL: Duration = Duration::from_secs(2);

/// Limits a sleep, because the age of the tail depends on the system clock, which can jump.
const MAX_SLEEP: Duration = Duration::from_secs(60);

/// Keeps a store indexed from [`start`](Self::start) until [`stop`](Self::stop).
#[derive(Clone)]
pub struct Indexer {
    pub(crate) store: Store,
    pub(crate) shared: Arc<Shared>,
    /// Cancels the jobs that were started through this handle.
    pub(crate) cancel: Cancel,
    pool: Arc<WorkerPool>,
    job_filter: Option<JobFilter>,
}

/// Given the name of a job's first input chunk, or of its kind, says whether this node of a cluster runs the job.
pub type JobFilter = Arc<dyn Fn(&str) -> bool + Send + Sync>;

/// The state that all handles share. It has no `Store`, so the store's watcher can refer to it.
#[derive(Default)]
pub(crate) struct Shared {
    pub state: Mutex<SchedulerState>,
    pub changed: Condvar,
    /// Held by the command that is merging.
    pub command_lock: Mutex<()>,
}

#[derive(Default)]
pub(crate) struct SchedulerState {
    pub thresholds: Thresholds,
    pub running: BTreeMap<u64, (Job, Instant)>,
    /// The last failure of each kind of job, until one succeeds or none is due.
    pub failures: BTreeMap<Kind, Failure>,
    /// While a command merges, the scheduler only builds and resolves.
    pub is_command_running: bool,
    defers_merges: bool,
    last_resolve: Option<Instant>,
    started: u64,
    threads: Vec<JoinHandle<()>>,
    is_scheduling: bool,
}

pub(crate) struct Failure {
    pub error: Error,
    backoff: Duration,
    retry_at: Instant,
    /// If the job filled the disk, the bytes that were free after its files were removed.
    free_after_disk_full: Option<u64>,
}

/// What the scheduler could do now.
pub(crate) struct DueJobs {
    jobs: Vec<Job>,
    /// A job that is due and does not fit on the disk.
    pub waiting: Option<(Kind, Error)>,
    /// How long the scheduler may sleep if nothing else changes.
    sleep: Duration,
}

impl SchedulerState {
    pub fn rewrites(&self) -> Vec<&Job> {
        let jobs = self.running.values().map(|(job, _)| job);
        jobs.filter(|job| job.kind.is_rewrite()).collect()
    }

    fn is_running(&self, kind: Kind) -> bool {
        self.running.values().any(|(job, _)| job.kind == kind)
    }

    fn register(&mut self, job: &Job) -> u64 {
        self.started += 1;
        if job.kind == Kind::Resolve {
            self.last_resolve = Some(Instant::now());
        }
        self.running.insert(self.started, (job.clone(), Instant::now()));
        self.started
    }

    fn record_result(&mut self, kind: Kind, result: &Result<()>, free: Option<u64>) {
        if matches!(result, Err(Error::Cancelled | Error::LostRace(_))) {
            return;
        }
        let previous = self.failures.remove(&kind);
        if let Err(error) = result.clone() {
            let backoff = previous.map_or(FIRST_RETRY, |last| MAX_RETRY.min(last.backoff * 2));
            let retry_at = Instant::now() + backoff;
            let free_after_disk_full = free.filter(|_| error.is_disk_full());
            self.failures.insert(kind, Failure { error, backoff, retry_at, free_after_disk_full });
        }
    }
}

impl Failure {
    /// How long to wait before retrying the job, or before checking the free space again.
    fn backoff_left(&self, free: Option<u64>) -> Option<Duration> {
        let left = self.retry_at.checked_duration_since(Instant::now())?;
        match self.free_after_disk_full.zip(free) {
            None => Some(left),
            Some((then, now)) if now > then + then / 4 => None,
            Some(_) => Some(left.min(DISK_SPACE_CHECK)),
        }
    }
}

impl Indexer {
    /// Runs nothing yet, which is enough for [`status`](Self::status) and for the commands.
    pub fn new(store: Store, thresholds: Thresholds) -> Self {
        let shared = Arc::<Shared>::default();
        shared.state.lock().thresholds = thresholds;
        for kind in Kind::ALL {
            let metrics = store.metrics();
            metrics.index_job_failures.with_label_values(&[kind.name()]);
            metrics.index_job_duration.with_label_values(&[kind.name()]);
        }
        Self { store, shared, cancel: Cancel::default(), pool: Arc::default(), job_filter: None }
    }

    /// The indexer of another store, which shares this one's workers.
    pub fn sharing_workers(&self, store: Store, thresholds: Thresholds) -> Self {
        Self { pool: self.pool.clone(), ..Self::new(store, thresholds) }
    }

    /// Makes this the indexer of a cluster node, which starts only the jobs that the filter
    /// accepts.
    pub fn with_job_filter(self, job_filter: JobFilter) -> Self {
        Self { job_filter: Some(job_filter), ..self }
    }

    /// A handle for one command, and a token that cancels that command but not the indexer.
    pub fn cancellable(&self) -> (Self, Cancel) {
        let cancel = self.cancel.child();
        (Self { cancel: cancel.clone(), ..self.clone() }, cancel)
    }

    pub fn start(&self) -> Result<()> {
        let shared = Arc::downgrade(&self.shared);
        self.store.watch(move || shared.upgrade().inspect(|shared| shared.wake()).is_some());
        let mut state = self.shared.state.lock();
        state.thresholds.check()?;
        if !state.is_scheduling {
            let indexer = self.clone();
            state.threads.push(spawn("index", move || indexer.schedule_until_stopped())?);
            let indexer = self.clone();
            state
                .threads
                .push(spawn("resolve-ahead", move || indexer.resolve_ahead_until_stopped())?);
            state.is_scheduling = true;
        }
        Ok(())
    }

    /// Cancels merges, lets a build finish, and returns when all workers have ended.
    pub fn stop(&self) {
        self.cancel.cancel();
        let threads = std::mem::take(&mut self.shared.state.lock().threads);
        self.shared.wake();
        for thread in threads {
            // A job's panic has already been turned into its error.
            drop(thread.join());
        }
    }

    /// For bulk loads: delays merges until they have many inputs, or until
    /// [`wait_idle`](Self::wait_idle).
    pub fn defer_merges(&self) {
        self.shared.state.lock().defers_merges = true;
    }

    /// Waits until no job runs and none is due, or until one has failed.
    pub fn wait_idle(&self) -> Result<()> {
        let mut state = self.shared.state.lock();
        state.defers_merges = false;
        self.shared.changed.notify_all();
        loop {
            self.cancel.check()?;
            if let Some(failure) = state.failures.values().next() {
                return Err(failure.error.clone());
            }
            if !state.is_scheduling
                || state.running.is_empty() && self.due_jobs(&state).jobs.is_empty()
            {
                return Ok(());
            }
            self.shared.changed.wait(&mut state);
        }
    }

    fn schedule_until_stopped(&self) {
        if self.store.supervisor().run("index", || self.schedule()).is_none() {
            // Otherwise writers would wait forever for a build to shrink the tail.
            compaction::report_indexer_crash(&self.store);
            self.shared.state.lock().is_scheduling = false;
            self.shared.wake();
        }
    }

    fn schedule(&self) {
        let mut state = self.shared.state.lock();
        while self.cancel.check().is_ok() {
            state.threads.retain(|thread| !thread.is_finished());
            let DueJobs { jobs, mut sleep, .. } = self.due_jobs(&state);
            let busy = jobs.iter().chain(state.running.values().map(|(job, _)| job));
            let busy: Vec<_> = busy.map(|job| job.kind).collect();
            state.failures.retain(|kind, _| busy.contains(kind));
            for job in jobs {
                let failure = state.failures.get(&job.kind);
                let backoff = failure.and_then(|last| last.backoff_left(self.free_bytes()));
                sleep = sleep.min(backoff.unwrap_or_default());
                if backoff.is_none() {
                    self.start_worker(&mut state, job);
                }
            }
            self.shared.changed.wait_for(&mut state, sleep);
        }
    }

    pub(crate) fn due_jobs(&self, state: &SchedulerState) -> DueJobs {
        let layout = self.store.layout();
        let (mut jobs, mut sleep) = (Vec::new(), MAX_SLEEP);
        let rewrites = state.rewrites();
        if !state.is_running(Kind::Build) {
            match plan::build_due_in(&layout, &state.thresholds, SystemTime::now()) {
                Some(Duration::ZERO) => jobs.push(Job::build(&layout)),
                later => sleep = sleep.min(later.unwrap_or(sleep)),
            }
        }
        let mut waiting = None;
        if self.job_filter.is_some() {
            sleep = sleep.min(ASSIGNMENT_CHECK);
        }
        let is_own =
            |name: &str| self.job_filter.as_ref().is_none_or(|job_filter| job_filter(name));
        let may_start = |kind: Kind| !state.is_running(kind) && is_own(kind.name());
        if let Some(job) = plan::resolve_due(&layout).filter(|_| may_start(Kind::Resolve)) {
            let last = state.last_resolve.filter(|_| self.job_filter.is_some());
            match last.and_then(|last| CLUSTER_RESOLVE_INTERVAL.checked_sub(last.elapsed())) {
                Some(left) => sleep = sleep.min(left),
                None => jobs.push(job),
            }
        }
        let has_worker =
            !state.is_command_running && rewrites.len() < self.max_rewrites(&state.thresholds);
        let history = (!state.is_command_running && may_start(Kind::History))
            .then(|| compaction::history_due_in(&self.store, has_worker))
            .flatten();
        sleep = sleep.min(history.filter(|left| !left.is_zero()).unwrap_or(sleep));
        // A job that keeps failing must not keep the merges from running.
        let is_backing_off =
            state.failures.get(&Kind::History).is_some_and(|it| it.backoff_left(None).is_some());
        jobs.extend((history == Some(Duration::ZERO)).then(Job::history));
        if has_worker
            && (history != Some(Duration::ZERO) || is_backing_off)
            && let Some(job) = plan::own_rewrite_due(&layout, &state.thresholds, &rewrites, is_own)
            && !(state.defers_merges && plan::can_wait(&job, &layout, &state.thresholds))
        {
            match self.check_disk_space(&job) {
                Ok(()) => jobs.push(job),
                Err(full) => {
                    (waiting, sleep) = (Some((job.kind, full)), sleep.min(DISK_SPACE_CHECK))
                }
            }
        }
        DueJobs { jobs, waiting, sleep }
    }

    /// A node of a cluster has no tail, so it reserves no worker for builds.
    fn max_rewrites(&self, thresholds: &Thresholds) -> usize {
        if self.job_filter.is_some() { thresholds.workers } else { thresholds.max_rewrites() }
    }

    /// A sweep frees space, so it may use the disk's reserve.
    fn check_disk_space(&self, job: &Job) -> Result<()> {
        let usable = self.store.space().map_or(u64::MAX, |space| match job.kind {
            Kind::Sweep => space.free,
            _ => space.usable(),
        });
        if job.bytes > usable {
            return Err(Error::DiskFull { path: self.store.path(), needed: job.bytes, usable });
        }
        Ok(())
    }

    fn free_bytes(&self) -> Option<u64> {
        self.store.space().ok().map(|space| space.free)
    }

    fn start_worker(&self, state: &mut SchedulerState, job: Job) {
        let (indexer, kind, number) = (self.clone(), job.kind, state.register(&job));
        // The job reports its own failure.
        let run = move || {
            if kind != Kind::Build {
                run_in_background();
            }
            drop(indexer.run_registered(number, &job));
        };
        match spawn(kind.name(), run) {
            Ok(thread) => state.threads.push(thread),
            Err(error) => {
                state.running.remove(&number);
                state.record_result(kind, &Err(error), None);
            }
        }
    }

    /// Runs a job on this thread. Returns false if another node has replaced its chunks meanwhile.
    pub(crate) fn run(&self, job: &Job) -> Result<bool> {
        self.cancel.check()?;
        self.check_disk_space(job)?;
        let number = self.shared.state.lock().register(job);
        match self.run_registered(number, job) {
            Err(Error::LostRace(_)) => Ok(false),
            result => result.map(|()| true),
        }
    }

    fn run_registered(&self, number: u64, job: &Job) -> Result<()> {
        let (store, started_at) = (&self.store, Instant::now());
        let result = Error::catch_panic(|| self.execute(job));
        let (metrics, name, seconds) =
            (store.metrics(), job.kind.name(), started_at.elapsed().as_secs_f64());
        match &result {
            Ok(()) => {
                metrics.index_job_duration.with_label_values(&[name]).observe(seconds);
                tracing::debug!(job = name, rows = job.rows, seconds, "index job done");
            }
            Err(Error::Cancelled) => {}
            Err(Error::LostRace(why)) => tracing::debug!(job = name, "index job given up: {why}"),
            Err(error) => {
                metrics.index_job_failures.with_label_values(&[name]).inc();
                tracing::error!(job = name, "index job failed: {error}");
                if matches!(error, Error::Panicked(_)) {
                    store.supervisor().report_crash(name, error);
                }
            }
        }
        let mut state = self.shared.state.lock();
        state.running.remove(&number);
        state.record_result(job.kind, &result, self.free_bytes());
        self.shared.changed.notify_all();
        result
    }

    fn execute(&self, job: &Job) -> Result<()> {
        let (store, cancel) = (&self.store, &self.cancel);
        let is_rewrite = job.kind.is_rewrite();
        let request = PermitRequest {
            store: Arc::as_ptr(&self.shared).addr(),
            lane: (!is_rewrite).then_some(job.kind),
            max_jobs: if is_rewrite {
                self.max_rewrites(&self.shared.state.lock().thresholds)
            } else {
                1
            },
            load: job.load,
            max_load: self.layout().most_merge_terms,
        };
        let _permit = self.pool.acquire(request, cancel)?;
        cancel.failpoint(job.kind.name())?;
        match job.kind {
            Kind::Build => compaction::build_chunk(store),
            Kind::Resolve => compaction::resolve_chunks(store, cancel),
            Kind::Merge | Kind::Sweep => compaction::merge_chunks(store, &job.chunks, cancel),
            Kind::History => compaction::tidy_history(store, cancel),
            Kind::Flavour => (job.chunks.iter())
                .try_for_each(|name| compaction::complete_chunk(store, name, cancel)),
        }
    }
}

impl Shared {
    /// Takes the lock, so that a thread that is about to sleep cannot miss the notification.
    pub fn wake(&self) {
        let _work = self.state.lock();
        self.changed.notify_all();
    }
}

fn spawn(name: &str, body: impl FnOnce() + Send + 'static) -> Result<JoinHandle<()>> {
    let thread = thread::Builder::new().name(name.into()).spawn(body);
    thread.map_err(|cause| Error::Internal(format!("cannot start a thread: {cause}")))
}
