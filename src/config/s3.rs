//! `[s3]`.

use std::path::{Path, PathBuf};
use std::time::Duration;

use quadmill_cluster::{Credentials, Settings};
use serde::Deserialize;
use toml::{Spanned, Value};

use super::{ConfigError, duration, read};

const LEAST_CACHE: u64 = 16 << 20;
const MIN_LEASE: Duration = Duration::from_secs(3);
const LONGEST: Duration = Duration::from_secs(3600);

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table, headed [s3]")]
pub(super) struct Section {
    endpoint: Option<Spanned<Value>>,
    region: Option<Spanned<Value>>,
    access_key_id: Option<Spanned<String>>,
    secret_access_key: Option<Spanned<String>>,
    credentials: Option<Spanned<Source>>,
    metadata_endpoint: Option<Spanned<Value>>,
    cache: Option<PathBuf>,
    cache_size: Option<Spanned<Value>>,
    commit_interval: Option<Spanned<Value>>,
    poll_interval: Option<Spanned<Value>>,
    lease: Option<Spanned<Value>>,
    worker_topic: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Source {
    Environment,
    InstanceMetadata,
}

impl Section {
    pub fn settings(self, folder: &Path) -> Result<Settings, ConfigError> {
        let default = Settings::default();
        Ok(Settings {
            credentials: self.credentials()?,
            endpoint: read("endpoint", &self.endpoint, url)?,
            region: read("region", &self.region, region)?.unwrap_or(default.region),
            cache: folder.join(self.cache.unwrap_or(default.cache)),
            cache_bytes: read("cache_size", &self.cache_size, size)?.unwrap_or(default.cache_bytes),
            commit_interval: read("commit_interval", &self.commit_interval, interval)?
                .unwrap_or(default.commit_interval),
            poll_interval: read("poll_interval", &self.poll_interval, interval)?
                .unwrap_or(default.poll_interval),
            lease: read("lease", &self.lease, lease)?.unwrap_or(default.lease),
            worker_topic: self.worker_topic.unwrap_or(default.worker_topic),
            url: default.url,
        })
    }

    fn credentials(&self) -> Result<Credentials, ConfigError> {
        let asks_metadata =
            self.credentials.as_ref().is_some_and(|it| *it.get_ref() == Source::InstanceMetadata);
        if let Some(endpoint) = self.metadata_endpoint.as_ref().filter(|_| !asks_metadata) {
            return Err(ConfigError::at(
                endpoint,
                "metadata_endpoint needs credentials = \"instance-metadata\"",
            ));
        }
        match (&self.access_key_id, &self.secret_access_key, &self.credentials) {
            (None, None, _) if asks_metadata => Ok(Credentials::InstanceMetadata {
                endpoint: read("metadata_endpoint", &self.metadata_endpoint, url)?,
            }),
            (None, None, _) => Ok(Credentials::Environment),
            (_, _, Some(source)) => {
                Err(ConfigError::at(source, "give `credentials` or the two keys, not both"))
            }
            (Some(id), Some(secret), None) => {
                let [id, secret] = [id, secret].map(|key| match key.get_ref().trim() {
                    "" => Err(ConfigError::at(key, "this key is empty")),
                    text => Ok(text.to_owned()),
                });
                Ok(Credentials::Keys { id: id?, secret: secret? })
            }
            (Some(only), None, None) | (None, Some(only), None) => {
                Err(ConfigError::at(only, "give both access_key_id and secret_access_key"))
            }
        }
    }
}

/// Messages name it, so it must hold no secret.
fn url(text: &str) -> Result<String, String> {
    let rest = ["http://", "https://"].iter().find_map(|scheme| text.strip_prefix(scheme));
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-._:/[]".contains(&byte);
    let is_valid = rest.is_some_and(|rest| rest.bytes().all(is_plain))
        && oxiri::Iri::parse(text)
            .is_ok_and(|iri| iri.authority().is_some_and(|host| !host.is_empty()));
    is_valid.then(|| text.trim_end_matches('/').to_owned()).ok_or_else(|| {
        r#"write a URL with no user or password, as in "http://127.0.0.1:9000""#.into()
    })
}

fn region(text: &str) -> Result<String, String> {
    let is_valid = !text.is_empty()
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
    is_valid
        .then(|| text.to_owned())
        .ok_or_else(|| r#"write a region's name, as in "eu-west-1""#.into())
}

fn size(text: &str) -> Result<u64, String> {
    let bytes = text.parse::<bytesize::ByteSize>().ok().map(|size| size.as_u64());
    bytes
        .filter(|bytes| *bytes >= LEAST_CACHE)
        .ok_or_else(|| r#"write a size of at least 16MiB, as in "10GiB""#.into())
}

fn interval(text: &str) -> Result<Duration, String> {
    Some(duration(text)?)
        .filter(|time| *time <= LONGEST)
        .ok_or_else(|| "it is at most an hour".into())
}

fn lease(text: &str) -> Result<Duration, String> {
    Some(interval(text)?)
        .filter(|time| *time >= MIN_LEASE)
        .ok_or_else(|| "it is at least 3s".into())
}
