//! A [`Bucket`] in an S3 store.

mod transport;
mod upload;

use std::ops::Range;
use std::path::Path;
use std::sync::OnceLock;
use std::time::Duration;

use bytes::Bytes;
use object_store::aws::{AmazonS3, AmazonS3Builder};
use object_store::path::Path as Key;
use object_store::{GetOptions, GetRange, ObjectStore, ObjectStoreExt, PutMode, RetryConfig};
use quadmill_metrics::{IntCounterVec, Metrics};
use quadmill_storage::{Error, Result};
use tokio_stream::StreamExt;
use ureq::http::StatusCode;

use self::transport::{Connector, S3Error, block_on};
use crate::{Bucket, Credentials, Fault, ObjectInfo, Retry, Settings};

/// How many objects one request lists or removes.
const PAGE: usize = 1000;
const KINDS: [&str; 5] = ["get", "head", "put", "list", "delete"];

pub(crate) struct S3 {
    client: AmazonS3,
    /// Ends in a slash, unless it is empty.
    prefix: String,
    /// How many files are uploaded at once.
    uploads: usize,
    requests: OnceLock<IntCounterVec>,
}

fn if_found<T>(response: Result<T, S3Error>) -> Result<Option<T>, Fault> {
    match response {
        Err(error) if error.status == StatusCode::NOT_FOUND => Ok(None),
        other => Ok(Some(other?)),
    }
}

/// Missing keys are an error, or the library would fall back on the instance metadata service.
fn with_keys(builder: AmazonS3Builder, credentials: &Credentials) -> Result<AmazonS3Builder> {
    let variable = |name: &str| std::env::var(name).ok().filter(|value| !value.is_empty());
    let required = |name: &str| {
        variable(name).ok_or_else(|| {
            Error::Invalid(format!(
                "{name} is not set; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or name \
                 another source of keys under [s3]"
            ))
        })
    };
    let (id, secret, token) = match credentials {
        Credentials::Environment => (
            required("AWS_ACCESS_KEY_ID")?,
            required("AWS_SECRET_ACCESS_KEY")?,
            variable("AWS_SESSION_TOKEN"),
        ),
        Credentials::Keys { id, secret } => (id.clone(), secret.clone(), None),
        Credentials::InstanceMetadata { endpoint } => {
            return Ok(endpoint.iter().fold(builder, AmazonS3Builder::with_metadata_endpoint));
        }
    };
    // These go into headers, and the library panics on what a header cannot hold.
    if !token.iter().chain([&id]).all(|text| text.bytes().all(|byte| byte.is_ascii_graphic())) {
        return Err(Error::Invalid("the S3 key's id or token holds a space or line break".into()));
    }
    let builder = builder.with_access_key_id(id).with_secret_access_key(secret);
    Ok(token.into_iter().fold(builder, AmazonS3Builder::with_token))
}

impl S3 {
    /// Sends nothing yet.
    pub fn connect(settings: &Settings) -> Result<Self> {
        let Settings { url, endpoint, region, .. } = settings;
        let builder = AmazonS3Builder::new()
            .with_bucket_name(&url.bucket)
            .with_region(region)
            .with_http_connector(Connector)
            // A hidden retry would make a node's own commit look like another's.
            .with_retry(RetryConfig { max_retries: 0, ..RetryConfig::default() });
        let builder = endpoint.iter().fold(builder, AmazonS3Builder::with_endpoint);
        let client = with_keys(builder, &settings.credentials)?.build();
        Ok(Self {
            client: client.map_err(|error| Error::Invalid(format!("[s3]: {error}")))?,
            prefix: if url.prefix.is_empty() { String::new() } else { format!("{}/", url.prefix) },
            uploads: 1,
            requests: OnceLock::new(),
        })
    }

    pub fn with_memory(self, memory: quadmill_storage::Memory) -> Self {
        Self { uploads: (memory.bytes() >> 28).clamp(1, 8) as usize, ..self }
    }

    pub fn count_requests_in(&self, metrics: &Metrics) {
        let requests = self.requests.get_or_init(|| metrics.object_requests.clone());
        KINDS.iter().for_each(|kind| drop(requests.with_label_values(&[kind])));
    }

    fn count(&self, kind: &str, requests: usize) {
        self.requests.get().inspect(|all| all.with_label_values(&[kind]).inc_by(requests as u64));
    }

    fn key(&self, name: &str) -> Key {
        Key::from(format!("{}{name}", self.prefix))
    }

    /// Runs and counts one request.
    fn send<T>(
        &self,
        kind: &str,
        request: impl Future<Output = object_store::Result<T>>,
    ) -> Result<Result<T, S3Error>, Fault> {
        self.count(kind, 1);
        block_on(request)
    }
}

impl Bucket for S3 {
    fn get(&self, name: &str, bytes: Option<Range<u64>>) -> Result<Option<Bytes>, Fault> {
        let options = GetOptions { range: bytes.map(GetRange::Bounded), ..GetOptions::default() };
        let request = async { self.client.get_opts(&self.key(name), options).await?.bytes().await };
        match self.send("get", request)? {
            // The object is shorter than its manifest says, which the reader reports.
            Err(S3Error { status: StatusCode::RANGE_NOT_SATISFIABLE, .. }) => {
                Ok(Some(Bytes::new()))
            }
            other => if_found(other),
        }
    }

    fn exists(&self, name: &str) -> Result<bool, Fault> {
        Ok(if_found(self.send("head", self.client.head(&self.key(name)))?)?.is_some())
    }

    fn put(&self, name: &str, content: Bytes) -> Result<(), Fault> {
        Ok(self.send("put", self.client.put(&self.key(name), content.into()))?.map(drop)?)
    }

    fn create(&self, name: &str, content: Bytes) -> Result<bool, Fault> {
        // Object stores differ in how they say that the name is taken.
        let taken =
            [StatusCode::PRECONDITION_FAILED, StatusCode::CONFLICT, StatusCode::NOT_MODIFIED];
        let key = self.key(name);
        match self
            .send("put", self.client.put_opts(&key, content.into(), PutMode::Create.into()))?
        {
            Err(error) if taken.contains(&error.status) => Ok(false),
            other => Ok(other.map(|_| true)?),
        }
    }

    fn put_files(&self, folder: &Path, names: &[String], retry: Retry<'_>) -> Result<(), Fault> {
        let put = |name: &String| Ok(self.put_file(&folder.join(name), name, retry));
        let outcomes = quadmill_storage::run_in_parallel(self.uploads, names, put);
        outcomes.map_err(Fault::permanent)?.into_iter().collect()
    }

    fn list(&self, folder: &str, after: Option<&str>) -> Result<Vec<ObjectInfo>, Fault> {
        let (folder, mut after) = (self.key(folder), after.map(|after| self.key(after)));
        let mut objects = Vec::new();
        loop {
            let known = objects.len();
            let mut pages = match &after {
                Some(after) => self.client.list_with_offset(Some(&folder), after),
                None => self.client.list(Some(&folder)),
            };
            let response = self.send("list", async {
                while let Some(object) = pages.try_next().await? {
                    objects.push(object);
                }
                Ok(())
            });
            self.count("list", (objects.len() - known) / PAGE);
            match (response, objects[known..].last()) {
                // A long listing would never end if it started again after each failed page.
                (Err(_) | Ok(Err(_)), Some(last)) => after = Some(last.location.clone()),
                (response, _) => break response??,
            }
        }
        let listed = objects.iter().filter_map(|object| {
            let written = object.last_modified.timestamp_millis().try_into().unwrap_or(0);
            let name = object.location.as_ref().strip_prefix(&self.prefix)?;
            Some(ObjectInfo { name: name.into(), written: Duration::from_millis(written) })
        });
        Ok(listed.collect())
    }

    fn remove(&self, names: &[String]) -> Result<(), Fault> {
        self.count("delete", names.len().div_ceil(PAGE));
        let keys = Vec::from_iter(names.iter().map(|name| Ok(self.key(name))));
        let removed = self.client.delete_stream(Box::pin(tokio_stream::iter(keys)));
        Ok(block_on(removed.collect::<object_store::Result<Vec<_>>>())?.map(drop)?)
    }
}

impl Settings {
    /// Fails if the keys are missing. It makes no client and sends nothing.
    pub fn check(&self) -> Result<()> {
        with_keys(AmazonS3Builder::new(), &self.credentials).map(drop)
    }
}
