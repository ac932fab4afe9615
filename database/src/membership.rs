//! A database's part in a cluster: its role, and which merges it runs.

use std::sync::Arc;

pub use quadmill_cluster::{ClusterStatus, Settings as ClusterSettings};
use quadmill_cluster::{Node, Role};
use quadmill_freetext::Freetext;
use quadmill_indexer::JobFilter;
use quadmill_ingest::kafka::{Sources, WorkerGroup};
use quadmill_storage::{self as storage, Store};

use crate::repositories::ONE_STORE;
use crate::{Access, Error, Result, Settings};

pub(crate) struct Membership {
    node: Node,
    settings: ClusterSettings,
    workers: Option<WorkerGroup>,
}

impl Membership {
    /// Gives `None` while another process holds the node's folder.
    pub fn join(
        cluster: &ClusterSettings,
        settings: &Settings,
        access: Access,
    ) -> Result<Option<Self>> {
        if !settings.repositories_in_use().chain([&settings.repository]).all(|it| it.is_main()) {
            return Err(Error::usage(ONE_STORE));
        }
        let role = match (access, settings.sources.first()) {
            (Access::Read | Access::Change | Access::Write, _) => Role::Command,
            (Access::Serve, Some(_)) => Role::Ingest,
            (Access::Serve, None) if settings.sinks.is_empty() => Role::Query,
            (Access::Serve, None) => {
                return Err(Error::usage(
                    "a cluster's sinks run on its ingest nodes, and this node has no [[kafka]] \
                     table; give it one, or take [[sink]] out of its configuration",
                ));
            }
            (Access::Work, Some(_)) => Role::Worker,
            (Access::Work, None) => {
                return Err(Error::usage(
                    "workers share their jobs out through Kafka; give this one a [[kafka]] table of \
                     the ingest nodes, from which it takes only the brokers and the client's settings",
                ));
            }
        };
        // Otherwise a query node with a mistyped prefix would serve an empty store.
        let writes = access == Access::Write || role == Role::Ingest;
        let create = writes.then(|| settings.flavours.unwrap_or_default());
        let node = match Node::start(cluster, role, settings.memory, create) {
            Err(storage::Error::Locked { .. }) => return Ok(None),
            started => started?,
        };
        let like = settings.sources.first().filter(|_| role == Role::Worker);
        let workers =
            like.map(|like| WorkerGroup::join(node.store().clone(), like, &cluster.worker_topic));
        Ok(Some(Self { workers: workers.transpose()?, node, settings: cluster.clone() }))
    }

    pub fn store(&self) -> Store {
        self.node.store().clone()
    }

    /// Whether the node may store what its configuration says of flavours and freetext.
    pub fn takes_writes(&self) -> bool {
        self.node.store().check_writable().is_ok()
    }

    /// Whether this is the one ingest node that sends. The leases decide, and not Kafka, since the
    /// sinks must go on while the brokers of the sources are down.
    pub fn runs_sinks(&self) -> bool {
        self.node.is_first_of_role()
    }

    pub fn job_filter(self: &Arc<Self>, sources: Sources) -> JobFilter {
        let membership = Arc::clone(self);
        Arc::new(move |name| {
            let Self { node, workers, .. } = &*membership;
            let is_own = || match workers {
                Some(workers) => workers.is_assigned(name),
                None if node.role() == Role::Ingest => sources.is_assigned(name),
                None => Some(true),
            };
            node.merges() && is_own().unwrap_or_else(|| node.is_first())
        })
    }

    /// Starts the freetext index once another node registers a predicate.
    pub fn watch_freetext(&self, freetext: Freetext) -> Result<()> {
        Ok(self.node.every("registry", self.settings.poll_interval, move |_| {
            if let Err(error) = freetext.start_if_registered() {
                tracing::debug!("the freetext index has not started: {error}");
            }
            Ok(())
        })?)
    }

    pub fn status(&self, sources: &Sources) -> ClusterStatus {
        self.node.status(
            self.workers
                .as_ref()
                .map_or_else(|| sources.assigned_partitions(), WorkerGroup::assigned_partitions),
        )
    }

    pub fn problems(&self) -> Vec<String> {
        let of_workers = self.workers.iter().flat_map(WorkerGroup::problems);
        self.node.problem().into_iter().chain(of_workers).collect()
    }

    pub fn collect_if_due(&self) {
        self.node.collect_if_due();
    }

    /// Removes the objects that a purge has replaced, and names what is left of them.
    pub fn collect_purged(&self) -> Result<Vec<String>> {
        let url = self.node.url();
        let mut places = vec![format!(
            "old versions of the objects at {url}, if the bucket keeps any; and the folder of each other \
             node, until it is stopped and its `cache` removed"
        )];
        if !self.node.collect_replaced()? {
            places.push(format!(
                "replaced objects at {url} that a node still reads, or was reading when it died; \
                 purge again when it has finished, or its lease has run out"
            ));
        }
        Ok(places)
    }

    pub fn prepare_to_stop(&self) {
        self.node.prepare_to_stop();
    }

    /// The store's writes must have ended.
    pub fn leave(&self) {
        self.workers.iter().for_each(WorkerGroup::leave);
        self.node.stop();
    }
}
