//! All Kafka sources of a store: their threads, and the commands that manage them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use quadmill_storage::{Repository, SeekTarget, Store, Write};

use super::cluster::{Brokers, partition};
use super::config::{SourceConfig, check};
use super::error::{Error, Result};
use super::fetch_size::Budget;
use super::records;
use super::seek::{Moved, seek};
use super::source::{Component, Source};
use super::status::{self, SourceStatus};
use super::{checkpoint, dead_letters, expiry, group, monitor, session};
use crate::Assignment;
use crate::message::Settings;
use crate::rejects;

/// How long a stop waits for the last offset commits and dead letters. The next start sends the
/// rest.
const SHUTDOWN_WAIT: Duration = Duration::from_secs(2);

/// Whether a message has been stored, rejected or not yet read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MessageOutcome {
    Pending,
    /// Its offset is passed: it is queryable, or the offset holds no committed message.
    Stored,
    Rejected,
}

/// Does nothing until [`Sources::start`], so it also manages the sources of a closed store.
#[derive(Clone)]
pub struct Sources {
    store: Store,
    assignment: Assignment,
    sources: Vec<Arc<Source>>,
    threads: Arc<Mutex<Vec<JoinHandle<()>>>>,
}

impl Sources {
    /// Takes those of `configs` that feed `repository`; all of them divide the memory.
    /// `contexts` holds the text of each JSON-LD context by its URL.
    pub fn new(
        store: Store,
        repository: &Repository,
        mut configs: Vec<SourceConfig>,
        contexts: BTreeMap<String, String>,
        assignment: Assignment,
    ) -> Result<Self> {
        check(&configs)?;
        let budget = Budget::share(store.memory(), configs.len());
        configs.retain(|config| config.repository == *repository);
        let source = |config| {
            let mut source = Source::new(config, store.clone(), contexts.clone(), budget);
            source.assignment = assignment.clone();
            Arc::new(source)
        };
        let sources = configs.into_iter().map(source).collect();
        Ok(Self { sources, store, assignment, threads: Arc::default() })
    }

    /// Starts reading. It waits for no broker: one that is down is retried and shows in the status.
    pub fn start(&self) -> Result<()> {
        let started = self.sources.iter().try_for_each(|source| self.start_one(source));
        started.inspect_err(|_| self.stop())
    }

    fn start_one(&self, source: &Arc<Source>) -> Result<()> {
        let config = &source.config;
        let cluster = Arc::new(Brokers::connect(config, Some(&config.group()))?);
        let mut write = Write::default();
        self.retry_bad_messages(&config.name, &mut write)?;
        let cursor = rejects::dead_letter_cursor::load(&self.store.snapshot(), &config.name)?;
        if cursor.is_some() != config.dead_letter_topic.is_some() {
            records::set_dead_letter_cursor(&mut write, &config.name, cursor.xor(Some(0)));
        }
        if !write.is_empty() {
            self.store.append(write)?;
        }
        source.set_running(true);
        let (watched, mut threads) = (Arc::clone(&cluster), self.threads.lock());
        threads.push(spawn("kafka-monitor", source, move |source| monitor::run(source, &watched))?);
        threads.push(spawn("kafka-reader", source, move |source| session::run(source, &cluster))?);
        if let Some(topic) = config.dead_letter_topic.clone() {
            threads.push(spawn("kafka-letters", source, move |source| {
                dead_letters::run(source, &topic)
            })?);
        }
        if let Some(lifetime) = config.expire_after {
            let configs = self.sources.iter().map(|source| &source.config);
            let all =
                Vec::from_iter(configs.filter_map(|it| Some((it.name.clone(), it.expire_after?))));
            threads
                .push(spawn("expiry", source, move |source| expiry::run(source, lifetime, &all))?);
        }
        if source.is_in_group() {
            threads.push(spawn("kafka-group", source, group::run)?);
        }
        Ok(())
    }

    /// Commits what is in flight and stops reading.
    pub fn stop(&self) {
        self.sources.iter().for_each(|source| source.set_running(false));
        self.sources.iter().for_each(|source| source.between_sessions(|| ()));
        wait_for_threads(std::mem::take(&mut *self.threads.lock()));
    }

    /// Whether the job `name` is assigned to this node of a cluster; `None` while that is unknown.
    pub fn is_assigned(&self, name: &str) -> Option<bool> {
        self.sources.first()?.is_assigned(name)
    }

    /// The partitions of this node of a cluster, as `topic:partition`.
    pub fn assigned_partitions(&self) -> Vec<String> {
        self.sources.iter().flat_map(|source| source.assigned_names()).collect()
    }

    /// Asks the brokers once, so that the status of a closed store has lag.
    pub fn poll_brokers(&self) {
        for source in self.sources.iter().filter(|source| !source.is_running()) {
            match Brokers::connect(&source.config, None) {
                Ok(cluster) => drop(monitor::ClusterPoller::default().poll(source, &cluster)),
                Err(error) => source.set_problem(Component::Brokers, error),
            }
        }
    }

    /// The sources that the store knows, but that have no configuration here.
    fn stored_names(&self) -> BTreeSet<String> {
        let snapshot = self.store.snapshot();
        let names = snapshot.positions().keys().map(|partition| &partition.source);
        names.filter(|name| self.find(name).is_none()).cloned().collect()
    }

    /// The status of each source. It also sets the Kafka gauges, and asks no broker.
    pub fn status(&self) -> Vec<SourceStatus> {
        let snapshot = self.store.snapshot();
        let mut all = Vec::new();
        for source in &self.sources {
            let status = status::of(&snapshot, &source.config.name, Some(source));
            status::publish(&status, self.store.metrics());
            all.push(status);
        }
        // If any source is configured, other stored names are of sources that were removed, and are
        // not shown.
        if self.sources.is_empty() {
            all.extend(self.stored_names().iter().map(|name| status::of(&snapshot, name, None)));
        }
        all
    }

    fn find(&self, name: &str) -> Option<&Source> {
        self.sources.iter().find(|source| source.config.name == name).map(Arc::as_ref)
    }

    fn get(&self, name: &str) -> Result<&Source> {
        self.find(name).ok_or_else(|| {
            let names: Vec<_> = self.sources.iter().map(|source| &*source.config.name).collect();
            let known = match names.as_slice() {
                [] => "sources are named in the [[kafka]] tables of the file given with --config"
                    .to_owned(),
                names => format!("the sources are {}", names.join(", ")),
            };
            let name = name.to_owned();
            Error::UnknownSource { name, known }
        })
    }

    pub fn config(&self, name: &str) -> Result<SourceConfig> {
        Ok(self.get(name)?.config.clone())
    }

    /// How each source reads its messages, by name, for retrying rejects.
    pub fn settings(&self) -> BTreeMap<String, Settings> {
        let entry = |source: &Arc<Source>| (source.config.name.clone(), source.settings());
        self.sources.iter().map(entry).collect()
    }

    /// Once this returns, the source commits nothing until it is resumed, even after a restart.
    pub fn pause(&self, name: &str) -> Result<()> {
        self.set_paused(name, true)
    }

    /// Ends a pause, and tries again any bad message that has stopped a partition.
    pub fn resume(&self, name: &str) -> Result<()> {
        self.set_paused(name, false)
    }

    fn set_paused(&self, name: &str, paused: bool) -> Result<()> {
        let commit = || {
            let mut write = Write::default();
            records::set_paused(&mut write, name, paused);
            if !paused {
                self.retry_bad_messages(name, &mut write)?;
            }
            self.store.append(write)?;
            Ok(())
        };
        if self.stored_names().contains(name) {
            return commit();
        }
        self.get(name)?.between_sessions(commit)
    }

    /// Restarts the partitions that stopped at a message, since the configuration may now accept
    /// it.
    fn retry_bad_messages(&self, name: &str, write: &mut Write) -> Result<()> {
        for (partition, stop) in records::stops(&self.store.snapshot(), name)? {
            if !stop.is_gap() {
                records::clear_stop(write, &partition);
            }
        }
        Ok(())
    }

    /// Moves a source's positions. Passing over messages, or a gap, needs `accept_loss`.
    pub fn seek(&self, name: &str, place: &SeekTarget, accept_loss: bool) -> Result<Vec<Moved>> {
        self.store.check_writable()?;
        seek(self.get(name)?, place, accept_loss)
    }

    /// The outcome of a message, combined over all sources that read its topic.
    pub fn outcome(&self, topic: &str, number: i32, offset: i64) -> Result<MessageOutcome> {
        let snapshot = self.store.snapshot();
        let reading = self.sources.iter().filter(|source| source.config.reads(topic));
        let mut names = BTreeSet::from_iter(reading.map(|source| &source.config.name));
        // A query node knows the sources of its cluster only by their positions.
        let is_follower = self.assignment != Assignment::All && self.sources.is_empty();
        let stored = snapshot.positions().keys().filter(|it| is_follower && it.topic == topic);
        names.extend(stored.map(|partition| &partition.source));
        let mut outcome = (is_follower && names.is_empty()).then_some(MessageOutcome::Pending);
        for name in names {
            let partition = partition(name, topic, number);
            let passed = snapshot.positions().get(&partition).filter(|stored| offset < stored.next);
            let Some(position) = passed else {
                return Ok(MessageOutcome::Pending);
            };
            let recreated = (self.find(name).and_then(|source| source.view.lock().clone()))
                .is_some_and(|view| view.topics.is_recreated(topic, position.topic_id));
            let renumbered =
                records::stop(&snapshot, &partition)?.and_then(|it| it.renumbers_from());
            if recreated || renumbered.is_some_and(|from| offset >= from) {
                return Ok(MessageOutcome::Pending);
            }
            let epoch = checkpoint::epoch_at(&snapshot, &partition, position, offset)?;
            if rejects::was_rejected(&snapshot, &partition, epoch, offset)? {
                outcome = Some(MessageOutcome::Rejected);
            }
            outcome.get_or_insert(MessageOutcome::Stored);
        }
        outcome.ok_or_else(|| Error::UnknownTopic(topic.to_owned()))
    }
}

pub(super) fn spawn(
    name: &'static str,
    source: &Arc<Source>,
    job: impl FnOnce(&Arc<Source>) + Send + 'static,
) -> Result<JoinHandle<()>> {
    let source = Arc::clone(source);
    let guarded = move || {
        if source.store.supervisor().run(name, || job(&source)).is_none() {
            source.set_running(false);
            source.between_sessions(|| source.set_problem(Component::Threads, Error::Panicked));
        }
    };
    thread::Builder::new().name(name.to_owned()).spawn(guarded).map_err(Error::Thread)
}

pub(super) fn wait_for_threads(threads: Vec<JoinHandle<()>>) {
    let began = Instant::now();
    while !threads.iter().all(JoinHandle::is_finished) && began.elapsed() < SHUTDOWN_WAIT {
        thread::sleep(Duration::from_millis(5));
    }
}
