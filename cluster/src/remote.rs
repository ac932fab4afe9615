//! A store's objects in a bucket, with retries: finding the newest manifest, and creating the next.
//!
//! Garbage collection deletes old manifests, so a stalled node could create one of them again. To
//! detect that, it first writes a watermark object. A manifest is valid only if a listing made
//! after it was read or written shows no watermark above its number.

use std::io;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use bytes::Bytes;
use quadmill_storage::backend::Manifest;
use quadmill_storage::{Error, Result};

use crate::{Bucket, Clock, Fault, Retry};

const FOLDER: &str = "manifest";
const FIRST_RETRY: Duration = Duration::from_millis(50);
const SLOWEST_RETRY: Duration = Duration::from_secs(1);
/// A node that is told to stop must exit before its supervisor kills it.
const RETRY_TIMEOUT_WHEN_STOPPING: Duration = Duration::from_secs(3);

/// Stored as the first manifest during a copy, so that no node creates a store there.
pub(crate) const COPY_PLACEHOLDER: &[u8] = b"a copy is under way\n";

pub(crate) fn manifest_name(number: u64) -> String {
    format!("{FOLDER}/{number:020}.json")
}

pub(crate) fn watermark_name(number: u64) -> String {
    format!("{FOLDER}/{number:020}.floor")
}

pub(crate) struct RemoteStore {
    pub bucket: Arc<dyn Bucket>,
    pub clock: Arc<dyn Clock>,
    pub url: String,
    /// How long a failing request is retried.
    pub retry_timeout: Duration,
    pub is_stopping: AtomicBool,
}

/// The numbers of manifests and of watermark objects, in ascending order.
#[derive(Default)]
pub(crate) struct Listing {
    pub manifests: Vec<u64>,
    pub watermarks: Vec<u64>,
}

impl Listing {
    pub fn watermark(&self) -> u64 {
        self.watermarks.last().copied().unwrap_or(0)
    }
}

impl RemoteStore {
    pub fn new(bucket: Arc<dyn Bucket>, clock: Arc<dyn Clock>, url: &str, lease: Duration) -> Self {
        Self { bucket, clock, url: url.into(), retry_timeout: lease, is_stopping: false.into() }
    }

    pub fn failed(&self, action: &str, cause: impl std::fmt::Display) -> Error {
        Error::Remote(format!("cannot {action} {}: {cause}", self.url))
    }

    /// `request` must be safe to repeat.
    pub fn retry<T>(&self, action: &str, request: impl FnMut() -> Result<T, Fault>) -> Result<T> {
        self.retry_for(self.retry_timeout, request).map_err(|fault| self.failed(action, fault))
    }

    pub fn retry_for<T>(
        &self,
        timeout: Duration,
        mut request: impl FnMut() -> Result<T, Fault>,
    ) -> Result<T, Fault> {
        let (mut first_failure, mut pause) = (None, FIRST_RETRY);
        loop {
            let fault = match request() {
                Ok(value) => return Ok(value),
                Err(fault) => fault,
            };
            let now = self.clock.now();
            let waited = now - *first_failure.get_or_insert(now);
            let must_stop = self.is_stopping.load(Relaxed) && waited >= RETRY_TIMEOUT_WHEN_STOPPING;
            if fault.is_permanent || waited >= timeout || must_stop {
                return Err(fault);
            }
            self.clock.pause(pause);
            pause = SLOWEST_RETRY.min(2 * pause);
        }
    }

    /// Lists the manifests and watermarks with higher numbers.
    pub fn list_after(&self, number: u64) -> Result<Listing> {
        let after = manifest_name(number);
        let mut listing = Listing::default();
        for object in self.retry("list", || self.bucket.list(FOLDER, Some(&after)))? {
            let parts =
                object.name.strip_prefix(FOLDER).and_then(|name| name.get(1..)?.split_once('.'));
            match parts.map(|(number, kind)| (number.parse(), kind)) {
                Some((Ok(number), "json")) => listing.manifests.push(number),
                Some((Ok(number), "floor")) => listing.watermarks.push(number),
                _ => {}
            }
        }
        listing.manifests.sort_unstable();
        listing.watermarks.sort_unstable();
        Ok(listing)
    }

    /// The newest manifest, if its number is above `known`.
    pub fn newest(&self, known: u64) -> Result<Option<Manifest>> {
        let mut missed = None;
        while let Some(number) = self.list_after(known)?.manifests.pop() {
            if let Some(manifest) = self.manifest(number)? {
                return Ok(Some(manifest));
            }
            // Garbage collection never deletes the newest, so another program did.
            if missed.replace(number) == Some(number) {
                return Err(self.failed("read", "its newest manifest has been removed"));
            }
        }
        Ok(None)
    }

    /// `None` if garbage collection has deleted it.
    pub fn manifest(&self, number: u64) -> Result<Option<Manifest>> {
        match self.retry("read", || self.bucket.get(&manifest_name(number), None))? {
            None => Ok(None),
            Some(_) if self.list_after(number)?.watermark() > number => Ok(None),
            Some(bytes) if bytes.starts_with(COPY_PLACEHOLDER) => {
                let why = "a `backup` or `restore` into it is in progress; if that was \
                           interrupted, remove its objects or choose another prefix";
                Err(self.failed("use", why))
            }
            Some(bytes) => Manifest::decode(&bytes, Path::new(&self.url)).map(Some),
        }
    }

    /// Tries to create a manifest. Returns false if another node created it first.
    pub fn create_manifest(&self, number: u64, manifest: Vec<u8>) -> Result<bool> {
        let manifest = Bytes::from(manifest);
        let (name, mut may_be_stored) = (manifest_name(number), false);
        let is_own = self.retry("commit to", || {
            let created = self.bucket.create(&name, manifest.clone());
            if created.inspect_err(|fault| may_be_stored |= !fault.is_permanent)? {
                return Ok(true);
            }
            // Each manifest holds a random id, so equal bytes come from our earlier attempt.
            let stored = self.bucket.get(&name, None)?;
            let racing = || Fault::transient("another node is creating the same manifest");
            stored.map(|stored| stored == manifest).ok_or_else(racing)
        });
        let in_doubt = |error: Error| Error::InDoubt(error.to_string());
        match is_own {
            Ok(false) if !may_be_stored => Ok(false),
            Err(error) if !may_be_stored => Err(error),
            Err(error) => Err(in_doubt(error)),
            // Below the watermark, a commit that others built on looks like one that was too late.
            Ok(_) if self.list_after(number).map_err(in_doubt)?.watermark() > number => {
                Err(Error::InDoubt("this node stalled for too long".into()))
            }
            Ok(is_own) => Ok(is_own),
        }
    }

    /// Copies files from under `folder`.
    pub fn upload(&self, folder: &Path, names: &[String]) -> Result<()> {
        let retry: Retry = &|request| self.retry_for(self.retry_timeout, request);
        self.bucket.put_files(folder, names, retry).map_err(|fault| self.failed("upload to", fault))
    }

    pub fn read(&self, name: &str, bytes: Range<u64>) -> Result<Bytes> {
        self.retry("read", || self.bucket.get(name, Some(bytes.clone())))?.ok_or_else(|| {
            let why = "it is gone; if this node's lease expired, try again; otherwise another \
                       program has removed it";
            let cause = Arc::new(io::Error::new(io::ErrorKind::NotFound, why));
            Error::Io { action: "fetch", path: format!("{}/{name}", self.url).into(), cause }
        })
    }
}
