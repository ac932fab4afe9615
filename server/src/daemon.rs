//! The life of the daemon: bind, open the store, serve, and stop in order.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener};
use std::sync::Arc;
use std::time::Duration;

use quadmill_database::operations::STACK_BYTES;
use quadmill_database::{
    Access, Address, Database, Error, Repositories, Result, Settings, random_token,
};
use tokio::runtime::{self, Runtime};
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

use crate::http::{self, HttpSettings, SURPLUS_CONNECTIONS, Shared};
use crate::{Client, StoreHandle};

/// How long open requests get to finish once the daemon is told to stop.
const GRACE: Duration = Duration::from_secs(5);

/// How often it tries again to write its address file while the disk is full.
const ADDRESS_RETRY: Duration = Duration::from_secs(1);

pub struct Daemon {
    database: Arc<Database>,
    repositories: Arc<Repositories>,
    address: Address,
    /// Whether its address file has been written to the store's folder.
    is_announced: bool,
    runtime: Runtime,
    server: JoinHandle<()>,
    stop: CancellationToken,
}

impl Daemon {
    /// Returns once the store is open. The port answers `/healthz` before that.
    /// Gives `None` if `stop` is cancelled while it waits for the store.
    pub fn start(
        settings: &Settings,
        access: Access,
        http: HttpSettings,
        stop: CancellationToken,
    ) -> Result<Option<Self>> {
        if access == Access::Work && settings.cluster.is_none() {
            return Err(Error::usage(
                "a worker merges for a cluster, so its store is s3://bucket/prefix; a daemon on a \
                 folder has workers of its own, as many as `workers` under [index]",
            ));
        }
        if !settings.repository.is_main() {
            return Err(Error::usage(
                "a daemon serves every repository of its folder, so leave --repository out; \
                 `repository` under [[kafka]] says which one a source feeds",
            ));
        }
        http.check_exposure()?;
        let identity = http.tls.as_ref().map(|files| files.load()).transpose()?;
        let listener = bind(settings, http.listen)?;
        let cannot_start = |error| Error::failed(format!("cannot start the HTTP server: {error}"));
        let (scheme, bound) = (http.scheme(), listener.local_addr().map_err(cannot_start)?);
        let address = Address {
            url: format!("{scheme}://{}", reachable(bound)),
            token: random_token()?,
            fingerprint: identity.as_ref().map(|identity| identity.fingerprint.clone()),
        };
        let runtime = runtime::Builder::new_multi_thread()
            .thread_name("http")
            .thread_stack_size(STACK_BYTES)
            // A request may hold a thread, and one more while it waits for that.
            .max_blocking_threads(2 * (http.max_connections + SURPLUS_CONNECTIONS))
            .enable_all()
            .build()
            .map_err(cannot_start)?;

        let shared = Shared::new(&http, &address.token, stop.clone())?;
        let listener = runtime.block_on(async { tokio::net::TcpListener::from_std(listener) });
        let (listener, router) =
            (listener.map_err(cannot_start)?, http::router(Arc::clone(&shared)));
        let (warnings, tls) = (http.warnings(), identity.map(|identity| identity.acceptor));
        let server = http::serve(listener, router, http, tls, stop.clone());
        // If the HTTP server ends for any reason, the whole daemon stops.
        let stop_at_end = stop.clone().drop_guard();
        let server = runtime.spawn(async move {
            server.await;
            drop(stop_at_end);
        });
        tracing::info!("listening on {scheme}://{bound}");
        warnings.into_iter().for_each(|warning| tracing::warn!("{warning}"));

        let database: Arc<Database> = match StoreHandle::open_until(&stop, settings, access) {
            Ok(StoreHandle::Store(database)) => database.into(),
            Ok(StoreHandle::Daemon(other)) => return Err(already_served(settings, &other)),
            Err(Error::Stopping) => {
                tracing::info!("stopped before the store was open");
                return Ok(None);
            }
            Err(error) => return Err(error),
        };
        let repositories = Repositories::open(Arc::clone(&database), settings);
        let repositories =
            Arc::new(repositories.inspect_err(|_| drop(database.discard_if_empty()))?);
        // Whoever finds the daemon ready must also find its address.
        let is_announced = match address.write(database.path()) {
            Err(error @ Error::Full(_)) => {
                tracing::warn!("{error}; commands need --server until the disk has room");
                false
            }
            written => written.map(|()| true)?,
        };
        shared.open(Arc::clone(&repositories));
        let generation = database.snapshot().generation().0;
        tracing::info!("serving {} from generation {generation}", database.place());
        Ok(Some(Self { database, repositories, address, is_announced, runtime, server, stop }))
    }

    pub fn client(&self) -> Result<Client> {
        Client::at(&self.address)
    }

    /// Serves until it is told to stop, then commits what is in flight.
    pub fn wait(self) -> Result<()> {
        let served = self.runtime.block_on(async {
            let announce = async {
                while !self.is_announced && self.address.write(self.database.path()).is_err() {
                    tokio::time::sleep(ADDRESS_RETRY).await;
                }
            };
            self.stop.run_until_cancelled(announce).await;
            self.stop.cancelled().await;
            tracing::info!("stopping");
            Address::remove(self.database.path());
            tokio::time::timeout(GRACE, self.server).await.unwrap_or_else(|_| {
                tracing::warn!("some requests did not finish in time and were cut off");
                Ok(())
            })
        });
        let closed = self.repositories.close();
        self.runtime.shutdown_background();
        closed?;
        served
            .map_err(|_| Error::failed("the HTTP server ran into a bug; the log has the place"))?;
        tracing::info!("stopped at generation {}", self.database.snapshot().generation().0);
        Ok(())
    }
}

/// Where a command on this machine finds a daemon that listens on `bound`.
fn reachable(mut bound: SocketAddr) -> SocketAddr {
    match bound.ip() {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => bound.set_ip(Ipv4Addr::LOCALHOST.into()),
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => bound.set_ip(Ipv6Addr::LOCALHOST.into()),
        _ => {}
    }
    bound
}

fn bind(settings: &Settings, listen: SocketAddr) -> Result<TcpListener> {
    let bound = TcpListener::bind(listen).and_then(|listener| {
        listener.set_nonblocking(true)?;
        Ok(listener)
    });
    bound.map_err(|error| {
        let holder = Address::read(&settings.store).ok().flatten();
        match holder.and_then(|holder| Client::at(&holder).ok()) {
            Some(other) if other.is_answered() => already_served(settings, &other),
            _ => Error::failed(format!(
                "cannot listen on {listen}: {error}; choose another address with --listen"
            )),
        }
    })
}

fn already_served(settings: &Settings, other: &Client) -> Error {
    if settings.cluster.is_some() {
        return Error::failed(format!(
            "the node at {} already uses {}; give each node of a machine its own `cache` under [s3]",
            other.url(),
            settings.store.display()
        ));
    }
    Error::failed(format!(
        "the daemon at {} already holds the store at {}; stop it, or choose another --store",
        other.url(),
        settings.store.display()
    ))
}
