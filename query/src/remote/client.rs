//! One HTTP exchange, which ends as soon as its query is cancelled or late.

use std::io::{self, Read};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use quadmill_formats::syntax::MAX_TERM_BYTES;
use ureq::http::{Response, header};
use ureq::tls::{Certificate, RootCerts, TlsConfig};
use ureq::unversioned::resolver::DefaultResolver;
use ureq::unversioned::transport::{
    Buffers, ConnectionDetails, Connector, NextTimeout, RustlsConnector, TcpConnector, Transport,
};
use ureq::{Agent, Body};

use super::prefix::Url;
use crate::limits::{Budget, Reservation};
use crate::{Error, Result};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// How often a wait for a silent server looks at the budget.
const POLL: Duration = Duration::from_millis(100);
const PIECE_BYTES: u64 = 256 << 10;

/// Trusts the system's certificates, which `SSL_CERT_FILE` can replace.
#[allow(deprecated, reason = "ring has no post-quantum key exchange, but builds far faster")]
static TLS: LazyLock<TlsConfig> = LazyLock::new(|| {
    let roots = rustls_native_certs::load_native_certs().certs;
    let roots = roots.iter().map(|root| Certificate::from_der(root).to_owned());
    TlsConfig::builder()
        .root_certs(RootCerts::Specific(Arc::new(roots.collect())))
        .unversioned_rustls_crypto_provider(Arc::new(rustls::crypto::ring::default_provider()))
        .build()
});

/// Sends a GET, or a POST of `form`. Redirects are left to the caller, who checks each.
pub(super) fn send(
    url: &Url,
    accept: &str,
    form: Option<&str>,
    budget: &Budget,
) -> Result<Response<Body>, ureq::Error> {
    let mut config = Agent::config_builder()
        .http_status_as_error(false)
        .proxy(None)
        .max_redirects(0)
        .user_agent(concat!("quadmill/", env!("CARGO_PKG_VERSION")))
        .timeout_resolve(Some(CONNECT_TIMEOUT))
        .timeout_connect(Some(CONNECT_TIMEOUT))
        // A little late, so that the error is the budget's own.
        .timeout_global(budget.remaining().map(|left| left.min(Duration::from_hours(24)) + POLL));
    if url.is_secure() {
        config = config.tls_config(TLS.clone());
    }
    let connector =
        TcpConnector::default().chain(Watcher(budget.clone())).chain(RustlsConnector::default());
    let connector = ().chain(connector);
    let agent = Agent::with_parts(config.build(), connector, DefaultResolver::default());
    match form {
        None => agent.get(url.to_string()).header(header::ACCEPT, accept).call(),
        Some(form) => (agent.post(url.to_string()).header(header::ACCEPT, accept))
            .content_type("application/x-www-form-urlencoded")
            .send(form),
    }
}

/// Reads a whole body into memory that `held` pays for. `failed` words an error of the server.
pub(super) fn receive(
    body: Body,
    held: &mut Reservation,
    failed: impl Fn(String) -> Error,
) -> Result<Vec<u8>> {
    let (mut body, mut bytes) = (body.into_reader(), Vec::new());
    loop {
        let read = (&mut body).take(PIECE_BYTES).read_to_end(&mut bytes);
        if read.map_err(|error| failed(format!("its answer broke off: {error}")))? == 0 {
            return Ok(bytes);
        }
        if bytes.len() > MAX_TERM_BYTES {
            let limit = MAX_TERM_BYTES >> 20;
            return Err(failed(format!("its answer is larger than the limit of {limit} MiB")));
        }
        held.resize(bytes.capacity())?;
    }
}

#[derive(Debug)]
struct Watcher(Budget);

impl<T: Transport> Connector<T> for Watcher {
    type Out = Watched<T>;

    fn connect(
        &self,
        _: &ConnectionDetails<'_>,
        socket: Option<T>,
    ) -> Result<Option<Self::Out>, ureq::Error> {
        Ok(socket.map(|socket| Watched { socket, budget: self.0.clone() }))
    }
}

#[derive(Debug)]
struct Watched<T> {
    socket: T,
    budget: Budget,
}

impl<T: Transport> Transport for Watched<T> {
    fn buffers(&mut self) -> &mut dyn Buffers {
        self.socket.buffers()
    }

    fn transmit_output(&mut self, amount: usize, timeout: NextTimeout) -> Result<(), ureq::Error> {
        self.socket.transmit_output(amount, timeout)
    }

    fn await_input(&mut self, timeout: NextTimeout) -> Result<bool, ureq::Error> {
        loop {
            self.budget.check().map_err(io::Error::other)?;
            match self.socket.await_input(NextTimeout { after: POLL.into(), ..timeout }) {
                Err(ureq::Error::Timeout(_)) => {}
                outcome => return outcome,
            }
        }
    }

    fn is_open(&mut self) -> bool {
        self.socket.is_open()
    }
}
