//! `[http]` and `[tls]`.

use std::path::{Path, PathBuf};
use std::time::Duration;

use quadmill_database::Labels;
use quadmill_server::{HttpSettings, TlsFiles};
use serde::Deserialize;
use toml::{Spanned, Value};

use super::{ConfigError, read};

/// The daemon raises its limit on open files to 65,536, and the store needs some of them.
const MAX_CONNECTIONS: usize = 50_000;
const MAX_TIMEOUT: Duration = Duration::from_secs(24 * 60 * 60);

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table, headed [http]")]
pub(super) struct Section {
    hosts: Vec<Spanned<String>>,
    max_connections: Option<Spanned<Value>>,
    client_timeout: Option<Spanned<Value>>,
    labels: Labels,
}

impl Section {
    pub fn apply(self, settings: &mut HttpSettings) -> Result<(), ConfigError> {
        for host in &self.hosts {
            settings
                .hosts
                .push(host_name(host.get_ref()).map_err(|why| ConfigError::at(host, why))?);
        }
        let count = read("max_connections", &self.max_connections, connections)?;
        settings.max_connections = count.unwrap_or(settings.max_connections);
        let duration = read("client_timeout", &self.client_timeout, timeout)?;
        settings.client_timeout = duration.unwrap_or(settings.client_timeout);
        settings.labels = self.labels;
        Ok(())
    }
}

fn host_name(text: &str) -> Result<String, &'static str> {
    let name = text.trim().trim_end_matches('.');
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
    if name.parse::<std::net::IpAddr>().is_ok() || !name.is_empty() && name.bytes().all(is_plain) {
        return Ok(name.to_owned());
    }
    Err(r#"hosts: write a whole name with no scheme, port or wildcard, as in "rdf.example.org""#)
}

fn connections(text: &str) -> Result<usize, String> {
    (text.parse().ok().filter(|count| (1..=MAX_CONNECTIONS).contains(count)))
        .ok_or_else(|| format!("write a whole number from 1 to {MAX_CONNECTIONS}"))
}

fn timeout(text: &str) -> Result<Duration, String> {
    (humantime::parse_duration(text).ok())
        .filter(|duration| !duration.is_zero() && *duration <= MAX_TIMEOUT)
        .ok_or_else(|| r#"write a duration above zero and up to a day, as in "30s""#.into())
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table, headed [tls]")]
pub(super) struct Tls {
    certificate: Spanned<String>,
    key: Spanned<String>,
}

impl Tls {
    pub fn files(&self, folder: &Path) -> Result<TlsFiles, ConfigError> {
        // Messages name these paths, so a key that was pasted in place of one must be refused.
        let path = |value: &Spanned<String>| -> Result<PathBuf, ConfigError> {
            match value.get_ref() {
                text if text.is_empty() || text.contains('\n') || text.contains("-----") => {
                    Err(ConfigError::at(value, "write the path of a PEM file, not its content"))
                }
                text => Ok(folder.join(text)),
            }
        };
        Ok(TlsFiles { certificate: path(&self.certificate)?, key: path(&self.key)? })
    }
}
