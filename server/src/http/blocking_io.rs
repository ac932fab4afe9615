//! Blocking readers and writers over the bodies of requests and replies.
//!
//! Each holds a bounded number of blocks, and fails as soon as its request is cancelled.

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
pub const BLOCKS_AHEAD: usize = 32;

/// Lets a blocking thread wait for futures until its request is cancelled.
#[derive(Clone)]
pub struct IoContext {
    pub runtime: Handle,
    pub cancel: CancellationToken,
}

impl IoContext {
    /// A link for a new request, and a guard that cancels it when dropped.
    pub fn new(stopping: &CancellationToken) -> (Self, DropGuard) {
        let cancel = stopping.child_token();
        (Self { runtime: Handle::current(), cancel: cancel.clone() }, cancel.drop_guard())
    }

    pub fn wait<T>(&self, future: impl Future<Output = T>) -> io::Result<T> {
        let outcome = self.runtime.block_on(self.cancel.run_until_cancelled(future));
        outcome.ok_or_else(|| aborted("the request was cancelled"))
    }
}

fn aborted(cause: impl ToString) -> io::Error {
    io::Error::new(io::ErrorKind::ConnectionAborted, cause.to_string())
}

type BodyBlock = Result<Bytes, axum::Error>;

pub struct BodyReader {
    arriving: mpsc::Receiver<BodyBlock>,
    arrived: VecDeque<BodyBlock>,
    block: Bytes,
    context: IoContext,
    /// Reading fails if it has to wait beyond this.
    pub deadline: Option<Instant>,
}

impl BodyReader {
    /// Reads the body `ahead` by so many blocks, and releases it when this is dropped.
    pub fn start(body: Body, ahead: usize, context: IoContext) -> Self {
        let (sender, arriving) = mpsc::channel(ahead);
        context.runtime.spawn(async move {
            let mut body = body.into_data_stream();
            let forward = async {
                while let Some(block) = body.next().await
                    && sender.send(block).await.is_ok()
                {}
            };
            tokio::select! {
                () = forward => {}
                () = sender.closed() => {}
            }
        });
        Self { arriving, arrived: VecDeque::new(), block: Bytes::new(), context, deadline: None }
    }

    /// Waits for more of the body, or for its end.
    pub async fn fetch(&mut self) -> io::Result<()> {
        let mut blocks = Vec::new();
        let next = self.arriving.recv_many(&mut blocks, BLOCKS_AHEAD);
        match self.deadline {
            None => next.await,
            Some(deadline) => (timeout_at(deadline, next).await)
                .map_err(|_| aborted("the request took too long to arrive"))?,
        };
        self.arrived = blocks.into();
        Ok(())
    }
}

impl Read for BodyReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.block.is_empty() {
            if self.arrived.is_empty() {
                self.context.clone().wait(self.fetch())??;
            }
            match self.arrived.pop_front() {
                Some(block) => self.block = block.map_err(aborted)?,
                None => return Ok(0),
            }
        }
        (&mut self.block).reader().read(buffer)
    }
}

pub struct FrameWriter<'a> {
    pub frames: &'a mpsc::Sender<Vec<u8>>,
    pub context: &'a IoContext,
    pub is_begun: bool,
}

impl Write for FrameWriter<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let block = &bytes[..bytes.len().min(frames::MAX_PAYLOAD)];
        let frame = frames::frame(Kind::Data, block)?;
        self.is_begun = true;
        self.context.wait(self.frames.send(frame))?.map_err(aborted)?;
        Ok(block.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A response body of the blocks that `worker` produces. Dropping the body drops `guard`, which
/// cancels the work. Unless `worker` returns true, the connection is broken after the last block,
/// so that a client cannot take an incomplete response for a complete one.
pub fn streamed_body(
    blocks: impl Stream<Item = Vec<u8>> + Send + 'static,
    worker: JoinHandle<bool>,
    guard: DropGuard,
) -> Body {
    let end = tokio_stream::once(worker).then(async |worker| {
        // Lets the connection send what it has buffered before it is broken.
        tokio::task::yield_now().await;
        let is_complete = worker.await.unwrap_or(false);
        is_complete.then(Vec::new).ok_or(io::Error::from(io::ErrorKind::UnexpectedEof))
    });
    Body::from_stream(blocks.map(Ok).chain(end).map(move |block| {
        let _ = &guard;
        block
    }))
}
