//! The consumer group of a cluster's workers. Its topic stays empty: jobs are hashed to its
//! partitions, so the assignment of partitions divides the jobs among the workers.

use std::collections::BTreeMap;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::thread::JoinHandle;
use std::time::Duration;

use parking_lot::Mutex;
use quadmill_storage::Store;
use rdkafka::admin::{AdminClient, AdminOptions, NewTopic, TopicReplication};
use rdkafka::error::RDKafkaErrorCode;

use super::cluster::Brokers;
use super::config::{SourceConfig, check};
use super::error::{Error, Result};
use super::fetch_size::Budget;
use super::source::{Component, Source};
use super::{group, monitor, sources};

/// As many workers as this can have jobs. A topic that is made by hand may have more.
const PARTITIONS: i32 = 64;
const TICK: Duration = Duration::from_secs(1);
const CREATION: Duration = Duration::from_secs(10);

/// One worker's membership, from [`join`](Self::join) until [`leave`](Self::leave).
pub struct WorkerGroup {
    source: Arc<Source>,
    threads: Mutex<Vec<JoinHandle<()>>>,
}

impl WorkerGroup {
    /// `like` gives the brokers and the client settings. It waits for no broker.
    pub fn join(store: Store, like: &SourceConfig, topic: &str) -> Result<Self> {
        let mut config = SourceConfig::new("workers", &like.brokers, vec![topic.into()]);
        (config.client, config.group) =
            (like.client.clone(), Some(format!("{}-workers", like.group())));
        check(std::slice::from_ref(&config))?;
        let (cluster, budget) =
            (Brokers::connect(&config, None)?, Budget::share(store.memory(), 1));
        let source = Arc::new(Source::new(config, store, BTreeMap::new(), budget));
        source.set_running(true);
        let threads = vec![
            sources::spawn("kafka-monitor", &source, move |source| watch(source, &cluster))?,
            sources::spawn("kafka-group", &source, group::run)?,
        ];
        Ok(Self { source, threads: Mutex::new(threads) })
    }

    /// Whether the job whose first input has this name is assigned to this worker; `None` if
    /// unknown.
    pub fn is_assigned(&self, name: &str) -> Option<bool> {
        self.source.is_assigned(name)
    }

    /// The assigned partitions, each as `topic:partition`.
    pub fn assigned_partitions(&self) -> Vec<String> {
        self.source.assigned_names()
    }

    pub fn problems(&self) -> Vec<String> {
        self.source.problems_with_advice()
    }

    pub fn leave(&self) {
        self.source.set_running(false);
        sources::wait_for_threads(std::mem::take(&mut *self.threads.lock()));
    }
}

fn watch(source: &Source, cluster: &Brokers) {
    let mut poller = monitor::ClusterPoller::default();
    loop {
        let is_missing = cluster.topics().is_ok_and(|topics| topics.whole().is_err());
        match is_missing.then(|| create_topic(source)) {
            Some(Err(error)) => {
                source.set_problem(Component::Topic(source.config.topics[0].clone()), error)
            }
            _ => drop(poller.poll(source, cluster)),
        }
        if !source.sleep(TICK) {
            return;
        }
    }
}

fn create_topic(source: &Source) -> Result<()> {
    let (config, name) = (&source.config, &source.config.topics[0]);
    let admin: AdminClient<_> = config.client.create(&config.brokers, &[], &[], ())?;
    // The broker's default number of replicas.
    let topic = NewTopic::new(name, PARTITIONS, TopicReplication::Fixed(-1));
    let options =
        AdminOptions::new().request_timeout(Some(CREATION)).operation_timeout(Some(CREATION));
    let mut answer = pin!(admin.create_topics([&topic], &options));
    let cause = loop {
        match answer.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            Poll::Pending if source.sleep(Duration::from_millis(10)) => {}
            Poll::Pending => return Ok(()),
            Poll::Ready(Err(error)) => break error.to_string(),
            Poll::Ready(Ok(mut results)) => match results.pop() {
                Some(Err((_, code))) if code != RDKafkaErrorCode::TopicAlreadyExists => {
                    break code.to_string();
                }
                _ => return Ok(()),
            },
        }
    };
    Err(Error::Topic { topic: name.clone(), cause: format!("it could not be created: {cause}") })
}
