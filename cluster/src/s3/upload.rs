//! Sends one file to S3, a large one in parts. Each request is retried by itself.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use bytes::Bytes;
use object_store::multipart::MultipartStore;
use object_store::path::Path as Key;

use super::{S3, if_found};
use crate::{Bucket, Fault, Retry};

/// A larger file is uploaded in parts of this size, which is all the memory that an upload takes.
const PART_BYTES: u64 = 8 << 20;
const MOST_PARTS: u64 = 10_000;

/// Reads a file part by part.
fn read_parts(path: &Path) -> Result<impl ExactSizeIterator<Item = Result<Bytes, Fault>>, Fault> {
    let failed =
        |cause: io::Error| Fault::permanent(format!("cannot read {}: {cause}", path.display()));
    let mut file = File::open(path).map_err(failed)?;
    let size = file.metadata().map_err(failed)?.len();
    let part_bytes = PART_BYTES.max(size.div_ceil(MOST_PARTS));
    Ok((0..size.div_ceil(part_bytes) as usize).map(move |index| {
        let mut part = vec![0; part_bytes.min(size - index as u64 * part_bytes) as usize];
        file.read_exact(&mut part).map_err(failed)?;
        Ok(part.into())
    }))
}

/// Once `retry` gives up, the fault is permanent, so that an outer retry does not start again.
fn retried<T>(retry: Retry<'_>, mut request: impl FnMut() -> Result<T, Fault>) -> Result<T, Fault> {
    let mut answer = None;
    retry(&mut || request().map(|value| answer = Some(value))).map_err(Fault::permanent)?;
    answer.ok_or_else(|| Fault::permanent("the request was never made"))
}

impl S3 {
    pub(super) fn put_file(&self, path: &Path, name: &str, retry: Retry<'_>) -> Result<(), Fault> {
        let (client, key) = (&self.client, self.key(name));
        retry(&mut || {
            let mut parts = read_parts(path)?;
            if parts.len() <= 1 {
                return self.put(name, parts.next().transpose()?.unwrap_or_default());
            }
            let id = retried(retry, || Ok(self.send("put", client.create_multipart(&key))??))?;
            let is_complete = (self.put_parts(parts, &key, &id, retry))
                .inspect_err(|_| drop(self.send("put", client.abort_multipart(&key, &id))))?;
            // S3 also forgets an upload once it is complete, and that reply may have been lost.
            match is_complete || retried(retry, || self.exists(name))? {
                true => Ok(()),
                false => Err(Fault::transient("the object store dropped an unfinished upload")),
            }
        })
    }

    /// False if S3 no longer knows the upload.
    fn put_parts(
        &self,
        parts: impl Iterator<Item = Result<Bytes, Fault>>,
        key: &Key,
        id: &object_store::MultipartId,
        retry: Retry<'_>,
    ) -> Result<bool, Fault> {
        let mut sent = Vec::new();
        for (index, content) in parts.enumerate() {
            let content = content?;
            let request = || self.client.put_part(key, id, index, content.clone().into());
            let part = retried(retry, || if_found(self.send("put", request())?))?;
            let Some(part) = part else { return Ok(false) };
            sent.push(part);
        }
        let request = || self.client.complete_multipart(key, id, sent.clone());
        Ok(retried(retry, || if_found(self.send("put", request())?))?.is_some())
    }
}
