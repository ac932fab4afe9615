//! A reply that a plain thread writes.
//!
//! The status waits until a first piece is full, so a short reply has a length and an early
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

use crate::http::Refusal;
use crate::http::blocking_io::{Link, streamed_body};

const PIECE_BYTES: usize = 64 << 10;
const PIECES_IN_FLIGHT: usize = 2;
/// How long a client has to take the last words of a reply that ran out of time.
const GRACE: Duration = Duration::from_secs(2);

struct Piece {
    content_type: Option<&'static str>,
    bytes: Vec<u8>,
    /// Set in the last piece.
    outcome: Option<Result<(), Refusal>>,
}

pub struct Outlet {
    /// Without one, the reply is 204.
    pub content_type: Option<&'static str>,
    deadline: Option<Instant>,
    bytes: Vec<u8>,
    pieces: mpsc::Sender<Piece>,
    link: Link,
}

impl Outlet {
    /// Set once nobody waits for the reply.
    pub fn cancel(&self) -> CancellationToken {
        self.link.cancel.clone()
    }

    /// Keeps a slow reader from holding the work open beyond its time limit.
    pub fn close_after(&mut self, time: Option<Duration>) {
        self.deadline =
            time.and_then(|time| Instant::now().checked_add(time.saturating_add(GRACE)));
    }

    fn send(&mut self, outcome: Option<Result<(), Refusal>>) -> io::Result<()> {
        let bytes = mem::take(&mut self.bytes);
        let piece = Piece { content_type: self.content_type, bytes, outcome };
        let Err(full) = self.pieces.try_send(piece) else {
            return Ok(());
        };
        let sending = self.pieces.send(full.into_inner());
        let is_sent = self.link.wait(async {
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

impl Write for Outlet {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.bytes.len() >= PIECE_BYTES {
            self.send(None)?;
        }
        self.bytes.extend_from_slice(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Runs `work` on a plain thread. Dropping the future or the reply cancels it.
pub async fn reply(
    stopping: &CancellationToken,
    work: impl FnOnce(&mut Outlet) -> Result<(), Refusal> + Send + 'static,
) -> Result<Response, Refusal> {
    let (link, guard) = Link::new(stopping);
    let (sender, mut pieces) = mpsc::channel(PIECES_IN_FLIGHT);
    let worker = tokio::task::spawn_blocking(move || {
        let mut outlet =
            Outlet { content_type: None, deadline: None, bytes: Vec::new(), pieces: sender, link };
        let outcome = work(&mut outlet);
        let succeeded = outcome.is_ok();
        outlet.send(Some(outcome)).is_ok() && succeeded
    });

    let first = pieces.recv().await.ok_or_else(Error::crashed)?;
    let body = match first.outcome {
        Some(outcome) => outcome.map(|()| Body::from(first.bytes))?,
        None => {
            let rest = ReceiverStream::new(pieces).map(|Piece { bytes, outcome, .. }| {
                if let Some(Err(Refusal(_, reason))) = outcome {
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
