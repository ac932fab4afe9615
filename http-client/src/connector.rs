//! Opens a connection: TCP or a proxy's tunnel, then cancellation, then TLS.

use std::sync::{Arc, LazyLock};

use rustls::ClientConfig;
use ureq::http::Uri;
use ureq::unversioned::resolver::{DefaultResolver, ResolvedSocketAddrs, Resolver};
use ureq::unversioned::transport::{
    self, ConnectProxyConnector, ConnectionDetails, Connector as _, NextTimeout, TcpConnector,
    Transport,
};
use ureq::{Agent, Error};

use crate::cancel::{Cancellable, Check};
use crate::tls::TlsTransport;
use crate::{Config, Trust};

/// Loaded by the first HTTPS connection, since reading the certificates takes time.
static SYSTEM_TLS: LazyLock<Result<Arc<ClientConfig>, String>> =
    LazyLock::new(|| Trust::System.client_config());

#[derive(Debug, Default)]
pub struct Connector {
    /// `None` trusts the system's certificates.
    pub tls: Option<Arc<ClientConfig>>,
    pub is_cancelled: Option<Check>,
}

impl Connector {
    pub fn into_agent(self, config: Config) -> Agent {
        Agent::with_parts(config.build(), self, ResolveOnConnect)
    }
}

impl transport::Connector for Connector {
    type Out = Box<dyn Transport>;

    fn connect(&self, to: &ConnectionDetails, _: Option<()>) -> Result<Option<Self::Out>, Error> {
        let mut socket = match ConnectProxyConnector::default().connect(to, None::<()>)? {
            Some(tunnel) => tunnel.boxed(),
            None => open_tcp(to)?,
        };
        if let Some(is_cancelled) = self.is_cancelled.clone() {
            socket = Cancellable { socket, is_cancelled }.boxed();
        }
        if to.needs_tls() {
            let tls = self.tls.clone().map_or_else(|| SYSTEM_TLS.clone(), Ok);
            socket = TlsTransport::open(socket, tls.map_err(rustls::Error::General)?, to)?.boxed();
        }
        Ok(Some(socket))
    }
}

fn open_tcp(to: &ConnectionDetails) -> Result<Box<dyn Transport>, Error> {
    let resolved = ConnectionDetails {
        addrs: DefaultResolver::default().resolve(to.uri, to.config, to.timeout)?,
        current_time: to.current_time.clone(),
        run_connector: to.run_connector.clone(),
        register_shutdown: to.register_shutdown.clone(),
        ..*to
    };
    let socket = TcpConnector::default().connect(&resolved, None::<()>)?;
    Ok(socket.ok_or(Error::ConnectionFailed)?.boxed())
}

/// Leaves the lookup to [`open_tcp`]. ureq would make one for each request, even if pooled.
#[derive(Debug)]
struct ResolveOnConnect;

impl Resolver for ResolveOnConnect {
    fn resolve(
        &self,
        _: &Uri,
        _: &ureq::config::Config,
        _: NextTimeout,
    ) -> Result<ResolvedSocketAddrs, Error> {
        Ok(self.empty())
    }
}
