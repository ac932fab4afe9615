//! quadmill over HTTP: the [`Daemon`] with its routes, authentication, protocols and status page,
//! and the [`Client`] that sends it the operations of commands.
//!
//! A route parses its request, calls `database` and writes the reply. Nothing here opens a store.

mod auth;
mod client;
mod daemon;
mod http;
mod store_handle;
mod tls;
mod wire;

pub use auth::{Auth, Token};
pub use client::Client;
pub use daemon::Daemon;
pub use http::HttpSettings;
pub use store_handle::StoreHandle;
pub use tls::{TlsFiles, Trust};
pub use tokio_util::sync::CancellationToken;
