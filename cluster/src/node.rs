//! A [`Member`] in a running process: its background threads and its status.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};
use quadmill_storage::{Error, Flavours, Memory, Result, Store};
use serde::{Deserialize, Serialize};

use crate::bucket::SystemClock;
use crate::s3::S3;
use crate::{BackendOptions, Member, MemberOptions, Peer, Role, Settings, WRITER_LEASE_RENEWAL};

const RENEWALS_PER_LEASE: u32 = 6;
/// How often a purge runs garbage collection while it waits for other nodes.
const GC_RUNS_PER_LEASE: u32 = 30;
/// If no daemon runs, a command collects garbage once it finds this many old manifests.
const OLD_MANIFESTS: u64 = 64;
/// How long a stop waits for threads, which may be stuck on an object store that is down.
const STOP_TIMEOUT: Duration = Duration::from_secs(2);

pub struct Node {
    shared: Arc<Shared>,
    threads: Mutex<Vec<JoinHandle<()>>>,
}

struct Shared {
    member: Member,
    is_stopping: Mutex<bool>,
    stopped: Condvar,
    /// The last failure of each thread, until it succeeds.
    problems: Mutex<BTreeMap<&'static str, String>>,
}

/// The cluster as one node sees it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ClusterStatus {
    /// The name and role of the node that answers.
    pub node: String,
    pub role: Role,
    pub manifest: u64,
    /// The partitions that Kafka has assigned to it, as `topic:partition`.
    pub partitions: Vec<String>,
    pub nodes: Vec<Peer>,
}

/// The host name, the process id and a random number.
pub(crate) fn new_node_name() -> String {
    let host =
        std::fs::read_to_string("/proc/sys/kernel/hostname").or_else(|_| std::env::var("HOSTNAME"));
    let mut host = host.unwrap_or_else(|_| "node".into());
    host.retain(|letter| letter.is_ascii_alphanumeric() || "-.".contains(letter));
    format!("{host}-{}-{:08x}", std::process::id(), fastrand::u32(..))
}

impl Node {
    /// `create` gives the flavours of a new store; `None` refuses a missing one.
    pub fn start(
        settings: &Settings,
        role: Role,
        memory: Memory,
        create: Option<Flavours>,
    ) -> Result<Self> {
        let refusal = match role {
            Role::Ingest | Role::Command => None,
            Role::Query => Some("a query node, which has no [[kafka]] source,"),
            Role::Worker => Some("a worker"),
        };
        let backend = BackendOptions {
            memory,
            create,
            refusal: refusal
                .map(|who| format!("{who} takes no writes; send this to an ingest node")),
            rewrites: role != Role::Query,
            cache_bytes: settings.cache_bytes,
            commit_interval: settings.commit_interval,
        };
        let (url, lease) = (settings.url.to_string(), settings.lease);
        let options = MemberOptions { url, name: new_node_name(), role, lease, backend };
        let mut bucket = None;
        let member = Member::join(&settings.folder(), options, Arc::new(SystemClock), || {
            Ok(bucket.insert(Arc::new(S3::connect(settings)?.with_memory(memory))).clone())
        })?;
        bucket.inspect(|bucket| bucket.count_requests_in(member.store.metrics()));
        let shared = Shared {
            member,
            is_stopping: Mutex::default(),
            stopped: Condvar::new(),
            problems: Mutex::default(),
        };
        let node = Self { shared: Arc::new(shared), threads: Mutex::default() };
        // This node's jobs depend on its peers. If this fails, the next renewal reports it.
        drop(node.shared.member.renew());
        node.every("follow", settings.poll_interval, Member::poll)?;
        node.every("lease", lease / RENEWALS_PER_LEASE, |member| member.renew().map(drop))?;
        node.every("writer-lease", WRITER_LEASE_RENEWAL, Member::renew_writer_lease)?;
        if matches!(role, Role::Worker | Role::Ingest) {
            node.every("collect", lease, |member| match member.is_first() {
                true => member.collect().map(drop),
                false => Ok(()),
            })?;
        }
        Ok(node)
    }

    /// Runs `job` on a thread of its own until the node stops. `problem` reports its failures.
    pub fn every(
        &self,
        name: &'static str,
        period: Duration,
        mut job: impl FnMut(&Member) -> Result<()> + Send + 'static,
    ) -> Result<()> {
        let shared = self.shared.clone();
        let run = move || {
            shared.member.store.supervisor().run(name, || {
                while shared.sleep(period) {
                    shared.record_outcome(name, job(&shared.member));
                }
            });
        };
        let thread = thread::Builder::new().name(name.into()).spawn(run);
        let thread =
            thread.map_err(|cause| Error::Internal(format!("cannot start a thread: {cause}")))?;
        self.threads.lock().push(thread);
        Ok(())
    }

    pub fn store(&self) -> &Store {
        &self.shared.member.store
    }

    pub fn role(&self) -> Role {
        self.shared.member.options.role
    }

    pub fn url(&self) -> &str {
        &self.shared.member.options.url
    }

    /// Whether nodes of this one's role do the merging: workers if there are any, else ingest
    /// nodes, else commands.
    pub fn merges(&self) -> bool {
        let (role, peers) = (self.role(), self.shared.member.peers());
        role != Role::Query
            && peers.iter().all(|peer| peer.role >= role || peer.role == Role::Query)
    }

    /// Whether it sorts first among the nodes, and so does the work that Kafka cannot assign.
    pub fn is_first(&self) -> bool {
        self.shared.member.is_first()
    }

    /// Whether it sorts first among the nodes of its own role.
    pub fn is_first_of_role(&self) -> bool {
        let (role, member) = (self.role(), &self.shared.member);
        member.peers().iter().all(|peer| peer.role != role || peer.name >= member.options.name)
    }

    /// Also sets the gauges. It sends no request to the object store.
    pub fn status(&self, partitions: Vec<String>) -> ClusterStatus {
        let member = &self.shared.member;
        let (nodes, metrics) = (member.peers(), member.store.metrics());
        for role in Role::ALL {
            let count = nodes.iter().filter(|peer| peer.role == role).count();
            metrics.cluster_nodes.with_label_values(&[role.name()]).set(count as i64);
        }
        let manifest = member.manifest_number();
        metrics.manifest_number.set(manifest.cast_signed());
        ClusterStatus {
            node: member.options.name.clone(),
            role: self.role(),
            manifest,
            partitions,
            nodes,
        }
    }

    pub fn problem(&self) -> Option<String> {
        self.shared.problems.lock().values().next().map(|cause| {
            format!(
                "The object store is failing ({cause}). Answers may be out of date and writes \
                 wait; the node recovers by itself once that is fixed."
            )
        })
    }

    /// Shortens the retries of failing requests. Kafka delivers uncommitted messages again.
    pub fn prepare_to_stop(&self) {
        self.shared.member.remote.is_stopping.store(true, std::sync::atomic::Ordering::Relaxed);
    }

    /// Stops the threads and releases the lease. All writes must have finished.
    pub fn stop(&self) {
        if std::mem::replace(&mut *self.shared.is_stopping.lock(), true) {
            return;
        }
        self.shared.stopped.notify_all();
        let (threads, began) = (std::mem::take(&mut *self.threads.lock()), Instant::now());
        while !threads.iter().all(JoinHandle::is_finished) && began.elapsed() < STOP_TIMEOUT {
            thread::sleep(Duration::from_millis(1));
        }
        self.shared.member.leave();
    }

    /// Collects garbage until the files replaced so far are deleted, and returns whether they are.
    /// It waits up to one lease duration for other nodes to stop reading them.
    pub fn collect_replaced(&self) -> Result<bool> {
        let member = &self.shared.member;
        let (lease, began) = (member.options.lease, Instant::now());
        let mut left = BTreeSet::from_iter(member.unreferenced()?);
        loop {
            member.collect()?;
            left = member.unreferenced()?.into_iter().filter(|name| left.contains(name)).collect();
            if left.is_empty()
                || began.elapsed() > lease
                || !self.shared.sleep(lease / GC_RUNS_PER_LEASE)
            {
                return Ok(left.is_empty());
            }
        }
    }

    /// Called after a command has written. If no daemon runs, nothing else collects garbage.
    pub fn collect_if_due(&self) {
        if self.merges() && self.shared.member.uncollected_manifests() > OLD_MANIFESTS {
            self.shared.record_outcome("collect", self.shared.member.collect().map(drop));
        }
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        self.stop();
    }
}

impl Shared {
    /// Returns false, and early, if the node is stopping.
    fn sleep(&self, time: Duration) -> bool {
        let mut is_stopping = self.is_stopping.lock();
        self.stopped.wait_while_for(&mut is_stopping, |is_stopping| !*is_stopping, time);
        !*is_stopping
    }

    fn record_outcome(&self, job: &'static str, outcome: Result<()>) {
        let mut problems = self.problems.lock();
        match outcome {
            Err(error) => {
                if problems.insert(job, error.to_string()).is_none() {
                    tracing::warn!("{error}");
                }
            }
            Ok(()) => {
                drop(problems.remove(job).inspect(|was| tracing::info!("recovered from: {was}")))
            }
        }
    }
}
