//! The one HTTP client: ureq, set up for calls to the daemon, `LOAD` and `SERVICE`, and S3.
//!
//! An agent sends each request once. It drops a pooled connection that the server has closed, but
//! if a connection breaks during a request, the caller decides whether to send it again.

mod cancel;
mod connector;
pub mod pem;
mod tls;
mod trust;

use std::sync::Arc;
use std::time::Duration;

use ureq::Agent;
use ureq::config::ConfigBuilder;
use ureq::typestate::AgentScope;

use connector::Connector;
pub use trust::{Trust, crypto_provider, fingerprint};

pub const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// One for each file that a replay sends at once.
const IDLE_CONNECTIONS: usize = 64;

pub type Config = ConfigBuilder<AgentScope>;

/// The defaults. With no proxy and no redirects, credentials go only to the server in the URL.
pub fn config() -> Config {
    Agent::config_builder()
        .http_status_as_error(false)
        .proxy(None)
        .max_redirects(0)
        .user_agent(concat!("quadmill/", env!("CARGO_PKG_VERSION")))
        .timeout_connect(Some(CONNECT_TIMEOUT))
        .max_idle_connections(IDLE_CONNECTIONS)
        .max_idle_connections_per_host(IDLE_CONNECTIONS)
}

/// An agent that trusts the system's certificates.
pub fn agent(config: Config) -> Agent {
    Connector::default().into_agent(config)
}

pub fn trusting_agent(config: Config, trust: Trust) -> Result<Agent, String> {
    Ok(Connector { tls: Some(trust.client_config()?), is_cancelled: None }.into_agent(config))
}

/// An agent that waits for a server until `is_cancelled` returns true, whatever its timeouts.
pub fn cancellable_agent(
    config: Config,
    is_cancelled: impl Fn() -> bool + Send + Sync + 'static,
) -> Agent {
    Connector { tls: None, is_cancelled: Some(cancel::Check(Arc::new(is_cancelled))) }
        .into_agent(config)
}
