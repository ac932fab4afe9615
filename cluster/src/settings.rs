//! Where a shared store is, and how a node reaches it.

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

/// `s3://bucket/prefix`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct StoreUrl {
    pub(crate) bucket: String,
    /// Without a slash at either end. It may be empty.
    pub(crate) prefix: String,
}

impl StoreUrl {
    pub const SCHEME: &str = "s3://";
}

impl FromStr for StoreUrl {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let is_plain = |part: &str| {
            let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"._-".contains(&byte);
            part.bytes().all(allowed) && part.bytes().any(|byte| byte != b'.')
        };
        // The text is not repeated, since a mistaken URL may hold a key.
        let rest = text.strip_prefix(Self::SCHEME).map(|rest| rest.trim_end_matches('/'));
        let rest = rest.filter(|rest| rest.len() <= 200 && rest.split('/').all(is_plain)).ok_or(
            "write s3://bucket/prefix, in at most 200 letters, digits, '.', '_', '-' and '/'",
        )?;
        let (bucket, prefix) = rest.split_once('/').unwrap_or((rest, ""));
        Ok(Self { bucket: bucket.into(), prefix: prefix.into() })
    }
}

impl fmt::Display for StoreUrl {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let slash = if self.prefix.is_empty() { "" } else { "/" };
        write!(out, "{}{}{slash}{}", Self::SCHEME, self.bucket, self.prefix)
    }
}

/// Where the keys come from. No source falls back on another.
#[derive(Clone, Default)]
pub enum Credentials {
    /// `AWS_ACCESS_KEY_ID` and `AWS_SECRET_ACCESS_KEY`, with `AWS_SESSION_TOKEN` if it is set.
    #[default]
    Environment,
    Keys {
        id: String,
        secret: String,
    },
    /// The role of the machine, from its metadata service. `None` is EC2's address.
    InstanceMetadata {
        endpoint: Option<String>,
    },
}

#[derive(Clone)]
pub struct Settings {
    pub url: StoreUrl,
    /// `None` is Amazon's.
    pub endpoint: Option<String>,
    pub region: String,
    pub credentials: Credentials,
    /// Holds a folder for each store.
    pub cache: PathBuf,
    pub cache_bytes: u64,
    pub commit_interval: Duration,
    pub poll_interval: Duration,
    pub lease: Duration,
    pub worker_topic: String,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            url: StoreUrl::default(),
            endpoint: None,
            region: "us-east-1".into(),
            credentials: Credentials::default(),
            cache: "quadmill-cache".into(),
            cache_bytes: 10 << 30,
            commit_interval: Duration::from_secs(1),
            poll_interval: Duration::from_millis(200),
            lease: Duration::from_secs(30),
            worker_topic: "quadmill-workers".into(),
        }
    }
}

impl Settings {
    /// The node's own folder: its cache, drafts, freetext index and lock.
    pub fn folder(&self) -> PathBuf {
        let StoreUrl { bucket, prefix } = &self.url;
        self.cache.join(format!("s3+{bucket}+{}", prefix.replace('/', "+")))
    }
}
