//! A reply that a blocking thread writes.
//!
//! The status is sent once the first block is full, so a short reply has a length and an early
//! failure has its own status. A later failure breaks the connection before the last chunk.

use std::io::{self, Write};
use std::mem;
use std::time::Duration;

use axum::body::Body;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use quadmill_database::Error;
use tokio::sync::mpsc;
use tokio::time::{Instant, timeout_at};
use tokio_stream::StreamExt;
use tokio_stream::wrappers::ReceiverStream;
use tokio_util::sync::CancellationToken;

use crate::http::HttpError;
use crate::http::blocking_io::{IoContext, streamed_body};

const BLOCK_BYTES: usize = 64 << 10;
const BLOCKS_IN_FLIGHT: usize = 2;
/// How long a client has to read the error message of a reply that ran out of time.
const GRACE: Duration = Duration::from_secs(2);

struct ReplyBlock {
    content_type: Option<&'static str>,
    bytes: Vec<u8>,
    /// Set in the last block.
    outcome: Option<Result<(), HttpError>>,
}

pub struct ReplyWriter {
    /// Without one, the reply is 204.
    pub content_type: Option<&'static str>,
    deadline: Option<Instant>,
    bytes: Vec<u8>,
    blocks: mpsc::Sender<ReplyBlock>,
    context: IoContext,
}

impl ReplyWriter {
    /// Cancelled when the client no longer waits for the reply.
    pub fn cancel(&self) -> CancellationToken {
        self.context.cancel.clone()
    }

    /// Keeps a slow reader from holding the work open beyond its time limit.
    pub fn close_after(&mut self, time: Option<Duration>) {
        self.deadline =
            time.and_then(|time| Instant::now().checked_add(time.saturating_add(GRACE)));
    }

    fn send(&mut self, outcome: Option<Result<(), HttpError>>) -> io::Result<()> {
        let bytes = mem::take(&mut self.bytes);
        let block = ReplyBlock { content_type: self.content_type, bytes, outcome };
        let Err(full) = self.blocks.try_send(block) else {
            return Ok(());
        };
        let sending = self.blocks.send(full.into_inner());
        let is_sent = self.context.wait(async {
            match self.deadline {
                Some(deadline) => {
                    timeout_at(deadline, sending).await.is_ok_and(|sent| sent.is_ok())
                }
                None => sending.await.is_ok(),
            }
        })?;
        if is_sent { Ok(()) } else { Err(io::ErrorKind::BrokenPipe.into()) }
    }
}

impl Write for ReplyWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.bytes.len() >= BLOCK_BYTES {
            self.send(None)?;
        }
        self.bytes.extend_from_slice(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Runs `work` on a blocking thread. Dropping the future or the reply cancels it.
pub async fn reply(
    stopping: &CancellationToken,
    work: impl FnOnce(&mut ReplyWriter) -> Result<(), HttpError> + Send + 'static,
) -> Result<Response, HttpError> {
    let (context, guard) = IoContext::new(stopping);
    let (sender, mut blocks) = mpsc::channel(BLOCKS_IN_FLIGHT);
    let worker = tokio::task::spawn_blocking(move || {
        let mut out = ReplyWriter {
            content_type: None,
            deadline: None,
            bytes: Vec::new(),
            blocks: sender,
            context,
        };
        let outcome = work(&mut out);
        let succeeded = outcome.is_ok();
        out.send(Some(outcome)).is_ok() && succeeded
    });

    let first = blocks.recv().await.ok_or_else(Error::crashed)?;
    let body = match first.outcome {
        Some(outcome) => outcome.map(|()| Body::from(first.bytes))?,
        None => {
            let rest = ReceiverStream::new(blocks).map(|ReplyBlock { bytes, outcome, .. }| {
                if let Some(Err(HttpError(_, reason))) = outcome {
                    tracing::warn!("a reply was cut off: {}", reason.escape_debug());
                }
                bytes
            });
            streamed_body(tokio_stream::once(first.bytes).chain(rest), worker, guard)
        }
    };
    let Some(content_type) = first.content_type else {
        return Ok(StatusCode::NO_CONTENT.into_response());
    };
    let headers = [(header::CONTENT_TYPE, content_type), (header::VARY, "Accept")];
    Ok((headers.map(|(name, value)| (name, HeaderValue::from_static(value))), body).into_response())
}
