//! The life of the daemon: bind, open the store, serve, and stop in order.

use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;
use std::time::Duration;

use axum::serve::ListenerExt;
use tokio::runtime::{self, Runtime};
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

use crate::address::{Address, random_token};
use crate::http::{self, Shared};
use crate::operations::STACK_BYTES;
use crate::{Access, Client, Error, Result, Service, Settings, Target};

/// How long open requests get to finish once the daemon is told to stop.
const GRACE: Duration = Duration::from_secs(5);

/// Tells a daemon to stop, from any thread.
#[derive(Clone, Default)]
pub struct Stop(CancellationToken);

impl Stop {
    pub fn request(&self) {
        self.0.cancel();
    }

    pub fn is_requested(&self) -> bool {
        self.0.is_cancelled()
    }
}

pub struct Daemon {
    service: Arc<Service>,
    address: Address,
    runtime: Runtime,
    server: JoinHandle<std::io::Result<()>>,
    stop: Stop,
}

impl Daemon {
    /// Returns once the store is open. The port answers `/healthz` before that.
    /// Gives `None` if it is told to stop while it waits for the store.
    pub fn start(settings: &Settings, listen: SocketAddr, stop: Stop) -> Result<Option<Self>> {
        let listener = bind(settings, listen)?;
        let cannot_start = |error| Error::failed(format!("cannot start the HTTP server: {error}"));
        let url = format!("http://{}", listener.local_addr().map_err(cannot_start)?);
        let address = Address { url, token: random_token()? };
        let runtime = runtime::Builder::new_multi_thread()
            .thread_name("http")
            .thread_stack_size(STACK_BYTES)
            .enable_all()
            .build()
            .map_err(cannot_start)?;

        let shared = Shared::new(address.token.clone(), stop.0.clone());
        let (router, stopping) = (http::router(Arc::clone(&shared)), stop.0.clone());
        let listener = runtime.block_on(async { tokio::net::TcpListener::from_std(listener) });
        let listener = listener.map_err(cannot_start)?.tap_io(|connection| {
            // Without it the connection is slower, but it works.
            let _ = connection.set_nodelay(true);
        });
        let server =
            axum::serve(listener, router).with_graceful_shutdown(stopping.cancelled_owned());
        let server = runtime.spawn(server.into_future());
        tracing::info!("listening on {}", address.url);

        let service: Arc<Service> = match Target::open_until(&stop, settings, Access::Serve) {
            Ok(Target::Store(service)) => service.into(),
            Ok(Target::Daemon(other)) => return Err(already_served(settings, &other)),
            Err(Error::Stopping) => {
                tracing::info!("stopped before the store was open");
                return Ok(None);
            }
            Err(error) => return Err(error),
        };
        // Whoever finds the daemon ready must also find its address.
        address.write(service.path())?;
        shared.open(Arc::clone(&service));
        let generation = service.store().snapshot().generation().0;
        tracing::info!("serving {} from generation {generation}", service.path().display());
        Ok(Some(Self { service, address, runtime, server, stop }))
    }

    pub fn client(&self) -> Result<Client> {
        Client::new(&self.address.url, Some(self.address.token.clone()))
    }

    /// Serves until it is told to stop, then commits what is in flight.
    pub fn wait(self) -> Result<()> {
        self.runtime.block_on(async {
            self.stop.0.cancelled().await;
            tracing::info!("stopping");
            Address::remove(self.service.path());
            if tokio::time::timeout(GRACE, self.server).await.is_err() {
                tracing::warn!("some requests did not finish in time and were cut off");
            }
        });
        let closed = self.service.close();
        self.runtime.shutdown_background();
        closed?;
        tracing::info!("stopped at generation {}", self.service.store().snapshot().generation().0);
        Ok(())
    }
}

fn bind(settings: &Settings, listen: SocketAddr) -> Result<TcpListener> {
    if !listen.ip().to_canonical().is_loopback() {
        return Err(Error::failed(format!(
            "will not listen on {listen}: anyone who reaches the port could write to the store; \
             use a loopback address such as 127.0.0.1:{}, behind a proxy that checks access",
            listen.port()
        )));
    }
    let bound = TcpListener::bind(listen).and_then(|listener| {
        listener.set_nonblocking(true)?;
        Ok(listener)
    });
    bound.map_err(|error| {
        let holder = Address::read(&settings.store).ok().flatten();
        match holder.and_then(|holder| Client::new(&holder.url, Some(holder.token)).ok()) {
            Some(other) if other.is_answered() => already_served(settings, &other),
            _ => Error::failed(format!(
                "cannot listen on {listen}: {error}; choose another address with --listen"
            )),
        }
    })
}

fn already_served(settings: &Settings, other: &Client) -> Error {
    Error::failed(format!(
        "the daemon at {} already holds the store at {}; stop it, or choose another --store",
        other.url(),
        settings.store.display()
    ))
}
