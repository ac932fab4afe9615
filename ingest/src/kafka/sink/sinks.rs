//! All sinks of a store: their threads, and the commands that manage them.

use std::sync::Arc;
use std::thread::{self, JoinHandle};

use parking_lot::Mutex;
use quadmill_storage::{self as storage, Feed, FeedOptions, Repository, Store, maintenance};

use super::config::{SinkConfig, SinkStart};
use super::record::Record;
use super::session;
use super::state::{IsSender, Sink};
use super::status::{self, SinkStatus};
use super::topic::Topic;
use crate::kafka::error::{Error, Result};
use crate::kafka::sources::wait_for_threads;

const THREAD: &str = "kafka-sink";
/// A longer queue would make sending no faster.
const MOST_QUEUED_BYTES: usize = 8 << 20;

/// Does nothing until [`Sinks::start`], so it also manages the sinks of a closed store.
#[derive(Clone)]
pub struct Sinks {
    store: Store,
    sinks: Vec<Arc<Sink>>,
    threads: Arc<Mutex<Vec<JoinHandle<()>>>>,
}

impl Sinks {
    /// Takes those of `configs` that send from `repository`; all of them divide the memory.
    pub fn new(
        store: Store,
        repository: &Repository,
        configs: &[SinkConfig],
        is_sender: IsSender,
    ) -> Self {
        let queue = (store.memory().kafka() / 4 / configs.len().max(1)).min(MOST_QUEUED_BYTES);
        let own = configs.iter().filter(|config| config.repository == *repository).cloned();
        let sink = |config| Arc::new(Sink::new(config, store.clone(), queue, is_sender.clone()));
        Self { sinks: own.map(sink).collect(), store, threads: Arc::default() }
    }

    /// Starts sending. It waits for no broker: one that is down is retried and shows in the status.
    pub fn start(&self) -> Result<()> {
        self.sinks.iter().try_for_each(|sink| self.start_one(sink)).inspect_err(|_| self.stop())
    }

    fn start_one(&self, sink: &Arc<Sink>) -> Result<()> {
        let (config, topic) = (&sink.config, Topic::connect(&sink.config)?);
        config.check_connection_settings()?;
        // This fixes what "now" means, however late the brokers first answer.
        let first = Record::new(config, config.start, self.store.snapshot().generation());
        match Record::update(&self.store, config, |stored| stored.or(Some(first))) {
            // Another node was first.
            Err(Error::Store(storage::Error::PreconditionFailed { .. })) => {}
            stored => stored?,
        }
        if self.store.url().is_none() {
            maintenance::note_follower(&self.store);
        }
        let options = FeedOptions::default();
        let earliest = options.earliest(&self.store.snapshot());
        *sink.early_follower.lock() = Feed::open(&self.store, earliest, options).ok();
        sink.set_running(true);
        let sink = Arc::clone(sink);
        let guarded = move || {
            if sink.store.supervisor().run(THREAD, || session::run(&sink, &topic)).is_none() {
                sink.set_problem(&Error::Panicked);
            }
        };
        let thread = thread::Builder::new().name(THREAD.to_owned()).spawn(guarded);
        self.threads.lock().push(thread.map_err(Error::Thread)?);
        Ok(())
    }

    /// Stops sending. The next start sends what is left.
    pub fn stop(&self) {
        self.sinks.iter().for_each(|sink| sink.set_running(false));
        let threads = std::mem::take(&mut *self.threads.lock()).into_iter().zip(&self.sinks);
        // One that has a problem may be waiting for a broker, and has nothing to finish.
        let healthy = threads.filter(|(_, sink)| sink.problem().is_none());
        wait_for_threads(healthy.map(|(thread, _)| thread).collect());
    }

    /// Asks the brokers once, so that the status of a closed store has lag.
    pub fn poll_brokers(&self) {
        for sink in self.sinks.iter().filter(|sink| !sink.is_running()) {
            let topic = Topic::connect(&sink.config);
            if let Err(error) = topic.and_then(|topic| session::observe(sink, &topic)) {
                sink.set_problem(&error);
            }
        }
    }

    /// The status of each configured sink. It also sets their gauges, and asks no broker.
    pub fn status(&self) -> Vec<SinkStatus> {
        self.sinks.iter().map(|sink| status::of(sink)).collect()
    }

    /// The status of each sink that the store has had, for a command without a configuration.
    pub fn stored_status(&self) -> Vec<SinkStatus> {
        // What cannot be read is reported as damage.
        let all = Record::all(&self.store.snapshot()).unwrap_or_default().into_iter();
        all.map(|(name, topic, record)| status::at_rest(name, topic, record.stop)).collect()
    }

    /// Has a stopped sink try again from its position. It stops again if the cause remains.
    pub fn resume(&self, name: &str) -> Result<()> {
        Record::update(&self.store, self.config(name)?, |stored| {
            let mut record = stored?;
            record.stop = None;
            Some(record)
        })
    }

    /// Gives up the sink's position, and begins again.
    pub fn restart(&self, name: &str, start: SinkStart) -> Result<()> {
        let config = self.config(name)?;
        Record::update(&self.store, config, |_| {
            let mut record = Record::new(config, start, self.store.snapshot().generation());
            record.is_restart = true;
            Some(record)
        })
    }

    fn config(&self, name: &str) -> Result<&SinkConfig> {
        let configs = || self.sinks.iter().map(|sink| &sink.config);
        configs().find(|config| config.name == name).ok_or_else(|| {
            let known = match Vec::from_iter(configs().map(|config| &*config.name)).as_slice() {
                [] => "sinks are named in the [[sink]] tables of the file given with --config"
                    .to_owned(),
                names => format!("the sinks are {}", names.join(", ")),
            };
            Error::UnknownSink { name: name.to_owned(), known }
        })
    }
}
