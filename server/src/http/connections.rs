//! Accepts connections, within a limit on their number and on how slow a client may be.
//!
//! A few connections beyond the limit are still accepted, each for one request: the probes and an
//! admin are served there, and everybody else is told why not. Further ones wait in the kernel.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use axum::Router;
use axum::extract::Request;
use hyper::Version;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::server::graceful::{GracefulShutdown, Watcher};
use hyper_util::service::TowerToHyperService;
use quadmill_database::Error;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;

use super::timeouts::{TimeoutSocket, Timeouts};
use super::{HttpError, HttpSettings};

pub const SURPLUS_CONNECTIONS: usize = 64;
/// Short, so that idle clients cannot occupy the surplus connections too.
const SURPLUS_TIMEOUT: Duration = Duration::from_secs(2);
/// After a failure to accept, which mostly means that descriptors have run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(500);
/// What a connection may buffer, and so the limit of a request's head. A URL may take half of it.
const BUFFER_BYTES: usize = 128 << 10;
const TLS_HANDSHAKE: u8 = 0x16;
const USE_HTTPS: &[u8] = b"HTTP/1.1 400 Bad Request\r\ncontent-type: text/plain\r\n\
    connection: close\r\ncontent-length: 47\r\n\r\nthis daemon speaks TLS; call it with https://.\n";

/// What a request knows of the connection that brought it.
pub struct Connection {
    pub peer: SocketAddr,
    /// Whether it arrived at a loopback address, whatever the daemon listens on.
    pub is_loopback: bool,
    pub is_encrypted: bool,
    /// Whether it is beyond `max_connections`.
    pub is_surplus: bool,
    pub timeouts: Timeouts,
    waits_for_reader: AtomicBool,
    speaks_http_1_0: AtomicBool,
}

impl Connection {
    pub(super) fn of(request: &Request) -> Result<&Arc<Self>, HttpError> {
        request.extensions().get().ok_or_else(|| Error::crashed().into())
    }

    /// Lets the client take as long as it likes over its replies.
    pub fn wait_for_reader(&self) {
        self.waits_for_reader.store(true, Ordering::Relaxed);
    }

    pub fn is_waiting_for_reader(&self) -> bool {
        self.waits_for_reader.load(Ordering::Relaxed)
    }

    /// Whether the client takes the end of the connection for the end of a streamed reply.
    pub fn ends_replies_by_closing(&self) -> bool {
        self.speaks_http_1_0.load(Ordering::Relaxed)
    }
}

/// Serves until `stopping`, and then until the open requests have ended.
pub async fn serve(
    listener: TcpListener,
    router: Router,
    settings: HttpSettings,
    tls: Option<TlsAcceptor>,
    stopping: CancellationToken,
) {
    let all = Arc::new(Semaphore::new(settings.max_connections + SURPLUS_CONNECTIONS));
    let regular = Arc::new(Semaphore::new(settings.max_connections));
    let open = GracefulShutdown::new();
    let accepting = async {
        while let Ok(permit) = Arc::clone(&all).acquire_owned().await {
            let (socket, peer) = accept(&listener).await;
            let regular_permit = Arc::clone(&regular).try_acquire_owned().ok();
            let connection = Arc::new(Connection {
                peer,
                is_loopback: (socket.local_addr().ok())
                    .is_none_or(|own| own.ip().to_canonical().is_loopback()),
                is_encrypted: tls.is_some(),
                is_surplus: regular_permit.is_none(),
                timeouts: Timeouts { pause: settings.client_timeout },
                waits_for_reader: AtomicBool::new(false),
                speaks_http_1_0: AtomicBool::new(false),
            });
            let task =
                ConnectionTask { connection, router: router.clone(), watcher: open.watcher() };
            let (tls, stopping) = (tls.clone(), stopping.clone());
            tokio::spawn(async move {
                let _permits = (permit, regular_permit);
                if let Err(error) = task.run(socket, tls, stopping).await {
                    tracing::debug!(%peer, "a connection ended early: {error}");
                }
            });
        }
    };
    stopping.run_until_cancelled(accepting).await;
    drop(listener);
    open.shutdown().await;
}

async fn accept(listener: &TcpListener) -> (TcpStream, SocketAddr) {
    use io::ErrorKind::{ConnectionAborted, ConnectionReset};
    let mut has_warned = false;
    loop {
        match listener.accept().await {
            Ok(accepted) => return accepted,
            Err(error) if matches!(error.kind(), ConnectionAborted | ConnectionReset) => {}
            Err(error) => {
                if !std::mem::replace(&mut has_warned, true) {
                    tracing::warn!("cannot accept connections for now: {error}");
                }
                sleep(ACCEPT_PAUSE).await;
            }
        }
    }
}

async fn point_to_https(socket: &TcpStream) -> io::Result<()> {
    socket.writable().await?;
    socket.try_write(USE_HTTPS)?;
    // Closing with the request unread would reset the connection and lose the reply.
    loop {
        socket.readable().await?;
        match socket.try_read(&mut [0; 1024]) {
            Ok(0) => return Ok(()),
            Err(error) if error.kind() != io::ErrorKind::WouldBlock => return Err(error),
            _ => {}
        }
    }
}

/// One connection, from its first byte to its last.
struct ConnectionTask {
    connection: Arc<Connection>,
    router: Router,
    watcher: Watcher,
}

impl ConnectionTask {
    async fn run(
        self,
        socket: TcpStream,
        tls: Option<TlsAcceptor>,
        stopping: CancellationToken,
    ) -> io::Result<()> {
        // Without it the connection is slower, but it works.
        let _ = socket.set_nodelay(true);
        let Some(tls) = tls else {
            let socket = TimeoutSocket::new(socket, Arc::clone(&self.connection));
            return self.answer(socket).await;
        };
        let handshake = timeout(self.head_timeout(), async {
            let mut first = [TLS_HANDSHAKE];
            socket.peek(&mut first).await?;
            if first != [TLS_HANDSHAKE] {
                point_to_https(&socket).await?;
                return Err(io::Error::other("the client did not speak TLS"));
            }
            tls.accept(TimeoutSocket::new(socket, Arc::clone(&self.connection))).await
        });
        match stopping.run_until_cancelled(handshake).await {
            Some(stream) => self.answer(stream??).await,
            None => Ok(()),
        }
    }

    async fn answer(
        self,
        stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    ) -> io::Result<()> {
        let mut http = http1::Builder::new();
        // This timer also runs between requests, so it closes idle connections.
        http.timer(TokioTimer::new()).header_read_timeout(self.head_timeout());
        http.max_buf_size(BUFFER_BYTES).keep_alive(!self.connection.is_surplus);
        let (router, connection) = (TowerToHyperService::new(self.router), self.connection);
        let service = service_fn(move |mut request: Request<Incoming>| {
            let is_old = request.version() == Version::HTTP_10;
            connection.speaks_http_1_0.store(is_old, Ordering::Relaxed);
            request.extensions_mut().insert(Arc::clone(&connection));
            router.call(request)
        });
        let served = self.watcher.watch(http.serve_connection(TokioIo::new(stream), service));
        served.await.map_err(io::Error::other)
    }

    fn head_timeout(&self) -> Duration {
        match self.connection.is_surplus {
            true => self.connection.timeouts.pause.min(SURPLUS_TIMEOUT),
            false => self.connection.timeouts.pause,
        }
    }
}
