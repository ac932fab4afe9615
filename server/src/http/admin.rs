//! `/admin`: runs an operation for a command, with its input and output streamed.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::io::{BufWriter, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use axum::Router;
use axum::body::Body;
use axum::extract::{Path, Request, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Json, Response};
use axum::routing::{get, post};
use parking_lot::Mutex;
use serde_json::Value;
use subtle::ConstantTimeEq;
use tokio::runtime::Handle;
use tokio::sync::mpsc;
use tokio_stream::StreamExt;
use tokio_stream::wrappers::ReceiverStream;

use super::body::discard;
use super::bridge::{Download, Link, Upload};
use super::{Open, Refusal, Shared};
use crate::operations::{self, Streams};
use crate::wire::{self, Unframed};
use crate::{Error, Result};

const FRAMES_IN_FLIGHT: usize = 4;

pub fn routes(shared: &Arc<Shared>) -> Router<Arc<Shared>> {
    Router::new()
        .route("/admin", get(async |_: Open| StatusCode::NO_CONTENT))
        .route("/admin/{operation}", post(run))
        .route("/admin/answers/{ticket}", get(early_answer))
        .route_layer(middleware::from_fn_with_state(Arc::clone(shared), authorise))
}

async fn authorise(State(shared): State<Arc<Shared>>, request: Request, next: Next) -> Response {
    let given = text(request.headers(), header::AUTHORIZATION.as_str())
        .and_then(|value| value.split_once(' '))
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
    if given.is_some_and(|(_, token)| token.as_bytes().ct_eq(shared.token.as_bytes()).into()) {
        return next.run(request).await;
    }
    discard(request).await;
    let reason = "this needs the admin token, which is in daemon.json in the store's folder; \
                  give it with --token or QUADMILL_TOKEN";
    let challenge = [(header::WWW_AUTHENTICATE, "Bearer")];
    (challenge, Refusal(StatusCode::UNAUTHORIZED, reason.into())).into_response()
}

async fn run(
    State(shared): State<Arc<Shared>>,
    Open { service, .. }: Open,
    Path(name): Path<String>,
    request: Request,
) -> Result<Response, Refusal> {
    if text(request.headers(), wire::VERSION_HEADER) != Some(wire::VERSION) {
        discard(request).await;
        return Err(Refusal::bad_request(format!(
            "this daemon is quadmill {}; use the command line of the same version",
            wire::VERSION
        )));
    }
    let ticket = text(request.headers(), wire::TICKET_HEADER).map(str::to_owned);
    let cancel = shared.stopping.child_token();
    let link = Link { runtime: Handle::current(), cancel: cancel.clone() };
    let mut input = Unframed::new(Upload::start(request.into_body(), link.clone()));
    let (frames, reply) = mpsc::channel(FRAMES_IN_FLIGHT);

    tokio::task::spawn_blocking(move || {
        let mut output =
            BufWriter::with_capacity(wire::PIECE, Download { frames: &frames, link: &link });
        let work = AssertUnwindSafe(|| {
            let request = input.document()?;
            let streams = Streams { input: &mut input, output: &mut output, cancel: &link.cancel };
            let answer = operations::run_named(&service, &name, &request, streams)?;
            output.flush()?;
            Ok(answer)
        });
        let answer = match catch_unwind(work).unwrap_or_else(|_| Err(Error::crashed())) {
            Err(_) if shared.stopping.is_cancelled() => Err(Error::Stopping),
            answer => answer,
        };
        drop(output);
        if input.is_complete() {
            input.finish();
        } else {
            shared.answers.keep(ticket, &answer);
            drop(input);
        }
        if let Ok(frame) = wire::document(&answer) {
            let _ = frames.blocking_send(frame);
        }
    });

    // The reply is dropped when its client goes away, and that stops the work.
    let guard = cancel.drop_guard();
    let reply = ReceiverStream::new(reply).map(move |frame| {
        let _ = &guard;
        Ok::<_, Infallible>(frame)
    });
    Ok(([(header::CONTENT_TYPE, wire::CONTENT_TYPE)], Body::from_stream(reply)).into_response())
}

/// The latest answers that were ready before their input had ended. A client cannot read while it
/// sends, so it finds its connection closed and comes back for the answer.
#[derive(Default)]
pub struct EarlyAnswers(Mutex<VecDeque<(String, Result<Value>)>>);

impl EarlyAnswers {
    const KEPT: usize = 128;

    fn keep(&self, ticket: Option<String>, answer: &Result<Value>) {
        let mut answers = self.0.lock();
        answers.truncate(Self::KEPT);
        if let Some(ticket) = ticket {
            answers.push_front((ticket, answer.clone()));
        }
    }
}

async fn early_answer(State(shared): State<Arc<Shared>>, Path(ticket): Path<String>) -> Response {
    match shared.answers.0.lock().iter().find(|(kept, _)| *kept == ticket) {
        Some((_, answer)) => Json(answer).into_response(),
        None => Refusal(StatusCode::NOT_FOUND, "no answer has this ticket".into()).into_response(),
    }
}

fn text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name)?.to_str().ok()
}
