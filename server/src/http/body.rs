//! Receives the body of a request, within the limits on its size and on slow clients.
//!
//! Only its start is held in memory while it arrives, and the rest goes to a file without a name.
//! So a slow client holds no memory that others wait for.

use std::fs::{self, File};
use std::io::{self, Read, Seek, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use axum::body::{BodyDataStream, HttpBody};
use axum::extract::Request;
use axum::http::StatusCode;
use humantime::format_duration;
use quadmill_database::{Error, Memory, Result, random_token};
use quadmill_formats::syntax::MAX_TERM_BYTES;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, timeout, timeout_at};
use tokio_stream::StreamExt;

use super::timeouts::Timeouts;
use super::{HttpError, blocking};

/// How much of a body stays in memory while it arrives, and is kept if it is too large.
pub const HEAD_BYTES: usize = 64 << 10;
/// The most bodies that are on disk at once. Further large ones wait before they are read.
const SPOOLS: usize = 32;
/// How long a refused body is drained, since many clients read no reply until they have sent all.
const LINGER: Duration = Duration::from_secs(10);

/// A body that has arrived.
pub struct Body {
    head: Vec<u8>,
    rest: Option<Spool>,
    /// If this is set, only the head is kept.
    pub is_too_large: bool,
}

impl Body {
    fn too_large(mut head: Vec<u8>) -> Self {
        head.truncate(HEAD_BYTES);
        Self { head, rest: None, is_too_large: true }
    }

    pub fn head(&self) -> &[u8] {
        &self.head
    }

    pub fn length(&self) -> usize {
        self.head.len() + self.rest.as_ref().map_or(0, |spool| spool.length)
    }

    /// Blocks, and takes [`Body::length`] bytes of memory.
    pub fn load(self) -> Result<Vec<u8>> {
        let mut bytes = self.head;
        if let Some(mut spool) = self.rest {
            bytes.reserve_exact(spool.length);
            let read = spool.file.rewind().and_then(|()| spool.file.read_to_end(&mut bytes));
            read.map_err(|error| cannot_spool(&spool.folder, error))?;
        }
        Ok(bytes)
    }
}

/// A body that is arriving.
pub struct Upload {
    blocks: BodyDataStream,
    declared_length: Option<u64>,
    timeouts: Timeouts,
    deadline: Instant,
}

impl Upload {
    pub fn new(request: Request) -> Self {
        let timeouts = Timeouts::with(&request);
        Self::of(request.into_body(), timeouts)
    }

    pub fn of(body: axum::body::Body, timeouts: Timeouts) -> Self {
        Self {
            declared_length: body.size_hint().exact(),
            blocks: body.into_data_stream(),
            timeouts,
            deadline: Instant::now() + timeouts.total(),
        }
    }

    pub async fn receive(&mut self, spools: &Spools) -> Result<Body, HttpError> {
        let (head, mut has_ended) = self.next_block().await?;
        if has_ended {
            return Ok(Body { head, rest: None, is_too_large: false });
        }
        if self.declared_length.is_some_and(|length| length > MAX_TERM_BYTES as u64) {
            return Ok(Body::too_large(head));
        }
        let queued = Instant::now();
        let mut spool = spools.open().await?;
        // Time spent waiting for a spool file does not count against the client.
        self.deadline += queued.elapsed();
        while !has_ended {
            let block;
            (block, has_ended) = self.next_block().await?;
            if head.len() + spool.length + block.len() > MAX_TERM_BYTES {
                return Ok(Body::too_large(head));
            }
            spool = blocking(move || spool.append(&block)).await?;
        }
        Ok(Body { head, rest: Some(spool), is_too_large: false })
    }

    /// Reads just over [`HEAD_BYTES`], and tells whether the body ended before that.
    pub(super) async fn next_block(&mut self) -> Result<(Vec<u8>, bool), HttpError> {
        let mut bytes = Vec::new();
        while bytes.len() <= HEAD_BYTES {
            let limit = self.deadline.min(Instant::now() + self.timeouts.pause);
            match timeout_at(limit, self.blocks.next()).await {
                Ok(Some(Ok(block))) => bytes.extend_from_slice(&block),
                Ok(None) => return Ok((bytes, true)),
                Ok(Some(Err(_))) => {
                    return Err(HttpError::bad_request("the body broke off; nothing was stored"));
                }
                Err(_) => return Err(too_slow(self.timeouts)),
            }
        }
        Ok((bytes, false))
    }

    /// Discards the rest of the body, and returns whether it ended in time.
    pub async fn drain(mut self) -> bool {
        let rest = self.blocks.all(|block| block.is_ok());
        timeout(LINGER.min(self.timeouts.pause), rest).await.unwrap_or(false)
    }
}

pub fn too_slow(timeouts: Timeouts) -> HttpError {
    let reason = format!(
        "a body must arrive within {}, with no pause of {}; nothing was stored, so send it again, \
         or pipe it to `quadmill replay -`",
        format_duration(timeouts.total()),
        format_duration(timeouts.pause)
    );
    HttpError(StatusCode::REQUEST_TIMEOUT, reason)
}

/// Limits the bytes that requests hold in memory together. A request above the limit runs alone.
pub struct ByteBudget {
    free: Arc<Semaphore>,
    total: u32,
}

impl ByteBudget {
    pub fn new(memory: Memory) -> Self {
        // The other half is for the statements that are parsed from those bytes.
        let total = u32::try_from(memory.ingest() / 2).unwrap_or(u32::MAX);
        Self { free: Arc::new(Semaphore::new(total as usize)), total }
    }

    pub async fn reserve(&self, bytes: usize) -> Result<OwnedSemaphorePermit> {
        let share = u32::try_from(bytes).map_or(self.total, |bytes| bytes.min(self.total));
        Arc::clone(&self.free).acquire_many_owned(share).await.map_err(|_| Error::Stopping)
    }
}

/// Hands out the files that hold large bodies.
pub struct Spools {
    folder: PathBuf,
    free: Arc<Semaphore>,
}

impl Spools {
    /// The folder is the store's, since the system's temporary one may be memory.
    pub fn new(folder: &Path) -> Self {
        Self { folder: folder.into(), free: Arc::new(Semaphore::new(SPOOLS)) }
    }

    async fn open(&self) -> Result<Spool, HttpError> {
        let permit = Arc::clone(&self.free).acquire_owned().await.map_err(|_| Error::Stopping)?;
        let folder = self.folder.clone();
        blocking(move || {
            let path = folder.join(format!(".body-{}", random_token()?));
            let file =
                File::options().read(true).write(true).create_new(true).mode(0o600).open(&path);
            // Once unlinked, the file is freed when it is closed, even after a crash.
            let file = file.and_then(|file| fs::remove_file(&path).map(|()| file));
            let file = file.map_err(|error| cannot_spool(&folder, error))?;
            Ok(Spool { file, length: 0, folder, _permit: permit })
        })
        .await
    }
}

struct Spool {
    file: File,
    length: usize,
    folder: PathBuf,
    _permit: OwnedSemaphorePermit,
}

impl Spool {
    fn append(mut self, bytes: &[u8]) -> Result<Self> {
        self.file.write_all(bytes).map_err(|error| cannot_spool(&self.folder, error))?;
        self.length += bytes.len();
        Ok(self)
    }
}

fn cannot_spool(folder: &Path, error: io::Error) -> Error {
    let reason = format!(
        "cannot hold a request's body in {}: {error}; nothing was stored, so free some space or \
         mend the disk, and send it again",
        folder.display()
    );
    tracing::warn!("{reason}");
    Error::of_disk(&error, reason)
}
