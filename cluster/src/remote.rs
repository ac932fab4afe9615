//! The numbered manifests in a bucket: finding the newest, and adding the next exactly once.
//!
//! A collector removes old manifests, so a node that has stalled can create one of them again.
//! Before removing any, it leaves a floor mark. So a manifest counts only if a listing that was made
//! after it was read or written shows no floor above it.

use std::io;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use bytes::Bytes;
use quadmill_storage::backend::Manifest;
use quadmill_storage::{Error, Result};

use crate::{Bucket, Clock, Fault};

const FOLDER: &str = "manifest";
const FIRST_RETRY: Duration = Duration::from_millis(50);
const SLOWEST_RETRY: Duration = Duration::from_secs(1);
/// A node that is told to stop must be gone before its supervisor kills it.
const PATIENCE_WHEN_STOPPING: Duration = Duration::from_secs(3);

/// Stands in the place of the first manifest during a copy, so that no node makes a store there.
pub(crate) const COPY_PLACEHOLDER: &[u8] = b"a copy is under way\n";

pub(crate) fn manifest_name(number: u64) -> String {
    format!("{FOLDER}/{number:020}.json")
}

pub(crate) fn floor_name(number: u64) -> String {
    format!("{FOLDER}/{number:020}.floor")
}

pub(crate) struct Chain {
    pub bucket: Arc<dyn Bucket>,
    pub clock: Arc<dyn Clock>,
    pub url: String,
    /// How long a request is tried again.
    pub patience: Duration,
    pub is_stopping: AtomicBool,
}

/// The numbers of some manifests and floor marks, in order.
#[derive(Default)]
pub(crate) struct Listing {
    pub manifests: Vec<u64>,
    pub floors: Vec<u64>,
}

impl Listing {
    pub fn floor(&self) -> u64 {
        self.floors.last().copied().unwrap_or(0)
    }
}

impl Chain {
    pub fn new(
        bucket: Arc<dyn Bucket>,
        clock: Arc<dyn Clock>,
        url: String,
        patience: Duration,
    ) -> Self {
        Self { bucket, clock, url, patience, is_stopping: false.into() }
    }

    pub fn failed(&self, action: &str, cause: impl std::fmt::Display) -> Error {
        Error::Remote(format!("cannot {action} {}: {cause}", self.url))
    }

    /// `request` must be safe to repeat.
    pub fn retry<T>(&self, action: &str, request: impl FnMut() -> Result<T, Fault>) -> Result<T> {
        self.retry_for(self.patience, action, request)
    }

    pub fn retry_for<T>(
        &self,
        patience: Duration,
        action: &str,
        request: impl FnMut() -> Result<T, Fault>,
    ) -> Result<T> {
        self.repeat(patience, request).map_err(|fault| self.failed(action, fault))
    }

    fn repeat<T>(
        &self,
        patience: Duration,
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
            let is_hurried = self.is_stopping.load(Relaxed) && waited >= PATIENCE_WHEN_STOPPING;
            if fault.is_lasting || waited >= patience || is_hurried {
                return Err(fault);
            }
            self.clock.pause(pause);
            pause = SLOWEST_RETRY.min(2 * pause);
        }
    }

    /// What lies above manifest `number`.
    pub fn above(&self, number: u64) -> Result<Listing> {
        let after = manifest_name(number);
        let mut listing = Listing::default();
        for object in self.retry("list", || self.bucket.list(FOLDER, Some(&after)))? {
            let parts =
                object.name.strip_prefix(FOLDER).and_then(|name| name.get(1..)?.split_once('.'));
            match parts.map(|(number, kind)| (number.parse(), kind)) {
                Some((Ok(number), "json")) => listing.manifests.push(number),
                Some((Ok(number), "floor")) => listing.floors.push(number),
                _ => {}
            }
        }
        listing.manifests.sort_unstable();
        listing.floors.sort_unstable();
        Ok(listing)
    }

    fn in_doubt(&self, why: impl std::fmt::Display) -> Error {
        Error::InDoubt(why.to_string())
    }

    pub fn decode(&self, manifest: &[u8]) -> Result<Manifest> {
        Manifest::decode(manifest, Path::new(&self.url))
    }

    /// The newest manifest, if its number is above `known`.
    pub fn newest(&self, known: u64) -> Result<Option<Bytes>> {
        let mut missed = None;
        while let Some(number) = self.above(known)?.manifests.pop() {
            match self.manifest(number)? {
                Some(bytes) if bytes.starts_with(COPY_PLACEHOLDER) => {
                    let why = "a `backup` or `restore` into it is under way; if that was cut short, \
                               remove its objects or choose another prefix";
                    return Err(self.failed("use", why));
                }
                Some(bytes) => return Ok(Some(bytes)),
                // A collector never takes the newest, so somebody else has.
                None if missed.replace(number) == Some(number) => {
                    return Err(self.failed("read", "its newest manifest has been removed"));
                }
                None => {}
            }
        }
        Ok(None)
    }

    /// `None` if it has been collected.
    pub fn manifest(&self, number: u64) -> Result<Option<Bytes>> {
        let bytes = self.retry("read", || self.bucket.get(&manifest_name(number), None))?;
        Ok(if bytes.is_some() && self.above(number)?.floor() <= number { bytes } else { None })
    }

    /// Creates a manifest, and says whether this call did.
    pub fn propose(&self, number: u64, manifest: Bytes) -> Result<bool> {
        let (name, mut may_have_landed) = (manifest_name(number), false);
        let is_own = self.retry("commit to", || {
            let created = self.bucket.create(&name, manifest.clone());
            if created.inspect_err(|fault| may_have_landed |= !fault.is_lasting)? {
                return Ok(true);
            }
            // Each manifest holds a random id, so equal bytes are those of an earlier try.
            let stored = self.bucket.get(&name, None)?;
            let racing = || Fault::transient("another node is creating the same manifest");
            stored.map(|stored| stored == manifest).ok_or_else(racing)
        });
        match is_own {
            Ok(false) if !may_have_landed => Ok(false),
            Err(error) if !may_have_landed => Err(error),
            Err(error) => Err(self.in_doubt(error)),
            // Below the floor nothing tells a commit that others have built on from one too late.
            Ok(is_own) => match self.above(number).map_err(|error| self.in_doubt(error))?.floor() {
                floor if floor > number => Err(self.in_doubt("this node stalled for too long")),
                _ => Ok(is_own),
            },
        }
    }

    /// Copies files from under `folder`.
    pub fn upload(&self, folder: &Path, names: &[String]) -> Result<()> {
        let uploaded =
            self.bucket.put_files(folder, names, &|request| self.repeat(self.patience, request));
        uploaded.map_err(|fault| self.failed("upload to", fault))
    }

    pub fn read(&self, name: &str, bytes: Range<u64>) -> Result<Bytes> {
        self.retry("read", || self.bucket.get(name, Some(bytes.clone())))?.ok_or_else(|| {
            let why = "it is gone; if this node's lease ran out, try again, and else somebody \
                       has removed it";
            let cause = Arc::new(io::Error::new(io::ErrorKind::NotFound, why));
            Error::Io { action: "fetch", path: format!("{}/{name}", self.url).into(), cause }
        })
    }
}
