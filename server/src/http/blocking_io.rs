//! The two directions of a connection, as a plain thread reads and writes them.
//!
//! Each holds a bounded number of pieces, and fails as soon as its request is cancelled.

use std::collections::VecDeque;
use std::io::{self, Read, Write};

use axum::body::Body;
use bytes::{Buf, Bytes};
use quadmill_database::frames::{self, Kind};
use tokio::runtime::Handle;
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tokio::time::{Instant, timeout_at};
use tokio_stream::{Stream, StreamExt};
use tokio_util::sync::{CancellationToken, DropGuard};

/// An upload comes in HTTP chunks of 10 KiB, too small to wake a thread for each.
pub const PIECES_AHEAD: usize = 32;

#[derive(Clone)]
pub struct Link {
    pub runtime: Handle,
    pub cancel: CancellationToken,
}

impl Link {
    /// A link for a new request, and a guard that cancels it when dropped.
    pub fn new(stopping: &CancellationToken) -> (Self, DropGuard) {
        let cancel = stopping.child_token();
        (Self { runtime: Handle::current(), cancel: cancel.clone() }, cancel.drop_guard())
    }

    pub fn wait<T>(&self, step: impl Future<Output = T>) -> io::Result<T> {
        let outcome = self.runtime.block_on(self.cancel.run_until_cancelled(step));
        outcome.ok_or_else(|| aborted("the request was cancelled"))
    }
}

fn aborted(cause: impl ToString) -> io::Error {
    io::Error::new(io::ErrorKind::ConnectionAborted, cause.to_string())
}

type Piece = Result<Bytes, axum::Error>;

pub struct Upload {
    arriving: mpsc::Receiver<Piece>,
    arrived: VecDeque<Piece>,
    piece: Bytes,
    link: Link,
    /// Reading fails if it has to wait beyond this.
    pub deadline: Option<Instant>,
}

impl Upload {
    /// Reads the body `ahead` by so many pieces, and lets go of it when this is dropped.
    pub fn start(body: Body, ahead: usize, link: Link) -> Self {
        let (sender, arriving) = mpsc::channel(ahead);
        link.runtime.spawn(async move {
            let mut body = body.into_data_stream();
            let forward = async {
                while let Some(piece) = body.next().await
                    && sender.send(piece).await.is_ok()
                {}
            };
            tokio::select! {
                () = forward => {}
                () = sender.closed() => {}
            }
        });
        Self { arriving, arrived: VecDeque::new(), piece: Bytes::new(), link, deadline: None }
    }

    /// Waits for more of the body, or for its end.
    pub async fn fetch(&mut self) -> io::Result<()> {
        let mut pieces = Vec::new();
        let next = self.arriving.recv_many(&mut pieces, PIECES_AHEAD);
        match self.deadline {
            None => next.await,
            Some(deadline) => (timeout_at(deadline, next).await)
                .map_err(|_| aborted("the request took too long to arrive"))?,
        };
        self.arrived = pieces.into();
        Ok(())
    }
}

impl Read for Upload {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.piece.is_empty() {
            if self.arrived.is_empty() {
                self.link.clone().wait(self.fetch())??;
            }
            match self.arrived.pop_front() {
                Some(piece) => self.piece = piece.map_err(aborted)?,
                None => return Ok(0),
            }
        }
        (&mut self.piece).reader().read(buffer)
    }
}

pub struct Download<'a> {
    pub frames: &'a mpsc::Sender<Vec<u8>>,
    pub link: &'a Link,
    pub is_begun: bool,
}

impl Write for Download<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let piece = &bytes[..bytes.len().min(frames::PIECE)];
        let frame = frames::frame(Kind::Data, piece)?;
        self.is_begun = true;
        self.link.wait(self.frames.send(frame))?.map_err(aborted)?;
        Ok(piece.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A response body of the chunks that `worker` produces. Dropping the body drops `guard`, which
/// cancels the work. Unless `worker` returns true, the connection is broken after the last chunk,
/// so that a client cannot take an incomplete response for a complete one.
pub fn streamed_body(
    chunks: impl Stream<Item = Vec<u8>> + Send + 'static,
    worker: JoinHandle<bool>,
    guard: DropGuard,
) -> Body {
    let end = tokio_stream::once(worker).then(async |worker| {
        // Lets the connection send what it has buffered before it is broken.
        tokio::task::yield_now().await;
        let is_complete = worker.await.unwrap_or(false);
        is_complete.then(Vec::new).ok_or(io::Error::from(io::ErrorKind::UnexpectedEof))
    });
    Body::from_stream(chunks.map(Ok).chain(end).map(move |chunk| {
        let _ = &guard;
        chunk
    }))
}
