//! Starts the jobs that are due, and keeps track of those that run and those that failed.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant, SystemTime};

use parking_lot::{Condvar, Mutex};
use quadmill_storage::{Cancel, Store, run_in_background};

use crate::pool::{Claim, Crew};
use crate::plan::{self, Job, Kind};
use crate::{Error, Result, Thresholds};

const FIRST_RETRY: Duration = Duration::from_millis(500);
const SLOWEST_RETRY: Duration = Duration::from_secs(60);

/// How often the disk is measured while a job waits for room.
const ROOM_CHECK: Duration = Duration::from_millis(500);

/// How soon a node notices that other jobs fall to it.
const DEAL_CHECK: Duration = Duration::from_secs(1);

/// Bounds a sleep, since the age of the tail follows a clock that can be set.
const LONGEST_SLEEP: Duration = Duration::from_secs(60);

/// Keeps a store indexed from [`start`](Self::start) until [`stop`](Self::stop).
#[derive(Clone)]
pub struct Indexer {
    pub(crate) store: Store,
    pub(crate) board: Arc<Board>,
    /// Ends the jobs that run through this handle.
    pub(crate) cancel: Cancel,
    crew: Arc<Crew>,
    dealer: Option<Dealer>,
}

/// Says whether a job on the chunks of a cluster falls to this node, by its first input's name.
pub type Dealer = Arc<dyn Fn(&str) -> bool + Send + Sync>;

/// Holds no store, so that the store's watcher can hold it.
#[derive(Default)]
pub(crate) struct Board {
    pub work: Mutex<Work>,
    pub changed: Condvar,
    /// Held by the command that is merging.
    pub commanding: Mutex<()>,
}

#[derive(Default)]
pub(crate) struct Work {
    pub thresholds: Thresholds,
    pub running: BTreeMap<u64, (Job, Instant)>,
    /// The last failure of each kind of job, until one succeeds or none is due.
    pub failures: BTreeMap<Kind, Failure>,
    /// While a command merges, the scheduler only builds.
    pub commanded: bool,
    defers_merges: bool,
    started: u64,
    threads: Vec<JoinHandle<()>>,
    is_scheduling: bool,
}

pub(crate) struct Failure {
    pub error: Error,
    pause: Duration,
    retry_at: Instant,
    /// If the job filled the disk: how much was free once it had been cleared away.
    too_little: Option<u64>,
}

/// What the scheduler could do now.
pub(crate) struct Agenda {
    jobs: Vec<Job>,
    /// A job that is due and does not fit on the disk.
    pub waiting: Option<(Kind, Error)>,
    /// How long until time alone changes this.
    sleep: Duration,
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

    fn note(&mut self, kind: Kind, result: &Result<()>, free: Option<u64>) {
        if matches!(result, Err(Error::Cancelled | Error::Overtaken(_))) {
            return;
        }
        let previous = self.failures.remove(&kind);
        if let Err(error) = result.clone() {
            let pause = previous.map_or(FIRST_RETRY, |last| SLOWEST_RETRY.min(last.pause * 2));
            let retry_at = Instant::now() + pause;
            let too_little = free.filter(|_| error.is_disk_full());
            self.failures.insert(kind, Failure { error, pause, retry_at, too_little });
        }
    }
}

impl Failure {
    /// How long until the job may be tried again, or the disk is worth another look.
    fn pause_left(&self, free: Option<u64>) -> Option<Duration> {
        let left = self.retry_at.checked_duration_since(Instant::now())?;
        match self.too_little.zip(free) {
            None => Some(left),
            Some((then, now)) if now > then + then / 4 => None,
            Some(_) => Some(left.min(ROOM_CHECK)),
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
        Self { store, board, cancel: Cancel::default(), crew: Arc::default(), dealer: None }
    }

    /// The indexer of another store, which shares this one's workers.
    pub fn beside(&self, store: Store, thresholds: Thresholds) -> Self {
        Self { crew: self.crew.clone(), ..Self::new(store, thresholds) }
    }

    /// The indexer of a node, which starts only the jobs that are dealt to it.
    pub fn dealt_by(self, dealer: Dealer) -> Self {
        Self { dealer: Some(dealer), ..self }
    }

    /// A handle for one command, and what ends that command without stopping the indexer.
    pub fn cancellable(&self) -> (Self, Cancel) {
        let cancel = self.cancel.child();
        (Self { cancel: cancel.clone(), ..self.clone() }, cancel)
    }

    pub fn start(&self) -> Result<()> {
        let board = Arc::downgrade(&self.board);
        self.store.watch(move || board.upgrade().inspect(|board| board.wake()).is_some());
        let mut work = self.board.work.lock();
        work.thresholds.check()?;
        if !work.is_scheduling {
            let indexer = self.clone();
            work.threads.push(spawn("index", move || indexer.schedule_until_stopped())?);
            work.is_scheduling = true;
        }
        Ok(())
    }

    /// Cancels merges, lets a build finish, and returns when all workers have ended.
    pub fn stop(&self) {
        self.cancel.cancel();
        let threads = std::mem::take(&mut self.board.work.lock().threads);
        self.board.wake();
        for thread in threads {
            // A job's panic has already been turned into its error.
            drop(thread.join());
        }
    }

    /// For a load that nobody reads: merges wait until they are wide, or until [`settle`](Self::settle).
    pub fn defer_merges(&self) {
        self.board.work.lock().defers_merges = true;
    }

    /// Waits until no job runs and none is due, or until one has failed.
    pub fn settle(&self) -> Result<()> {
        let mut work = self.board.work.lock();
        work.defers_merges = false;
        self.board.changed.notify_all();
        loop {
            self.cancel.check()?;
            if let Some(failure) = work.failures.values().next() {
                return Err(failure.error.clone());
            }
            if !work.is_scheduling || work.running.is_empty() && self.agenda(&work).jobs.is_empty()
            {
                return Ok(());
            }
            self.board.changed.wait(&mut work);
        }
    }

    fn schedule_until_stopped(&self) {
        if self.store.supervise("index", || self.schedule()).is_none() {
            // Writers would wait for ever for a build to make room.
            self.store.report_indexing_ended();
            self.board.work.lock().is_scheduling = false;
            self.board.wake();
        }
    }

    fn schedule(&self) {
        let mut work = self.board.work.lock();
        while self.cancel.check().is_ok() {
            work.threads.retain(|thread| !thread.is_finished());
            let Agenda { jobs, mut sleep, .. } = self.agenda(&work);
            let busy = jobs.iter().chain(work.running.values().map(|(job, _)| job));
            let busy: Vec<_> = busy.map(|job| job.kind).collect();
            work.failures.retain(|kind, _| busy.contains(kind));
            for job in jobs {
                let failure = work.failures.get(&job.kind);
                let pause = failure.and_then(|last| last.pause_left(self.free_bytes()));
                sleep = sleep.min(pause.unwrap_or_default());
                if pause.is_none() {
                    self.start_worker(&mut work, job);
                }
            }
            if self.board.changed.wait_for(&mut work, sleep).timed_out() {
                self.store.expire_history();
            }
        }
    }

    pub(crate) fn agenda(&self, work: &Work) -> Agenda {
        let layout = self.store.layout();
        let (mut jobs, mut sleep) = (Vec::new(), LONGEST_SLEEP);
        let rewrites = work.rewrites();
        if rewrites.len() == work.running.len() {
            match plan::build_due_in(&layout, &work.thresholds, SystemTime::now()) {
                Some(Duration::ZERO) => jobs.push(Job::build(&layout)),
                later => sleep = sleep.min(later.unwrap_or(sleep)),
            }
        }
        let mut waiting = None;
        if self.dealer.is_some() {
            sleep = sleep.min(DEAL_CHECK);
        }
        let is_own = |name: &str| self.dealer.as_ref().is_none_or(|dealer| dealer(name));
        if !work.commanded
            && rewrites.len() < self.most_rewrites(&work.thresholds)
            && let Some(job) = plan::own_rewrite_due(&layout, &work.thresholds, &rewrites, is_own)
            && !(work.defers_merges && plan::can_wait(&job, &layout, &work.thresholds))
        {
            match self.check_room(&job) {
                Ok(()) => jobs.push(job),
                Err(full) => (waiting, sleep) = (Some((job.kind, full)), sleep.min(ROOM_CHECK)),
            }
        }
        Agenda { jobs, waiting, sleep }
    }

    /// A node of a cluster has no tail, so it keeps no place for a build.
    fn most_rewrites(&self, thresholds: &Thresholds) -> usize {
        if self.dealer.is_some() { thresholds.workers } else { thresholds.most_rewrites() }
    }

    /// A sweep gives room back, so it may use what the disk keeps in reserve.
    fn check_room(&self, job: &Job) -> Result<()> {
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
                work.note(kind, &Err(error), None);
            }
        }
    }

    /// Runs a job on this thread. False if another node has taken its chunks meanwhile.
    pub(crate) fn run(&self, job: &Job) -> Result<bool> {
        self.cancel.check()?;
        self.check_room(job)?;
        let number = self.board.work.lock().enrol(job);
        match self.run_enrolled(number, job) {
            Err(Error::Overtaken(_)) => Ok(false),
            result => result.map(|()| true),
        }
    }

    fn run_enrolled(&self, number: u64, job: &Job) -> Result<()> {
        let (store, began) = (&self.store, Instant::now());
        let result = Error::catch_panic(|| self.carry_out(job));
        let (metrics, name, seconds) =
            (store.metrics(), job.kind.name(), began.elapsed().as_secs_f64());
        match &result {
            Ok(()) => {
                metrics.index_job_duration.with_label_values(&[name]).observe(seconds);
                tracing::debug!(job = name, rows = job.rows, seconds, "index job done");
            }
            Err(Error::Cancelled) => {}
            Err(Error::Overtaken(why)) => tracing::debug!(job = name, "index job given up: {why}"),
            Err(error) => {
                metrics.index_job_failures.with_label_values(&[name]).inc();
                tracing::error!(job = name, "index job failed: {error}");
                if matches!(error, Error::Panicked(_)) {
                    store.report_crash(name, error);
                }
            }
        }
        let mut work = self.board.work.lock();
        work.running.remove(&number);
        work.note(job.kind, &result, self.free_bytes());
        self.board.changed.notify_all();
        result
    }

    fn carry_out(&self, job: &Job) -> Result<()> {
        let (store, cancel) = (&self.store, &self.cancel);
        let is_build = job.kind == Kind::Build;
        let claim = Claim {
            store: Arc::as_ptr(&self.board).addr(),
            is_build,
            places: if is_build {
                1
            } else {
                self.most_rewrites(&self.board.work.lock().thresholds)
            },
            load: job.load,
            most_load: self.layout().most_merge_terms,
        };
        let _place = self.crew.wait_for_place(claim, cancel)?;
        cancel.failpoint(job.kind.name())?;
        match job.kind {
            Kind::Build => store.build_chunk(),
            Kind::Merge => store.merge_chunks(&job.chunks, cancel),
            Kind::Sweep => store.sweep_chunks(&job.chunks, cancel),
            Kind::Flavour => {
                (job.chunks.iter()).try_for_each(|name| store.complete_chunk(name, cancel))
            }
        }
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
