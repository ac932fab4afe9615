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
use super::timeouts::Timeouts;

/// Drains a body that its route did not read, or else announces that the connection will close.
pub async fn drain_or_close(request: Request, next: Next) -> Response {
    if request.body().is_end_stream() {
        return next.run(request).await;
    }
    let timeouts = Timeouts::with(&request);
    let waits_to_be_asked = request.headers().contains_key(header::EXPECT);
    let (on_drop, mut returned) = oneshot::channel();
    let track = |body| Body::new(TrackedBody { body, is_begun: false, on_drop: Some(on_drop) });
    let mut response = next.run(request.map(track)).await;
    // An operation goes on reading while it replies, so its body has not been returned.
    let Ok(UnreadBody { body, is_begun }) = returned.try_recv() else {
        return response;
    };
    // If the route began to read, the client has used up its timeout already.
    if is_begun || waits_to_be_asked || !Upload::of(body, timeouts).drain().await {
        response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
    }
    response
}

struct UnreadBody {
    body: Body,
    is_begun: bool,
}

/// A body that is returned to the middleware if it is dropped before its end.
struct TrackedBody {
    body: Body,
    is_begun: bool,
    on_drop: Option<oneshot::Sender<UnreadBody>>,
}

impl HttpBody for TrackedBody {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        self.is_begun = true;
        let frame = ready!(Pin::new(&mut self.body).poll_frame(context));
        if frame.is_none() || self.body.is_end_stream() {
            self.on_drop = None;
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

impl Drop for TrackedBody {
    fn drop(&mut self) {
        if let Some(on_drop) = self.on_drop.take() {
            let body = std::mem::take(&mut self.body);
            let _ = on_drop.send(UnreadBody { body, is_begun: self.is_begun });
        }
    }
}
