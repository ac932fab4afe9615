//! A database's part in a cluster: its role, and which merges fall to it.

use std::sync::Arc;

use quadmill_cluster::{self as cluster, ClusterStatus, Node, Role};
use quadmill_freetext::Freetext;
use quadmill_indexer::Dealer;
use quadmill_ingest::kafka::{Sources, Workers};
use quadmill_storage::{self as storage, Store};

use crate::{Access, Error, Result, Settings};

pub(crate) const ONE_STORE: &str = "a cluster has only the repository `main`; give each further store a prefix and nodes of its own";

pub(crate) struct Membership {
    pub node: Node,
    settings: cluster::Settings,
    workers: Option<Workers>,
}

impl Membership {
    /// Gives `None` while another process holds the node's folder.
    pub fn join(
        cluster: &cluster::Settings,
        settings: &Settings,
        access: Access,
    ) -> Result<Option<Self>> {
        let mut named =
            settings.sources.iter().map(|source| &source.repository).chain([&settings.repository]);
        if !named.all(|name| name.is_main()) {
            return Err(Error::usage(ONE_STORE));
        }
        let role = match (access, settings.sources.first()) {
            (Access::Read | Access::Change | Access::Write, _) => Role::Command,
            (Access::Serve, Some(_)) => Role::Ingest,
            (Access::Serve, None) => Role::Query,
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
            like.map(|like| Workers::join(node.store().clone(), like, &cluster.worker_topic));
        Ok(Some(Self { workers: workers.transpose()?, node, settings: cluster.clone() }))
    }

    pub fn store(&self) -> Store {
        self.node.store().clone()
    }

    /// Whether the node may store what its configuration says of flavours and freetext.
    pub fn takes_writes(&self) -> bool {
        self.node.store().check_writable().is_ok()
    }

    pub fn dealer(self: &Arc<Self>, sources: Sources) -> Dealer {
        let membership = Arc::clone(self);
        Arc::new(move |name| {
            let Self { node, workers, .. } = &*membership;
            let dealt = || match workers {
                Some(workers) => workers.is_dealt(name),
                None if node.role() == Role::Ingest => sources.is_dealt(name),
                None => Some(true),
            };
            node.merges() && dealt().unwrap_or_else(|| node.is_first())
        })
    }

    /// Has the sidecar take up the predicates that other nodes register.
    pub fn watch_freetext(&self, freetext: Freetext) -> Result<()> {
        Ok(self.node.every("registry", self.settings.poll_interval, move |_| {
            if let Err(error) = freetext.heed_other_nodes() {
                tracing::debug!("the freetext index has not started: {error}");
            }
            Ok(())
        })?)
    }

    pub fn status(&self, sources: &Sources) -> ClusterStatus {
        self.node.status(self.workers.as_ref().map_or_else(|| sources.dealt(), Workers::dealt))
    }

    pub fn problems(&self) -> impl Iterator<Item = String> {
        self.node.problem().into_iter().chain(self.workers.iter().flat_map(Workers::problems))
    }

    /// The store's writes must have ended.
    pub fn leave(&self) {
        self.workers.iter().for_each(Workers::leave);
        self.node.stop();
    }
}
