//! Deals with a body that its route did not read to the end.
//!
//! Left alone, it would end the connection without notice. A client that is still sending would
//! miss the reply, and one that keeps its connection would lose its next request.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use axum::body::{Body, HttpBody};
use axum::extract::Request;
use axum::http::{HeaderValue, header};
use axum::middleware::Next;
use axum::response::Response;
use bytes::Bytes;
use hyper::body::{Frame, SizeHint};
use tokio::sync::oneshot;

use super::body::Upload;
use super::timeouts::Patience;

/// Reads past a body that nobody asked for, or else says that the connection will close.
pub async fn clear(request: Request, next: Next) -> Response {
    if request.body().is_end_stream() {
        return next.run(request).await;
    }
    let patience = Patience::with(&request);
    let waits_to_be_asked = request.headers().contains_key(header::EXPECT);
    let (back, mut returned) = oneshot::channel();
    let lend = |body| Body::new(Lent { body, is_begun: false, back: Some(back) });
    let mut response = next.run(request.map(lend)).await;
    // An operation goes on reading while it replies, so its body has not come back.
    let Ok(Leftover { body, is_begun }) = returned.try_recv() else {
        return response;
    };
    // A route that began to read has given the client its time.
    if is_begun || waits_to_be_asked || !Upload::of(body, patience).drain().await {
        response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
    }
    response
}

struct Leftover {
    body: Body,
    is_begun: bool,
}

/// A body that goes back if it is dropped before its end.
struct Lent {
    body: Body,
    is_begun: bool,
    back: Option<oneshot::Sender<Leftover>>,
}

impl HttpBody for Lent {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        self.is_begun = true;
        let frame = ready!(Pin::new(&mut self.body).poll_frame(context));
        if frame.is_none() || self.body.is_end_stream() {
            self.back = None;
        }
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

impl Drop for Lent {
    fn drop(&mut self) {
        if let Some(back) = self.back.take() {
            let body = std::mem::take(&mut self.body);
            let _ = back.send(Leftover { body, is_begun: self.is_begun });
        }
    }
}
