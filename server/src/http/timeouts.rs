//! The timeouts for slow clients, and a socket that fails once its client stops reading.
//!
//! A reply that is under way holds a snapshot, a thread and a connection, so it must not wait for
//! ever. Time in which a reply has nothing to send does not count against the client.

use std::io::{self, IoSlice};
use std::mem;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use axum::extract::Request;
use socket2::SockRef;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::{Sleep, sleep};

use super::connections::Connection;

#[derive(Clone, Copy)]
pub struct Timeouts {
    /// The longest silence within a request.
    pub pause: Duration,
}

impl Default for Timeouts {
    fn default() -> Self {
        Self { pause: Duration::from_secs(30) }
    }
}

impl Timeouts {
    pub fn with(request: &Request) -> Self {
        Connection::of(request).map(|connection| connection.timeouts).unwrap_or_default()
    }

    /// The limit for a whole body, so that a client cannot hold a connection by sending slowly. It
    /// is also the limit for a pause in reading a reply.
    pub fn total(self) -> Duration {
        self.pause * 4
    }
}

pub struct TimeoutSocket {
    socket: TcpStream,
    connection: Arc<Connection>,
    /// Runs while the socket takes no bytes.
    stall: Option<Pin<Box<Sleep>>>,
    /// Whether closing the socket now would reset the connection.
    resets: bool,
}

impl TimeoutSocket {
    pub fn new(socket: TcpStream, connection: Arc<Connection>) -> Self {
        Self { socket, connection, stall: None, resets: false }
    }

    /// HTTP/1.0 has no last chunk, so only a reset tells a broken reply from a whole one. The
    /// kernel sends it on any close but an orderly shutdown, also if the process is killed.
    fn reset_unless_shut_down(&mut self) -> io::Result<()> {
        if self.connection.ends_replies_by_closing() && !mem::replace(&mut self.resets, true) {
            SockRef::from(&self.socket).set_linger(Some(Duration::ZERO))?;
        }
        Ok(())
    }

    fn timed(
        &mut self,
        written: Poll<io::Result<usize>>,
        context: &mut Context<'_>,
    ) -> Poll<io::Result<usize>> {
        if written.is_ready() || self.connection.is_waiting_for_reader() {
            self.stall = None;
            return written;
        }
        let stall =
            self.stall.get_or_insert_with(|| Box::pin(sleep(self.connection.timeouts.total())));
        ready!(stall.as_mut().poll(context));
        tracing::info!(peer = %self.connection.peer, "cut off a client that had stopped reading");
        Poll::Ready(Err(io::ErrorKind::TimedOut.into()))
    }
}

impl AsyncRead for TimeoutSocket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_read(context, buffer)
    }
}

impl AsyncWrite for TimeoutSocket {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.reset_unless_shut_down()?;
        let written = Pin::new(&mut self.socket).poll_write(context, bytes);
        self.timed(written, context)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        blocks: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.reset_unless_shut_down()?;
        let written = Pin::new(&mut self.socket).poll_write_vectored(context, blocks);
        self.timed(written, context)
    }

    fn is_write_vectored(&self) -> bool {
        self.socket.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        if mem::take(&mut self.resets) {
            SockRef::from(&self.socket).set_linger(None)?;
        }
        Pin::new(&mut self.socket).poll_shutdown(context)
    }
}
